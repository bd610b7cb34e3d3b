"""Spread chunks of rows over the cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def n_threads() -> int:
    """The cores to use: all that this process may run on, or ``NUMBA_NUM_THREADS``."""
    return max(1, int(os.environ.get("NUMBA_NUM_THREADS", numba.config.NUMBA_DEFAULT_NUM_THREADS)))


def chunks(n: int, size: int) -> list[slice]:
    """Slices that cover ``n`` rows. They do not depend on the cores, so neither do sums."""
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Apply ``work``, which should release the GIL, to each item; the order is kept."""
    items = list(items)
    if min(len(items), n_threads()) <= 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(n_threads())
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
