"""Errors for measurements that come without any.

Each is first assumed from its own row alone. ``narrowed`` then holds them to the table's scatter:
errors blur a table, so no clump in it can be narrower than they are.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.columns.bands import ASTROMETRY, GAIA, VELOCITY, bands_of, unit_of

# The uncertainty of each Gaia band's zero point, in mag, which the archive's errors leave out.
ZERO_POINT = {"G": 0.0027553, "BP": 0.0027902, "RP": 0.0037794}
MAG_PER_RELATIVE_FLUX = 2.5 / np.log(10)

# Typical Gaia DR3 errors against the band's own magnitude (else G), in mas, km/s and mag.
_TYPICAL = {
    "parallax": ((6, 9, 13, 15, 17, 19, 20, 21), (0.04, 0.02, 0.016, 0.028, 0.07, 0.23, 0.5, 1.4)),
    VELOCITY: ((10, 12, 13, 14, 15, 16), (0.5, 1.0, 2.0, 3.8, 6.2, 7.5)),
    "G": ((13, 17, 19, 20, 21), (0.0003, 0.001, 0.003, 0.006, 0.016)),
    "BP": ((13, 15, 17, 19, 21, 22), (0.0009, 0.002, 0.007, 0.03, 0.14, 0.3)),
    "RP": ((12, 14, 16, 18, 19, 20.5), (0.0006, 0.0015, 0.005, 0.022, 0.052, 0.18)),
}
_MOTION_PER_PARALLAX = {"pmra": 1.1, "pmdec": 0.9, "parallax": 1.0}  # 1/yr, for motions
_WITHOUT_G = 20.5  # a Gaia source that lacks G is most likely faint
_USUAL_COLOUR = 1.5

_OTHER_ASTROMETRY = 1.0  # mas/yr or mas
_OTHER_MAGNITUDE = 0.03
_OTHER_VELOCITY = 2.0  # km/s
_MOST_ROWS, _FEWEST_ROWS = 5000, 50
# A clump is located by this share of the rows along each axis, and by no fewer than this number.
_CLUMP, _SMALLEST_CLUMP = 0.15, 10
# Real Gaia errors are down to 0.6 of the typical ones, so only a much narrower clump refutes those.
_GAIA_MARGIN = 0.5
_STEPS = 50


def assumed_errors(
    name: str, values: Mapping[str, np.ndarray], parallax_error: np.ndarray | None
) -> tuple[np.ndarray | float, str]:
    """The errors of a quantity, from the rows' other ``values``; and how they were got."""
    bands = bands_of(name)
    if name == VELOCITY:
        g = values.get("G", np.array(np.nan))
        return np.where(np.isnan(g), _OTHER_VELOCITY, _typical(name, g)), "Gaia DR3's, by G"
    if "G" in values and set(bands) <= set(GAIA):
        g = np.nan_to_num(values["G"], nan=_WITHOUT_G)
        if bands:
            variance = sum(_gaia_variance(band, g, values) for band in bands)
            return np.sqrt(variance), "those typical of Gaia DR3 at each source's brightness"
        error, how = _typical("parallax", g), "those typical of Gaia DR3 at each source's G"
        if parallax_error is not None and name != "parallax":
            error = np.where(parallax_error > 0, parallax_error, error)
            how = f"{_MOTION_PER_PARALLAX[name]} times the parallax's error"
        return _MOTION_PER_PARALLAX[name] * error, how
    constant = _OTHER_ASTROMETRY if name in ASTROMETRY else _OTHER_MAGNITUDE * len(bands) ** 0.5
    return constant, f"{constant:.2g} {unit_of(name)}"


def _typical(name: str, magnitude: np.ndarray) -> np.ndarray:
    knots, errors = _TYPICAL[name]
    return np.exp(np.interp(magnitude, knots, np.log(errors)))


def _gaia_variance(band: str, g: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
    colour = np.clip(np.nan_to_num(values.get("BP-RP", np.nan), nan=_USUAL_COLOUR), -0.5, 5)
    rp = g - colour * (0.68 - 0.083 * np.minimum(colour, 4))  # G − RP along the stellar locus
    magnitude = {"G": g, "BP": rp + colour, "RP": rp}[band]
    if band in values:
        magnitude = np.where(np.isnan(values[band]), magnitude, values[band])
    return _typical(band, magnitude) ** 2 + ZERO_POINT[band] ** 2


def narrowed(catalogue: Catalogue) -> Catalogue:
    """The catalogue, with assumed errors of motion and parallax that its narrowest clump allows."""
    quantities, variance, notes = list(catalogue.quantities), catalogue.data.variance, []
    for group in (("pmra", "pmdec"), ("parallax",)):
        axes = [i for i, name in enumerate(catalogue.names) if name in group]
        if not axes or any(quantities[i].assumed_scale is None for i in axes):
            continue
        rows = np.flatnonzero(catalogue.data.measured[:, axes].all(axis=1))
        if len(rows) < _FEWEST_ROWS:
            continue
        data = catalogue.data.take(rows[:: -(-len(rows) // _MOST_ROWS)]).select(axes)
        width = _clump_width(data.values, np.sqrt(data.variance))
        if width < (_GAIA_MARGIN if np.ptp(data.variance, axis=0).any() else 1):
            # Nothing tells how the width is shared between errors and true spread: half each.
            scale = float(f"{width / np.sqrt(2):.2g}")
            variance = variance * np.where(np.isin(range(len(quantities)), axes), scale**2, 1)
            for i in axes:
                quantities[i] = replace(quantities[i], assumed_scale=scale)
            names = " and ".join(group)
            notes.append(
                f"The table's scatter in {names} is too narrow for the assumed errors, so they "
                f"were multiplied by {scale:g}. A fitted dispersion depends on that guess."
            )
    data = replace(catalogue.data, variance=variance)
    return replace(
        catalogue, quantities=tuple(quantities), data=data, notes=(*catalogue.notes, *notes)
    )


def _clump_width(values: np.ndarray, errors: np.ndarray) -> float:
    """The standard deviation of the densest clump of (n, d) ``values``, in units of ``errors``.

    This is the method of adaptive moments. A Gaussian window with half the variance of a Gaussian
    clump leaves it a third of its own, and a narrower window is widened until it does so.
    """
    count = max(_SMALLEST_CLUMP, int(_CLUMP ** values.shape[1] * len(values)))
    distances, neighbours = KDTree(values).query(values, count)
    clump = neighbours[distances[:, -1].argmin()]
    squares = np.square((values - values[clump].mean(axis=0)) / errors)
    # A chance knot of a few stars is no clump, and rounding is itself an error.
    step = min(np.diff(np.unique(column)).min(initial=np.inf) for column in values.T)
    window = least = max(np.sqrt(squares[clump].sum(axis=1).max()), step / np.median(errors))
    for _ in range(_STEPS):
        weights = np.exp(-0.5 * squares.sum(axis=1) / window**2)
        window = max(np.sqrt(1.5 * np.average(squares.mean(axis=1), weights=weights)), least)
    return float(np.sqrt(2) * window)
