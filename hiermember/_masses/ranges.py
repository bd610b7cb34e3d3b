"""The ranges of mass, mass ratio and radius within which a cluster's statistics are taken."""

import math
import re
from typing import Any, NamedTuple, Self

import numpy as np
from astropy import units as u

from hiermember._errors import InputError

MIN_MASS_RATIO = 0.6  # about the least that shows in Gaia's photometry


class Ranges(NamedTuple):
    """``low`` to ``high`` suns, and ``inner`` to ``outer`` in the ``unit`` pc or deg.

    An end that was left open is 0 or infinite.
    """

    low: float = 0.0
    high: float = math.inf
    min_mass_ratio: float = MIN_MASS_RATIO
    inner: float = 0.0
    outer: float = math.inf
    unit: str = "pc"

    @classmethod
    def of(cls, mass_range: Any, min_mass_ratio: Any, radius: Any) -> Self:
        """From the arguments of ``statistics``, each of which may be None."""
        (low, high), ratio = _masses(mass_range), _ratio(min_mass_ratio)
        return cls(low, high, ratio, *_radii(radius))

    @classmethod
    def of_cell(cls, text: str) -> Self:
        """The inverse of ``cell``."""
        if not (
            found := re.fullmatch(r"mass (.+) to (.+); ratio (.+); radius (.+) to (.+) (.+)", text)
        ):
            raise InputError(
                f"{text!r} is not a batch's ranges. Run the batch again to write them."
            )
        low, high, ratio, inner, outer, unit = found.groups()
        return cls.of((low, high), ratio, (inner + unit, outer + unit))

    @property
    def cell(self) -> str:
        """All of them in one cell of a table."""
        return "mass {:.12g} to {:.12g}; ratio {:.12g}; radius {:.12g} to {:.12g} {}".format(*self)

    @property
    def has_radius(self) -> bool:
        """Whether a star's position matters."""
        return self.inner > 0 or self.outer < math.inf

    def __str__(self) -> str:
        """In words, for a caption."""
        parts = [f"primaries of {span(self.low, self.high)} solar masses"]
        parts += [f"{span(self.inner, self.outer)} {self.unit} from the centre"] * self.has_radius
        return f"{', '.join(parts)}, with binaries above a mass ratio of {self.min_mass_ratio:g}"


def span(low: float, high: float) -> str:
    """A range in words."""
    if high == math.inf:
        return f"over {low:.3g}" if low else "any"
    return f"{low:.3g} to {high:.3g}" if low else f"up to {high:.3g}"


def _masses(given: Any) -> tuple[float, float]:
    try:
        ends = zip((None, None) if given is None else given, (0, math.inf), strict=True)
        low, high = (_in_suns(y if x is None else x) for x, y in ends)
        if not isinstance(given, str) and 0 <= low < high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"mass_range is {given!r}. Give the least and the greatest mass of a primary in suns, such "
        "as (0.5, 1.5). None leaves an end open."
    )


def _in_suns(mass: Any) -> float:
    return float(mass.to_value(u.solMass) if isinstance(mass, u.Quantity) else mass)


def _ratio(given: Any) -> float:
    try:
        if 0 <= (ratio := float(MIN_MASS_RATIO if given is None else given)) < 1:
            return ratio
    except (TypeError, ValueError):
        pass
    raise InputError(f"min_mass_ratio is {given!r}. Give a number from 0.1 up to 1, such as 0.6.")


def _radii(given: Any) -> tuple[float, float, str]:
    """A radius or two, each a length or an angle with its unit. Text holds two as 2pc,5pc."""
    if given is None:
        return 0.0, math.inf, "pc"
    try:
        several = re.split(r",| to ", given) if isinstance(given, str) else given
        ends = [u.Quantity(x) for x in (several if np.iterable(several) else [several])]
        unit = "pc" if ends[-1].unit.is_equivalent(u.pc) else "deg"
        values = [float(x.to_value(unit)) if x.value else 0.0 for x in ends]
        inner, outer = values if len(values) > 1 else (0.0, *values)
        if 0 <= inner < outer:
            return inner, outer, unit
    except (TypeError, ValueError, IndexError):
        pass
    raise InputError(
        f"radius is {given!r}. Give a length or an angle with its unit, such as 5 * u.pc, '5pc' or "
        "'20arcmin'; or an inner and an outer one, such as '2pc,5pc'."
    )
