"""Declared units, brought to mas/yr, mas, mag and degrees."""

import math
import re
import warnings

from astropy import units as u

from hiermember._catalogue.columns.names import unit_in
from hiermember._catalogue.files.source import Source
from hiermember._catalogue.settings import ColumnSettings
from hiermember._errors import InputError

_SPELLINGS = (
    (r"^[a-z ]+\[(.+)\]$", r"\1"),  # Gaia DR2's 'Angle[mas]'
    (r"^'(\w+)'$", r"\1"),
    (r"milli-?arc ?sec(ond)?s?", "mas"),
    (r"[µμ] ?(as|arcsec)|\bmuas|micro-?arc ?sec(ond)?s?", "uas"),
    (r"°|degrees?|degs", "deg"),
    (r"^as\b|arc ?sec(ond)?s?|[\"″]|''", "arcsec"),
    (r"radians?", "rad"),
    (r"[ _]per[ _]", "/"),
    (r"^(mas|uas|arcsec)_?yr$", r"\1/yr"),
    (r"^km_?s$|^km/sec$", "km/s"),
    (r"\b(centur(y|ies)|cent?|cy)\b", "hyr"),
    (r"years?|yrs|annum|(?<=/)[ay]$", "yr"),
    (r"⁻¹|\^?\{?[−–]1\}?|\^\{-1\}", "-1"),
    (r"^(h|hours?|hrs?)$", "hourangle"),
    (r"^cmag$", "0.01 mag"),
    (r"^mag ?\(.*|^(ab|vega)( ?mag)?$|^mag(s|nitudes?| ab| vega)$", "mag"),
)
# No unit, or a word on how a position is written.
_NONE = (
    r"[-—\s]*|none|null|nan|n/?a|unitless|dimensionless|[jb]?(2000|20\d\d\.\d)|icrs|sexagesimal"
    r"|\W?[hd]+[: ]?m+[: ]?s+[.s]*\W?"
)


class Scales:
    """The factor for each column; ``notes`` tells of those that are not 1."""

    def __init__(self, source: Source, settings: ColumnSettings) -> None:
        self.given = {source.find(name): scale for name, scale in settings.scales.items()}
        self.declared = {name: unit_in(name) for name in source.names}
        self.declared |= {
            x: unit for x, unit in zip(source.names, source.units, strict=False) if unit
        }
        self.notes: dict[str, str] = {}
        self._from_cells: set[str] = set()

    def declare(self, column: str, unit: str) -> None:
        """Take a column's unit from its cells, unless earlier cells have given it."""
        if column not in self._from_cells:
            self._from_cells.add(column)
            self.declared[column] = unit

    def of_cell(self, column: str, unit: str, usual: str) -> float:
        """What brings a cell in ``unit`` to its column's unit, or else to the ``usual``; or NaN."""
        declared = self.declared[column]
        own = _parse(unit)
        target = _parse(usual if re.fullmatch(_NONE, declared, re.I) else declared)
        if own and target and own.is_equivalent(target):
            return own.to(target)
        return 1.0 if unit == declared else math.nan

    def fits(self, column: str, target: str) -> bool:
        """Whether a column can be brought to the unit ``target``."""
        declared = self.declared[column]
        if column in self.given or re.fullmatch(_NONE, declared, re.I):
            return True
        return (unit := _parse(declared)) is not None and unit.is_equivalent(target)

    def factor(self, column: str, target: str | None, otherwise: float = 1.0) -> float:
        """What brings a column to the unit ``target``; ``otherwise`` if nothing says."""
        declared = self.declared[column]
        if target and not self.fits(column, target):
            raise InputError(
                f"The column {column} is in {declared[:100]}, which cannot be converted to "
                f"{target}. Name another column, or give this one's factor under "
                f'[columns.scales], as "{column}" = 1 if it is in {target}.'
            )
        if column in self.given:
            factor, why = self.given[column], "as set"
        elif target and not re.fullmatch(_NONE, declared, re.I) and (unit := _parse(declared)):
            factor, why = float(f"{unit.to(target):.14g}"), f"from {declared} to {target}"
        else:
            factor, why = otherwise, "like the values that it belongs to"
        if target != "km/s" and abs(factor - 1) > 1e-9:  # most fits use no radial velocity
            self.notes[column] = f"{column} was multiplied by {factor:g}, {why}."
        return factor


def unit_from(text: str) -> u.UnitBase | None:
    """Any column's declared unit, with the case of its letters trusted first; None for none."""
    if re.fullmatch(_NONE, text, re.I):
        return None
    spelt = re.sub(
        r"'?electrons?'?|\be-", "electron", re.sub(_SPELLINGS[0][0], r"\1", text, flags=re.I)
    )
    spelt = re.sub(r"^'(\w+)'$", r"\1", re.sub(r"^log\((.+)\)$", r"dex(\1)", spelt))
    return _recognised(spelt) or _parse(text) or u.UnrecognizedUnit(text)


def _parse(text: str) -> u.UnitBase | None:
    """None for a unit that is not understood."""
    spelt = text[:100] if "Jy" in text else text[:100].lower()
    for pattern, replacement in _SPELLINGS:
        spelt = re.sub(pattern, replacement, spelt.strip())
    return _recognised(spelt)


def _recognised(spelt: str) -> u.UnitBase | None:
    for style in ("generic", "cds"):
        with warnings.catch_warnings(action="ignore"):
            unit = u.Unit(spelt[:100], format=style, parse_strict="silent")
        if not isinstance(unit, u.UnrecognizedUnit | u.StructuredUnit):
            return unit
    return None
