"""Membership in each posterior draw, which carries the fit's uncertainty into other analyses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Column, Table
from scipy.special import expit

from hiermember._catalogue.ids import rows_of
from hiermember._errors import InputError
from hiermember._kernels.threads import chunks, single_threaded_blas
from hiermember._model.sources import Sources
from hiermember._runs.run import APPROXIMATE, Run, by_method, posterior_of

_NEGLIGIBLE = 1e-3  # expected members, in all the rows that are not drawn for
_CELLS = 10_000_000  # lists × sources held at a time
_MOST_CELLS = 500_000_000  # draws × sources: 4 GB
_DOUBT = 0.1
_WATCHED = 5, 2000  # the fewest and the most sources that are chosen by default


def membership_draws(
    run: Run, rows: Sequence[int] | np.ndarray | slice | None = None, *, ids: Any = None
) -> xr.DataArray:
    """Return each source's membership probability in each draw, as (chain, draw, source).

    Choose sources by ``rows`` (numbers, a mask or a slice) or by ``ids``; the default is all.
    """
    fit, chosen = posterior_of(run), chosen_rows(run, rows, ids)
    if len(chosen) * len(fit.vectors) > _MOST_CELLS:
        raise InputError(
            f"{len(fit.vectors):,} draws of {len(chosen):,} sources would fill the memory. "
            "Choose fewer, such as rows=result.members['p_bayes'] > 0.01."
        )
    return probability_draws(run, chosen, slice(None)).assign_attrs(fit.posterior.attrs)


def chosen_rows(run: Run, rows: Any, ids: Any) -> np.ndarray:
    """Return the numbers of the ``rows``, or of the sources with these ``ids``, or else of all."""
    every = np.arange(len(run.catalogue))
    if ids is not None and rows is not None:
        raise InputError("Choose the sources by rows or by ids, not both.")
    if ids is not None:
        return rows_of(run.catalogue.ids, ids)
    try:
        return every if rows is None else np.atleast_1d(every[rows])
    except IndexError:
        raise InputError(
            f"rows must be row numbers below {len(every):,}, a mask of that length or a slice. To "
            "choose by identifier, use ids=."
        ) from None


def watched_rows(run: Run, rows: Any, ids: Any) -> np.ndarray:
    """Return the ``chosen_rows``, each once; by default the disputed and then the doubtful.

    The methods put a disputed source on opposite sides of 0.5, and either gives a doubtful one
    between 0.1 and 0.9. The most disputed and the most doubtful come first.
    """
    if rows is not None or ids is not None:
        chosen = chosen_rows(run, rows, ids)
        if not len(chosen):
            raise InputError("No source was chosen. Give rows or ids that name some, or neither.")
        return chosen[np.sort(np.unique(chosen, return_index=True)[1])]
    p = np.nan_to_num(list(by_method(run).values()))
    disputed, doubt = np.ptp(1 * (p >= 0.5), axis=0) > 0, np.minimum(p, 1 - p).max(axis=0)
    order = np.argsort(-np.where(disputed, 1 + np.ptp(p, axis=0), doubt), kind="stable")
    return order[: np.clip(np.sum(disputed | (doubt > _DOUBT)), *_WATCHED)]


def probability_draws(run: Run, rows: np.ndarray, kept: np.ndarray | slice) -> xr.DataArray:
    """Return the (chain, draw, source) probabilities of ``rows`` in each chain's ``kept`` draws."""
    fit, sources = posterior_of(run), Sources.of(run.catalogue).take(rows)
    vectors = fit.vectors.reshape(*fit.shape, -1)[:, kept]
    with single_threaded_blas():
        odds = fit.evaluate(sources, np.concatenate(vectors), "log_odds")
    p = expit(odds, out=odds).reshape(*vectors.shape[:2], len(rows))
    labels = {"chain": fit.posterior.chain.values, "draw": fit.posterior.draw.values[kept]}
    labels["source"] = run.catalogue.ids[rows]
    return xr.DataArray(p, labels, tuple(labels), "p_member")


def member_lists(run: Run, n: int, *, random_seed: int = 0) -> Table:
    """Draw ``n`` member lists from the posterior, with a row for each member of each.

    A list takes one posterior draw, and then each source with its probability in that draw.
    Repeat an analysis on each list to carry the uncertainty of membership into it.
    """
    fit = posterior_of(run)
    if not isinstance(n, int | np.integer) or n < 1 or random_seed < 0:
        raise InputError("Ask for 1 or more lists, with a random seed of 0 or more.")
    rng = np.random.default_rng(random_seed)
    vectors = fit.vectors[np.resize(rng.permutation(len(fit.vectors)), n)]
    mean = np.nan_to_num(run.probabilities["p_bayes"])
    rising = np.argsort(mean, kind="stable")
    possible = np.sort(rising[np.cumsum(mean[rising]) > _NEGLIGIBLE])

    found = [np.empty((2, 0), int)]
    with single_threaded_blas():
        for part in chunks(len(possible), max(1, _CELLS // n)):
            sources = Sources.of(run.catalogue).take(possible[part])
            p = expit(fit.evaluate(sources, vectors, "log_odds")[0])
            lists, members = np.nonzero(rng.random(p.shape) < p)
            found.append(np.array([lists + 1, possible[part][members]]))
    pairs = np.hstack(found)
    numbers, rows = pairs[:, np.argsort(pairs[0], kind="stable")]
    columns = [
        Column(numbers, "list_number", description="The sampled member list, counted from 1"),
        Column(rows, "row_index", description="The member's row in the input, counted from 0"),
        run.members.columns[0][rows],
    ]
    return Table(columns, meta={APPROXIMATE: run.summary["approximate"]})
