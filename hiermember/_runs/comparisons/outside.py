"""Reading somebody else's list: a published one, or the output of another program."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from astropy.table import Table

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns import galactic
from hiermember._catalogue.columns.names import key, recognise
from hiermember._catalogue.files import cells
from hiermember._catalogue.files.formats import open_source
from hiermember._catalogue.files.source import Source, from_frame
from hiermember._catalogue.seeds.lists import SeedList, read_seed_list
from hiermember._catalogue.seeds.marks import choose, cluster_names, column_text, find_marker, marks
from hiermember._catalogue.seeds.match import SeedSettings, locate
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError
from hiermember._runs.comparisons.matching import by_measurements, coverage, has_ids
from hiermember._runs.comparisons.sides import Side

_LABELS = r"((h?dbscan|cluster)_?)?labels?_?|h?dbscan|cluster"
_WARNING = "WARNING: "
_TRUTH = r"true(_?member)?|truth"
_STRENGTHS = r"probabilities_?"
_ASTECA = r"mp"
# A table that rejects such a share of its rows outright is a program's whole output.
_REJECTED, _WHOLE = 0.05, 0.1
# What the readers of seeds say, in the words of a comparison.
_WORDING = {
    r" ?(Name them under|Set column under) \[seeds\].*": " Head its columns as a seed list's are.",
    r"seed list": "list",
    r"seeds'": "list's",
    r"\bseeds\b": "listed stars",
    r"\bseed\b": "listed star",
}


@dataclass(frozen=True)
class ListOptions:
    """How to read lists: the ``column`` of probabilities, the ``cluster``, arcseconds to match."""

    column: str | None = None
    cluster: str | None = None
    tolerance: float = 1.0
    truth: bool = False


def list_side(
    catalogue: Catalogue, ours: np.ndarray, source: Any, name: str, how: ListOptions
) -> Side:
    """Read a file, a table, ids, or one value for each row, as a side.

    Of several clusters it takes the one with most of the (n,) bool ``ours``, unless ``how`` says.
    """
    try:
        return _side(catalogue, ours, _as_table(source, len(catalogue)), name, how)
    except InputError as error:
        raise InputError(f"Cannot compare with {name}. {_reworded(str(error))}") from None


def _side(
    catalogue: Catalogue, ours: np.ndarray, table: Source, name: str, how: ListOptions
) -> Side:
    notes: list[str] = []
    values = _probabilities(table, how, notes)
    rows, sky, ordered = _rows(catalogue, table, len(values), how, notes)
    chosen, kept = _one_cluster(table, rows, (values >= 0.5) & ours[rows], how, notes)
    values, found = np.where(chosen, values, 0.0), kept & (rows >= 0)
    probability, present = np.zeros(len(catalogue)), np.zeros(len(catalogue), bool)
    np.maximum.at(probability, rows[found], values[found])
    present[rows[found]] = True
    members, lost = np.sum(values >= 0.5), np.sum((values >= 0.5) & (rows < 0))
    lacking = f", of which {lost:,} are not in this run's catalogue" if lost else ""
    notes.append(f"It has {members:,} members{lacking}.")
    if lost > members / 2:
        notes.append("WARNING: that is most of them. Check that the two cover the same stars.")
    if ordered and np.sum(ours & (probability >= 0.5)) < min(members, ours.sum()) / 2:
        notes.append(
            "WARNING: matched by order, few of its members are this run's. If its rows are in "
            "another order, give it ids or positions, or give the folder of the run that made it."
        )
    judged = covered = np.ones(len(catalogue), bool)
    if np.mean(values[found] < _REJECTED) >= _WHOLE:
        judged = covered = present
        notes.append(f"It holds field stars too, so its {present.sum():,} sources are compared.")
    elif not how.truth:
        covered, limits = coverage(catalogue, present, None if sky is None else sky[kept])
        notes.append(f"Sources are compared {limits}.")
    said = [_reworded(text) for text in notes]
    warnings = [x.replace(_WARNING, f"WARNING on {name}: ") for x in said if x.startswith(_WARNING)]
    plain = " ".join(text for text in said if not text.startswith(_WARNING))
    title = f"{name}{' (the truth)' * how.truth}"
    return Side(name, probability, judged, covered, notes=(f"{title}: {plain}", *warnings))


def _as_table(source: Any, n: int) -> Source:
    if isinstance(source, str | os.PathLike | Table | pd.DataFrame):
        return open_source(source, ColumnSettings())
    values = np.ma.asarray(source)
    if values.ndim != 1 or not len(values):
        raise InputError(
            f"It is a {type(source).__name__}, and no list. Give a result, a run folder, a file, a "
            "table, ids, or one value for each row; thresholds are given as thresholds=."
        )
    heading = {"b": "member", "f": "probability"}.get(values.dtype.kind, "id")
    if values.dtype.kind in "iu" and len(values) == n and len(np.unique(values)) < n / 2:
        heading = "label"
    if heading != "id" and len(values) != n:
        raise InputError(
            f"It has {len(values):,} values and the catalogue {n:,} rows. Give one for each row, "
            "or ids as integers or text."
        )
    return from_frame(pd.DataFrame({heading: values}))


def _heading(table: Source, pattern: str) -> str | None:
    return next((name for name in table.names if re.fullmatch(pattern, key(name))), None)


def _probabilities(table: Source, how: ListOptions, notes: list[str]) -> np.ndarray:
    """Read the list's (m,) probabilities, which are all 1 if it gives none."""
    column, unused = how.column, list[str]()
    if column is None and _heading(table, _LABELS) and (strength := _heading(table, _STRENGTHS)):
        column = ""
        notes.append(f"Its labels decide, since HDBSCAN's {strength} are not of membership.")
    if column is None:
        lone = _heading(table, r"member|prob.*|p_?mem.*") if len(table.names) == 1 else None
        column = (how.truth and _heading(table, _TRUTH)) or find_marker(table, unused)
        column = column or lone or _heading(table, f"{_ASTECA}|{_TRUTH}")
    if column:
        notes.append(f"Its column {table.find(column)} marks the members.")
        # Single precision can hold a half as a little less.
        return np.clip(np.nan_to_num(marks(table, column)).round(7), 0, 1)
    if unused:
        notes.append(
            "WARNING: it was read without probabilities, though a column runs from 0 to 1. If "
            "that marks the members, name it with --column (column= in Python)."
        )
    return np.ones(len(column_text(table, table.names[0])))


