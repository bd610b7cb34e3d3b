"""CDS and AAS tables, whose columns are described byte by byte, in the file or in a ReadMe."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatch
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from astropy.io import ascii

from hiermember._catalogue.files import text
from hiermember._catalogue.files.delimited import read_delimited
from hiermember._catalogue.files.rows import BATCH_ROWS, HEAD_ROWS
from hiermember._catalogue.files.source import Source
from hiermember._catalogue.limits import MAX_COLUMNS

_OPENING = re.compile(r"(?i)\s*Byte-by-byte Description(?: of files?:(.*))?")
_RULE = re.compile(r"\s*(-{6,}+|={6,}+)\s*")
_NO_ROW = re.compile(rf"\s*+$|{_RULE.pattern}$|#\D")


def read_cds(path: Path, encoding: str, head: str) -> Source | None:
    """The table, if the file's ``head`` or a ReadMe beside it describes it."""
    if re.search(r"(?im)^ *+Byte-by-byte Description", head):
        columns = _columns(text.lines(path, encoding), None)
        first = ruled = 0
        for number, line in enumerate(text.lines(path, encoding), 1):
            if _RULE.fullmatch(line):
                ruled = number
            elif line.strip():
                first = ruled
        return _sliced(path, encoding, columns, first) if columns else None
    name = re.sub(r"\.(gz|bz2|xz|zip)$", "", path.name)
    for readme in sorted(path.parent.glob("[Rr][Ee][Aa][Dd][Mm][Ee]*")):
        if readme.is_file() and (columns := _columns(text.read_text(readme).split("\n"), name)):
            return _described(path, encoding, columns)
    return None


def _columns(lines: Iterable[str], name: str | None) -> list[ascii.Column]:
    """The first description, or the one that is of the file ``name``."""
    section: list[str] = []
    rules = 0
    for line in lines:
        if section:
            section.append(" ".join(line.split()))
            rules += _RULE.fullmatch(line) is not None
            if rules == 3 or len(section) > 2 * MAX_COLUMNS:
                break
        elif found := _OPENING.match(line):
            patterns = re.split(r"[,\s]+", found[1] or "")
            if name is None or any(fnmatch(name, pattern) for pattern in patterns):
                section.append(line.strip())
    if not section:
        return []
    header = ascii.Cds().header
    header.data.fill_values = []
    header.get_cols(section)
    return header.cols


def _described(path: Path, encoding: str, columns: list[ascii.Column]) -> Source:
    """A file of bare rows, or the same rows as CDS shows them, under headings and between bars."""
    top = list(islice(text.lines(path, encoding), HEAD_ROWS))
    rule = next((i for i, x in enumerate(top) if re.fullmatch(r"-++\|[-|]++\s*", x)), None)
    if rule is None or not any("|" in top[rule][x.start : x.end] for x in columns):
        return _sliced(path, encoding, columns, 0 if rule is None else rule + 1)
    table = read_delimited(path, encoding, ())[0]  # the bars have moved the bytes
    units = {column.name: str(column.unit or "") for column in columns}
    return replace(table, units=[units.get(name, "") for name in table.names])


def _sliced(path: Path, encoding: str, columns: list[ascii.Column], first: int) -> Source:
    def cells(lines: pa.Array, column: ascii.Column) -> pa.Array:
        cut = pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(lines, column.start, column.end))
        return pc.if_else(pc.equal(cut, getattr(column, "null", "")), "", cut)

    def fetch(positions: list[int]) -> Iterator[list[pa.Array]]:
        rows = (x for x in islice(text.lines(path, encoding), first, None) if not _NO_ROW.match(x))
        while batch := list(islice(rows, BATCH_ROWS)):
            block = pa.array(batch, pa.string())
            yield [cells(block, columns[i]) for i in positions]

    return Source([x.name for x in columns], fetch, [str(x.unit or "") for x in columns])
