"""A table as CSV, quickly enough for millions of rows."""

from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from astropy.table import Table

from hiermember._catalogue.files.formulas import guarded
from hiermember._catalogue.files.source import from_table

_DIGITS = 6
PROBABILITY_FORMAT = f".{_DIGITS}g"


def write_members(file: BinaryIO, members: Table, *, header: bool = True) -> None:
    """Columns printed with six significant digits keep those, and others all.

    A blank stands for NaN. Text that a spreadsheet would run as a formula gets an apostrophe.
    """
    names = guarded(pa.array(members.colnames, pa.string())).to_pylist()
    rounded = [column.info.format == PROBABILITY_FORMAT for column in members.itercols()]
    empty = [[pa.array([], pa.string())] * len(names)]
    batches = from_table(members).fetch(list(range(len(names)))) if len(members) else empty
    for index, batch in enumerate(batches):
        part = pa.table(list(map(_column, batch, rounded)), names)
        texts = [column for column in part.columns if pa.types.is_string(column.type)]
        texts.append(pa.array(names))
        awkward = any(pc.any(pc.match_substring_regex(x, '[",;\t\r\n]')).as_py() for x in texts)
        quoting = "needed" if awkward else "none"
        options = pa.csv.WriteOptions(
            include_header=header and not index, quoting_style=quoting, quoting_header=quoting
        )
        pa.csv.write_csv(part, file, options)


def _column(cells: pa.Array, rounded: bool) -> pa.Array:
    if pa.types.is_boolean(cells.type):
        return pc.if_else(cells, "True", "False")
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        return guarded(cells)
    if not (rounded and pa.types.is_floating(cells.type)):
        return cells
    # Parsing the digits gives the double nearest to them, which prints as just those digits.
    values = cells.to_numpy(zero_copy_only=False)
    usual = np.isfinite(values) & (abs(values) > 1e-300)
    power = np.floor(np.log10(np.where(usual, abs(values), 1.0))).astype(int) - (_DIGITS - 1)
    digits = np.rint(np.where(usual, values, 0.0) * 10.0**-power).astype(int)
    parts = pa.array(digits, mask=np.isnan(values)).cast("string"), pa.array(power).cast("string")
    return pc.if_else(
        np.isinf(values), cells, pc.binary_join_element_wise(*parts, "e").cast("double")
    )
