"""The members that lie in gaps of the table's footprint."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from hiermember._errors import InputError
from hiermember._model.fixed.footprint import Footprint
from hiermember._model.fixed.maps import middle, project
from hiermember._result import Result


def share_outside_gaps(run: Result, band: str, p: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """Of the members within the table's outline, the share that is not in a gap, by magnitude.

    It follows the run's profile, or else a round one through the members, whose (row,)
    probabilities are ``p``.
    """
    positions, sky, whole = run.catalogue.sky, run.bayes and run.bayes.frame.sky, magnitudes * 0 + 1
    if positions is None or not (rows := np.isfinite(positions[:, 0]) & (p > p.max() / 10)).any():
        return whole
    points = project(positions, sky.origin if sky else middle(positions[rows]))
    try:
        footprint = Footprint.of(points)
    except InputError:  # the positions cover no area
        return whole
    if not footprint.has_gaps:
        return whole
    radius = max(float(np.median(np.hypot(*points[rows].T))), 1e-4)
    area, gaps = footprint.quadratures(radius)
    if not (run.bayes and sky):
        profile = _round_profile(points[rows], p[rows], area, radius)
        seen, unseen = (profile(x[:, :2]) @ x[:, 2] for x in (area, gaps))
        return np.asarray(whole * seen / (seen + unseen))
    from hiermember._model.terms.sky import profiles  # PyTensor is slow to import

    named = run.bayes.frame.layout.unpack(run.bayes.mean)
    seen, unseen = (profiles(named, x[:, 0], x[:, 1], np) @ x[:, 2] for x in (area, gaps))
    # Only in the reference band is it known who counts as bright.
    blend = sky.blend(magnitudes if band == run.catalogue.reference_band else magnitudes * np.nan)
    return np.asarray(1 / (1 + (unseen / seen) @ blend))


def _round_profile(
    points: np.ndarray, p: np.ndarray, area: np.ndarray, radius: float
) -> Callable[[np.ndarray], np.ndarray]:
    """The likeliest (1 + r²/core²)^−slope for (n, 2) weighted points on a (point, 3) ``area``."""

    def density(x: np.ndarray, places: np.ndarray) -> np.ndarray:
        squared = ((places / radius - x[:2]) ** 2).sum(axis=1)
        return np.asarray((1 + squared / np.exp(2 * x[2])) ** -x[3])

    def cost(x: np.ndarray) -> float:
        return float(-p @ np.log(density(x, points) / (density(x, area[:, :2]) @ area[:, 2])))

    best = minimize(cost, [0, 0, 0, 1.7], bounds=[(-2, 2), (-2, 2), (-3, 2), (0.8, 4)]).x
    return lambda places: density(best, places)
