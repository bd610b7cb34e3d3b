"""Telling a file's format by its contents, and opening the right table in it."""

import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import dropwhile, islice, takewhile
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from astropy.io import ascii, fits, votable
from astropy.table import MaskedColumn, Table
from astropy.table.meta import get_header_from_yaml
from pyarrow import parquet

from hiermember._catalogue.columns.bands import BLUE_TO_RED
from hiermember._catalogue.columns.names import recognise
from hiermember._catalogue.files import markup, text
from hiermember._catalogue.files.cds import read_cds
from hiermember._catalogue.files.delimited import read_delimited
from hiermember._catalogue.files.rows import from_grid, is_rule
from hiermember._catalogue.files.source import BATCH_ROWS, Source, from_frame, from_table
from hiermember._catalogue.limits import MAX_COLUMNS, MAX_PARSED_BYTES, MAX_TEXT_BYTES
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import listed
from hiermember._errors import InputError, nearest

TableSource: TypeAlias = str | os.PathLike | Table | pd.DataFrame
_FORMATS = "CSV, TSV, FITS, VOTable, ECSV, Parquet, IPAC, a CDS or AAS table, LaTeX, HTML or xlsx"


def open_source(source: TableSource, columns: ColumnSettings, *, stream: bool = False) -> Source:
    """The table in a file or in memory. With ``stream``, text of any length is accepted."""
    if isinstance(source, Table):
        return from_table(source)
    if isinstance(source, pd.DataFrame):
        return from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a table. Give a file's path, an astropy Table or a "
            "pandas DataFrame."
        )
    path = _existing(Path(source).expanduser())
    with _reading(path):
        table = _choose(_tables(path, columns, stream), columns.table, path)

    def fetch(positions: list[int]) -> Iterator[Sequence[pa.Array]]:
        with _reading(path):
            yield from table.fetch(positions)

    return replace(table, fetch=fetch)


def _existing(path: Path) -> Path:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of one table.")
    if not path.is_file():
        beside = [x.name for x in path.parent.glob("*")]
        raise InputError(f"There is no file {path}.{nearest(path.name, beside)} Check the path.")
    return path


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own for a damaged file
        reason = " ".join(str(error).split())[:200].rstrip(".")
        raise InputError(
            f"{path} cannot be read: {reason}. Check that it is whole and is {_FORMATS}."
        ) from error


def _tables(path: Path, columns: ColumnSettings, stream: bool) -> list[Source]:
    with text.open_bytes(path) as file:
        head = file.read(2**16)
        packed = not isinstance(file, io.BufferedReader)

    def unpacked() -> io.BytesIO:
        return io.BytesIO(b"".join(text.blocks(path, MAX_PARSED_BYTES)))

    # The libraries warn of every departure from a standard, most of them in unused columns.
    with warnings.catch_warnings(action="ignore"):
        if head.startswith(b"PAR1"):
            return [_parquet(unpacked() if packed else path)]
        if head.startswith(b"SIMPLE  ="):
            return _fits(unpacked() if packed else path)
        if head.startswith(b"PK\x03\x04"):
            return _workbook(path, columns.mapped)
        if b"<VOTABLE" in head.replace(b"\0", b""):
            found = votable.parse(unpacked(), verify="ignore").iter_tables()
            return [from_table(x.to_table(use_names_over_ids=True), x.name or "") for x in found]
        if not stream:
            text.check_length(path)
        limit = None if stream else MAX_TEXT_BYTES
        encoding = columns.encoding or text.detect_encoding(path, limit)
        start = head.decode(encoding, "replace")
        tables = _text_tables(path, start, encoding, columns.mapped)
    if encoding == text.LEGACY and not columns.encoding:
        for table in tables:
            table.notes.append("The file is not UTF-8, and was read as Windows-1252.")
    preamble = "\n".join(x for x in start.splitlines() if re.search("[a-z]{3}", x))
    return [replace(table, preamble=preamble) for table in tables]


def _text_tables(path: Path, head: str, encoding: str, mapped: Sequence[str]) -> list[Source]:
    head = head.lstrip("\ufeff").replace("\r", "\n")
    if "%ECSV" in head[:20]:
        return [_ecsv(path, encoding, mapped)]
    if head.count("\0") > len(head) / 20:
        grids = []
    elif markup.HTML.match(head):
        grids = markup.html_tables(text.read_text(path, encoding))
    elif markup.LATEX.search(head):
        grids = markup.latex_tables(text.read_text(path, encoding))
    elif (tdat := re.search("(?m)^<HEADER>", head)) or _is_ipac(path, encoding):
        lines = text.read_text(path, encoding).split("\n")
        return [from_table(ascii.read(lines, format="tdat" if tdat else "ipac", guess=False))]
    else:
        described = read_cds(path, encoding, head)
        return [described] if described else read_delimited(path, encoding, mapped)
    if not grids:
        raise ValueError("it holds no table in a known format")
    return [from_grid(rows, mapped) for rows in grids]


def _is_ipac(path: Path, encoding: str) -> bool:
    """Whether up to four lines between bars stand above rows that have none."""
    filled = (line.strip() for line in text.lines(path, encoding) if line.strip())
    top = list(islice(dropwhile(lambda x: x.startswith("\\"), filled), 5))
    header = list(takewhile(lambda x: x[0] == x[-1] == "|", top))
    below = top[len(header) :]
    return (
        bool(header and below)
        and not any(x[0] in "|#`" or is_rule(x) for x in below[:1])
        and not any(map(is_rule, header))
    )


