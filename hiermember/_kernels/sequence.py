"""The photometric density of members, and its gradient, for one block of sources.

A block of photometry is a (3, band) array of lanes: the value (0 at a gap), the error's variance
(1 at a gap), and 1 for a measurement or 0 for a gap. A component's covariance is D + U Uᵀ with D
diagonal and U of rank 3, so Woodbury's identity needs only the 3 × 3 matrix M = I + Uᵀ D⁻¹ U. Two
bands are the usual case, and their covariance is inverted directly, which is several times faster.
A source's own depth s adds s g gᵀ, with g 1 in each magnitude, by Sherman and Morrison's formula.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from hiermember._kernels.compiling import inner, part
from hiermember._kernels.lanes import exp, inverse_root, splat, total, view
from hiermember._kernels.tracks import ACROSS, ALONG, DUST, MEAN, N_ROWS, VARIANCE

# Rows of a component's work space; D⁻¹ follows them.
_ALPHA, _BETA, _GAMMA, _UU, _UV, _VV, _UW, _VW, _WW = range(9)
_GU, _GV, _GW, _STRETCH, _DEEPER, _BY_DEPTH, N_WORK = range(9, 16)
# Rows of a component's sums with two bands. With more they are the count, then (row, band).
_COUNT, _X, _Y, _XX, _XY, _YY, _N_PAIR_SUMS = range(7)


@part
def pair_covariances(components: np.ndarray) -> np.ndarray:
    """(component, 3) the entries xx, xy and yy of each covariance, if there are two bands."""
    result = np.zeros((len(components), 3))
    for c in range(len(components) if components.shape[2] == 2 else 0):
        result[c, 0], result[c, 2] = components[c, VARIANCE, 0], components[c, VARIANCE, 1]
        for row in range(ALONG, N_ROWS):
            x, y = components[c, row, 0], components[c, row, 1]
            result[c, 0] += x * x
            result[c, 1] += x * y
            result[c, 2] += y * y
    return result


@inner
def pair_density(photometry: Any, b: int, components: np.ndarray, pair: np.ndarray, c: int) -> Any:
    """Component ``c``'s density for block ``b`` of two bands, without its factors of √2π.

    After it come the residuals times the inverse covariance, and that matrix's xx, −xy and yy.
    """
    has_x, has_y = photometry[b, 2, 0], photometry[b, 2, 1]
    xx, yy = photometry[b, 1, 0] + has_x * pair[c, 0], photometry[b, 1, 1] + has_y * pair[c, 2]
    xy = has_x * has_y * pair[c, 1]
    x = photometry[b, 0, 0] - has_x * components[c, MEAN, 0]
    y = photometry[b, 0, 1] - has_y * components[c, MEAN, 1]
    root, inverse = inverse_root(xx * yy - xy * xy), 1.0 / (xx * yy - xy * xy)
    xx, xy, yy = yy * inverse, xy * inverse, xx * inverse
    alpha, beta = xx * x - xy * y, yy * y - xy * x
    return root * exp(-0.5 * (alpha * x + beta * y)), alpha, beta, xx, xy, yy


@inner
def pair_gradient(
    photometry: Any,
    b: int,
    components: np.ndarray,
    pair: np.ndarray,
    c: int,
    share: Any,
    sums: Any,
    by_each: Any,
) -> None:
    """Add ``share`` times the log density's derivatives to ``sums[c]`` and ``by_each[:, b]``."""
    _, alpha, beta, xx, xy, yy = pair_density(photometry, b, components, pair, c)
    by_each[0, b] += share * alpha
    by_each[1, b] += share * beta
    sums[c, _COUNT] += share
    sums[c, _X] += share * alpha
    sums[c, _Y] += share * beta
    sums[c, _XX] += share * (alpha * alpha - photometry[b, 2, 0] * xx)
    sums[c, _XY] += share * (alpha * beta + xy)
    sums[c, _YY] += share * (beta * beta - photometry[b, 2, 1] * yy)


