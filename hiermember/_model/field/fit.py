"""The field: a deconvolved Gaussian mixture, free to be anything but a cluster."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hiermember._kernels.mixture import Mixture, em_step, initial_mixture, widened
from hiermember._kernels.tracks import FRINGE_WIDTH
from hiermember._measurements import Measurements
from hiermember._model.field.chart import Chart
from hiermember._model.field.edges import cut_away
from hiermember._model.fixed.clump import Clump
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
FARTHEST = 0.15  # mas; a smaller parallax says little about the size of a km/s
SPEED_OF_SPREAD = 20.0  # km/s that the field's spread in motion stands for, without parallaxes
_DEEP = 0.15  # of its parallax
_SPREAD_IN_BRIGHTNESS, _SPREAD_IN_COLOUR, _THINNEST = 0.3, 0.02, 0.001  # mag
_MOST_COMPONENTS, _FEWEST_ROWS = 48, 10
_OUTLIERS = {FRINGE_WIDTH: 0.03, STRAY_WIDTH: 0.01}  # added width in mag, and share
_MINOR = 0.1  # of the density at the cluster's motion, left to components that are no rivals
_CATCH_ALL = 1e-4  # the weight of a very broad component, which explains far outliers


class Shapes(NamedTuple):
    """A mixture, and each component's (component, cell) density on the sky, as ``Sky`` has it."""

    mixture: Mixture
    sky_map: np.ndarray

    def plus(self, other: Mixture, share: float) -> "Shapes":
        """With more components, even on the sky, which take ``share`` of the weight."""
        own, even = self.mixture, np.ones((len(other.weights), self.sky_map.shape[1]))
        joined = Mixture(
            np.concatenate([own.weights * (1 - share), other.weights * share]),
            np.vstack([own.means, other.means]),
            np.vstack([own.covariances, other.covariances]),
        )
        return Shapes(joined, np.vstack([self.sky_map, even]))


