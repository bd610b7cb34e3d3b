"""The field: a deconvolved Gaussian mixture, free to be anything but a cluster."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hiermember._kernels.mixture import Mixture, em_step, fit_mixture, initial_mixture, widened
from hiermember._kernels.tracks import FRINGE_WIDTH
from hiermember._measurements import Measurements
from hiermember._model.fixed.curve import STRAY_WIDTH
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.fixed.selection import Selection
from hiermember._model.fixed.sky import fit_unevenness

# Near the cluster's motion no component is narrower than the least of these three.
_WIDER = 8.0  # times the cluster's dispersion
_OF_ITS_OWN = 0.4  # times the field's own spread
_OF_ITS_CORE = 0.55  # times that of its bulk, in the narrowest direction
# Nor is any as cold, as shallow or as thin as a cluster.
_WARM = 7.0  # km/s
_DEEP = 0.15  # of its parallax
_THINNEST, _SPREAD_IN_BRIGHTNESS = 0.02, 0.3  # mag
_MOST_COMPONENTS = 48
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


class Field(NamedTuple):
    """A mixture, and each component's (component, cell) density on the sky, as ``Sky`` has it."""

    mixture: Mixture
    sky_map: np.ndarray

    def plus(self, other: Mixture, share: float) -> "Field":
        """With more components, even on the sky, which take ``share`` of the weight."""
        own, even = self.mixture, np.ones((len(other.weights), self.sky_map.shape[1]))
        joined = Mixture(
            np.concatenate([own.weights * (1 - share), other.weights * share]),
            np.vstack([own.means, other.means]),
            np.vstack([own.covariances, other.covariances]),
        )
        return Field(joined, np.vstack([self.sky_map, even]))


