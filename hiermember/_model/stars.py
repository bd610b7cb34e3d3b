"""Sources laid out for the likelihood, to be evaluated at many values of the parameters."""

from typing import Any, NamedTuple

import numpy as np

from hiermember._kernels.gaussian import LOG_2PI, gaussian_blocks
from hiermember._kernels.lanes import WIDTH, to_blocks
from hiermember._kernels.members import Blocks, kernel_table
from hiermember._kernels.neighbours import neighbour_lists
from hiermember._model.fixed.maps import project
from hiermember._model.frame import Frame
from hiermember._model.sources import Sources


class Stars(NamedTuple):
    """What the likelihood reads of n sources, as arrays or as PyTensor variables.

    The candidates come first, in the kernels' order. The others count as field stars.

    Attributes
    ----------
    table : the candidates and all that is fixed, as the kernels take them.
    rows : (candidate,) their rows in the catalogue.
    places : where each of the sources that were given lies in this order.
    weights : (n,) the rows that each stands for; 0 with nothing measured.
    field_basis, log_field : (n, mode) and (n,), from ``Field.terms``.
    field_nodes, field_shares : (node, mode) and (node,), from ``Field.quadrature``.
    located : (k,) the places of the candidates whose positions count.
    east, north : (k,) those positions on the model's map, deg.
    blend : (2, k) how far each counts as a bright and as a faint member.
    area_east, area_north, area_shares : (point,) a quadrature over the table's footprint.
    area_chances : (2 · magnitude, 2 · point) the selection there, for the bright and the faint.
    to_selected : (k, 2 · magnitude) from its means to each source's, over the source's own chance.
    """

    table: Any
    rows: Any
    places: Any
    weights: Any
    field_basis: Any
    log_field: Any
    field_nodes: Any
    field_shares: Any
    located: Any
    east: Any
    north: Any
    blend: Any
    area_east: Any
    area_north: Any
    area_shares: Any
    area_chances: Any
    to_selected: Any


class Remainder(NamedTuple):
    """The number of sources that are surely field, and the sums of their ``Field.terms``.

    The field's log density is linear in those, so one source at their mean stands for all.
    """

    rows: float
    basis: np.ndarray
    log_field: float

    def plus(self, other: "Remainder") -> "Remainder":
        """These sources and the others."""
        return Remainder(
            self.rows + other.rows, self.basis + other.basis, self.log_field + other.log_field
        )


def lay_out(
    frame: Frame,
    sources: Sources,
    reference: np.ndarray | None,
    *,
    slack: float = 0.02,
    tolerance: float = 1e-3,
    weights: np.ndarray | None = None,
    candidates: np.ndarray | None = None,
    remainder: Remainder | None = None,
) -> Stars:
    """``sources`` for parameters near ``reference``, which is one vector or several.

    ``slack`` and ``tolerance`` are those of ``neighbour_lists``. With no reference, every source
    gets every Gaussian. ``weights`` and ``candidates`` are (n,); by default all are candidates.
    """
    n, axes = len(sources.data), frame.n_axes
    chosen = np.arange(n) if candidates is None else np.flatnonzero(candidates)
    if reference is not None:
        reference = np.atleast_2d(reference)
        chosen = chosen[_along_the_curve(frame, reference[0], sources.data.values[chosen, axes:])]
    order = np.append(chosen, np.delete(np.arange(n), chosen))
    counts = sources.data.measured.any(axis=1) * (np.ones(n) if weights is None else weights)
    field = frame.field_density
    each: tuple[np.ndarray, ...] = counts[order], *field.terms(sources.take(order))
    if remainder is not None and remainder.rows:
        mean = remainder.basis / remainder.rows, remainder.log_field / remainder.rows
        last = remainder.rows, *mean
        each = tuple(np.concatenate([x, [y]]) for x, y in zip(each, last, strict=True))
    sources = sources.take(chosen)
    blocks = _blocks(frame, sources, reference, slack, tolerance)
    table = kernel_table(len(chosen), blocks, frame.structure, frame.tiling)
    rows = chosen if sources.rows is None else sources.rows
    arrays = rows, np.argsort(order), *each, *field.quadrature, *_positions(frame, sources)
    return Stars(table, *map(np.ascontiguousarray, arrays))


