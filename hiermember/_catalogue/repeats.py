"""Rows that hold one star twice, as where two downloads overlap or a cross-match found two."""

import numpy as np
import pandas as pd

from hiermember._catalogue.wording import counted
from hiermember._measurements import Measurements

_FEWEST_UNPLACED = 3  # repeats that mean something without positions


def repeated_rows(data: Measurements, sky: np.ndarray | None, axes: int, start: int) -> list[str]:
    """A warning of rows with an earlier one's measurements, of which ``axes`` are astrometric.

    The first is the table's row ``start``, counted from 0.
    """
    if axes < 2 or data.values.shape[1] == axes:
        return []
    rows = np.flatnonzero(data.measured[:, 0])
    if sky is None:
        one, other = _digest(data.values[rows, :axes]), _digest(data.values[rows, axes:])
    else:  # copies may differ in their rounding, and in the photometry that was matched to them
        rows = rows[~np.isnan(sky[rows, 0])]
        one, other = _digest(sky[rows].round(4)), _digest(data.values[rows, :axes].round(1))
    again = pd.Index(one + other).duplicated()
    if again.sum() < (_FEWEST_UNPLACED if sky is None else 1):
        return []
    # Coarse measurements also agree by chance, and then as often when they are shuffled.
    shuffled = pd.Index(one + np.random.default_rng(0).permutation(other)).duplicated()
    if again.sum() <= 3 * shuffled.sum():
        return []
    count, first = counted(int(again.sum()), "row"), rows[again][0] + start + 1
    return [
        f"The measurements of an earlier row are repeated in {count}, such as row {first:,}. Every "
        "row counts as a source; remove true duplicates."
    ]


def _digest(values: np.ndarray) -> np.ndarray:
    """(n,) a hash of each of (n, d) rows."""
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(values + 0.0), index=False))
