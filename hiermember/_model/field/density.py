"""The field's density and its random draw. docs/model.md gives it in equations."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hiermember._kernels.mixture import Mixture
from hiermember._model.field.chart import Chart
from hiermember._model.field.edges import cut_away
from hiermember._model.field.zones import Zones
from hiermember._model.fixed.maps import deproject, project
from hiermember._model.fixed.perspective import Perspective
from hiermember._model.fixed.selection import Selection
from hiermember._model.fixed.sky import Sky, known_ratios
from hiermember._model.fixed.volume import Volume
from hiermember._model.sources import Sources, observe
from hiermember._model.term import Lend


@dataclass(frozen=True)
class Field:
    """F = F₀ exp(basis · coefficients) / Z, where F₀ is held and the coefficients are sampled.

    Attributes
    ----------
    mixture : F₀'s Gaussians, in the coordinates of ``chart``.
    known : those of other clusters, in the measured quantities, with weights on the same scale.
    components : (gaussian,) for those of both, which density on the ``sky`` each has.
    zones : the basis; None where F₀ is the whole field, as during the start.
    radial : the radial velocities, if they are used.
    volume, grey : in a model in space, what takes the place of the ``sky``, and the (band,) change
        for each magnitude of distance.
    """

    mixture: Mixture
    known: Mixture | None
    components: np.ndarray
    chart: Chart
    selection: Selection
    sky: Sky | None
    zones: Zones | None
    view: Perspective | None
    radial: Mixture | None
    _: KW_ONLY
    volume: Volume | None = None
    grey: Any = None

    @cached_property
    def weights(self) -> np.ndarray:
        """(gaussian,) before the cuts."""
        return np.concatenate([x.weights for x in (self.mixture, self.known) if x])

    @cached_property
    def inside(self) -> np.ndarray:
        """(gaussian,) the share of each that the cuts let through."""
        parts = (self.mixture, self.chart), (self.known, Chart())
        return np.concatenate([cut_away(x, chart, self.selection)[0] for x, chart in parts if x])

    def shares(self, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
        """(n, component) each component's share of a source, and (n,) the log of F₀."""
        data, log_jacobian = self.chart.charted(sources.data, sources.sky)
        shares = self.mixture.component_log_density(data)
        if self.known:
            known = self.known.component_log_density(sources.data) - log_jacobian[:, None]
            shares = np.hstack([shares, known])
        # No cut can have touched a source that lacks the quantities cut.
        shares[~sources.data.measured[:, self.selection.columns].any(axis=1)] += np.log(self.inside)
        largest = shares.max(axis=1, keepdims=True)
        shares -= largest
        np.exp(np.maximum(shares, -100, out=shares), out=shares)
        shares = shares @ np.eye(self.components.max() + 1)[self.components]
        if self.sky and sources.sky is not None:
            shares *= self.sky.field_ratios(sources.sky)
        if self.volume:
            own = shares.shape[1] - len(profiles := self.volume.known_profiles)
            shares[:, :own] *= self.volume.field_ratios(sources.data.values[:, 2])[:, None]
            if sources.sky is not None:
                shares[:, own:] *= known_ratios(profiles, project(sources.sky, self.volume.origin))
        total = shares.sum(axis=1, keepdims=True)
        shares /= total
        log_density = (largest + np.log(total / (self.weights @ self.inside)))[:, 0] + log_jacobian
        if self.radial and sources.radial_velocity is not None:
            log_density += self.radial.log_density(sources.radial_velocity)
        return shares, log_density

    def terms(self, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
        """(n, mode) the basis, and (n,) the log of F₀. The last mode is that of ``field_error``."""
        return self.basis(sources), self.shares(sources)[1]

    def basis(self, sources: Sources) -> np.ndarray:
        """(n, mode) what a unit of each coefficient adds to each source's log density."""
        if self.zones is None:
            return np.zeros((len(sources.data), 1))
        sources = self.volume.relative(sources, self.grey) if self.volume else sources
        return self.zones.basis(sources, self.view)

    def factor(self, basis: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """(n,) F over F₀, up to Z, for sources with this (n, mode) ``basis``."""
        return np.asarray(np.exp(basis @ coefficients))

    @property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """The (node, mode) basis at some nodes and their (node,) shares, which give Z."""
        if self.zones is None:
            return np.zeros((1, 1)), np.ones(1)
        return self.zones.nodes, self.zones.shares

    def tried(
        self,
        n: int,
        coefficients: np.ndarray | None,
        lend: Lend,
        area: np.ndarray | None,
        rng: np.random.Generator,
    ) -> tuple[Sources, np.ndarray]:
        """``n`` measured sources, and the (n,) bool mask of those that are draws of the field.

        Without ``coefficients`` they are draws of F₀. ``area`` has the (place, 3) degrees east and
        north and the weights of the places where they may lie; without it they lie where their
        lenders do.
        """
        labels = rng.choice(len(self.weights), n, p=self.weights / self.weights.sum())
        own = labels < len(self.mixture.weights)
        points = _drawn(self.mixture, labels[own], rng)
        values = np.empty((n, points.shape[1] - self.chart.is_wide))
        values[own] = self.chart.apparent(points)
        if self.known:
            values[~own] = _drawn(self.known, labels[~own] - len(self.mixture.weights), rng)
        lenders = lend(values[:, self.selection.reference])
        sky = lenders.sky
        if self.sky and area is not None:
            sky = self._placed(self.components[labels], area, rng)
        axes = 2 + (self.selection.parallax_column == 2)
        noise = observe(np.zeros_like(values), lenders.data, axes, np.ones(n), rng)
        if self.volume:
            sky = self.volume.field_places(values[:, 2] + noise.values[:, 2], rng)
            for cluster in range(-len(self.volume.known_profiles), 0):
                rows = self.components[labels] == self.components.max() + 1 + cluster
                sky[rows] = self.volume.known_places(cluster, rows.sum(), rng)
        values[own] = self.chart.apparent(
            points, sky if sky is None else sky[own], (values + noise.values)[own]
        )
        sources = Sources(replace(noise, values=values + noise.values), sky)
        kept = self.selection.keep(sources.data.values)
        if coefficients is not None:
            kept &= rng.random(n) < self._chances(sources, labels, coefficients)
        return sources, kept

    def _chances(self, sources: Sources, labels: np.ndarray, coefficients: np.ndarray) -> Any:
        """(n,) of keeping draws of F₀ from the Gaussians ``labels``."""
        highest = (self.zones.modes @ coefficients).max(initial=0) if self.zones else 0.0
        return np.exp(self.basis(sources) @ coefficients - highest)

    def _placed(self, components: np.ndarray, area: np.ndarray, rng: np.random.Generator) -> Any:
        """(n, 2) positions for sources of these (n,) components."""
        assert self.sky is not None
        places, count = deproject(area[:, :2], self.sky.origin), self.components.max() + 1
        density = np.broadcast_to(self.sky.field_ratios(places) * area[:, 2:], (len(area), count))
        chosen = np.empty(len(components), int)
        for component in np.unique(components):
            rows, running = components == component, np.cumsum(density[:, component])
            chosen[rows] = np.searchsorted(running, running[-1] * rng.random(rows.sum()))
        return places[chosen]


def _drawn(mixture: Mixture, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(n, coordinate) a draw from each of the Gaussians ``labels``."""
    draws = rng.standard_normal((len(labels), mixture.means.shape[1]))
    for k, factor in enumerate(np.linalg.cholesky(mixture.covariances)):
        rows = np.flatnonzero(labels == k)
        draws[rows] = mixture.means[k] + draws[rows] @ factor.T
    return draws
