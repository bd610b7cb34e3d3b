"""Tables whose cells come as rows of text: finding the header and units, and reading the rest."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import pyarrow as pa

from hiermember._catalogue.columns.names import looks_like_unit, recognise
from hiermember._catalogue.files.cells import GAP
from hiermember._catalogue.files.source import Source
from hiermember._errors import InputError

HEAD_ROWS = 60
_JUDGED = 300  # of a row's cells
_NUMERIC = re.compile(r"[-+−]?[.,]?\d(?:[.,]?\d)*+\.?([eE][-+]?\d+)?")
_COMMENT = re.compile(r'[\s"]*+(#(?!N/A|\d|(DIV/0|VALUE|REF|NUM|NULL|NAME)[!?])|```)')
# A rule, or the count of rows that psql, MySQL, pandas and astropy put under one.
_RULE = re.compile(
    r"(?=[-=+:| ─-╿]*?(?:[-=─-╿]{3}|\|\s?:?-))[-=+:| ─-╿]++\s*"
    r"|\(\d+ rows?\)\s*|\d+ rows? in set.*\s*|\[\d+ rows x \d+ columns]\s*|Length = \d+ rows\s*"
)
_TYPE = re.compile(
    r"(?i)\d*[NS]|(u?int|float|str|bytes|real|[<>]?[iufs])\d*|integer|long|short|double|number|numeric"
    r"|(big|small|tiny)int|(var)?char|string|text|bool(ean)?|object|date|ra|dec|<\w{3}>"
)

Row = Sequence[str]
BATCH_ROWS = 10_000


def is_comment(line: str) -> bool:
    """Whether a line, or its first cell, opens a comment; #12 and #DIV/0! do not."""
    return _COMMENT.match(line) is not None


def is_rule(line: str) -> bool:
    """Whether a line only draws a table's frame."""
    return _RULE.fullmatch(line) is not None


def is_blank(row: Row) -> bool:
    """Whether a row is empty or a comment, and so is no source."""
    return not "".join(row).strip() or is_comment(row[0])


def count_numbers(row: Row) -> int:
    """How many cells hold a number."""
    return sum(_NUMERIC.fullmatch(cell.strip()) is not None for cell in row[:_JUDGED])


def known_names(row: Row, mapped: Sequence[str]) -> int | None:
    """How many parts the cells would play as headings; None if the row is no header."""
    filled = [name for cell in row[:_JUDGED] if (name := cell.strip())]
    numeric = sum(bool(_NUMERIC.fullmatch(x) or re.search(r"\d{5}", x)) for x in filled)
    if not filled or numeric * 4 > len(filled) or _is_rule_row(filled):
        return None
    known = len(recognise(filled)) + len({*filled} & {*mapped})
    if len(row) == 1 and not known and re.search(r"\d", row[0]):  # a star's name
        return None
    return known


def find_header(rows: Sequence[Row], mapped: Sequence[str]) -> tuple[int, int] | None:
    """The index of the row that serves best as a header, and how well; None if none can."""
    merits = {}
    for index, row in enumerate(rows):
        if (known := known_names(row, mapped)) is not None:
            below = next((x for x in rows[index + 1 :] if not is_blank(x)), row)
            aligned = len(below) == len(row)
            # A title's words can be columns' names too, but it does not line up with the data.
            merits[index] = (known + aligned, aligned, sum(bool(x.strip()) for x in row))
    best = max(merits, key=merits.__getitem__, default=None)
    return None if best is None else (best, merits[best][0])


def below_header(rows: Sequence[Row]) -> tuple[int, Row]:
    """How many rows under the header are blank, units, types or a rule; and the units."""
    units: Row = ()
    for index, row in enumerate(rows):
        cells = [cell.strip() for cell in row]
        if is_blank(row) or _is_rule_row(cells) or _are_types(cells):
            continue
        if units or not are_units(cells, rows[index + 1 :]):
            return index, units
        units = [x[1:-1] if x[:1] + x[-1:] in ("()", "[]") else x for x in cells]
    return len(rows), units


def are_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row has no number, and has a unit or only words (not just an id) above numbers."""
    if count_numbers(row):
        return False
    if any(looks_like_unit(cell.strip("[]() ")) for cell in row[:_JUDGED]):
        return True
    data = next((x for x in below if count_numbers(x)), ())
    words = [i for i, cell in enumerate(row[: len(data)]) if not re.match(GAP, cell.strip())]
    return words not in ([], [0]) and all(count_numbers([data[i]]) for i in words)


def _is_rule_row(cells: Row) -> bool:
    text = "".join(cells)
    if "--" in text.replace("=", "-") and not text.strip("-=:+ \t"):
        return True
    cells = [x for x in cells if x]
    return (
        len(cells) > 3 and all(x.startswith("---") for x in cells[:3]) and not count_numbers(cells)
    )


def _are_types(cells: Row) -> bool:
    return all(map(_TYPE.fullmatch, cells)) and (len(cells) > 1 or cells[0] in ("N", "S"))


def from_rows(
    header: Row, units: Row, rows: Callable[[], Iterable[tuple[int, Row]]], title: str = ""
) -> Source:
    """A table of text cells. ``rows`` yields each row's number in the file, and its cells."""
    width = len(header)
    headed = max((i + 1 for i, name in enumerate(header) if name.strip()), default=0)
    warnings: list[str] = []

    def picked(number: int, row: Row, positions: list[int]) -> Row:
        if len(row) == width:
            return [row[i] for i in positions]
        if "".join(row[width:]).strip():
            raise ragged(f"Line {number}", len(row), width)
        if len(row) < headed and not warnings:
            warnings.append(
                f"Line {number} has {len(row)} cells under {width} headings. The last cells of "
                "such lines were taken as gaps; check that the file is whole."
            )
        return [row[i] if i < len(row) else "" for i in positions]

    def fetch(positions: list[int]) -> Iterator[list[pa.Array]]:
        cells = (picked(n, x, positions) for n, x in rows() if not is_blank(x) and x != header)
        while batch := list(islice(cells, BATCH_ROWS)):
            yield [pa.array(column, pa.string()) for column in zip(*batch, strict=True)]

    return Source(header, fetch, units, title, warnings=warnings)


def from_grid(rows: Sequence[Row], mapped: Sequence[str], title: str = "") -> Source:
    """A table from all of its rows, with any titles, header and units among the first."""
    found = find_header(rows[:HEAD_ROWS], mapped)
    header, below = (rows[found[0]], found[0] + 1) if found else ([""] * len(rows[0]), 0)
    skipped, units = below_header(rows[below:HEAD_ROWS])
    first = below + skipped
    return from_rows(header, units, lambda: enumerate(rows[first:], first + 1), title)


def ragged(line: str, cells: int, width: int) -> InputError:
    """The error for a line whose cells do not match the header."""
    return InputError(
        f"{line} of the table has {cells} cells, and its header has {width}. Put quotes round "
        'text that holds the separator, write a gap as "", and check that the file is whole.'
    )
