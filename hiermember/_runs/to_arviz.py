"""A run as ArviZ takes it for leave-one-out prediction, predictive checks and power-scaling."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hiermember._errors import FitWarning, InputError
from hiermember._kernels.threads import in_threads, single_threaded_blas
from hiermember._model.fixed.sky import even_places
from hiermember._model.generate import replica
from hiermember._model.sources import Sources
from hiermember._runs.draws import probability_draws
from hiermember._runs.field_pool import FieldPool
from hiermember._runs.folder.store import constant_data, inference_groups
from hiermember._runs.inference_data import inference_data
from hiermember._runs.run import Run, posterior_of

_MOST_DRAWS = 2000  # for loo
_MOST_ROWS = 100_000
_MOST_VALUES = 400 * _MOST_ROWS  # in any one array: 320 MB
_PLACES = 5000  # among which one replica's sources are placed


def to_arviz(run: Run, rows: np.ndarray, draws: int, random_seed: int) -> dict[str, xr.Dataset]:
    """The groups of ``_pointwise``, with the probabilities of ``rows``, the table and its replicas.

    Every group has the same draws, as LOO-PIT and power-scaling need.
    """
    fit, rng = posterior_of(run), np.random.default_rng(random_seed)
    if not isinstance(draws, int | np.integer) or draws < 10 * fit.shape[0]:
        raise InputError(f"draws is {draws}. Give at least 10 for each of {fit.shape[0]} chains.")
    if len(rows) * min(draws, len(fit.vectors)) > _MOST_VALUES:
        raise InputError(f"The draws of {len(rows):,} sources would fill the memory. Choose fewer.")
    groups, sources, kept = _pointwise(run, "stars", draws)
    p_member = probability_draws(run, rows, kept).rename(source="member")
    groups["posterior"] = groups["posterior"].assign(p_member=p_member)

    labels: dict[str, Any] = {"source": run.catalogue.ids[sources.rows]}
    labels["quantity"] = fit.frame.observables(run.catalogue.names)
    observed = xr.DataArray(fit.frame.observed(sources), labels, tuple(labels))
    vectors = fit.vectors.reshape(*fit.shape, -1)[:, kept]
    most = _MOST_VALUES // (vectors[..., 0].size * observed.sizes["quantity"])
    copied = np.sort(rng.permutation(len(observed))[:most])
    replicas = xr.DataArray(
        _replicas(run, sources.take(copied), vectors, rng),
        {"chain": p_member.chain, "draw": p_member.draw, **observed[copied].coords},
        ("chain", "draw", *labels),
    )
    pointwise, measured = groups["log_likelihood"]["stars"], ~np.isnan(observed.values[copied])
    groups["observed_data"] = xr.Dataset({"stars": observed})
    groups["posterior_predictive"] = xr.Dataset({"stars": replicas})
    for column, name in enumerate(labels["quantity"]):
        if len(own := np.flatnonzero(measured[:, column])):
            groups["observed_data"][name] = _of(name, observed[:, column], copied[own])
            groups["posterior_predictive"][name] = _of(name, replicas[..., column], own)
            # LOO-PIT asks for a log likelihood of this name. As a variable, it would make az.loo
            # ask which is meant, and power-scaling would count each source several times.
            groups["log_likelihood"].coords[name] = _of(name, pointwise, copied[own])
    if lost := fit.log_prior.attrs.get("left_out") if fit.log_prior else "any variable":
        warnings.warn(
            f"An earlier release saved this run, without the prior of {lost}. Power-scaling needs "
            "that in the group log_prior: fit again to get it.",
            FitWarning,
            stacklevel=3,
        )
    return groups | constant_data(fit)


def _of(name: str, values: xr.DataArray, rows: np.ndarray) -> xr.DataArray:
    """The sources ``rows`` that have the quantity ``name``, on a dimension of their own."""
    chosen = values if len(rows) == values.sizes["source"] else values.isel(source=rows)
    return chosen.reset_coords(drop=True).rename(source=f"{name}_source")


def _replicas(
    run: Run, sources: Sources, vectors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(chain, draw, source, quantity) for (chain, draw, size) ``vectors``."""
    frame = posterior_of(run).frame
    places = even_places(frame.sky, run.catalogue.sky)
    drawn = np.empty((*vectors.shape[:2], *frame.observed(sources).shape))

    def work(job: tuple[tuple[int, ...], np.random.Generator]) -> None:
        index, own = job
        some = None if places is None else places[own.integers(len(places), size=_PLACES)]
        field = partial(pool.like, vectors[index], rng=own)
        drawn[index] = frame.observed(replica(frame, vectors[index], sources, some, own, field))

    indices = list(np.ndindex(vectors.shape[:2]))
    with single_threaded_blas():
        pool = FieldPool(frame, sources, places, rng)
        in_threads(work, zip(indices, rng.spawn(len(indices)), strict=True))
    return drawn


def loo(run: Run) -> Any:
    """PSIS-LOO over every measured source, as ArviZ's ``ELPDData`` with pointwise values.

    Two runs of one table thus score the same sources; positions count relative to a uniform
    density, which is what a run without them assumes. The field's shapes and the starting curve
    were fitted to every source and are not refitted.
    """
    import arviz as az

    groups, *_ = _pointwise(run, "sources", _MOST_DRAWS)
    for text in _limits(run):
        warnings.warn(text, FitWarning, stacklevel=3)
    return az.loo(inference_data(groups), pointwise=True)


def _pointwise(run: Run, name: str, draws: int) -> tuple[dict[str, xr.Dataset], Sources, slice]:
    """At most so many ``draws``, with each measured source's log likelihood.

    It also gives those sources, and the draws of each chain that were kept.
    """
    fit, rows = posterior_of(run), np.flatnonzero(run.catalogue.data.measured.any(axis=1))
    if len(rows) > _MOST_ROWS:
        warnings.warn(
            f"This loo is not comparable with another run's: of over {_MOST_ROWS:,} sources it "
            "scores only this run's candidates. To rank models, fit a smaller table.",
            FitWarning,
            stacklevel=4,
        )
        rows = np.intersect1d(rows, fit.candidates)
    draws = min(draws, _MOST_VALUES // min(len(rows), _MOST_ROWS))
    kept = slice(None, None, -(-fit.shape[1] // (draws // fit.shape[0])))
    groups = {key: x.isel(draw=kept) for key, x in inference_groups(fit).items()}
    vectors, sources = (
        fit.vectors.reshape(*fit.shape, -1)[:, kept],
        Sources.of(run.catalogue).take(rows),
    )
    with single_threaded_blas():
        values = fit.evaluate(sources, np.concatenate(vectors), "log_likelihood")
    labels = {key: groups["posterior"][key].values for key in ("chain", "draw")}
    labels["source"] = run.catalogue.ids[rows]
    pointwise = {name: (tuple(labels), values.reshape(*vectors.shape[:2], -1))}
    return groups | {"log_likelihood": xr.Dataset(pointwise, labels)}, sources, kept


def _limits(run: Run) -> Iterator[str]:
    """A sentence if the score cannot be set against that of any other run of the table."""
    fit = posterior_of(run)
    own = ["radial velocities"] * bool(fit.frame.radial_field) + [x.name for x in fit.evidence]
    if own := [f"with {x}" for x in own] + ["without parallaxes"] * (not run.settings.parallax):
        yield (
            f"This loo is comparable only with runs that were also fitted {' and '.join(own)}, "
            "since it is the density of all that was fitted."
        )
