"""The places in a table that look most like a cluster."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._errors import InputError
from hiermember._model.fixed.maps import deproject, project
from hiermember._model.settings import SearchSettings
from hiermember._start.search.refine import Fitted, refine
from hiermember._start.search.scan import scan
from hiermember._start.search.split import split
from hiermember._start.search.stars import Stars, searchable, stars_of, views

_LEAST_ROWS = 32
_LEAST_MEMBERS, _LEAST_SEEDS = 6, 12
_CENTRES = 2400
_PATIENCE = 10  # weak peaks that are refined in one view; more in a small one, where it is cheap
_WORK = 50_000  # stars times peaks
_MOST_PEAKS = 60  # in one view
_STRONG = 50.0  # nats from which a peak joins the field that the rest are set against
_MOST_GAIN = 8.0  # nats from one star


class Peak(NamedTuple):
    """A possible cluster.

    Attributes
    ----------
    score : its log likelihood ratio under the light model, which only ranks peaks.
    motion, spread : (axis,) the mean astrometry, and a typical member's scatter about it.
    position, radius : (2,) and the radius of half the members, deg; NaN without positions.
    seeds : the numbers of the rows that most likely belong.
    halved : whether it was split from another, and so is known to be no part of that.
    """

    score: float
    motion: np.ndarray
    spread: np.ndarray
    position: np.ndarray
    radius: float
    seeds: np.ndarray
    halved: bool = False

    def apart_on_the_sky(self, other: "Peak") -> float:
        """The distance between the centres, in sums of the radii; 0 without positions."""
        distance = np.hypot(*project(self.position[None], other.position)[0])
        return float(np.nan_to_num(distance / (self.radius + other.radius)))

    def apart_in_motion(self, other: "Peak") -> float:
        """The distance between the means, in their joint scatter."""
        scaled = (self.motion - other.motion) / np.hypot(self.spread, other.spread)
        return float(np.linalg.norm(scaled))


def find_peaks(
    catalogue: Catalogue,
    rng: np.random.Generator,
    hint: SearchSettings | None = None,
    seeds: np.ndarray | None = None,
) -> list[Peak]:
    """From the strongest down. A ``hint``, or a few (n,) bool ``seeds``, get a closer look."""
    if hint and hint.parallax is not None and catalogue.n_astrometric < 3:
        raise InputError("A parallax hint needs parallaxes. Give a proper-motion hint instead.")
    rows = searchable(catalogue)
    if len(rows) < _LEAST_ROWS:
        raise InputError(
            f"Only {len(rows)} rows have a proper motion and a magnitude, which is too few to "
            "search. Give a wider area, or ten or more seeds."
        )
    wanted = np.zeros(len(catalogue), bool)
    if seeds is not None:
        wanted = _like(catalogue, seeds)
    elif hint and hint != SearchSettings():
        astrometry = catalogue.data.select(range(catalogue.n_astrometric))
        wanted = agrees(astrometry.values, np.sqrt(astrometry.variance), hint)
    found: list[Peak] = []
    for view in views(catalogue, rows):
        stars = stars_of(catalogue, view, rng)
        found += _peaks_among(stars, wanted[stars.rows], rng)
    peaks: list[Peak] = []
    for peak in sorted(found, key=lambda x: -x.score):
        same = [i for i, other in enumerate(peaks) if _are_one(peak, other)]
        if not same:
            peaks.append(peak)
        elif peak.score >= _STRONG and _are_concentric(peak, whole := peaks[same[0]]):
            peaks[same[0]] = whole._replace(seeds=np.union1d(whole.seeds, peak.seeds))
    return peaks


def agrees(motion: np.ndarray, spread: np.ndarray, hint: SearchSettings) -> np.ndarray:
    """Whether (..., axis) astrometry with this scatter lies within a rough hint's reach."""
    near = np.ones(motion.shape[:-1], bool)
    if hint.proper_motion is not None:
        reach = np.maximum(3 * spread[..., 0], max(0.15 * math.hypot(*hint.proper_motion), 0.7))
        near &= np.linalg.norm(motion[..., :2] - hint.proper_motion, axis=-1) < reach
    if hint.parallax is not None:
        reach = np.maximum(2 * spread[..., 2], max(0.25 * hint.parallax, 0.1))
        near &= np.abs(motion[..., 2] - hint.parallax) < reach
    return near


def _like(catalogue: Catalogue, seeds: np.ndarray) -> np.ndarray:
    """(n,) bool: the rows that move about like one of the seeds."""
    motions, errors = catalogue.data.values[:, :2], catalogue.data.variance[:, :2]
    like = seeds.copy()
    for row in np.flatnonzero(seeds):
        variance = errors + errors[row] + (0.03 * np.hypot(*motions[row])) ** 2
        like |= ((motions - motions[row]) ** 2 / variance).sum(axis=1) < 6
    return like


