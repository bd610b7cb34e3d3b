"""The hierarchical model run forwards: sources from parameters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hiermember._kernels.kinematics import moments
from hiermember._kernels.parameters import split
from hiermember._kernels.radial import ORBIT_DEGREES
from hiermember._kernels.tracks import ALONG, MEAN, N_ROWS, VARIANCE
from hiermember._measurements import Measurements
from hiermember._model.field.density import Lend
from hiermember._model.fixed.maps import deproject
from hiermember._model.fixed.sky import Sky
from hiermember._model.frame import Frame
from hiermember._model.sources import Sources, observe

_MOST_TRIED = 50  # members drawn for each that is wanted
_FEW, _MOST_PLACES = 1000, 200_000


class Drawn(NamedTuple):
    """Sources before they are measured.

    Attributes
    ----------
    values : (n, quantity) in mas/yr, mas and mag.
    sky : (n, 2) right ascension and declination, deg; None without the sky term.
    member, binary : (n,) bool, whether each is a member, and one with a companion within 2.5 mag.
    error_scale : (n,) the true astrometric errors over the quoted ones.
    radial_velocity : (n, 1) km/s; None if the model does not use them.
    """

    values: np.ndarray
    sky: np.ndarray | None
    member: np.ndarray
    binary: np.ndarray
    error_scale: np.ndarray
    radial_velocity: np.ndarray | None = None


def draw_sources(
    frame: Frame, vector: np.ndarray, n: int, places: np.ndarray | None, rng: np.random.Generator
) -> Drawn:
    """``n`` members and field stars that the table would hold. ``places`` are ``even_places``."""
    nothing = np.zeros((n, frame.selection.limits.shape[1]))
    exact = Sources(Measurements.independent(nothing, 0.0))
    return _with_field_measured(frame, vector, exact, places, rng)


def replica(
    frame: Frame,
    vector: np.ndarray,
    real: Sources,
    places: np.ndarray | None,
    rng: np.random.Generator,
    pool: Callable[[Sources], Sources] | None = None,
) -> Sources:
    """New values for ``real`` sources, each of which keeps its errors and its gaps.

    A ``pool`` gives the field stars in place of ``field_like``.
    """
    drawn, sky = _with_field_measured(frame, vector, real, places, rng, pool), real.sky
    member, values = drawn.member, drawn.values
    if drawn.sky is not None and sky is not None:
        sky = np.where(np.isnan(sky), np.nan, drawn.sky)
    elif sky is not None:
        values[member, :2] += perspective_shift(frame, vector, values[member], sky[member])
    scale = drawn.error_scale[member]
    measured = observe(values[member], real.data.take(member), frame.n_axes, scale, rng).values
    # Errors alone do not carry a source over a cut.
    values[member] = np.clip(measured, *frame.selection.limits)
    velocities = real.radial_velocity
    if drawn.radial_velocity is not None and velocities is not None:
        velocities = observe(drawn.radial_velocity, velocities, 0, np.ones(len(values)), rng)
    return Sources(replace(real.data, values=values), sky, velocities, real.rows)


def _with_field_measured(
    frame: Frame,
    vector: np.ndarray,
    like: Sources,
    places: np.ndarray | None,
    rng: np.random.Generator,
    pool: Callable[[Sources], Sources] | None = None,
) -> Drawn:
    """Members before they are measured, and field stars with the errors of rows of ``like``."""
    n = len(like.data)
    member = rng.random(n) < frame.layout.unpack(vector)["member_fraction"]
    members = members_within_cuts(frame, vector, int(member.sum()), places, rng)
    others = like.take(~member)
    field = pool(others) if pool else field_like(frame, vector, others, places, rng)
    values, binary, scale, sky = np.empty(like.data.values.shape), member.copy(), np.ones(n), None
    values[member], values[~member] = members.values, field.data.values
    binary[member], scale[member] = members.binary, members.error_scale
    if members.sky is not None:
        sky = np.empty((n, 2))
        sky[member], sky[~member] = members.sky, field.sky
    velocity = _velocities(frame, vector, member, sky, rng) if frame.radial_field else None
    return Drawn(values, sky, member, binary, scale, velocity)


def field_like(
    frame: Frame,
    vector: np.ndarray | None,
    like: Sources,
    places: np.ndarray | None,
    rng: np.random.Generator,
) -> Sources:
    """A field star that the table would hold for each row of ``like``, with its errors and gaps.

    Without a ``vector`` they are drawn from the part of the field that is held.
    """
    coefficients, n = None if vector is None else field_coefficients(frame, vector), len(like.data)
    values, sky, area = like.data.values.copy(), like.sky, None
    if frame.sky and places is not None:
        sky, area = np.empty((n, 2)), _area(places, n, rng)
    waiting = np.arange(n)
    while len(waiting):
        rows = np.repeat(waiting, max(n // 4, 500) // len(waiting) + 1)
        lend = partial(_always, like.take(rows))
        tried, kept = frame.field_density.tried(len(rows), coefficients, lend, area, rng)
        done, first = np.unique(rows[kept], return_index=True)
        tried = tried.take(np.flatnonzero(kept)[first])
        values[done], waiting = tried.data.values, np.setdiff1d(waiting, done, True)
        if area is not None and sky is not None:
            sky[done] = tried.sky
    return Sources(replace(like.data, values=values), sky)


def field_stars(
    frame: Frame,
    n: int,
    lend: Lend,
    places: np.ndarray | None,
    rng: np.random.Generator,
) -> Sources:
    """``n`` stars of the held field that the table would keep, with the errors they are lent."""
    size = 2 * n + 100
    area = _area(places, min(n, _FEW), rng) if frame.sky and places is not None else None
    parts: list[Sources] = []
    while not parts or sum(len(x.data) for x in parts) < n:
        tried, kept = frame.field_density.tried(size, None, lend, area, rng)
        parts.append(tried.take(kept))
        size = int(1.1 * (n - sum(len(x.data) for x in parts)) / max(kept.mean(), 0.02)) + 100
    return Sources.joined(parts).take(slice(n))


def _always(sources: Sources, _: np.ndarray) -> Sources:
    return sources


def field_coefficients(frame: Frame, vector: np.ndarray) -> np.ndarray:
    """(mode,) as ``Field`` takes them."""
    p = frame.layout.unpack(vector)
    return np.append(p["field_log_weights"], p["field_error"])


def _area(places: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """(place, 3) enough even places for ``n`` sources, as ``Field.tried`` takes them."""
    chosen = _chosen(places, np.ones(len(places)), min(2 * n + 2000, _MOST_PLACES), rng)
    return np.column_stack([chosen, np.ones(len(chosen))])


def _draw_members(
    frame: Frame, vector: np.ndarray, n: int, places: np.ndarray | None, rng: np.random.Generator
) -> Drawn:
    """``n`` members at these parameters, before the cuts. ``places`` are ``even_places``."""
    p = split(vector, frame.structure.bounds)
    halo = (rng.random(n) < p.kinematics.halo_fraction[0]).astype(int)
    means, covariances = moments(p.kinematics)
    steps = rng.standard_normal((n, frame.n_axes))
    astrometry = means[halo] + np.einsum("nij,nj->ni", np.linalg.cholesky(covariances)[halo], steps)

    tiles = frame.tiles(vector)
    labels = rng.choice(len(tiles.weights), n, p=tiles.weights)
    tile = tiles.components[labels]
    photometry = rng.normal(tile[:, MEAN], np.sqrt(tile[:, VARIANCE]))
    photometry += (tile[:, ALONG:] * rng.standard_normal((n, N_ROWS - ALONG, 1))).sum(axis=1)
    values, sky = np.hstack([astrometry, photometry]), None
    if frame.sky and places is not None:
        magnitudes, named = values[:, frame.selection.reference], frame.layout.unpack(vector)
        sky = deproject(_placed(named, frame.sky, places, magnitudes, rng), frame.sky.origin)
        values[:, :2] += perspective_shift(frame, vector, values, sky)
    binary = frame.structure.binary_tracks[labels] > 0
    return Drawn(values, sky, np.ones(n, bool), binary, p.kinematics.error_scale[halo])


def perspective_shift(
    frame: Frame, vector: np.ndarray, values: np.ndarray, sky: np.ndarray | None
) -> np.ndarray | float:
    """(n, 2) what their positions add to the proper motions of members with these values."""
    if not frame.perspective or sky is None:
        return 0.0
    further = frame.layout.unpack(vector)["radial_motion"].item()
    return frame.perspective.shift(sky, values[:, 2 : frame.n_axes], further)


def members_within_cuts(
    frame: Frame, vector: np.ndarray, n: int, places: np.ndarray | None, rng: np.random.Generator
) -> Drawn:
    """``n`` of those that the table would hold."""
    size = n + n // 4
    while True:
        members = _draw_members(frame, vector, size, places, rng)
        chance = frame.selection.completeness(members.values[:, frame.selection.reference])
        kept = np.flatnonzero(frame.selection.keep(members.values) * chance > rng.random(size))[:n]
        if len(kept) < n and size < _MOST_TRIED * n:
            size *= 3
            continue
        # A draw from the prior can lie wholly outside the cuts.
        rows = np.resize(kept if len(kept) else np.arange(size), n)
        return Drawn(*(x if x is None else x[rows] for x in members))  # type: ignore[arg-type]


def _placed(
    p: dict[str, Any],
    sky: Sky,
    places: np.ndarray,
    magnitudes: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """(n, 2) points near ``places``, drawn by the profile and the selection at each magnitude."""
    from hiermember._model.terms.sky import profiles  # PyTensor is slow to import

    density = profiles(p, places[:, 0], places[:, 1], np)
    density /= density.sum(axis=1, keepdims=True)
    # Members are drawn in groups of about one magnitude.
    levels = np.round(np.clip(magnitudes, *sky.magnitudes + np.array([-3, 3])) * 2) / 2
    chosen, nearest = np.empty((len(levels), 2)), sky.nearest_points(places)
    for level in np.unique(levels):
        own, rows = sky.blend(level) @ density * sky.chances_at(level)[nearest], levels == level
        chosen[rows] = _chosen(places, own, rows.sum(), rng)
    return chosen


def _chosen(
    places: np.ndarray, density: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """(n, 2) points near ``places``, drawn by their ``density``."""
    spacing = np.array([x.std() for x in places.T]) / np.sqrt(len(places))
    return rng.normal(rng.choice(places, n, p=density / density.sum()), spacing)


def _velocities(
    frame: Frame,
    vector: np.ndarray,
    member: np.ndarray,
    sky: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """(n, 1) true radial velocities, km/s, of sources that are (n,) ``member`` or field."""
    assert frame.radial_field is not None
    p, n = split(vector, frame.structure.bounds).radial, len(member)
    sideways, cosine = 0.0, 1.0
    if frame.perspective and sky is not None:
        sideways, cosine = frame.perspective.line_of_sight(sky)  # type: ignore[assignment]
    orbit = np.hypot(p.radial_dispersion, p.orbit_speed) * rng.standard_t(ORBIT_DEGREES, n)
    own = np.where(rng.random(n) < p.orbit_fraction, orbit, rng.normal(0, p.radial_dispersion, n))
    cluster = sideways + cosine * p.radial_velocity + own
    return np.where(member[:, None], cluster[:, None], frame.radial_field.sample(n, rng))
