"""The field's mixture of Gaussians in the whole representation space (section 2.3)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hiermember._density.mixture import Mixture, fit_mixture, initial_mixture
from hiermember._em.selection import lowest_bic
from hiermember._measurements import Measurements
from hiermember._progress import Progress

_GROWTH = 1.4  # from one number of components to the next
_ROUGH = 2e-3  # change in log likelihood per source at which a trial fit stops
_SETTLED = 20.0  # change in total log likelihood at which the chosen fit stops


@dataclass(frozen=True)
class WidthFloor:
    """Keeps field components off the cluster, where they would take the members not yet listed.

    A component centred within ``width`` of ``motion`` (2,) is made at least that wide in proper
    motion. Both are in mas/yr.
    """

    motion: np.ndarray
    width: float

    @classmethod
    def around(cls, bulk: Mixture, field_motions: np.ndarray, factor: float) -> "WidthFloor":
        """``factor`` times the spread of ``bulk``, unless the (n, 2) field is itself narrower."""
        motion = bulk.means[0, :2]
        spread = np.sqrt(np.diag(bulk.covariances[0])[:2].mean())
        reach = np.median(np.linalg.norm(field_motions - motion, axis=1))
        return cls(motion, float(min(factor * spread, reach / 2)))

    def __call__(self, field: Mixture) -> Mixture:
        near = np.linalg.norm(field.means[:, :2] - self.motion, axis=1) < self.width
        variances, axes = np.linalg.eigh(field.covariances[:, :2, :2])
        lacking = np.maximum(self.width**2 - variances, 0) * near[:, None]
        covariances = field.covariances.copy()
        covariances[:, :2, :2] += (axes * lacking[:, None, :]) @ axes.transpose(0, 2, 1)
        return Mixture(field.weights, field.means, covariances)


def select_field(
    values: np.ndarray,
    weights: np.ndarray,
    floor: WidthFloor,
    max_components: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Mixture:
    """The mixture of lowest BIC for (n, d) values, taken as exact, with (n,) source counts."""
    data = Measurements.independent(values, 0.0)

    def fits() -> Iterator[tuple[Mixture, float]]:
        k = 0
        while k < max_components:
            k = min(max(k + 1, round(k * _GROWTH)), max_components)
            start = floor(initial_mixture(data, k, rng))
            yield fit_mixture(
                data, start, weights=weights, max_steps=60, tolerance=_ROUGH, constrain=floor
            )
            progress("EM: field components", k, None)

    return refit_field(lowest_bic(fits(), weights.sum()), values, weights, floor, max_steps=100)


def refit_field(
    field: Mixture, values: np.ndarray, weights: np.ndarray, floor: WidthFloor, max_steps: int = 5
) -> Mixture:
    """Continue from ``field`` on the (n, d) sources that (n,) ``weights`` count as field."""
    data = Measurements.independent(values, 0.0)
    tolerance = _SETTLED / weights.sum()
    field, _ = fit_mixture(
        data, field, weights=weights, max_steps=max_steps, tolerance=tolerance, constrain=floor
    )
    return field
