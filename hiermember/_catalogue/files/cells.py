"""One column's cells, of whatever type, as numbers, angles, text or ids."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiermember._catalogue.files.formulas import unguarded

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
GAP = r"(?i)^(|null|[-+]?nan|n/?a|#n/a|<na>|none|masked|indef|\\n|-+|—|\.+|…|\?|\\nodata)$"
_SEXAGESIMAL = (
    r"(?i)^(?P<sign>[-+]?)\s*(?P<whole>\d+\.?\d*)(?P<mark>\s*(?:h[ours]*|d[egrs]*|[°ºʰ:])|\s)\s*"
    r"(?P<minutes>\d+\.?\d*)?[\s:m'′’ᵐ]*(?P<seconds>\d+\.?\d*)?\s*(?:[s\"″”ˢ]|'')?$"
)


def texts(cells: pa.Array) -> pa.Array:
    """Trimmed strings, with '' at a gap."""
    text = _trimmed(cells)
    return pc.if_else(pc.match_substring_regex(text, GAP), "", text)


def _trimmed(cells: pa.Array) -> pa.Array:
    if pa.types.is_floating(cells.type):
        values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
        # Past the last exact integer a float keeps its exponent, which shows it to be rounded.
        exact = np.abs(values) < (2**53 if cells.type == pa.float64() else 2**24)
        whole = exact & (values == np.round(values))
        integers = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.string())
        cells = pc.if_else(whole, integers, cells.cast(pa.string()))
    elif pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type):
        cells = pa.array([_text(cell) for cell in cells.to_pylist()], pa.string())
    return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")


def numbers(cells: pa.Array) -> np.ndarray:
    """(n,) float64: NaN at a gap, and infinity where a cell is not a number."""
    try:
        if pa.types.is_string(cells.type):
            cells = pc.if_else(pc.equal(cells, ""), None, cells)
        return np.array(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = _with_points(cells)
    readable = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, "inf")
    return numbers(pc.if_else(pc.is_in(text, pa.array(["", "NO"])), "", readable))  # QDP's gap


def sexagesimal(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """(n,) the size of cells such as 3:30:00 or 9d40m, NaN for others; and (n,) degrees per unit.

    That is 15 where a cell says hours, 1 where it says degrees, and NaN where it does not say.
    """
    parts = pc.extract_regex(_with_points(cells), _SEXAGESIMAL)
    whole, minutes, seconds = (numbers(parts.field(x)) for x in ("whole", "minutes", "seconds"))
    negative, hours, degrees = (
        np.array(pc.match_substring_regex(parts.field(name), pattern))
        for name, pattern in (("sign", "-"), ("mark", "[hHʰ]"), ("mark", "[dD°º]"))
    )
    size = whole + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    return np.where(negative, -size, size), np.select([hours, degrees], [15, 1], np.nan)


def are_integers(ids: pa.Array) -> bool:
    """Whether every id would be written back unchanged from an int64."""
    try:
        integers = ids.cast(pa.int64())
    except pa.ArrowInvalid:
        return False
    return not ids.null_count and integers.cast(ids.type).equals(ids)


def identifiers(cells: pa.Array) -> pa.Array:
    """Ids as integers if they are stored so and have no gap, else as text.

    The apostrophe that keeps an id from being a spreadsheet's formula is no part of it.
    """
    if pa.types.is_integer(cells.type) and not cells.null_count:
        return cells
    written, text = _trimmed(cells), unguarded(texts(cells))
    # A word such as NA is a gap among numbers or when repeated, but among names it is one more.
    words = pc.and_(pc.not_equal(written, text), pc.utf8_is_alpha(written))
    lone = pc.value_counts(written.filter(words))
    lone = lone.field("values").filter(pc.equal(lone.field("counts"), 1))
    if not len(lone) or not pc.any(pc.match_substring_regex(text, r"^\D")).as_py():
        return text
    return pc.if_else(pc.is_in(written, lone), written, text)


def without_units(cells: pa.Array) -> tuple[np.ndarray, pa.DictionaryArray]:
    """Cells such as '2.5 mas/yr' as their (n,) numbers, and the words that followed them."""
    parts = pc.extract_regex(
        texts(cells), r"^(?P<number>[-+−]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(?P<unit>[^\d.,].*)$"
    )
    return numbers(parts.field("number")), parts.field("unit").dictionary_encode()


def _text(cell: object) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell or "")


def _with_points(cells: pa.Array) -> pa.Array:
    """Text with the plain minus sign, decimal point and exponent."""
    text = texts(cells)
    for mark, point in ((",", r"\."), (r"\.", ","), (r"['’\s\x{a0}\x{202f}]", "[.,]")):
        # One comma or point alone is the decimal mark; it parts thousands only beside another.
        group = rf"({mark}\d{{3}})"
        thousands = rf"^[-+−]?\d{{1,3}}({group}{{2,}}|{group}+{point}\d+)$"
        grouped = pc.match_substring_regex(text, thousands)
        text = pc.if_else(grouped, pc.replace_substring_regex(text, mark, ""), text)
    for pattern, replacement in (
        ("[−–]", "-"),
        ("^'", ""),
        (",", "."),
        (r"(\.\d*)[dD]([-+]?\d+)$", r"\1e\2"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text
