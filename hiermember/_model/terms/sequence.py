"""Where members lie in magnitudes and colours: the sequence, its binaries and other populations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from hiermember._kernels.tracks import GAP_EDGES
from hiermember._model.fixed.curve import Curve, dusty_fraction
from hiermember._model.frame import Frame
from hiermember._model.priors import Prior, log_normal, logit_normal, normal
from hiermember._model.settings import PriorSettings
from hiermember._model.variables import Variables

# With flat mass ratios and light as mass to the 4.5, companions per magnitude fall by 0.2 a mag.
_FLAT_RATIOS = -0.2 * np.diff(GAP_EDGES[1:] + GAP_EDGES[:-1]) / 2
_RISES = 0.6, 0.32, 0.15  # mag that a companion adds, in each third of the binaries


def priors(
    frame: Frame, curve: Curve, guess: Mapping[str, Any], s: PriorSettings
) -> dict[str, Prior]:
    """The priors of this term's variables, for a cluster that is roughly like ``guess``."""
    chosen = {
        "width": log_normal(curve.values["width"], s.width_sd),
        "depth": log_normal(s.depth, 0.4),
        "density_smoothness": log_normal(s.density_smoothness, 0.3),
        "density_steps": normal(0, s.density_smoothness),
        "typical_binary_fraction": logit_normal(s.binary_fraction, s.binary_fraction_sd),
        "binary_trend": normal(0, s.binary_trend_sd),
        "binary_error": normal(0, 1),
        "companion_steps": normal(_FLAT_RATIOS, 0.3),
        "multiple_fraction": logit_normal(0.05, 0.6),
        "fringe_fraction": logit_normal(s.fringe_fraction, 0.6),
        "stray_fraction": logit_normal(s.stray_fraction, 0.7),
    }
    if curve.passbands.size > 1:
        # A control point may move as far in all, however many colours there are to move in.
        freedom = s.curve_freedom * np.sqrt(curve.knot_width**2 + 0.06**2 / curve.across.shape[1])
        chosen["curve_offsets"] = normal(0, freedom[:, None])
    if curve.passbands.size > 1 and curve.passbands.dust.any():
        chosen["differential_reddening"] = log_normal(guess.get("differential_reddening", 0.1), 0.7)
    if curve.passbands.size > 2:  # with two columns only the width across the curve shows
        chosen["band_width"] = log_normal(1, 0.3)
    if frame.populations:
        chosen["population_ratio"] = log_normal(guess.get("population_ratio", 1), 0.7)
    return chosen


def add_variables(v: Variables) -> None:
    """Add the term's variables to the model. ``_kernels/tracks.py`` makes Gaussians of them."""
    # The sequence is a spline in arc length, whose control points move only across it.
    moved = (v.free("curve_offsets")[..., None] * v["curve_across"]).sum(axis=1)
    v.derived("curve", v["curve_anchor"] + moved)
    v.several("width", "band_width", "depth", "differential_reddening")
    # The log density along it is a random walk, whose smoothness is inferred.
    level = pt.zeros(v["density_basis"].shape[1])
    v.free("density_steps", pm.Normal.dist(level, v.free("density_smoothness")))
    # The share of binaries varies along it about a typical value.
    typical = pm.math.logit(v.free("typical_binary_fraction"))
    v.derived("binary_log_odds", typical + v.free("binary_trend"))
    v.several("companion_steps", "multiple_fraction")
    # Dust is one-sided, and its tail passes for binaries. The stars say how heavy it is.
    v["dusty_fraction"] = dusty_fraction(v.free("binary_error"))
    # Members off the sequence lie loosely around it, in other populations, or anywhere.
    v.several("fringe_fraction", "population_ratio", "stray_fraction")


def add_quoted(v: Variables, frame: Frame) -> None:
    """Add the binary fraction of the table's systems, on the stretch where binaries show."""
    t = frame.tiling
    if not t.binary.any():
        v.derived("binary_fraction", v["typical_binary_fraction"].copy())
        return
    density = pt.exp(v["density_basis"] @ v["density_steps"]) * t.binary.any(axis=1)
    share = pt.sigmoid(v["binary_basis"] @ v["binary_log_odds"] + t.evolved)
    singles, binaries = density * (1 - share), density * share
    if (column := frame.selection.band) is not None:
        low, high = np.clip(frame.selection.magnitude_range, -99, 99)
        nodes = pt.dot(t.position, v["curve"][:, column - frame.n_axes])

        def kept(rise: float) -> Any:
            seen = nodes - rise
            return (1 + pt.tanh(5 * (seen - low))) * (1 + pt.tanh(5 * (high - seen)))

        singles, binaries = singles * kept(0), binaries * sum(map(kept, _RISES)) / len(_RISES)
    v.derived("binary_fraction", binaries.sum() / (singles + binaries).sum())
