"""Everything that is fixed while the parameters vary."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._kernels.members import Structure
from hiermember._kernels.mixture import Mixture
from hiermember._kernels.parameters import NAMES, split
from hiermember._kernels.tracks import (
    MULTIPLE,
    N_BINS,
    N_COUNTED,
    N_TRACKS,
    Tiles,
    Tiling,
    build_tiles,
    room_for_tiles,
)
from hiermember._measurements import Measurements
from hiermember._model.fixed.perspective import Perspective
from hiermember._model.fixed.selection import Selection
from hiermember._model.fixed.sky import Sky
from hiermember._model.layout import Layout

_PARTS: dict[str, Any] = {
    "tiling": Tiling,
    "field": Mixture,
    "selection": Selection,
    "sky": Sky,
    "perspective": Perspective,
    "radial_field": Mixture,
}
_ARRAYS = "components", "member_errors", "patch", "patch_weights"
_LABELS = {
    "component": ("core", "halo"),
    "direction": ("east", "north"),
    "polarisation": ("plus", "cross"),
    "galactic_axis": ("u", "v", "w"),
}


class Sources(NamedTuple):
    """Rows of a catalogue: their measurements, (n, 2) positions and (n,) row numbers."""

    data: Measurements
    sky: np.ndarray | None = None
    radial_velocity: Measurements | None = None
    rows: np.ndarray | None = None

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Sources":
        """All of a catalogue's rows."""
        rows = np.arange(len(catalogue))
        return cls(catalogue._with_blending, catalogue.sky, catalogue.radial_velocity, rows)

    def take(self, rows: np.ndarray | slice) -> "Sources":
        """The given rows."""
        parts: Any = (
            x.take(rows) if isinstance(x, Measurements) else x if x is None else x[rows]
            for x in self
        )
        return Sources(*parts)


