"""The zones of the field around a cluster, laid out where the start has found it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hiermember._kernels.threads import chunks
from hiermember._measurements import Measurements
from hiermember._model.field.zones import Zones
from hiermember._model.fixed.known import strung_along
from hiermember._model.fixed.maps import deproject, project
from hiermember._model.frame import Frame
from hiermember._model.generate import members_within_cuts
from hiermember._model.sources import Sources
from hiermember._start.trial import Trial

_MEMBERS = 2000
# Field stars drawn for the integral: so many for each row, within these limits.
_PER_ROW, _LEAST_DRAWN, _MOST_DRAWN = 10, 40_000, 4_000_000
_AT_ONCE = 50_000
_LEVELS = 0.05, 0.5, 0.95  # quantiles of the disputed stars' magnitudes


def with_zones(frame: Frame, trial: Trial) -> Frame:
    """The final ``frame`` with its zones, and with the field integrated over them."""
    rng, (own, *_, vector) = np.random.default_rng(0), trial.loose()
    axes, reference, sources = (
        frame.n_axes,
        frame.selection.reference,
        frame.relative(trial.sources),
    )
    drawn = frame.relative(members_within_cuts(own, vector, _MEMBERS, rng)).data.values
    members = trial.weights * trial.member + 1e-12
    extinction = rng.choice(trial.reddening, _MEMBERS, p=members / members.sum())
    drawn[:, axes:] += np.outer(extinction, frame.tiling.dust)
    low, motion, high = np.quantile(drawn[:, :axes], [0.16, 0.5, 0.84], axis=0)
    motion[2:] = np.nan if frame.volume else motion[2:]  # in space any parallax may be a member's
    sequence = strung_along(
        Measurements.independent(drawn, 1e-6), np.ones(_MEMBERS), axes, reference
    )
    assert sequence is not None
    magnitudes = sources.data.values[:, reference]
    seen = np.isfinite(magnitudes)
    disputed = (trial.weights * trial.member * (1.01 - trial.member))[seen] + 1e-12
    levels = np.quantile(magnitudes[seen], _LEVELS, weights=disputed, method="inverted_cdf")
    centre, radius = np.empty(0), 1.0
    if frame.sky and sources.sky is not None:
        centre = deproject(own.layout.unpack(vector)["sky_centre"], frame.sky.origin)
        radius = float(trial.typical(np.hypot(*project(sources.sky, centre).T), 0.5)) + 1e-6
    levels += 0.1 * np.arange(-1, 2)  # so that they differ
    shape = motion, (high - low) / 2, sequence.weights, sequence.means, sequence.covariances
    zones = Zones(*shape, reference, levels, centre, radius)
    return replace(
        frame, zones=zones.integrated(_field_stars(frame, trial, rng), frame.perspective)
    )


def _field_stars(frame: Frame, trial: Trial, rng: np.random.Generator) -> Iterator[Sources]:
    """Draws of the field, each with the errors and gaps of a real field star as bright."""
    weights = trial.weights * (1 - trial.member) * trial.sources.data.measured.any(axis=1) + 1e-12
    lend = partial(frame.lenders(trial.sources, weights, rng).like, rng=rng)
    field, area = frame.field_density, frame.sky.area if frame.sky else None
    wanted = np.clip(_PER_ROW * len(trial.catalogue), _LEAST_DRAWN, _MOST_DRAWN)
    for part in chunks(
        int(wanted * field.weights.sum() / (field.weights @ field.inside)), _AT_ONCE
    ):
        tried, kept = field.tried(part.stop - part.start, None, lend, area, rng)
        yield frame.relative(tried.take(kept))
