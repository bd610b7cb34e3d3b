"""The two methods compared by cross-validation: source by source for ArviZ, and as sums."""

import warnings
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from hiermember._errors import FitWarning, InputError
from hiermember._progress import Progress
from hiermember._runs.run import METHODS, Run, evidence_left_out
from hiermember._settings import Settings
from hiermember._studies.held_out import LEAST_SOURCES, MANY_DRAWS, HeldOut, dealt, held_out
from hiermember._studies.study import Map, study_settings

_KEPT: WeakKeyDictionary[Run, dict[tuple, HeldOut]] = WeakKeyDictionary()


def k_fold(
    run: Run, folds: int, quick: bool, random_seed: int, map: Map, progress: bool | Progress
) -> HeldOut:
    """Every source's scores by K-fold. They are kept for as long as the run is."""
    settings = _alike(run, quick, random_seed)
    if not isinstance(folds, int | np.integer) or not 2 <= folds <= len(run.catalogue):
        raise InputError(f"The table cannot be cut into {folds} folds. Give 2 or more, such as 5.")
    kept, key = _KEPT.setdefault(run, {}), (folds, quick, random_seed)
    if key not in kept:
        fold = dealt(run.seeds, folds, np.random.default_rng(random_seed))
        kept[key] = held_out(run, fold, settings, map, progress)
    return kept[key]


def elpd(
    run: Run,
    folds: int,
    members: bool,
    quick: bool,
    random_seed: int,
    map: Map,
    progress: bool | Progress,
) -> dict[str, Any]:
    """Do what ``Result.elpd`` describes."""
    from hiermember._runs.elpd_data import elpd_data  # ArviZ is slow to import

    found = k_fold(run, folds, quick, random_seed, map, progress)
    chosen = found.member if members else np.ones(len(found.rows), bool)
    if not chosen.any():
        raise InputError("No held-out source is a likely member. Compare with members=False.")
    for text in cautions("elpd", run, found, quick):
        warnings.warn(text, FitWarning, stacklevel=3)
    labels = {"source": run.catalogue.ids[found.rows[chosen]]}
    draws = {"em": 1, "bayes": MANY_DRAWS}
    return {
        name: elpd_data(
            xr.DataArray(unseen[chosen], labels, "source"),
            xr.DataArray((seen - unseen)[chosen], labels, "source"),
            folds=folds,
            draws=draws[name],
            doubtful=bool(found.warnings),
        )
        for name, unseen, seen in zip(METHODS, found.log_density, found.in_sample, strict=True)
    }


def cross_validate(
    result: Run,
    *,
    folds: int = 5,
    fraction: float | None = None,
    random_seed: int = 0,
    quick: bool = False,
    progress: bool | Progress = True,
) -> dict[str, float]:
    """Sum the predictive densities of ``Result.elpd``, over the members, the field and both.

    Given a ``fraction``, that share of the rows is held out once, in place of each of ``folds``.

    Returns
    -------
    em, bayes : the summed log predictive density of the held-out measurements.
    difference, standard_error : of ``bayes`` less ``em``.
    sources : how many were compared: those with no measurement that EM's space leaves out.
    members_em, field_em, and so on : the same five for the sources whose mean probability by the
        two methods is at least 0.5, and for the rest. Judge by the members: the total is mostly a
        test of the two models of the field.
    """
    if fraction is None:
        found = k_fold(result, folds, quick, random_seed, map, progress)
    else:
        settings, n = _alike(result, quick, random_seed), len(result.catalogue)
        if not 0 < fraction < 1:
            raise InputError(f"Cannot hold out a fraction of {fraction}. Give one between 0 and 1.")
        held = np.random.default_rng(random_seed).permutation(n) < fraction * n
        found = held_out(result, np.where(held, 0, -1), settings, map, progress)
    for text in cautions("cross_validate", result, found, quick):
        warnings.warn(text, FitWarning, stacklevel=2)
    return sums(found)


def sums(found: HeldOut) -> dict[str, float]:
    """Return the result of ``cross_validate`` for these sources."""
    (em, bayes), member, scores = found.log_density, found.member, dict[str, float]()
    for part, rows in {"": np.ones(len(em), bool), "members_": member, "field_": ~member}.items():
        lead = (bayes - em)[rows]
        # One source says nothing of the scatter, so it is taken to be as large as the difference.
        scatter = np.std(lead, ddof=1) if len(lead) > 1 else np.abs(lead).sum()
        totals = {"em": em[rows].sum(), "bayes": bayes[rows].sum(), "difference": lead.sum()}
        totals["standard_error"] = scatter * np.sqrt(len(lead))
        scores |= {part + name: float(x) for name, x in totals.items()}
        scores[f"{part}sources"] = len(lead)
    return scores


def cautions(study: str, run: Run, found: HeldOut, quick: bool) -> list[str]:
    """Every reason to doubt these scores."""
    count = found.member.sum()
    few = [f"Only {count} members were held out, too few for a firm verdict."]
    texts = found.warnings + few * int(count < LEAST_SOURCES)
    rough = "The hierarchical model's held-out densities are approximate: its refits were quick."
    return [*evidence_left_out(run, study), *texts, *[rough] * quick]


def _alike(run: Run, quick: bool, random_seed: int) -> Settings:
    """The run's settings, with both methods given only the measurements that EM can use."""
    alike = {"method": "both", "sky": False, "radial_velocity": False, "force": True}
    return study_settings(run, **alike, random_seed=random_seed, sampler={"quick": quick})
