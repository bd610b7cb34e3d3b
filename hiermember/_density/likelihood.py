"""The mixture of cluster and field, summed over sources, with its gradient in the same pass.

For source i, with π the member fraction,

    Lᵢ = (1 − π) · field(xᵢ) + π · kinematics(astrometryᵢ) · sequence(photometryᵢ) [· sky]

and the membership probability is the second term over Lᵢ.
"""

import math
from typing import NamedTuple

import numpy as np

from hiermember._density.kinematics import add_kinematics, pull_back_kinematics, sum_kinematics
from hiermember._density.lanes import WIDTH, exp, inner, kernel, log, maximum, splat, total, view
from hiermember._density.parameters import Parameters, split
from hiermember._density.profile import add_profile, pull_back_profile
from hiermember._density.sequence import N_WORK, component_density, component_gradient
from hiermember._density.tracks import (
    N_COUNTED,
    N_TRACKS,
    Tiles,
    Tiling,
    build_tiles,
    by_fraction,
    pull_back_shapes,
    pull_back_weights,
)

# Rows of the per-source output.
LOG_ODDS, BINARY, LOG_LIKELIHOOD, _MEMBER, _HALO, N_OUTPUTS = range(6)


class Structure(NamedTuple):
    """What is fixed in a model."""

    bounds: np.ndarray  # of the parameters in their vector
    tiling: Tiling
    area: np.ndarray  # (block, 3, lane) quadrature over the footprint
    field_weights: np.ndarray  # (field_component,) as fitted


class Blocks(NamedTuple):
    """Sources in lanes. Each block lists the components that are near enough to matter."""

    astrometry: np.ndarray  # (block, axis + 2, axis, lane)
    photometry: np.ndarray  # (block, 3, band, lane)
    positions: np.ndarray  # (block, 3, lane)
    field_shares: np.ndarray  # (block, field_component, lane) under the fitted weights
    log_field: np.ndarray  # (block, lane) the field's density under the fitted weights
    log_constant: np.ndarray  # (block, lane) the √2π factors of the photometry
    weight: np.ndarray  # (block, lane) the rows that a source stands for; 0 for padding
    starts: np.ndarray  # (block + 1,) where each block's list starts
    listed: np.ndarray  # (entry,) components
    near: np.ndarray  # (entry,) bit i is set if lane i uses the component


class Remainder(NamedTuple):
    """The sources left out, all taken as field, to second order in the field's weights.

    With ρ the weights over their fitted values, they add
    count · log(1 − π) + totalsᵀ (ρ − 1) − ½ (ρ − 1)ᵀ curvature (ρ − 1).
    """

    totals: np.ndarray  # (field_component,) sums of the sources' shares; they sum to the count
    curvature: np.ndarray  # (field_component, field_component) sums of products of shares


# Row ``bits`` has 1 in the lanes whose bit is set.
_LANE_MASKS = (np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH) & 1).astype(float)


@kernel
def _field_ratios(p: Parameters, fitted: np.ndarray) -> np.ndarray:
    ratios, norm = np.empty(len(fitted)), 0.0
    for k in range(len(fitted)):
        ratios[k] = math.exp(p.field_log_weights[k])
        norm += fitted[k] * ratios[k]
    for k in range(len(fitted)):
        ratios[k] /= norm
    return ratios


@inner
def _mix(
    p: Parameters,
    tiles: Tiles,
    ratios: np.ndarray,
    data: Blocks,
    masks: np.ndarray,
    work: np.ndarray,
    outputs: np.ndarray,
    by: np.ndarray,
    counts: np.ndarray,
    by_ratio: np.ndarray,
) -> tuple[float, float, float]:
    """Finish each source's odds; return the log likelihood, the members and the rows.

    ``outputs[LOG_ODDS]`` arrives holding the log density of astrometry and position. The
    derivatives are gathered unless ``by`` is empty.
    """
    photometry, shares, weight = view(data.photometry), view(data.field_shares), view(data.weight)
    log_fields, constant, lane_masks = view(data.log_field), view(data.log_constant), view(masks)
    scratch, out = view(work), view(outputs)
    by_shape, by_weight, by_field = view(by), view(counts), view(by_ratio)
    components, weights, listed, near = tiles.components, tiles.weights, data.listed, data.near
    log_inside, log_outside = math.log(p.member_fraction[0]), math.log1p(-p.member_fraction[0])
    value, members, rows = splat(0.0), splat(0.0), splat(0.0)
    for b in range(len(data.weight)):
        first, last = data.starts[b], data.starts[b + 1]
        sequence, binary, field = splat(0.0), splat(0.0), splat(0.0)
        for entry in range(first, last):
            c = listed[entry]
            term = component_density(photometry, b, components, c, scratch, entry - first)
            term *= weights[c] * lane_masks[near[entry]]
            sequence += term
            binary += term * (1.0 if 1 <= c % N_TRACKS <= N_COUNTED else 0.0)
        for k in range(len(ratios)):
            field += shares[b, k] * ratios[k]
        log_field = log_outside + log_fields[b] + log(field)
        odds = log_inside + out[LOG_ODDS, b] + constant[b] + log(sequence) - log_field
        larger = maximum(odds, 0.0)
        inside, outside = exp(odds - larger), exp(0.0 - larger)
        log_likelihood = log_field + larger + log(inside + outside)
        member = weight[b] * inside / (inside + outside)
        out[LOG_ODDS, b], out[BINARY, b] = odds, binary / sequence
        out[LOG_LIKELIHOOD, b], out[_MEMBER, b] = log_likelihood, member
        value += weight[b] * log_likelihood
        members += member
        rows += weight[b]
        if len(by):
            scale = (weight[b] - member) / field
            for k in range(len(ratios)):
                by_field[k] += scale * shares[b, k]
            # The floor keeps products of tiny shares clear of subnormal numbers.
            scale = maximum(member, 1e-60) / sequence
            for entry in range(first, last):
                c = listed[entry]
                part = scale * weights[c] * lane_masks[near[entry]]
                component_gradient(
                    photometry, b, components, c, scratch, entry - first, part, by_shape, by_weight
                )
    return total(value), total(members), total(rows)


