"""Is there a cluster, and where? Both methods wait for the answer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hiermember._catalogue.checks import check_job
from hiermember._catalogue.wording import counted, listed
from hiermember._fit.job import Job
from hiermember._model.fixed.maps import middle, project
from hiermember._model.settings import SearchSettings
from hiermember._progress import Progress
from hiermember._start.beside import fit_beside
from hiermember._start.loose import Priors
from hiermember._start.search.peaks import Peak, agrees, find_peaks
from hiermember._start.search.survey import LEAST_SCORE, Sighting, Survey
from hiermember._start.trial import Trial
from hiermember._start.verdict import SEARCH_COST, THRESHOLD, Verdict, weigh_seeded

_MOST_FAILURES, _MOST_TRIALS = 3, 8
_RIVAL = 5.0  # joint scatters in astrometry, within which two clusters may share faint stars
_NEARLY = 0.25  # of the chosen cluster's strength, from which another may be the one that was meant
_OVERWHELMING = 130.0  # nats, from which a cluster is fitted wherever it lies


class Examined(NamedTuple):
    """The best cluster that was seen, if any, and the (n,) bool rows that it grew from.

    ``saw_others`` is whether a search saw any other cluster.
    """

    trial: Trial | None
    verdict: Verdict
    seeds: np.ndarray
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    saw_others: bool = False

    def is_fitted(self, job: Job) -> bool:
        """Whether the fit goes on."""
        return self.trial is not None and (self.verdict.found or job.settings.force)


def examine(job: Job, given: Mapping[str, Any], progress: Progress) -> Examined:
    """Fit a provisional model from the seeds, or search if there are too few, and weigh it.

    ``given`` are a user's priors and fixed values.
    """
    progress("Looking for the cluster", 0, None)
    priors = Priors.of(job.settings.priors, given)
    if job.has_enough_seeds:
        rng, others = job.rng("start"), list(job.others.values())
        trial = fit_beside(job.catalogue, job.seeds, others, priors, rng)
        verdict = weigh_seeded(trial, job.seeds, rng)
        examined = Examined(trial, verdict, job.seeds, _on_known(job.others, trial))
    else:
        examined = _search(job, priors)
    progress("Looking for the cluster", 1, 1)
    return examined


def _search(job: Job, priors: Priors) -> Examined:
    """The strongest cluster that the few seeds, the hint or the table's middle point to."""
    catalogue, few = job.catalogue, job.seeds if job.seeded else None
    peaks = find_peaks(catalogue, job.rng("search"), job.settings.search, few)
    # A few seeds, a hint of the motion, or a table with no positions leave few places to look.
    directed = job.seeded or job.settings.search.proper_motion or catalogue.sky is None
    cost = SEARCH_COST / (2 if directed else 1)
    listed_seeds = list(job.others.values())
    survey = Survey(catalogue, priors, job.rng("start"), listed_seeds, cost)
    could_be, is_meant = _by_seeds(job) if job.seeded else _by_hint(job)
    wanted = [peak for peak in peaks if could_be(peak)]
    wanted = wanted[:1] + [peak for peak in wanted[1:] if peak.score >= LEAST_SCORE]
    meant: list[Sighting] = []
    for peak in peaks:
        if len(survey.clusters) + len(survey.failures) >= _MOST_TRIALS:
            break
        if _is_worth_trying(peak, wanted, meant, len(survey.failures)):
            sighting = survey.consider(peak)
            if sighting and sighting.verdict.found and could_be(peak) and is_meant(sighting):
                meant.append(sighting)

    failed = [x for x in survey.failures if could_be(x.peak)]
    chosen = max(meant or failed, key=lambda x: x.verdict.evidence, default=None)
    others = [x for x in survey.clusters if x is not chosen]
    named = job.others | {f"the one at {x}": survey.mask(x.peak) for x in others}
    notes = [f"Another overdensity, a cluster too, lies at {x}." for x in others]
    if chosen is None or not (meant or job.settings.force):
        trial, verdict = (chosen.trial, chosen.verdict) if chosen else (None, Verdict(0.0, {}))
        return Examined(
            trial, verdict, job.seeds, notes, _on_passing_over(job, others), bool(others)
        )
    warnings = _on_choosing(chosen, meant)
    chosen = survey.settled(chosen) if meant else chosen
    seeds = survey.mask(chosen.peak)
    if job.seeded:
        given = counted(int(job.seeds.sum()), "seed")
        notes.append(f"With only {given}, a search led to the overdensity at {chosen}.")
    else:
        notes.append(f"With no seeds given, the fit started from the overdensity at {chosen}.")
    notes += _on_known(named, chosen.trial)
    warnings = [*check_job(catalogue, seeds), *warnings]
    return Examined(chosen.trial, chosen.verdict, seeds, notes, warnings, bool(others))