def _ecsv(path: Path, encoding: str, mapped: Sequence[str]) -> Source:
    """Read as plain text, since astropy refuses Gaia's ``null``; only the units are taken."""
    lines = takewhile(lambda x: x.startswith("#"), text.lines(path, encoding))
    comments = [line[2:].rstrip() for line in lines]
    units = _declared_units(comments[1:])
    table = read_delimited(path, encoding, [*mapped, *units])[0]
    return replace(table, units=[units.get(name, "") for name in table.names])


def _parquet(contents: Path | io.BytesIO) -> Source:
    with parquet.ParquetFile(contents) as file:
        schema, rows = file.schema_arrow, file.metadata.num_rows
    units = [(field.metadata or {}).get(b"unit", b"").decode() for field in schema]
    if astropy_header := (schema.metadata or {}).get(b"table_meta_yaml"):
        declared = _declared_units(astropy_header.decode().splitlines())
        units = [declared.get(name, "") for name in schema.names]

    def fetch(positions: list[int]) -> Iterator[list[pa.Array]]:
        names = [schema.names[i] for i in positions]
        with parquet.ParquetFile(contents, buffer_size=2**20, pre_buffer=False) as file:
            for batch in file.iter_batches(BATCH_ROWS, columns=names, use_threads=False):
                yield [batch[name] for name in names]

    return Source(schema.names, fetch, units, rows=rows)


def _declared_units(yaml: list[str]) -> dict[str, str]:
    return {x["name"]: str(x.get("unit", "")) for x in get_header_from_yaml(yaml)["datatype"]}


def _fits(contents: Path | io.BytesIO) -> list[Source]:
    with fits.open(contents, memmap=isinstance(contents, Path), character_as_bytes=True) as hdus:
        tables = [x for x in hdus if isinstance(x, fits.BinTableHDU | fits.TableHDU)]
        return [from_table(_fits_table(hdu), hdu.name) for hdu in tables]


def _fits_table(hdu: fits.BinTableHDU | fits.TableHDU) -> Table:
    table = Table.read(hdu, mask_invalid=False, unit_parse_strict="silent")
    if isinstance(hdu, fits.TableHDU):  # astropy reads a blank number in an ASCII table as 0
        raw = np.asarray(hdu.data)
        for column, field in zip(hdu.columns, raw.dtype.names or (), strict=True):
            blank = np.isin(np.char.strip(raw[field]), [b"", str(column.null).strip().encode()])
            table[column.name] = MaskedColumn(table[column.name], mask=blank)
    flags = [column.name for column in hdu.columns if str(column.format) in ("L", "1L")]
    for name in flags:  # astropy reads a null flag as false
        table[name] = MaskedColumn(table[name], mask=np.asarray(hdu.data)[name] == 0)
    return table


def with_null_flags(table: Table) -> Table:
    """The table for FITS. Astropy writes a masked flag as true, so such flags become 0 and 1."""
    table = table.copy(copy_data=False)
    for name, column in list(table.columns.items()):
        if column.dtype == bool and np.ma.is_masked(column):
            table[name] = MaskedColumn(column, dtype=np.int16, fill_value=-1)
    return table


def _workbook(path: Path, mapped: Sequence[str]) -> list[Source]:
    with zipfile.ZipFile(path) as archive:
        text.check_size(path, sum(x.file_size for x in archive.infolist()), MAX_PARSED_BYTES)
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path} is an archive of several files. Unpack it and give one.")
    with path.open("rb") as file:
        sheets = pd.read_excel(file, None, header=None, dtype=object, keep_default_na=False)
    return [_sheet(frame, name, mapped) for name, frame in sheets.items() if frame.size]


def _sheet(frame: pd.DataFrame, title: str, mapped: Sequence[str]) -> Source:
    def cell(value: object) -> str:
        # A spreadsheet's numbers are floats, so a long id in one has lost its last digits.
        return f"{value:.15e}" if isinstance(value, int) and value > 2**53 else str(value)

    return from_grid([[cell(value) for value in row] for row in frame.to_numpy()], mapped, title)


def _choose(tables: list[Source], wanted: str | int | None, path: Path) -> Source:
    tables = [table for table in tables if table.headings]
    if not tables:
        raise InputError(f"{path} holds no table. Give a file of {_FORMATS}.")
    if (widest := max(len(table.headings) for table in tables)) > MAX_COLUMNS:
        raise InputError(
            f"{path} has {widest:,} columns, and the limit is {MAX_COLUMNS:,}. Check that it has "
            "one row in each line, and keep only the columns that you need."
        )
    titles = listed([f"{i} {table.title}".strip() for i, table in enumerate(tables, 1)])
    if wanted is not None:
        for number, table in enumerate(tables, 1):
            if str(wanted).lower() in (str(number), table.title.lower()):
                return table
        raise InputError(f"{path} has no table {wanted!r}. Set table to one of: {titles}.")
    roles = [recognise(table.names).keys() for table in tables]
    fit = [i for i, x in enumerate(roles) if x >= {"pmra", "pmdec"} and x & set(BLUE_TO_RED)]
    index = fit[0] if fit else next((i for i, x in enumerate(roles) if x), 0)
    if len(tables) > 1:
        (tables[index].warnings if len(fit) > 1 else tables[index].notes).append(
            f"Table {index + 1} of the file's {len(tables)} was read. For another, set table to "
            f"one of: {titles}."
        )
    return tables[index]
