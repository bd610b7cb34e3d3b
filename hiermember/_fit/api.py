"""``fit``, and its two halves for those who want the PyMC model in between."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from hiermember._catalogue.chances import FUNCTION
from hiermember._errors import FitWarning, InputError
from hiermember._fit.display import progress_display
from hiermember._fit.examine import examine
from hiermember._fit.job import prepare
from hiermember._fit.remarks import on_evidence
from hiermember._fit.stages import finish_fit, observed_for, run_fit
from hiermember._inference.draws import at_the_mode
from hiermember._inference.target import Target
from hiermember._kernels.beside import compiling_beside
from hiermember._kernels.threads import single_threaded_blas
from hiermember._model.components import IN_SPACE, ON_THE_SKY
from hiermember._model.extension import added_evidence
from hiermember._model.hierarchy import hierarchical_model
from hiermember._model.layout import check_prior_names
from hiermember._model.observed import observed_of
from hiermember._progress import Progress
from hiermember._result import Result
from hiermember._runs.folder.checkpoints import Checkpoints
from hiermember._runs.folder.contents import check_target
from hiermember._settings import ModelSource, load_settings

_VARIABLES = tuple(ON_THE_SKY.free | IN_SPACE.free)


def fit(
    catalogue: Any,
    seeds: Any = None,
    *,
    model: ModelSource = None,
    method: str | None = None,
    sky: bool | None = None,
    profile: str | None = None,
    dust_map: bool | None = None,
    selection: Any = None,
    parallax: bool | None = None,
    parallax_zero_point: float | tuple[float, float] | None = None,
    radial_velocity: bool | None = None,
    cluster: str | None = None,
    force: bool | None = None,
    random_seed: int | None = None,
    quick: bool | None = None,
    hint_pm: Sequence[float] | None = None,
    hint_parallax: float | None = None,
    columns: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    out: str | os.PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool | Progress = True,
) -> Result:
    """Give every source in a catalogue its probability of belonging to the cluster.

    Parameters
    ----------
    catalogue : a file, an astropy Table, a DataFrame, or the ``catalogue`` of a ``Result``.
    seeds : known members, as a file, a table, ids, a mask or the name of a column. They only
        start the fit. Without them it looks for the cluster itself.
    model : a preset's name, a model file, or a mapping with a model file's contents. The
        arguments from ``method`` to ``columns`` override it where they are given.
    method : ``"em"``, ``"bayes"`` or ``"both"``, the default.
    sky : use positions too, with a King-like profile. Off by default.
    profile : ``"king"`` or ``"eff"``, for an elliptical profile of that kind; or ``"3d"``, for a
        nearby cluster's shape in space, with its tidal tails. It implies ``sky``.
    dust_map : False leaves out the map of the extinction, which comes with ``sky``.
    selection : the chance that a star is in the table, as a function of arrays of magnitude, ra and
        dec, as a file of magnitudes with or without radii, or as ``"gaia"``.
    parallax : False ignores parallaxes.
    parallax_zero_point : measured less true in mas, or that and its error; 0 for parallaxes that
        are corrected already. The default is Gaia's for these stars. ``masses`` follows it.
    radial_velocity : use radial velocities too, in the hierarchical model. Off by default.
    cluster : the name of the one to fit, if the seeds list several.
    force : fit even if the evidence says that there is no cluster.
    random_seed : the same seed gives the same numbers. 0 by default.
    quick : approximate the posterior by a Gaussian at its mode, for exploring.
    hint_pm, hint_parallax : where to look without seeds, in mas/yr and mas.
    columns : settings of the ``[columns]`` section, such as which column holds what.
    priors : a PyMC ``.dist()`` or a fixed value for any variable of the hierarchical model.
    out : a run folder to save to. It is checked first, and finished stages are kept beside it.
    overwrite : replace a run that is already in ``out``.
    resume : reuse the stages that an interrupted fit to ``out`` finished.
    progress : False hides the progress bars.

    Raises
    ------
    InputError : before any long work, if the input cannot be used.

    Warns
    -----
    FitWarning : for each of ``Result.warnings``.
    """
    settings = load_settings(
        model,
        method=method,
        sky=sky,
        profile=profile,
        dust_map=dust_map,
        selection=_named(selection),
        parallax=parallax,
        parallax_zero_point=parallax_zero_point,
        radial_velocity=radial_velocity,
        seeds={"cluster": cluster},
        force=force,
        random_seed=random_seed,
        sampler={"quick": quick},
        search={"proper_motion": hint_pm, "parallax": hint_parallax},
        columns=dict(columns or {}),
    )
    if resume and (out is None or priors or callable(selection)):
        raise InputError(
            "resume needs the interrupted fit's out folder, and no priors or selection from Python."
        )
    check_prior_names(priors or {}, _VARIABLES)
    target = None if out is None else check_target(out, overwrite=overwrite)
    with _working(progress) as report:
        job = prepare(catalogue, seeds, settings, selection)
        checkpoints = Checkpoints()
        if target is not None and not (priors or callable(selection)):
            checkpoints = Checkpoints.beside(target, job.fingerprint, resume)
        result = run_fit(job, priors or {}, checkpoints, report)
        result.summary["checksums"] = job.checksums
        _warn(result)
        if target is not None:
            report("Saving", 0, None)
            result.save(target, overwrite=overwrite)
            checkpoints.discard()
            report("Saving", 1, 1)
    return result


def build_model(
    catalogue: Any,
    seeds: Any = None,
    *,
    model: ModelSource = None,
    sky: bool | None = None,
    profile: str | None = None,
    dust_map: bool | None = None,
    selection: Any = None,
    parallax: bool | None = None,
    parallax_zero_point: float | tuple[float, float] | None = None,
    radial_velocity: bool | None = None,
    cluster: str | None = None,
    force: bool | None = None,
    random_seed: int | None = None,
    priors: Mapping[str, Any] | None = None,
    progress: bool | Progress = True,
) -> Any:
    """The hierarchical model as an unsampled ``pm.Model``; the arguments are those of ``fit``.

    Its observed variable is ``stars``, and its initial point is the posterior's mode. Inspect it,
    add to it inside ``with model:``, or use PyMC's functions on it. Then give it to ``sample``.
    """
    settings = load_settings(
        model,
        sky=sky,
        profile=profile,
        dust_map=dust_map,
        selection=_named(selection),
        parallax=parallax,
        parallax_zero_point=parallax_zero_point,
        radial_velocity=radial_velocity,
        seeds={"cluster": cluster},
        force=force,
        random_seed=random_seed,
    )
    check_prior_names(priors or {}, _VARIABLES)
    with _working(progress) as report:
        job = prepare(catalogue, seeds, settings, selection)
        examined = examine(job, priors or {}, report)
        if not examined.is_fitted(job):
            raise InputError(on_evidence(job, examined)[0])
        report("Finding the mode", 0, None)
        observed, rng = observed_for(job, examined), job.rng("prior")
        target = Target(hierarchical_model(observed, priors or {}))
        near = at_the_mode(target, rng)
        # PyMC's samplers keep these shortcuts throughout, so they are chosen for a wider posterior.
        points = near._replace(root=1.3 * near.root).sample((40,), rng)
        target.focus(points, afresh=True, strict=True)
        mode = target.named(near.centre[None, None]).isel(chain=0, draw=0)
        observed = replace(
            observed,
            initial={str(name): x.values for name, x in mode.items()},
            candidates=np.isin(np.arange(len(job.catalogue)), target.stars.rows),
            vectors=target.vectors(points),
        )
        report("Finding the mode", 1, 1)
    return hierarchical_model(observed, priors or {})


def sample(
    model: Any,
    *,
    idata: Any = None,
    method: str | None = None,
    random_seed: int | None = None,
    quick: bool | None = None,
    progress: bool | Progress = True,
) -> Result:
    """Finish the fit of a model from ``build_model``, or of what ``pm.do`` made of one.

    ``idata`` are draws of that model from ``pm.sample``, which are then scored and checked in
    place of new ones. The other arguments are those of ``fit``.
    """
    job, examined = observed_of(model).fit
    if idata is not None and (quick or method == "em"):
        raise InputError("idata holds sampled draws, so it goes with neither quick nor EM alone.")
    quick = quick if idata is None else False
    changes = {"method": method, "random_seed": random_seed, "sampler": {"quick": quick}}
    note = "The model came from build_model. model.toml holds no change made to it."
    job = replace(job, settings=load_settings(job.settings, **changes), notes=(*job.notes, note))
    if added_evidence(model) and job.settings.method == "em":
        raise InputError("EM cannot use the evidence that was added. Choose bayes or both.")
    with single_threaded_blas(), progress_display(progress) as report:
        result = finish_fit(job, examined, model, idata, report)
    result.summary["checksums"] = job.checksums
    _warn(result)
    return result


@contextmanager
def _working(progress: bool | Progress) -> Iterator[Progress]:
    with single_threaded_blas(), progress_display(progress) as report, compiling_beside(report):
        yield report


def _named(selection: Any) -> Any:
    """What the settings say of a selection."""
    if isinstance(selection, os.PathLike):
        return os.fspath(selection)
    return FUNCTION if callable(selection) else selection


def _warn(result: Result) -> None:
    for text in result.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
