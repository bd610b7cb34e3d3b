"""Writing NetCDF in a process that uses Dask."""

import sys
from contextlib import AbstractContextManager, nullcontext


def local_locks() -> AbstractContextManager:
    """Beside a Dask client or in a worker, xarray takes a lock that fails on a file in memory."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else nullcontext()
