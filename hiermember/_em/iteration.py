"""Refining the reference set until it is stable (section 2.5)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import expit

from hiermember._catalogue.catalogue import Catalogue
from hiermember._em.field import WidthFloor, refit_field, select_field
from hiermember._em.model import EMModel
from hiermember._em.motion import bulk_motion, fit_motion, strays
from hiermember._em.sequence import fit_sequence
from hiermember._em.settings import EMSettings
from hiermember._em.space import Space
from hiermember._em.stages import MIN_SOURCES, complete_sources
from hiermember._progress import Progress

Ending = Literal["stable", "cycle", "limit", "emptied"]
_HALO = 3.0  # the width of the motions searched first, in units of the seeds' spread
_FINER = 10  # the last sample of the field, in units of ``sample_size``


@dataclass(frozen=True)
class Stage:
    """The outcome of iterating in one space.

    Attributes
    ----------
    model : the last model.
    reference : (n,) bool, the list that it was fitted to.
    passed_over : (n,) bool, the complete sources that moved too differently to be considered.
    sizes : the length of the list in each iteration.
    ending : why it stopped. ``emptied``: one class would have had too few sources to fit.
    unsettled : how many sources one more iteration would have moved.
    """

    model: EMModel
    reference: np.ndarray
    passed_over: np.ndarray
    sizes: tuple[int, ...]
    ending: Ending
    unsettled: int


def iterate(
    catalogue: Catalogue,
    start: np.ndarray,
    space: Space,
    settings: EMSettings,
    rng: np.random.Generator,
    progress: Progress,
    *,
    final: bool,
) -> Stage:
    """Fit both classes and relabel the complete sources in turn, from the (n,) list ``start``.

    The ``final`` stage gives the probabilities, so it ends on a larger sample of the field.
    """
    complete = complete_sources(catalogue, start, space)
    rows = np.flatnonzero(complete)
    first = space.n_astrometric
    astrometry = catalogue.data.select(range(first)).take(rows)
    listed = start[rows]
    bulk = bulk_motion(astrometry.take(listed))
    floor = WidthFloor.around(bulk, astrometry.values[~listed, :2], settings.field_width)

    # Only the sources nearest in motion can join. A weighted sample stands in for the rest.
    halo = replace(bulk, covariances=_HALO**2 * bulk.covariances)
    order = np.argsort(np.where(listed, -np.inf, -halo.log_density(astrometry)), kind="stable")
    near, far = np.split(rows[order], [settings.sample_size + 3 * listed.sum()])
    data = space.project(catalogue, near)

    def field_sample(size: int) -> tuple[np.ndarray, np.ndarray]:
        drawn, weights = thin(far, len(near), size, rng)
        return np.vstack([data.values, space.project(catalogue, drawn).values]), weights

    values, far_weights = field_sample(settings.sample_size)
    field_weights = np.r_[~start[near], far_weights]
    field = select_field(values, field_weights, floor, settings.max_field_components, rng, progress)

    following = start[near] & ~strays(data.select(range(first)), bulk)
    if following.sum() < MIN_SOURCES:
        following = start[near]
    history: list[np.ndarray] = []
    sizes: list[int] = []
    probability = np.zeros(len(near))
    ending, rough = None, final and len(far) > settings.sample_size
    while ending is None:
        members = following
        history.append(members)
        sizes.append(int(members.sum()))
        # Members still short of p_in would raise the field's density and so keep themselves out.
        field_weights = np.r_[np.where(members, 0.0, 1 - probability), far_weights]
        field = refit_field(field, values, field_weights, floor)
        model = EMModel(
            space,
            field,
            fit_motion(data.values[members, :first], settings.max_motion_components),
            fit_sequence(data.values[members, first:], space.is_magnitude, settings.curve_df),
            float(1 - field_weights.sum() / len(rows)),
            settings.binary_prior,
        )
        as_field, as_cluster = model.score(data)
        probability = expit(as_cluster - as_field)
        following = relabel(members, probability, settings)
        left = settings.max_iterations - len(sizes)
        ending = why_stop(history, following, len(rows), len(history) + left)
        if rough and left and ending in ("stable", "cycle"):
            # The small sample's noise is in the field's shapes. Settle again on a larger one.
            values, far_weights = field_sample(_FINER * settings.sample_size)
            ending, rough, history = None, False, []
        progress(f"EM: iterations in {len(space.variables)} variables", len(sizes), None)

    reference, passed_over = np.zeros((2, len(catalogue)), dtype=bool)
    reference[near[members]] = passed_over[far] = True
    unsettled = int(np.sum(following != members))
    return Stage(model, reference, passed_over, tuple(sizes), ending, unsettled)


def thin(
    rows: np.ndarray, offset: int, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """At most ``size`` of ``rows``, and how many rows each stands for.

    One is drawn from each of a run of groups that grow in proportion to the rank, which starts
    at ``offset``, so that the sample is densest among the first rows.
    """
    if len(rows) <= size:
        return rows, np.ones(len(rows))
    ranks = np.geomspace(offset, offset + len(rows), size + 1)
    edges = np.unique(np.round(ranks).astype(int)) - offset
    return rows[rng.integers(edges[:-1], edges[1:])], np.diff(edges).astype(float)


def relabel(members: np.ndarray, probability: np.ndarray, settings: EMSettings) -> np.ndarray:
    """The next list: members stay unless below ``p_out``, and others join above ``p_in``."""
    return np.where(members, probability >= settings.p_out, probability > settings.p_in)


def why_stop(
    history: list[np.ndarray], following: np.ndarray, n_complete: int, max_iterations: int
) -> Ending | None:
    """The reason not to fit the list ``following`` after those of ``history``, if there is one."""
    if np.array_equal(following, history[-1]):
        return "stable"
    if any(np.array_equal(following, earlier) for earlier in history):
        return "cycle"
    if not MIN_SOURCES <= following.sum() <= n_complete - MIN_SOURCES:
        return "emptied"
    return "limit" if len(history) >= max_iterations else None
