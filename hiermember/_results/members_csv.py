"""A members table as CSV, quickly enough for millions of rows."""

from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from astropy.table import Table

from hiermember._density.threads import chunks

_DIGITS = 6


def write_members(file: BinaryIO, members: Table, *, header: bool = True) -> None:
    """Probabilities keep six significant digits, and a blank stands for NaN."""
    for rows in chunks(len(members), 250_000):
        part = pa.table(
            {name: _column(np.asarray(members[name][rows])) for name in members.colnames}
        )
        texts = [column for column in part.columns if pa.types.is_string(column.type)]
        texts.append(pa.array(part.column_names))
        awkward = any(pc.any(pc.match_substring_regex(x, '[",\r\n]')).as_py() for x in texts)
        quoting = "needed" if awkward else "none"
        first = header and not rows.start
        options = pa.csv.WriteOptions(
            include_header=first, quoting_style=quoting, quoting_header=quoting
        )
        pa.csv.write_csv(part, file, options)


def _column(values: np.ndarray) -> pa.Array:
    if values.dtype.kind == "b":
        return pc.if_else(values, "True", "False")
    if values.dtype.kind != "f":
        return pa.array(values)
    # Parsing the digits gives the double nearest to them, which prints as just those digits.
    positive = values > 1e-300
    power = np.floor(np.log10(np.where(positive, values, 1.0))).astype(int) - (_DIGITS - 1)
    digits = np.rint(np.where(positive, values, 0.0) * 10.0**-power).astype(int)
    parts = pa.array(digits, mask=np.isnan(values)).cast("string"), pa.array(power).cast("string")
    return pc.binary_join_element_wise(*parts, "e").cast("double")
