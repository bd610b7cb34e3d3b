"""The names and dimensions of the model's variables, and the likelihood's in one flat vector."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hiermember._errors import InputError, nearest
from hiermember._model.components import Makeup


def check_prior_names(names: Iterable[str], known: Sequence[str]) -> None:
    """Refuse a prior for a variable that is not ``known``."""
    for name in names:
        if name not in known:
            hint = nearest(name, known)
            if name == "binary_fraction":
                hint = " It is derived: put the prior on 'typical_binary_fraction'."
            raise InputError(
                f"The model has no free variable {name!r}.{hint} It has: {', '.join(known)}."
            )


@dataclass(frozen=True)
class Layout:
    """The ``lengths`` of a model's dimensions, which place each of its parameters in a vector."""

    lengths: dict[str, int]
    makeup: Makeup

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of any variable."""
        return tuple(self.lengths[dimension] for dimension in self.makeup.dimensions[name])

    def neutral(self, name: str) -> np.ndarray:
        """The value of a variable that the model leaves out."""
        return np.full(self.shape(name), self.makeup.neutral.get(name, 0.0))

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where each parameter starts in the vector, and where the last ends."""
        sizes = (math.prod(self.shape(name)) for name in self.makeup.parameters)
        return np.cumsum([0, *sizes], dtype=np.int64)

    def pack(self, values: Mapping[str, Any], lead: tuple[int, ...] = ()) -> np.ndarray:
        """(*lead, size) vectors from named values. One that is not given is neutral."""
        vectors = np.empty((*lead, self.bounds[-1]))
        for name, place in self.unpack(vectors).items():
            place[...] = values[name] if name in values else self.neutral(name)
        return vectors

    def unpack(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """Named, shaped views of (..., size) vectors."""
        return {
            name: vectors[..., begin:end].reshape(vectors.shape[:-1] + self.shape(name))
            for name, begin, end in zip(
                self.makeup.parameters, self.bounds, self.bounds[1:], strict=False
            )
        }
