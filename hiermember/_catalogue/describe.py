"""What the reader makes of a table, for a user to check before a fit."""

from typing import Any

import numpy as np

from hiermember._catalogue.catalogue import Flag
from hiermember._catalogue.checks import check_job
from hiermember._catalogue.columns.bands import VELOCITY, unit_of
from hiermember._catalogue.columns.plan import Origin
from hiermember._catalogue.files.formats import TableSource
from hiermember._catalogue.read import read_any
from hiermember._catalogue.settings import ColumnSettings
from hiermember._errors import InputError
from hiermember._measurements import Measurements


def describe(
    source: TableSource, columns: ColumnSettings | None = None, *, parallax: bool = True
) -> dict[str, Any]:
    """Plain values, fit for JSON, also for a table that lacks what a fit needs.

    Returns
    -------
    rows : how many there are.
    quantities : for each, and for a radial velocity, its ``column``, ``error_column`` (None if
        assumed), ``measured`` (a count), ``median``, ``median_error`` and ``unit``.
    understood : the columns of ``id``, ``ra``, ``dec``, the correlations and Gaia's extras.
    position : the median right ascension and declination in degrees; None if there are none.
    flags : how many rows have each flag.
    assumed, warnings : a sentence each.
    ignored : the columns that play no part.
    lacking : what a fit needs and the table does not have.
    """
    catalogue, reader = read_any(source, columns or ColumnSettings(), parallax=parallax)
    plan = reader.plan
    understood = catalogue.label_columns | catalogue.correlation_columns | plan.auxiliary
    used = set(understood.values())
    measured = {name: catalogue.data.select([i]) for i, name in enumerate(plan.used)}
    if catalogue.radial_velocity is not None:
        measured[VELOCITY] = catalogue.radial_velocity
    for origin in map(plan.origins.__getitem__, measured):
        used |= {*origin.numeric, *(column for column, _ in origin.limits)}
    missing, warnings = reader.lacking(), list(catalogue.warnings)
    if not missing:
        try:
            warnings += check_job(catalogue, None)
        except InputError as error:
            warnings.append(str(error))
    counts = {
        str(flag.name).lower(): int(np.count_nonzero(catalogue.flags & flag)) for flag in Flag
    }
    return {
        "rows": len(catalogue),
        "quantities": {x: _quantity(x, plan.origins[x], data) for x, data in measured.items()},
        "understood": {x: name for x, name in understood.items() if VELOCITY not in x},
        "position": _middle(catalogue.sky),
        "flags": {name: count for name, count in counts.items() if count},
        "assumed": list(catalogue.notes),
        "ignored": [name for name in reader.planner.names if name not in used],
        "lacking": missing,
        "warnings": warnings,
    }


def _middle(sky: np.ndarray | None) -> list[float] | None:
    if sky is None or not len(sky := sky[~np.isnan(sky[:, 0])]):
        return None
    offsets = (sky[:, 0] - sky[0, 0] + 180) % 360 - 180  # a field may cross 0 h
    return [float((sky[0, 0] + np.median(offsets)) % 360), float(np.median(sky[:, 1]))]


def _quantity(name: str, origin: Origin, data: Measurements) -> dict[str, Any]:
    values, errors = data.values[data.measured], np.sqrt(data.variance[data.measured])
    return {
        "column": origin.column,
        "error_column": origin.error_column,
        "measured": len(values),
        "median": float(np.median(values)) if len(values) else None,
        "median_error": float(np.median(errors)) if len(values) else None,
        "unit": unit_of(name),
    }
