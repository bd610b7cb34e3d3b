"""Whether a table's parallaxes have had their zero point taken out already."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from hiermember._catalogue.columns.names import key, looks_like_error

_PARALLAX = r"parallax|plx|varpi"
_RATIO = r"(parallax|plx)_over_err(or)?|rplx"
_OFFSET = r"zpt|zpo?|zero_?p(oin)?t|offset|bias|correction|z5|z6"
_CORRECTED = r"corr?(ected)?|zpt?c?|zpcorr?|zptcorr?|debiased|unbiased|calibrated|adj(usted)?|c"
_RAW = r"raw|orig(inal)?|un_?corr?(ected)?|old"
# A zero point moves nearly every parallax up by something between these, in mas.
_LEAST, _USUAL, _MOST = -0.02, 0.004, 0.15
_FEWEST = 20


def witnesses(names: Sequence[str]) -> list[str]:
    """The columns that could show it: other parallaxes, parallax over error, and zero points."""
    return [x for x in names if _is_parallax(x) or _is_offset(x) or re.fullmatch(_RATIO, key(x))]


def judge(
    column: str, error: str | None, numbers: Mapping[str, np.ndarray]
) -> tuple[str, bool, list[str]]:
    """What shows that ``column`` is corrected, or ''; whether star by star; and any warning.

    ``numbers`` holds some rows of it, of its ``error`` and of the ``witnesses``, in mas.
    """
    values, is_raw = numbers[column], _says(_RAW, column)
    for name in witnesses([x for x in numbers if x not in (column, error)]):
        other = numbers[name]
        if re.fullmatch(_RATIO, key(name)) and error:
            other = np.where(abs(other) < 20, other * numbers[error], np.nan)  # else it is rounded
        elif not _is_parallax(name):
            continue
        if len(rise := (values - other)[np.isfinite(values - other)]) < _FEWEST:
            continue
        low, middle, high = np.quantile(rise, [0.05, 0.5, 0.95])
        if not is_raw and low > _LEAST and middle > _USUAL and high < _MOST and middle > -2 * low:
            why = f"{column} is {middle:.3f} mas above what {name} gives"
            return why, bool(high - low > 0.003), []
        is_raw |= _is_parallax(name) and -high > _LEAST and -middle > _USUAL and -low < _MOST
    if _says(_CORRECTED, column) and not is_raw:
        return f"the heading {column} says so", False, []
    doubts = [
        f"The column {name} looks like a parallax zero point. {column} was taken to be as Gaia "
        "measured it. If it is corrected already, give --parallax-zero-point 0 "
        "(parallax_zero_point=0), or it is corrected twice."
        for name, x in numbers.items()
        if not is_raw and _is_offset(name) and np.median(np.append(abs(x[np.isfinite(x)]), 0)) > 0
    ]
    return "", False, doubts[:1]


def _says(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(_PARALLAX, "", key(name)).strip("_"))) or any(
        re.fullmatch(pattern, word) for word in key(name).split("_")
    )


def _is_parallax(name: str) -> bool:
    other = re.search(rf"pm|ra_|dec?_?p|pseudo|pscol|over|{_RATIO}|tentative", key(name))
    return bool(re.search(_PARALLAX, key(name)) and not other and not looks_like_error(name))


def _is_offset(name: str) -> bool:
    bare = r"zpt|zpo?|zero_?p(oin)?t|z5|z6"
    pattern = rf"({bare})(_\w+)?|({_PARALLAX})_?({_OFFSET})|({_OFFSET})_?({_PARALLAX})"
    return bool(re.fullmatch(pattern, key(name))) and not re.search(r"mag|phot", key(name))