@kernel
def _lane_totals(array: np.ndarray) -> np.ndarray:
    lanes, totals = view(array), np.empty(len(array))
    for i in range(len(array)):
        totals[i] = total(lanes[i])
    return totals


@kernel
def _add_remainder(
    fitted: np.ndarray, ratios: np.ndarray, rest: Remainder, by_ratio: np.ndarray, grad: Parameters
) -> tuple[float, float]:
    """Return the left-out rows' term and count; carry ``by_ratio`` back to the log weights."""
    value, count, overall = 0.0, 0.0, 0.0
    for k in range(len(ratios)):
        bend = 0.0
        for m in range(len(ratios)):
            bend += rest.curvature[k, m] * (ratios[m] - 1)
        value += (rest.totals[k] - bend / 2) * (ratios[k] - 1)
        count += rest.totals[k]
        grad.field_log_weights[k] = (by_ratio[k] + rest.totals[k] - bend) * ratios[k]
        overall += grad.field_log_weights[k]
    for k in range(len(ratios)):
        grad.field_log_weights[k] -= overall * fitted[k] * ratios[k]
    return value, count


@kernel
def evaluate(
    vector: np.ndarray,
    model: Structure,
    data: Blocks,
    rest: Remainder,
    outputs: np.ndarray,
    gradient: np.ndarray,
    counts: np.ndarray,
) -> float:
    """Return the log likelihood and fill ``outputs``, (N_OUTPUTS, block, lane), given as zeros.

    If ``gradient``, also zeros, is not empty it receives the derivatives by ``vector``, and
    ``counts``, (component,), the expected members in each photometric Gaussian. Otherwise the
    sources left out are not added.
    """
    p = split(vector, model.bounds)
    tiles, ratios = build_tiles(p, model.tiling), _field_ratios(p, model.field_weights)
    (size, _, bands), d = tiles.components.shape, len(p.motion)
    factors = np.empty((len(data.weight), 2, d + 1, d, WIDTH))
    add_kinematics(p, data.astrometry, factors, outputs[_HALO], outputs[LOG_ODDS])
    norm = 1.0
    if len(p.sky_centre):
        norm = add_profile(p, data.positions, model.area, outputs[LOG_ODDS])
    by = np.zeros((size if len(gradient) else 0, 4, bands, WIDTH))
    by_weight, by_ratio = np.zeros((len(by), WIDTH)), np.zeros((len(ratios), WIDTH))
    work = np.empty((size, N_WORK + bands, WIDTH))
    value, members, rows = _mix(
        p, tiles, ratios, data, _LANE_MASKS.copy(), work, outputs, by, by_weight, by_ratio
    )
    if not len(gradient):
        return value

    grad = split(gradient, model.bounds)
    for c, count in enumerate(_lane_totals(by_weight)):
        counts[c] = count
    pull_back_weights(p, model.tiling, tiles, counts, grad)
    by_shape = _lane_totals(by.reshape(-1, WIDTH)).reshape(size, 4, bands)
    pull_back_shapes(p, model.tiling, tiles, by_shape, grad)
    sums = np.zeros((2, d + 2, d, WIDTH))
    sum_kinematics(data.astrometry, factors, outputs[_HALO], outputs[_MEMBER], sums)
    pull_back_kinematics(p, _lane_totals(sums.reshape(-1, WIDTH)).reshape(2, d + 2, d), grad)
    if len(p.sky_centre):
        pull_back_profile(p, data.positions, model.area, norm, outputs[_MEMBER], grad)
    extra, left = _add_remainder(model.field_weights, ratios, rest, _lane_totals(by_ratio), grad)
    grad.member_fraction[0] = by_fraction(members, rows + left - members, p.member_fraction[0])
    return value + extra + left * math.log1p(-p.member_fraction[0])
