"""How much of each of the field's Gaussians lies beyond the table's cuts."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from hiermember._kernels.mixture import Mixture
from hiermember._model.field.chart import Chart
from hiermember._model.fixed.selection import Selection

_POINTS = 610  # a Fibonacci number, for an even lattice
_LEAST_INSIDE = 0.02


def cut_away(field: Mixture, chart: Chart, selection: Selection) -> tuple[np.ndarray, np.ndarray]:
    """(gaussian,) the share of each that the table would hold, and the sums over the rest.

    Those are as ``em_step`` takes them, for each source that a Gaussian stands for.
    """
    (k, d), cut = field.means.shape, selection.columns
    sums = np.zeros((k, d + 2, d))
    if not len(cut):
        return np.ones(k), sums
    if chart.grey.size:  # a star's distance decides whether it is bright enough
        cut = np.union1d(cut, [2])
    typical = chart.apparent(field.means)[:, selection.reference]
    errors = np.array([selection.typical_error(typical, j) for j in cut]).T
    spread = field.covariances[:, cut][:, :, cut] + errors[:, :, None] * np.eye(len(cut))
    root, points = np.linalg.cholesky(spread), _lattice()[:, : len(cut)]
    values = field.means[:, None, cut] + points @ root.transpose(0, 2, 1)
    if chart.grey.size and len(cut) > 1:
        values[..., 1] -= 5 * np.log10(chart.nearness(values[..., [0, 0, 0]]))
    lost = ((values < selection.limits[0, cut]) | (values > selection.limits[1, cut])).any(axis=2)
    share, whiten = lost.mean(axis=1), np.linalg.inv(root)
    pulls = points @ whiten * lost[..., None]
    excess = pulls.transpose(0, 2, 1) @ pulls / len(points)
    excess -= share[:, None, None] * whiten.transpose(0, 2, 1) @ whiten
    sums[:, cut[:, None], cut] = np.tril(excess)
    sums[:, d, cut], sums[:, d + 1, 0] = pulls.mean(axis=1), share
    return np.maximum(1 - share, _LEAST_INSIDE), sums


@cache
def _lattice() -> np.ndarray:
    """(point, 2) evenly spread standard normal points."""
    steps = np.arange(_POINTS)[:, None] * [1, 377] % _POINTS
    return ndtri((steps + 0.5) / _POINTS)