def _blocks(
    frame: Frame, sources: Sources, references: np.ndarray | None, slack: float, tolerance: float
) -> Blocks:
    data, sky, axes = sources.data, sources.sky, frame.n_axes
    astrometry, lever = data.select(range(axes)), np.zeros((len(data), 2))
    if frame.perspective and sky is not None:
        astrometry = frame.perspective.corrected(astrometry, sky)
        lever = frame.perspective.lever(sky) * astrometry.measured[:, :2]
    seen = data.measured[:, axes:]
    rows = np.where(seen, data.values[:, axes:], 0), np.where(seen, data.variance[:, axes:], 1)
    photometry = to_blocks(np.stack([*rows, seen], axis=1), 1.0)
    chance = frame.selection.completeness(data.values[:, frame.selection.reference])
    constant = np.log(chance) - LOG_2PI / 2 * seen.sum(axis=1)
    if references is None:
        size, count = len(frame.structure.binary_tracks), len(photometry)
        listed = np.tile(np.arange(size), count)
        lists = size * np.arange(count + 1), listed, np.full_like(listed, 2**WIDTH - 1)
    else:
        tiles = map(frame.tiles, references)
        lists = neighbour_lists(photometry, tiles, slack=slack, tolerance=tolerance)
    return Blocks(
        gaussian_blocks(astrometry),
        to_blocks(lever, 0.0),
        photometry,
        to_blocks(_velocities(frame, sources), 1.0),
        to_blocks(constant, 0.0),
        *lists,
    )


def _positions(frame: Frame, sources: Sources) -> tuple[np.ndarray, ...]:
    """The fields of ``Stars`` from ``located`` on."""
    if not frame.sky or sources.sky is None:
        nobody = np.empty(0, np.int64), *np.empty((2, 0)), np.empty((2, 0))
        return *nobody, *np.ones((3, 1)), np.eye(2), np.empty((0, 2))
    sky, located = frame.sky, np.flatnonzero(np.isfinite(sources.sky).all(axis=1))
    magnitudes = sources.data.values[located, frame.selection.reference]
    points, blend = project(sources.sky[located], sky.origin), sky.blend(magnitudes)
    chances, weights = sky.selection_at(magnitudes, points)
    to_selected = np.hstack([x[:, None] * weights for x in blend])
    return located, *points.T, blend, *sky.area.T, np.kron(np.eye(2), chances), to_selected


def _velocities(frame: Frame, sources: Sources) -> np.ndarray:
    """(n, 4) as ``_kernels.radial`` takes them, or no rows if they are not used."""
    if not frame.radial_field or (measured := sources.radial_velocity) is None:
        return np.empty((0, 4))
    rows, seen = np.tile([0.0, 1, 1, 0], (len(measured), 1)), measured.measured[:, 0]
    rows[seen, 0], rows[seen, 1] = measured.values[seen, 0], measured.variance[seen, 0]
    rows[seen, 3] = 1.0
    if frame.perspective and sources.sky is not None:
        sideways, rows[:, 2] = frame.perspective.line_of_sight(sources.sky)
        rows[:, 0] -= sideways
    return rows


def _along_the_curve(frame: Frame, vector: np.ndarray, photometry: np.ndarray) -> np.ndarray:
    """An order that puts sources near the same nodes into the same block."""
    nodes = frame.tiling.position @ frame.layout.unpack(vector)["curve"]
    place, count = np.zeros(len(photometry)), np.zeros(len(photometry))
    for j in np.flatnonzero(frame.tiling.grey):
        rising = np.maximum.accumulate(nodes[:, j])
        place += np.nan_to_num(np.interp(photometry[:, j], rising, np.arange(len(nodes))))
        count += np.isfinite(photometry[:, j])
    return np.argsort(np.where(count > 0, place / np.maximum(count, 1), -1), kind="stable")
