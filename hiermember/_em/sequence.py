"""The members' density in magnitudes and colours: p(λ)·p(m|λ) along a principal curve (eq. 6)."""

import numpy as np

from hiermember._em.curve import Polyline, principal_curve
from hiermember._kernels.mixture import Mixture

_NODES = 64
_OUTLIER = 15.0  # squared Mahalanobis distance from the curve
_TAIL = 3.0  # bandwidths by which the density runs past the last member
_DEPTH = 98  # the percentile of the catalogue's magnitudes to which the density is held level
_FAN = 0.2  # mag of width gained in each mag past the last member
_LEAST_DESCENT = 0.3  # mag fainter for each mag along the curve, assumed where it ends level
_NEIGHBOURS = 15  # members within one standard deviation of the covariance window, at least
_MIN_WIDTH = 1e-3  # mag
_MIN_POINTS = 5  # for the second fit


def fit_sequence(
    points: np.ndarray,
    is_magnitude: np.ndarray,
    df: float | None,
    sources: np.ndarray | None = None,
    *,
    level_from_peak: bool = False,
    weights: np.ndarray | None = None,
) -> Mixture:
    """Fit the density of single stars, as a row of Gaussians whose means trace the curve.

    ``points`` is the members' (n, d) photometry in mag, and ``is_magnitude`` (d,) bool. The
    integral over λ is a sum over nodes, each stretched along the curve to meet its neighbours, so
    the density is normalised and can be convolved and marginalised exactly.

    Faint members are the last to be listed, so the list's density falls where the cluster's does
    not. Given the (m, d) photometry of all ``sources``, it is held at its peak value as far as
    their faint limit: from the last member, or with ``level_from_peak`` from the peak itself.
    Past the members the curve is a guess, and widens. Each member counts by its (n,) ``weights``.
    """
    df = df or float(np.clip(np.sqrt(len(points)) / 2, 3, 12))
    curve, inliers = two_stage_curve(points, is_magnitude, df, weights)
    position = curve.project(points[inliers])
    weights = np.ones(len(position)) if weights is None else weights[inliers]
    residuals = points[inliers] - curve.at(position)

    bandwidth = max(1.06 * position.std() * len(position) ** -0.2, _MIN_WIDTH)
    first, last = position.min(), position.max()
    limit = -np.inf if sources is None else _faint_limit(curve, last, sources, is_magnitude)
    ends = first - _TAIL * bandwidth, max(last + _TAIL * bandwidth, limit)
    edges = np.linspace(*ends, _NODES + 1)
    nodes = (edges[1:] + edges[:-1]) / 2
    density = np.exp(-0.5 * ((nodes[:, None] - position) / bandwidth) ** 2) @ weights
    level = nodes[density.argmax()] if level_from_peak else last
    density[(nodes > level) & (nodes < limit)] = density.max()

    past = np.abs(nodes - np.clip(nodes, first, last))
    across = _local_covariance(position, residuals, weights, nodes, df)
    across += (_FAN * past[:, None, None]) ** 2 * np.eye(points.shape[1])
    along = 0.6 * np.diff(curve.at(edges), axis=0)  # leaves a ripple of 0.2% between nodes
    covariances = across + along[:, :, None] * along[:, None, :]
    return Mixture(density / density.sum(), curve.at(nodes), covariances)


def two_stage_curve(
    points: np.ndarray, is_magnitude: np.ndarray, df: float, weights: np.ndarray | None = None
) -> tuple[Polyline, np.ndarray]:
    """Fit the curve again without outliers and likely binaries; also return the (n,) inliers."""
    weights = np.ones(len(points)) if weights is None else weights
    first = principal_curve(points, df, None, weights)
    position = first.project(points)
    residuals = points - first.at(position)
    covariance = _local_covariance(position, residuals, weights, position, df)
    pull = np.linalg.solve(covariance, residuals[:, :, None])[:, :, 0]
    distance = np.sum(residuals * pull, axis=1)
    inliers = distance <= max(_OUTLIER, np.median(distance))
    brighter = (residuals[:, is_magnitude] < 0).all(axis=1) & is_magnitude.any()
    kept = inliers & ~brighter
    if kept.sum() < max(_MIN_POINTS, 2 * df):
        return first, inliers
    return principal_curve(points[kept], df, first, weights[kept]), inliers


def _faint_limit(
    curve: Polyline, end: float, sources: np.ndarray, is_magnitude: np.ndarray
) -> float:
    """Find where the curve, run straight on from ``end``, is as faint as the faintest ``sources``.

    With colours alone, it is where the curve is as red as the reddest.
    """
    tip, beyond = curve.at(np.array([end, end + 1]))
    fainter = is_magnitude / np.sqrt(is_magnitude.sum()) if is_magnitude.any() else beyond - tip
    gap = np.percentile(sources @ fainter, _DEPTH) - tip @ fainter
    return float(end + gap / max((beyond - tip) @ fainter, _LEAST_DESCENT))


def _local_covariance(
    position: np.ndarray, residuals: np.ndarray, weights: np.ndarray, where: np.ndarray, df: float
) -> np.ndarray:
    """Return the residuals' (m, d, d) second moments in a Gaussian window about each ``where``.

    The window widens where members are sparse, and is held at the last member past either end.
    """
    n, d = residuals.shape
    grid = np.linspace(position.min(), position.max(), _NODES)
    offset = np.abs(grid[:, None] - position)
    rank = min(n - 1, max(_NEIGHBOURS, 3 * d))
    least = max(np.ptp(position) / (2 * df), _MIN_WIDTH)
    width = np.maximum(np.partition(offset, rank, axis=1)[:, rank], least)
    window = weights * np.exp(-0.5 * (offset / width[:, None]) ** 2)
    products = (residuals[:, :, None] * residuals[:, None, :]).reshape(n, -1)
    moments = window @ products / window.sum(axis=1)[:, None]
    local = np.column_stack([np.interp(where, grid, column) for column in moments.T])
    return local.reshape(-1, d, d) + _MIN_WIDTH**2 * np.eye(d)