@inner
def general_density(
    photometry: Any, b: int, components: np.ndarray, c: int, grey: np.ndarray, depth: Any, work: Any
) -> Any:
    """The density for any number of bands. The steps towards it are left in ``work``.

    The sources' ``depth`` counts unless ``grey`` is empty.
    """
    determinant, uu, vv, ww = splat(1.0), splat(1.0), splat(1.0), splat(1.0)
    uv, uw, vw = splat(0.0), splat(0.0), splat(0.0)
    ru, rv, rw, rr = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for j in range(components.shape[2]):
        seen = photometry[b, 2, j]
        variance = photometry[b, 1, j] + seen * components[c, VARIANCE, j]
        precision = seen / variance
        work[0, N_WORK + j] = precision
        determinant *= variance
        u, v, w = components[c, ALONG, j], components[c, ACROSS, j], components[c, DUST, j]
        residual = photometry[b, 0, j] - components[c, MEAN, j]
        scaled, pu, pv = residual * precision, precision * u, precision * v
        rr += scaled * residual
        ru, rv, rw = ru + scaled * u, rv + scaled * v, rw + scaled * w
        uu, uv, uw = uu + pu * u, uv + pu * v, uw + pu * w
        vv, vw, ww = vv + pv * v, vw + pv * w, ww + precision * (w * w)
    first, second, third = vv * ww - vw * vw, uw * vw - uv * ww, uv * vw - uw * vv
    root = inverse_root(determinant * (uu * first + uv * second + uw * third))
    inverse = root * root * determinant
    vv, vw, ww = uu * ww - uw * uw, uv * uw - uu * vw, uu * vv - uv * uv
    uu, uv, uw = first * inverse, second * inverse, third * inverse
    vv, vw, ww = vv * inverse, vw * inverse, ww * inverse
    alpha, beta = uu * ru + uv * rv + uw * rw, uv * ru + vv * rv + vw * rw
    gamma = uw * ru + vw * rv + ww * rw
    work[0, _ALPHA], work[0, _BETA], work[0, _GAMMA] = alpha, beta, gamma
    work[0, _UU], work[0, _UV], work[0, _VV] = uu, uv, vv
    work[0, _UW], work[0, _VW], work[0, _WW] = uw, vw, ww
    chi_square = rr - alpha * ru - beta * rv - gamma * rw
    if len(grey):
        narrowing, explained = _deepened(photometry, b, components, c, grey, depth, work)
        root, chi_square = root * narrowing, chi_square - explained
    return root * exp(-0.5 * chi_square)


@inner
def _deepened(
    photometry: Any, b: int, components: np.ndarray, c: int, grey: np.ndarray, depth: Any, work: Any
) -> Any:
    """The factor that ``depth`` puts on the density's peak, and what it takes from χ²."""
    gu, gv, gw, gg, gr = splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for j in range(len(grey)):
        scaled = work[0, N_WORK + j] * grey[j]
        gu += scaled * components[c, ALONG, j]
        gv += scaled * components[c, ACROSS, j]
        gw += scaled * components[c, DUST, j]
        gg += scaled * grey[j]
        gr += scaled * (photometry[b, 0, j] - components[c, MEAN, j])
    work[0, _GU] = work[0, _UU] * gu + work[0, _UV] * gv + work[0, _UW] * gw
    work[0, _GV] = work[0, _UV] * gu + work[0, _VV] * gv + work[0, _VW] * gw
    work[0, _GW] = work[0, _UW] * gu + work[0, _VW] * gv + work[0, _WW] * gw
    gg -= work[0, _GU] * gu + work[0, _GV] * gv + work[0, _GW] * gw
    gr -= work[0, _ALPHA] * gu + work[0, _BETA] * gv + work[0, _GAMMA] * gw
    narrowing = inverse_root(1.0 + depth * gg)
    shrunk = narrowing * narrowing
    work[0, _STRETCH], work[0, _DEEPER] = depth * shrunk, depth * shrunk * gr
    work[0, _BY_DEPTH] = 0.5 * shrunk * (shrunk * gr * gr - gg)
    for row in range(3):
        work[0, _ALPHA + row] -= work[0, _DEEPER] * work[0, _GU + row]
    return narrowing, work[0, _DEEPER] * gr


