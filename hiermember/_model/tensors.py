"""PyMC and PyTensor, imported at their first use.

They take seconds to import, and opening a run needs the terms but not their graphs.
"""

from importlib import import_module
from typing import Any

import numpy as np


class _Lazy:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


pm: Any = _Lazy("pymc")
pt: Any = _Lazy("pytensor.tensor")
ops: Any = _Lazy("hiermember._model.ops")


def product(matrix: Any, vector: Any) -> Any:
    """A matrix of data times a vector, for arrays or for tensors."""
    return matrix @ vector if isinstance(matrix, np.ndarray) else ops.Product()(matrix, vector)


def scattered(values: Any, places: Any, stars: Any) -> Any:
    """(n,) with these ``values`` at their ``places`` among the candidates, and 0 elsewhere."""
    # pt.zeros would ask for the shape at once, and so lay out every row of a large table.
    return pt.inc_subtensor(pt.zeros_like(stars.rows, dtype="float64")[places], values)


def library(x: Any) -> Any:
    """NumPy for an array or a number, and PyTensor for a tensor."""
    return np if isinstance(x, np.ndarray | np.generic | float) else pt
