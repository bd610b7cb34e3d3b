"""Other clusters in the table, as parts of the field that may be as cold and thin as they are.

Each keeps the motion and the place of its seeds. Its photometry is learnt from every source that it
claims, because a list of members is often only the bright ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._kernels.mixture import Mixture, fit_mixture, widened
from hiermember._measurements import Measurements
from hiermember._model.fixed.clump import Clump
from hiermember._model.fixed.footprint import Footprint
from hiermember._model.fixed.maps import middle, project
from hiermember._model.fixed.sky import Sky

LEAST_SEEDS = 5  # fewer do not show how a cluster moves
_MOST_KNOWN = 8
_HALO = {1.0: 0.88, 9.0: 0.12}  # times the seeds' variance in astrometry, and share
_STARS_PER_GAUSSIAN, _MOST_GAUSSIANS = 14, 12
_OFF_SEQUENCE = 0.04  # the share of a broad Gaussian, through which fainter members are found
_THINNEST = 0.015  # mag
_MOST_FITTED = 2000


@dataclass(frozen=True)
class KnownCluster:
    """One other cluster.

    Attributes
    ----------
    seeds : the numbers of its listed rows.
    astrometry, photometry : its densities, which are independent.
    count : its members in the table.
    profile : (5,) a row of ``Sky.known_profiles``.
    fixed : whether it comes from a fit of its own, and so has nothing more to learn.
    """

    seeds: np.ndarray
    astrometry: Mixture
    photometry: Mixture
    count: float
    profile: np.ndarray
    fixed: bool = False

    @property
    def gaussians(self) -> Mixture:
        """Its density in astrometry and photometry together."""
        moving, shining = self.astrometry, self.photometry
        first, second = np.indices((len(moving.weights), len(shining.weights))).reshape(2, -1)
        axes, d = moving.means.shape[1], moving.means.shape[1] + shining.means.shape[1]
        covariances = np.zeros((len(first), d, d))
        covariances[:, :axes, :axes] = moving.covariances[first]
        covariances[:, axes:, axes:] = shining.covariances[second]
        means = np.hstack([moving.means[first], shining.means[second]])
        return Mixture(moving.weights[first] * shining.weights[second], means, covariances)

    def refitted(self, data: Measurements, weights: np.ndarray, reference: int) -> "KnownCluster":
        """To sources with these (n,) expected numbers of its members."""
        if self.fixed:
            return self
        axes = self.astrometry.means.shape[1]
        photometry = strung_along(data, weights, axes, reference) or self.photometry
        return replace(self, photometry=photometry, count=max(weights.sum(), len(self.seeds)))


def rivals(catalogue: Catalogue, seeds: np.ndarray, others: Sequence[np.ndarray]) -> list[int]:
    """Those of the ``others`` that could share stars with the cluster of ``seeds``, nearest first.

    All are (n,) bool. The rest move so differently that the field may take them as it likes.
    """
    astrometry = catalogue.data.select(range(catalogue.n_astrometric))
    clump, overlaps = Clump.of(astrometry.take(seeds)), {}
    # A faint star's errors can span two clusters whose listed, bright stars lie well apart.
    errors = np.ma.masked_array(astrometry.variance, ~astrometry.measured)[
        :: len(seeds) // 9999 + 1
    ]
    faint = np.nan_to_num(np.nanquantile(errors.filled(np.nan), 0.9, axis=0))
    for i, other in enumerate(others):
        theirs = astrometry.take(other & ~seeds)
        if theirs.measured[:, :2].all(axis=1).sum() >= LEAST_SEEDS:
            theirs = replace(theirs, variance=np.fmax(theirs.variance, faint))
            distance = clump.distance(theirs, widening=2)[theirs.measured[:, :2].all(axis=1)]
            overlaps[i] = np.exp(-distance / 8).sum()
    nearest = sorted(overlaps, key=lambda i: -overlaps[i])
    return [i for i in nearest[:_MOST_KNOWN] if overlaps[i] > 0.1]


def known_clusters(
    catalogue: Catalogue, seeds: np.ndarray, others: Sequence[np.ndarray], sky: Sky | None
) -> tuple[KnownCluster, ...]:
    """The ``rivals`` among ``others``, as their seeds show them."""
    axes, reference = catalogue.n_astrometric, catalogue.names.index(catalogue.reference_band)
    known = []
    for i in rivals(catalogue, seeds, others) if others else ():
        rows = np.flatnonzero(others[i] & ~seeds)
        data = catalogue.data.take(rows)
        if photometry := strung_along(data, np.ones(len(rows)), axes, reference):
            clump, profile = Clump.of(data.select(range(axes))), np.array([0, 0, np.inf, 1, 1])
            if sky and catalogue.sky is not None and np.isfinite(catalogue.sky[rows]).any():
                centre = middle(catalogue.sky[rows])
                radius = np.nanmedian(np.hypot(*project(catalogue.sky[rows], centre).T))
                profile = sky_profile(catalogue.sky, sky.origin, centre, max(radius, 1e-4), 2.0)
            covariances = np.multiply.outer([*_HALO], np.diag(clump.dispersion**2))
            moving = Mixture(
                np.array([*_HALO.values()]), np.tile(clump.motion, (2, 1)), covariances
            )
            known.append(KnownCluster(rows, moving, photometry, len(rows), profile))
    return tuple(known)


def known_gaussians(known: Sequence[KnownCluster], per_source: float) -> tuple[Mixture, np.ndarray]:
    """Those of all the clusters, and the (gaussian,) cluster of each.

    ``per_source`` is the weight in the field that stands for one of the table's sources.
    """
    parts = []
    for label, cluster in enumerate(known):
        own = cluster.gaussians
        labels = np.full(len(own.weights), label)
        parts.append((own.weights * cluster.count * per_source, own.means, own.covariances, labels))
    *gaussians, labels = map(np.concatenate, zip(*parts, strict=True))
    return Mixture(*gaussians), labels


def strung_along(
    data: Measurements, weights: np.ndarray, axes: int, reference: int
) -> Mixture | None:
    """Gaussians strung along the photometry of weighted sources; None if too few have any."""
    rows = np.flatnonzero((weights > 0.02) & data.measured[:, reference])
    if len(rows) < LEAST_SEEDS:
        return None
    rows, r = rows[:: len(rows) // _MOST_FITTED + 1], reference - axes
    data, weights = data.take(rows).select(range(axes, data.values.shape[1])), weights[rows]
    centre = np.ma.masked_invalid(data.values).mean(axis=0).filled(15.0)
    least = _THINNEST**2 * np.eye(len(centre))[None]

    def fitted(start: Mixture, steps: int) -> Mixture:
        return widened(fit_mixture(data, start, weights=weights, max_steps=steps)[0], least)

    whole = fitted(Mixture(np.ones(1), centre[None], np.eye(len(centre))[None]), 3)
    k = int(np.clip(weights.sum() / _STARS_PER_GAUSSIAN, 1, _MOST_GAUSSIANS))
    mean, covariance, levels = whole.means[0], whole.covariances[0], (np.arange(k) + 0.5) / k
    places = np.quantile(data.values[:, r], levels, weights=weights, method="inverted_cdf")
    slope = covariance[r] / covariance[r, r]
    piece = covariance - (1 - 2 / (k**2 + 1)) * np.outer(slope, covariance[r])
    means = mean + np.outer(places - mean[r], slope)
    pieces = fitted(Mixture(np.full(k, 1 / k), means, np.tile(piece, (k, 1, 1))), 10)
    return Mixture(
        np.append((1 - _OFF_SEQUENCE) * pieces.weights, _OFF_SEQUENCE),
        np.vstack([pieces.means, mean]),
        np.vstack([pieces.covariances, 4 * whole.covariances + 0.1**2 * np.eye(len(mean))]),
    )


def sky_profile(
    positions: np.ndarray, origin: np.ndarray, centre: np.ndarray, core: float, slope: float
) -> np.ndarray:
    """A row of ``Sky.known_profiles``, with a mean of 1 over the footprint of the positions."""
    points = project(positions[:: len(positions) // 20_000 + 1], centre)
    east, north, area = Footprint.of(points).quadratures(core)[0].T
    mean = np.average((1 + (east**2 + north**2) / core**2) ** -slope, weights=area)
    return np.array([*project(centre[None], origin)[0], core, slope, 1 / max(mean, 1e-300)])
