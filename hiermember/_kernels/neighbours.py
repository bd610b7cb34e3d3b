"""Which of the photometric Gaussians each source needs.

A source lies near a few dozen of several hundred. The lists are drawn up once, from widened
Gaussians, and then held fixed, so that the likelihood stays smooth while parameters move.
"""

from collections.abc import Iterable

import numpy as np

from hiermember._kernels.compiling import kernel
from hiermember._kernels.lanes import WIDTH, at_least, maximum, splat, view, zeros
from hiermember._kernels.sequence import N_WORK, general_density, pair_covariances, pair_density
from hiermember._kernels.tracks import VARIANCE, Tiles


def neighbour_lists(
    versions: Iterable[tuple[np.ndarray, Tiles]], *, slack: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``starts``, ``listed`` and ``near`` of ``Blocks``.

    Each of the ``versions`` has (block, 3, band, lane) photometry, less its offsets, and the tiles.
    A component is kept for a source if, widened by ``slack`` mag, it gives more than ``tolerance``
    of that source's largest term in any version. The other sources in the block have no say.
    """
    near = np.zeros(1, np.uint8)
    for photometry, tiles in versions:
        components = tiles.components.copy()
        components[:, VARIANCE] = 1.3 * components[:, VARIANCE] + slack**2
        marks = np.empty((len(photometry), len(components)), np.uint8)
        work = zeros((1, N_WORK + components.shape[2], WIDTH))
        terms = zeros((len(components), WIDTH))
        _mark(photometry, components, tiles.weights, tolerance, work, terms, marks)
        near = near | marks
    near[:, -1] = 2**WIDTH - 1  # the strays' Gaussian keeps every density above zero
    blocks, listed = np.nonzero(near)
    starts = np.searchsorted(blocks, np.arange(len(near) + 1))
    return starts, listed, near[blocks, listed].astype(np.int64)


@kernel
def _mark(
    photometry: np.ndarray,
    components: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    work: np.ndarray,
    terms: np.ndarray,
    near: np.ndarray,
) -> None:
    blocks, scratch, term = view(photometry), view(work), view(terms)
    size, pair, flat = len(components), pair_covariances(components), weights[:0]
    for b in range(len(photometry)):
        largest = splat(0.0)
        for c in range(size):
            if components.shape[2] == 2:
                term[c] = weights[c] * pair_density(blocks, b, components, pair, c)[0]
            else:
                own = general_density(blocks, b, components, c, flat, splat(0.0), scratch)
                term[c] = weights[c] * own
            largest = maximum(term[c], largest)
        for c in range(size):
            near[b, c] = at_least(term[c], tolerance * largest)
