"""The photometric density of members, and its gradient, for one block of sources.

A block of photometry is a (3, band) array of lanes: the value (0 at a gap), the error's variance
(1 at a gap), and 1 for a measurement or 0 for a gap. A component's covariance is D + U Uᵀ with D
diagonal and U of rank 2, so Woodbury's identity needs only the 2 × 2 matrix M = I + Uᵀ D⁻¹ U.
"""

from typing import Any

import numpy as np

from hiermember._density.lanes import exp, inner, splat, sqrt
from hiermember._density.tracks import ACROSS, ALONG, MEAN, VARIANCE

# Rows of a component's work space; D⁻¹ follows them.
_DENSITY, _ALPHA, _BETA, _UU, _UV, _VV, N_WORK = range(7)


@inner
def component_density(
    photometry: Any, b: int, components: np.ndarray, c: int, work: Any, slot: int
) -> Any:
    """Component ``c``'s density for block ``b``, without its factors of √2π."""
    determinant, uu, vv = splat(1.0), splat(1.0), splat(1.0)
    uv, ru, rv, rr = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for j in range(components.shape[2]):
        seen = photometry[b, 2, j]
        variance = photometry[b, 1, j] + seen * components[c, VARIANCE, j]
        precision = seen / variance
        work[slot, N_WORK + j] = precision
        determinant *= variance
        u, v = components[c, ALONG, j], components[c, ACROSS, j]
        residual = photometry[b, 0, j] - components[c, MEAN, j]
        scaled = residual * precision
        rr += scaled * residual
        ru += scaled * u
        rv += scaled * v
        uu += precision * (u * u)
        uv += precision * (u * v)
        vv += precision * (v * v)
    root = 1.0 / sqrt(determinant * (uu * vv - uv * uv))
    inverse = root * root * determinant
    uu, uv, vv = vv * inverse, 0.0 - uv * inverse, uu * inverse
    alpha, beta = uu * ru + uv * rv, uv * ru + vv * rv
    density = root * exp(-0.5 * (rr - alpha * ru - beta * rv))
    work[slot, _DENSITY], work[slot, _ALPHA], work[slot, _BETA] = density, alpha, beta
    work[slot, _UU], work[slot, _UV], work[slot, _VV] = uu, uv, vv
    return density


@inner
def component_gradient(
    photometry: Any,
    b: int,
    components: np.ndarray,
    c: int,
    work: Any,
    slot: int,
    scale: Any,
    by: Any,
    counts: Any,
) -> None:
    """Add ``scale`` times the derivatives of ``component_density`` to ``by[c]``.

    ``counts[c]`` gains ``scale`` times the density itself.
    """
    share = scale * work[slot, _DENSITY]
    counts[c] += share
    alpha, beta = work[slot, _ALPHA], work[slot, _BETA]
    uu, uv, vv = work[slot, _UU], work[slot, _UV], work[slot, _VV]
    for j in range(components.shape[2]):
        precision = work[slot, N_WORK + j]
        u, v = components[c, ALONG, j], components[c, ACROSS, j]
        pull = precision * (photometry[b, 0, j] - components[c, MEAN, j] - alpha * u - beta * v)
        y, z = precision * (uu * u + uv * v), precision * (uv * u + vv * v)
        by[c, MEAN, j] += share * pull
        by[c, VARIANCE, j] += 0.5 * share * (pull * pull - precision * (1.0 - y * u - z * v))
        by[c, ALONG, j] += share * (pull * alpha - y)
        by[c, ACROSS, j] += share * (pull * beta - z)
