"""Which rows get the full treatment: a subsample for the field, and candidates for the cluster."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from hiermember._bayes.field import Clump, rival_share
from hiermember._bayes.frame import Batch, Frame, Sources
from hiermember._density.likelihood import LOG_ODDS, Remainder
from hiermember._density.mixture import Mixture
from hiermember._density.threads import chunks, in_threads
from hiermember._measurements import Measurements

WORKING_ROWS = 60_000
CHUNK = 16_384


def working_sample(
    data: Measurements, clump: Clump, rng: np.random.Generator, field: Mixture | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Up to about ``WORKING_ROWS`` row numbers, and the rows each stands for.

    Some are spread evenly. The rest go where the field's density decides memberships: to sources
    that move like the cluster, of which the closest are all kept, and, once there is a ``field``,
    to the sources of its components that rival the cluster.
    """
    n = len(data)
    if n <= WORKING_ROWS:
        return np.arange(n), np.ones(n)
    closeness = (1 + clump.distance(data, widening=3) / 4) ** -3.0
    # Large errors make any motion look close, but say little for membership.
    variance = (3 * clump.dispersion[:2]) ** 2
    closeness *= np.sqrt(np.prod(variance / (variance + data.variance[:, :2]), axis=1))
    closeness = np.where(data.measured[:, :2].all(axis=1), closeness, 0.0)
    chance = 0.4 * WORKING_ROWS / n + _chances(closeness, 0.25 * WORKING_ROWS)
    if field is not None:
        parts = chunks(n, 4 * CHUNK)
        rival = np.concatenate([rival_share(field, data.take(rows), clump) for rows in parts])
        chance += _chances(rival, 0.5 * WORKING_ROWS)
    rows = np.flatnonzero(rng.random(n) < chance)
    return rows, 1 / np.minimum(chance[rows], 1.0)


def _chances(priority: np.ndarray, count: float) -> np.ndarray:
    """(n,) in proportion to ``priority`` but at most 1, summing to at most ``count``."""

    def chance(log_gain: float) -> np.ndarray:
        return np.minimum(np.exp(log_gain) * priority, 1.0)

    if chance(20.0).sum() <= count:
        return chance(20.0)
    return chance(brentq(lambda g: chance(g).sum() - count, -40.0, 20.0, xtol=0.01))


def choose_candidates(
    frame: Frame,
    sources: Sources,
    vector: np.ndarray,
    *,
    missed: float,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """(n,) bool: all but the least likely rows, which hold ``missed`` expected members together.

    The cluster is widened for this, so that the choice still holds once its parameters move.
    """
    values = frame.layout.unpack(vector.copy())
    values["dispersion"] *= 1.2
    values["error_scale"] *= 1.05
    values["width"] *= 1.3
    wide = frame.layout.pack(values)

    def score(rows: slice) -> np.ndarray:
        return Batch(frame, sources.take(rows), wide, tolerance=1e-2).per_source(wide)[LOG_ODDS]

    probability = expit(np.concatenate(in_threads(score, chunks(len(sources.data), CHUNK // 4))))
    order = np.argsort(probability)
    expected = np.cumsum((probability if weights is None else probability * weights)[order])
    chosen = np.empty(len(order), bool)
    chosen[order] = (expected > missed) | (probability[order] > 0.01)
    chosen[order[-16:]] = True
    return chosen


def remainder_of(frame: Frame, sources: Sources, weights: np.ndarray) -> Remainder:
    """The summary of the rows left out; ``weights``, (n,), is 0 for a candidate."""
    k = len(frame.field_weights)
    totals, curvature = np.zeros(k), np.zeros((k, k))
    for rows in chunks(len(weights), 4 * CHUNK):
        shares, _ = frame.field_shares(sources.take(rows))
        weighted = shares * weights[rows, None]
        totals += weighted.sum(axis=0)
        curvature += weighted.T @ shares
    return Remainder(totals, curvature)
