"""Which rows get the cluster's term. The rest count as field, through a summary."""

from functools import reduce

import numpy as np

from hiermember._inference.scoring import CHUNK
from hiermember._kernels.threads import chunks, in_threads
from hiermember._model.frame import Frame
from hiermember._model.sources import Sources
from hiermember._model.stars import Remainder


def widened(frame: Frame, vector: np.ndarray) -> np.ndarray:
    """A somewhat wider cluster, for a choice that must still hold once the parameters move."""
    values = frame.layout.unpack(vector.copy())
    values["core_dispersion" if frame.volume else "dispersion"] *= 1.2
    values["error_scale"] *= 1.05
    values["width"] *= 1.3
    return frame.layout.pack(values)


def choose_candidates(
    probability: np.ndarray, missed: float, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """(n,) bool: all but the least likely rows, which hold ``missed`` expected members together."""
    order = np.argsort(probability)
    expected = np.cumsum((probability * weights)[order])
    chosen = np.empty(len(order), bool)
    chosen[order] = (expected > missed) | (probability[order] > 0.01)
    chosen[order[-16:]] = True
    return chosen


def remainder_of(frame: Frame, sources: Sources, left_out: np.ndarray) -> Remainder:
    """The summary of the rows that are ``left_out``, (n,) bool."""
    field, rows = frame.field_density, np.flatnonzero(left_out)

    def summed(part: slice) -> Remainder:
        basis, log_field = field.terms(sources.take(rows[part]))
        return Remainder(len(basis), basis.sum(axis=0), log_field.sum())

    nobody = Remainder(0, np.zeros(field.quadrature[0].shape[1]), 0.0)
    return reduce(Remainder.plus, in_threads(summed, chunks(len(rows), CHUNK)), nobody)
