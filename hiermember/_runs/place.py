"""Where a cluster lies: on the sky, within its table, and in the Galaxy."""

import numpy as np
from astropy.coordinates import SkyCoord
from scipy.spatial import ConvexHull, QhullError

from hiermember._model.fixed.maps import deproject, middle, project, triad
from hiermember._runs.run import Run, by_method

TO_THE_CENTRE = 8178.0  # pc, from the Sun to the Galaxy's (GRAVITY Collaboration 2019)
IN_SPACE = ("x", "y", "z", "galactocentric_radius")
# Where density falls as the cube of the radius, four times this share lies beyond the edge.
MOST_NEAR_EDGE = 0.025
_DRAWS_WITHOUT_POSTERIOR = 400


def membership(run: Run) -> np.ndarray:
    """(row,) the hierarchical model's probabilities, or else EM's; 0 for a blank."""
    return np.nan_to_num(list(by_method(run).values())[-1])


def centre_draws(run: Run) -> np.ndarray | None:
    """(draw, 2) the centre's right ascension and declination in degrees; None without positions.

    A fit with positions has sampled them. Otherwise they are the members' mean position, which has
    a Gaussian posterior.
    """
    posterior, sky, p = run.bayes and run.bayes.posterior, run.catalogue.sky, membership(run)
    if posterior and "centre_ra" in posterior:
        return np.column_stack([posterior[x].values.ravel() for x in ("centre_ra", "centre_dec")])
    if sky is None or p[known := np.isfinite(sky).all(axis=1) & (p > 0)].sum() < 3:
        return None
    sky, p = sky[known], p[known]
    origin = middle(sky[p >= p.max() / 2])
    points = project(sky, origin)
    mean, spread = np.average(points, 0, p), np.cov(points.T, aweights=p, ddof=0)
    count = np.prod(run.bayes.shape) if run.bayes else _DRAWS_WITHOUT_POSTERIOR
    drawn = np.random.default_rng(0).multivariate_normal(mean, spread / p.sum(), int(count))
    ra, dec = deproject(drawn, origin).T
    return np.column_stack([_together(ra), dec])


def galactic(centre: np.ndarray, distance: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """(draw,) Galactic coordinates of a (draw, 2) centre, in degrees.

    A (draw,) distance in pc adds the place in space. Its axes are those of U, V and W, and start
    at the Sun.
    """
    place = SkyCoord(*centre.T, unit="deg").galactic
    found = {"centre_l": _together(place.l.deg), "centre_b": place.b.deg}
    if distance is not None:
        x, y, z = place.cartesian.xyz.value * distance
        radius = np.sqrt((TO_THE_CENTRE - x) ** 2 + y**2 + z**2)
        found |= dict(zip(IN_SPACE, (x, y, z, radius), strict=True))
    return found


def _together(longitude: np.ndarray) -> np.ndarray:
    """Draws that do not leap at 360 degrees, and whose mean is from 0 to 360."""
    near = np.unwrap(longitude, period=360)
    return np.asarray(near - 360 * (near.mean() // 360))


def share_near_edge(run: Run) -> float | None:
    """The share of members that lie over four fifths of the way from their centre to the edge.

    That is in space for a fit in space. Without positions it is None.
    """
    sky, p = run.catalogue.sky, membership(run)
    if run.bayes and (volume := run.bayes.frame.volume) and (likely := p > 0.01).any():
        offsets = np.column_stack([run.probabilities[x][likely] for x in "xyz"]) - volume.centre
        return float(np.average(~volume.holds(volume.centre + offsets / 0.8), weights=p[likely]))
    return near_edge_on_the_sky(sky, p)


def near_edge_on_the_sky(sky: np.ndarray | None, p: np.ndarray) -> float | None:
    """The same from (row, 2) positions in degrees, and the (row,) membership."""
    if sky is None or p[known := np.isfinite(sky).all(axis=1)].sum() < 1:
        return None
    points, p = triad(sky[known])[:, 2], p[known]
    offsets = points @ np.linalg.svd((p @ points)[None])[2][1:].T  # across the mean direction
    try:
        sides = ConvexHull(offsets).equations
    except QhullError:
        return None
    way_out = (offsets[p > 0.01] @ sides[:, :2].T / -sides[:, 2]).max(axis=1)
    return float(np.average(way_out > 0.8, weights=p[p > 0.01]))


def separations(sky: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, float]:
    """The angles of a table's (row, 2) positions from a (2,) centre, and how far the table reaches.

    All are in degrees. The table reaches that far in nine directions of ten.
    """
    points = project(sky, centre)
    try:
        sides = ConvexHull(points[np.isfinite(points).all(axis=1)]).equations
    except QhullError:
        sides = np.array([[1.0, 0, 0], [-1, 0, 0]])  # the positions cover no area
    turns = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    towards = (np.c_[np.cos(turns), np.sin(turns)] @ sides[:, :2].T).clip(1e-9)
    reach = max(np.quantile((-sides[:, 2] / towards).min(axis=1), 0.1), 0)
    angles = np.degrees(2 * np.arcsin(np.radians(np.r_[reach, np.hypot(*points.T)]).clip(0, 2) / 2))
    return angles[1:], float(angles[0])
