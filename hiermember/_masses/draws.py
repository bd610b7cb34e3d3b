"""Whole clusters from the posterior: who belongs, where the isochrone lies, and every mass."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri, softmax

from hiermember._kernels.threads import in_threads
from hiermember._masses.completeness import Completeness
from hiermember._masses.fitting import kernels
from hiermember._masses.fitting.likelihood import BinnedStars
from hiermember._masses.fitting.model import BOUNDED, METALLICITY, IsochroneModel
from hiermember._masses.fitting.search import AgeFit
from hiermember._masses.fitting.systems import BLUR, RATIO_BINS, RATIOS
from hiermember._masses.photometry import MemberStars
from hiermember._progress import Progress
from hiermember._result import Result

LEAST_PROBABILITY = 0.01  # for a star to be given a mass
_FURTHEST = 2.0  # mag in any quantity: a star further than this from the isochrone has no mass


@dataclass(frozen=True)
class DrawnCluster:
    """One possible cluster.

    Attributes
    ----------
    fit, x : the fit nearest in age, whose isochrone is used, and the parameters drawn from it.
    edges : (piece + 1,) log masses at the ends of the fit's pieces, as this draw has them.
    magnitude : (piece, ratio) the apparent first magnitude of each kind of system.
    blur : the typical scatter of a star about that magnitude.
    member, off : (star,) bool; whether it belongs, and whether it is far from the isochrone.
    mass, ratio : (star,) the primary's in suns, and 0 for no companion; NaN if nothing fits.
    """

    log_age: float
    fit: AgeFit
    x: np.ndarray
    edges: np.ndarray
    magnitude: np.ndarray
    blur: float
    member: np.ndarray
    off: np.ndarray
    mass: np.ndarray
    ratio: np.ndarray

    def chance(self, completeness: Completeness) -> np.ndarray:
        """(piece, ratio) the chance that each kind of system is counted."""
        along = self.fit.systems.tangent[..., 0] / 2
        return completeness.chance(self.magnitude, np.hypot(self.blur, along))


def draw_members(
    run: Result, p: np.ndarray, count: int, random_seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (star,) rows of the possible members, and (count, star) bool lists of members.

    A run by EM alone has no posterior, so its lists are drawn from the (row,) probabilities ``p``.
    """
    rows, rng = np.flatnonzero(p > 1e-4), np.random.default_rng([random_seed, 1])
    lists = np.zeros((count, len(rows)), bool)
    for part in np.split(lists, 4):  # all at once, a globular cluster's lists would fill the memory
        if run.summary["method"] == "em":
            part[:] = rng.random(part.shape) < p[rows]
        else:
            drawn = run.member_lists(len(part), random_seed=int(rng.integers(2**31)))
            numbers, listed = drawn["list_number"].value - 1, drawn["row_index"].value
            possible = p[listed] > 1e-4
            part[numbers[possible], np.searchsorted(rows, listed[possible])] = True
    wanted = lists.any(axis=0) | (p[rows] >= LEAST_PROBABILITY)
    return rows[wanted], lists[:, wanted]


def draw_clusters(
    model: IsochroneModel,
    fits: list[AgeFit],
    binned: BinnedStars,
    stars: MemberStars,
    lists: np.ndarray,
    rng: np.random.Generator,
    report: Progress,
) -> list[DrawnCluster]:
    """An independent draw for each of the (list, star) bool ``lists`` of members."""
    fitted = np.array([fit.log_age for fit in fits])
    ages = np.linspace(fitted[0], fitted[-1], 3000)
    scores, values = np.array([x.score for x in fits]), np.array([x.values for x in fits])
    dimensions = np.isfinite(stars.values).sum(axis=1).clip(2)
    limits = np.arange(1, dimensions.max() + 1)
    far = (limits * fdtri(limits, kernels.TAILS, 0.998))[dimensions - 1]

    def draw(job: tuple[int, np.random.Generator]) -> DrawnCluster:
        number, rng = job
        report("Drawing masses", number + 1, len(lists))
        # The ages were fitted with each star weighted by its probability. This list differs.
        change = lists[number, binned.chosen] - binned.stars.p
        age = rng.choice(ages, p=softmax(np.interp(ages, fitted, scores + values @ change)))
        fit = fits[abs(fitted - age).argmin()]
        centre = fit.centre + fit.root @ (change @ fit.gradients @ fit.root)
        x = _within_limits(centre, fit.root, model.limits, rng)

        systems = fit.systems.at(x[METALLICITY])
        apparent = model.apparent(x, systems)
        edges = np.maximum.accumulate(systems.edges)
        pairing, order, variance, _ = model.pairing(x, stars, systems, apparent)
        kernels.choose(pairing, rng.random(len(stars)), chosen := np.empty((len(stars), 4)))
        least, index, place, scale = chosen.T
        piece, ratio_bin = np.divmod(order[index.astype(int)], len(RATIOS))
        place = piece + 0.5 + BLUR * rng.normal(place, scale).clip(-4, 4)
        mass = np.exp(np.interp(place, np.arange(len(edges)), edges), dtype=np.float32)
        ratio = rng.uniform(RATIO_BINS[ratio_bin, 0], RATIO_BINS[ratio_bin, 1]).astype(np.float32)
        lost = (abs(stars.values - apparent[piece, ratio_bin]) > _FURTHEST).any(axis=1)
        mass[lost | np.isinf(least)] = ratio[lost | np.isinf(least)] = np.nan
        off, blur = (least > far) & (pairing.measured > 0), np.median(variance) ** 0.5
        magnitude = apparent[..., 0].copy()
        return DrawnCluster(age, fit, x, edges, magnitude, blur, lists[number], off, mass, ratio)

    return in_threads(draw, enumerate(rng.spawn(len(lists))))


def _within_limits(
    centre: np.ndarray, root: np.ndarray, limits: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A draw of the Gaussian, given that A_V and the metallicity are within their ``limits``."""
    x = centre + root @ rng.normal(size=root.shape[1])
    if ((limits[0] <= x) & (x <= limits[1])).all():
        return x
    # Draw those two again from points that fill their range, and move the others with them.
    covariance = root @ root[BOUNDED].T
    block, middle = covariance[BOUNDED], centre.clip(*limits)[BOUNDED]
    low, high = (middle + np.outer([-5, 5], np.diag(block) ** 0.5)).clip(*limits[:, BOUNDED])
    points, precision = rng.uniform(low, high, (2000, 2)), np.linalg.pinv(block, hermitian=True)
    apart = points - centre[BOUNDED]
    point = rng.choice(points, p=softmax(-(apart @ precision * apart).sum(axis=1) / 2))
    x = centre + root @ rng.normal(size=root.shape[1])
    return (x + covariance @ precision @ (point - x[BOUNDED])).clip(*limits)
