"""The rows that the start of a fit works on: all, or a weighted subsample of a large table."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from hiermember._inference.scoring import CHUNK
from hiermember._kernels.threads import chunks
from hiermember._measurements import Measurements
from hiermember._model.fixed.clump import Clump

WORKING_ROWS = 60_000


def working_sample(
    data: Measurements,
    clump: Clump,
    rng: np.random.Generator,
    rivalry: Callable[[slice], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Up to about ``WORKING_ROWS`` row numbers, and the rows each stands for.

    Some are spread evenly. The rest go where the field's density decides memberships: to sources
    that move like the cluster, of which the closest are all kept, and, once there is a field,
    to the sources of its components that rival the cluster, in which ``rivalry`` gives shares.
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
    if rivalry is not None:
        rival = np.concatenate([rivalry(rows) for rows in chunks(n, 4 * CHUNK)])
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
