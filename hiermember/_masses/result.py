"""What a user holds after ``masses``, and its files."""

import json
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from astropy.table import Column, Table
from matplotlib.figure import Figure

from hiermember import plots
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.formats import open_source
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import printable
from hiermember._errors import InputError
from hiermember._masses.headlines import distance_decimals, headlines
from hiermember._masses.posterior import PARAMETERS
from hiermember._masses.tables import described
from hiermember._result import Result
from hiermember._runs.export.formats import WRITERS, checked, format_of, write_table
from hiermember._runs.export.parameters import COLUMNS
from hiermember._runs.folder.replacing import check_writable, folder_for, replacing, settled
from hiermember._runs.inference_data import inference_data, write_netcdf

_TITLES = {
    "stars": "Masses of the members",
    "mass_function": "Mass function",
    "parameters": "Posterior summaries of the isochrone and the mass function",
    "isochrone": "Fitted isochrone",
    "misfit": "Colours of the members less those of the isochrone",
}
_COLUMNS = COLUMNS | {"median": "Posterior median", "systematic_sd": "Error of the stellar models"}
_ENDINGS = {x: x for x in WRITERS} | {"votable": "vot", "latex": "tex"}
_MARK = "isochrone.png"  # tells a folder of masses from any other


@dataclass(frozen=True, eq=False, repr=False)
class Masses:
    """The outcome of ``masses``.

    Attributes
    ----------
    result : the membership fit; None if these masses were loaded from their folder.
    stars : one row for each input row, in input order, with ``mass``, ``mass_ratio`` and intervals.
    mass_function : of primaries and of systems, in bins of mass.
    isochrone, misfit : the fitted isochrone, and where the members' colours depart from it.
    summary : the contents of ``summary.json``.
    """

    result: Result | None
    stars: Table
    mass_function: Table
    isochrone: Table
    misfit: Table
    summary: dict[str, Any]
    _groups: dict[str, xr.Dataset]

    @cached_property
    def posterior(self) -> Any:
        """The draws: ``InferenceData`` under ArviZ 0.x, and ``DataTree`` under ArviZ 1."""
        return inference_data(self._groups)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason found to doubt these masses, or the fit that they come from."""
        return tuple(self.summary["warnings"])

    def export(
        self,
        path: str | os.PathLike,
        *,
        what: str = "stars",
        format: str | None = None,
        threshold: float | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write ``stars``, ``mass_function``, ``parameters``, ``isochrone`` or ``misfit``.

        The formats are those of ``Result.export``. ``threshold`` keeps the stars with at least
        that membership probability.
        """
        what, takes = what.replace("-", "_"), {x: ["threshold"] * (x == "stars") for x in _TITLES}
        format = checked(what, takes, {"threshold": threshold}, path, format)
        table = self._table(what)
        table = table if threshold is None else table[table["p_member"] >= threshold]
        write_table(table, path, format, None, overwrite=overwrite)

    def save(
        self, path: str | os.PathLike, *, format: str = "csv", overwrite: bool = False
    ) -> None:
        """Write a folder of tables, figures and draws. It appears whole or not at all."""
        format = table_format("", format)
        target = check_folder(path, overwrite=overwrite)
        own = frozenset(f"{what}.{ending}" for what in _TITLES for ending in _ENDINGS.values())
        with replacing(target, own) as folder:
            for what in _TITLES:
                WRITERS[format](self._table(what), folder / f"{what}.{_ENDINGS[format]}")
            text = json.dumps(self.summary, indent=2) + "\n"
            (folder / "summary.json").write_text(text, encoding="utf-8")
            write_netcdf(folder / "posterior.nc", xr.DataTree.from_dict(self._groups))
            for draw, size in ((plots.isochrone, (5.6, 6.0)), (plots.mass_function, (5.6, 4.4))):
                figure = draw(self, ax=Figure(size, layout="constrained").add_subplot())
                figure.savefig(folder / f"{draw.__name__}.png", dpi=150)

    def _table(self, what: str) -> Table:
        table = self._parameters() if what == "parameters" else getattr(self, what).copy(False)
        rough = " (APPROXIMATE posterior)" * self.summary["approximate"]
        table.meta = self.summary.get("run", {}) | {"title": _TITLES[what] + rough}
        table.meta |= {name: self.summary[name] for name in ("isochrones", "approximate")}
        if self.warnings:
            table.meta["warnings"] = " ".join(self.warnings)
        if self.summary["approximate"] and what != "stars":  # CSV has no other place for it
            marks = np.full(len(table), "approximate")
            table["flags"] = Column(marks, description="The membership posterior was not sampled")
        return table

    def _parameters(self) -> Table:
        rows = []
        for name, statistics in self.summary["parameters"].items():
            if name == "distance" and name not in self.summary["fixed"]:
                n = distance_decimals(self.summary)
                statistics = {k: max(round(x, n), 10.0**-n) for k, x in statistics.items()}
            unit, meaning = PARAMETERS[name]
            row = statistics | {"parameter": name, "unit": unit, "description": meaning}
            rows.append([row.get(column, np.nan) for column in _COLUMNS])
        return Table(rows=rows, names=list(_COLUMNS), descriptions=_COLUMNS)

    def __repr__(self) -> str:
        lines = [*headlines(self.summary), *(("Warning", text) for text in self.warnings)]
        return printable("\n".join(f"{label:<18} {text}" for label, text in lines))


