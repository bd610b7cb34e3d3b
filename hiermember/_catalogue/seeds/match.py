"""Finding the known members in a catalogue."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from astropy.table import Table

from hiermember._catalogue import ids
from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns import gaia
from hiermember._catalogue.columns.release import named_in
from hiermember._catalogue.files.formats import TableSource, open_source
from hiermember._catalogue.files.source import from_frame, from_table
from hiermember._catalogue.seeds.lists import SeedList, read_seed_list
from hiermember._catalogue.seeds.marks import (
    Named,
    are_shared,
    are_words,
    choose,
    cluster_names,
    column_text,
    marked,
)
from hiermember._catalogue.seeds.positions import directions, inside, match_positions
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import counted
from hiermember._errors import InputError, nearest

_USUAL_EPOCHS = (2000.0, *gaia.EPOCHS.values())
_SAME_STAR = 120.0  # arcsec; rows further apart than this share an id only by chance
_LONG_ID = 12  # characters
_COARSE = 5  # how many times the usual separation the rounding of a list's positions can give


@dataclass(frozen=True, kw_only=True)
class SeedSettings:
    """The [seeds] section of a model file.

    Attributes
    ----------
    column : a flag or probability that marks the seeds, in the seed list or, if there is no
        list, in the catalogue. A list's column of probabilities is found by name; '' ignores it.
    min_probability : the least value of that column in a seed.
    cluster : which of several named clusters to take the seeds of.
    cluster_column : the column of their names. It is found by its heading; '' ignores it.
    match : ``id``, ``position``, or ``auto``: by id, and by position for the rest.
    tolerance : the largest separation of a match by position, in arcseconds.
    epoch, catalogue_epoch : the years of the two sets of positions. For one that is unset,
        J2000 and the epochs of Gaia's releases are tried.
    id, ra, dec, table, encoding : as in [columns], for the seed list.
    """

    column: str | None = None
    min_probability: float = 0.5
    cluster: str | None = None
    cluster_column: str | None = None
    match: str = "auto"
    tolerance: float = 1.0
    epoch: float | None = None
    catalogue_epoch: float | None = None
    id: str | None = None
    ra: str | None = None
    dec: str | None = None
    table: str | int | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, valid, wanted in (
            ("match", self.match in ("auto", "id", "position"), "auto, id or position"),
            ("min_probability", 0 < self.min_probability <= 1, "more than 0 and at most 1"),
            ("tolerance", 0 < self.tolerance <= 60, "more than 0 and at most 60 arcseconds"),
            ("epoch", 1800 < (self.epoch or 2000) < 2200, "a year"),
            ("catalogue_epoch", 1800 < (self.catalogue_epoch or 2000) < 2200, "a year"),
        ):
            if not valid:
                raise InputError(f"{name} in [seeds] is {getattr(self, name)!r}. Give {wanted}.")


@dataclass(frozen=True)
class Seeds:
    """``mask`` is (n,) bool; ``notes`` and ``warnings`` hold a sentence each.

    ``others`` has such a mask for each other named cluster that has seeds in the catalogue.
    """

    mask: np.ndarray
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    others: dict[str, np.ndarray] = field(default_factory=dict)


def match_seeds(
    catalogue: Catalogue,
    seeds: Any,
    settings: SeedSettings | None = None,
    *,
    source: TableSource | None = None,
    columns: ColumnSettings | None = None,
) -> Seeds:
    """The catalogue's rows that are known members.

    ``seeds`` is a path, a Table, a DataFrame, a sequence of ids, a boolean mask, or the name of
    a column of the catalogue with flags, probabilities or clusters' names; None stands for
    ``settings.column``, or else the catalogue's column of clusters. A column needs the
    ``source`` and ``columns`` that were given to ``read_catalogue``.
    """
    settings = settings or SeedSettings()
    if seeds is None and not (settings.column or settings.cluster):
        raise InputError("No seeds were given. Give a list of known members, or a column's name.")
    if seeds is None or (isinstance(seeds, str) and not Path(seeds).expanduser().exists()):
        found = _from_column(seeds or settings.column, settings, source, columns)
    elif isinstance(seeds, str | os.PathLike | Table | pd.DataFrame):
        shared = ("id", "ra", "dec", "table", "encoding")
        own = ColumnSettings(**{name: getattr(settings, name) for name in shared})
        marking = settings.column, settings.min_probability, settings.cluster_column
        known = read_seed_list(open_source(seeds, own), own, catalogue.id_column, *marking)
        found = _from_list(catalogue, known, settings)
    else:
        found = _from_sequence(catalogue, seeds, settings)
    measured = catalogue.data.take(found.mask).measured
    magnitudes = [len(quantity.bands) == 1 for quantity in catalogue.quantities]
    if not (measured[:, :2].all(axis=1) & measured[:, magnitudes].any(axis=1)).any():
        raise InputError(
            "Too few seeds: none has both a proper motion and a magnitude. "
            f"{' '.join(found.notes + catalogue.warnings)} Give more known members."
        )
    return found


def _from_column(
    name: Any, settings: SeedSettings, source: TableSource | None, columns: ColumnSettings | None
) -> Seeds:
    table = open_source(pd.DataFrame() if source is None else source, columns or ColumnSettings())
    if name and name.lower() not in map(str.lower, table.names):
        beside = [str(path) for path in Path(name).parent.glob("*")]
        raise InputError(
            f"There is no file {name} to take the seeds from, and no such column in the catalogue."
            f"{nearest(name, table.names + beside)} Check the name."
        )
    said: list[str] = []
    words = bool(name) and are_words(column_text(table, name))
    named = cluster_names(table, name if words else settings.cluster_column)
    if named and (not name or named[0] == table.find(name)) and (not words or are_shared(named[1])):
        name, mask = named[0], named[1].codes >= 0
    elif name:
        mask = marked(table, name, settings.min_probability, said)
    else:
        raise _unnamed(settings)
    rows = np.where(mask, np.arange(len(mask)), -1)
    chosen, notes, others = _one_cluster(named, rows, len(mask), settings)
    mask &= chosen
    return Seeds(
        mask, (f"The column {name} marks {mask.sum():,} seeds.", *said, *notes), (), others
    )


def _one_cluster(
    named: Named | None, rows: np.ndarray, size: int, settings: SeedSettings
) -> tuple[np.ndarray, list[str], dict[str, np.ndarray]]:
    """The chosen cluster's part of a list, a note, and the masks of the other clusters.

    ``rows`` is (m,): the place of each seed among the ``size`` rows of the catalogue, or -1.
    """
    if named is None and settings.cluster:
        raise _unnamed(settings)
    heading, names = named or ("", pd.Categorical.from_codes(np.full(len(rows), -1), []))
    groups = pd.Series(rows[rows >= 0]).groupby(names[rows >= 0], observed=True)
    found = {name: np.bincount(group, minlength=size) > 0 for name, group in groups}
    if not settings.cluster and (len(names.categories) < 2 or not found):
        return np.ones(len(rows), bool), [], {}
    counts = {name: int(mask.sum()) for name, mask in found.items()}
    name = choose(settings.cluster, list(names.categories), counts, heading)
    del found[name]
    why = "" if settings.cluster else ", the only cluster in that column with any in the catalogue"
    note = f"The seeds are the rows whose {heading} is {name}{why}."
    return np.asarray(names == name), [note], found


def _unnamed(settings: SeedSettings) -> InputError:
    return InputError(
        f"The cluster {settings.cluster!r} was asked for, but no column of clusters' names was "
        "found. Give seeds that have one, and name it as cluster_column under [seeds]; or leave "
        "the cluster out."
    )


def _from_sequence(catalogue: Catalogue, seeds: Any, settings: SeedSettings) -> Seeds:
    if not np.iterable(seeds):
        raise InputError(f"The seeds are {seeds!r}. Give a file, a table, ids or a mask.")
    if isinstance(seeds, np.ndarray):
        table = from_table(Table({"id": seeds.ravel()}))
    else:
        table = from_frame(pd.DataFrame({"id": pd.Series(list(seeds), dtype=object)}))
    if not table.rows:
        raise InputError("The list of seeds is empty. Give the ids of some known members.")
    if all(batch["id"].type == "bool" for batch in table.batches(["id"])):
        if table.rows != len(catalogue):
            raise InputError(
                f"The mask of seeds has {table.rows:,} entries and the catalogue has "
                f"{len(catalogue):,} rows. Give one entry for each row."
            )
        if settings.cluster:
            raise _unnamed(settings)
        mask = marked(table, "id", 1, [])
        return Seeds(mask, (f"The mask marks {mask.sum():,} seeds.",))
    return _from_list(catalogue, read_seed_list(table, ColumnSettings(), "id", "", 1), settings)


def locate(
    catalogue: Catalogue,
    seeds: SeedList,
    settings: SeedSettings,
    notes: list[str],
    warnings: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """(m,) each seed's row in the catalogue or -1, and (m,) bool: those not found by id."""
    rows, sky = np.full(len(seeds), -1), catalogue.sky
    theirs, ours = ([x] if x else _USUAL_EPOCHS for x in (settings.epoch, settings.catalogue_epoch))
    intervals = sorted({a - b for a in theirs for b in (*ours, catalogue.epoch or ours[0])})
    if seeds.ids is not None and settings.match != "position":
        rows = _by_id(catalogue, seeds.ids, warnings)
        if _are_misplaced(catalogue, seeds, rows, settings.tolerance, intervals):
            warnings.append(
                "The seeds' positions are those of hardly any star in the catalogue, but their ids "
                "are, so the positions were ignored. Check the list's ra and dec."
            )
            return rows, rows < 0
        if seeds.sky is not None and sky is not None:
            years = max(map(abs, intervals))
            rows[_elsewhere(catalogue, seeds.sky, rows, settings.tolerance, years, warnings)] = -1
        elif len({catalogue.release, *named_in(pa.array(seeds.ids[:1]))} - {None, ""}) > 1:
            warnings.append(
                f"The seeds' ids are not those of Gaia {catalogue.release}, and an id can pass to "
                "another star between releases. Give the seeds' positions, so that it is checked."
            )
    left = rows < 0
    if left.any() and settings.match != "id" and seeds.sky is not None and sky is not None:
        motion = catalogue.data.values[:, :2]
        found, years = match_positions(seeds.sky, sky, motion, settings.tolerance, intervals)
        rows[left] = found[left]
        if years and (found[left] >= 0).any():
            notes.append(f"Positions were moved by {years:+g} years to the epoch of the seeds.")
    return rows, left


