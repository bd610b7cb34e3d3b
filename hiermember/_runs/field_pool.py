"""Field stars that are drawn once, and serve every draw of the parameters.

Only a smooth factor of the field is sampled, and the rest is held. So stars from the part that is
held, resampled by that factor, are stars of the field at any draw. Drawing each replica anew would
reject some twenty stars for each that it kept.
"""

from typing import NamedTuple

import numpy as np

from hiermember._kernels.threads import chunks, in_threads
from hiermember._model.frame import Frame
from hiermember._model.generate import field_like
from hiermember._model.sources import Sources
from hiermember._model.terms import field

CHUNK = 50_000
_ALIKE = 250  # rows that share their stars
_STARS_A_ROW, _LEAST_STARS = 12, 1000  # in the pool of each such group


class Weights(NamedTuple):
    """What the sampled factor is for each of ``size`` stars. It is 1 outside ``rows``."""

    frame: Frame
    size: int
    rows: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, frame: Frame, basis: np.ndarray) -> "Weights":
        """From the field's (n, mode) basis at the stars."""
        rows = np.flatnonzero(basis.any(axis=1))
        return cls(frame, len(basis), rows, basis[rows].astype(np.float32))

    @classmethod
    def joined(cls, parts: list["Weights"]) -> "Weights":
        """For the stars of all ``parts``, in order."""
        starts = np.cumsum([0, *(x.size for x in parts)])
        rows = np.concatenate([start + x.rows for start, x in zip(starts, parts, strict=False)])
        return cls(parts[0].frame, int(starts[-1]), rows, np.vstack([x.basis for x in parts]))

    def at(self, vector: np.ndarray) -> np.ndarray:
        """(size,) at these parameters."""
        weights, coefficients = (
            np.ones(self.size),
            field.coefficients(self.frame.layout.unpack(vector)),
        )
        factor = self.frame.field_density.factor
        weights[self.rows] = factor(self.basis, coefficients.astype(np.float32))
        return weights


class FieldPool:
    """Field stars for the ``real`` sources, which are rows of one table.

    Sources with the same gaps and about the same errors in proper motion form a group. Each gets
    a star that was measured as one of its group was.
    """

    def __init__(
        self, frame: Frame, real: Sources, places: np.ndarray | None, rng: np.random.Generator
    ) -> None:
        assert real.rows is not None
        pattern = np.unique(real.data.measured, axis=0, return_inverse=True)[1].ravel()
        order, groups = np.argsort(real.data.variance[:, 0], kind="stable"), []
        for rows in (order[pattern[order] == x] for x in range(pattern.max() + 1)):
            groups += np.array_split(rows, -(-len(rows) // _ALIKE))
        lenders = [np.resize(x, max(_STARS_A_ROW * len(x), _LEAST_STARS)) for x in groups]
        self._bounds = np.cumsum([0, *map(len, lenders)])
        self._group = np.empty(real.rows.max() + 1, int)
        for number, rows in enumerate(groups):
            self._group[real.rows[rows]] = number

        def work(job: tuple[slice, np.random.Generator]) -> tuple[Sources, Weights]:
            stars = field_like(frame, None, real.take(every[job[0]]), places, job[1])
            return stars, Weights.of(frame, frame.field_density.basis(stars))

        parts = chunks(len(every := np.concatenate(lenders)), CHUNK)
        drawn = in_threads(work, zip(parts, rng.spawn(len(parts)), strict=True))
        self._stars = Sources.joined([stars for stars, _ in drawn])
        self._weights = Weights.joined([weights for _, weights in drawn])

    def like(self, vector: np.ndarray, real: Sources, rng: np.random.Generator) -> Sources:
        """A field star at these parameters for each of some of the ``real`` sources."""
        running, group = np.append(0, np.cumsum(self._weights.at(vector))), self._group[real.rows]
        low, high = running[self._bounds[group]], running[self._bounds[group + 1]]
        return self._stars.take(np.searchsorted(running, rng.uniform(low, high), "right") - 1)
