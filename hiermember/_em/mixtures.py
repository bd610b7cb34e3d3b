"""The mixtures of Gaussians for the field (section 2.3) and for the members' motions (eq. 4)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from hiermember._kernels.mixture import Mixture, fit_mixture
from hiermember._measurements import Measurements
from hiermember._progress import Progress

_PATIENCE = 2  # sizes in a row that may fail to improve before a search ends
_GROWTH = 1.4  # from one number of components to the next
_ROUGH = 2e-3  # change in log likelihood per source at which a trial fit stops
_SETTLED = 20.0  # change in total log likelihood at which a later fit stops
_APART = 3.0  # standard deviations from the cluster's motion at which a source is surely field
_RIDGE = 1e-6
_STRAY = 6.0  # standard deviations from the seeds' median
_MIN_VARIANCE = 1e-6  # (mas/yr)² or mas²
_RESOLVED = 0.3  # of the better errors: a narrower component cannot be told from a point


def bic(mixture: Mixture, log_likelihood: float, n: float) -> float:
    """Return the Bayesian information criterion (eq. 3) for ``n`` sources. Lower is better."""
    k, d = mixture.means.shape
    return -2 * log_likelihood + k * d * (d + 3) / 2 * float(np.log(n))


def lowest_bic(fits: Iterable[tuple[Mixture, float]], n: float) -> Mixture:
    """Choose the best of ever larger mixtures, each given with its log likelihood.

    One with a component that holds too few sources to fix a covariance cannot win, since its
    likelihood has no bound.
    """
    best, lowest, failures = None, np.inf, 0
    for mixture, log_likelihood in fits:
        score = bic(mixture, log_likelihood, n)
        supported = n * mixture.weights.min() > mixture.means.shape[1] + 1
        if best is None or (supported and score < lowest):
            best, lowest, failures = mixture, score, 0
        elif (failures := failures + 1) == _PATIENCE:
            break
    assert best is not None
    return best


def fit_motion(
    astrometry: Measurements, max_components: int, weights: np.ndarray | None = None
) -> Mixture:
    """Fit the members' (n, 2 or 3) astrometry, less any errors, with the mixture of lowest BIC.

    Each fit starts from concentric components, so that one list always gives one mixture.
    """
    values = astrometry.values
    covariance = np.cov(values.T) + _MIN_VARIANCE * np.eye(values.shape[1])
    # Deconvolution converges slowly, so it starts from the spread that the errors leave.
    own = np.sqrt(np.maximum(1 - np.median(astrometry.variance, axis=0) / np.diag(covariance), 0.1))
    covariance *= np.outer(own, own)
    least = _RESOLVED**2 * np.percentile(astrometry.variance, 25, axis=0)

    def resolved(motion: Mixture) -> Mixture:
        lacking = np.maximum(least - np.einsum("kii->ki", motion.covariances), 0)
        covariances = motion.covariances + lacking[:, :, None] * np.eye(len(least))
        return Mixture(motion.weights, motion.means, covariances)

    def fit(k: int) -> tuple[Mixture, float]:
        scales = 4.0 ** (np.arange(k) - (k - 1) / 2)
        means = np.tile(np.median(values, axis=0), (k, 1))
        start = Mixture(np.full(k, 1 / k), means, scales[:, None, None] * covariance)
        return fit_mixture(
            astrometry, start, weights=weights, max_steps=50, tolerance=1e-3, constrain=resolved
        )

    return lowest_bic(map(fit, range(1, max_components + 1)), len(values))


def bulk_motion(astrometry: Measurements) -> Mixture:
    """Return one Gaussian at the median of complete astrometry, with a robust spread."""
    centre = np.median(astrometry.values, axis=0)
    spread = 1.4826 * np.median(abs(astrometry.values - centre), axis=0)
    return Mixture(np.ones(1), centre[None], np.diag(spread**2 + _MIN_VARIANCE)[None])


def strays(astrometry: Measurements, bulk: Mixture) -> np.ndarray:
    """Mark the (n,) sources that are far from ``bulk`` in any variable, given their errors."""
    variance = np.diag(bulk.covariances[0]) + astrometry.variance
    return ((astrometry.values - bulk.means[0]) ** 2 > _STRAY**2 * variance).any(axis=1)


@dataclass(frozen=True)
class WidthFloor:
    """Keeps field components off the cluster, where they would take the members not yet listed.

    A component centred within ``width`` of ``motion`` (2,) is made at least that wide in proper
    motion. Both are in mas/yr.
    """

    motion: np.ndarray
    width: float

    @classmethod
    def around(cls, bulk: Mixture, others: Measurements, factor: float) -> "WidthFloor":
        """Set it at ``factor`` times the spread of ``bulk``, unless the field is itself narrower.

        The field's width is taken from those ``others`` that cannot be members: in a rich cluster
        most of the rest are.
        """
        motion, variance = bulk.means[0, :2], np.diag(bulk.covariances[0])[:2]
        squares = (others.values[:, :2] - motion) ** 2
        apart = (squares / (variance + others.variance[:, :2])).sum(axis=1) > _APART**2
        reach = np.sqrt(np.median(squares[apart if apart.any() else ~apart].sum(axis=1)))
        return cls(motion, float(min(factor * np.sqrt(variance.mean()), reach / 2)))

    def __call__(self, field: Mixture) -> Mixture:
        near = np.linalg.norm(field.means[:, :2] - self.motion, axis=1) < self.width
        variances, axes = np.linalg.eigh(field.covariances[:, :2, :2])
        lacking = np.maximum(self.width**2 - variances, 0) * near[:, None]
        covariances = field.covariances.copy()
        covariances[:, :2, :2] += (axes * lacking[:, None, :]) @ axes.transpose(0, 2, 1)
        return Mixture(field.weights, field.means, covariances)


@dataclass(frozen=True)
class FieldFitter:
    """Fits mixtures to ``data``, whose sources each count as field by their (n,) ``weights``.

    Nothing here is random: each size starts from the one before, with its components split.
    """

    data: Measurements
    floor: WidthFloor

    def single(self, weights: np.ndarray) -> Mixture:
        """Fit one Gaussian."""
        values = self.data.values
        covariance = np.cov(values.T, aweights=weights) + _RIDGE * np.eye(values.shape[1])
        mean = np.average(values, axis=0, weights=weights)
        return self.floor(Mixture(np.ones(1), mean[None], covariance[None]))

    def split(self, field: Mixture, k: int) -> Mixture:
        """Halve the heaviest component along its longest axis, until ``field`` has ``k``.

        One half is made wider than the other, so that they can also become a core and its tails.
        """
        scale = np.ptp(np.percentile(self.data.values, [16, 84], axis=0), axis=0) + _RIDGE
        weights, means, shapes = list(field.weights), list(field.means), list(field.covariances)
        while len(weights) < k:
            heaviest = int(np.argmax(weights))
            weight, mean, shape = (part.pop(heaviest) for part in (weights, means, shapes))
            sizes, axes = np.linalg.eigh(shape / np.outer(scale, scale))
            axis = axes[:, -1] * np.sign(axes[np.abs(axes[:, -1]).argmax(), -1])
            step = 0.7 * np.sqrt(sizes[-1]) * axis * scale
            shape = shape - np.outer(step, step)
            weights += [weight / 2, weight / 2]
            means += [mean - step, mean + step]
            shapes += [shape / 1.3, shape * 1.3]
        return self.floor(Mixture(np.array(weights), np.array(means), np.array(shapes)))

    def select(
        self, start: Mixture, weights: np.ndarray, max_components: int, progress: Progress
    ) -> Mixture:
        """Choose the mixture of lowest BIC among ``start`` and ever larger ones."""
        fit = partial(fit_mixture, self.data, weights=weights, constrain=self.floor)

        def fits(field: Mixture) -> Iterator[tuple[Mixture, float]]:
            while True:
                field, log_likelihood = fit(field, max_steps=60, tolerance=_ROUGH)
                yield field, log_likelihood
                k = len(field.weights)
                progress("EM: field components", k, None)
                if k >= max_components:
                    return
                field = self.split(field, min(max(k + 1, round(k * _GROWTH)), max_components))

        return lowest_bic(fits(start), weights.sum())

    def resume(self, field: Mixture, weights: np.ndarray) -> Mixture:
        """Fit ``field`` to new weights, as closely as ``select`` fits each size."""
        fit = partial(fit_mixture, self.data, weights=weights, constrain=self.floor)
        return fit(field, max_steps=60, tolerance=_ROUGH)[0]

    def refit(self, field: Mixture, weights: np.ndarray, max_steps: int = 5) -> Mixture:
        """Continue the fit from ``field`` until it settles."""
        fit = partial(fit_mixture, self.data, weights=weights, constrain=self.floor)
        return fit(field, max_steps=max_steps, tolerance=_SETTLED / weights.sum())[0]
