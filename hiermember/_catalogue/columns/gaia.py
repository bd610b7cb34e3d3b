"""What Gaia's own columns tell: the epoch, the excess flux and each star's parallax zero point."""

import warnings
from collections.abc import Mapping

import numpy as np
from zero_point import zpt

EPOCHS = {"DR1": 2015.0, "DR2": 2015.5, "DR3": 2016.0, "DR4": 2017.5}
_FIVE_PARAMETERS, _SIX_PARAMETERS = 31, 95  # values of astrometric_params_solved
_CHUNK = 20_000  # rows; the recipe holds dozens of arrays at once
_OBLIQUITY = np.radians(23.4393)
# A single star's excess factor in DR3, as polynomials in BP − RP below 0.5, up to 4 and beyond
# (Riello et al. 2021, A&A 649, A3, table 2).
_SINGLE = (
    (0.032277, 0.033772, 1.154360),
    (-0.005879, 0.049255, 0.011464, 1.162004),
    (0.140537, 1.057572),
)


def epoch_of(years: np.ndarray | None) -> float | None:
    """The epoch of the positions, if an (n,) column gives the same year in nearly every row."""
    given = np.empty(0) if years is None else years[np.isfinite(years)]
    year = float(np.median(given)) if len(given) else 0.0
    return year if 1800 < year < 2200 and np.mean(given == year) > 0.9 else None


def flux_excess(factor: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """(n,) mag by which BP and RP together outshine G more than a single star's do; 0 at a gap.

    ``factor`` is Gaia's ``phot_bp_rp_excess_factor``, and ``colour`` is BP − RP.
    """
    single = np.choose(np.digitize(colour, [0.5, 4.0]), [np.polyval(x, colour) for x in _SINGLE])
    return 2.5 * np.log10(factor / single, out=np.zeros(len(colour)), where=factor / single > 0)


def zero_points(columns: Mapping[str, np.ndarray], sky: np.ndarray | None) -> np.ndarray | None:
    """(n,) DR3's zero points in mas by Lindegren et al. (2021), NaN where a star has none.

    ``columns`` holds (n,) arrays by the archive's names, and ``G``. The (n, 2) positions stand in
    for ``ecl_lat``. The result is None if the recipe lacks a column.
    """
    latitude = columns.get("ecl_lat")
    if latitude is None and sky is not None:
        ra, dec = np.radians(sky).T
        sine = np.sin(dec) * np.cos(_OBLIQUITY) - np.cos(dec) * np.sin(ra) * np.sin(_OBLIQUITY)
        latitude = np.degrees(np.arcsin(sine))
    if latitude is None or not {"G", "astrometric_params_solved"} <= columns.keys():
        return None
    g, solved, gaps = columns["G"], columns["astrometric_params_solved"], latitude * np.nan
    # Outside these ranges of colour the recipe is not calibrated, so its ends are held.
    wavenumber = np.clip(columns.get("nu_eff_used_in_astrometry", gaps), 1.1, 1.9)
    pseudocolour = np.clip(columns.get("pseudocolour", gaps), 1.24, 1.72)
    usable = np.isin(solved, (_FIVE_PARAMETERS, _SIX_PARAMETERS)) & np.isfinite(g + latitude)
    found, inputs = np.full(len(g), np.nan), (g, wavenumber, pseudocolour, latitude, solved)
    zpt.load_tables()
    with warnings.catch_warnings(action="ignore"):  # of stars at the ends of its ranges
        for rows in np.array_split(np.flatnonzero(usable), len(g) // _CHUNK + 1):
            found[rows] = zpt.get_zpt(*(column[rows] for column in inputs))
    return None if np.isnan(found).all() else found