def holds_masses(path: str | os.PathLike) -> bool:
    """Whether ``path`` is a folder that ``Masses.save`` wrote."""
    folder = settled(path)
    return (folder / _MARK).exists() and not (folder / "members.csv").exists()


def load_masses(path: str | os.PathLike) -> Masses:
    """Open a folder of masses. Its tables have the digits that their format kept."""
    folder = settled(path)
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot open the masses in {path}: {error}. Give a whole folder that "
            "`hiermember masses --out` wrote."
        ) from None
    tables = {what: _read_table(folder, what) for what in _TITLES if what != "parameters"}
    return Masses(None, **tables, summary=summary, _groups=groups)


def _read_table(folder: Path, what: str) -> Table:
    """One of a folder's tables, in whichever format it was saved."""
    paths = [folder / f"{what}.{_ENDINGS[x]}" for x in WRITERS if x != "latex"]
    if not (found := [path for path in paths if path.exists()]):
        raise InputError(
            f"{folder} has no table of {what} that can be read back. Save the masses again, in any "
            "format but LaTeX."
        )
    source = open_source(found[0], ColumnSettings(table=1))
    batches, table = list(source.batches(source.names)), Table()
    for name in source.names:
        values = pa.concat_arrays([batch[name] for batch in batches])
        if name in ("flags", "colour", "stars"):
            table[name] = np.array(cells.texts(values).fill_null("").to_pylist(), str)
        elif what == "stars" and not table.columns:
            ids = cells.identifiers(values)
            table[name] = np.array(ids.to_pylist(), np.int64 if cells.are_integers(ids) else str)
        else:  # a machine-readable table has e_mass for mass_sd
            table[re.sub(r"^e_(.*)", r"\1_sd", name)] = cells.numbers(values)
    if what != "stars" and "flags" in table.columns:
        del table["flags"]
    return described(table, what)


def table_format(path: str | os.PathLike, format: str | None) -> str:
    """The format that was asked for, or else that of the file's ending."""
    if (format := format_of(path, format)) not in WRITERS:
        raise InputError(f"{format} holds no tables. Choose from: {', '.join(WRITERS)}.")
    return format


def check_folder(path: str | os.PathLike, *, overwrite: bool) -> Path:
    """The absolute path, if masses may be saved there."""
    target = folder_for(path, "masses")
    if target.exists() and any(target.iterdir()):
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
    check_writable(target)
    return target
