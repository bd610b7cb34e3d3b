"""The field's uncertain factor around the cluster, where its density decides memberships.

A mixture of a few dozen Gaussians has the field right on average, and wrong by tens of per cent in
any one place. So its log density gets a smooth term, which is linear between the points of a grid
in four coordinates: how far a source moves from the cluster, whether it lies on the sequence, its
magnitude, and whether it is central. The values at those points have a Gaussian prior, in which
neighbours are correlated. Stars that are like members in some of the four thus measure the field
among those that are like them in all.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from scipy.special import expit

from hiermember._kernels.mixture import Mixture
from hiermember._model.fixed.maps import project
from hiermember._model.fixed.perspective import Perspective
from hiermember._model.sources import Sources

# From the cluster's astrometry, in its scatter and a source's errors. At the last the term is 0.
_APART = np.array([1.2, 3.0, 6.0, 10.0])
_BESIDE = 9.0  # times the sequence's variance, for the stars that lie beside it
# The prior's correlation between neighbours on the grid, in each coordinate. Field stars know
# little of where the cluster lies, and a term that could peak there would take its core.
_ALIKE = 0.6, 0.6, 0.6, 0.9
_NODES = 2  # of the quadrature, for each step of the grid


@dataclass(frozen=True)
class Zones:
    """The grid, and the field's integral over it.

    Attributes
    ----------
    motion, dispersion : (axis,) the members' mean astrometry and its intrinsic scatter.
    weights, means, covariances : Gaussians strung along the members' photometry.
    reference, magnitudes : the column of the reference magnitude, and the grid's points in it.
    centre, radius : (2,) right ascension and declination, and the radius that holds half of the
        members, deg; an empty centre if positions are not used.
    nodes, shares : (node, mode) a quadrature of the basis over the field, and (node,) its weights.
    """

    motion: np.ndarray
    dispersion: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    reference: int
    magnitudes: np.ndarray
    centre: np.ndarray
    radius: float
    nodes: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    shares: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def _sizes(self) -> tuple[int, ...]:
        return len(_APART) - 1, 2, len(self.magnitudes), 1 + bool(self.centre.size)

    @cached_property
    def modes(self) -> np.ndarray:
        """(point, mode) the grid's values for each of ``field_log_weights``, and ``field_error``.

        With independent priors of one width, the former give the correlated prior of that width.
        The latter raises all that move like the cluster.
        """
        lags = (np.abs(np.subtract.outer(*[np.arange(n)] * 2)) for n in self._sizes)
        roots = [np.linalg.cholesky(x**lag) for x, lag in zip(_ALIKE, lags, strict=False)]
        root = reduce(lambda first, second: np.kron(first, second), roots)
        inner = np.arange(len(root)) < 2 * len(root) // self._sizes[0]
        return np.column_stack([root, inner])

    def _places(self, sources: Sources, view: Perspective | None) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the m sources within the grid, and (4, m) their places, in its steps."""
        data, sky, axes = sources.data, sources.sky, len(self.motion)
        offsets = data.values[:, :axes] - self.motion
        if view and sky is not None:
            offsets[:, :2] -= view.shift(sky, data.values[:, 2:axes])
        squared = np.nansum(offsets**2 / (self.dispersion**2 + data.variance[:, :axes]), axis=1)
        rows = np.flatnonzero((squared < _APART[-1] ** 2) & data.measured[:, :2].any(axis=1))
        photometry = data.take(rows).select(range(axes, data.values.shape[1]))
        on, beside = (
            Mixture(self.weights, self.means, x * self.covariances).log_density(photometry)
            for x in (1.0, _BESIDE)
        )
        levels = np.arange(len(self.magnitudes))
        faint = np.interp(data.values[rows, self.reference], self.magnitudes, levels)
        outer = np.zeros(len(rows))
        if self.centre.size:
            outer += 0.5
            if sky is not None:
                radii = (project(sky[rows], self.centre) ** 2).sum(axis=1) / self.radius**2
                outer = np.nan_to_num(radii / (2 + radii), nan=0.5)
        apart = np.interp(np.sqrt(squared[rows]), _APART, np.arange(len(_APART)))
        faint = np.nan_to_num(faint, nan=levels.mean())
        return rows, np.array([apart, expit(2 * (beside - on)), faint, outer])

    def _basis_at(self, places: np.ndarray) -> np.ndarray:
        weights = np.ones((places.shape[1], 1))
        for place, size in zip(places, self._sizes, strict=True):
            hats = np.maximum(1 - np.abs(place[:, None] - np.arange(size)), 0)
            weights = (weights[:, :, None] * hats[:, None]).reshape(-1, weights.shape[1] * size)
        return weights @ self.modes

    def basis(self, sources: Sources, view: Perspective | None) -> np.ndarray:
        """(n, mode) what a unit of each coefficient adds to each source's log density."""
        rows, places = self._places(sources, view)
        basis = np.zeros((len(sources.data), self.modes.shape[1]))
        basis[rows] = self._basis_at(places)
        return basis

    def integrated(self, samples: Iterable[Sources], view: Perspective | None) -> "Zones":
        """With the quadrature that these draws of the field, without this term, give.

        Each node is the mean of the draws in one small box, so the integral is exact to first
        order in the coefficients.
        """
        shape = _NODES * np.array([self._sizes[0], *np.subtract(self._sizes[1:], 1)]) + 1
        count, boxes = 0, np.prod(shape)
        sums, inside = np.zeros((boxes, self.modes.shape[1])), np.zeros(boxes)
        for sample in samples:
            places = self._places(sample, view)[1]
            box = np.ravel_multi_index(np.round(_NODES * places).astype(int), shape)
            sums += np.array([np.bincount(box, x, boxes) for x in self._basis_at(places).T]).T
            inside += np.bincount(box, minlength=boxes)
            count += len(sample.data)
        nodes = np.pad(sums[inside > 0] / inside[inside > 0, None], ((0, 1), (0, 0)))
        shares = np.append(inside[inside > 0], count - inside.sum()) / count
        return replace(self, nodes=nodes, shares=shares)
