"""How the seeds move."""

from dataclasses import dataclass

import numpy as np

from hiermember._kernels.mixture import Mixture, fit_mixture
from hiermember._measurements import Measurements


@dataclass(frozen=True)
class Clump:
    """The seeds' (axis,) mean astrometry, and their dispersion with the errors taken out."""

    motion: np.ndarray
    dispersion: np.ndarray

    @classmethod
    def of(cls, astrometry: Measurements) -> "Clump":
        """Robust to a minority of wrong seeds."""
        values = np.ma.masked_invalid(astrometry.values)
        centre = np.ma.median(values, axis=0).filled(0.0)
        spread = 1.4826 * np.ma.median(abs(values - centre), axis=0).filled(1.0) + 1e-6
        errors = np.ma.masked_array(astrometry.variance, values.mask) ** 0.5
        inside = (abs(values - centre) < 3.5 * np.hypot(spread, errors)).filled(True).all(axis=1)
        start = Mixture(np.ones(1), centre[None], np.diag(spread**2)[None])
        fitted, _ = fit_mixture(astrometry.take(inside), start, max_steps=100, tolerance=1e-6)
        # Below half the errors a dispersion cannot be told from zero.
        least = 0.5 * np.ma.median(errors, axis=0).filled(1.0)
        return cls(fitted.means[0], np.maximum(np.sqrt(np.diag(fitted.covariances[0])), least))

    def distance(self, data: Measurements, widening: float = 1.0) -> np.ndarray:
        """(n,) squared distance of each source in units of the dispersion and its errors."""
        axes = len(self.motion)
        variance = (widening * self.dispersion) ** 2 + data.variance[:, :axes]
        return np.nansum((data.values[:, :axes] - self.motion) ** 2 / variance, axis=1)
