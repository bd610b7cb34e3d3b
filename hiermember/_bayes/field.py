"""The field: a deconvolved Gaussian mixture that is not allowed to settle on the cluster."""

from dataclasses import dataclass

import numpy as np

from hiermember._density.mixture import Mixture, fit_mixture, initial_mixture, widened
from hiermember._measurements import Measurements

# A component at the cluster's proper motion must be this many times wider than the seeds are.
# Without that, one of them takes the members that the seeds miss and the fit looks converged.
_WIDER = 8.0
_DEEPER = 0.2  # and its parallaxes must spread by this share of the cluster's
_THINNEST = 0.02  # mag
_CATCH_ALL = 1e-4  # the weight of a very broad component, which explains far outliers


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


def first_field(data: Measurements, rng: np.random.Generator) -> Mixture:
    """Components placed on the rows as given, so more go where a subsample is denser."""
    n, d = data.values.shape
    size = min(np.sqrt(n) / 4, n / (2 * (d + 1) * (d + 2)))
    return initial_mixture(data, int(np.clip(size, 2, 48)), rng)


def refit_field(
    field: Mixture, data: Measurements, weights: np.ndarray, clump: Clump, steps: int
) -> Mixture:
    """Take EM steps with each row weighted by its chance of being a field source."""
    d, axes, rows = data.values.shape[1], len(clump.motion), weights.sum()
    spread = np.sqrt(np.mean(clump.dispersion[:2] ** 2))
    reach = np.array([_WIDER * spread, _WIDER * spread, *(_DEEPER * clump.motion[2:])])

    def constrain(mixture: Mixture) -> Mixture:
        kept = mixture.weights * rows >= min(d + 2, mixture.weights.max() * rows)
        means, covariances = mixture.means[kept], mixture.covariances[kept]
        least = np.full((len(means), d), _THINNEST)
        least[:, :axes] = 0.1 * clump.dispersion
        apart = np.hypot(*(means[:, :2] - clump.motion[:2]).T)
        nearness = np.maximum(1 - apart / (2 * reach[0]), 0)
        least[:, :axes] = np.maximum(least[:, :axes], np.outer(nearness, reach))
        shares = mixture.weights[kept] / mixture.weights[kept].sum()
        return widened(Mixture(shares, means, covariances), least)

    return fit_mixture(
        data, constrain(field), weights=weights, max_steps=steps, tolerance=0, constrain=constrain
    )[0]


def with_catch_all(field: Mixture) -> Mixture:
    """The field plus a component far broader than the cluster's broadest."""
    mean = field.weights @ field.means
    variance = field.weights @ (np.einsum("kii->ki", field.covariances) + (field.means - mean) ** 2)
    return Mixture(
        np.append(field.weights * (1 - _CATCH_ALL), _CATCH_ALL),
        np.vstack([field.means, mean]),
        np.concatenate([field.covariances, np.diag(9 * variance + 1)[None]]),
    )
