"""The members' proper motions and parallaxes: a core and a halo, each a full Gaussian."""

import math

import numpy as np

from hiermember._density.gaussian import accumulate, factorise
from hiermember._density.lanes import exp, kernel, log, maximum, view
from hiermember._density.parameters import Parameters
from hiermember._density.tracks import by_fraction


@kernel
def moments(p: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """The (2, axis) means and (2, axis, axis) covariances of the core and the halo."""
    d = len(p.motion)
    means, covariances = np.empty((2, d)), np.empty((2, d, d))
    for k in range(2):
        first = k * (len(p.correlation) // 2)
        a = math.tanh(p.correlation[first])
        b = c = 0.0
        if d == 3:  # the last is a partial correlation, which keeps the matrix positive definite
            b = math.tanh(p.correlation[first + 1])
            c = a * b + math.tanh(p.correlation[first + 2]) * math.sqrt((1 - a * a) * (1 - b * b))
        for i in range(d):
            means[k, i] = p.motion[i] + k * p.halo_offset[i]
            for j in range(d):
                scale = p.dispersion[i] * (1 + k * p.halo_excess[i])
                scale *= p.dispersion[j] * (1 + k * p.halo_excess[j])
                covariances[k, i, j] = scale * (1.0 if i == j else (a, b, c)[i + j - 1])
    return means, covariances


@kernel
def add_kinematics(
    p: Parameters, astrometry: np.ndarray, work: np.ndarray, halo: np.ndarray, out: np.ndarray
) -> None:
    """Add each source's log density to ``out``, and write the halo's share of it to ``halo``."""
    means, covariances = moments(p)
    blocks, share, result = view(astrometry), view(halo), view(out)
    log_core, log_halo = math.log(1 - p.halo_fraction[0]), math.log(p.halo_fraction[0])
    for b in range(len(astrometry)):
        factors = view(work[b])
        core = log_core + factorise(
            blocks, b, means, covariances, 0, p.error_scale[0] ** 2, factors
        )
        wide = log_halo + factorise(
            blocks, b, means, covariances, 1, p.error_scale[1] ** 2, factors
        )
        largest = maximum(core, wide)
        outer = exp(wide - largest)
        both = exp(core - largest) + outer
        share[b] = outer / both
        result[b] += largest + log(both)


@kernel
def sum_kinematics(
    astrometry: np.ndarray, work: np.ndarray, halo: np.ndarray, weight: np.ndarray, sums: np.ndarray
) -> None:
    """Gather, lane by lane, the derivatives of the log densities times ``weight``."""
    blocks, share, weights, out = view(astrometry), view(halo), view(weight), view(sums)
    d = astrometry.shape[2]
    for b in range(len(astrometry)):
        factors = view(work[b])
        for k in range(2):
            part = share[b] if k else 1.0 - share[b]
            accumulate(blocks, b, d, k, weights[b] * part, factors, out)


@kernel
def pull_back_kinematics(p: Parameters, sums: np.ndarray, grad: Parameters) -> None:
    """Add to ``grad`` the effect of the (2, axis + 2, axis) totals of ``sum_kinematics``."""
    d = len(p.motion)
    _, covariances = moments(p)
    grad.halo_fraction[0] += by_fraction(sums[1, d + 1, 0], sums[0, d + 1, 0], p.halo_fraction[0])
    for k in range(2):
        grad.error_scale[k] += sums[k, d + 1, 1] * p.error_scale[k]
        by_correlation = np.zeros(3)
        for i in range(d):
            grad.motion[i] += sums[k, d, i]
            grad.halo_offset[i] += k * sums[k, d, i]
            for j in range(d):
                by_log_scale = sums[k, max(i, j), min(i, j)] * covariances[k, i, j]
                grad.dispersion[i] += by_log_scale / p.dispersion[i]
                grad.halo_excess[i] += k * by_log_scale / (1 + p.halo_excess[i])
                if j < i:
                    scale = math.sqrt(covariances[k, i, i] * covariances[k, j, j])
                    by_correlation[i + j - 1] = sums[k, i, j] * scale
        first = k * (len(p.correlation) // 2)
        a = math.tanh(p.correlation[first])
        grad.correlation[first] += by_correlation[0] * (1 - a * a)
        if d == 3:
            b, c = math.tanh(p.correlation[first + 1]), math.tanh(p.correlation[first + 2])
            room, last = math.sqrt((1 - a * a) * (1 - b * b)), by_correlation[2]
            grad.correlation[first] += last * (b * (1 - a * a) - c * a * room)
            grad.correlation[first + 1] += by_correlation[1] * (1 - b * b)
            grad.correlation[first + 1] += last * (a * (1 - b * b) - c * b * room)
            grad.correlation[first + 2] += last * room * (1 - c * c)
