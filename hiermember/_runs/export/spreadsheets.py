"""Tables that may be opened in a spreadsheet, where text must not run as a formula."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from hiermember._errors import InputError
from hiermember._runs.folder.members_csv import write_members

_MOST_ROWS = 1_048_575
_EXACT_BELOW = 10**15


def write_csv(table: Table, path: Path) -> None:
    """Plain CSV, with an apostrophe before any text that would start a formula."""
    columns = [np.ma.filled(x.value, "") if x.dtype.kind == "U" else x for x in table.itercols()]
    with path.open("wb") as file:
        write_members(file, Table(columns, names=table.colnames, copy=False))


def write_xlsx(table: Table, path: Path) -> None:
    """A workbook in which text, and integers too long for a spreadsheet, are cells of text."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(table) > _MOST_ROWS:
        raise InputError(
            f"A sheet holds {_MOST_ROWS:,} rows, and the table has {len(table):,}. Give a "
            "threshold, or choose FITS or Parquet."
        )

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None
        if not isinstance(value, str) and abs(value or 0) < _EXACT_BELOW:
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        text.data_type, text.number_format = "s", "@"
        return text

    columns = list(table.itercols())
    legend = [(x.name, str(x.unit or ""), x.description) for x in columns]
    sheets = {
        "table": [table.colnames, *zip(*(x.tolist() for x in columns), strict=True)],
        "columns": [("column", "unit", "description"), *legend],
        "provenance": list(table.meta.items()),
    }
    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)
