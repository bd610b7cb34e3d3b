"""Text with a row in each line, as archives, spreadsheets and people write it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from hiermember._catalogue.files import text
from hiermember._catalogue.files.aligned import Lines, read_aligned, read_cds_text
from hiermember._catalogue.files.layout import Head, find_layout, split
from hiermember._catalogue.files.rows import Row, from_rows, is_blank, is_rule, ragged
from hiermember._catalogue.files.source import Source
from hiermember._errors import InputError

_LARGE = 2**22  # bytes on disk above which Arrow's parser is worth its strictness


def read_delimited(path: Path, encoding: str, mapped: Sequence[str]) -> list[Source]:
    """The tables in a text file: one, or several in VizieR's tab-separated output."""

    def lines(start: int = 0, stop: int | None = None) -> Iterator[str]:
        return islice(text.lines(path, encoding), start, stop)

    several = any("VizieR" in line for line in lines(0, 5))
    heads, titles, stops = [Head()], [""], list[int | None]()
    for number, line in enumerate(lines()):
        if several and line.startswith("#Table"):
            heads.append(Head())
            titles.append(line[6:].strip(" \t\n:"))
            stops.append(number)
        elif not heads[-1].add(number, line) and not several:
            break
    parts = list(zip(heads, titles, [*stops, None], strict=True))[bool(stops) :]
    if len(parts) == 1:
        large = path.stat().st_size > _LARGE
        quick = partial(_arrow_batches, path, encoding) if large else None
        head, title, _ = parts[0]
        found = None if several else read_cds_text(lines, head, title)
        return [found or _table(lines, head, title, mapped, quick, aligned=not several)]
    return [_table(partial(lines, stop=stop), head, title, mapped) for head, title, stop in parts]


def _table(
    lines: Lines,
    head: Head,
    title: str,
    mapped: Sequence[str],
    quick: Callable[..., Iterator[list[pa.Array]]] | None = None,
    *,
    aligned: bool = False,
) -> Source:
    layout = find_layout(head, mapped)
    delimiter, header, first = layout.delimiter, layout.header, layout.first
    spaced = delimiter == " " or (
        len(header) == 1 and any(" " in x.strip() for x in head.rules.values())
    )
    if aligned and spaced and (table := read_aligned(lines, head, title, mapped)):
        return table

    def rows() -> Iterator[tuple[int, Row]]:
        if first is None:
            return
        for number, row in enumerate(split(lines(first), delimiter), first + 1):
            # Between spaces there is no telling which cell is the missing one.
            if delimiter == " " and len(row) < len(header) and not is_blank(row):
                raise ragged(f"Line {number}", len(row), len(header))
            yield number, row

    plain = delimiter in ",\t;" or (delimiter == "|" and not head.rules)
    if quick and first is not None and plain:
        table = Source(header, partial(quick, first, delimiter, len(header)), layout.units, title)
    else:
        table = from_rows(header, layout.units, rows, title)
    if layout.indexed:
        table.notes.append("Each row has one cell more than the header; its first is a label.")
    return table


def _arrow_batches(
    path: Path, encoding: str, first: int, delimiter: str, width: int, positions: list[int]
) -> Iterator[list[pa.Array]]:
    names = [str(index) for index in range(width)]
    faults: list[InputError] = []

    def on_ragged(row: arrow_csv.InvalidRow) -> str:
        if is_blank(row.text.split(delimiter)) or is_rule(row.text):
            return "skip"
        faults.append(ragged(f"The line {row.text[:60]!r}", row.actual_columns, width))
        return "error"

    try:
        with text.open_bytes(path) as file:
            for batch in arrow_csv.open_csv(
                file,
                arrow_csv.ReadOptions(
                    column_names=names,
                    skip_rows=first,
                    encoding="utf8" if encoding == "utf-8-sig" else encoding,
                    block_size=2**22,
                    use_threads=False,
                ),
                arrow_csv.ParseOptions(delimiter=delimiter, invalid_row_handler=on_ragged),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            ):
                filled = reduce(pc.or_, (pc.not_equal(cells, "") for cells in batch.columns))
                kept = pc.and_not(filled, pc.starts_with(batch[0], "# "))
                yield [batch[i].filter(kept) for i in positions]
    except pa.ArrowInvalid as error:
        raise (faults[0] if faults else error) from None