@inner
def general_gradient(
    photometry: Any,
    b: int,
    components: np.ndarray,
    c: int,
    grey: np.ndarray,
    work: Any,
    share: Any,
    sums: Any,
    by_each: Any,
) -> None:
    """As ``pair_gradient``, from the ``work`` that ``general_density`` has left."""
    sums[c, _COUNT] += share
    alpha, beta, gamma = work[0, _ALPHA], work[0, _BETA], work[0, _GAMMA]
    uu, uv, vv = work[0, _UU], work[0, _UV], work[0, _VV]
    uw, vw, ww = work[0, _UW], work[0, _VW], work[0, _WW]
    bands = components.shape[2]
    if len(grey):
        by_each[bands, b] += share * work[0, _BY_DEPTH]
    for j in range(bands):
        precision = work[0, N_WORK + j]
        u, v, w = components[c, ALONG, j], components[c, ACROSS, j], components[c, DUST, j]
        left = photometry[b, 0, j] - components[c, MEAN, j] - alpha * u - beta * v - gamma * w
        x, y, z = uu * u + uv * v + uw * w, uv * u + vv * v + vw * w, uw * u + vw * v + ww * w
        leverage = x * u + y * v + z * w
        if len(grey):
            rest = grey[j] - work[0, _GU] * u - work[0, _GV] * v - work[0, _GW] * w
            left, pull = left - work[0, _DEEPER] * grey[j], work[0, _STRETCH] * rest
            x, y, z = x - pull * work[0, _GU], y - pull * work[0, _GV], z - pull * work[0, _GW]
            leverage += pull * rest
        scale, spread = share * precision, precision * (left * left + leverage) - 1.0
        by_each[j, b] += scale * left
        sums[c, 1 + MEAN * bands + j] += scale * left
        sums[c, 1 + VARIANCE * bands + j] += 0.5 * scale * spread
        sums[c, 1 + ALONG * bands + j] += scale * (left * alpha - x)
        sums[c, 1 + ACROSS * bands + j] += scale * (left * beta - y)
        sums[c, 1 + DUST * bands + j] += scale * (left * gamma - z)


@register_jitable
def n_sums(bands: int, paired: bool) -> int:
    """The rows that a component's sums need, for ``pair_gradient`` or for the other."""
    return _N_PAIR_SUMS if paired else 1 + N_ROWS * bands


@part
def collect(
    components: np.ndarray, paired: bool, sums: np.ndarray, counts: np.ndarray, by: np.ndarray
) -> None:
    """Total ``sums`` as the derivatives by the log weights and by ``components``."""
    lanes, bands = view(sums), components.shape[2]
    for c in range(len(components)):
        counts[c] = total(lanes[c, _COUNT])
        if paired:
            xx, xy, yy = total(lanes[c, _XX]), total(lanes[c, _XY]), total(lanes[c, _YY])
            by[c, MEAN, 0], by[c, MEAN, 1] = total(lanes[c, _X]), total(lanes[c, _Y])
            by[c, VARIANCE, 0], by[c, VARIANCE, 1] = xx / 2, yy / 2
            for row in range(ALONG, N_ROWS):
                x, y = components[c, row, 0], components[c, row, 1]
                by[c, row, 0], by[c, row, 1] = xx * x + xy * y, xy * x + yy * y
        else:
            for row in range(N_ROWS):
                for j in range(bands):
                    by[c, row, j] = total(lanes[c, 1 + row * bands + j])
