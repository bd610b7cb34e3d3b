"""The members' mixture in proper motion and parallax (eq. 4)."""

import numpy as np
from scipy.stats import median_abs_deviation

from hiermember._density.mixture import Mixture, fit_mixture
from hiermember._em.selection import lowest_bic
from hiermember._measurements import Measurements

_STRAY = 6.0  # standard deviations from the seeds' median
_MIN_VARIANCE = 1e-6  # (mas/yr)² or mas²


def fit_motion(values: np.ndarray, max_components: int) -> Mixture:
    """The mixture of lowest BIC for the members' (n, 2 or 3) astrometry, taken as exact.

    Each fit starts from concentric components, so that one list always gives one mixture.
    """
    data = Measurements.independent(values, 0.0)
    covariance = np.cov(values.T) + _MIN_VARIANCE * np.eye(values.shape[1])

    def fit(k: int) -> tuple[Mixture, float]:
        scales = 4.0 ** (np.arange(k) - (k - 1) / 2)
        means = np.tile(np.median(values, axis=0), (k, 1))
        start = Mixture(np.full(k, 1 / k), means, scales[:, None, None] * covariance)
        return fit_mixture(data, start, max_steps=50, tolerance=1e-3)

    return lowest_bic(map(fit, range(1, max_components + 1)), len(values))


def bulk_motion(astrometry: Measurements) -> Mixture:
    """One Gaussian at the median of complete astrometry, with its spread, ignoring outliers."""
    spread = median_abs_deviation(astrometry.values, axis=0, scale="normal")
    centre = np.median(astrometry.values, axis=0)
    return Mixture(np.ones(1), centre[None], np.diag(spread**2 + _MIN_VARIANCE)[None])


def strays(astrometry: Measurements, bulk: Mixture) -> np.ndarray:
    """(n,) bool: sources far from ``bulk`` in any variable, given their errors."""
    variance = np.diag(bulk.covariances[0]) + astrometry.variance
    return ((astrometry.values - bulk.means[0]) ** 2 > _STRAY**2 * variance).any(axis=1)
