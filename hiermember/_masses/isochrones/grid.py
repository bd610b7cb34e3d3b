"""Isochrones, and interpolation between those of a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

MASS, LOG_L, LOG_T, BANDS = 0, 1, 2, slice(3, None)  # the columns of ``points``
DWARF, SUBGIANT, GIANT, CLUMP, ASYMPTOTIC = range(5)

_SHARED_MASS = 0.7  # of the turn-off's: below it, two isochrones are compared at equal mass


@dataclass(frozen=True)
class Isochrone:
    """Stars of one age and metallicity, from the lightest to the early AGB.

    Attributes
    ----------
    points : (n, 3 + bands) initial mass in suns, log L, log Teff and absolute magnitudes.
    stage : (n,) from ``DWARF`` to ``ASYMPTOTIC``, never falling.
    drift : the change in ``points`` for one dex in metallicity; 0 if the grid has only one.
    """

    log_age: float
    metallicity: float
    points: np.ndarray
    stage: np.ndarray
    drift: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Grid:
    """Isochrones that share their bands.

    ``columns`` names the file's column for each band, in the order of the magnitudes, and
    ``source`` the files. ``notes`` and ``warnings`` are sentences about how they were read.
    """

    isochrones: tuple[Isochrone, ...]
    columns: dict[str, str]
    source: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    family: str = ""  # of stellar models, such as PARSEC

    @cached_property
    def metallicities(self) -> list[float]:
        """Rising, each once."""
        return sorted({x.metallicity for x in self.isochrones})

    @cached_property
    def ages(self) -> tuple[float, float]:
        """The range of log age that every metallicity covers."""
        ages = [[x.log_age for x in self._of(metallicity)] for metallicity in self.metallicities]
        return max(map(min, ages)), min(map(max, ages))

    def at(self, log_age: float, metallicity: float) -> Isochrone:
        """The isochrone at a place within the grid."""

        def aged(index: int) -> Isochrone:
            row = self._of(self.metallicities[index])
            younger, older, share = _between([x.log_age for x in row], log_age)
            on_grid = share in (0, 1)
            return row[younger + int(share)] if on_grid else blend(row[younger], row[older], share)

        poorer, richer, share = _between(self.metallicities, metallicity)
        return aged(poorer) if poorer == richer else blend(aged(poorer), aged(richer), share)

    def _of(self, metallicity: float) -> list[Isochrone]:
        chosen = (x for x in self.isochrones if x.metallicity == metallicity)
        return sorted(chosen, key=lambda x: x.log_age)


def _between(values: Sequence[float], value: float) -> tuple[int, int, float]:
    """The places of the neighbours of ``value``, and how far it is from the first to the second."""
    place = round(float(np.interp(value, values, np.arange(len(values)))), 3)
    second = min(int(place) + 1, len(values) - 1)
    first = max(second - 1, 0)
    return first, second, place - first


def along(places: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``np.interp`` for each column of (n, columns) ``values``, which become the last axis."""
    return np.stack([np.interp(places, known, column) for column in values.T], axis=-1)


def blend(first: Isochrone, second: Isochrone, share: float) -> Isochrone:
    """The isochrone ``share`` of the way from one to the other.

    Unevolved stars are paired by mass. The rest are paired by how far they are through a stage of
    evolution, so that turn-off meets turn-off and clump meets clump.
    """
    pair = (first, second)
    stages = sorted(set.intersection(*(set(x.stage[x.stage > x.stage[0]]) for x in pair)))
    lightest = max(x.points[0, MASS] for x in pair)
    turn_off = min(x.points[x.stage == x.stage[0], MASS].max() for x in pair)
    shared = np.array([lightest, max(_SHARED_MASS * turn_off, 1.001 * lightest)])
    progress = [_progress(x, shared, stages) for x in pair]
    places = np.unique(np.concatenate(progress).clip(0).round(5))
    one, other = (along(places, known, x.points) for known, x in zip(progress, pair, strict=True))
    change, growth = other - one, np.log(other[:, MASS] / one[:, MASS])
    points = one + share * change
    points[:, MASS] = one[:, MASS] * np.exp(share * growth)
    change[:, MASS] = points[:, MASS] * growth
    enrichment = second.metallicity - first.metallicity
    return Isochrone(
        first.log_age + share * (second.log_age - first.log_age),
        first.metallicity + share * enrichment,
        points,
        np.array([DWARF, *stages])[((places - 1) // 2).astype(int).clip(0, len(stages))],
        change / enrichment if enrichment else 0.0,
    )


def _progress(isochrone: Isochrone, shared: np.ndarray, stages: list[int]) -> np.ndarray:
    """(n,) 0 to 1 across the ``shared`` masses, 2 at the turn-off, and so on.

    Each stage takes one unit, and so does the step to the next, which can be a leap.
    """
    mass, light, heat = isochrone.points[:, :3].T
    length = np.cumsum(np.r_[0, np.hypot(np.diff(light), 8 * np.diff(heat)) + 1e-9])
    starts = length[np.add.outer(np.searchsorted(isochrone.stage, stages), [-1, 0]).ravel()]
    marks = [np.interp(shared[1], mass, length), *starts, length[-1]]
    evolved = 1 + np.interp(length, marks, np.arange(len(marks)))
    return np.where(mass < shared[1], (mass - shared[0]) / np.ptp(shared), evolved)
