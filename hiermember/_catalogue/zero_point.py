"""The zero point of Gaia's parallaxes: measured less true, in mas.

Measured parallaxes are never changed. The zero point enters where one becomes a distance.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns.bands import PARALLAX_BIAS

# Errors are correlated on the sky, so this much stays in a cluster's mean however many stars it
# has (Maíz Apellániz et al. 2021, A&A 649, A13).
_DR3_FLOOR = 0.010
# With magnitude, colour and place, DR3's zero point runs from about −0.04 to 0 mas.
_DR3_SPREAD = 0.015
# For a release: the median parallax of quasars, what may be left after it, and the source.
_GLOBAL = {
    "DR2": (-0.029, 0.043, "Lindegren et al. 2018"),
    "DR3": (-0.017, math.hypot(_DR3_FLOOR, _DR3_SPREAD), "Lindegren et al. 2021"),
}
# With no correction: what was published for DR1, and for later releases the size of DR3's offset.
_UNCORRECTED_DR1, _UNCORRECTED = 0.3, 0.02
_ALREADY = "The parallaxes are corrected for their zero point already"


class ZeroPoint(NamedTuple):
    """The true mean parallax is the measured one less ``value``, to within ``floor``, in mas.

    ``floor`` is the whole systematic error, that of the zero point included. ``note`` says in a
    sentence or two where both came from.
    """

    value: float
    floor: float
    note: str


def cluster_zero_point(catalogue: Catalogue, membership: np.ndarray) -> ZeroPoint | None:
    """The zero point of the mean parallax of sources with the (n,) weights ``membership``.

    Each star counts as it does in that mean: by its membership over its parallax's variance.
    The result is None for a catalogue without parallaxes.
    """
    if "parallax" not in catalogue.names:
        return None
    if catalogue.stated_zero_point:
        return ZeroPoint(*catalogue.stated_zero_point)
    release = catalogue.release or "DR3"
    unsure = "" if catalogue.release else " The table names no release, and was taken to be DR3."
    if (own := catalogue.parallax_zero_point) is not None:
        parallax = catalogue.data.select([catalogue.names.index("parallax")])
        known = parallax.measured[:, 0] & ~np.isnan(own) & (membership > 0)
        if known.any():
            weights = membership[known] / parallax.variance[known, 0]
            value = float(np.average(own[known], weights=weights))
            origin = "the members' mean by the recipe of Lindegren et al. 2021 for Gaia DR3"
            origin = f"the members' mean of {PARALLAX_BIAS}" if release == "DR4" else origin
            return ZeroPoint(value, _DR3_FLOOR, _told(value, _DR3_FLOOR, origin) + unsure)
    if release in _GLOBAL:
        value, floor, paper = _GLOBAL[release]
        origin = f"the global value for Gaia {release} ({paper})"
        return ZeroPoint(value, floor, _told(value, floor, origin) + unsure)
    floor = _UNCORRECTED_DR1 if release == "DR1" else _UNCORRECTED
    note = (
        f"No parallax zero point is known here for Gaia {release}, so none was applied. The mean "
        f"parallax was given a systematic error of {floor:g} mas."
    )
    return ZeroPoint(0.0, floor, note)


def corrected_already(why: str, release: str | None, *, by_star: bool) -> ZeroPoint:
    """For parallaxes from which a zero point has been taken, ``by_star`` or one for all."""
    floor = _GLOBAL.get(release or "DR3", (0, _UNCORRECTED))[1]
    floor = _DR3_FLOOR if by_star and release != "DR2" else floor
    note = (
        f"{_ALREADY}, since {why}. No other is applied, and a systematic error of {floor:.3f} mas "
        "is left."
    )
    return ZeroPoint(0.0, floor, note)


def is_corrected(catalogue: Catalogue) -> bool:
    """Whether the table showed that its parallaxes are corrected already."""
    stated = catalogue.stated_zero_point
    return stated is not None and stated[2].startswith(_ALREADY)


def with_zero_point(catalogue: Catalogue, given: float | tuple[float, ...] | None) -> Catalogue:
    """With the user's zero point, a value or a mean and its error, and no more doubts of it."""
    if given is None:
        return catalogue
    value, sd = given if isinstance(given, tuple) else (given, 0.0)
    floor = math.hypot(sd, _DR3_FLOOR)
    stated = ZeroPoint(float(value), floor, _told(value, floor, "as given"))
    warnings = tuple(x for x in catalogue.warnings if "--parallax-zero-point" not in x)
    return replace(catalogue, stated_zero_point=stated, warnings=warnings)


def _told(value: float, floor: float, origin: str) -> str:
    return (
        f"The parallax zero point is {value:.3f} mas, {origin}, and leaves a systematic error of "
        f"{floor:.3f} mas."
    )
