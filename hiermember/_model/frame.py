"""Everything that is fixed while the parameters vary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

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
from hiermember._model.field.chart import PLAIN, Chart
from hiermember._model.field.density import Field
from hiermember._model.field.earlier import EarlierField, Patch
from hiermember._model.field.zones import Zones
from hiermember._model.fixed.perspective import Perspective
from hiermember._model.fixed.selection import Selection
from hiermember._model.fixed.sky import Sky
from hiermember._model.layout import Layout
from hiermember._model.sources import Lenders, Sources

_LENDERS = 20_000

_PARTS: dict[str, Any] = {
    "tiling": Tiling,
    "field": Mixture,
    "selection": Selection,
    "sky": Sky,
    "perspective": Perspective,
    "radial_field": Mixture,
    "chart": Chart,
    "known": Mixture,
    "zones": Zones,
    "patch": Patch,
}
_ARRAYS = "components", "member_errors"
_LABELS = {
    "component": ("core", "halo"),
    "direction": ("east", "north"),
    "polarisation": ("plus", "cross"),
    "galactic_axis": ("u", "v", "w"),
}


@dataclass(frozen=True)
class Frame:
    """The splines' bases, the shapes of the field's components, and the table's edges.

    Attributes
    ----------
    field, components, chart, known, zones : the parts of ``field_density``, which explains them.
    member_errors : (point,) variances of typical members' parallaxes, for a cut in parallax.
    sky, perspective, radial_field : None if the model has no positions in its probabilities, no
        correction for perspective, or no radial velocities.
    populations : the kind of each that lies off the curve.
    patch : None, unless the run was saved in format 1, 2 or 3.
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
    chart: Chart = PLAIN
    known: Mixture | None = None
    zones: Zones | None = None
    patch: Patch | None = None

    @property
    def n_axes(self) -> int:
        """The astrometric quantities: 2, or 3 with parallax."""
        return self.selection.limits.shape[1] - len(self.tiling.grey)

    @cached_property
    def field_density(self) -> Field:
        """The one statement of the field, which gives both its density and its draws."""
        held = self.field, self.known, self.components, self.chart, self.selection, self.sky
        parts = *held, self.zones, self.perspective, self.radial_field
        return EarlierField(*parts, self.patch) if self.patch else Field(*parts)

    @cached_property
    def layout(self) -> Layout:
        """The shape of every variable."""
        t, axes = self.tiling, self.n_axes
        modes = self.zones.modes.shape[1] - 1 if self.zones else 0
        modes = int(self.components.max()) + 1 if self.patch else modes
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
            "field_component": modes,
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

    def lenders(self, sources: Sources, weights: np.ndarray, rng: np.random.Generator) -> Lenders:
        """Real ``sources``, drawn by their (n,) ``weights``, to lend their errors to drawn ones."""
        drawn = sources.take(rng.choice(len(weights), _LENDERS, p=weights / weights.sum()))
        bands = self.n_axes + np.flatnonzero(self.tiling.grey == 1)
        return Lenders.of(drawn, self.selection.reference, bands)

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

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain named arrays, for saving."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays["populations"] = np.array(self.populations, str)
        for part, kind in _PARTS.items():
            if (held := getattr(self, part)) is not None:
                arrays |= {f"{part}.{k}": np.asarray(getattr(held, k)) for k in kind.__match_args__}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Frame":
        """The inverse of ``to_arrays``."""
        parts: dict[str, Any] = {}
        for part, kind in _PARTS.items():
            named = {
                name: np.array(x, order="C") if x.ndim else x.item()
                for name in kind.__match_args__
                if (x := arrays.get(f"{part}.{name}")) is not None
            }
            if named:
                parts[part] = kind(**named)
        loose: dict[str, Any] = {name: arrays[name] for name in _ARRAYS if name in arrays}
        return cls(**parts, **loose, populations=tuple(arrays["populations"].tolist()))