def _is_worth_trying(peak: Peak, wanted: list[Peak], meant: list[Sighting], failures: int) -> bool:
    """As the cluster to fit, or as one that could share its stars."""
    is_wanted = any(peak is x for x in wanted)
    if is_wanted and not meant:
        return failures < _MOST_FAILURES
    if peak.score < THRESHOLD + SEARCH_COST or failures >= _MOST_FAILURES - bool(meant):
        return False
    if is_wanted and peak.score > _NEARLY * meant[0].peak.score:
        return True
    return any(peak.apart_in_motion(x) < _RIVAL for x in [x.peak for x in meant] or wanted[:1])


_Tests = tuple[Callable[[Peak], bool], Callable[[Sighting], bool]]


def _by_seeds(job: Job) -> _Tests:
    """Whether half of the seeds move like a peak, and whether half belong to its cluster."""
    catalogue = job.catalogue
    rows = np.flatnonzero(job.seeds & catalogue.data.measured[:, :2].all(axis=1))
    seeds = catalogue.data.take(rows).select(range(catalogue.n_astrometric))

    def could_be(peak: Peak) -> bool:
        squared = (seeds.values - peak.motion) ** 2 / (seeds.variance + peak.spread**2)
        return bool(np.mean(np.nansum(squared, axis=1) < 25) >= 0.5)

    return could_be, lambda x: bool(np.mean(x.probability(catalogue, rows) > 0.1) >= 0.5)


def _by_hint(job: Job) -> _Tests:
    """Whether a peak agrees with the hint, and whether its cluster is what the table is of.

    A table is drawn around its target. With no hint, a modest group far to one side is a neighbour
    that the table happens to touch.
    """
    hint, sky = job.settings.search, job.catalogue.sky

    def is_meant(cluster: Sighting) -> bool:
        if hint != SearchSettings() or sky is None or cluster.verdict.evidence >= _OVERWHELMING:
            return True
        sample = sky[:: len(sky) // 20_000 + 1]
        places = project(np.vstack([cluster.peak.position, sample]), middle(sample))
        offset, *rest = np.hypot(*places.T)
        return not offset > max(np.nanquantile(rest, 0.25), 2 * cluster.peak.radius)

    return lambda peak: bool(agrees(peak.motion, peak.spread, hint)), is_meant


def _on_choosing(chosen: Sighting, meant: list[Sighting]) -> list[str]:
    return [
        f"The strongest overdensity was fitted, but one nearly as strong lies at {x}. If you meant "
        "that one, give it with --hint-pm, or list them all with hiermember find."
        for x in meant
        if x is not chosen and x.verdict.evidence > _NEARLY * chosen.verdict.evidence
    ][:1]


def _on_passing_over(job: Job, others: list[Sighting]) -> list[str]:
    why = "is off to one side of the table"
    if job.seeded or job.settings.search != SearchSettings():
        why = "does not hold the seeds" if job.seeded else "does not agree with the hint"
    return [
        f"There is a cluster at {x}, but it {why}, so it was not fitted. If you meant it, give its "
        "motion with --hint-pm and no seeds."
        for x in others
    ]


def _on_known(others: Mapping[str, np.ndarray], trial: Trial) -> list[str]:
    names = [k for k, x in others.items() if any(x[c.seeds].all() for c in trial.known)]
    return [
        f"Other clusters move much like this one: {listed(names)}. The hierarchical model takes "
        "them as known, and their members count as field. EM does not know of them."
    ] * bool(trial.known)
