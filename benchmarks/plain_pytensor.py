"""The same likelihood in ordinary PyTensor operations, to measure what the kernels gain.

It covers what the speed benchmark uses: three astrometric quantities and no sky term.
"""

import numpy as np
import pytensor.tensor as pt

from hiermember._bayes.frame import Sources
from hiermember._density import tracks


def plain_log_density(model):
    """The log density of a model from ``build_model``, with no Numba in it."""
    problem = model._hiermember[1]
    frame, data = problem.start.frame, problem.catalogue.data.take(problem.candidates)
    v = {name: model[name] for name in frame.layout.shapes}
    photometry = data.select(range(3, data.values.shape[1]))
    cluster = _kinematics(v, data.select(range(3))) + _sequence(v, frame.tiling, photometry)
    ratios = pt.exp(v["field_log_weights"]) / (frame.field_weights @ pt.exp(v["field_log_weights"]))
    shares, log_field = frame.field_shares(Sources(data, None))
    field = log_field + pt.log(shares @ ratios)
    share, (totals, curvature) = v["member_fraction"], problem.batch.remainder
    total = pt.logaddexp(pt.log(share) + cluster, pt.log1p(-share) + field).sum()
    total += totals.sum() * pt.log1p(-share) + (totals - curvature @ (ratios - 1) / 2) @ (
        ratios - 1
    )
    return model.logp(model.free_RVs) + model.replace_rvs_by_values([total])[0]


def _kinematics(v, data):
    seen, errors, terms = data.measured, data.dense(), []
    for k, weight in enumerate([1 - v["halo_fraction"], v["halo_fraction"]]):
        a, b, c = (pt.tanh(v["correlation"][k, i]) for i in range(3))
        c = a * b + c * pt.sqrt((1 - a * a) * (1 - b * b))
        scale = v["dispersion"] * (1 + k * v["halo_excess"])
        mean, noise = v["motion"] + k * v["halo_offset"], v["error_scale"][k] ** 2
        correlation = {(1, 0): a, (2, 0): b, (2, 1): c}
        lower, pivots, solved, log_density = {}, [], [], pt.log(weight)
        for i in range(3):  # L D Lᵀ, unrolled
            pivot = seen[:, i] * scale[i] ** 2 + noise * errors[:, i, i] + ~seen[:, i]
            residual = np.nan_to_num(data.values[:, i]) - seen[:, i] * mean[i]
            for j in range(i):
                entry = (seen[:, i] & seen[:, j]) * scale[i] * scale[j] * correlation[i, j]
                entry += noise * errors[:, i, j]
                entry -= sum(lower[i, m] * lower[j, m] * pivots[m] for m in range(j))
                lower[i, j] = entry / pivots[j]
                pivot, residual = pivot - entry * lower[i, j], residual - lower[i, j] * solved[j]
            pivots.append(pivot)
            solved.append(residual)
            log_density -= (
                residual**2 / pivot + pt.log(pivot) + seen[:, i] * np.log(2 * np.pi)
            ) / 2
        terms.append(log_density)
    return pt.logaddexp(*terms)


def _tiles(v, t):
    """(component,) weights and (component, band) mean, variance and two stretches."""
    nodes, ones = t.position @ v["curve"], np.ones((len(t.position), tracks.N_TRACKS, 1))
    share = t.companion_share[..., None]
    other = (1 - share) * nodes[t.companion_nodes[..., 0]] + share * nodes[
        t.companion_nodes[..., 1]
    ]
    gap = (other - nodes[:, None]) @ t.to_bands.T
    shift = -2.5 * pt.log10(1 + 10 ** (-0.4 * gap)) @ t.from_bands.T
    plain = 0 * shift[:, :1]
    mean = nodes[:, None] + pt.concatenate(
        [plain, (shift[:, 1:] + shift[:, :-1]) / 2, plain], axis=1
    )
    spread = np.pad(tracks._BIN_SPREAD, 1)[:, None]
    across = pt.concatenate(
        [plain, tracks._BIN_STRETCH * (shift[:, 1:] - shift[:, :-1]), plain], axis=1
    )
    across += (pt.sqrt(v["depth"] ** 2 + spread**2) - spread) * t.grey
    variance = (pt.exp(t.width @ pt.log(v["width"]))[:, None, None] * v["band_width"]) ** 2
    variance += np.eye(tracks.N_TRACKS)[:, -1:] * tracks.FRINGE_WIDTH**2
    along = (t.stretch @ v["curve"])[:, None] * ones

    bins = pt.exp(pt.concatenate([[0], pt.cumsum(v["companion_steps"])])) * np.diff(
        tracks.GAP_EDGES
    )
    bins /= bins[:-1].sum()
    f, fringe = pt.sigmoid(t.binary @ v["binary_log_odds"])[:, None], v["fringe_fraction"]
    faint = (1 - f) * bins[-1] * f / (1 - f + bins[-1] * f)
    tight = pt.concatenate([1 - f - faint, f * bins[:-1], faint], axis=1) * (1 - fringe)
    weights = pt.concatenate([tight, fringe * ones[:, 0]], axis=1)
    weights *= (1 - v["stray_fraction"]) * pt.special.softmax(t.density @ v["density_steps"], 0)[
        :, None
    ]
    parts = zip((mean, variance, along, across), t.stray, strict=True)
    shapes = [pt.concatenate([x.reshape((-1, len(t.grey))), last[None]]) for x, last in parts]
    return pt.concatenate([weights.ravel(), v["stray_fraction"][None]]), *shapes


def _sequence(v, tiling, data):
    weights, mean, variance, along, across = _tiles(v, tiling)
    log_determinant, uu, vv, uv, ru, rv, rr = 0, 1, 1, 0, 0, 0, 0
    for j in range(data.values.shape[1]):
        seen = data.measured[:, j, None]
        total = np.where(seen, data.variance[:, j, None], 1) + seen * variance[:, j]
        d, r = seen / total, np.nan_to_num(data.values[:, j, None]) - mean[:, j]
        a, b = along[:, j], across[:, j]
        log_determinant += pt.log(total) + seen * np.log(2 * np.pi)
        uu, uv, vv = uu + d * a * a, uv + d * a * b, vv + d * b * b
        rr, ru, rv = rr + d * r * r, ru + d * r * a, rv + d * r * b
    small = uu * vv - uv * uv
    chi_square = rr - (vv * ru * ru - 2 * uv * ru * rv + uu * rv * rv) / small
    return pt.logsumexp(
        pt.log(weights) - (chi_square + log_determinant + pt.log(small)) / 2, axis=1
    )
