"""A check's statistics in the table and in its replicas, and how surprising the difference is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Outcome:
    """One check, with a row for each draw of the parameters and a column for each bin.

    Attributes
    ----------
    bins : (bin,) columns that say what each is, among them ``quantity``, ``low`` and ``high``.
    observed, replicated : (draw, bin). NaN where a bin was empty.
    least_scatter : the scatter assumed where the replicas show less, as in a bin that none fills.
    expected : (draw, bin) at each draw's parameters; by default the replicas' mean.
    """

    bins: dict[str, np.ndarray]
    observed: np.ndarray
    replicated: np.ndarray
    least_scatter: float = 1.0
    expected: np.ndarray | None = None

    @cached_property
    def _deviations(self) -> np.ndarray:
        """(2, draw, bin) of the table and of the replicas, in the replicas' standard deviations."""
        both = np.ma.masked_invalid([self.observed, self.replicated])
        both = both - (both[1].mean(axis=0) if self.expected is None else self.expected)
        scatter = np.ma.maximum(both[1].std(axis=0), self.least_scatter)
        return np.asarray((both / scatter).filled(0.0))

    @property
    def tail_probability(self) -> float:
        """The share of replicas whose χ² over the bins is at least the table's.

        The table counts as one of them, so this is never below 1 / (draws + 1).
        """
        table, replicas = (self._deviations**2).sum(axis=2)
        return float((1 + np.sum(replicas >= table)) / (1 + len(table)))

    @property
    def deviations(self) -> np.ndarray:
        """(bin,) how far the table lies above the replicas, in their standard deviations."""
        return np.asarray(self._deviations[0].mean(axis=0))