def _from_list(catalogue: Catalogue, seeds: SeedList, settings: SeedSettings) -> Seeds:
    notes, warnings, sky = list(seeds.notes), list(seeds.warnings), catalogue.sky
    rows, left = locate(catalogue, seeds, settings, notes, warnings)
    if not (rows >= 0).any():
        raise InputError(" ".join([_no_match(catalogue, seeds, settings), *warnings, *notes]))
    chosen, choice, others = _one_cluster(seeds.clusters, rows, len(catalogue), settings)
    seeds, rows, notes = seeds.take(chosen), rows[chosen], choice + notes
    matched, by_id = int((rows >= 0).sum()), int((~left[chosen]).sum())
    mask = np.zeros(len(catalogue), bool)
    mask[rows[rows >= 0]] = True
    report = f"{matched:,} of {len(rows):,} seeds were found in the catalogue"
    if matched > by_id:
        report += f": {by_id:,} by id and {matched - by_id:,} within {settings.tolerance:g} arcsec"
    if mask.sum() < matched:
        notes.append(
            f"The list names some sources again, in {counted(matched - mask.sum(), 'row')}."
        )
    expected = len(rows) if sky is None or seeds.sky is None else inside(seeds.sky, sky).sum()
    if matched < expected / 2:
        warnings.append(f"Only {report}. Check that the two cover the same stars.")
    elif expected < len(rows) - 1:
        notes.append(f"{len(rows) - expected:,} seeds lie outside the catalogue's area.")
    return Seeds(mask, (f"{report}.", *notes), tuple(warnings), others)


