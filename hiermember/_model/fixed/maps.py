"""Directions on the sky, and a flat map around one of them."""

import numpy as np

# From equatorial to Galactic axes (ESA 1997, The Hipparcos and Tycho Catalogues, equation 1.5.11).
TO_GALACTIC = np.array(
    [
        [-0.0548755604, -0.8734370902, -0.4838350155],
        [+0.4941094279, -0.4448296300, +0.7469822445],
        [-0.8676661490, -0.1980763734, +0.4559837762],
    ]
)


def triad(sky: np.ndarray) -> np.ndarray:
    """(..., 3, 3) unit vectors east, north and outwards at (..., 2) positions in degrees."""
    ra, dec = np.moveaxis(np.radians(sky), -1, 0)
    east = [-np.sin(ra), np.cos(ra), 0 * ra]
    north = [-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)]
    out = [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
    return np.moveaxis(np.array([east, north, out]), (0, 1), (-2, -1))


def angles(vector: np.ndarray) -> np.ndarray:
    """(..., 2) the right ascension and declination of (..., 3) equatorial vectors, deg."""
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.stack(
        [np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))], -1
    )


def middle(sky: np.ndarray) -> np.ndarray:
    """(2,) a robust centre of (n, 2) positions, valid across RA 0 and at a pole."""
    return angles(np.nanmedian(triad(sky)[:, 2], axis=0))


def gathered(ra: np.ndarray, near: float) -> np.ndarray:
    """Right ascensions ``near`` one, kept together across 0, with their mean from 0 to 360."""
    ra = near + (ra - near + 180) % 360 - 180
    return np.asarray(ra - 360 * (ra.mean() // 360))


def project(sky: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """(n, 2) degrees east and north of ``origin``, in Lambert's equal-area projection."""
    local = triad(sky)[:, 2] @ triad(origin).T
    return np.degrees(local[:, :2] * np.sqrt(2 / np.maximum(1 + local[:, 2:], 1e-12)))


def deproject(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The inverse of ``project``, for (..., 2) points."""
    flat = np.radians(points)
    squared = (flat**2).sum(axis=-1, keepdims=True)
    local = np.concatenate([flat * np.sqrt(1 - squared / 4), 1 - squared / 2], axis=-1)
    return angles(local @ triad(origin))