@dataclass(frozen=True)
class FieldFit:
    """The rows that the field is fitted to, and the limits on its components.

    ``data`` are in the coordinates of ``chart``.
    ``cells``, (n, cell), are the rows' weights in the map of the sky, and ``areas`` their means.
    """

    data: Measurements
    chart: Chart
    selection: Selection
    grey: np.ndarray
    clump: Clump
    cells: np.ndarray
    areas: np.ndarray

    def fitted(
        self,
        weights: np.ndarray,
        rng: np.random.Generator,
        stands_for: np.ndarray | float = 1.0,
        most: int = _MOST_COMPONENTS,
        steps: int = 25,
    ) -> Shapes:
        """A new field of at most ``most`` components, for rows with these (n,) ``weights``.

        The components are first placed on the rows as given, each of which ``stands_for`` some of
        the table's, so more go where a subsample is denser.
        """
        data = self.data.take(weights > stands_for * rng.random(len(weights)))
        data = data if len(data) > _FEWEST_ROWS else self.data
        n, d = data.values.shape
        size = min(np.sqrt(n) / 3, n / (2 * (d + 1) * (d + 2)))
        mixture = initial_mixture(data, int(np.clip(size, 2, most)), rng)
        first = Shapes(mixture, np.ones((len(mixture.weights), len(self.areas))))
        return self.refit(first, weights, steps)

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
    def _depth(self) -> float:
        """The spread of the rows' parallaxes, errors and all."""
        values = self.data.values[self.data.measured[:, 2], 2]
        return float(np.diff(np.quantile(values, [0.02, 0.98]))[0] / 4) if len(values) else np.inf

    @cached_property
    def _core(self) -> float:
        """The spread of the motions of the bulk of the rows, errors and all."""
        motions = self.data.values[self.data.measured[:, :2].all(axis=1), :2]
        return float(1.4826 * np.median(np.abs(motions - np.median(motions, axis=0))))

    def _floors(self, field: Mixture, middle: np.ndarray, own: float, guard: float) -> np.ndarray:
        """(component, quantity, quantity) the least covariances of a field's components."""
        chart, clump, axes, means = self.chart, self.clump, len(self.clump.motion), field.means
        least = np.full(means.shape, _THINNEST)
        least[:, :axes] = 0.1 * clump.dispersion
        if axes > 2:
            warm = _WARM / KM_PER_S * np.maximum(means[:, 2], FARTHEST) / chart.nearness(means)
            deep = np.minimum(_DEEP * np.minimum(means[:, 2], clump.motion[2]), self._depth / 2)
            least[:, 2] = np.maximum(least[:, 2], deep * coldness(field, warm))
        else:  # stars that move fast are near, and so move unlike each other
            warm = 0.3 * np.hypot(*(means[:, :2] - middle).T)
            warm = np.hypot(warm, _WARM / SPEED_OF_SPREAD * min(own, self._core))
        guarded = guard - np.hypot(*(means[:, :2] - clump.motion[:2]).T) / 2
        moving = np.maximum(guarded, np.minimum(warm, own / 2))
        if axes < 3:  # far outside the bulk, field stars differ by as much as they move
            fast = np.hypot(*(means[:, :2] - middle).T)
            moving = np.maximum(moving, np.minimum(fast, 3 * (fast - 2 * self._core)))
        least[:, :2] = np.maximum(least[:, :2], moving[:, None])
        if chart.is_wide:
            least[:, -1] = least[:, 0]
        floors = least[:, :, None] ** 2 * np.eye(means.shape[1])
        bands = slice(axes, axes + len(self.grey))
        floors[:, bands, bands] += self._thickness(field.covariances[:, bands, bands], means)
        return floors

    def _thickness(self, covariances: np.ndarray, means: np.ndarray) -> np.ndarray:
        """(component, band, band) the least spread in brightness, and in the main colour.

        Across the line that all stars follow between their colours there is none. A field that was
        thicker there than the cluster would lose every star to it, whatever its motion.
        """
        grey, spread = self.grey, np.full(len(means), _SPREAD_IN_BRIGHTNESS)
        if self.chart.grey.size:  # where distances are known, the field's own sequence is thin
            spread *= self.chart.softening / np.hypot(self.chart.softening, means[:, 2].clip(0))
        to_colours = np.eye(len(grey))
        to_colours[:, self.selection.reference - len(self.clump.motion)] -= grey
        main = np.linalg.eigh(to_colours @ covariances @ to_colours.T)[1][..., -1]
        steps = np.stack([spread[:, None] * grey, _SPREAD_IN_COLOUR * main], axis=-1)
        return steps @ steps.transpose(0, 2, 1)

    def refit(self, field: Shapes, weights: np.ndarray, steps: int, guarded: bool = True) -> Shapes:
        """Take EM steps with each row weighted by its chance of being a field source.

        A field that is not ``guarded`` may be as narrow at the cluster's motion as anywhere.
        """
        d, rows, (middle, own) = self.data.values.shape[1], weights.sum(), self._bulk(weights)
        cluster = np.sqrt(np.mean(self.clump.dispersion[:2] ** 2))
        guard = guarded * min(_WIDER * cluster, _OF_ITS_OWN * own, _OF_ITS_CORE * self._narrowest)

        def constrain(mixture: Mixture, sky_map: np.ndarray) -> Shapes:
            seen = mixture.weights * cut_away(mixture, self.chart, self.selection)[0]
            kept = seen >= min((d + 2) * seen.sum() / rows, seen.max())
            shares, means = mixture.weights[kept], mixture.means[kept]
            mixture = Mixture(shares / shares.sum(), means, mixture.covariances[kept])
            return Shapes(
                widened(mixture, self._floors(mixture, middle, own, guard)), sky_map[kept]
            )

        (mixture, sky_map), offsets = constrain(*field), None
        for step in range(steps):
            if len(self.areas) and step % 4 == 0:
                shares = softmax(mixture.component_log_density(self.data), axis=1)
                sky_map = fit_unevenness(sky_map, self.cells, self.areas, shares, weights, steps=4)
                offsets = np.log(self.cells @ sky_map.T)
            elif offsets is not None and offsets.shape[1] > len(sky_map):
                offsets = np.log(self.cells @ sky_map.T)
            inside, unseen = cut_away(mixture, self.chart, self.selection)
            unseen *= (rows * mixture.weights / (mixture.weights @ inside))[:, None, None]
            mixture, _ = em_step(mixture, self.data, weights, unseen, offsets)
            mixture, sky_map = constrain(mixture, sky_map)
        return Shapes(mixture, sky_map)


def coldness(field: Mixture, warm: np.ndarray) -> np.ndarray:
    """(component,) 1 for those whose motions spread by no more than ``warm``, and then falling.

    A cluster is both cold and shallow. What is hot may be shallow, as at the far edge of a sample.
    """
    return np.minimum(warm**2 / np.linalg.eigvalsh(field.covariances[:, :2, :2])[:, 0], 1.0)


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


def with_outliers(field: Mixture, clump: Clump, chart: Chart) -> tuple[Mixture, np.ndarray]:
    """The field plus Gaussians for outliers, and the (gaussian,) component each belongs to.

    The cluster has a fringe and strays. Unless the field that moves like it has them too, every
    field star there with one bad magnitude becomes a member, and the halo swells to take more. EM
    would spend such Gaussians on the bulk of the field, so they are tied to their components. A
    last component, far broader than the cluster's broadest, explains what is far from everything.
    """
    (k, d), rivals = field.means.shape, _rivals(field, clump)
    bands = np.diag((np.arange(d) >= len(clump.motion)) & (np.arange(d) < d - chart.is_wide))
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
