"""Opening and exporting any folder of results: a run, its masses or a batch."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, Table, vstack

from hiermember import _result
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError
from hiermember._masses.folder import holds_masses
from hiermember._masses.ranges import Ranges
from hiermember._masses.result import load_masses
from hiermember._runs.export.formats import FOR_JOURNALS, checked, write_table
from hiermember._runs.export.measured import with_measurements
from hiermember._runs.export.parameters import rank
from hiermember._runs.export.tables import chosen_rows, for_print, probability_of
from hiermember._runs.folder.contents import changed_copies
from hiermember._runs.run import APPROXIMATE, provenance
from hiermember._scale.batch.manifest import SUMMARY
from hiermember._scale.batch.summary import MASSES, RANGES, Outcome, summary_table
from hiermember._scale.batch.survey import Survey, read_batch

# What each kind of folder exports, the default first, and whether it takes a threshold.
_OF_BATCH = {"clusters": [], "members": ["threshold"], "parameters": []}
_OF_MASSES = {"stars": ["threshold"], "members": ["threshold"]}
_OF_MASSES |= {name: [] for name in ("mass_function", "parameters", "isochrone", "misfit")}
# The parameters of a printed table, with isochrones and without. Of several, the first.
_PLACE = ("centre_ra", "centre_dec", "centre_l", "centre_b")
_RADII = ("half_number_radius_pc", "half_number_radius", "core_radius_pc", "core_radius")
_WITH_AGES: tuple[tuple[str, ...], ...]
_WITH_AGES = (("n_members",), _RADII, ("distance",), ("log_age",), ("a_v",))
_WITH_AGES += (("range_binary_fraction", "binary_fraction"), ("range_slope", "mass_slope"))
_WITH_AGES += (("total_mass",),)
_WITHOUT_AGES: tuple[tuple[str, ...], ...]
_WITHOUT_AGES = (("n_members",), ("mean_pmra",), ("mean_pmdec",), ("mean_parallax",), _RADII)
_WITHOUT_AGES += (("binary_fraction",),)


def load(path: str | os.PathLike) -> Any:
    """Open a run folder as a ``Result``, masses as ``masses`` returned them, or a whole batch.

    A batch has ``summary``, ``posterior`` by cluster and ``statistics``, and gives a cluster's run
    by its name.
    """
    if _holds_batch(path):
        return Survey(Path(path))
    return load_masses(path) if holds_masses(path) else _result.load(path)


def export_folder(folder: Path, out: Path, *, what: str | None = None, **options: Any) -> list[str]:
    """Export from any folder, with the options of ``Result.export``; return the warnings."""
    if not (of_batch := _holds_batch(folder)) and not holds_masses(folder):
        run = _result.load(folder)
        run.export(out, what=what or "members", **options)
        return [*run.warnings, *filter(None, [changed_copies(folder)])]
    takes = _OF_BATCH if of_batch else _OF_MASSES
    what = (what or next(iter(takes))).replace("-", "_")
    given = {name: options.get(name) for name in ("threshold", "join", "draws")}
    format, threshold = checked(what, takes, given, out, options.get("format")), given["threshold"]
    of_stars = what in ("members", "stars")
    if (folder / SUMMARY).expanduser().resolve() == out.expanduser().resolve():
        raise InputError(f"{out} is the batch's own, and is never replaced. Give another name.")
    if of_batch:
        outcomes, ranges = read_batch(folder.expanduser())
        warnings = [f"{name} ({', '.join(x.doubts)})" for name, x in outcomes.items() if x.doubts]
        if of_stars:
            least = 0.5 if threshold is None else threshold
            table, shown = _members(folder.expanduser(), outcomes, least, options["column"])
        else:
            table, shown = _clusters(outcomes, ranges, format, options.get("nuisance", False))
        table.meta["title"] += f". Doubtful: {listed(warnings)}" * bool(warnings)
    else:
        masses = load_masses(folder)
        table, warnings = masses._table("stars" if of_stars else what), list(masses.warnings)
        table = table if threshold is None else table[table["p_member"] >= threshold]
        shown = [table.colnames[0], "p_member", "mass", "mass_sd", "p_companion"] * of_stars
    columns = options.get("columns") or shown * (format == "latex")
    write_table(table, out, format, columns, overwrite=options.get("overwrite", False))
    return warnings


def _holds_batch(path: str | os.PathLike) -> bool:
    folder = Path(path).expanduser()
    return (folder / SUMMARY).is_file() and not (folder / "summary.json").exists()


def _clusters(
    outcomes: dict[str, Outcome], ranges: Ranges | None, format: str, nuisance: bool
) -> tuple[Table, list[str]]:
    """A row for each cluster, and the columns to print."""
    table = summary_table(outcomes, ranges, nuisance=nuisance)
    if format in FOR_JOURNALS:
        none = [x for x in table.colnames if x.endswith("_systematic_sd") and not table[x].any()]
        table.remove_columns({"status", "message", RANGES, *none} & {*table.colnames})
    # The summary keeps its first columns in place. Here each error stands beside its value.
    stems = {
        x: re.sub(r"_(systematic_sd|sd|lower_limit|flags|q\d\d)$", "", x) for x in table.colnames
    }
    estimates = [x for x in table.colnames if f"{stems[x]}_sd" in stems]
    ordered = sorted(estimates, key=lambda x: rank(stems[x]))
    table = table[[x for x in table.colnames if x not in estimates] + ordered]
    table["name"].meta = {"heading": "Cluster"}
    summaries = [x.summary for x in outcomes.values() if x.summary]
    rough = any(x["approximate"] for x in summaries)
    title = "Parameters of the clusters" + " (APPROXIMATE posterior)" * rough
    if format == "latex":
        title += ". Errors are standard deviations, with any systematic error added in quadrature"
    title += f". Statistics within the ranges (R) are for {ranges}" * (ranges is not None)
    versions = sorted({f"hiermember {x['versions']['hiermember']}" for x in summaries})
    table.meta = {"title": title, "software": ", ".join(versions), APPROXIMATE: rough} | table.meta
    wanted = _WITH_AGES if "log_age" in table.columns else _WITHOUT_AGES
    names = [next((x for x in choices if x in table.columns), "") for choices in wanted]
    parts = [x + end for x in names if x for end in ("", "_sd", "_systematic_sd", "_lower_limit")]
    for name in {*_PLACE} & {*table.colnames}:
        table[name].meta["decimals"] = 3
    return table, ["name", *(x for x in (*_PLACE, *parts) if x in table.columns)]


def _members(
    folder: Path, outcomes: dict[str, Outcome], threshold: float, column: str
) -> tuple[Table, list[str]]:
    """A row for each member of each cluster, with any masses, and the columns to print."""
    parts, abouts, shown = [], [], ["cluster", "source_id"]
    for name in (name for name, x in outcomes.items() if x.summary and x.summary["cluster_found"]):
        run = _result.load(folder / name)
        rows = chosen_rows(run, threshold, probability_of(run, column))
        part = with_measurements(run.members[rows], run.catalogue, rows)
        shown += for_print(part, run, column, most=1)
        part.rename_column(run.catalogue.id_column, "source_id")
        part.add_column(Column(np.full(len(rows), name), "cluster", description="The cluster"), 0)
        if outcomes[name].masses:
            stars = load_masses(folder / name / MASSES).stars[rows]
            stars.rename_column("flags", "mass_flags")
            part.add_columns([x for x in list(stars.itercols())[1:] if x.name != "p_member"])
        parts.append(part)
        abouts.append(provenance(run, f"Members of the clusters, {column} >= {threshold:g}"))
    if not parts:
        raise InputError(f"No cluster was found in {folder}, so there are no members to export.")
    if len({part["source_id"].dtype.kind for part in parts}) > 1:
        for part in parts:
            part["source_id"] = part["source_id"].astype(str)
    table = vstack(parts, metadata_conflicts="silent")
    for gaps in (x for x in list(table.itercols()) if np.ma.is_masked(x)):
        table[gaps.name] = gaps.filled("" if gaps.dtype.kind == "U" else np.nan)
    # What all the runs share, but approximate if any is.
    first = max(abouts, key=lambda about: about[APPROXIMATE])
    shared = [key for key, x in first.items() if all(about.get(key) == x for about in abouts)]
    table.meta = {key: first[key] for key in ("title", APPROXIMATE, *shared)}
    return table, shown
