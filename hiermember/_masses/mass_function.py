"""What each drawn cluster counts, and from that the slopes and the total mass."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from hiermember._masses.completeness import Completeness
from hiermember._masses.draws import DrawnCluster
from hiermember._masses.fitting.model import BINARIES, SLOPE
from hiermember._masses.fitting.systems import BREAK, KROUPA_BELOW_BREAK, RATIOS, ratio_shares

LIGHTEST = 0.08  # suns: where the extrapolation ends
BIN_EDGES = BREAK * 10 ** (np.arange(-8, 30) / 10)  # suns, for the mass function
# Log masses over BREAK, in steps fine enough for the sliver of mass that giants span.
_STEPS_IN_BIN = 48
STEP_EDGES = np.log(10) / 10 * np.arange(-8 * _STEPS_IN_BIN, 29 * _STEPS_IN_BIN + 1) / _STEPS_IN_BIN
STEPS = (STEP_EDGES[1:] + STEP_EDGES[:-1]) / 2
# Normal priors on α in dN/dm ∝ m^−α. Kroupa's (2001) are for extrapolating, below and above the
# break; the wide one leaves the slope of the counted stars to the data.
KROUPA_BELOW, _KROUPA_ABOVE, WIDE_PRIOR = (KROUPA_BELOW_BREAK, 0.5), (2.3, 0.3), (2.0, 2.0)
_SLOPES = np.arange(-7, 11, 0.02)


@dataclass(frozen=True)
class Counts:
    """Arrays whose first axis is the draw. Pairs are below and above ``BREAK``.

    Attributes
    ----------
    counts, log_masses : (draw, 2) the number of counted primaries, and the sum of their log masses
        over ``BREAK``.
    exposure : (draw, step) the width in log mass of each step, times the share that is counted.
    unseen : (draw, step) the same for the share that is not, times the mass of such a system.
    counted_mass, observed_mass : (draw,) of the counted systems, and of all members in the table.
    binned, seen : (draw, 2, bin) the counts of primaries and of systems, and the share counted.
    """

    counts: np.ndarray
    log_masses: np.ndarray
    exposure: np.ndarray
    unseen: np.ndarray
    counted_mass: np.ndarray
    observed_mass: np.ndarray
    binned: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(cls, draws: list[DrawnCluster], within: np.ndarray, completeness: Completeness) -> Self:
        """Count the members that have a mass and are, by (star,) bool, ``within`` the range."""
        rows = (_count(draw, within, completeness) for draw in draws)
        return cls(*map(np.array, zip(*rows, strict=True)))

    def slopes(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(draw,) slopes from each cluster's exact posterior: below the break, and twice above.

        The second has the wide prior. The third has Kroupa's, and is at the same quantile.
        """

        def drawn(side: int, *priors: tuple[float, float]) -> list[np.ndarray]:
            steps = ((STEPS > 0) == side) & self.exposure.any(axis=0)
            own = self.exposure[:, steps], self.counts[:, side], self.log_masses[:, side]
            return drawn_slopes(STEPS[steps], *own, priors, rng)

        (low,), (high, standard) = drawn(0, KROUPA_BELOW), drawn(1, WIDE_PRIOR, _KROUPA_ABOVE)
        return low, high, standard

    def total_mass(self, slopes: tuple[np.ndarray, ...], rng: np.random.Generator) -> np.ndarray:
        """(draw,) in suns: the counted mass, and what the mass function adds to it.

        A slope that was measured in a sliver of mass says nothing of lighter stars. So from the
        lightest counted primaries down to the break, the slope is the one with Kroupa's prior.
        """
        low, high, standard = (1 - x[:, None] for x in slopes)
        well_seen = self.exposure >= self.exposure.max(axis=1, keepdims=True) / 2
        lightest = STEPS[well_seen.argmax(axis=1), None].clip(0)
        power = low * STEPS.clip(None, 0) + standard * STEPS.clip(0, lightest)
        shape = np.exp(power + high * (STEPS - lightest).clip(0))
        scale = rng.gamma(self.counts.sum(axis=1) + 0.5) / (shape * self.exposure).sum(axis=1)
        total = self.counted_mass + scale * (shape * self.unseen).sum(axis=1)
        return np.maximum(total, self.observed_mass)


