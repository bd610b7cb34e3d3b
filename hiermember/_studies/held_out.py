"""Both methods' predictive density of each source, by fits that never saw it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.cuts import log_densities_within
from hiermember._em.model import EMModel
from hiermember._em.stages import plan_stages
from hiermember._errors import InputError
from hiermember._fit.examine import examine
from hiermember._fit.job import Job
from hiermember._inference.fitted import BayesFit
from hiermember._kernels.threads import chunks, single_threaded_blas
from hiermember._model.sources import Sources
from hiermember._progress import Progress, silent
from hiermember._runs.run import Run, by_method
from hiermember._settings import Settings
from hiermember._studies.study import Map, planning_seeds, refit, run_all

LEAST_SOURCES = 20
# Every source gets a few draws, and those whose log density varies more than this get many.
_FEW_DRAWS, _STEADY, MANY_DRAWS = 16, 0.1, 200
_SEARCHED = "With no seeds given"  # opens a note of such a run, in every format


class HeldOut(NamedTuple):
    """What refits without them say of some sources. Each (2, n) array is of EM, then of bayes.

    Attributes
    ----------
    rows : (n,) their rows in the table, in order.
    log_density, probability : (2, n) of their measurements, and of their being members.
    in_sample : (2, n) the log density by one refit that did see each; NaN if there was none.
    warnings : of the refits.
    """

    rows: np.ndarray
    log_density: np.ndarray
    probability: np.ndarray
    in_sample: np.ndarray
    warnings: list[str]

    @property
    def member(self) -> np.ndarray:
        """(n,) bool: the likely members. Either method alone would choose those that suit it."""
        return np.asarray(self.probability.mean(axis=0) >= 0.5)


def dealt(seeds: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    """(n,) a fold for each row. The (n,) bool ``seeds`` are shared out evenly, as the rest are."""
    order = np.lexsort((rng.random(len(seeds)), seeds))
    return np.argsort(order) % folds


def held_out(
    run: Run, fold: np.ndarray, settings: Settings, map: Map, progress: bool | Progress
) -> HeldOut:
    """Refit without each ``fold`` in turn, and score it. A row of fold −1 is never held out."""
    catalogue, count = run.catalogue, fold.max() + 1
    space = plan_stages(catalogue, planning_seeds(run), settings.em)[0][-1]
    measured = catalogue.data.measured.any(axis=1)
    if (usable := np.sum((fold >= 0) & measured & space.covers(catalogue))) < LEAST_SOURCES:
        raise InputError(
            f"Only {usable} held-out sources have all their measurements within EM's space "
            f"({', '.join(space.variables)}), and {LEAST_SOURCES} are needed. Hold out more rows, "
            "or fit with the same bands under [columns] and [em]."
        )
    # A search saw every row, so the seeds that it chose cannot start a refit.
    searched = any(note.startswith(_SEARCHED) for note in run.summary["notes"])
    known = by_method(run).popitem()[1] >= 0.5
    work = partial(_refitted, catalogue, run.seeds & (not searched), known, fold, settings)
    unseen, seen, texts = np.full((4, len(fold)), np.nan), np.full((2, len(fold)), np.nan), []
    for k, (own, following, more) in enumerate(run_all(work, range(count), map, progress)):
        unseen[:, fold == k], seen[:, fold == (k + 1) % count] = own, following[:2]
        texts += more
    rows = np.flatnonzero(measured & ~np.isnan(unseen[0]))
    if left_out := np.sum((fold >= 0) & measured) - len(rows):
        texts.append(
            f"{left_out:,} sources were not compared, because they have a measurement outside EM's "
            f"space ({', '.join(space.variables)})."
        )
    return HeldOut(rows, unseen[:2, rows], unseen[2:, rows], seen[:, rows], texts)


def _refitted(
    catalogue: Catalogue,
    seeds: np.ndarray,
    known: np.ndarray,
    fold: np.ndarray,
    settings: Settings,
    k: int,
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The ``scores`` of fold ``k`` and of the next one, by fits without ``k``, and any warnings.

    The run's (n,) bool ``known`` members serve only to refuse a fit of another cluster.
    """
    rest, count = fold != k, fold.max() + 1
    label = f"The table without fold {k + 1}" if count > 1 else "The rest of the catalogue"
    table, seeds = _bare(catalogue, rest), seeds[rest]
    if not (job := Job(table, seeds, settings, seeded=bool(seeds.any()))).has_enough_seeds:
        placed = replace(table, sky=None if catalogue.sky is None else catalogue.sky[rest])
        with single_threaded_blas():
            seeds = examine(replace(job, catalogue=placed), {}, silent).seeds
        if not known[rest][seeds].sum() > seeds.sum() / 2:
            raise InputError(
                f"{label} was searched, and the run's cluster was not found again. Fit with twenty "
                "or more seeds that you know from elsewhere, or hold out fewer rows at a time."
            )
    _, em, bayes, texts = refit(table, seeds, settings, label)
    if em is None or bayes is None:
        raise InputError(f"{label} has no cluster left. Hold out fewer rows at a time.")
    own = scores(em.model, bayes, _bare(catalogue, fold == k))
    if count == 1:
        return own, np.full_like(own, np.nan), texts
    return own, scores(em.model, bayes, _bare(catalogue, fold == (k + 1) % count)), texts


def scores(model: EMModel, fit: BayesFit, catalogue: Catalogue) -> np.ndarray:
    """(4, n) the log densities by EM and by bayes, and then the probabilities by each.

    They are NaN for a source with a measurement that EM's space leaves out. Both densities are of
    the table's own columns, and are normalised within the cuts that ``fit`` found in it.
    """
    found, covered = np.full((4, len(catalogue)), np.nan), model.space.covers(catalogue)
    for part in chunks(covered.sum(), 50_000):
        rows = np.flatnonzero(covered)[part]
        some = _bare(catalogue, rows)
        field, cluster = log_densities_within(model, some, fit.frame.selection.limits)
        found[::2, rows] = np.logaddexp(field, cluster), expit(cluster - field)
        with single_threaded_blas():
            found[1::2, rows] = _predict(fit, Sources.of(some))
    return found


def _predict(fit: BayesFit, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's (n,) log density and probability, averaged over the posterior."""
    few, odds = fit.evaluate(sources, fit.thinned(_FEW_DRAWS), "log_likelihood", "log_odds")
    density, varying = logsumexp(few, axis=0, b=1 / len(few)), few.std(axis=0) > _STEADY
    many = fit.evaluate(sources.take(varying), fit.thinned(MANY_DRAWS), "log_likelihood")[0]
    density[varying] = logsumexp(many, axis=0) - np.log(len(many))
    return density, expit(odds).mean(axis=0)


def _bare(catalogue: Catalogue, rows: np.ndarray) -> Catalogue:
    """These rows, with nothing that EM cannot use: no positions, velocities or signs of quality."""
    ids, data, flags = catalogue.ids[rows], catalogue.data.take(rows), catalogue.flags[rows]
    return Catalogue(ids, catalogue.id_column, catalogue.quantities, data, None, flags)
