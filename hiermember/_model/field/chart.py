"""The coordinates in which the field is a mixture of Gaussians.

Near the Sun, field stars are simple in velocity and absolute magnitude, and not in what is
measured: their motions and their light both follow the parallax, and their motions also follow the
position. So the field is stated in velocities and absolute magnitudes as far as the parallaxes
allow. The change depends only on a source's measured parallax and position, which it leaves as they
are, so the density stays exactly normalised.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hiermember._kernels.gaussian import LOG_2PI
from hiermember._measurements import Measurements
from hiermember._model.fixed.maps import triad

_UNSEEN = 1e3  # the error given to the motion along the line of sight, in the field's own spread


@dataclass(frozen=True)
class Chart:
    """By default, the measured quantities themselves.

    A source's *nearness* is √(ϖ² + softening²), over the same for the cluster. Its motion is
    divided by that, and its magnitudes are moved to the cluster's distance. A star at the cluster's
    parallax and position thus keeps its values.

    Attributes
    ----------
    softening : mas, the parallax below which it says little of the distance; infinite if the
        parallax is not used.
    parallax : the cluster's, mas.
    grey : (quantity,) 1 for each magnitude that is moved, and otherwise 0; empty if none is.
    origin : (2,) right ascension and declination, deg; empty unless the table is wide. Motions are
        then vectors in space, along its east, north and outwards, of which each source shows two
        components (Bovy, Hogg & Roweis 2011). The third comes after the other quantities.
    drift, spread : the (3,) typical vector and the scatter about it, mas/yr, in a wide table.
    """

    softening: float = np.inf
    parallax: float = 0.0
    grey: np.ndarray = field(default_factory=lambda: np.empty(0))
    origin: np.ndarray = field(default_factory=lambda: np.empty(0))
    drift: np.ndarray = field(default_factory=lambda: np.zeros(3))
    spread: float = 1.0

    @property
    def is_wide(self) -> bool:
        """Whether motions are vectors in space."""
        return bool(self.origin.size)

    def nearness(self, values: np.ndarray) -> np.ndarray:
        """(...) for (..., quantity) values; 1 without a parallax."""
        if self.softening == np.inf:
            return np.ones(values.shape[:-1])
        parallax = np.maximum(np.nan_to_num(values[..., 2], nan=self.parallax), 0)
        return np.hypot(parallax, self.softening) / np.hypot(self.parallax, self.softening)

    def _rotation(self, sky: np.ndarray | None, n: int) -> np.ndarray:
        """(n, 3, 3) from the origin's axes to each source's; the identity without a position."""
        if sky is None:
            return np.broadcast_to(np.eye(3), (n, 3, 3))
        rotation = triad(sky) @ triad(self.origin).T
        return np.where(np.isnan(sky).any(axis=1)[:, None, None], np.eye(3), rotation)

    def charted(
        self, data: Measurements, sky: np.ndarray | None
    ) -> tuple[Measurements, np.ndarray]:
        """Sources in these coordinates, and (n,) what takes a log density there to the table's."""
        log_jacobian = np.zeros(len(data))
        if self.softening < np.inf:
            nearness = self.nearness(data.values)
            scale = np.ones(data.values.shape)
            scale[:, :2] = 1 / nearness[:, None]
            values = data.values * scale
            if self.grey.size:
                values += 5 * np.log10(nearness)[:, None] * self.grey
            covariance = data.covariance * scale[:, data.pairs].prod(axis=2)
            data = Measurements(values, data.variance * scale**2, data.pairs, covariance)
            log_jacobian -= data.measured[:, :2].sum(axis=1) * np.log(nearness)
        if not self.is_wide:
            return data, log_jacobian
        # What a source does not show of its vector gets an error so large that it says nothing.
        (n, d), unseen = data.values.shape, _UNSEEN * self.spread
        rotation, axes = self._rotation(sky, n), [0, 1, d]
        shown = np.column_stack([data.measured[:, :2], np.zeros(n, bool)])
        own = np.where(shown, data.values[:, [0, 1, 0]], rotation @ self.drift)
        values = np.column_stack([data.values, np.zeros(n)])
        values[:, axes] = np.einsum("nij,ni->nj", rotation, own)
        values[np.flatnonzero(~shown.any(axis=1))[:, None], axes] = np.nan
        errors = np.pad(data.dense(), ((0, 0), (0, 1), (0, 1)))
        errors[:, axes, axes] += unseen**2 * ~shown
        errors[:, axes] = rotation.transpose(0, 2, 1) @ errors[:, axes]
        errors[:, :, axes] = errors[:, :, axes] @ rotation
        linked = {tuple(x) for x in data.pairs} | {(1, 0), (d, 0), (d, 1)}
        linked |= {(max(i, j), min(i, j)) for i, k in data.pairs if k < 2 <= i for j in axes}
        pairs = np.array(sorted(linked), np.int64)
        variance = np.einsum("nii->ni", errors).copy()
        log_jacobian += shown.any(axis=1) * (~shown).sum(axis=1) * (np.log(unseen) + LOG_2PI / 2)
        covariance = errors[:, pairs[:, 0], pairs[:, 1]]
        return Measurements(values, variance, pairs, covariance), log_jacobian

    def apparent(
        self, points: np.ndarray, sky: np.ndarray | None = None, like: np.ndarray | None = None
    ) -> np.ndarray:
        """(n, quantity) the inverse, for (n, coordinate) ``points`` at (n, 2) positions.

        The nearness is that of the (n, quantity) values ``like``, if they are given.
        """
        values = points[:, : points.shape[1] - self.is_wide].copy()
        if self.is_wide:
            turned = self._rotation(sky, len(points))[:, :2]
            values[:, :2] = np.einsum("nij,nj->ni", turned, points[:, [0, 1, -1]])
        nearness = self.nearness(points if like is None else like)[:, None]
        values[:, :2] *= nearness
        return values - 5 * np.log10(nearness) * self.grey if self.grey.size else values

    def widened(self, data: Measurements, sky: np.ndarray, origin: np.ndarray) -> "Chart":
        """With motions as vectors, whose drift is fitted to these sources."""
        rows = data.measured[:, :2].all(axis=1)
        motions = (data.values[rows, :2] / self.nearness(data.values[rows])[:, None]).ravel()
        design = replace(self, origin=origin)._rotation(sky[rows], rows.sum())[:, :2].reshape(-1, 3)
        drift = np.zeros(3)
        for _ in range(5):
            squared = (motions - design @ drift) ** 2
            spread = float(np.sqrt(np.median(squared) + 1e-12))
            weights = 1 / (squared + 9 * spread**2)
            precision = design.T * weights @ design + np.eye(3) / (10 * spread) ** 2
            drift = np.linalg.solve(precision, design.T * weights @ motions)
        return replace(self, origin=origin, drift=drift, spread=spread)


PLAIN = Chart()
