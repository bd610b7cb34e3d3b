"""What the draws of a fit in space say of the cluster, and of its tails' members."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit
from scipy.stats import chi

from hiermember._inference.fitted import BayesFit
from hiermember._kernels.threads import chunks
from hiermember._model.fixed.maps import gathered
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.fixed.volume import Volume, directions, galactic_triad
from hiermember._model.sources import Sources
from hiermember._model.terms.space import SCALES, Space, core

POSSIBLE = 1e-3  # the least probability at which a source is given a place
_RADII = np.linspace(0, 6, 121)  # in ``core_size``


def quantities(draws: Mapping[str, np.ndarray], volume: Volume) -> dict[str, np.ndarray]:
    """The place, the motion and the shape of the core, from (chain, draw, ...) ``draws``."""
    lead, distance = draws["core_size"].shape, np.linalg.norm(draws["centre"], axis=-1)
    own = {name: draws[name] for name in Space.free if name in draws}
    cores = [
        core({k: x[i] for k, x in own.items()} | {"tail_fraction": 0.0}) for i in np.ndindex(lead)
    ]
    weights = np.reshape([x.weights for x in cores], (*lead, -1))
    roots = np.linalg.inv(np.reshape([x.roots[0] for x in cores], (*lead, 3, 3))) / SCALES[0]
    covariance = roots @ roots.mT * (weights @ SCALES**2)[..., None, None]
    within = weights @ chi.cdf(_RADII / SCALES[:, None], 3)
    half = draws["core_size"] * np.apply_along_axis(lambda x: np.interp(0.5, x, _RADII), -1, within)
    least, middle, most = np.moveaxis(np.sqrt(np.linalg.eigvalsh(covariance)), -1, 0)

    axes = galactic_triad(sky := directions(draws["centre"]))
    local, parallax = (axes @ draws["space_velocity"][..., None])[..., 0], 1000 / distance
    motion = local[..., :2] * parallax[..., None] / KM_PER_S
    mean = np.concatenate([motion, parallax[..., None]], axis=-1)
    speed = np.sqrt(
        draws["core_dispersion"] ** 2 + draws["halo_fraction"] * draws["halo_dispersion"] ** 2
    )
    depth = np.einsum("...i,...ij,...j", axes[..., 2, :], covariance, axes[..., 2, :]) / distance**2
    spread = (
        mean**2 * depth[..., None] + np.multiply.outer(speed * parallax / KM_PER_S, [1, 1, 0]) ** 2
    )
    zero_point = volume.zero_point + draws["parallax_offset"]
    return {
        "centre_ra": gathered(sky[..., 0], volume.origin[0]),
        "centre_dec": sky[..., 1],
        "mean_motion": mean + np.multiply.outer(zero_point, [0, 0, 1]),
        "total_dispersion": np.sqrt(spread),
        "radial_velocity": local[..., 2],
        "velocity_dispersion": speed,
        "half_number_radius_3d": half,
        "middle_axis_ratio": middle / most,
        "least_axis_ratio": least / most,
    }


def tail_counts(
    fit: BayesFit, sources: Sources, member: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(chain, draw) the table's members beyond the core, with a label drawn for each source."""
    counts, rows = np.zeros(len(fit.vectors), int), np.flatnonzero(member > POSSIBLE)
    if "tail_fraction" not in fit.posterior:
        return counts.reshape(fit.shape)
    for part in chunks(len(rows), 2048):
        odds, tail = fit.evaluate(sources.take(rows[part]), fit.vectors, "log_odds", "tail")
        counts += (rng.random(tail.shape) < expit(odds) * tail).sum(axis=1)
    # The others are too unlikely to be worth scoring again, and next to none lies in the core.
    counts += rng.poisson(member[member <= POSSIBLE].sum(), len(counts))
    return counts.reshape(fit.shape)