def _by_id(catalogue: Catalogue, wanted: np.ndarray, warnings: list[str]) -> np.ndarray:
    """The row of each id, or -1; all -1 if the ids cannot be trusted."""
    for whose, theirs in (("seed list", wanted), ("catalogue", catalogue.ids)):
        if ids.are_rounded(theirs):
            warnings.append(
                f"The ids of the {whose} have been rounded, as by a spreadsheet ({theirs[0]}), so "
                "only positions can match the seeds."
            )
            return np.full(len(wanted), -1)
    return np.where(wanted == "", -1, ids.find(wanted, catalogue.ids))


def _are_misplaced(
    catalogue: Catalogue,
    seeds: SeedList,
    rows: np.ndarray,
    tolerance: float,
    intervals: list[float],
) -> bool:
    """Whether ids that are too long to agree by chance find stars, where the positions do not."""
    if seeds.sky is None or seeds.ids is None or catalogue.sky is None:
        return False
    both = (rows >= 0) & ~np.isnan(seeds.sky[:, 0]) & ~np.isnan(catalogue.sky[rows, 0])
    if not both.any() or np.median(np.char.str_len(seeds.ids[both])) < _LONG_ID:
        return False
    apart = directions(seeds.sky[both]) - directions(catalogue.sky[rows[both]])
    if np.median(np.linalg.norm(apart, axis=1)) <= _SAME_STAR:
        return False
    motion = catalogue.data.values[:, :2]
    found = match_positions(seeds.sky[both], catalogue.sky, motion, tolerance, intervals)[0]
    return bool(np.mean(found >= 0) < 0.5)


