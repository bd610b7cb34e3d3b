"""Refining the reference set until it is stable (section 2.5)."""

from dataclasses import dataclass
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
) -> Stage:
    """Fit both classes and relabel the complete sources in turn, from the (n,) list ``start``."""
    complete = complete_sources(catalogue, start, space)
    rows = np.flatnonzero(complete)
    first = space.n_astrometric
    astrometry = catalogue.data.select(range(first)).take(rows)
    listed = start[rows]
    bulk = bulk_motion(astrometry.take(listed))
    floor = WidthFloor.around(bulk, astrometry.values[~listed, :2], settings.field_width)

    # Only the sources nearest in motion can join. A weighted sample stands in for the rest.
    order = np.argsort(np.where(listed, -np.inf, -bulk.log_density(astrometry)), kind="stable")
    near, far = np.split(rows[order], [settings.sample_size + 3 * listed.sum()])
    drawn = rng.permutation(far)[: settings.sample_size]
    data = space.project(catalogue, near)
    values = np.vstack([data.values, space.project(catalogue, drawn).values])
    far_weights = np.full(len(drawn), len(far) / max(len(drawn), 1))

    fair = rng.permutation(rows[~listed])[: settings.sample_size]
    fair_values = space.project(catalogue, fair).values
    field = select_field(fair_values, floor, settings.max_field_components, rng, progress)

    following = start[near] & ~strays(data.select(range(first)), bulk)
    if following.sum() < MIN_SOURCES:
        following = start[near]
    history: list[np.ndarray] = []
    probability = np.zeros(len(near))
    ending = None
    while ending is None:
        members = following
        history.append(members)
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
        ending = why_stop(history, following, len(rows), settings.max_iterations)
        progress(f"EM: iterations in {len(space.variables)} variables", len(history), None)

    reference, passed_over = np.zeros((2, len(catalogue)), dtype=bool)
    reference[near[members]] = passed_over[far] = True
    sizes = tuple(int(earlier.sum()) for earlier in history)
    return Stage(model, reference, passed_over, sizes, ending, int(np.sum(following != members)))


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
