"""The names and dimensions of the model's variables, and the likelihood's in one flat vector."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hiermember._errors import InputError, nearest
from hiermember._model.components import TERMS
from hiermember._model.term import Dimensions

# The dimensions of every free variable that a model can have, and of those that follow from them.
FREE: Dimensions = {k: x for term in TERMS for k, x in term.free.items()} | {"member_fraction": ()}
DERIVED = {name: x for term in TERMS for name, x in term.derived.items()}
DIMENSIONS = FREE | DERIVED
# What the likelihood takes. The sequence's come first, where its kernel looks for them.
PARAMETERS = (*(name for term in TERMS for name in term.parameters), "member_fraction")
_NEUTRAL = {name: x for term in TERMS for name, x in term.neutral.items()}


def check_prior_names(names: Iterable[str], known: Sequence[str] = tuple(FREE)) -> None:
    """Refuse a prior for a variable that is not ``known``: by default, to any model."""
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
    """The ``lengths`` of a model's dimensions, which place each of ``PARAMETERS`` in a vector."""

    lengths: dict[str, int]

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of any variable."""
        return tuple(self.lengths[dimension] for dimension in DIMENSIONS[name])

    def neutral(self, name: str) -> np.ndarray:
        """The value of a variable that the model leaves out."""
        return np.full(self.shape(name), _NEUTRAL.get(name, 0.0))

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where each parameter starts in the vector, and where the last ends."""
        return np.cumsum([0, *(math.prod(self.shape(name)) for name in PARAMETERS)], dtype=np.int64)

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
            for name, begin, end in zip(PARAMETERS, self.bounds, self.bounds[1:], strict=False)
        }
