"""Measured values with gaps and a covariance for each source."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Measurements:
    """Gaussian measurements of ``d`` quantities for ``n`` sources.

    Only the pairs of quantities that are correlated are stored, so that two million sources
    do not need two million full matrices.

    Attributes
    ----------
    values : (n, d) float64, NaN at a gap.
    variance : (n, d) float64, positive where there is a value and ignored at a gap.
    pairs : (m, 2) int64, the correlated quantities, the larger index first.
    covariance : (n, m) float64, the covariance of each pair; ignored if either is a gap.
    """

    values: np.ndarray
    variance: np.ndarray
    pairs: np.ndarray
    covariance: np.ndarray

    @classmethod
    def independent(cls, values: np.ndarray, variance: np.ndarray | float) -> "Measurements":
        """Measurements whose errors are uncorrelated; ``variance`` is broadcast to (n, d)."""
        values = np.ascontiguousarray(values, dtype=float)
        variance = np.array(np.broadcast_to(variance, values.shape), dtype=float, order="C")
        return cls(values, variance, np.empty((0, 2), np.int64), np.empty((len(values), 0)))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def measured(self) -> np.ndarray:
        """(n, d) bool: where there is a value."""
        return ~np.isnan(self.values)

    def take(self, rows: np.ndarray | slice) -> "Measurements":
        """The given sources, by index, mask or slice."""
        return Measurements(
            self.values[rows], self.variance[rows], self.pairs, self.covariance[rows]
        )

    def select(self, columns: np.ndarray | list[int] | range) -> "Measurements":
        """The given quantities, in the order given."""
        columns = np.asarray(columns, dtype=np.int64)
        position = np.full(self.values.shape[1], -1)
        position[columns] = np.arange(len(columns))
        pairs = position[self.pairs]
        kept = (pairs >= 0).all(axis=1)
        return Measurements(
            np.take(self.values, columns, axis=1),
            np.take(self.variance, columns, axis=1),
            np.ascontiguousarray(np.sort(pairs[kept], axis=1)[:, ::-1]),
            np.ascontiguousarray(self.covariance[:, kept]),
        )

    def dense(self) -> np.ndarray:
        """(n, d, d) covariance matrices, zero in the rows and columns of gaps."""
        n, d = self.values.shape
        full = np.zeros((n, d, d))
        full[:, range(d), range(d)] = self.variance
        full[:, self.pairs[:, 0], self.pairs[:, 1]] = self.covariance
        full[:, self.pairs[:, 1], self.pairs[:, 0]] = self.covariance
        measured = self.measured
        return np.where(measured[:, :, None] & measured[:, None, :], full, 0.0)
