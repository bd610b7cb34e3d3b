"""The parameters of the hierarchical likelihood, and their place in one flat vector."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hiermember._density.lanes import kernel


class Parameters(NamedTuple):
    """Flat views of a parameter vector, or of the gradient by it. Shapes are before flattening."""

    curve: np.ndarray  # (knot, band) control points of the single-star sequence, mag
    width: np.ndarray  # (width_knot,) intrinsic scatter along the sequence, mag
    band_width: np.ndarray  # (band,) factor on the width
    depth: np.ndarray  # scatter that all magnitudes share, mag
    density_steps: np.ndarray  # (density_step,) changes in log density from knot to knot
    binary_log_odds: np.ndarray  # (binary_knot,) of a companion within 2.5 mag
    companion_steps: np.ndarray  # (companion_step,) changes in log density from gap to gap
    fringe_fraction: np.ndarray  # members loosely around the sequence
    stray_fraction: np.ndarray  # members anywhere in colour and magnitude
    motion: np.ndarray  # (axis,) the core's mean, mas/yr and mas
    dispersion: np.ndarray  # (axis,) the core's, mas/yr and mas
    halo_offset: np.ndarray  # (axis,) halo mean less core mean
    halo_excess: np.ndarray  # (axis,) halo dispersion over core dispersion, less 1
    correlation: np.ndarray  # (component, axis_pair) partial correlations, as Fisher's z
    error_scale: np.ndarray  # (component,) factor on the astrometric errors
    halo_fraction: np.ndarray
    sky_centre: np.ndarray  # (2,) east and north of the frame's origin, deg; empty without sky
    core_radius: np.ndarray  # deg; empty without sky
    profile_slope: np.ndarray  # empty without sky
    member_fraction: np.ndarray
    field_log_weights: np.ndarray  # (field_component,) relative to the fitted weights


@kernel
def split(vector: np.ndarray, at: np.ndarray) -> Parameters:
    """Views of ``vector`` between the bounds ``at``."""
    v = vector
    return Parameters(
        v[at[0] : at[1]], v[at[1] : at[2]], v[at[2] : at[3]], v[at[3] : at[4]],
        v[at[4] : at[5]], v[at[5] : at[6]], v[at[6] : at[7]], v[at[7] : at[8]],
        v[at[8] : at[9]], v[at[9] : at[10]], v[at[10] : at[11]], v[at[11] : at[12]],
        v[at[12] : at[13]], v[at[13] : at[14]], v[at[14] : at[15]], v[at[15] : at[16]],
        v[at[16] : at[17]], v[at[17] : at[18]], v[at[18] : at[19]], v[at[19] : at[20]],
        v[at[20] : at[21]],
    )  # fmt: skip


@dataclass(frozen=True)
class Layout:
    """The shape of each parameter that a model has, in the order of ``Parameters``."""

    shapes: dict[str, tuple[int, ...]]

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where each field of ``Parameters`` starts and ends in the vector."""
        sizes = [math.prod(self.shapes.get(name, (0,))) for name in Parameters._fields]
        return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)

    def pack(self, values: Mapping[str, Any], lead: tuple[int, ...] = ()) -> np.ndarray:
        """(*lead, size) vectors from named values, each broadcast to (*lead, *shape)."""
        parts = [
            np.broadcast_to(values[name], lead + shape).reshape(*lead, -1)
            for name, shape in self.shapes.items()
        ]
        return np.concatenate(parts, axis=-1, dtype=float)

    def unpack(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Named, shaped views of a (size,) vector."""
        parts = zip(Parameters._fields, np.split(vector, self.bounds[1:-1]), strict=True)
        return {name: part.reshape(self.shapes[name]) for name, part in parts if len(part)}
