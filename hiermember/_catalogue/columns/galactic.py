"""Galactic positions and proper motions, as equatorial ones."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from astropy.coordinates import SkyCoord

from hiermember._catalogue.columns.names import key
from hiermember._measurements import Measurements

_L, _B = r"g?l|ell|g_?long?|gal_?l(ong?)?|l_?gal", r"g?b|g_?lat|gal_?(b|lat)|b_?gal"
_ENDING = r"(_?deg|_([xy12]|gaia|e?dr\d|star))?"
_MOTION = r"(pm|mu)_?({})(\*|_?star|_?cos_?\(?b\)?)?"
# By the equatorial column that each stands in for.
_NAMES = {
    "ra": rf"_?({_L}|lii|galactic_(l|lon(gitude)?)){_ENDING}",
    "dec": rf"_?({_B}|bii|galactic_(b|lat(itude)?)){_ENDING}",
    "pmra": _MOTION.format(_L),
    "pmdec": _MOTION.format(_B),
    "pmra_pmdec": r"(pm|mu)_?l(_?cos_?b)?_?(pm|mu)_?b_?corr?",
    "parallax_pmra": r"(parallax|plx)_?(pm|mu)_?l(_?cos_?b)?_?corr?",
    "parallax_pmdec": r"(parallax|plx)_?(pm|mu)_?b_?corr?",
}
POSITIONS, MOTIONS = ("ra", "dec"), ("pmra", "pmdec")


def is_galactic(role: str, name: str | None) -> bool:
    """Whether a heading is that of the Galactic counterpart of an equatorial ``role``."""
    return bool(name and role in _NAMES and re.fullmatch(_NAMES[role], key(name)))


def counterparts(role: str, names: Sequence[str]) -> list[str]:
    """The columns that could be that counterpart, with a plain l or b before a capital."""
    return sorted((x for x in names if is_galactic(role, x)), key=lambda x: x in ("L", "B"))


@cache
def _axes() -> np.ndarray:
    """(3, 3) the Galactic x, y and z axes, each in ICRS."""
    axes = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame="galactic").icrs
    return np.asarray(axes.cartesian.xyz.value.T)


def equatorial(sky: np.ndarray) -> np.ndarray:
    """(n, 2) right ascensions and declinations from longitudes and latitudes, in degrees."""
    lon, lat = np.radians(sky).T
    x, y, z = _axes().T @ [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.column_stack(
        [np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))]
    )


def turned(data: Measurements, sky: np.ndarray, *, parallax: bool, errors: bool) -> Measurements:
    """With the first two quantities, motions along l and b, turned to α and δ at (n, 2) ``sky``.

    ``parallax`` tells that one follows them, and ``errors`` that theirs are along l and b too.
    """
    (ra, dec), (x, y, z) = np.radians(sky).T, _axes()[2]
    # The direction of the Galactic pole, to the north and to the west.
    cos = z * np.cos(dec) - np.sin(dec) * (x * np.cos(ra) + y * np.sin(ra))
    sin = x * np.sin(ra) - y * np.cos(ra)
    cos, sin = np.array([cos, sin]) / np.hypot(cos, sin)

    def turn(along_l: np.ndarray, along_b: np.ndarray) -> np.ndarray:
        return np.array([cos * along_l - sin * along_b, sin * along_l + cos * along_b])

    values, variance = data.values.copy(), data.variance.copy()
    values[:, :2] = turn(*values[:, :2].T).T
    gap = np.isnan(values[:, 0])
    if not errors:
        variance[gap, :2] = 1
        return replace(
            data, values=values, variance=variance, covariance=data.covariance * ~gap[:, None]
        )
    given = dict(zip(map(tuple, data.pairs.tolist()), data.covariance.T, strict=True))
    between, *with_parallax = (given.get(x, np.zeros(len(gap))) for x in ((1, 0), (2, 0), (2, 1)))
    half = np.array([turn(variance[:, 0], between), turn(between, variance[:, 1])])
    (first, between), (_, second) = turn(*half[:, 0]), turn(*half[:, 1])
    variance[:, :2] = np.where(gap, 1, [first, second]).T
    pairs, covariance = [(1, 0)], [between]
    if parallax and given.keys() - {(1, 0)}:
        pairs, covariance = [*pairs, (2, 0), (2, 1)], [between, *turn(*with_parallax)]
    return Measurements(values, variance, np.array(pairs), np.where(gap, 0, covariance).T.copy())
