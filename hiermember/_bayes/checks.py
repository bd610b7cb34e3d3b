"""Did the chains converge, did a shortcut move a probability, and is what was found a cluster?"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from hiermember._bayes.fitted import BayesFit
from hiermember._bayes.frame import Batch, Sources
from hiermember._bayes.sky import KM_PER_S
from hiermember._density.likelihood import LOG_ODDS

MAX_RHAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3


def measure_shortcuts(fit: BayesFit, sources: Sources, sampled: Batch) -> BayesFit:
    """``fit`` with the largest change that neighbour lists make to a candidate's probability.

    The lists of the sampler, ``sampled``, and of the scoring are set against no lists at all.
    """
    sources, vectors = sources.take(fit.candidates), fit.thinned(16)
    exact, sampler = (
        expit([batch.per_source(vector)[LOG_ODDS] for vector in vectors]).mean(axis=0)
        for batch in (Batch(fit.frame, sources, fit.mean, tolerance=0), sampled)
    )
    scored = expit(fit.evaluate(sources, vectors, [LOG_ODDS])[0]).mean(axis=0)
    change = float(np.nanmax(np.abs([sampler - exact, scored - exact])))
    measured = {"candidates": len(sources.data), "max_shortcut_change": change}
    return replace(fit, diagnostics=fit.diagnostics | measured)


def doubts(fit: BayesFit, probability: np.ndarray, seeds: np.ndarray) -> list[str]:
    """Warnings about a fit whose mean probabilities are ``probability``, (n,)."""
    found, d = [], fit.diagnostics
    if d.get("converged") is False:
        found.append(_not_converged(d))
    if d["members_left_out"] > max(1.0, 0.002 * np.nansum(probability)):
        found.append(
            f"The rows taken as field while sampling hold {d['members_left_out']:.1f} expected "
            "members, so the posterior moved far from its start. Their probabilities are computed, "
            "but they did not shape the model. Refit with this run's members as seeds."
        )
    if d["max_shortcut_change"] > 0.02:
        found.append(
            "The sequence moved far from its start, and a shortcut moved one source "
            f"by {d['max_shortcut_change']:.2f} in probability. Refit with this run's members as "
            "seeds."
        )
    kept = float(np.mean(probability[seeds] >= 0.5))
    if kept < 0.5:
        found.append(
            f"Only {kept:.0%} of the seeds end as members. Check that they belong to one cluster, "
            "and that the table's proper motions can tell it from the field."
        )
    motion, dispersion = (fit.posterior[name].values for name in ("motion", "dispersion"))
    if motion.shape[-1] > 2 and motion[..., 2].mean() > 0.2:
        speed = KM_PER_S * dispersion[..., :2].mean() / motion[..., 2].mean()
        if speed > 6:
            found.append(
                f"The members' velocity dispersion is {speed:.0f} km/s, which is more like the "
                "field's than an open cluster's. Check the seeds and the errors, and try --sky."
            )
    return found


def _not_converged(d: dict[str, Any]) -> str:
    remedy = "target_accept towards 0.99" if d["divergences"] else "draws"
    return (
        f"The chains have not converged: R-hat {d['max_rhat']:.3f} in {d['worst_parameter']} "
        f"(at most {MAX_RHAT}), bulk ESS {d['min_ess_bulk']:.0f} (at least {MIN_ESS}), "
        f"{d['divergences']} divergences (none), BFMI {d['min_bfmi']:.2f} (at least {MIN_BFMI}). "
        f"Do not quote its intervals; raise {remedy} under [sampler] in the model file and refit."
    )
