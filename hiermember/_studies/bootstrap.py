"""EM's sampling uncertainty, by the weighted bootstrap of Newton & Raftery (1994)."""

import itertools
import warnings
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from scipy.special import expit

from hiermember._em.model import EMModel
from hiermember._em.pipeline import EMFit, reweighted
from hiermember._errors import FitWarning, InputError
from hiermember._fit.display import progress_display
from hiermember._kernels.threads import in_threads, single_threaded_blas
from hiermember._progress import Progress
from hiermember._runs.run import Run

_LEAST_REPLICATES = 4  # that ArviZ summarises
_ABOUT = (
    "A weighted bootstrap of EM, and not a posterior. Each draw is an independent refit, so R-hat "
    "and the effective sample size say nothing of it."
)
_UNLIKE = {
    "binary_fraction": "The share of the reference set that is likelier an equal-mass binary",
    "total_dispersion": "It includes the errors of measurement, unless [em] deconvolve was set",
}


class _Replicate(NamedTuple):
    model: EMModel
    values: dict[str, Any]
    settled: bool


_KEPT: WeakKeyDictionary[Run, dict[tuple, list[_Replicate]]] = WeakKeyDictionary()


def bootstrap(
    run: Run, rows: np.ndarray, replicates: int, random_seed: int, progress: bool | Progress
) -> xr.Dataset:
    """One chain of refits, under the posterior's names, with the ``p_member`` of ``rows``."""
    if run.em is None:
        why = "Fit with the method em or both." if run.is_fitted else "It found no cluster."
        raise InputError(f"This run has no fit by EM to bootstrap. {why}")
    if not isinstance(replicates, int | np.integer) or replicates < _LEAST_REPLICATES:
        raise InputError(f"replicates is {replicates}. Give {_LEAST_REPLICATES} or more.")
    kept, key = _KEPT.setdefault(run, {}), (replicates, random_seed)
    if key not in kept:
        kept[key] = _replicates(run, run.em, replicates, random_seed, progress)
    found, space = kept[key], run.em.model.space
    if unsettled := sum(not x.settled for x in found):
        warnings.warn(
            f"EM's reference set did not settle in {unsettled} of {replicates} replicates, which "
            "are kept as they stopped. Raise [em] max_iterations, or give more seeds.",
            FitWarning,
            stacklevel=3,
        )
    data = space.project(run.catalogue, rows)
    p = expit([-np.subtract(*x.model.score(data)) for x in found])
    p[:, ~data.measured.any(axis=1)] = np.nan
    variables: dict[str, Any] = {"p_member": (("chain", "draw", "member"), p[None])}
    for name in found[0].values:
        values = np.array([[x.values[name] for x in found]])
        about = {"comment": _UNLIKE[name]} if name in _UNLIKE else {}
        variables[name] = ("chain", "draw", "axis")[: values.ndim], values, about
    labels: dict[str, Any] = {"chain": [0], "draw": np.arange(replicates)}
    labels |= {"axis": list(space.variables[: space.n_astrometric])}
    labels |= {"member": run.catalogue.ids[rows]}
    about = {"inference_library": "hiermember", "inference_method": "weighted bootstrap"}
    return xr.Dataset(variables, labels, about | {"comment": _ABOUT, "random_seed": random_seed})


def _replicates(
    run: Run, fit: EMFit, count: int, random_seed: int, progress: bool | Progress
) -> list[_Replicate]:
    catalogue, finished = run.catalogue, itertools.count(1)

    def work(rng: np.random.Generator) -> _Replicate:
        weights = rng.exponential(size=len(catalogue))
        stage = reweighted(fit, catalogue, run.seeds, run.settings.em, weights, rng)
        model, motion = stage.model, stage.model.motion
        mean = motion.weights @ motion.means
        variances = np.einsum("kii->ki", motion.covariances) + (motion.means - mean) ** 2
        values = {
            # As in the posterior, it counts this table's sources, each drawn by its probability.
            "n_members": np.sum(rng.random(len(catalogue)) < model.probability(catalogue)),
            "member_fraction": model.member_prior,
            "mean_motion": mean,
            "total_dispersion": np.sqrt(motion.weights @ variances),
        }
        if model.space.is_magnitude.any():  # in colours alone the two sequences coincide
            chance = model.binary_probability(model.space.project(catalogue, stage.reference))
            values["binary_fraction"] = np.average(chance > 0.5, weights=weights[stage.reference])
        report("Bootstrapping EM", next(finished), count)
        return _Replicate(model, values, stage.ending in ("stable", "cycle"))

    with single_threaded_blas(), progress_display(progress) as report:
        report("Bootstrapping EM", 0, count)
        return in_threads(work, np.random.default_rng(random_seed).spawn(count))