@dataclass(frozen=True)
class Frame:
    """The splines' bases, the shapes of the field's components, and the table's edges.

    Attributes
    ----------
    components : (gaussian,) which of the field's components each Gaussian of ``field`` belongs to.
        A component has one free weight.
    member_errors : (point,) variances of typical members' parallaxes, for a cut in parallax.
    sky, perspective, radial_field : None if the model has no positions in its probabilities, no
        correction for perspective, or no radial velocities.
    populations : the kind of each that lies off the curve.
    patch : (2, 2) the centre and the width in proper motion of the field's patch under the cluster;
        empty if the model has none.
    patch_weights : (field_component,) the shares of the field that lie in it, as fitted.
    """

    tiling: Tiling
    field: Mixture
    components: np.ndarray
    selection: Selection
    member_errors: np.ndarray
    sky: Sky | None = None
    perspective: Perspective | None = None
    radial_field: Mixture | None = None
    populations: tuple[str, ...] = ()
    patch: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    patch_weights: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1))

    @property
    def n_axes(self) -> int:
        """The astrometric quantities: 2, or 3 with parallax."""
        return self.field.means.shape[1] - len(self.tiling.grey)

    @cached_property
    def inside(self) -> np.ndarray:
        """(gaussian,) the share of each of the field's Gaussians that the cuts let through."""
        return self.selection.inside(self.field)

    @cached_property
    def field_weights(self) -> np.ndarray:
        """(field_component,) shares of the table's field, as fitted."""
        seen = self.field.weights * self.inside
        return np.bincount(self.components, seen / seen.sum())

    @cached_property
    def layout(self) -> Layout:
        """The shape of every variable."""
        t, axes = self.tiling, self.n_axes
        lengths = {
            "knot": t.position.shape[1],
            "band": len(t.grey),
            "across": len(t.grey) - 1,
            "width_knot": t.width.shape[1],
            "density_step": t.density.shape[1],
            "binary_knot": t.binary.shape[1],
            "companion_step": N_BINS - 1,
            "population": len(t.off_curve) - 1,
            "axis": axes,
            "axis_pair": axes * (axes - 1) // 2,
            "field_component": len(self.field_weights),
        }
        return Layout(lengths | {name: len(x) for name, x in _LABELS.items()})

    def labels(self, names: Sequence[str]) -> dict[str, Sequence[Any]]:
        """The labels of every dimension, for a table with quantities of these ``names``."""
        axes, kinds = self.n_axes, self.populations
        return {name: range(size) for name, size in self.layout.lengths.items()} | {
            **_LABELS,
            "band": names[axes:],
            "axis": names[:axes],
            "axis_pair": [f"{names[j]}_{names[i]}" for i in range(axes) for j in range(i)],
            "population": [f"{x}_{kinds[: i + 1].count(x)}" for i, x in enumerate(kinds)],
        }

    def observables(self, names: Sequence[str]) -> list[str]:
        """The names of the columns of ``observed``."""
        further = ["ra", "dec"] * bool(self.sky) + ["radial_velocity"] * bool(self.radial_field)
        return [*names, *further]

    def observed(self, sources: Sources) -> np.ndarray:
        """(n, quantity) all that the model gives a density for."""
        columns: list[Any] = [sources.sky] * bool(self.sky)
        if self.radial_field and sources.radial_velocity is not None:
            columns.append(sources.radial_velocity.values)
        return np.hstack([sources.data.values, *columns]) if columns else sources.data.values

    def with_values(self, sources: Sources, values: np.ndarray) -> Sources:
        """The inverse of ``observed``: ``sources`` with their own errors, and these values."""
        d, velocities = sources.data.values.shape[1], sources.radial_velocity
        if self.radial_field and velocities is not None:
            velocities = replace(velocities, values=values[:, -1:])
        sky = values[:, d : d + 2] if self.sky else sources.sky
        return Sources(replace(sources.data, values=values[:, :d]), sky, velocities, sources.rows)

    @cached_property
    def structure(self) -> Structure:
        """What is fixed, as the kernels take it."""
        t, selection = self.tiling, self.selection
        tracks = np.isin(np.arange(N_TRACKS), [*range(1, N_COUNTED + 1), MULTIPLE])
        binary = np.pad(np.tile(tracks, len(t.position)), (0, len(t.off_curve))).astype(float)
        band = np.array([] if selection.band is None else [selection.band - self.n_axes], np.int64)
        parallax_cut = np.empty(0)
        if selection.parallax_column in selection.columns:
            parallax_cut = np.concatenate([selection.limits[:, 2], self.member_errors])
        bounds = self.layout.bounds[: len(NAMES) + 1]
        return Structure(bounds, binary, band, selection.steps, parallax_cut)

    def tiles(self, vector: np.ndarray) -> Tiles:
        """The photometric Gaussians at these parameters."""
        room = np.empty(room_for_tiles(self.tiling))
        return build_tiles(split(vector, self.layout.bounds).photometry, self.tiling, room)

    def field_shares(self, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
        """(n, field_component) each component's share of a source, and (n,) its log density."""
        shares = self.field.component_log_density(sources.data)
        # No cut can have touched a source that lacks the quantities cut.
        shares[~sources.data.measured[:, self.selection.columns].any(axis=1)] += np.log(self.inside)
        largest = shares.max(axis=1, keepdims=True)
        shares -= largest
        np.exp(np.maximum(shares, -100, out=shares), out=shares)
        shares = shares @ np.eye(len(self.field_weights))[self.components]
        if self.sky and sources.sky is not None:
            shares *= self.sky.field_ratios(sources.sky)
        total = shares.sum(axis=1, keepdims=True)
        shares /= total
        log_density = (largest + np.log(total / (self.field.weights @ self.inside)))[:, 0]
        if self.radial_field and sources.radial_velocity is not None:
            log_density += self.radial_field.log_density(sources.radial_velocity)
        return shares, log_density

    def in_patch(self, values: np.ndarray) -> np.ndarray:
        """(n,) from 0 to 1: how far sources with (n, quantity) values lie in the field's patch."""
        if not self.patch.size:
            return np.zeros(len(values))
        squared = (((values[:, :2] - self.patch[0]) / self.patch[1]) ** 2).sum(axis=1)
        return np.nan_to_num(np.exp(-squared / 2))

    @cached_property
    def weights_with_patch(self) -> np.ndarray:
        """(field_component + 1,) the ``field_weights``, with the patch as a last component."""
        return np.append(self.field_weights - self.patch_weights, self.patch_weights.sum())

    def shares_with_patch(self, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
        """The same for ``field_shares``."""
        (shares, log_density), inside = (
            self.field_shares(sources),
            self.in_patch(sources.data.values),
        )
        return np.column_stack([shares * (1 - inside[:, None]), inside]), log_density

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain named arrays, for saving."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays["populations"] = np.array(self.populations, str)
        for part in _PARTS:
            if (held := getattr(self, part)) is not None:
                named = held._asdict() if isinstance(held, Tiling) else vars(held)
                arrays |= {f"{part}.{name}": np.asarray(x) for name, x in named.items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Frame":
        """The inverse of ``to_arrays``."""
        parts: dict[str, Any] = {}
        for part, kind in _PARTS.items():
            named = {
                name.removeprefix(f"{part}."): np.array(x, order="C") if x.ndim else x.item()
                for name, x in arrays.items()
                if name.startswith(f"{part}.")
            }
            parts[part] = kind(**named) if named else None
        loose: dict[str, Any] = {name: arrays[name] for name in _ARRAYS if name in arrays}
        return cls(**parts, **loose, populations=tuple(arrays["populations"].tolist()))
