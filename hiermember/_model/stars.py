"""Sources laid out for the likelihood, to be evaluated at many values of the parameters."""

from typing import NamedTuple

import numpy as np

from hiermember._model.frame import Frame
from hiermember._model.sources import Sources
from hiermember._model.term import Parameters, Shift, Stars
from hiermember._model.terms import sequence


class Remainder(NamedTuple):
    """The number of sources that are surely field, and the sums of their ``Field.terms``.

    The field's log density is linear in those, so one source at their mean stands for all.
    """

    rows: float
    basis: np.ndarray
    log_field: float

    def plus(self, other: "Remainder") -> "Remainder":
        """These sources and the others."""
        return Remainder(
            self.rows + other.rows, self.basis + other.basis, self.log_field + other.log_field
        )

    def as_a_row(self) -> dict[str, np.ndarray | float]:
        """That one source, by the names of its columns."""
        means = {"field_basis": self.basis / self.rows, "log_field": self.log_field / self.rows}
        return {"weights": self.rows, **means}  # type: ignore[dict-item]


def lay_out(
    frame: Frame,
    sources: Sources,
    reference: np.ndarray | None,
    *,
    slack: float = 0.02,
    tolerance: float = 1e-3,
    weights: np.ndarray | None = None,
    candidates: np.ndarray | None = None,
    remainder: Remainder | None = None,
) -> Stars:
    """``sources`` for parameters near ``reference``, which is one vector or several.

    ``slack`` and ``tolerance`` are those of ``neighbour_lists``. With no reference, every source
    gets every Gaussian. ``weights`` and ``candidates`` are (n,); by default all are candidates.
    """
    n, makeup = len(sources.data), frame.makeup
    near = [] if reference is None else list(map(frame.layout.unpack, np.atleast_2d(reference)))
    chosen = np.arange(n) if candidates is None else np.flatnonzero(candidates)
    if near:
        photometry = frame.relative(sources).data.values[chosen, frame.n_axes :]
        chosen = chosen[sequence.along_the_curve(frame, near[0], photometry)]
    order = np.append(chosen, np.delete(np.arange(n), chosen))
    counts = sources.data.measured.any(axis=1) * (np.ones(n) if weights is None else weights)
    every, sources = sources.take(order), sources.take(chosen)
    rows = chosen if sources.rows is None else sources.rows
    stars = Stars(rows=rows, places=np.argsort(order), weights=counts[order])
    for component, own in ((makeup.cluster, sources), (makeup.field, every)):
        for term in component.terms:
            stars |= term.lay_out(frame, own)
    if remainder is not None and remainder.rows:
        stars |= {k: np.concatenate([stars[k], [x]]) for k, x in remainder.as_a_row().items()}
    # Which Gaussians lie near a source depends on what every other term adds to it.
    versions: list[tuple[Parameters, Shift]] = [(p, makeup.cluster.shift(p, stars)) for p in near]
    stars["photometry"] = sequence.table(frame, sources, versions, slack, tolerance)
    return Stars({name: np.ascontiguousarray(stars[name]) for name in makeup.columns})
