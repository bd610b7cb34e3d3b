"""How much is read at once. Each limit is far above real use."""

import os
import sys

from hiermember._errors import InputError

MAX_BANDS = 32
MAX_COLUMNS = 10_000
MAX_LINE = 2**20  # characters
MAX_ID = 200  # characters; every id takes the room of the longest
MAX_ROWS = 50_000_000  # held in memory; a streamed table has no limit
MAX_TEXT_BYTES = 8 * 2**30  # delimited text held in memory as numbers, once decompressed
MAX_PARSED_BYTES = 2 * 2**30  # formats that are parsed in one piece, once decompressed

SMALLER = "Fit a part of it, such as a smaller cone, and score the whole with hiermember apply."
_COPIES = 2  # of its numbers, that reading a table holds at the least


def check_rows(rows: int, width: float, *, estimated: bool = False) -> None:
    """Refuse a table with too many rows, or too many for the memory at ``width`` bytes each."""
    count = f"about {float(f'{rows:.2g}'):,.0f}" if estimated else f"at least {rows:,}"
    if rows > MAX_ROWS:
        raise InputError(f"The table has more than {MAX_ROWS:,} rows, the limit. {SMALLER}")
    if (needed := _COPIES * rows * width) > (memory := _memory()):
        raise InputError(
            f"The table does not fit in the memory: its {count} rows need over "
            f"{needed / 2**30:.1f} GiB, and this process may use {memory / 2**30:.1f}. {SMALLER}"
        )


def _memory() -> float:
    """The bytes that this process could have at most; infinite where the system does not say."""
    if sys.platform == "win32":
        return float("inf")
    import resource  # which Windows lacks

    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    whole = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return whole if allowed == resource.RLIM_INFINITY else min(allowed, whole)