def _rows(
    catalogue: Catalogue, table: Source, size: int, how: ListOptions, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None, bool]:
    """Return each star's (m,) row or -1, the (m, 2) positions, and whether only order matched."""
    rows, said = np.full(size, -1), list[str]()
    stars, roles = _stars(catalogue, table), recognise(table.names)
    ways = []
    if stars is not None:
        usable = SeedList(stars.ids if has_ids(catalogue) else None, stars.sky)
        if usable.ids is not None or usable.sky is not None:
            settings = SeedSettings(tolerance=how.tolerance)
            rows, left = locate(catalogue, usable, settings, notes, said)
            ways = [(np.sum(~left), "by id"), (np.sum(left & (rows >= 0)), "by position")]
    if (rows < 0).all() and {"pmra", "pmdec"} <= roles.keys():
        names = [x for x in catalogue.names[: catalogue.n_astrometric] if x in roles]
        wanted = {x: cells.numbers(column_text(table, roles[x][0][0])) for x in names}
        rows = by_measurements(wanted, catalogue)
        ways = [(np.sum(rows >= 0), "by their measurements")]
    if ordered := not ways and size == len(catalogue):
        rows, ways = np.arange(size), [(size, "by their order, as nothing else tells them apart")]
    if (rows < 0).all():
        raise InputError(" ".join([_unmatched(catalogue, table, stars, size, how), *said]))
    matched = " and ".join(f"{count:,} {way}" for count, way in ways if count)
    notes[:0] = [f"Its {size:,} rows were matched: {matched}."]
    notes.extend(f"WARNING: {text}" for text in [*(stars or table).warnings, *said])
    return rows, None if stars is None else stars.sky, ordered


def _stars(catalogue: Catalogue, table: Source) -> SeedList | None:
    """Read the list's ids and positions, or None if it has neither."""
    roles = recognise(table.names)
    if len(table.names) == 1:
        if _heading(table, f"{_LABELS}|{_TRUTH}|{_ASTECA}|member|prob.*|p_?mem.*"):
            return None
    elif not (
        {"id", "ra"} & roles.keys()
        or _heading(table, re.escape(key(catalogue.id_column)))
        or all(galactic.counterparts(role, table.names) for role in galactic.POSITIONS)
    ):
        return None
    return read_seed_list(table, ColumnSettings(), catalogue.id_column, "", 1, cluster_column="")


def _unmatched(
    catalogue: Catalogue, table: Source, stars: SeedList | None, size: int, how: ListOptions
) -> str:
    start = f"None of its {size:,} rows was found in this run's catalogue."
    if stars is not None and stars.sky is not None and catalogue.sky is not None:
        return (
            f"{start} No source lies within {how.tolerance:g} arcsec of one. Check that both are "
            "of one cluster, or raise --tolerance (tolerance= in Python)."
        )
    if stars is not None and stars.ids is not None and has_ids(catalogue):
        start += f" Its ids look like {stars.ids[0]}, and the catalogue's like {catalogue.ids[0]}."
    return (
        f"{start} Its columns are: {listed(table.names)}. Give it the catalogue's ids, ra and dec, "
        f"pmra and pmdec, or all {len(catalogue):,} rows in the catalogue's order."
    )


def _one_cluster(
    table: Source, rows: np.ndarray, agreed: np.ndarray, how: ListOptions, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the list's (m,) rows of the chosen cluster, and those that bear on it at all."""
    every = np.ones(len(rows), bool)
    named = cluster_names(table, _heading(table, _LABELS))
    if named is None:
        return every, every
    heading, names = named
    found = pd.Series(agreed[rows >= 0]).groupby(names[rows >= 0], observed=True)
    if how.cluster is not None:
        chosen = choose(how.cluster, list(names.categories), found.size().to_dict(), heading)
    elif found.ngroups:
        chosen = found.sum().idxmax()
    else:
        return ~every, every
    if len(names.categories) > 1:
        why = "" if how.cluster else ", which shares the most members with this run"
        notes.append(
            f"Of the {len(names.categories):,} values of {heading}, {chosen} is taken{why}."
        )
    own = np.asarray(names == chosen)
    # A clustering labels every source it was given. A catalogue of clusters lists members only.
    whole = (names.codes < 0).any() or set(names.categories) == {"0", "1"}
    return own, every if whole else own


def _reworded(text: str) -> str:
    for pattern, words in _WORDING.items():
        text = re.sub(pattern, words, text)
    return text
