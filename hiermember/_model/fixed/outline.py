"""The cone or the box that a table was cut from, judged by the stars at its edge."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, QhullError

_TURNS = np.linspace(0, 2 * np.pi, 96, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]) / np.cos(np.pi / len(_TURNS))
_BETWEEN = 3.0  # stars that would fit between a true edge and a side of the stars' convex hull
_LEAST_FOLLOWED, _LEAST_ARC = 0.33, 0.2  # shares of the hull's sides, and of the outline's length
# Shapes that are freer than a circle must fit better. A rectangle also fits the edges of a notch.
_RECTANGLE, _ELLIPSE = 0.7, 0.9


def depth_in(shape: ConvexHull, places: np.ndarray) -> np.ndarray:
    """(...,) how far (..., 2) places lie within a convex shape; negative outside it."""
    depth = np.full(places.shape[:-1], np.inf)
    for sides in np.array_split(shape.equations, len(shape.equations) // 32 + 1):
        depth = np.minimum(depth, -(places @ sides[:, :2].T + sides[:, 2]).max(axis=-1))
    return depth


def outline_of(points: np.ndarray, density: float) -> ConvexHull:
    """The circle, rectangle or ellipse that the outermost of (n, 2) points follow; else their hull.

    ``density`` is the field's. A part may be missing, so most sides of the hull need not fit.
    """
    hull = ConvexHull(points)
    corners = points[hull.vertices]
    sides = np.roll(corners, -1, axis=0) - corners
    lengths = np.hypot(*sides.T)
    along = corners + np.array([0.15, 0.5, 0.85])[:, None, None] * sides
    best, most = hull, _LEAST_FOLLOWED
    for vertices, credit in _enclosing(corners, sides / lengths[:, None]):
        shape = ConvexHull(vertices)
        between = density * lengths * depth_in(shape, along).clip(0).mean(axis=0)
        followed = credit * np.exp(-between / _BETWEEN).mean()
        arc = lengths[between < 3 * _BETWEEN].sum() / shape.area  # in a plane, the perimeter
        if followed > most and arc > _LEAST_ARC:
            best, most = shape, followed
    return best


def _enclosing(corners: np.ndarray, directions: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Shapes that just enclose a polygon with sides in these directions, each with its credit."""
    for x, y in directions[:: len(directions) // 60 + 1]:
        turn = np.array([[x, -y], [y, x]])
        (left, low), (right, high) = (corners @ turn).min(axis=0), (corners @ turn).max(axis=0)
        yield (
            np.array([[left, low], [right, low], [right, high], [left, high]]) @ turn.T,
            _RECTANGLE,
        )
    try:
        triples = corners[Delaunay(corners, furthest_site=True).simplices]
    except QhullError:  # too few corners, or all on one circle
        triples = corners[None, :3]
    for centre in circumcentres(triples):
        if (radius := np.hypot(*(corners - centre).T).max()) < 2 * np.ptp(corners, axis=0).max():
            yield centre + radius * _CIRCLE, 1.0
    # A cone that was cut in plain degrees of right ascension is an ellipse.
    middle = corners.mean(axis=0)
    east, north = (corners - middle).T
    terms = np.column_stack([east**2, 2 * east * north, north**2, -2 * east, -2 * north])
    a, b, c, *shift = np.linalg.lstsq(terms, np.ones(len(terms)))[0]
    if a > 0 and a * c > b**2:
        form = np.array([[a, b], [b, c]])
        centre, root = middle + np.linalg.solve(form, shift), np.linalg.cholesky(form)
        radius = np.hypot(*((corners - centre) @ root).T).max()
        yield centre + radius * _CIRCLE @ np.linalg.inv(root), _ELLIPSE


def circumcentres(triangles: np.ndarray) -> np.ndarray:
    """(n, 2) the centres of the circles through (n, 3, 2) corners; far away for a flat triangle."""
    first, (a, b) = (
        triangles[:, 0],
        np.moveaxis(triangles[:, 1:] - triangles[:, :1], 1, 0) @ [1, 1j],
    )
    area = (a.conj() * b).imag
    centre = 1j * (a * abs(b) ** 2 - b * abs(a) ** 2) / (2 * np.where(area == 0, 1e-30, area))
    return np.asarray(first + np.column_stack([centre.real, centre.imag]))
