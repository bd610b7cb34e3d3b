"""A folder of masses: which files are its own, whether they are whole, and whose run it is."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from astropy.table import Table

from hiermember._catalogue.catalogue import load_catalogue
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.formats import open_source
from hiermember._catalogue.settings import ColumnSettings
from hiermember._errors import InputError
from hiermember._files import Place, read_arrays
from hiermember._masses.tables import described
from hiermember._runs.export.formats import WRITERS
from hiermember._runs.folder.contents import run_digest
from hiermember._runs.folder.digests import DIGESTS, Damaged, faults, read_digests, reading
from hiermember._runs.folder.replacing import check_writable, folder_for, settled

RUN_DIGEST = "run_digest"  # in the summary. Folders from before it have no list of digests either
TABLES = ("stars", "mass_function", "parameters", "isochrone", "misfit")
ENDINGS = {x: x for x in WRITERS} | {"votable": "vot", "latex": "tex"}
_PICTURES = ("isochrone.png", "mass_function.png")
_ROUNDING = 1e-3  # of a probability in a saved table


def holds_masses(path: str | os.PathLike) -> bool:
    """Whether ``Masses.save`` wrote this folder, even if it is now damaged."""
    folder = settled(path)
    with suppress(OSError, ValueError, TypeError):
        return {"isochrones", "weighed"} <= {*json.loads((folder / "summary.json").read_bytes())}
    names = read_digests(folder) or (os.listdir(folder) if folder.is_dir() else ())
    return {*_PICTURES, "posterior.nc"} <= {*names} and any(x.startswith("misfit.") for x in names)


def check_folder(path: str | os.PathLike, *, overwrite: bool) -> Place:
    """The place, if masses may be saved there. A ``Place`` has been checked already."""
    if isinstance(path, Place):
        return path
    target = folder_for(path, "masses")
    if target.state is not None:
        if not holds_masses(target):
            raise InputError(
                f"{path} holds other files. Name a new or empty folder, such as "
                f"{Path(path, 'masses')}."
            )
        if not overwrite:
            raise InputError(
                f"{path} already holds masses. Name another folder, or replace it with "
                "--overwrite (overwrite=True in Python)."
            )
    check_writable(target.path)
    return target


def own_files(folder: Path) -> set[str]:
    """The names that were saved together. A table exported here in another format is the user's."""
    tables = {f"{what}.{_ending(folder)}" for what in TABLES}
    return {"summary.json", "posterior.nc", DIGESTS, *_PICTURES, *tables}


def _ending(folder: Path) -> str:
    """That of the saved tables: by the digests, or else the one that most of them have."""
    listed = read_digests(folder) or {}

    def tables(ending: str) -> tuple[int, int]:
        names = [f"{what}.{ending}" for what in TABLES]
        return sum(x in listed for x in names), sum((folder / x).is_file() for x in names)

    return max(ENDINGS.values(), key=tables)


def read_summary(path: str | os.PathLike) -> dict[str, Any]:
    """The ``summary.json`` of masses whose files are all as they were saved."""
    folder = settled(path)
    with _naming(path):
        with reading("summary.json"):
            summary = dict(json.loads((folder / "summary.json").read_text(encoding="utf-8")))
        names = own_files(folder) | (read_digests(folder) or {}).keys()
        names -= {DIGESTS, *(x for x in _PICTURES if not (folder / x).exists())}
        if RUN_DIGEST not in summary and not (folder / DIGESTS).exists():
            names = {x for x in names if not x.startswith("parameters.")}  # the summary has them
        if found := faults(folder, sorted(names), required=RUN_DIGEST in summary):
            raise Damaged("; ".join(found))
    return summary


def read_draws(path: str | os.PathLike) -> dict[str, xr.Dataset]:
    """The groups of ``posterior.nc``."""
    file = settled(path) / "posterior.nc"
    with _naming(path), reading(file.name), xr.open_datatree(file, engine="h5netcdf") as tree:
        return {name: node.to_dataset().load() for name, node in tree.children.items()}


