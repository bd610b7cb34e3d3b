"""Draws as ArviZ takes them, in memory and in NetCDF files."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import xarray as xr


def has_old_arviz() -> bool:
    """Whether it is 0.x, whose names and containers differ from those of 1.x."""
    import arviz as az

    return bool(az.__version__.startswith("0."))


def inference_data(groups: dict[str, Any]) -> Any:
    """Join datasets by group: as ``InferenceData`` under ArviZ 0.x, and a ``DataTree`` under 1."""
    import arviz as az

    return az.InferenceData(**groups) if has_old_arviz() else xr.DataTree.from_dict(groups)


def write_netcdf(path: Path, data: xr.DataTree | xr.Dataset | xr.DataArray) -> None:
    """Write through memory, so that a full disk is an OSError and not a failure inside HDF5."""
    # Beside a Dask client or in a worker, xarray takes a lock that fails on a file in memory.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        path.write_bytes(data.to_netcdf(engine="h5netcdf"))
