"""Ids: kept exactly, compared leniently, and noticed when they have been rounded."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiermember._catalogue.limits import MAX_ID
from hiermember._catalogue.wording import counted
from hiermember._errors import InputError

_EXPONENT = r"^\d([.,]\d+)?[eE]\+?\d+$"
_SAMPLE = 10_000


def as_array(ids: pa.Array, *, integers: bool) -> np.ndarray:
    """(n,) int64 or str."""
    if integers:
        return np.array(ids.cast(pa.int64()))
    text = ids.cast(pa.string())
    if len(long := text.filter(pc.greater(pc.utf8_length(text), MAX_ID))):
        raise InputError(
            f"The id {long[0].as_py()[:40]!r}... has more than {MAX_ID} characters, the limit. "
            "Check the file's separators and quotation marks, or name another column as id."
        )
    return text.to_numpy(zero_copy_only=False).astype(str)


def comparable(ids: np.ndarray) -> pa.Array:
    """Ids as text, less a prefix such as 'Gaia DR3', leading zeros and a spreadsheet's marks."""
    text = pc.utf8_lower(pa.array(ids).cast(pa.string()))
    if ids.dtype.kind == "i":
        return text
    bare = r"^(?:gaia[\s_]*e?dr\d[\s_]+|'|=\")?0*(\d+)(?:[.,]0+|\")?$"
    return pc.replace_substring_regex(text, bare, r"\1")


def find(wanted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Find the first row of ``ids`` that holds each of the (m,) ``wanted``; -1 if none does."""
    return np.array(pc.index_in(comparable(wanted), comparable(ids)).fill_null(-1), np.int64)


def rows_of(ids: np.ndarray, wanted: object) -> np.ndarray:
    """Find the rows of one id or several that a user asks for, and refuse any that is absent."""
    asked = np.atleast_1d(np.asarray(wanted))
    if asked.size and asked.dtype.kind == "f":
        raise InputError("Give ids as integers or text: a float cannot hold a Gaia id exactly.")
    rows = find(asked.astype(str), ids)
    if len(absent := asked[rows < 0]):
        raise InputError(f"No source has the id {absent[0]}. Take one from the members table.")
    return rows


def are_rounded(ids: np.ndarray) -> bool:
    """Whether long ids have passed through a float, as in 5.29E+018 or 5290822022691640000."""
    text = comparable(ids[:_SAMPLE])
    exponent, long, zeros = (
        pc.sum(pc.match_substring_regex(text, pattern)).as_py() or 0
        for pattern in (_EXPONENT, r"^\d{17,}$", r"^\d{15}00+$")
    )
    return exponent + zeros > max(len(text) / 2, 2) and (exponent > 0 or zeros > 0.9 * long)


def doubts(ids: np.ndarray, column: str) -> list[str]:
    """Warnings of ids that are rounded, repeated or not of a source."""
    if are_rounded(ids):
        return [
            f"The ids in {column} have been rounded, as by a spreadsheet ({ids[0]}). Seeds are "
            "matched by position; export the ids as text to keep them."
        ]
    if re.match(r"(?i)(totals?|sum|mean|average|median)\b", str(ids[-1])):
        return [f"The last row, {str(ids[-1])!r}, is read as a source. Remove it if it is none."]
    given = ids if ids.dtype.kind == "i" else ids[ids != ""]
    ordered = np.sort(given)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeats):
        return []
    return [
        f"An earlier id in {column}, such as {repeats[0]}, is repeated in "
        f"{counted(len(repeats), 'row')}. Every row counts as a source; remove true duplicates."
    ]
