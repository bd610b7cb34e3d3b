"""Text, column names and units as the standards of FITS, the VO and the CDS allow them."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from astropy import units as u
from astropy.table import Column

_SIGNS = {"±": "+/-", "°": "deg", "′": "'", "″": '"', "−": "-", "–": "-", "—": "--", "×": "x"}
_SIGNS |= {"ß": "ss", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "æ": "ae", "’": "'", "≥": ">="}


def greek_name(letter: str) -> str:
    """'eta' for η and 'Omega' for Ω; '' for what is no Greek letter."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    name = found[2].lower().replace("lamda", "lambda") if found else ""
    return name.title() if found and found[1] == "CAPITAL" else name


def plain(text: str) -> str:
    """One line of printable ASCII: η is eta and é is e, and the rest are escapes."""
    if not text.isascii():
        signed = "".join(_SIGNS.get(x, x) for x in text)
        bare = (x for x in unicodedata.normalize("NFKD", signed) if not unicodedata.combining(x))
        text = "".join(greek_name(x) or x for x in bare)
    return re.sub(r"[\0-\x1f\x7f]", " ", text).encode("ascii", "backslashreplace").decode()


def labels(names: Iterable[str], unfit: str, longest: int) -> list[str]:
    """Distinct ASCII names of at most ``longest`` characters, with _ for the pattern ``unfit``."""
    taken: dict[str, None] = {}
    for name in names:
        label = stem = re.sub(unfit, "_", plain(name).strip())[:longest] or "_"
        number = 1
        while label in taken:
            number += 1
            label = f"{stem[: longest - len(str(number)) - 1]}_{number}"
        taken[label] = None
    return list(taken)


def conformed(column: Column, standard: str) -> tuple[u.UnitBase | None, str]:
    """A column's unit and description; a unit that the standard lacks moves to the description."""
    unit, text = column.unit, column.description or column.name
    if not str(unit or ""):
        return None, text
    if u.electron in getattr(unit, "bases", ()):
        power = unit.powers[unit.bases.index(u.electron)]
        unit, text = unit * (u.ct / u.electron) ** power, f"{text}; a count is an electron"
    try:
        with warnings.catch_warnings(action="error"):
            u.Unit(unit.to_string(standard), format=standard)
    except (ValueError, TypeError, Warning):
        return None, f"{text}; in {column.unit}"
    return unit, text


def as_lines(about: Mapping[str, Any]) -> list[str]:
    """Put each item on a line, as "name: value", for a format that has only comments."""
    return [" ".join(f"{name}: {value}".split()) for name, value in about.items()]
