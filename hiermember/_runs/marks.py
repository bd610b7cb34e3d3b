"""Why a value is not to be quoted as a plain measurement.

A parameter of a ``summary.json`` has ``true`` under each of these keys that applies to it. Tables
join them into flags, and LaTeX makes footnotes of them.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class Mark(NamedTuple):
    """A few words for a line of the terminal, and a sentence for a footnote."""

    brief: str
    note: str


TYPICAL = "typical_systematic"
MARKS = {
    "lower_limit": Mark(
        "a lower limit", "A lower limit at 95%: it lies beyond the edge of the field"
    ),
    "prior": Mark("mostly the prior", "Decided by the prior more than by the data"),
    "fixed": Mark("fixed", "Held fixed, not fitted"),
    "grid_edge": Mark("at the grid's edge", "At the edge of the isochrone grid; may lie beyond it"),
    "giants_only": Mark(
        "perhaps a lower limit", "Perhaps only a lower limit: the catalogue ends above the turn-off"
    ),
    "at_zero": Mark(
        "at its limit", "At its limit of zero: the stars ask for a negative extinction"
    ),
    "extrapolated": Mark(
        "mostly extrapolated", "Mostly extrapolated beyond what the catalogue holds"
    ),
    "cut_off": Mark(
        "cut off by the table's edge",
        "Leaves out the part of the cluster that lies beyond the edge of the field",
    ),
    "partial": Mark(
        "part of the range", "For only that part of the range which the catalogue covers"
    ),
    "rebuilt": Mark("from rebuilt draws", "From draws that were rebuilt from each star's interval"),
    TYPICAL: Mark("", "The systematic error is a typical value, not measured on this cluster"),
}
# The share of its prior's width from which a posterior owes no more to the data than to the prior.
DECIDED_BY_PRIOR = 0.7


def flags_of(statistics: Mapping[str, Any]) -> str:
    """A parameter's marks, joined by ``|``."""
    return "|".join(key for key in MARKS if statistics.get(key))


def legend(flags: Iterable[str]) -> dict[str, str]:
    """What the marks among these ``flags`` mean, for a table's ``meta``."""
    used = {key for text in flags for key in text.split("|")}
    return {f"flag_{key}": x.note for key, x in MARKS.items() if key in used}


def remark(statistics: Mapping[str, Any]) -> str:
    """A parameter's marks in brackets, to end a line. Limits and fixed values show as such."""
    shown = (x for x in MARKS if x not in ("lower_limit", "fixed", TYPICAL))
    words = "; ".join(MARKS[key].brief for key in shown if statistics.get(key))
    return words and f" [{words}]"


def mark(parameters: dict[str, dict[str, Any]], key: str, names: Iterable[str]) -> None:
    """Put a mark on those of the ``names`` that are among the ``parameters``."""
    for name in parameters.keys() & set(names):
        parameters[name][key] = True