def _are_one(peak: Peak, stronger: Peak) -> bool:
    shared = np.isin(peak.seeds, stronger.seeds).mean()
    apart = max(peak.apart_in_motion(stronger), peak.apart_on_the_sky(stronger))
    alike = apart < 1 and not (peak.halved and stronger.halved)
    return shared > 0.5 or alike or _are_concentric(peak, stronger)


def _are_concentric(peak: Peak, other: Peak) -> bool:
    """Whether they are the outskirts of one cluster and its core, where crowding spoils motions."""
    apart = (peak.motion - other.motion) / np.hypot(peak.spread, other.spread)
    inner, outer = sorted((peak, other), key=lambda x: x.radius)
    if inner.spread[0] > 2 * outer.spread[0]:
        apart = apart[:2]  # where the motions are spoilt, the parallaxes are biased too
    return bool(peak.radius > 0 and peak.apart_on_the_sky(other) < 0.5 and apart @ apart < 9)


def _peaks_among(stars: Stars, wanted: np.ndarray, rng: np.random.Generator) -> Iterator[Peak]:
    """Refine the best centres in turn, first anywhere and then among the (n,) bool ``wanted``."""
    log_field, strong = stars.log_field.copy(), list[Peak]()
    free = np.asarray(stars.seen.all(axis=1))
    # Precise stars make the best centres, but a distant cluster has only faint ones.
    rank = np.argsort(np.argsort(stars.variance[:, :2].sum(axis=1), kind="stable"))
    order = np.argsort((rank + 200) ** 1.5 * rng.uniform(size=len(stars)))
    tries = min(max(_PATIENCE, _WORK // len(stars)), 3 * _PATIENCE)
    for among, patience in ((True, tries), (wanted, tries // 2)):
        centres = order[(free & among)[order]][:_CENTRES]
        shapes = scan(stars, centres, log_field)
        for _ in range(_MOST_PEAKS):
            if not patience or not free[centres].any():
                break
            best = np.argmax(np.where(free[centres], shapes[:, 0], -np.inf))
            fitted = refine(stars, log_field, centres[best], *shapes[best, 1:])
            peak = _peak(stars, fitted)
            free &= (fitted.member < 0.2) & ~_beside(stars, centres[best], *shapes[best, 1:])
            if fitted.member.sum() >= _LEAST_MEMBERS:
                yield from (peak.score >= _STRONG and _halves(stars, fitted)) or [peak]
            patience -= peak.score < _STRONG or any(_are_one(peak, x) for x in strong)
            if peak.score >= _STRONG:
                strong.append(peak)
                log_field += np.maximum(fitted.gain, 0)
                stale = free[centres] & (fitted.gain[centres] > 0.01)
                shapes[stale] = scan(stars, centres[stale], log_field)


def _halves(stars: Stars, fitted: Fitted) -> list[Peak]:
    """Those of a double cluster. Crowds in one place that move nearly alike are one cluster."""
    if not (halves := [_peak(stars, x, True) for x in split(stars, fitted) or ()]):
        return []
    first, second = halves
    apart = first.apart_on_the_sky(second) > 0.8 or first.apart_in_motion(second) > 3
    return halves if apart else []


def _beside(stars: Stars, first: int, speed: float, radius: float) -> np.ndarray:
    """(n,) bool: the stars that, as centres, would lead to the same peak as ``first``."""
    motion = stars.values[first]
    variance = stars.variance + stars.variance[first] + stars.dispersion(motion, speed) ** 2
    beside = ((stars.values - motion) ** 2 / variance).sum(axis=1) < 1.5
    if stars.points is not None:
        beside &= np.hypot(*(stars.points - stars.points[first]).T) < radius
    return np.asarray(beside)


def _peak(stars: Stars, fitted: Fitted, halved: bool = False) -> Peak:
    p = fitted.member
    count = max((p > 0.5).sum(), int(p.sum() / 2), _LEAST_SEEDS)
    seeds = np.argsort(-p, kind="stable")[:count]
    spread = np.sqrt(fitted.dispersion**2 + np.median(stars.variance[seeds], axis=0))
    position, radius = np.full(2, np.nan), np.nan
    if stars.points is not None:
        position = deproject(fitted.centre, stars.origin)
        radius = float(np.median(np.hypot(*(stars.points[seeds] - fitted.centre).T))) + 1e-9
    score = float(np.minimum(fitted.gain, _MOST_GAIN).sum())
    return Peak(score, fitted.motion, spread, position, radius, stars.rows[seeds], halved)
