"""The stages of a fit, in order."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hiermember._em.pipeline import EMFit, check_em, fit_em
from hiermember._errors import InputError
from hiermember._fit import remarks
from hiermember._fit.background import in_background
from hiermember._fit.examine import Examined, examine
from hiermember._fit.hierarchical import fit_hierarchy, score_draws
from hiermember._fit.job import Job, Stopwatch
from hiermember._inference.checks import fit_warnings
from hiermember._inference.fitted import COLUMNS, BayesFit, Scores
from hiermember._kernels.threads import n_threads
from hiermember._model.hierarchy import hierarchical_model
from hiermember._model.observed import Observed
from hiermember._model.sources import Sources
from hiermember._progress import Progress
from hiermember._result import Result
from hiermember._runs import dust, space, summary
from hiermember._runs.folder import store
from hiermember._runs.folder.checkpoints import Checkpoints
from hiermember._runs.reported import reported_parameters
from hiermember._runs.run import probability_columns
from hiermember._settings import FORMAT_VERSION
from hiermember._start.final import final_start

_REUSED = "{} was taken from the interrupted run."


def run_fit(
    job: Job, priors: Mapping[str, Any], checkpoints: Checkpoints, progress: Progress
) -> Result:
    """Weigh the cluster, run each method on it, and gather the result."""
    method, clock = job.settings.method, Stopwatch(reading=job.seconds)
    # With few seeds, EM has to wait for the longer list that they lead to.
    early = method == "both" and job.has_enough_seeds and n_threads() > 1
    with in_background(
        lambda report: _fit_em(job, job.seeds, checkpoints, clock, report), progress, early
    ) as finished_em:
        with clock.timed("start"):
            examined = examine(job, priors, progress)
        em, bayes, scores = None, None, None
        fitted = examined.is_fitted(job)
        if fitted and method != "bayes" and not early:
            em = _fit_em(job, examined.seeds, checkpoints, clock, progress)
        if fitted and method != "em":
            if (bayes := checkpoints.read("bayes", store.read_bayes)) is not None:
                scores = bayes.score(Sources.of(job.catalogue), job.rng("scoring"), progress)
                job = replace(job, notes=(*job.notes, _REUSED.format("The posterior")))
            else:
                with clock.timed("model"):
                    model = hierarchical_model(observed_for(job, examined), priors)
                bayes, scores = fit_hierarchy(job, model, clock, progress)
                checkpoints.write("bayes", store.write_bayes, bayes)
        if fitted and early:
            em = finished_em()
    return _result(job, examined, em, bayes, scores, clock)


def finish_fit(job: Job, examined: Examined, model: Any, idata: Any, progress: Progress) -> Result:
    """The same for a model that has been built, with any draws that were made elsewhere."""
    method, clock = job.settings.method, Stopwatch(reading=job.seconds)
    em, bayes, scores = None, None, None
    if idata is not None:
        bayes, scores = score_draws(job, model, idata, clock, progress)
    elif method != "em":
        bayes, scores = fit_hierarchy(job, model, clock, progress)
    if method != "bayes":
        em = _fit_em(job, examined.seeds, Checkpoints(), clock, progress)
    return _result(job, examined, em, bayes, scores, clock)


def observed_for(job: Job, examined: Examined) -> Observed:
    """The catalogue with the start that the examination found."""
    trial, settings = examined.trial, job.settings
    assert trial is not None
    if settings.sky and trial.sky is None:
        raise InputError("The positions do not cover an area of sky. Fit without --sky.")
    start = final_start(
        trial,
        sky=settings.sky,
        dust_map=settings.dust_map,
        profile=settings.profile,
        radial_velocity=settings.radial_velocity,
        chance=job.chance,
    )
    return Observed(job.catalogue, start, fit=(job, examined))


def _fit_em(
    job: Job, seeds: np.ndarray, checkpoints: Checkpoints, clock: Stopwatch, progress: Progress
) -> EMFit:
    if (em := checkpoints.read("em", store.read_em)) is not None:
        return replace(em, notes=(*em.notes, _REUSED.format("The EM fit")))
    if not (job.seeded and job.has_enough_seeds):  # those were checked before any long work
        check_em(job.catalogue, seeds, job.settings.em)
    with clock.timed("em"):
        em = fit_em(job.catalogue, seeds, job.settings.em, rng=job.rng("em"), progress=progress)
    checkpoints.write("em", store.write_em, em)
    return em


def _result(
    job: Job,
    examined: Examined,
    em: EMFit | None,
    bayes: BayesFit | None,
    scores: Scores | None,
    clock: Stopwatch,
) -> Result:
    """A method that was asked for but had no cluster to fit gives every source 0."""
    trial, verdict, method, n = *examined[:2], job.settings.method, len(job.catalogue)
    seeds = job.seeds if job.seeded else examined.seeds
    parameters = summary.scalar_parameters(bayes)
    warnings = [*remarks.on_evidence(job, examined), *job.warnings, *examined.warnings]
    notes = [*job.notes, *examined.notes]
    if em is not None:
        warnings, notes = [*warnings, *em.warnings], [*notes, *em.notes]
    if bayes is not None and scores is not None:
        warnings += [remarks.APPROXIMATE] * job.settings.sampler.quick
        warnings += fit_warnings(bayes, scores.columns[0], seeds)
        warnings += remarks.on_crowding(job, bayes, parameters)
        warnings += remarks.on_positions(job) + remarks.on_tails(parameters)
        notes += remarks.on_space(examined, bayes)
        notes += remarks.on_fit(job, bayes, scores.columns[0], parameters)
    nobody = np.where(job.catalogue.data.measured.any(axis=1), 0.0, np.nan)
    p_em = em.probability if em else None if method == "bayes" else nobody
    if scores is None and method != "em":
        columns = np.array([nobody] * (len(COLUMNS) - 1) + [np.full(n, np.nan)])
        scores = Scores(columns, np.empty(0), np.zeros(n, np.int8))
    probabilities = probability_columns(n, p_em, scores) | summary.outside(
        job.catalogue, bayes, scores
    )
    probabilities |= dust.dust_columns(job.catalogue, bayes)
    probabilities |= space.space_columns(job.catalogue, bayes, scores)
    contents = {
        "evidence": round(verdict.evidence, 1),
        "verdict": verdict.word,
        "cluster_found": verdict.found,
        "forced": bool(em or bayes) and not verdict.found,
        "format_version": FORMAT_VERSION,
        "method": method,
        "approximate": bayes is not None and job.settings.sampler.quick,
        "rows": n,
        "seeds": int(seeds.sum()),
        "members": summary.member_counts(probabilities, method),
        "diagnostics": summary.diagnostics(em, bayes),
        "parameters": parameters,
        "binaries": summary.binaries(bayes),
        "dust": dust.described(bayes),
        "tails": space.tails(bayes),
        "priors": {} if bayes is None else bayes.changed_priors,
        "cuts": [] if trial is None else trial.selection.described(job.catalogue.names),
        "em": None if em is None else em.summary,
        "warnings": list(dict.fromkeys(warnings)),
        "notes": notes,
        "seconds": dict(clock),
        "random_seed": job.settings.random_seed,
        "input_checksum": job.catalogue.checksum,
        "versions": summary.versions(),
        "evidence_counts": verdict.counts,
    }
    result = Result(job.catalogue, seeds, job.settings, em, bayes, probabilities, contents)
    contents["parameters"] = reported_parameters(result)
    return result
