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
    """(n,) str: the names of each source's flags, joined with '|'; '' where it has none.

    The array holds references to shared strings, so it costs eight bytes a source.
    """
    names = [
        "|".join(str(flag.name).lower() for flag in Flag(bits)) for bits in range(1 << len(Flag))
    ]
    return np.array(names, dtype=object)[flags]
