"""The field: a deconvolved Gaussian mixture that is not allowed to settle on the cluster."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from hiermember._bayes.curve import STRAY_WIDTH
from hiermember._density.mixture import Mixture, fit_mixture, initial_mixture, widened
from hiermember._density.tracks import FRINGE_WIDTH
from hiermember._measurements import Measurements

# A component at the cluster's proper motion must be this many times wider than the seeds are.
# Without that, one of them takes the members that the seeds miss and the fit looks converged.
_WIDER = 8.0
_DEEPER = 0.2  # and its parallaxes must spread by this share of the cluster's
_THINNEST = 0.02  # mag
_OUTLIERS = {FRINGE_WIDTH: 0.03, STRAY_WIDTH: 0.01}  # added width in mag, and share
_MINOR = 0.1  # of the density at the cluster's motion, left to components that are no rivals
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


def with_outliers(field: Mixture, clump: Clump) -> tuple[Mixture, np.ndarray]:
    """The field plus Gaussians for outliers, and the (gaussian,) component each belongs to.

    The cluster has a fringe and strays. Unless the field that moves like it has them too, every
    field star there with one bad magnitude becomes a member, and the halo swells to take more. EM
    would spend such Gaussians on the bulk of the field, so they are tied to their components. A
    last component, far broader than the cluster's broadest, explains what is far from everything.
    """
    (k, d), rivals = field.means.shape, _rivals(field, clump)
    bands = np.diag(np.arange(d) >= len(clump.motion))
    mean = field.weights @ field.means
    variance = field.weights @ (np.einsum("kii->ki", field.covariances) + (field.means - mean) ** 2)
    whole = field.weights * (1 - _CATCH_ALL)
    sound = whole * (1 - sum(_OUTLIERS.values()) * rivals)
    parts = [
        (sound, field.means, field.covariances, np.arange(k)),
        ([_CATCH_ALL], [mean], [np.diag(9 * variance + 1)], [k]),
    ]
    for width, share in _OUTLIERS.items():
        blurred = field.covariances[rivals] + width**2 * bands
        parts.append((share * whole[rivals], field.means[rivals], blurred, np.flatnonzero(rivals)))
    *gaussians, components = map(np.concatenate, zip(*parts, strict=True))
    return Mixture(*gaussians), components


def rival_share(field: Mixture, data: Measurements, clump: Clump) -> np.ndarray:
    """(n,) each source's share in the components that move like the cluster."""
    return softmax(field.component_log_density(data), axis=1) @ _rivals(field, clump)


def _rivals(field: Mixture, clump: Clump) -> np.ndarray:
    """(component,) bool: those that give nearly all of the density at the cluster's motion."""
    values = np.full((1, field.means.shape[1]), np.nan)
    variance = np.ones_like(values)
    values[0, : len(clump.motion)] = clump.motion
    variance[0, : len(clump.motion)] = (3 * clump.dispersion) ** 2
    shares = softmax(field.component_log_density(Measurements.independent(values, variance))[0])
    rising = np.sort(shares)
    return shares >= rising[np.argmax(np.cumsum(rising) > _MINOR)]
