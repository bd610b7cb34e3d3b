"""Numba's decorators, with a cache on disk that cannot go stale.

Numba checks a cached function against its own file alone, but a kernel holds the machine code and
constants of all that it calls. So every cache file here is named after all the kernels' sources.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from hiermember._kernels.beside import wait_for


def _digest() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {np.__version__}".encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


DIGEST = _digest()
# Releasing the GIL lets chains and chunks run in plain threads.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code if any cache folder can be written."""
    function.__qualname__ += f"_{DIGEST}"
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """The same for a function with a C interface, which is compiled or loaded at once."""
    wait_for(function.__module__)
    function.__qualname__ += f"_{DIGEST}"
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.cfunc(signature, error_model="numpy")(function)


# For functions that only kernels call. They are cached as part of their callers.
part = numba.njit(no_cpython_wrapper=True, **_OPTIONS)
# For the innermost: merged into their callers, and with no reference counting, so they can
# allocate nothing.
inner = numba.njit(no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)
