"""The field of runs that were saved in formats 1 to 3, so that they keep their probabilities.

There each component had a free weight. In format 3 a Gaussian patch in proper motion had one too,
whose log was ``field_error``. Such runs are scored and drawn from, and never sampled again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hiermember._model.field.density import Field
from hiermember._model.sources import Sources


@dataclass(frozen=True)
class Patch:
    """``shape`` has the (2, 2) centre and width in proper motion, and is empty if there is none.

    ``weights`` are the (component,) shares of the field that lie in it.
    """

    shape: np.ndarray
    weights: np.ndarray

    def holds(self, values: np.ndarray) -> np.ndarray:
        """(n,) from 0 to 1: how far sources with (n, quantity) values lie in it."""
        if not self.shape.size:
            return np.zeros(len(values))
        squared = (((values[:, :2] - self.shape[0]) / self.shape[1]) ** 2).sum(axis=1)
        return np.nan_to_num(np.exp(-squared / 2))


@dataclass(frozen=True)
class EarlierField(Field):
    """F = F₀ (basis · exp(coefficients)) / Z, where the basis is the shares of its parts."""

    patch: Patch

    def terms(self, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
        shares, log_density = self.shares(sources)
        inside = self.patch.holds(sources.data.values)
        return np.column_stack([shares * (1 - inside[:, None]), inside]), log_density

    def basis(self, sources: Sources) -> np.ndarray:
        return self.terms(sources)[0]

    def factor(self, basis: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return np.asarray(basis @ np.exp(coefficients))

    @property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        seen = self.weights * self.inside
        whole = np.bincount(self.components, seen / seen.sum())
        shares = np.append(whole - self.patch.weights, self.patch.weights.sum())
        return np.eye(len(shares)), shares

    def _chances(self, sources: Sources, labels: np.ndarray, coefficients: np.ndarray) -> Any:
        ratios, inside = np.exp(coefficients), self.patch.holds(sources.data.values)
        return ((1 - inside) * ratios[self.components[labels]] + inside * ratios[-1]) / ratios.max()
