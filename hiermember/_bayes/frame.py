"""Everything that is fixed while the parameters vary, and sources laid out for the kernels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hiermember._bayes.sky import Sky, project
from hiermember._catalogue.catalogue import Catalogue
from hiermember._density.gaussian import LOG_2PI, gaussian_blocks
from hiermember._density.lanes import to_blocks, zeros
from hiermember._density.likelihood import N_OUTPUTS, Blocks, Remainder, Structure, evaluate
from hiermember._density.mixture import Mixture
from hiermember._density.neighbours import neighbour_lists
from hiermember._density.parameters import Layout, split
from hiermember._density.tracks import N_BINS, N_TRACKS, Tiles, Tiling, build_tiles
from hiermember._measurements import Measurements


class Sources(NamedTuple):
    """Rows of a catalogue: their measurements, and (n, 2) positions if there are any."""

    data: Measurements
    sky: np.ndarray | None

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Sources":
        """All of a catalogue's rows."""
        return cls(catalogue.data, catalogue.sky)

    def take(self, rows: np.ndarray | slice) -> "Sources":
        """The given rows."""
        return Sources(self.data.take(rows), None if self.sky is None else self.sky[rows])


@dataclass(frozen=True)
class Frame:
    """The splines' bases, the shapes of the field's components and the sky's footprint.

    ``components``, (gaussian,), says which of the field's components each Gaussian of ``field``
    belongs to. A component has one free weight.
    """

    tiling: Tiling
    field: Mixture
    components: np.ndarray
    sky: Sky | None

    @property
    def n_axes(self) -> int:
        """The astrometric quantities: 2, or 3 with parallax."""
        return self.field.means.shape[1] - len(self.tiling.grey)

    @cached_property
    def field_weights(self) -> np.ndarray:
        """(field_component,) as fitted."""
        return np.bincount(self.components, self.field.weights)

    @cached_property
    def layout(self) -> Layout:
        """The shape of every parameter."""
        t, axes = self.tiling, self.n_axes
        sky = {"sky_centre": (2,), "core_radius": (), "profile_slope": ()} if self.sky else {}
        return Layout(
            {
                "curve": (t.position.shape[1], len(t.grey)),
                "width": t.width.shape[1:],
                "band_width": t.grey.shape,
                "depth": (),
                "density_steps": t.density.shape[1:],
                "binary_log_odds": t.binary.shape[1:],
                "companion_steps": (N_BINS - 1,),
                "fringe_fraction": (),
                "stray_fraction": (),
                "motion": (axes,),
                "dispersion": (axes,),
                "halo_offset": (axes,),
                "halo_excess": (axes,),
                "correlation": (2, axes * (axes - 1) // 2),
                "error_scale": (2,),
                "halo_fraction": (),
                **sky,
                "member_fraction": (),
                "field_log_weights": self.field_weights.shape,
            }
        )

    @cached_property
    def structure(self) -> Structure:
        """The same, as the kernels take it."""
        area = to_blocks(self.sky.area if self.sky else np.empty((0, 3)), 0.0)
        return Structure(self.layout.bounds, self.tiling, area, self.field_weights)

    def tiles(self, vector: np.ndarray) -> Tiles:
        """The photometric Gaussians at these parameters."""
        return build_tiles(split(vector, self.layout.bounds), self.tiling)

    def field_shares(self, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
        """(n, field_component) each component's share of a source, and (n,) its log density."""
        shares = self.field.component_log_density(sources.data)
        largest = shares.max(axis=1, keepdims=True)
        shares -= largest
        np.exp(np.maximum(shares, -100, out=shares), out=shares)
        shares = shares @ np.eye(len(self.field_weights))[self.components]
        if self.sky and self.sky.field_profile.size and sources.sky is not None:
            shares *= self.sky.field_ratios(sources.sky)
        total = shares.sum(axis=1, keepdims=True)
        shares /= total
        return shares, (largest + np.log(total))[:, 0]

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain named arrays, for saving."""
        parts = {"tiling": self.tiling._asdict(), "field": vars(self.field)}
        parts["groups"] = {"components": self.components}
        parts |= {"sky": vars(self.sky)} if self.sky else {}
        return {f"{part}.{name}": x for part, named in parts.items() for name, x in named.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Frame":
        """The inverse of ``to_arrays``."""

        def part(prefix: str) -> dict[str, np.ndarray]:
            names = (name for name in arrays if name.startswith(prefix))
            return {name.removeprefix(prefix): np.array(arrays[name], order="C") for name in names}

        sky = Sky(**part("sky.")) if "sky.origin" in arrays else None
        return cls(Tiling(**part("tiling.")), Mixture(**part("field.")), **part("groups."), sky=sky)


class Batch:
    """Sources laid out in lanes, to be evaluated at many parameter vectors near ``reference``.

    ``reference`` is one vector or several. ``slack`` and ``tolerance`` are those of
    ``neighbour_lists``; a tolerance of 0 keeps every component. ``weights``, (n,), are the rows
    that each source stands for.
    """

    def __init__(
        self,
        frame: Frame,
        sources: Sources,
        reference: np.ndarray,
        *,
        slack: float = 0.02,
        tolerance: float = 1e-3,
        weights: np.ndarray | None = None,
        remainder: Remainder | None = None,
    ) -> None:
        self.frame = frame
        k, axes, n = len(frame.field_weights), frame.n_axes, len(sources.data)
        self.remainder = remainder or Remainder(np.zeros(k), np.zeros((k, k)))
        references = np.atleast_2d(reference)
        order = _along_the_curve(frame, references[0], sources.data.values[:, axes:])
        self._unsort = np.argsort(order)
        data, sky = sources.take(order)

        astrometry, positions = data.select(range(axes)), np.zeros((n, 3))
        if frame.sky and sky is not None:
            values = astrometry.values.copy()
            values[:, :2] -= frame.sky.perspective(sky)
            astrometry = replace(astrometry, values=values)
            located = np.isfinite(sky).all(axis=1)
            positions[located, :2] = project(sky[located], frame.sky.origin)
            positions[located, 2] = 1.0
        seen = data.measured[:, axes:]
        rows = np.where(seen, data.values[:, axes:], 0), np.where(seen, data.variance[:, axes:], 1)
        photometry = to_blocks(np.stack([*rows, seen], axis=1), 1.0)
        shares, log_field = frame.field_shares(Sources(data, sky))
        self.blocks = Blocks(
            gaussian_blocks(astrometry),
            photometry,
            to_blocks(positions, 0.0),
            to_blocks(shares, 1 / k),
            to_blocks(log_field, 0.0),
            to_blocks(-0.5 * LOG_2PI * seen.sum(axis=1), 0.0),
            to_blocks(np.ones(n) if weights is None else weights[order], 0.0),
            *neighbour_lists(
                photometry, map(frame.tiles, references), slack=slack, tolerance=tolerance
            ),
        )

    def _evaluate(
        self, vector: np.ndarray, differentiate: bool
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        outputs = zeros(N_OUTPUTS, len(self.blocks.weight))
        gradient = np.zeros(len(vector) * differentiate)
        counts = np.empty(len(self.frame.tiling.position) * N_TRACKS + 1)
        value = evaluate(
            vector, self.frame.structure, self.blocks, self.remainder, outputs, gradient, counts
        )
        return value, gradient, outputs, counts

    def log_likelihood(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """The log likelihood of these sources and the remainder, and its gradient."""
        return self._evaluate(vector, True)[:2]

    def per_source(self, vector: np.ndarray) -> np.ndarray:
        """(3, n) in the sources' order: the rows LOG_ODDS, BINARY and LOG_LIKELIHOOD."""
        return self._evaluate(vector, False)[2][:3].reshape(3, -1).take(self._unsort, axis=1)

    def occupancy(self, vector: np.ndarray) -> np.ndarray:
        """(node, track) the expected number of members in each Gaussian on the curve."""
        return self._evaluate(vector, True)[3][:-1].reshape(-1, N_TRACKS)


def _along_the_curve(frame: Frame, vector: np.ndarray, photometry: np.ndarray) -> np.ndarray:
    """An order that puts sources near the same nodes into the same block."""
    nodes = frame.tiling.position @ frame.layout.unpack(vector)["curve"]
    place, count = np.zeros(len(photometry)), np.zeros(len(photometry))
    for j in np.flatnonzero(frame.tiling.grey):
        rising = np.maximum.accumulate(nodes[:, j])
        place += np.nan_to_num(np.interp(photometry[:, j], rising, np.arange(len(nodes))))
        count += np.isfinite(photometry[:, j])
    return np.argsort(np.where(count > 0, place / np.maximum(count, 1), -1), kind="stable")
