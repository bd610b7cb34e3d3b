"""EM's densities within a table's cuts, of which its fit knows nothing."""

from itertools import product

import numpy as np
from scipy.special import ndtr

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.model import EMModel
from hiermember._kernels.mixture import Mixture
from hiermember._measurements import Measurements

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def log_densities_within(
    model: EMModel, catalogue: Catalogue, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``model.log_densities``, with each class normalised over what the table can hold.

    Its Gaussians spill over a cut, which would count against it beside a model that knows the cut.
    The (2, quantity) ``limits`` are finite for the parallax and for one magnitude at most. The
    space must cover every source.
    """
    field, cluster = model.log_densities(catalogue)
    cut, axes = np.flatnonzero(np.isfinite(limits).any(axis=0)), model.space.n_astrometric
    to_cut, data = np.linalg.pinv(model.space.matrix(catalogue))[cut], catalogue.data.select(cut)
    field -= np.log(_share(model.field, to_cut, data, limits[:, cut]))
    # A member's astrometry and photometry are independent.
    for part, columns, own in (
        (model.motion, to_cut[:, :axes], np.flatnonzero(cut < axes)),
        (model.photometry, to_cut[:, axes:], np.flatnonzero(cut >= axes)),
    ):
        cluster -= np.log(_share(part, columns[own], data.select(own), limits[:, cut[own]]))
    return field, cluster


def _share(
    mixture: Mixture, matrix: np.ndarray, data: Measurements, limits: np.ndarray
) -> np.ndarray:
    """(n,) of the ``mixture`` that would be measured within ``limits``, given each source's errors.

    ``matrix`` takes its variables to those of ``data``, of which there are up to two.
    """
    total, seen = np.zeros(len(data)), data.measured
    low, high = np.where(seen, limits[0], -np.inf), np.where(seen, limits[1], np.inf)
    errors = np.where(seen, data.variance, 1.0)
    means, covariances = mixture.means @ matrix.T, matrix @ mixture.covariances @ matrix.T
    for weight, mean, covariance in zip(mixture.weights, means, covariances, strict=True):
        spread = np.sqrt(np.diag(covariance) + errors)
        ends = np.clip((np.array([low, high]) - mean) / spread, -30, 30)
        share = (ndtr(ends[1]) - ndtr(ends[0])).prod(axis=1)
        if len(matrix) == 2:
            correlation = covariance[0, 1] / spread.prod(axis=1)
            for i, j in product(*(np.flatnonzero(np.isfinite(x)) for x in limits.T)):
                share += (-1) ** (i + j) * _excess(ends[i, :, 0], ends[j, :, 1], correlation)
        total += weight * share
    return total


def _excess(h: np.ndarray, k: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """P(x < h, y < k) less Φ(h) Φ(k) for two standard Gaussians, by Sheppard's formula."""
    reach = np.arcsin(correlation)
    angle = (_NODES[:, None] + 1) / 2 * reach
    integrand = np.exp(-(h**2 + k**2 - 2 * h * k * np.sin(angle)) / (2 * np.cos(angle) ** 2))
    return np.asarray(_WEIGHTS @ integrand * reach / (4 * np.pi))
