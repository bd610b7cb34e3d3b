"""What a user holds after ``masses``, and its files."""

import json
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Column, Table
from matplotlib.figure import Figure

from hiermember import plots
from hiermember._catalogue.wording import printable
from hiermember._errors import FitWarning, InputError
from hiermember._masses import earlier, folder, star_draws
from hiermember._masses.folder import check_folder
from hiermember._masses.headlines import distance_decimals, headlines
from hiermember._masses.posterior import METHOD, PARAMETERS, QUICK
from hiermember._masses.ranges import Ranges
from hiermember._masses.statistics import statistics_of
from hiermember._result import Result, load
from hiermember._runs.export.formats import WRITERS, checked, format_of, write_table
from hiermember._runs.export.parameters import COLUMNS, flagged
from hiermember._runs.folder.contents import read_summary, run_digest
from hiermember._runs.folder.replacing import replacing, settled
from hiermember._runs.inference_data import inference_data, write_netcdf

_TITLES = {
    "stars": "Masses of the members",
    "mass_function": "Mass function",
    "parameters": "Posterior summaries of the isochrone and the mass function",
    "isochrone": "Fitted isochrone",
    "misfit": "Colours of the members less those of the isochrone",
}
_COLUMNS = COLUMNS | {"median": "Posterior median", "systematic_sd": "Error of the stellar models"}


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
    _run_folder: Path | None = None  # of the run that loaded masses lie in

    def __post_init__(self) -> None:
        if self.result is not None:
            self.summary.setdefault(folder.RUN_DIGEST, run_digest(self.result.summary))

    @cached_property
    def posterior(self) -> Any:
        """The draws: ``InferenceData`` under ArviZ 0.x, and ``DataTree`` under ArviZ 1."""
        return inference_data({k: x for k, x in self._groups.items() if k != star_draws.GROUP})

    def star_draws(self) -> xr.Dataset:
        """Each possible member's ``member``, ``mass`` and ``mass_ratio``, by (chain, draw, source).

        A draw is one whole cluster, and goes with the same draw of ``posterior``. The coordinate
        ``row`` is the source's row in ``stars``. Any other source is a member in no draw.
        """
        if "rebuilt" in self._stars.attrs:
            warnings.warn(earlier.REBUILT, FitWarning, stacklevel=2)
        return star_draws.labelled(self._stars, self.stars)

    def statistics(
        self, mass_range: Any = None, min_mass_ratio: float | None = None, radius: Any = None
    ) -> xr.Dataset:
        """The ``slope``, ``binary_fraction``, ``count`` and ``mass`` in ranges, by (chain, draw).

        A range that the table covers only in part raises a warning, and sets the attribute
        ``flags`` of each statistic concerned. One that it does not cover at all is refused.

        Parameters
        ----------
        mass_range : the least and the greatest mass of a primary, in suns. An end that is None, as
            both are by default, is as far as the table is counted.
        min_mass_ratio : a system is a binary above this mass ratio; by default 0.6.
        radius : from the centre on the sky, as a length or an angle: ``5 * u.pc`` or
            ``"20arcmin"``. Two give a ring. The default is the whole table.
        """
        found, doubts = self._statistics(Ranges.of(mass_range, min_mass_ratio, radius))
        for text in doubts:
            warnings.warn(text, FitWarning, stacklevel=2)
        return found

    def _statistics(self, ranges: Ranges) -> tuple[xr.Dataset, list[str]]:
        found, doubts = statistics_of(self._groups, self._stars, self.summary, ranges)
        return found, [earlier.REBUILT] * ("rebuilt" in self._stars.attrs) + doubts

    @cached_property
    def _stars(self) -> xr.Dataset:
        if star_draws.GROUP in self._groups:
            return self._groups[star_draws.GROUP]
        group = earlier.rebuilt_stars(self.stars, self.isochrone, self.summary)
        run = self.result or (self._run_folder and load(self._run_folder))
        return star_draws.with_positions(group, run) if run else group

    @cached_property
    def _reported(self) -> dict[str, Any]:
        return earlier.as_reported(self.summary)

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
        with replacing(target, folder.own_files(target.path)) as draft:
            for what in _TITLES:
                WRITERS[format](self._table(what), draft / f"{what}.{folder.ENDINGS[format]}")
            text = json.dumps(self.summary, indent=2) + "\n"
            (draft / "summary.json").write_text(text, encoding="utf-8")
            write_netcdf(draft / "posterior.nc", xr.DataTree.from_dict(self._groups))
            for draw, size in ((plots.isochrone, (5.6, 6.0)), (plots.mass_function, (5.6, 4.4))):
                if draw is plots.isochrone and "observed_data" not in self._groups:
                    continue  # the earliest folders kept no photometry
                figure = draw(self, ax=Figure(size, layout="constrained").add_subplot())
                figure.savefig(draft / f"{draw.__name__}.png", dpi=150)

    def _table(self, what: str) -> Table:
        summary, quick = self._reported, self._reported[QUICK]
        table = self._parameters() if what == "parameters" else getattr(self, what).copy(False)
        title = _TITLES[what] + " (APPROXIMATE posterior)" * quick
        about = {"title": title, "isochrones": summary["isochrones"], "posterior": METHOD}
        about |= {
            "approximate": True,
            QUICK: quick,
            "converged": summary["diagnostics"]["converged"],
        }
        table.meta = summary.get("run", {}) | about | (table.meta if what == "parameters" else {})
        table.meta["converged"] &= summary.get("run", {}).get("converged") is not False
        if self.warnings:
            table.meta["warnings"] = " ".join(self.warnings)
        if quick and "flags" not in table.columns:  # CSV has no other place for it
            marks = np.full(len(table), "approximate")
            table["flags"] = Column(marks, description="The membership posterior was not sampled")
        return table

    def _parameters(self) -> Table:
        rows, summary = [], self._reported
        for name, statistics in summary["parameters"].items():
            if name == "distance" and name not in summary["fixed"]:
                n = distance_decimals(summary)
                numbers = {k: x for k, x in statistics.items() if k in _COLUMNS}
                statistics = {k: max(round(x, n), 10.0**-n) for k, x in numbers.items()}
            unit, meaning = PARAMETERS[name]
            row = statistics | {"parameter": name, "unit": unit, "description": meaning}
            rows.append([row.get(column, np.nan) for column in _COLUMNS])
        table = Table(rows=rows, names=list(_COLUMNS), descriptions=_COLUMNS)
        return flagged(table, summary["parameters"].values(), approximate=summary[QUICK])

    def __repr__(self) -> str:
        lines = [*headlines(self._reported), *(("Warning", text) for text in self.warnings)]
        return printable("\n".join(f"{label:<18} {text}" for label, text in lines))


def load_masses(path: str | os.PathLike) -> Masses:
    """Open a folder of masses. Its tables have the digits that their format kept."""
    summary, place = folder.read_summary(path), settled(path)
    groups, tables = folder.read_draws(path), folder.read_tables(path, summary)
    of_run = None
    with suppress(InputError):  # masses need not lie in a run's folder
        of_run = read_summary(place.parent)
        if "observed_data" not in groups:
            groups |= folder.photometry_from_run(place, summary, of_run, tables["isochrone"])
    if of_run and not folder.are_of_run(place, summary, place.parent, of_run):
        stale = f"The masses in {path} were made from another run than the one in {place.parent}."
        summary["warnings"].append(f"{stale} Run masses on that one before you use them together.")
        warnings.warn(summary["warnings"][-1], FitWarning, stacklevel=3)
        of_run = None
    run_folder = place.parent if of_run else None
    return Masses(None, **tables, summary=summary, _groups=groups, _run_folder=run_folder)


def table_format(path: str | os.PathLike, format: str | None) -> str:
    """The format that was asked for, or else that of the file's ending."""
    if (format := format_of(path, format)) not in WRITERS:
        raise InputError(f"{format} holds no tables. Choose from: {', '.join(WRITERS)}.")
    return format