def drawn_slopes(
    steps: np.ndarray,
    exposure: np.ndarray,
    counts: np.ndarray,
    log_masses: np.ndarray,
    priors: Iterable[tuple[float, float]],
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """For each normal prior, (draw,) slopes from each cluster's exact posterior, at one quantile.

    ``exposure`` is (draw, step) at the ``steps`` in log mass. ``counts`` is the (draw,) number of
    stars, and ``log_masses`` the sum of theirs.
    """
    expected = exposure @ np.exp(np.outer(steps, 1 - _SLOPES))
    log_likelihood = np.outer(log_masses, 1 - _SLOPES) - counts[:, None] * np.log(expected + 1e-300)
    uniform, found = rng.random(len(expected)), []
    for mean, sd in priors:
        log_density = log_likelihood - ((_SLOPES - mean) / sd) ** 2 / 2
        below = np.exp(log_density - log_density.max(axis=1, keepdims=True)).cumsum(axis=1)
        pairs = zip(uniform * below[:, -1], below, strict=True)
        found.append(np.array([np.interp(*pair, _SLOPES + 0.01) for pair in pairs]))
    return found


def _count(draw: DrawnCluster, within: np.ndarray, completeness: Completeness) -> tuple:
    """One row of ``Counts``."""
    weighed = draw.member & np.isfinite(draw.mass)
    primary, system = draw.mass[weighed & within], draw.mass * (1 + draw.ratio.astype(float))
    excess, systems, binaries = np.log(primary / BREAK), draw.fit.systems, expit(draw.x[BINARIES])
    chance = draw.chance(completeness)
    # One more piece, of stars that are never counted, reaches down to the lightest.
    edges = np.append(min(draw.edges[0], np.log(LIGHTEST)), draw.edges) - np.log(BREAK)
    padded, shares = np.vstack([np.zeros(len(RATIOS)), chance]), ratio_shares(binaries)

    def on_steps(values: np.ndarray) -> np.ndarray:
        running = np.append(0, np.cumsum(values * np.diff(edges)))
        return np.diff(np.interp(STEP_EDGES.clip(np.log(LIGHTEST / BREAK)), edges, running))

    def in_bins(masses: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(np.searchsorted(BIN_EDGES, masses), weights, len(BIN_EDGES) + 1)[1:-1]

    exposure = on_steps(padded @ shares)
    unseen = on_steps((1 - padded) @ (shares * (1 + RATIOS))) * BREAK * np.exp(STEPS)
    # A bin of primaries that the isochrone ends in is corrected to its full width. Systems have
    # no such sharp end, and are left as they are today.
    shape = np.exp((1 - np.where(STEPS > 0, draw.x[SLOPE], KROUPA_BELOW_BREAK)) * STEPS)
    primaries = (shape * exposure).reshape(-1, _STEPS_IN_BIN).sum(axis=1)
    primaries /= (shape * np.diff(STEP_EDGES)).reshape(-1, _STEPS_IN_BIN).sum(axis=1)
    masses = np.outer(np.exp((draw.edges[1:] + draw.edges[:-1]) / 2), 1 + RATIOS).ravel()
    weights = systems.weights(draw.x[SLOPE], binaries).ravel()
    part, whole = in_bins(masses, weights * chance.ravel()), in_bins(masses, weights)
    return (
        np.bincount(excess > 0, minlength=2),
        np.bincount(excess > 0, excess, minlength=2),
        exposure,
        unseen,
        system[weighed & within].sum(),
        system[weighed].sum(),
        [in_bins(primary), in_bins(system[weighed & within])],
        [primaries, part / np.where(whole > 0, whole, np.nan)],
    )
