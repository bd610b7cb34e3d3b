"""The hierarchical model's part of a fit: sample, score, and start again if the posterior moved."""

from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from pymc.backends.arviz import find_constants
from scipy.special import expit

from hiermember._errors import InputError
from hiermember._fit.job import Job, Stopwatch
from hiermember._fit.quoted import quoted, systematics
from hiermember._inference.chains import Chains
from hiermember._inference.checks import has_moved, measure_shortcuts
from hiermember._inference.diagnostics import diagnose
from hiermember._inference.draws import Sampler, at_the_mode
from hiermember._inference.fitted import BayesFit, Scores
from hiermember._inference.in_space import tail_counts
from hiermember._inference.log_prior import log_prior
from hiermember._inference.prior_draws import changed_priors, decided_by_priors, prior_vectors
from hiermember._inference.rounds import Rounds
from hiermember._inference.target import Target
from hiermember._model.sources import Sources
from hiermember._progress import Progress

_MOST_RESTARTS = 2
# The package whose code makes the draws, for each sampler.
_LIBRARIES = {"nuts": "nutpie", "hmc": "hiermember", "laplace": "hiermember"}
_WATCHED = 100  # the most doubtful sources, whose probabilities must converge too


def fit_hierarchy(
    job: Job, model: Any, clock: Stopwatch, progress: Progress
) -> tuple[BayesFit, Scores]:
    """The posterior of ``model``, and every source's scores under it."""
    settings, rng, points = job.settings.sampler, job.rng("sampling"), None
    with clock.timed("model"):
        target = Target(model)
    sampler, rounds = Sampler(target, settings, rng, progress), Rounds(settings.attempts)
    for restarts in range(_MOST_RESTARTS + 1):
        progress("Finding the mode", 0, None)
        with clock.timed("sampling"):
            near = at_the_mode(target, rng, points)
            if settings.quick:
                chains = Chains(
                    near.sample((settings.chains, max(settings.draws // 4, 10)), rng), {}
                )
            else:
                chains = sampler.first(near, strict=bool(restarts))
        chains, fit, scores = _converged(job, target, sampler, rounds, chains, clock, progress)
        is_last = restarts == _MOST_RESTARTS or not rounds.left
        if is_last or not has_moved(fit, float(np.nansum(scores.columns[0]))):
            break
        sampler.discard(chains, "the posterior outgrew its shortcuts")
        points = chains.draws
    history = {"restarts": restarts, "discarded": sampler.discarded} | rounds.history
    fit = replace(fit, diagnostics=fit.diagnostics | history)
    return _finished(job, target, fit, scores, clock)


def _converged(
    job: Job,
    target: Target,
    sampler: Sampler,
    rounds: Rounds,
    chains: Chains,
    clock: Stopwatch,
    progress: Progress,
) -> tuple[Chains, BayesFit, Scores]:
    """These chains or better ones, scored. The last are kept, converged or not."""
    while True:
        with clock.timed("checking"):
            fit = _gathered(job, target, chains, sampler.name)
        rounds.add(chains, fit.diagnostics)
        # Scoring a large table takes a while, so it waits until the parameters have converged.
        if rounds.ending:
            fit, scores = _scored(job, target, fit, clock, progress)
            rounds.amend(fit.diagnostics)
            if rounds.ending:
                return chains, fit, scores
        with clock.timed("sampling"):
            stage = f"Sampling again ({len(rounds.each)})"
            chains = sampler.improved(chains, fit.diagnostics, stage)


def score_draws(
    job: Job, model: Any, idata: Any, clock: Stopwatch, progress: Progress
) -> tuple[BayesFit, Scores]:
    """The same for draws of ``model`` that were made elsewhere."""
    groups = {name: getattr(idata, name, None) for name in ("posterior", "sample_stats")}
    posterior, statistics = (
        x.to_dataset() if isinstance(x, xr.DataTree) else x for x in groups.values()
    )
    if not isinstance(posterior, xr.Dataset) or {"chain", "draw"} - set(posterior.dims):
        raise InputError("idata has no posterior. Give what pm.sample returned for this model.")
    target = Target(model)
    points, target.stars = target.points(posterior), target.observed.stars
    numbers = {
        str(name): x.values
        for name, x in (statistics or {}).items()
        if x.dims == ("chain", "draw") and x.dtype.kind in "biuf"
    }
    library = str(posterior.attrs.get("inference_library", "unknown"))
    fit = _gathered(job, target, Chains(points, numbers), f"external: {library}")
    kept = {k: x for k, x in posterior.attrs.items() if k.startswith("inference_library")}
    fit.posterior.attrs |= {"inference_library": library} | kept
    fit = replace(fit, diagnostics=fit.diagnostics | {"restarts": 0, "discarded": []})
    fit, scores = _scored(job, target, fit, clock, progress)
    return _finished(job, target, fit, scores, clock)


def _finished(
    job: Job, target: Target, fit: BayesFit, scores: Scores, clock: Stopwatch
) -> tuple[BayesFit, Scores]:
    """With what papers quote, and its systematic errors."""
    member = np.nan_to_num(scores.columns[0])
    with clock.timed("checking"):
        posterior = quoted(fit.posterior, fit.frame, job.catalogue, member)
        if fit.frame.volume:
            counts = tail_counts(fit, target.sources, member, job.rng("tails"))
            posterior["n_tail"] = ("chain", "draw"), counts
        errors = systematics(replace(fit, posterior=posterior), job.catalogue, member)
        prior = prior_vectors(target, job.rng("prior"))
    found = fit.diagnostics | {"refits": 0}  # a released key
    found["prior_decides"] = decided_by_priors(target, fit.posterior)
    return replace(
        fit, posterior=posterior, prior_vectors=prior, diagnostics=found, systematics=errors
    ), scores


def _gathered(job: Job, target: Target, chains: Chains, sampler: str) -> BayesFit:
    """The draws by name, with their diagnostics and a record of how they were made."""
    points = chains.draws
    statistics = xr.Dataset({k: (("chain", "draw"), x) for k, x in chains.statistics.items()})
    posterior = target.named(points)
    diagnostics = {} if sampler == "laplace" else diagnose(posterior, statistics)
    posterior.attrs = {"modeling_interface": "pymc", "approximate": int(sampler == "laplace")}
    if library := _LIBRARIES.get(sampler):
        posterior.attrs |= {
            "inference_library": library,
            "inference_library_version": version(library),
        }
    if len(statistics):
        statistics = statistics.assign_coords(chain=posterior.chain, draw=posterior.draw)
    return BayesFit(
        target.frame,
        np.sort(target.stars.rows),
        np.empty(0),
        posterior,
        statistics,
        diagnostics | {"sampler": sampler},
        target.evidence(points.reshape(-1, points.shape[-1])),
        changed_priors(target),
        find_constants(target.model),
        log_prior=log_prior(target, posterior),
    )


def _scored(
    job: Job, target: Target, fit: BayesFit, clock: Stopwatch, progress: Progress
) -> tuple[BayesFit, Scores]:
    """With the count of members, and with the diagnostics that need every source's scores."""
    with clock.timed("scoring"):
        scores = fit.score(target.sources, job.rng("scoring"), progress)
    with clock.timed("checking"):
        left_out = np.nansum(np.delete(scores.columns[0], fit.candidates))
        found = fit.diagnostics | {"members_left_out": float(left_out)}
        found |= measure_shortcuts(fit, target.sources, target.stars)
        if "converged" in found:
            found = _worst(found, diagnose(_watched(fit, target.sources, scores), fit.statistics))
        posterior = fit.posterior.assign(n_members=(("chain", "draw"), scores.n_members))
    return replace(fit, posterior=posterior, diagnostics=found), scores


def _watched(fit: BayesFit, sources: Sources, scores: Scores) -> dict[str, np.ndarray]:
    """(chain, draw, ...) the count of members, and the probabilities that vary most."""
    rows = np.argsort(-np.nan_to_num(scores.columns[1]))[:_WATCHED]
    (odds,) = fit.evaluate(sources.take(rows), fit.vectors, "log_odds")
    probabilities = np.nan_to_num(expit(odds)).reshape(*fit.shape, -1)
    return {"n_members": scores.n_members, "p_member": probabilities}


def _worst(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """The diagnostics of two sets of quantities from the same chains, taken together."""
    worse = max(first, second, key=lambda x: x["max_rhat"])
    least = {k: min(first[k], second[k]) for k in ("min_ess_bulk", "min_ess_tail", "converged")}
    return first | least | {k: worse[k] for k in ("max_rhat", "worst_parameter")}
