"""The members' density on the sky, relative to a field that is uniform over the footprint.

The profile is (1 + r² / core_radius²)^(−profile_slope): King's (1962) inner profile at slope 1 and
Plummer's at 2. Points are (block, 3) lanes: east, north (deg) and a weight. For a source the weight
is 1, or 0 if it has no position; for the footprint it is the point's share of the area.
"""

import math
from typing import Any

import numpy as np

from hiermember._density.lanes import exp, inner, kernel, log, splat, total, view
from hiermember._density.parameters import Parameters


@inner
def _log_profile(p: Parameters, points: Any, b: int) -> tuple[Any, Any, Any, Any]:
    east = (points[b, 0] - p.sky_centre[0]) * (1 / p.core_radius[0])
    north = (points[b, 1] - p.sky_centre[1]) * (1 / p.core_radius[0])
    base = 1.0 + east * east + north * north
    return -p.profile_slope[0] * log(base), east, north, base


@kernel
def add_profile(p: Parameters, positions: np.ndarray, area: np.ndarray, out: np.ndarray) -> float:
    """Add each source's log density ratio to ``out``; return the footprint's mean profile."""
    points, grid, result = view(positions), view(area), view(out)
    mean = splat(0.0)
    for b in range(len(area)):
        mean += grid[b, 2] * exp(_log_profile(p, grid, b)[0])
    norm = total(mean)
    for b in range(len(positions)):
        result[b] += points[b, 2] * (_log_profile(p, points, b)[0] - math.log(norm))
    return norm


@inner
def _pull_back_point(p: Parameters, points: Any, b: int, weight: Any, grad: Parameters) -> None:
    value, east, north, base = _log_profile(p, points, b)
    scale = weight * (2 * p.profile_slope[0] / p.core_radius[0]) / base
    grad.sky_centre[0] += total(scale * east)
    grad.sky_centre[1] += total(scale * north)
    grad.core_radius[0] += total(scale * (base - 1.0))
    grad.profile_slope[0] += total(weight * value) / p.profile_slope[0]


@kernel
def pull_back_profile(
    p: Parameters,
    positions: np.ndarray,
    area: np.ndarray,
    norm: float,
    weight: np.ndarray,
    grad: Parameters,
) -> None:
    """Add to ``grad`` the derivatives of the log density ratios times ``weight``."""
    points, grid, weights = view(positions), view(area), view(weight)
    located = 0.0
    for b in range(len(positions)):
        located += total(points[b, 2] * weights[b])
        _pull_back_point(p, points, b, points[b, 2] * weights[b], grad)
    for b in range(len(area)):
        share = grid[b, 2] * exp(_log_profile(p, grid, b)[0])
        _pull_back_point(p, grid, b, share * (-located / norm), grad)
