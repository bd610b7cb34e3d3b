"""Reading a list of known members."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from hiermember._catalogue import ids
from hiermember._catalogue.columns.names import key
from hiermember._catalogue.columns.plan import Planner
from hiermember._catalogue.files.source import Source
from hiermember._catalogue.load import Block, load_all
from hiermember._catalogue.seeds.marks import Named, cluster_names, find_marker, marked
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError


@dataclass(frozen=True)
class SeedList:
    """(m,) ids and (m, 2) positions in degrees; either may be None.

    ``clusters`` tells each row's cluster, if the list names any.
    """

    ids: np.ndarray | None
    sky: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    clusters: Named | None = None

    def __len__(self) -> int:
        return max(len(x) for x in (self.ids, self.sky) if x is not None)

    def take(self, rows: np.ndarray) -> "SeedList":
        """The given rows, by index or mask."""
        ids, sky = (None if x is None else x[rows] for x in (self.ids, self.sky))
        clusters = self.clusters and (self.clusters[0], self.clusters[1][rows])
        return replace(self, ids=ids, sky=sky, clusters=clusters)


def read_seed_list(
    table: Source,
    columns: ColumnSettings,
    id_column: str,
    marker: str | None,
    least: float,
    cluster_column: str | None = None,
) -> SeedList:
    """The rows whose ``marker`` is at least ``least``; ids are best taken from ``id_column``.

    ``marker`` and ``cluster_column`` are found by their headings if None, and unused if ''.
    """
    names = table.names
    planner = Planner(table, columns)
    if columns.id is None:
        same = [name for name in names if key(name) == key(id_column)]
        first = same or (names if len(names) == 1 else [])
        planner.options["id"] = [first, *planner.options.get("id", [])]
    block = load_all(planner, labels_only=True)
    filled = block.filled()
    warnings = list(table.warnings)
    placed = planner.position(filled, block.numbers, warnings)
    sky = block.sky(placed, planner)
    usable = [x for x in planner.candidates("id") if x in filled or columns.id]
    if sky is not None and usable and _are_centres(sky, block.labels[usable[0]]):
        sky = None
        warnings.append(
            f"The list's {placed['ra']} and {placed['dec']} are the same for many stars, as a "
            f"cluster's centre is, so they were not used. It was matched by {usable[0]}."
        )
    named = cluster_names(table, cluster_column, _stars(block, usable, sky))
    name = next((x for x in usable if not named or x != named[0]), None)
    if name is None and sky is None:
        raise InputError(
            f"The seed list has neither ids nor positions. Its columns are: {listed(names)}. Name "
            "them under [seeds] as id, or as ra and dec."
        )
    listed_ids = None if name is None else ids.as_array(block.labels[name], integers=False)
    notes = list(table.notes)
    seeds = SeedList(listed_ids, sky, notes, warnings, named)
    if marker is None:
        marker = find_marker(table, notes)
    if not marker:
        return seeds
    kept = marked(table, marker, least, notes)
    if not kept.any():
        raise InputError(
            f"No row of the seed list has {marker} true or at least {least:g}. Under [seeds], "
            'lower min_probability, or set column = "" to use the whole list.'
        )
    if not kept.all():
        notes.append(
            f"{(~kept).sum():,} of the {block.rows:,} rows of the seed list were left out, "
            f"since their {marker} is false, blank or below {least:g}."
        )
    return seeds.take(kept)


def _are_centres(sky: np.ndarray, labels: pa.Array) -> bool:
    """Whether (m, 2) positions are far fewer than the stars that some ids tell apart."""
    placed = ~np.isnan(sky[:, 0])
    stars = len(labels.filter(placed).unique())
    return stars > 1 and len(np.unique(sky[placed], axis=0)) <= max(1, stars / 4)


def _stars(block: Block, id_columns: list[str], sky: np.ndarray | None) -> np.ndarray:
    """(m,) numbers that are equal in the rows of one star."""
    if sky is not None:
        return np.round(np.nan_to_num(sky) * 1000) @ (1e6, 1)
    if not id_columns:
        return np.arange(block.rows)
    return np.asarray(block.labels[id_columns[0]].dictionary_encode().indices)