def read_tables(path: str | os.PathLike, summary: dict[str, Any]) -> dict[str, Table]:
    """Every table but that of the parameters, which the summary holds."""
    folder, tables = settled(path), {}
    if (ending := _ending(folder)) == ENDINGS["latex"]:
        raise InputError(
            f"{folder} has no table of stars that can be read back. Save the masses again, in any "
            "format but LaTeX."
        )
    with _naming(path):
        for what in (x for x in TABLES if x != "parameters"):
            with reading((file := folder / f"{what}.{ending}").name):
                tables[what] = _read_table(file, what)
                if not (folder / DIGESTS).exists() and _is_cut_short(file, tables[what], summary):
                    raise Damaged(f"{file.name} is cut short")
    return tables


def _read_table(path: Path, what: str) -> Table:
    source = open_source(path, ColumnSettings(table=1))
    batches, table = list(source.batches(source.names)), Table()
    for name in source.names:
        values = pa.concat_arrays([batch[name] for batch in batches])
        if name in ("flags", "colour", "stars"):
            table[name] = np.array(cells.texts(values).fill_null("").to_pylist(), str)
        elif what == "stars" and not table.columns:
            ids = cells.identifiers(values)
            table[name] = np.array(ids.to_pylist(), np.int64 if cells.are_integers(ids) else str)
        else:  # a machine-readable table has e_mass for mass_sd, and sys_mass
            name = re.sub(r"^sys_(.*)", r"\1_systematic_sd", name)
            table[re.sub(r"^e_(.*)", r"\1_sd", name)] = cells.numbers(values)
    if what != "stars" and "flags" in table.columns:
        del table["flags"]
    return described(table, what)


def _is_cut_short(file: Path, table: Table, summary: dict[str, Any]) -> bool:
    """What can be told without a digest: a last line is broken off, or members are missing."""
    if file.suffix in (".csv", ".ecsv", ".mrt") and not file.read_bytes().endswith(b"\n"):
        return True
    return (
        file.stem == "stars" and (table["p_member"] >= 0.5 - _ROUNDING).sum() < summary["members"]
    )


def are_of_run(path: Path, summary: dict[str, Any], run: Path, of_run: dict[str, Any]) -> bool:
    """Whether the masses in ``path`` were made from the run that the folder ``run`` now holds.

    Masses without the run's digest are compared with it star by star.
    """
    if RUN_DIGEST in summary:
        return bool(summary[RUN_DIGEST] == run_digest(of_run))
    checksum = summary.get("run", {}).get("input_checksum")
    if checksum not in (None, of_run["input_checksum"]):
        return False
    with reading(str(run / "scores.npz")):
        p = read_arrays(run / "scores.npz")[0]["p_em" if of_run["method"] == "em" else "p_bayes"]
    if _ending(path) == ENDINGS["latex"]:
        return bool(summary["members"] == (p >= 0.5).sum())
    saved = read_tables(path, summary)["stars"]["p_member"].value
    if checksum and len(saved) != len(p):
        with _naming(path):
            raise Damaged(f"stars.{_ending(path)} has {len(saved):,} of its {len(p):,} rows")
    return len(saved) == len(p) and np.allclose(
        np.nan_to_num(saved), np.nan_to_num(p), 0, _ROUNDING
    )


def photometry_from_run(
    path: Path, summary: dict[str, Any], of_run: dict[str, Any], isochrone: Table
) -> dict[str, xr.Dataset]:
    """The group ``observed_data``, which the earliest masses lack, if they lie in their own run."""
    if not are_of_run(path, summary, path.parent, of_run):
        return {}
    with reading("catalogue.npz"):
        catalogue = load_catalogue(path.parent)
    names = [x for x in isochrone.colnames if x in catalogue.names]
    values = catalogue.data.values[:, [catalogue.names.index(x) for x in names]]
    labels = {"row": np.arange(len(values)), "quantity": names}
    return {"observed_data": xr.Dataset({"photometry": (tuple(labels), values)}, labels)}


@contextmanager
def _naming(path: str | os.PathLike) -> Iterator[None]:
    """Complete the clause of a ``Damaged`` with the folder and the remedy."""
    try:
        yield
    except Damaged as error:
        raise Damaged(
            f"Cannot open the masses in {path}: {error}. Copy the whole folder again, or redo "
            "them with --overwrite."
        ) from None
