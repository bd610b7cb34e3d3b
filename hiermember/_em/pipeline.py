"""The method of Sarro et al. (2014), from seeds to a probability for every source."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.checks import faint_end, fit_warnings
from hiermember._em.iteration import Stage, iterate
from hiermember._em.model import EMModel
from hiermember._em.settings import EMSettings
from hiermember._em.space import Space
from hiermember._em.stages import MIN_SOURCES, plan_stages
from hiermember._kernels.mixture import Mixture
from hiermember._progress import Progress, silent


@dataclass(frozen=True)
class EMFit:
    """The outcome of ``fit_em``.

    Attributes
    ----------
    model : the last stage's likelihoods and priors.
    probability : (n,) for every row; NaN where no variable of the space is measured.
    reference : (n,) bool, the complete sources that define the cluster's model.
    summary : counts and parameters, as plain JSON values; motions in mas/yr and parallax in mas.
    notes : what was left out, a sentence each.
    warnings : reasons to doubt the result, a sentence each.
    """

    model: EMModel
    probability: np.ndarray
    reference: np.ndarray
    summary: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def check_em(catalogue: Catalogue, seeds_mask: np.ndarray, settings: EMSettings) -> None:
    """Raise ``InputError`` if ``fit_em`` cannot use this input. It does no fitting."""
    plan_stages(catalogue, seeds_mask, settings)


def fit_em(
    catalogue: Catalogue,
    seeds: np.ndarray,
    settings: EMSettings,
    *,
    rng: np.random.Generator,
    progress: Progress = silent,
) -> EMFit:
    """Refine the (n,) bool ``seeds`` into a stable reference set, then score every row."""
    spaces, notes = plan_stages(catalogue, seeds, settings)
    stages = _stages(catalogue, seeds, spaces, settings, rng, progress)
    model, reference = stages[-1].model, stages[-1].reference
    probability = model.probability(catalogue, progress)
    binary = model.binary_probability(model.space.project(catalogue, reference)) > 0.5
    mean_motion = model.motion.weights @ model.motion.means
    summary: dict[str, Any] = {
        "space": list(model.space.variables),
        "converged": all(stage.ending == "stable" for stage in stages),
        "iterations": sum(len(stage.sizes) for stage in stages),
        "field_components": len(model.field.weights),
        "motion_components": len(model.motion.weights),
        "n_members": int(np.sum(probability >= 0.5)),
        "n_reference": int(reference.sum()),
        "n_reference_seeds": int(np.sum(reference & seeds)),
        "member_prior": model.member_prior,
        # In colours alone the two sequences coincide.
        "binary_share": float(binary.mean()) if model.space.is_magnitude.any() else None,
        "mean_motion": dict(zip(model.space.variables, mean_motion.tolist(), strict=False)),
        "faint_end": faint_end(catalogue, seeds, stages[-1]),
        "stages": [
            {"space": list(x.model.space.variables), "ending": x.ending, "reference_sizes": x.sizes}
            for x in stages
        ],
    }
    if (end := summary["faint_end"]) and end["reference"] < end["catalogue"] - 1:
        notes.append(
            f"EM's sequence ends at {end['band']} = {end['reference']:.1f} and the catalogue near "
            f"{end['catalogue']:.1f}. Beyond its end p_em rests on an extrapolation; fainter seeds "
            "or a lower [em] p_in would extend it."
        )
    warnings = tuple(fit_warnings(catalogue, seeds, stages, probability, settings.p_in))
    return EMFit(model, probability, reference, summary, tuple(notes), warnings)


def reweighted(
    fit: EMFit,
    catalogue: Catalogue,
    seeds: np.ndarray,
    settings: EMSettings,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> Stage:
    """Repeat ``fit`` with each row counted by its (n,) weight, and return the last stage.

    The cluster grows from the ``seeds`` again. The field sets out from its fitted components: the
    BIC would take the weights' scatter for structure, and choose too many.
    """
    spaces = [Space(tuple(stage["space"])) for stage in fit.summary["stages"]]
    if spaces[0].measured(catalogue)[seeds].all(axis=1).sum() < MIN_SOURCES:
        seeds = fit.reference  # the run's few seeds led a search to a list that was not kept
    return _stages(catalogue, seeds, spaces, settings, rng, silent, weights, fit.model.field)[-1]


def _stages(
    catalogue: Catalogue,
    seeds: np.ndarray,
    spaces: list[Space],
    settings: EMSettings,
    rng: np.random.Generator,
    progress: Progress,
    weights: np.ndarray | None = None,
    field: Mixture | None = None,
) -> list[Stage]:
    """Iterate in each space in turn. Any ``field`` is one of the last."""
    stages, start = list[Stage](), seeds
    for space in spaces:
        final = space is spaces[-1]
        options: Any = {"final": final, "weights": weights, "field": field if final else None}
        stages.append(iterate(catalogue, start, space, settings, rng, progress, **options))
        # Section 4: the seeds that lacked only the dropped bands now get their turn.
        start = stages[-1].reference | seeds & ~space.measured(catalogue).all(axis=1)
    return stages
