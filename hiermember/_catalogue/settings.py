"""The [columns] section of a model file."""

import codecs
import math
import re
from dataclasses import dataclass, field

from hiermember._catalogue.columns.bands import ASTROMETRY, CORRELATIONS, VELOCITY, canonical
from hiermember._errors import InputError, nearest

_KINEMATICS = (*ASTROMETRY, VELOCITY)


@dataclass(frozen=True, kw_only=True)
class ColumnSettings:
    """How to read a table, wherever its own names and units do not say.

    An empty string in place of a column's name means that there is to be no such column.

    Attributes
    ----------
    id, ra, dec : the columns of ids and of positions.
    quantities : the column of ``pmra``, ``pmdec``, ``parallax``, ``radial_velocity``, a band or
        a colour (``B-V``).
    errors : for a quantity, the column of its errors, or one error for every source.
    correlations : the column of ``pmra_pmdec``, ``parallax_pmra`` or ``parallax_pmdec``.
    bands : the magnitudes and colours to use; by default, all that are recognised.
    scales : for a column, the factor that brings it to mas/yr, mas, km/s, mag or degrees. It
        takes the place of a declared unit.
    gaps : further numbers that stand for no measurement, in any column.
    table : in a file with several tables, a name, or a number counted from 1.
    encoding : of a text file; by default it is detected.
    galactic : False takes columns with Galactic headings as they are, and does not convert them.
    """

    id: str | None = None
    ra: str | None = None
    dec: str | None = None
    quantities: dict[str, str] = field(default_factory=dict)
    errors: dict[str, str | float] = field(default_factory=dict)
    correlations: dict[str, str] = field(default_factory=dict)
    bands: tuple[str, ...] | None = None
    scales: dict[str, float] = field(default_factory=dict)
    gaps: tuple[float, ...] = ()
    table: str | int | None = None
    encoding: str | None = None
    galactic: bool = True

    def __post_init__(self) -> None:
        for section, wanted, fits in (
            ("quantities", "a column's name", lambda x: isinstance(x, str)),
            ("errors", "a column's name or a positive number", _is_error),
            ("correlations", "a column's name", lambda x: isinstance(x, str)),
            ("scales", "a number other than 0", lambda x: _is_number(x) and x != 0),
        ):
            for name, value in getattr(self, section).items():
                if not fits(value):
                    raise InputError(f"{name} in [columns.{section}] is {value!r}. Give {wanted}.")
        for section in ("quantities", "errors"):
            entries = {_quantity(name): value for name, value in getattr(self, section).items()}
            object.__setattr__(self, section, entries)
        for name in self.correlations.keys() - CORRELATIONS.keys():
            raise InputError(
                f"There is no correlation {name!r}.{nearest(name, CORRELATIONS)} "
                f"[columns.correlations] takes: {', '.join(CORRELATIONS)}."
            )
        if self.bands is not None:
            if isinstance(self.bands, str) or not self.bands or set(self.bands) & set(_KINEMATICS):
                raise InputError('bands must list magnitudes and colours, as ["G", "BP-RP"].')
            object.__setattr__(self, "bands", tuple(dict.fromkeys(map(_quantity, self.bands))))
        if not isinstance(self.gaps, tuple | list) or not all(map(_is_number, self.gaps)):
            raise InputError(f"gaps in [columns] is {self.gaps!r}. Give a list of numbers.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"The encoding {self.encoding!r} is unknown. Give one such as utf-8 or cp1252."
            ) from None

    @property
    def mapped(self) -> list[str]:
        """Every column that is named here."""
        sections = (self.quantities, self.errors, self.correlations)
        names = [self.id, self.ra, self.dec, *(x for part in sections for x in part.values())]
        return [name for name in names if name and isinstance(name, str)]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _is_error(value: str | float) -> bool:
    return isinstance(value, str) or (_is_number(value) and value > 0)


def _quantity(name: str) -> str:
    """A quantity's name; any unknown word is a band, unless it looks like a slip."""
    if name in _KINEMATICS:
        return name
    if re.match(r"(?i)pm|plx|paral|radial|(ra|dec?|id|rv|vrad)$", str(name)):
        raise InputError(
            f"There is no quantity {name!r}.{nearest(name.lower(), _KINEMATICS)} Name pmra, "
            "pmdec, parallax, radial_velocity, a band or a colour; id, ra and dec are set in "
            "[columns] itself."
        )
    if not re.fullmatch(r"([\w.]+)(-(?!\1$)[\w.]+)?", str(name)):
        raise InputError(f"{name!r} names no band or colour. Write a band as J, a colour as J-K.")
    return canonical(name)
