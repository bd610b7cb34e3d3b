"""Pieces of messages."""

import sys
from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 40, longest: int = 60) -> str:
    """Names for a message, cut short if there are many."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    text = ", ".join(name[:longest] for name in names[:most]) + more
    return "".join(x if x.isprintable() else "?" for x in text)


def printable(text: str) -> str:
    """The text, with ? for each sign that standard output cannot encode, and >= for ≥."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if text.encode(encoding, "replace").decode(encoding) != text:
        text = text.translate({ord("≥"): ">=", ord("≤"): "<=", ord("−"): "-"})
    return text.encode(encoding, "replace").decode(encoding)


def counted(count: int, noun: str) -> str:
    """'1 row', or '2,000 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
