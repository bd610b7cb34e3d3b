"""What can be amiss with one source."""

from enum import IntFlag, auto

import numpy as np


class Flag(IntFlag):
    """The bits of ``Catalogue.flags``."""

    NO_ASTROMETRY = auto()
    NO_PHOTOMETRY = auto()
    BAD_VALUE = auto()
    BAD_ERROR = auto()
    UPPER_LIMIT = auto()
    ASSUMED_ERROR = auto()
    BAD_CORRELATION = auto()


def flag_names(flags: np.ndarray) -> np.ndarray:
    """(n,) str: the names of each source's flags, joined with '|'; '' where it has none."""
    present = np.bincount(flags, minlength=1) > 0  # only these set the width of the strings
    names = [
        "|".join(str(flag.name).lower() for flag in Flag(bits)) if used else ""
        for bits, used in enumerate(present)
    ]
    return np.array(names)[flags]
