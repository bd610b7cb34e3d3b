"""What masses add to the cluster's structure: slopes by radius, and the Jacobi radius."""

from dataclasses import replace

import numpy as np

from hiermember._masses.completeness import Completeness, selected_share
from hiermember._masses.draws import DrawnCluster
from hiermember._masses.mass_function import Counts
from hiermember._model.fixed.maps import project
from hiermember._result import Result

_G = 4.30092e-3  # pc (km/s)² per sun
_CIRCULAR_SPEED = 229.0  # km/s (Eilers et al. 2019), for a flat rotation curve
FEWEST = 10  # counted primaries above the break, for a slope


def slopes_by_radius(
    run: Result,
    rows: np.ndarray,
    draws: list[DrawnCluster],
    counted: np.ndarray,
    completeness: Completeness,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """(draw,) slopes within and beyond the half-number radius, of the ``counted`` ``rows``."""
    sky = run.bayes and run.bayes.frame.sky
    radius = run.summary["parameters"].get("half_number_radius")
    if not (radius and run.bayes and sky) or run.catalogue.sky is None:
        return {}
    centre, found = run.bayes.frame.layout.unpack(run.bayes.mean)["sky_centre"], {}
    stars, area = (
        np.hypot(*(points - centre).T) - radius["mean"]
        for points in (project(run.catalogue.sky[rows], sky.origin), sky.area[:, :2])
    )
    shares = completeness.shares / selected_share(run, completeness.band)
    for name, sign in (("inner_mass_slope", -1), ("outer_mass_slope", 1)):
        own = shares * selected_share(run, completeness.band, sign * area > 0)
        counts = Counts.of(draws, counted & (sign * stars > 0), replace(completeness, shares=own))
        if counts.counts[:, 1].mean() >= FEWEST:
            found[name] = counts.slopes(rng)[1]
    return found


def jacobi_radius(orbit: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """In pc, for a point ``mass`` on a circular orbit (King 1962) of the radius ``orbit``."""
    return np.asarray(np.cbrt(_G * mass * orbit**2 / (2 * _CIRCULAR_SPEED**2)))
