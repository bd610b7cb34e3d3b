"""A run's results as files for other programs and for journals."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Table

from hiermember._errors import InputError, nearest
from hiermember._files import new_file
from hiermember._runs import derived
from hiermember._runs.draws import member_lists, probability_draws
from hiermember._runs.export.formats import FOR_JOURNALS, checked, write_table
from hiermember._runs.export.measured import joined, place, with_measurements
from hiermember._runs.export.parameters import parameters_table
from hiermember._runs.inference_data import write_netcdf
from hiermember._runs.reported import reported_parameters
from hiermember._runs.run import APPROXIMATE, Run, posterior_of, provenance

# What can be exported: its title, and the options that it takes.
_PRODUCTS = {
    "members": ("Membership probabilities", ("threshold", "join", "columns")),
    "parameters": ("Posterior summaries of the cluster's parameters", ("columns", "nuisance")),
    "draws": ("Posterior draws of membership probabilities", ("threshold", "draws")),
    "lists": ("Member lists drawn from the posterior", ("draws", "columns")),
    "luminosity-function": ("Luminosity function", ("columns",)),
    "sequence": ("Single-star sequence and binary fraction", ("columns",)),
}
_LISTS = 100
_MOST_CELLS = 200_000_000  # draws × sources: 1.6 GB, held twice while writing


def export(
    run: Run,
    path: str | os.PathLike,
    *,
    what: str = "members",
    format: str | None = None,
    threshold: float | None = None,
    column: str = "p_bayes",
    join: Any = None,
    draws: int | None = None,
    columns: str | Sequence[str] | None = None,
    nuisance: bool = False,
    overwrite: bool = False,
) -> None:
    """Write one product of a run, with units, descriptions and provenance.

    Parameters
    ----------
    what : ``members``, ``parameters``, ``draws``, ``lists``, ``luminosity-function`` or
        ``sequence``.
    format : ``csv``, ``ecsv``, ``fits``, ``votable``, ``parquet``, ``mrt``, ``cds``, ``latex`` or
        ``xlsx``; ``netcdf`` for draws. By default the file's ending decides.
    threshold, column : keep the sources with at least this probability in this column.
    join : the fitted catalogue, as a file or a table, whose columns follow the members' in
        place of the position, astrometry and photometry that the fit read.
    draws : how many draws (by default all) or lists (by default 100).
    columns : the names of those to write, in order; ``*`` stands for any letters. By default all
        are, except in a LaTeX table of members, which has all only with ``"all"``.
    nuisance : keep the nuisance parameters in a journal's table, as every other format does.
    overwrite : replace a file that is already there, unless it is one of a run's own.
    """
    given = {"threshold": threshold, "join": join, "draws": draws, "columns": columns}
    takes = {name: options for name, (_, options) in _PRODUCTS.items()}
    format = checked(what, takes, given | {"nuisance": nuisance or None}, path, format)
    if draws is not None and draws < 1:
        raise InputError(f"draws is {draws}. Give 1 or more.")
    title = _PRODUCTS[what][0]
    rows = chosen_rows(run, threshold, column)
    about = provenance(run, title if threshold is None else f"{title}, {column} >= {threshold:g}")

    match what:
        case "draws":
            with new_file(path, overwrite=overwrite) as draft:
                write_netcdf(draft, _draws(run, rows, draws, about))
            return
        case "members" if join is None:
            table = with_measurements(run.members[rows], run.catalogue, rows)
            if format == "latex":
                columns = columns or [run.catalogue.id_column, *for_print(table, run, column)]
        case "members":
            table = joined(run, join)[rows]
            if format == "votable":
                place(table, run.catalogue, rows)
        case "parameters":
            posterior_of(run)
            table = parameters_table(
                reported_parameters(run),
                nuisance=nuisance or format not in FOR_JOURNALS,
                approximate=about[APPROXIMATE],
            )
            about |= table.meta
        case "lists":
            table = member_lists(run, draws or _LISTS, random_seed=run.settings.random_seed)
        case "sequence":
            table = derived.sequence(run)
        case _:
            table = derived.luminosity_function(run, None, None)
    table.meta = about
    write_table(table, path, format, columns, overwrite=overwrite)


def for_print(table: Table, run: Run, column: str, most: int = 3) -> list[str]:
    """The columns that a page has room for: of more than ``most`` bands, the reference alone."""
    bands = [x for x in table.colnames if table[x].meta.get("ucd") in ("phot.mag", "phot.color")]
    astrometry = [x for x in ("ra", "dec", "pmra", "pmdec", "parallax") if x in table.columns]
    shown = bands if len(bands) <= most else [f"{run.catalogue.reference_band}mag"]
    return [*astrometry, *shown, probability_of(run, column)]


def probability_of(run: Run, column: str) -> str:
    """The ``column`` that was asked for, but EM's where a run has no other."""
    return "p_em" if (column, run.summary["method"]) == ("p_bayes", "em") else column


def chosen_rows(run: Run, threshold: float | None, column: str) -> np.ndarray:
    """The rows whose probability ``column`` is at least ``threshold``; all if there is none."""
    if column not in run.probabilities:
        raise InputError(
            f"There is no probability {column!r}.{nearest(column, run.probabilities)} "
            f"Choose from: {', '.join(run.probabilities)}."
        )
    if threshold is None:
        return np.arange(len(run.catalogue))
    if np.isnan(run.probabilities[column]).all():
        other = "p_em" if run.summary["method"] == "em" else "p_bayes"
        raise InputError(
            f"{column} is blank in this run. Cut on another column, as with --column {other} "
            f'(column="{other}" in Python).'
        )
    return np.flatnonzero(run.probabilities[column] >= threshold)


def _draws(run: Run, rows: np.ndarray, count: int | None, about: dict[str, Any]) -> xr.DataTree:
    """Gather the probabilities of ``rows`` in ``count`` draws, shared evenly among the chains."""
    chains, length = posterior_of(run).shape
    each = length if count is None else min(length, -(-count // chains))
    if chains * each * len(rows) > _MOST_CELLS:
        raise InputError(
            f"{chains * each:,} draws of {len(rows):,} sources would fill the memory. Give a "
            "threshold such as 0.01, or fewer draws."
        )
    p = probability_draws(run, rows, np.arange(each) * length // each)
    p.attrs["long_name"] = "Membership probability"
    p["source"].attrs["long_name"] = run.catalogue.id_column
    attributes = {name: int(x) if isinstance(x, bool) else x for name, x in about.items()}
    # ArviZ looks for the draws in a group, and xarray at the root. Indexes would be saved only at
    # the root.
    dataset = p.to_dataset().assign_attrs(attributes).drop_indexes(p.dims)
    return xr.DataTree.from_dict({"/": dataset, "posterior": dataset})
