"""A table of any origin, as named columns that are fetched in batches of rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from astropy.table import Table

from hiermember._catalogue.files.cells import texts
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError, nearest

BATCH_ROWS = 125_000
Batch = dict[str, pa.Array]
_SEXAGESIMAL = {"RAhms": ("RAh", "RAm", "RAs"), "DEdms": ("DE-", "DEd", "DEm", "DEs")}


@dataclass(frozen=True)
class Source:
    """``fetch`` takes columns' positions and yields their cells, for successive runs of rows.

    ``notes`` and ``warnings`` may grow while the rows are read. ``rows`` is None if unknown.
    ``preamble`` is the text above the rows, with any comments and descriptions of columns.
    """

    headings: Sequence[object]
    fetch: Callable[[list[int]], Iterable[Sequence[pa.Array]]]
    units: Sequence[str] = ()
    title: str = ""
    rows: int | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    preamble: str = ""

    @property
    def names(self) -> list[str]:
        """The headings, trimmed; a repeated one is numbered, as in 'pmra #2'.

        CDS's split sexagesimal positions are also there whole, as RAhms and DEdms.
        """
        seen: Counter[str] = Counter()
        names = []
        for index, heading in enumerate(self.headings):
            name = str(heading).replace("\ufeff", "").strip() or f"col{index + 1}"
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        joined = [x for x, parts in _SEXAGESIMAL.items() if set(parts[-3:]) <= seen.keys()]
        return names + [name for name in joined if name not in seen]

    def find(self, name: str) -> str:
        """The column that a user means: of that name, or the only one to differ in case alone."""
        names = self.names
        alike = [x for x in names if x == name] or [x for x in names if x.lower() == name.lower()]
        if len(alike) != 1:
            raise InputError(
                f"The table has no column {name!r}.{nearest(name, names)} "
                f"Its columns are: {listed(names)}."
            )
        return alike[0]

    def batches(self, names: Iterable[str]) -> Iterator[Batch]:
        """The named columns, and always the first, so that rows can be counted."""
        known = self.names[: len(self.headings)]
        place = {name: index for index, name in enumerate(known)}
        names = {*names, *known[:1]}
        split = {x: [part for part in _SEXAGESIMAL[x] if part in place] for x in names - {*known}}
        # Astropy can write a masked column as two, and the first has any number at a gap.
        masks = {name: f"{name}.mask" for name in names if f"{name}.mask" in place}
        positions = sorted(
            map(place.__getitem__, names.union(masks.values(), *split.values()) - {*split})
        )
        for arrays in self.fetch(positions):
            batch = {known[i]: cells for i, cells in zip(positions, arrays, strict=True)}
            for name, mask in masks.items():
                batch[name] = pc.if_else(batch[mask].cast(pa.bool_()), None, batch[name])
            for name, parts in split.items():
                # As text, a lone minus sign would pass for a gap.
                sign = [batch[x].cast(pa.string()).fill_null("") for x in parts[:-3]]
                digits = (texts(batch[x]) for x in parts[-3:])
                batch[name] = pc.binary_join_element_wise(*sign, *digits, " ")
            yield batch


def from_table(table: Table, title: str = "") -> Source:
    """An astropy table, with a SkyCoord as positions."""
    columns: dict[str, Any] = {}
    for name, column in table.columns.items():
        if hasattr(column, "icrs"):
            columns.setdefault("ra", column.icrs.ra)
            columns.setdefault("dec", column.icrs.dec)
        elif isinstance(column, np.ndarray) and column.ndim == 1:
            columns[name] = column
    units = [str(getattr(column, "unit", None) or "") for column in columns.values()]
    said = [getattr(column, "description", None) or "" for column in columns.values()]
    comments = table.meta.get("comments", [])
    said += [comments] if isinstance(comments, str) else list(map(str, comments))
    found = _from_columns(list(columns), list(columns.values()), units, title)
    return replace(found, preamble="\n".join(said))


def from_frame(frame: pd.DataFrame) -> Source:
    """A DataFrame; a named index counts as a column."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return _from_columns(list(frame.columns), [column.array for _, column in frame.items()], (), "")


def _from_columns(names: list[str], columns: list[Any], units: Sequence[str], title: str) -> Source:
    rows = len(columns[0]) if columns else 0

    def fetch(positions: list[int]) -> Iterator[list[pa.Array]]:
        for start in range(0, rows, BATCH_ROWS):
            yield [_arrow(columns[i][start : start + BATCH_ROWS]) for i in positions]

    return Source(names, fetch, units, title, rows)


def _arrow(column: Any) -> pa.Array:
    mask = None
    if isinstance(column, np.ndarray):
        mask = np.array(np.broadcast_to(getattr(column, "mask", False), column.shape))
        column = np.asarray(getattr(column, "unmasked", column))
        if column.dtype.kind == "f":  # given a mask, Arrow no longer takes NaN for a gap
            mask |= np.isnan(column)
        if column.dtype.kind == "S":
            column = np.char.decode(column, "utf-8", "replace")
        column = column.astype(column.dtype.newbyteorder("="), copy=False)
    try:
        cells = pa.array(column, mask=mask, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # cells of mixed types
        cells = pa.array([str(cell) for cell in column], mask=mask)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
