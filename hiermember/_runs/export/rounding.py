"""Numbers as a journal prints them: to the digits that their uncertainty supports."""

import math
import re
from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from hiermember._runs.folder.members_csv import PROBABILITY_FORMAT

AS_GIVEN = "{}"  # the format of a column that was copied from another catalogue, not computed
_STATISTIC = re.compile(r"(.*?)(?:(?:^|_)(?:mean|median|systematic_sd|sd|error|q\d\d))?")
_ERROR = re.compile(r"(.*_)?sd")
_ERROR_DIGITS, _OTHER_DIGITS, _MOST_DECIMALS = 2, 5, 6
_DECIMALS_OF_PROBABILITY = 4
_DECIMALS_OF_UNIT = {"deg": 6, "mag": 3, "mas": 3, "mas / yr": 3}
_FIXED = 1e-12  # a standard deviation below this is the rounding of a value that was not fitted


def error_of(name: str, table: Table) -> str | None:
    """The column of errors that goes with ``x`` or with ``x_q05``: ``x_sd`` or ``x_error``."""
    stem = _STATISTIC.fullmatch(name)
    errors = [f"{stem[1]}_sd".lstrip("_"), f"{stem[1]}_error"] if stem else []
    return next((x for x in errors if x in table.columns and table[x].dtype.kind == "f"), None)


def printed(table: Table, name: str, *, shorten_given: bool = False) -> list[str]:
    """A column's cells as text, with a blank at a gap and 0 or 1 for a flag.

    A column that is ``AS_GIVEN`` keeps every digit, unless it is to be shortened too.
    """
    column = table[name]
    if column.dtype.kind != "f":
        values = column.astype(int) if column.dtype.kind == "b" else column
        return ["" if x is None else str(x) for x in values.tolist()]
    values = _numbers(table, name)
    if column.format == AS_GIVEN and not shorten_given:
        return [_in_full(x) if np.isfinite(x) else "" for x in values]
    error = None if column.format == AS_GIVEN else error_of(name, table)
    usual = _DECIMALS_OF_UNIT.get(str(column.unit))
    is_error = _ERROR.fullmatch(name) and column.format != AS_GIVEN
    cells, is_probability = [], column.format == PROBABILITY_FORMAT
    least = _FIXED if name.endswith("systematic_sd") else -math.inf  # below it, there is none
    for value, sd in zip(values.tolist(), _numbers(table, error).tolist(), strict=True):
        if not least < value < math.inf:
            cells.append("")
        elif is_error and value > _FIXED * (not is_probability):
            places = _decimals(sd if sd > _FIXED else value)
            cells.append(_error(value, _DECIMALS_OF_PROBABILITY if is_probability else places))
        elif is_probability:
            cells.append(_fixed(value, _DECIMALS_OF_PROBABILITY))
        elif _FIXED < sd < math.inf:
            cells.append(_fixed(value, _decimals(sd)))
        else:
            value = 0.0 if name == error and sd <= _FIXED else value
            cells.append(f"{value:.{_OTHER_DIGITS}g}" if usual is None else _fixed(value, usual))
    return cells


def quoted(table: Table, name: str) -> list[str]:
    """A column's cells with their errors, as 9.53±0.05, or as >2.1 for a lower limit.

    Any systematic error is added in quadrature.
    """
    systematic = np.nan_to_num(_numbers(table, f"{name}_systematic_sd"))
    errors = np.hypot(_numbers(table, error_of(name, table)), systematic)
    limits, cells = _numbers(table, f"{name}_lower_limit") == 1, printed(table, name)
    for row, (value, sd) in enumerate(zip(_numbers(table, name), errors, strict=True)):
        if limits[row]:
            cells[row] = f">{_fixed(value, _decimals(value))}"
        elif math.isfinite(value) and _FIXED < sd < math.inf:
            cells[row] = f"{_fixed(value, _decimals(sd))}±{_error(sd, _decimals(sd))}"
    return cells


def _numbers(table: Table, name: str | None) -> np.ndarray:
    """(n,) a column with NaN at a gap, or all NaN if the table lacks it."""
    if name not in table.columns:
        return np.full(len(table), np.nan)
    values = table[name].value
    return np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)


def _decimals(error: float) -> int:
    """The decimal place of an error's last significant digit; negative for tens and beyond."""
    power = int(f"{error:.{_ERROR_DIGITS - 1}e}".partition("e")[2])
    return min(_ERROR_DIGITS - 1 - power, _MOST_DECIMALS)


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"  # the sum makes -0 into 0


def _error(error: float, decimals: int) -> str:
    """With more decimals if it would be zero. Past the most that are printed, it is rounded up."""
    decimals = max(decimals, shown_decimals(error))
    return _fixed(max(error, 10.0**-decimals), decimals)


def shown_decimals(error: float) -> int:
    """The decimal place of an error's first significant digit, which it must be printed to."""
    power = int(f"{error:.0e}".partition("e")[2]) if math.isfinite(error) else 0
    return min(-power, _MOST_DECIMALS)


def plus_minus(value: float, errors: Sequence[float], decimals: int) -> list[str]:
    """A value and then its errors, to these decimals or to as many more as keep one from zero."""
    decimals = max([decimals, *(shown_decimals(x) for x in errors[:1] if x > _FIXED)])
    return [_fixed(value, decimals), *(_error(x, decimals) for x in errors)]


def _in_full(value: np.floating) -> str:
    """The shortest text that reads back as the same number."""
    if value and not 1e-6 < abs(value) < 1e16:
        return np.format_float_scientific(value, trim="0")
    return np.format_float_positional(value, trim="0")
