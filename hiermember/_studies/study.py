"""What every study does: it takes a run's settings, refits, warns, and saves its table."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

import hiermember
from hiermember._catalogue.catalogue import Catalogue
from hiermember._catalogue.chances import chance_of, check_chances
from hiermember._em.pipeline import EMFit, fit_em
from hiermember._em.stages import MIN_SOURCES
from hiermember._errors import FitWarning, InputError
from hiermember._fit.api import fit
from hiermember._fit.display import progress_display
from hiermember._fit.job import Job
from hiermember._inference.fitted import BayesFit
from hiermember._kernels.threads import single_threaded_blas
from hiermember._model.fixed.maps import middle
from hiermember._progress import Progress
from hiermember._report.files import saving
from hiermember._runs.run import Run, by_method, evidence_left_out
from hiermember._settings import Settings, load_settings

Destination = str | os.PathLike | None
# Like the builtin ``map``. It may also give futures, as a Dask client's does.
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# Each method's (n,) probabilities, the two fits where they were made, and the refit's warnings.
Refit = tuple[dict[str, np.ndarray], EMFit | None, BayesFit | None, list[str]]

_TABLES = (".csv", ".ecsv", ".fits", ".parquet")


def study_settings(run: Run, **changes: Any) -> Settings:
    """Return the run's settings with ``changes`` that are not None, if it has a cluster."""
    if not isinstance(run, Run):
        raise InputError("A study takes a Result, from hiermember.fit or hiermember.load.")
    if not run.is_fitted:
        raise InputError("This run found no cluster, so there is nothing to study. Give it seeds.")
    return load_settings(run.settings, **changes)


def planning_seeds(run: Run) -> np.ndarray:
    """Mark the (n,) sources that choose EM's space: the seeds, and the members if those are few."""
    if run.seeds.sum() >= 2 * MIN_SOURCES:
        return run.seeds
    return run.seeds | (by_method(run).popitem()[1] >= 0.5)


def refit(catalogue: Catalogue, seeds: np.ndarray, settings: Settings, label: str) -> Refit:
    """Fit in silence from the (n,) bool ``seeds``. Errors and warnings open with ``label``.

    EM alone skips the evidence for a cluster, which takes longer than EM and is not the paper's.
    """
    job, bayes, problems = Job(catalogue, seeds, settings, seeded=True), None, []
    if settings.selection and settings.method == "em":
        settings = replace(settings, selection="")
    elif settings.selection and not _selection_applies(settings.selection, catalogue):
        settings = replace(settings, selection="")
        problems.append("it was fitted without the run's selection function, which it cannot use.")
    try:
        with single_threaded_blas(), warnings.catch_warnings(action="ignore", category=FitWarning):
            if settings.method == "em" and job.has_enough_seeds:
                em: Any = fit_em(catalogue, seeds, settings.em, rng=job.rng("em"))
                probabilities = {"em": em.probability}
            else:
                result = fit(catalogue, seeds, model=settings, progress=False)
                probabilities, em, bayes = by_method(result), result.em, result.bayes
                if not result.summary["cluster_found"]:
                    then = (
                        "it was fitted anyway" if result.is_fitted else "its lists count as empty"
                    )
                    problems.append(f"no cluster was found, and {then}.")
    except InputError as error:
        raise InputError(f"{label} cannot be fitted. {error}") from None
    if bayes is not None and result.summary["diagnostics"]["converged"] is False:
        problems.append("the sampler did not converge. Raise [sampler] draws.")
    if em is not None and not em.summary["converged"]:
        problems.append("EM's reference set did not settle.")
    return probabilities, em, bayes, [f"{label}: {text}" for text in problems]


def _selection_applies(selection: str, catalogue: Catalogue) -> bool:
    """Whether a run's selection function can be built again for this catalogue.

    One given in Python is not saved, and a simulated catalogue lacks Gaia's transits.
    """
    centre = np.full(2, np.nan) if catalogue.sky is None else middle(catalogue.sky)
    try:
        check_chances(chance_of(selection, catalogue), catalogue, centre)
    except InputError:
        return False
    return True


def run_all(work: Callable, items: Sequence[Any], map: Map, progress: bool | Progress) -> list[Any]:
    """Apply ``work`` to each item, in order, through ``map``."""
    outcomes = []
    with progress_display(progress) as report:
        report("Refitting", 0, len(items))
        for outcome in map(work, items):
            outcomes.append(outcome.result() if hasattr(outcome, "result") else outcome)
            report("Refitting", len(outcomes), len(items))
    return outcomes


def study_warnings(study: str, run: Run, settings: Settings, *refits: list[str]) -> list[str]:
    """Gather the warnings of a study's ``refits``, and add those about its run and settings."""
    texts = [*evidence_left_out(run, study), *(text for each in refits for text in each)]
    if settings.sampler.quick and settings.method != "em":
        texts.append("The hierarchical model's figures are approximate: it was not sampled.")
    return texts


@contextmanager
def finishing(study: str, out: Destination, overwrite: bool, *more: str) -> Iterator[Callable]:
    """Reserve the table ``out``, its figure and ``more`` files, named after its ``{stem}``.

    It yields ``finish(table, warnings, *more_contents)``, which warns, saves and returns the table.
    """
    paths = []
    if out is not None:
        if (path := Path(out)).suffix not in _TABLES:
            raise InputError(f"Cannot tell the format of {out}. End it with {', '.join(_TABLES)}.")
        names = (path.name, *(x.format(stem=path.stem) for x in ("{stem}.png", *more)))
        paths = [path.with_name(name) for name in names]

    def finish(table: Table, texts: list[str], *contents: Table | str) -> Table:
        table.meta |= {"study": study, "warnings": list(texts)}
        for text in texts:
            warnings.warn(text, FitWarning, stacklevel=3)
        if paths:
            save(table, partial(hiermember.plot_study, table), *contents)
            table.meta["files"] = [str(path) for path in paths]
        return table

    with saving(paths, overwrite) as save:
        yield finish
