"""An isochrone cut into short pieces, each with every kind of companion."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hiermember._masses.isochrones.grid import BANDS, GIANT, LOG_L, LOG_T, MASS, Isochrone, along
from hiermember._masses.photometry import BandSet

BREAK = 0.5  # suns: where the mass function's slope changes
KROUPA_BELOW_BREAK = 1.3
# Bins of mass ratio, which narrow as the companion's light grows. The first is single stars.
LEAST_RATIO = 0.1
_EDGES = np.array([LEAST_RATIO, 0.35, 0.5, 0.6, 0.69, 0.77, 0.85, 0.93, 1.0])
RATIO_BINS = np.vstack([[0, 0], np.column_stack([_EDGES[:-1], _EDGES[1:]])])
RATIOS = RATIO_BINS.mean(axis=1)
# The log temperatures at which offsets from the isochrone are given. Giants have one more.
_COOL, _HOT = [3.42, 3.46, 3.49], [3.88, 3.93, 4.0, 4.12, 4.35]
KNOTS = np.r_[_COOL, np.arange(3.515, 3.63, 0.015), np.arange(3.64, 3.85, 0.025), _HOT]
BLUR = 0.65  # a piece's width along the isochrone, over its length: enough to blend with the next

_STEP, _GIANT_PIECES = 0.12, 30  # mag; and the pieces that are shared out among giants by number
_LINEAR = ("edges", "log_width", "mean", "log_t")  # the fields that follow the metallicity


@dataclass(frozen=True)
class Systems:
    """``n`` pieces of an isochrone, each with ``q`` mass ratios.

    Attributes
    ----------
    edges, log_width : (n + 1,) log of the primary's mass at the pieces' ends, and (n,) log of
        the steps between those.
    mean, tangent : (n, q, quantity) absolute magnitudes and colours; ``BLUR`` times their change.
    log_t, giant : (n, q) the temperature of the system's light, and the share of it from a giant.
    flash : (n,) bool, the pieces that only join the tip of the giant branch to the clump.
    rates : the change in each of ``_LINEAR`` for one dex in metallicity.
    """

    metallicity: float
    edges: np.ndarray
    log_width: np.ndarray
    mean: np.ndarray
    tangent: np.ndarray
    log_t: np.ndarray
    giant: np.ndarray
    flash: np.ndarray
    rates: tuple[np.ndarray, ...] = ()

    @classmethod
    def of(cls, isochrone: Isochrone, band_set: BandSet) -> Self:
        """Cut an isochrone into pieces of equal length in the colour-magnitude diagram."""
        points = isochrone.points
        steps = np.diff(band_set.colours(points[:, BANDS] @ band_set.design.T), axis=0) ** 2
        colour = steps[:, 1:].max(axis=1, initial=0)
        lengths = np.sqrt(steps[:, 0] + 6 * colour + 4 * np.diff(np.log(points[:, MASS])) ** 2)
        # Giants are rare but for the clump and the bump, so their pieces also go by number.
        giants = np.diff(points[:, MASS]).clip(0) * (isochrone.stage[:-1] >= GIANT)
        giants *= _GIANT_PIECES * _STEP / (giants.sum() or 1)
        lengths = np.where(giants > 0, lengths / 2 + giants, lengths)
        length = np.r_[0, np.cumsum(lengths)]
        cuts = np.linspace(0, length[-1], int(length[-1] / _STEP) + 3)
        flash = abs(_middles(np.interp(cuts, length, isochrone.stage)) - GIANT - 0.5) < 0.49

        def cut(points: np.ndarray) -> Any:
            first = along(cuts, length, points)
            second = along(first[:, MASS, None] * RATIOS, points[:, MASS], points)
            shines = first[:, MASS, None] * RATIOS >= isochrone.points[0, MASS]
            light = 10 ** (-0.4 * first[:, None, BANDS])
            total = light + 10 ** (-0.4 * second[..., BANDS]) * shines[..., None]
            values = -2.5 * np.log10(total) @ band_set.design.T
            share = (light / total)[..., band_set.design[0].argmax()]
            log_t = share * first[:, LOG_T, None] + (1 - share) * second[..., LOG_T]
            edges = np.log(first[:, MASS])
            return cls(
                isochrone.metallicity,
                edges,
                np.log(np.diff(edges).clip(1e-12)),
                _middles(values),
                BLUR * np.diff(values, axis=0),
                _middles(log_t),
                _middles(share * _is_giant(first)[:, None]),
                flash,
            )

        here, richer = cut(points), cut(points + 1e-4 * isochrone.drift)
        rates = [(getattr(richer, name) - getattr(here, name)) / 1e-4 for name in _LINEAR]
        rates[1] = rates[1].clip(-5, 5)  # a stage that is only just there grows without bound
        return replace(here, rates=tuple(rates))

    def at(self, metallicity: float) -> Self:
        """The same pieces at a nearby metallicity, to first order."""
        step = metallicity - self.metallicity
        moved = {x: getattr(self, x) + step * y for x, y in zip(_LINEAR, self.rates, strict=True)}
        return replace(self, metallicity=metallicity, **moved)

    @property
    def log_mass(self) -> np.ndarray:
        """(n,) the log of the primary's mass, in the middle of each piece."""
        return _middles(self.edges)

    @property
    def above_break(self) -> np.ndarray:
        """(n,) the log mass in excess of ``BREAK``."""
        return np.maximum(self.log_mass - np.log(BREAK), 0)

    def offsets(self, at_knots: np.ndarray) -> np.ndarray:
        """(n, q, quantity) offsets, from the (knots + 1, quantity) of the knots and of giants."""
        return along(self.log_t, KNOTS, at_knots[:-1]) + self.giant[..., None] * at_knots[-1]

    def weights(self, slope: float, binary_fraction: float) -> np.ndarray:
        """(n, q) relative numbers of systems."""
        power = (1 - KROUPA_BELOW_BREAK) * self.log_mass
        power -= (slope - KROUPA_BELOW_BREAK) * self.above_break
        return np.outer(np.exp(self.log_width + power), ratio_shares(binary_fraction))


def ratio_shares(binary_fraction: float) -> np.ndarray:
    """(q,) the share of systems with each mass ratio."""
    shares = binary_fraction * (RATIO_BINS[:, 1] - RATIO_BINS[:, 0]) / (1 - LEAST_RATIO)
    return np.where(RATIOS > 0, shares, 1 - binary_fraction)


def _middles(ends: np.ndarray) -> np.ndarray:
    return (ends[1:] + ends[:-1]) / 2


def _is_giant(points: np.ndarray) -> np.ndarray:
    """(n,) 1 for cool stars of low gravity and 0 for others, with a smooth passage between."""
    log_g = np.log10(points[:, MASS]) + 4 * points[:, LOG_T] - points[:, LOG_L] - 10.61
    return np.clip((3.7 - log_g) / 0.5, 0, 1) * np.clip((3.8 - points[:, LOG_T]) / 0.08, 0, 1)
