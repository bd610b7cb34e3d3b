"""A selection function: the chance that a star is in the table, by magnitude and position."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import angular_separation
from scipy.spatial import KDTree

from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.chance_tables import ChanceTable, read_chances
from hiermember._catalogue.seeds.positions import directions
from hiermember._errors import InputError

# From (n,) reference magnitudes, right ascensions and declinations, and the (2,) cluster's centre.
Chance = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]

FUNCTION = "function"  # what a model file says of a selection that was given in Python
# Cantat-Gaudin et al. (2023, A&A 669, A55), with the numbers that gaiaunlimited uses: the midpoint,
# the width and the shape of the fall, each a broken line in M10 with a slope, a level and a slope.
_GAIA_FALL = (
    (0.984876, 0.647316, 0.692908),
    (-0.003935, 0.223053, -0.093319),
    (0.006144, 0.036817, 0.351406),
)
_GAIA_BREAK, _FEW_TRANSITS, _NEIGHBOURS = 20.519370, 10, 20
LEAST_CHANCE = 0.005  # the fit raises any smaller one to this
_REMEDY = (
    "Give a column of magnitudes in {band}, one of chances from 0 to 1 headed completeness, and "
    "any distances from the cluster's centre headed radius, with their unit."
)


def chance_of(
    given: Any,
    catalogue: Catalogue,
    notes: list[str] | None = None,
    warnings: list[str] | None = None,
) -> Chance:
    """From a function of magnitude, ra and dec, a file, or ``"gaia"``. Its results are checked."""
    if callable(given):
        raw = lambda magnitude, ra, dec, centre: given(magnitude, ra, dec)  # noqa: E731
    elif given == FUNCTION:
        raise InputError(
            "This model's selection was a Python function. Give it again as selection=."
        )
    elif given == "gaia":
        raw = _from_gaia(catalogue)
    else:
        said = ([] if x is None else x for x in (notes, warnings))
        raw = _from_file(Path(given).expanduser(), catalogue, *said)

    def chance(magnitude: np.ndarray, ra: np.ndarray, dec: np.ndarray, centre: np.ndarray) -> Any:
        try:
            values = np.broadcast_to(np.asarray(raw(magnitude, ra, dec, centre), float), ra.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The selection function failed: {error}. It takes arrays of magnitude, ra and "
                "dec, and gives one chance for each entry."
            ) from error
        if len(bad := np.flatnonzero(~((values >= 0) & (values <= 1)))):
            raise InputError(
                f"The selection gives a chance of {values[bad[0]]:g} at a magnitude of "
                f"{magnitude[bad[0]]:.2f}. Give chances from 0 to 1, and not percentages."
            )
        return values

    return chance


def check_chances(chance: Chance, catalogue: Catalogue, centre: np.ndarray) -> None:
    """Refuse a selection under which a source of the table could not be in it."""
    magnitudes = catalogue.data.values[:, catalogue.names.index(catalogue.reference_band)]
    sky = np.zeros((len(catalogue), 2)) if catalogue.sky is None else catalogue.sky
    rows = np.flatnonzero(np.isfinite(magnitudes) & np.isfinite(sky).all(axis=1))
    if len(never := rows[chance(magnitudes[rows], sky[rows, 0], sky[rows, 1], centre) == 0]):
        raise InputError(
            f"The selection gives a chance of 0 to {len(never):,} sources that are in the table, "
            f"such as {catalogue.ids[never[0]]} at {catalogue.reference_band} = "
            f"{magnitudes[never[0]]:.2f}. Give them a chance above 0, or cut them from the table."
        )


def on_small_chances(chance: Chance, catalogue: Catalogue, centre: np.ndarray) -> list[str]:
    """A sentence if the selection falls below ``LEAST_CHANCE`` where the table reaches."""
    magnitudes = catalogue.data.values[:, catalogue.names.index(catalogue.reference_band)]
    places = np.zeros((1, 2))
    if catalogue.sky is not None and np.isfinite(centre).all():
        places = catalogue.sky[~np.isnan(catalogue.sky[:, 0])]
        places = np.vstack([centre, places[:: len(places) // 300 + 1]])
    grid = np.linspace(np.nanmin(magnitudes), np.nanmax(magnitudes), 60).repeat(len(places))
    ra, dec = np.tile(places, (60, 1)).T
    found = chance(grid, ra, dec, centre)
    if found.min() >= LEAST_CHANCE:
        return []
    low = grid[found < LEAST_CHANCE]
    return [
        f"The selection falls to {found.min():.2g}, and the fit raises every chance below "
        f"{LEAST_CHANCE:g} to that. This happens at {catalogue.reference_band} = "
        f"{low.min():.1f} to {low.max():.1f}, where the corrected counts are then too small. Cut "
        "the table where its chances are that low."
    ]


def _from_file(path: Path, catalogue: Catalogue, notes: list[str], warnings: list[str]) -> Chance:
    """Linear between its magnitudes and radii, and constant beyond them."""
    band = catalogue.reference_band
    remedy = _REMEDY.format(band=band)
    if not path.is_file():
        raise InputError(f'The selection {path} is neither "gaia" nor a file. {remedy}')
    given = read_chances(path, band, catalogue.names, remedy)
    notes += given.notes
    warnings += given.warnings + _doubts(given, catalogue)
    rings = 0 * given.chances if given.radii is None else given.radii
    table = np.unique(np.column_stack([given.magnitudes, rings, given.chances]), axis=0)
    radii = np.unique(rings)

    def chance(magnitude: np.ndarray, ra: np.ndarray, dec: np.ndarray, centre: np.ndarray) -> Any:
        if len(radii) > 1 and np.isnan(centre).any():
            raise InputError(f"{path} gives radii, and the table has no positions. Leave them out.")
        apart = np.nan_to_num(
            np.degrees(angular_separation(*np.radians([ra, dec]), *np.radians(centre)))
        )
        rings = (table[table[:, 1] == radius] for radius in radii)
        each = (np.interp(magnitude, ring[:, 0], ring[:, 2]) for ring in rings)
        weights = (np.interp(apart, radii, hat) for hat in np.eye(len(radii)))
        return np.minimum(sum(x * weight for x, weight in zip(each, weights, strict=True)), 1)

    return chance


def _doubts(given: ChanceTable, catalogue: Catalogue) -> list[str]:
    """Warnings of chances that lie beside the catalogue, as they do in another unit."""
    band, doubts = catalogue.reference_band, []
    low, high = np.nanquantile(catalogue.data.values[:, catalogue.names.index(band)], [0, 1])
    first, last = given.magnitudes.min(), given.magnitudes.max()
    if first < last and (last < low or first > high):
        doubts.append(
            f"The selection runs from {first:g} to {last:g} mag, and the table's {band} from "
            f"{low:.1f} to {high:.1f}, so every source gets the same chance. Give apparent "
            "magnitudes."
        )
    radii = np.unique([] if given.radii is None else given.radii)
    if len(radii) > 1 and catalogue.sky is not None and np.isfinite(catalogue.sky).any():
        points = directions(catalogue.sky[~np.isnan(catalogue.sky[:, 0])])
        reach = np.linalg.norm(points - points.mean(axis=0), axis=1).max() / 3600
        if np.median(radii[1:]) > 3 * reach:
            doubts.append(
                f"The selection's radii run to {radii[-1]:g}°, and the table reaches only "
                f"{reach:.2g}°. If they are not degrees, put their unit in the heading, as "
                "'radius (arcmin)'."
            )
    return doubts


def _from_gaia(catalogue: Catalogue) -> Chance:
    """Gaia DR3's completeness, from M10: the median G of nearby sources with few transits."""
    transits, sky = catalogue.astrometric_matched_transits, catalogue.sky
    if transits is None or sky is None or catalogue.reference_band != "G":
        raise InputError(
            'selection="gaia" needs positions, G and the column astrometric_matched_transits. '
            "hiermember query fetches them."
        )
    if catalogue.release not in (None, "DR3"):
        raise InputError(
            f'selection="gaia" is the completeness of DR3, and this is {catalogue.release}. '
            "Give a selection of your own."
        )
    g = catalogue.data.values[:, catalogue.names.index("G")]
    few = (transits <= _FEW_TRANSITS) & np.isfinite(g) & np.isfinite(sky).all(axis=1)
    # Nearly all such sources lack a proper motion, so any cut on astrometry removes them.
    if (
        few.sum() < _NEIGHBOURS
        or np.nanmax(g) < 20.5
        or catalogue.data.measured[few, 0].mean() > 0.9
    ):
        raise InputError(
            'selection="gaia" measures the completeness on the faintest sources, and this table '
            "has been cut in magnitude or astrometry. Fetch the cone with no cuts, or give a "
            "selection of your own."
        )

    tree, faint = KDTree(directions(sky[few])), g[few]

    def chance(magnitude: np.ndarray, ra: np.ndarray, dec: np.ndarray, centre: np.ndarray) -> Any:
        nearest = tree.query(directions(np.column_stack([ra, dec])), k=_NEIGHBOURS)[1]
        m10 = np.median(faint[nearest], axis=1)
        middle, width, shape = (
            level + first * np.minimum(m10, _GAIA_BREAK) + second * np.maximum(m10 - _GAIA_BREAK, 0)
            for first, level, second in _GAIA_FALL
        )
        # A source that Gaia did see, far beyond its limit, is rare but not impossible.
        return np.maximum(1 - ((np.tanh((magnitude - middle) / width) + 1) / 2) ** shape, 1e-6)

    return chance
