"""Everything that is fixed while the parameters vary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from hiermember._kernels.mixture import Mixture
from hiermember._kernels.parameters import Photometry, split
from hiermember._kernels.photometry import Structure
from hiermember._kernels.tracks import (
    ALONG,
    MEAN,
    MULTIPLE,
    N_COUNTED,
    N_TRACKS,
    VARIANCE,
    Tiles,
    Tiling,
    build_tiles,
    room_for_tiles,
)
from hiermember._model.components import IN_SPACE, ON_THE_SKY, Makeup
from hiermember._model.field.chart import PLAIN, Chart
from hiermember._model.field.density import Field
from hiermember._model.field.earlier import EarlierField, Patch
from hiermember._model.field.zones import Zones
from hiermember._model.fixed.perspective import Perspective
from hiermember._model.fixed.selection import Selection
from hiermember._model.fixed.sky import Sky
from hiermember._model.fixed.volume import Volume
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
_HELD = {term.name: term.held for term in (*ON_THE_SKY.terms, *IN_SPACE.terms) if term.held}
_ARRAYS = "components", "member_errors"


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
    held : what the start found for further terms, by their names.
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
    held: Mapping[str, Any] = attribute(default_factory=dict)

    @property
    def n_axes(self) -> int:
        """The astrometric quantities: 2, or 3 with parallax."""
        return self.selection.limits.shape[1] - len(self.tiling.grey)

    @property
    def volume(self) -> Volume | None:
        """The table's, if the model is one in space. It then has no ``sky`` or ``perspective``."""
        return self.held.get("space")

    @property
    def makeup(self) -> Makeup:
        """The model's components."""
        return IN_SPACE if self.volume else ON_THE_SKY

    @property
    def has_positions(self) -> bool:
        """Whether they count in the probabilities."""
        return bool(self.sky or self.volume)

    def relative(self, sources: Sources) -> Sources:
        """Sources as they would be at the cluster's place, if the model is one in space."""
        return self.volume.relative(sources, self.tiling.grey) if self.volume else sources

    @cached_property
    def field_density(self) -> Field:
        """The one statement of the field, which gives both its density and its draws."""
        held = self.field, self.known, self.components, self.chart, self.selection, self.sky
        parts = *held, self.zones, self.perspective, self.radial_field
        if self.patch:
            return EarlierField(*parts, self.patch)
        return Field(*parts, volume=self.volume, grey=self.tiling.grey)

    @cached_property
    def layout(self) -> Layout:
        """The shape of every variable."""
        labels = {k: x for term in self.makeup.terms for k, x in term.labels(self).items()}
        return Layout({name: len(x) for name, x in labels.items()}, self.makeup)

    def labels(self, names: Sequence[str]) -> dict[str, Sequence[Any]]:
        """The labels of every dimension, for a table with quantities of these ``names``."""
        own = {name: x for term in self.makeup.terms for name, x in term.labels(self).items()}
        return own | {"band": names[self.n_axes :], "galactic_axis": ("u", "v", "w")}

    def observables(self, names: Sequence[str]) -> list[str]:
        """The names of the columns of ``observed``."""
        further = ["ra", "dec"] * self.has_positions + ["radial_velocity"] * bool(self.radial_field)
        return [*names, *further]

    def observed(self, sources: Sources) -> np.ndarray:
        """(n, quantity) all that the model gives a density for."""
        columns: list[Any] = [sources.sky] * self.has_positions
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
        sky = values[:, d : d + 2] if self.has_positions else sources.sky
        return sources.with_values(values[:, :d])._replace(sky=sky, radial_velocity=velocities)

    @cached_property
    def structure(self) -> Structure:
        """What is fixed, as the sum over the tiles takes it."""
        t, selection = self.tiling, self.selection
        tracks = np.isin(np.arange(N_TRACKS), [*range(1, N_COUNTED + 1), MULTIPLE])
        binary = np.pad(np.tile(tracks, len(t.position)), (0, len(t.off_curve))).astype(float)
        band = np.array([] if selection.band is None else [selection.band - self.n_axes], np.int64)
        bounds = self.layout.bounds[: len(Photometry._fields) + 1]
        return Structure(bounds, binary, band, selection.steps)

    def tiles(self, vector: np.ndarray) -> Tiles:
        """The photometric Gaussians at these parameters."""
        room = np.empty(room_for_tiles(self.tiling))
        return build_tiles(split(vector, self.structure.bounds), self.tiling, room)

    def kept(self, vector: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(n,) the share of members within the cut in magnitude, behind (band, n) ``offsets``."""
        tiles, (band,) = self.tiles(vector), self.structure.cut_band
        shapes, (limits, blurs, heights) = tiles.components[..., band], self.selection.steps.T
        low, high = offsets[band].min(), offsets[band].max()
        grid = np.linspace(low, high, int(np.clip(10 * (high - low), 20, 120)))
        variance = shapes[:, VARIANCE] + (shapes[:, ALONG:] ** 2).sum(axis=1)
        room, sd = limits - shapes[:, MEAN, None], np.sqrt(variance[:, None] + blurs)
        shares = [tiles.weights @ ndtr((room - x) / sd) @ heights for x in grid]
        return np.interp(offsets[band], grid, shares) + 1e-12

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain named arrays, for saving."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays["populations"] = np.array(self.populations, str)
        for part, kind in (_PARTS | _HELD).items():
            if (held := self.held.get(part) if part in _HELD else getattr(self, part)) is not None:
                arrays |= {f"{part}.{k}": np.asarray(getattr(held, k)) for k in kind.__match_args__}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Frame":
        """The inverse of ``to_arrays``."""
        parts: dict[str, Any] = {}
        for part, kind in (_PARTS | _HELD).items():
            named = {
                name: np.array(x, order="C") if x.ndim else x.item()
                for name in kind.__match_args__
                if (x := arrays.get(f"{part}.{name}")) is not None
            }
            if named:
                parts[part] = kind(**named)
        parts["held"] = {name: parts.pop(name) for name in _HELD if name in parts}
        loose: dict[str, Any] = {name: arrays[name] for name in _ARRAYS if name in arrays}
        return cls(**parts, **loose, populations=tuple(arrays["populations"].tolist()))