def _elsewhere(
    catalogue: Catalogue,
    sky: np.ndarray,
    rows: np.ndarray,
    tolerance: float,
    years: float,
    warnings: list[str],
) -> np.ndarray:
    """(m,) bool: the seeds whose id is that of a source that cannot have moved to their place."""
    assert catalogue.sky is not None
    apart = np.linalg.norm(directions(sky) - directions(catalogue.sky[rows]), axis=1)
    if not (both := (rows >= 0) & ~np.isnan(apart)).any():
        return both
    if (usual := np.median(apart[both])) > _SAME_STAR:
        warnings.append(
            "The seeds' ids belong to stars at other positions in the catalogue, so the ids were "
            "ignored."
        )
        return rows >= 0
    drift = years * np.nan_to_num(np.hypot(*catalogue.data.values[rows, :2].T)) / 1000
    wrong = both & (apart > max(tolerance, _COARSE * usual) + drift)
    if wrong.any():
        warnings.append(
            f"The id of {counted(wrong.sum(), 'seed')} belongs to a star at another position in "
            "the catalogue, as can happen between Gaia's releases, and was ignored."
        )
    return wrong


def _no_match(catalogue: Catalogue, seeds: SeedList, settings: SeedSettings) -> str:
    message = f"None of the {len(seeds):,} seeds was found in the catalogue."
    if seeds.ids is not None:
        message += (
            f" Their ids look like {seeds.ids[0]}, and those in its column {catalogue.id_column} "
            f"like {catalogue.ids[0]}."
        )
    if seeds.sky is None or catalogue.sky is None or settings.match == "id":
        return f"{message} Give ids of the same survey and release, or ra and dec in both tables."
    if len(seeds) > 1 and len(np.unique(seeds.sky, axis=0)) == 1:
        return f"{message} They all have one position, as if their cluster's. Give each its own."
    return (
        f"{message} No source lies within {settings.tolerance:g} arcsec of one. Check that both "
        "are of the same cluster, or set tolerance and epoch under [seeds]."
    )
