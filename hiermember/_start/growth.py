"""From seeds to a starting model: grow the sequence and refit the field, in turns.

Seeds only place the first curve and the first guess at the motion. From then on each source
counts by its own probability, so a wrong seed drops out and a missed member comes in.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._errors import InputError
from hiermember._model.field.choice import best_chart
from hiermember._model.field.fit import FieldFit, rival_share
from hiermember._model.fixed.clump import Clump
from hiermember._model.fixed.known import known_clusters
from hiermember._model.fixed.maps import middle, project
from hiermember._model.fixed.passbands import Passbands
from hiermember._model.fixed.perspective import Perspective
from hiermember._model.fixed.selection import Selection
from hiermember._model.fixed.sky import Sky, footprint, map_cells
from hiermember._model.sources import Sources
from hiermember._start.faint_end import better_faint_end
from hiermember._start.loose import Priors
from hiermember._start.populations import with_final_names, with_populations
from hiermember._start.sample import WORKING_ROWS, working_sample
from hiermember._start.tracing import trace_paths
from hiermember._start.trial import Trial

_GROWTH = 1.2  # mag added to the faint end in a round
_FIRST_COMPONENTS = 24  # of the field while the cluster grows
_MOST_ROUNDS, _MOST_TURNS = 10, 6
_RINGS = np.array([0.0, 0.35, 1, 2.5, 6])  # of the field's profile, in the seeds' median radius
_PARALLAX_FLOOR = 0.01  # mas by which Gaia's zero point varies over a cluster


def fit_trial(
    catalogue: Catalogue,
    seeds: np.ndarray,
    priors: Priors,
    rng: np.random.Generator,
    others: Sequence[np.ndarray] = (),
) -> Trial:
    """The cluster that the (n,) bool ``seeds`` lead to, beside those of the ``others``."""
    trial = grow(first_trial(catalogue, seeds, priors, rng, others))
    return settle(trial.with_field_anew(rng))


def first_trial(
    catalogue: Catalogue,
    seeds: np.ndarray,
    priors: Priors,
    rng: np.random.Generator,
    others: Sequence[np.ndarray] = (),
) -> Trial:
    """The seeds as the cluster, and all else as the field."""
    passbands, axes = Passbands.of(catalogue), catalogue.n_astrometric
    astrometry, view, positions = catalogue.data.select(range(axes)), None, catalogue.sky
    if positions is not None and np.isfinite(positions[seeds]).all(axis=1).sum() >= 3:
        view = Perspective(middle(positions[seeds]), np.zeros(3))
        view = view.fitted_to(astrometry.take(seeds), positions[seeds])
        astrometry.values[:, :2] -= view.shift(positions, astrometry.values[:, 2:])
    clump = Clump.of(astrometry.take(seeds))
    # Thousands of field stars can outvote any prior and turn the halo into a model of the field,
    # which then unlearns them. So the start takes all that move far from the seeds as field.
    within_reach = clump.distance(astrometry, widening=2) < 16
    plausible = seeds & within_reach
    scales: dict[str, Any] = {"motion": clump.motion, "spread": clump.dispersion}
    scales["dispersion"], sky = 0.7 * clump.dispersion, None
    if view and positions is not None:
        sky, scales["radius"] = _sky(positions, plausible, view.origin)
        depth = np.hypot(np.radians(scales["radius"]) * clump.motion[2:], _PARALLAX_FLOOR)
        scales["dispersion"][2:] = np.minimum(scales["dispersion"][2:], depth)

    cuts, (rows, weights) = Selection.of(catalogue), working_sample(astrometry, clump, rng)

    every, origin = Sources.of(catalogue), view.origin if view else None
    outside = rng.permutation(np.flatnonzero(~plausible))[:WORKING_ROWS]
    chart = best_chart(every.take(outside), cuts, passbands.grey, clump, origin, rng)

    def rules_for(rows: np.ndarray) -> FieldFit:
        data, located, *_ = every.take(rows)
        cells = map_cells(sky, located, len(rows), 2)
        return FieldFit(chart.charted(data, located)[0], chart, cuts, passbands.grey, clump, *cells)

    def rivalry(rows: slice) -> np.ndarray:
        return rival_share(field.mixture, chart.charted(*every.take(rows)[:2])[0], clump)

    known, listed = known_clusters(catalogue, seeds, others, sky), np.zeros(len(seeds), bool)
    for cluster in known:
        listed[cluster.seeds] = True
    # Not 0, since a table may hold little else than the members of its clusters.
    rules, free = rules_for(rows), ~plausible * np.where(listed, 0.02, 1.0)
    field = rules.fitted(weights * free[rows], rng, weights, _FIRST_COMPONENTS, 20)
    if len(rows) < len(catalogue):
        rows, weights = working_sample(catalogue.data, clump, rng, rivalry)
        rules = rules_for(rows)
        field = rules.refit(field, weights * free[rows], 15)
    member = plausible[rows].astype(float)
    share = np.array(min(1.5 * member.sum() / weights.sum(), 0.9))
    return Trial(
        catalogue,
        every.take(rows),
        weights,
        within_reach[rows],
        rules,
        priors,
        scales,
        field,
        trace_paths(catalogue.data.values[plausible, axes:], passbands),
        {"member_fraction": share},
        member,
        sky,
        view,
        cuts,
        known=known,
        claimed=listed[rows].astype(float),
    )


def grow(trial: Trial) -> Trial:
    """Extend the faint end, again if it is better laid elsewhere, and trace the bright end anew."""
    trial = _lengthened(trial)
    if (path := better_faint_end(trial)) is not None:
        trial = _lengthened(trial.with_path(path))
    return retraced(trial).with_cluster_fitted(0.12)


def _lengthened(trial: Trial) -> Trial:
    """Until the faint end finds no more stars."""
    limit = np.nanpercentile(trial.sources.data.values[:, trial.selection.reference], 99.9) + 0.3
    trial = trial.with_cluster_fitted(0.12).with_field_refitted()
    for _ in range(_MOST_ROUNDS):
        faintest = trial.path.magnitude[-1]
        trial = trial.with_path(trial.path.extended(min(faintest + _GROWTH, limit)))
        trial = trial.with_cluster_fitted(0.12).with_field_refitted()
        if trial.path.magnitude[-1] < faintest + _GROWTH / 4:
            break
    return trial


def retraced(trial: Trial) -> Trial:
    """With the bright end and the giants of all likely members, whom the seeds may have missed."""
    old, values = trial.path, trial.photometry.values[trial.member > 0.5]
    if np.isfinite(values[:, old.passbands.reference]).sum() < 10:
        return trial
    *giants, new = trace_paths(values, old.passbands)
    join = max(old.magnitude[0], new.magnitude[new.turn]) + _GROWTH / 2
    level = np.interp(join, old.magnitude, old.log_density) - np.interp(
        join, new.magnitude, new.log_density
    )
    *giants, new = (replace(x, log_density=x.log_density + level) for x in (*giants, new))
    return replace(trial, paths=(*giants, new.take(new.magnitude < join).then(old)))


def settle(trial: Trial) -> Trial:
    """Refit the cluster and the field in turns, until the probabilities stand still."""
    trial = with_populations(trial)
    for turn in range(_MOST_TURNS):
        before = trial.member
        trial = trial.with_faint_limit() if turn < 3 else trial
        trial = trial.with_field_profile().with_cluster_fitted(0.05).with_even_field()
        trial = trial.with_field_refitted()
        if turn and trial.weights @ np.abs(trial.member - before) < 0.01 * trial.n_members + 0.5:
            break
    return with_final_names(trial.with_field_profile())


def _sky(positions: np.ndarray, seeds: np.ndarray, origin: np.ndarray) -> tuple[Sky | None, float]:
    """The footprint, if the positions cover one, and the radius in degrees of half of the seeds."""
    located = np.isfinite(positions).all(axis=1)
    points = project(positions[located], origin)
    radius = max(float(np.median(np.hypot(*points[seeds[located]].T))), 1e-4)
    try:
        return Sky(origin, footprint(points, radius), np.array([0.0, 1.0]), radius * _RINGS), radius
    except InputError:
        return None, radius
