"""Taking out the extinction that a service has added to its isochrones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hiermember._catalogue.columns.bands import canonical
from hiermember._masses.fitting.dust import extinction, extinction_law
from hiermember._masses.isochrones.grid import BANDS, DWARF, LOG_L, LOG_T, Isochrone

# PARSEC's A_band / A_V, which its files show to be the same for every star. Those of Gaia, 2MASS
# and WISE are its own. The rest are its curve (O'Donnell 1994) at each band's effective wavelength.
_PARSEC = {
    **{"G": 0.83627, "BP": 1.08337, "RP": 0.63439, "J": 0.28665, "H": 0.18082, "K": 0.11675},
    **{"W1": 0.05688, "W2": 0.03427, "W3": 0.00707, "W4": 0.00274},
    **{"u": 1.562, "U": 1.541, "B": 1.315, "V": 1.0, "R": 0.821, "I": 0.608},
    **{"g": 1.179, "r": 0.863, "i": 0.679, "z": 0.514, "Z": 0.501, "y": 0.429, "Y": 0.391},
}
_GAIA_DR2 = {"G": 0.85926, "BP": 1.06794, "RP": 0.65199}
# Dwarfs of these log temperatures have a bolometric correction that gravity hardly changes.
_COMPARED, _FEWEST = np.linspace(3.62, 3.85, 24), 3
_PLAIN, _UNEXPLAINED = 0.1, 0.2  # mag


def cleared(
    isochrone: Isochrone, a_v: float, bands: Sequence[str], *, mist: bool, dr2: bool
) -> Isochrone:
    """The isochrone less ``a_v``. MIST works extinction out for each star, as our own law does."""
    points = isochrone.points.copy()
    added = extinction(extinction_law(bands, points[:, LOG_T]), a_v)
    ratios = {} if mist else _PARSEC | (_GAIA_DR2 if dr2 else {})
    for index, band in enumerate(map(canonical, bands)):
        if band in ratios:
            added[:, index] = a_v * ratios[band]
    points[:, BANDS] -= added
    return replace(isochrone, points=points)


def dimming(isochrone: Isochrone, other: Isochrone | None) -> float:
    """By how many mag its dwarfs are fainter than ``other``'s of the same heat and luminosity.

    That is extinction, if the two have one metallicity. It is 0 where they cannot be compared.
    """
    if other is None:
        return 0.0
    differences = _corrections(isochrone) - _corrections(other)
    known = differences[np.isfinite(differences)]
    return float(np.median(known)) if len(known) >= _FEWEST else 0.0


def _corrections(isochrone: Isochrone) -> np.ndarray:
    """The median magnitude less the bolometric one, up to a constant, at ``_COMPARED``."""
    dwarfs = isochrone.points[isochrone.stage == DWARF]
    if not len(dwarfs):
        return _COMPARED * np.nan
    rising = dwarfs[dwarfs[:, LOG_T] >= np.maximum.accumulate(dwarfs[:, LOG_T])]
    corrections = np.median(rising[:, BANDS], axis=1) + 2.5 * rising[:, LOG_L]
    return np.interp(_COMPARED, rising[:, LOG_T], corrections, np.nan, np.nan)


def likeliest(choices: dict[float, Isochrone], other: Isochrone | None) -> float:
    """Of an isochrone cleared of several A_V, the first, unless ``other`` plainly shows another."""
    misfits = {a_v: abs(dimming(isochrone, other)) for a_v, isochrone in choices.items()}
    first, best = next(iter(misfits)), min(misfits, key=misfits.__getitem__)
    return best if misfits[first] > max(_PLAIN, 3 * misfits[best]) else first


def unexplained(isochrone: Isochrone, other: Isochrone | None, file: str) -> list[str]:
    """A warning, if the two still seem to lie behind different amounts of dust."""
    if other is None or abs(offset := dimming(isochrone, other)) < _UNEXPLAINED:
        return []
    return [
        f"Some isochrones in {file} are {abs(offset):.1f} mag "
        f"{'fainter' if offset > 0 else 'brighter'} than that of log age {other.log_age:g}, for "
        "stars of the same temperature and luminosity. One side may hold extinction that no "
        "header states. Download them all with A_V = 0."
    ]
