"""Whether a table's parallaxes have had their zero point taken out already."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from hiermember._catalogue.columns.names import key, looks_like_error

_PARALLAX = r"parallax|plx|varpi"
_RATIO = r"(parallax|plx)_over_err(or)?|rplx"
_ZERO_POINT = r"(zpt?|zero_?p(oin)?t)(c|corr?|o|off(set)?|vals?|s)?|z5|z6"
_OFFSET = rf"{_ZERO_POINT}|offset|bias|correction|shift|delta|d"
_CORRECTED = r"corr?(ected)?|zpt?c?|zpcorr?|zptcorr?|debiased|unbiased|calibrated|adj(usted)?|c|l21"
_RAW = r"raw|orig(inal)?|un_?corr?(ected)?|old"
# A zero point moves nearly every parallax up by something between these, in mas.
_LEAST, _USUAL, _MOST = -0.02, 0.004, 0.15
_FEWEST = 20


def witnesses(names: Sequence[str]) -> list[str]:
    """The columns that could show it: other parallaxes, parallax over error, and zero points."""
    return [x for x in names if _is_parallax(x) or _is_offset(x) or re.fullmatch(_RATIO, key(x))]


def judge(
    column: str, error: str | None, numbers: Mapping[str, np.ndarray], preamble: str
) -> tuple[str, bool, list[str]]:
    """What shows that ``column`` is corrected, or ''; whether star by star; and any warning.

    ``numbers`` holds some rows of it, of its ``error`` and of the ``witnesses``, in mas.
    ``preamble`` is what the file says of itself.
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
    hinting = [x for x in numbers if x != column and _hints(x, numbers)]
    hints = [f"The column {x} looks like a parallax zero point" for x in hinting]
    hints += ["The table's comments tell of a parallax zero point"] * _is_claimed(preamble)
    doubts = [
        f"{hint}. {column} was taken to be as Gaia measured it. If it is corrected already, give "
        "--parallax-zero-point 0 (parallax_zero_point=0), or it is corrected twice."
        for hint in hints[:1]
        if not is_raw
    ]
    return "", False, doubts


def is_marked(column: str) -> bool:
    """Whether a heading says that its parallaxes are corrected, or that they are not."""
    return _says(_CORRECTED, column) or _says(_RAW, column)


def _hints(name: str, numbers: Mapping[str, np.ndarray]) -> bool:
    """Whether a column holds zero points, or a flag that they were applied."""
    sizes = abs(numbers[name][~np.isnan(numbers[name])])
    usual = np.median(sizes) if len(sizes) else 0
    is_flag = usual in (1, np.inf) and _is_parallax(name) and _says(_CORRECTED, name)
    # A band's zero point is some 20 mag.
    return bool(is_flag or (_is_offset(name) and 0 < usual < (np.inf if _is_parallax(name) else 1)))


def _is_claimed(preamble: str) -> bool:
    """Whether some line says that parallaxes were corrected for a zero point."""
    words = _PARALLAX, r"zero.?point|\bzpt?\b|lindegren|offset|bias", "corrected|applied|subtracted"
    return any(
        all(re.search(x, line) for x in words) and not re.search(r"\b(no|not|un\w+ed)\b", line)
        for line in preamble.lower().splitlines()
    )


def _says(pattern: str, name: str) -> bool:
    words = [re.sub(_PARALLAX, "", key(name)).strip("_"), *re.split(r"[\W_]+", key(name))]
    return any(re.fullmatch(pattern, word) for word in words)


def _is_parallax(name: str) -> bool:
    other = re.search(rf"pm|ra_|dec?_?p|pseudo|pscol|over|{_RATIO}|tentative", key(name))
    return bool(re.search(_PARALLAX, key(name)) and not other and not looks_like_error(name))


def _is_offset(name: str) -> bool:
    if re.search(r"mag|phot|flux|tentative|(^|_)(g|bp|rp)(_|$)", key(name)):
        return False
    return _says(_OFFSET if re.search(_PARALLAX, key(name)) else _ZERO_POINT, name)
