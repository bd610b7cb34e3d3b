"""Did the chains converge, did a shortcut move a probability, and is what was found a cluster?"""

from typing import Any

import numpy as np

from hiermember._inference.fitted import BayesFit
from hiermember._inference.scoring import exact_probabilities, mean_probabilities
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.sources import Sources
from hiermember._model.term import Stars

MAX_RHAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3


def measure_shortcuts(fit: BayesFit, sources: Sources, sampled: Stars) -> dict[str, Any]:
    """The largest change that neighbour lists make to a candidate's probability.

    The lists of the sampler, ``sampled``, and of the scoring are set against no lists at all.
    """
    sources, vectors = sources.take(fit.candidates), fit.thinned(16)
    exact = exact_probabilities(fit.frame, sources, vectors)
    listed = [mean_probabilities(fit.frame, x, vectors) for x in (sampled, fit.laid_out(sources))]
    return {"candidates": len(exact), "max_shortcut_change": float(np.nanmax(abs(listed - exact)))}


def most_left_out(members: float) -> float:
    """The expected members that the rows taken as field may hold, in a cluster of so many."""
    return max(1.0, 0.002 * members)


def has_moved(fit: BayesFit, members: float) -> bool:
    """Whether the posterior has left the place for which the sampler's shortcuts were chosen."""
    d = fit.diagnostics
    return bool(d["members_left_out"] > most_left_out(members) or d["max_shortcut_change"] > 0.02)


def fit_warnings(fit: BayesFit, probability: np.ndarray, seeds: np.ndarray) -> list[str]:
    """Warnings about a fit whose mean probabilities are ``probability``, (n,)."""
    found, d = [], fit.diagnostics
    if d.get("converged") is False:
        found.append(_not_converged(d))
    if has_moved(fit, float(np.nansum(probability))):
        found.append(
            f"The posterior still moved after {d['restarts']} restarts: the rows taken as field "
            f"hold {d['members_left_out']:.1f} expected members, and a shortcut moved one "
            f"source by {d['max_shortcut_change']:.2f} in probability. The cluster is poorly "
            "defined; do not quote its intervals."
        )
    kept = float(np.mean(probability[seeds] >= 0.5))
    if kept < 0.5:
        found.append(
            f"Only {kept:.0%} of the seeds end as members. Check that they belong to one cluster, "
            "and that the table's proper motions can tell it from the field."
        )
    if (speed := _speed(fit)) > 6:
        found.append(
            f"The members' velocity dispersion is {speed:.0f} km/s, which is more like the "
            "field's than an open cluster's. Check the seeds and the errors, and try --sky."
        )
    return found


def _speed(fit: BayesFit) -> float:
    """The dispersion of the core, km/s; 0 if the parallax gives no distance."""
    if fit.frame.volume:
        return float(fit.posterior["core_dispersion"].mean())
    motion, dispersion = (fit.posterior[name].values for name in ("motion", "dispersion"))
    if motion.shape[-1] < 3 or motion[..., 2].mean() <= 0.2:
        return 0.0
    return float(KM_PER_S * dispersion[..., :2].mean() / motion[..., 2].mean())


def _not_converged(d: dict[str, Any]) -> str:
    remedy = "target_accept towards 0.99" if d["divergences"] else "draws"
    energy = "" if d["divergences"] is None else f", {d['divergences']} divergences (none)"
    energy += "" if d["min_bfmi"] is None else f", BFMI {d['min_bfmi']:.2f} (at least {MIN_BFMI})"
    return (
        f"The chains have not converged: R-hat {d['max_rhat']:.3f} in {d['worst_parameter']} "
        f"(at most {MAX_RHAT}), bulk ESS {d['min_ess_bulk']:.0f} (at least {MIN_ESS})"
        f"{energy}. "
        f"Do not quote its intervals; raise {remedy} under [sampler] in the model file and refit."
    )