@dataclass(frozen=True)
class FieldFit:
    """The rows that the field is fitted to, and the limits on its components.

    ``cells``, (n, cell), are the rows' weights in the map of the sky, and ``areas`` their means.
    """

    data: Measurements
    selection: Selection
    grey: np.ndarray
    clump: Clump
    cells: np.ndarray
    areas: np.ndarray

    def first(self, weights: np.ndarray, rng: np.random.Generator) -> Field:
        """Components placed on the rows as given, so more go where a subsample is denser."""
        data = self.data.take(weights > 0)
        n, d = data.values.shape
        size = min(np.sqrt(n) / 3, n / (2 * (d + 1) * (d + 2)))
        mixture = initial_mixture(data, int(np.clip(size, 2, _MOST_COMPONENTS)), rng)
        return Field(mixture, np.ones((len(mixture.weights), len(self.areas))))

    def _bulk(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """The field's median motion, and its spread: that of a Gaussian with as wide a tail."""
        seen = self.data.measured[:, :2].all(axis=1)
        motions = self.data.values[seen, :2]
        quantile = partial(np.quantile, axis=0, weights=weights[seen], method="inverted_cdf")
        middle = quantile(motions, 0.5)
        excess = ((motions - middle) ** 2).sum(axis=1) / 6 - self.data.variance[seen, :2].mean(1)
        return middle, float(np.sqrt(max(quantile(excess, 0.95), 1e-6)))

    @cached_property
    def _narrowest(self) -> float:
        """The least spread, in any direction, of the motions that are unlike the cluster's."""
        motions = self.data.select(range(2))
        unlike = Clump(self.clump.motion[:2], self.clump.dispersion[:2]).distance(motions) > 12
        values = motions.values[unlike & motions.measured.all(axis=1)]
        if len(values) < 20:
            return np.inf
        angles = np.arange(8) * np.pi / 8
        along = values[:: len(values) // 5000 + 1] @ [np.cos(angles), np.sin(angles)]
        return float(1.4826 * np.median(np.abs(along - np.median(along, axis=0)), axis=0).min())

    @cached_property
    def _core(self) -> float:
        """The spread of the motions of the bulk of the rows, errors and all."""
        motions = self.data.values[self.data.measured[:, :2].all(axis=1), :2]
        return float(1.4826 * np.median(np.abs(motions - np.median(motions, axis=0))))

    def _floors(
        self, means: np.ndarray, middle: np.ndarray, own: float, guard: float
    ) -> np.ndarray:
        """(component, quantity, quantity) the least covariances of components at ``means``."""
        clump, axes = self.clump, len(self.clump.motion)
        least = np.full(means.shape, _THINNEST)
        least[:, :axes] = 0.1 * clump.dispersion
        if axes > 2:
            warm = _WARM / KM_PER_S * means[:, 2]
            deep = _DEEP * np.minimum(means[:, 2], clump.motion[2])
            least[:, 2] = np.maximum(least[:, 2], deep)
        else:  # stars that move fast are near, and so move unlike each other
            warm = 0.3 * np.hypot(*(means[:, :2] - middle).T)
        guarded = guard - np.hypot(*(means[:, :2] - clump.motion[:2]).T) / 2
        moving = np.maximum(guarded, np.minimum(warm, own / 2))
        if axes < 3:  # far outside the bulk, field stars differ by as much as they move
            fast = np.hypot(*(means[:, :2] - middle).T)
            moving = np.maximum(moving, np.minimum(fast, 3 * (fast - 2 * self._core)))
        least[:, :2] = np.maximum(least[:, :2], moving[:, None])
        grey = _SPREAD_IN_BRIGHTNESS * np.pad(self.grey, (axes, 0))
        return least[:, :, None] ** 2 * np.eye(len(grey)) + np.outer(grey, grey)

    def refit(self, field: Field, weights: np.ndarray, steps: int, guarded: bool = True) -> Field:
        """Take EM steps with each row weighted by its chance of being a field source.

        A field that is not ``guarded`` may be as narrow at the cluster's motion as anywhere.
        """
        d, rows, (middle, own) = self.data.values.shape[1], weights.sum(), self._bulk(weights)
        cluster = np.sqrt(np.mean(self.clump.dispersion[:2] ** 2))
        guard = guarded * min(_WIDER * cluster, _OF_ITS_OWN * own, _OF_ITS_CORE * self._narrowest)

        def constrain(mixture: Mixture, sky_map: np.ndarray) -> Field:
            seen = mixture.weights * self.selection.inside(mixture)
            kept = seen >= min((d + 2) * seen.sum() / rows, seen.max())
            shares, means = mixture.weights[kept], mixture.means[kept]
            mixture = Mixture(shares / shares.sum(), means, mixture.covariances[kept])
            return Field(widened(mixture, self._floors(means, middle, own, guard)), sky_map[kept])

        (mixture, sky_map), offsets = constrain(*field), None
        for step in range(steps):
            if len(self.areas) and step % 4 == 0:
                shares = softmax(mixture.component_log_density(self.data), axis=1)
                sky_map = fit_unevenness(sky_map, self.cells, self.areas, shares, weights, steps=4)
                offsets = np.log(self.cells @ sky_map.T)
            elif offsets is not None and offsets.shape[1] > len(sky_map):
                offsets = np.log(self.cells @ sky_map.T)
            unseen = self.selection.unseen(mixture, rows)
            mixture, _ = em_step(mixture, self.data, weights, unseen, offsets)
            mixture, sky_map = constrain(mixture, sky_map)
        return Field(mixture, sky_map)


def radial_field(velocities: Measurements, weights: np.ndarray) -> Mixture:
    """The field's radial velocities: a disc and its wings, from those measured among (n, 1)."""
    seen = velocities.measured[:, 0]
    velocities, weights = velocities.take(seen), weights[seen] + 1e-9
    middle = np.quantile(velocities.values[:, 0], 0.5, weights=weights, method="inverted_cdf")
    shares, widths = np.array([0.5, 0.4, 0.1]), np.array([20.0, 40.0, 120.0])  # km/s
    typical = mixture = Mixture(shares, np.full((3, 1), middle), widths[:, None, None] ** 2)
    # A few velocities only nudge what is typical of the Galaxy.
    trust = weights.sum() / (weights.sum() + 20)
    for _ in range(30):
        fitted = vars(em_step(mixture, velocities, weights)[0])
        blend = {k: trust * fitted[k] + (1 - trust) * x for k, x in vars(typical).items()}
        mixture = widened(Mixture(**blend), typical.covariances / 4)
    return mixture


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
