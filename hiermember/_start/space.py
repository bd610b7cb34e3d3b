"""From a trial on the sky to one in space, with tails if the stars show any."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from hiermember._catalogue.zero_point import cluster_zero_point
from hiermember._errors import InputError
from hiermember._inference.mode import find_mode, whitening
from hiermember._inference.scoring import CHUNK, terms
from hiermember._kernels.threads import chunks
from hiermember._model.ellipsoids import Ellipsoids
from hiermember._model.fixed.maps import deproject, middle, project
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.fixed.volume import Volume, galactic_triad
from hiermember._model.sources import Sources
from hiermember._model.stars import lay_out
from hiermember._model.terms.space import Space, gaussians_of
from hiermember._model.terms.tails import JOINTS, Chain, Tails
from hiermember._start.penalties import penalised
from hiermember._start.trial import Trial

_BLURRED = 3.0  # times the cluster's radius: the error in distance at which no depth shows
_REACH = 5.0  # km/s from the velocity of a tail, beyond a source's errors, to be taken as a member
_RADIAL = np.arange(-15.0, 16, 2.5)  # km/s from the start's radial velocity, where tails are sought
_TURNS = 3
_LEAST_EVIDENCE = 5.0  # nats, for tails against none
_NODES = 256  # for each Gaussian
_MODULI = np.arange(-6, 5.01, 0.1)  # mag
_THINNEST = 1e-3
_KEPT = "member_fraction", "halo_fraction", "error_scale"


def depth_shown(trial: Trial) -> tuple[float, float] | None:
    """The error in distance of the best tenth of the members, and their radius; in pc."""
    sources, parallax = trial.sources, trial.values["motion"][2:]
    if not (parallax > 0).any() or sources.sky is None or not trial.perspective:
        return None
    errors = np.where(sources.data.measured[:, 2], sources.data.variance[:, 2], np.nan) ** 0.5
    radii = np.hypot(*project(sources.sky, trial.perspective.origin).T)
    error, radius = trial.typical(errors, 0.1) / parallax[0], np.radians(trial.typical(radii, 0.5))
    return float(1000 / parallax[0] * error), float(1000 / parallax[0] * radius)


def shows_depth(trial: Trial) -> bool:
    """Whether the cluster is near enough for a fit in space."""
    return (shown := depth_shown(trial)) is not None and shown[0] < _BLURRED * shown[1]


def in_space(trial: Trial) -> Trial:
    """The trial with each member at its own distance, and the field refitted without the tails."""
    if (shown := depth_shown(trial)) is None or not shows_depth(trial):
        why = "The cluster's parallax gives no distance"
        if shown:
            why = (
                f"The cluster is too far for its parallaxes to show any depth: the best are good "
                f"to {shown[0]:.0f} pc, and its radius is {shown[1]:.1f} pc"
            )
        raise InputError(f"{why}. Fit its shape on the sky with --profile king.")
    bare = _settled(_with_all_near(_placed(trial, shown[1])), 1)
    links = int(np.clip(np.searchsorted(JOINTS, _extent(bare)), 2, len(JOINTS) - 1))
    tailed = _settled(_aimed(_chained(bare, Chain(links))), _TURNS)
    # The two are set on one field, which has not learnt the tails.
    shared: Any = {k: getattr(tailed, k) for k in ("field", "paths", "member", "within_reach")}
    bare = replace(bare, **shared)
    evidence = _log_evidence(tailed) - _log_evidence(bare)
    if evidence < _LEAST_EVIDENCE:
        return _settled(_chained(bare, Chain(0, evidence)), 2)
    return _prepared(_chained(tailed, Chain(links, evidence)))


def _placed(trial: Trial, radius: float) -> Trial:
    """The same cluster in space, with no tails. Half of its members are seen within ``radius``."""
    assert trial.perspective and trial.sources.sky is not None
    member = np.zeros(len(trial.catalogue))
    member[trial.sources.rows] = trial.member
    zero = cluster_zero_point(trial.catalogue, member)
    assert zero is not None
    offset, view = zero.value, trial.perspective
    parallax = trial.values["motion"][2] - offset
    likely = trial.member >= trial.member.max() / 2
    centre = galactic_triad(middle(trial.sources.sky[likely]))[2] * 1000 / parallax
    velocity = KM_PER_S / parallax * view.velocity @ galactic_triad(view.origin)
    volume = Volume.of(Sources.of(trial.catalogue), centre, velocity, offset)
    if trial.known and trial.sky:
        profiles = np.array([x.profile for x in trial.known])
        profiles[:, :2] = project(deproject(profiles[:, :2], trial.sky.origin), volume.origin)
        volume = replace(volume, known_profiles=profiles)
    ours = Space.free.keys() - set(_KEPT)
    values = {k: x for k, x in trial.values.items() if k not in ours and k != "depth"}
    nowhere = np.empty((len(trial.member), 0)), np.empty(0)
    return replace(
        trial,
        sky=None,
        perspective=None,
        rules=replace(trial.rules, cells=nowhere[0], areas=nowhere[1]),
        field=trial.field._replace(sky_map=trial.field.sky_map[:, :0]),
        values=values,
        scales=trial.scales | {"core_size": radius / 1.2, "zero_point_error": zero.floor},
        held={**trial.held, Space.name: volume, Tails.name: Chain(0)},
    )


def _with_all_near(trial: Trial) -> Trial:
    """With every row of a large table that could be in a tail, each standing for itself alone.

    The working sample is thin there, and a few rows of great weight would pass for a tail.
    """
    every, old, grey = Sources.of(trial.catalogue), trial.sources.rows, trial.path.passbands.grey
    if len(trial.weights) == len(every.data):
        return trial
    weights, member, claimed = np.zeros((3, len(every.data)))
    weights[old], member[old], claimed[old] = trial.weights, trial.member, trial.claimed
    for part in chunks(len(weights), CHUNK):
        weights[part][_near_at_any_speed(trial.held[Space.name], every.take(part), grey)] = 1
    sources = every.take(rows := np.flatnonzero(weights))
    data = trial.rules.chart.charted(sources.data, sources.sky)[0]
    return replace(
        trial,
        sources=sources,
        weights=weights[rows],
        member=member[rows],
        claimed=claimed[rows],
        within_reach=member[rows] > 0,
        rules=replace(trial.rules, data=data, cells=np.empty((len(rows), 0))),
    )


def _chained(trial: Trial, chain: Chain) -> Trial:
    return replace(trial, held={**trial.held, Tails.name: chain})


def _extent(trial: Trial) -> float:
    """How far from the cluster the table reaches, pc."""
    volume = trial.held[Space.name]
    apart = np.linalg.norm(volume.places(trial.sources) - volume.centre, axis=1)
    return float(np.quantile(apart, 0.99))


def _settled(trial: Trial, turns: int) -> Trial:
    for _ in range(turns):
        trial = _prepared(trial).with_cluster_fitted(0.1).with_field_refitted()
    return _prepared(trial)


def _prepared(trial: Trial) -> Trial:
    """With the volume's thinning and quadrature, and the reach, for the cluster as it stands."""
    frame, *_, vector = trial.loose()
    p, volume = frame.layout.unpack(vector), trial.held[Space.name]
    volume = replace(volume, velocity=p["space_velocity"].copy())
    if frame.selection.band is not None:
        shares = frame.kept(vector, np.outer(frame.tiling.grey, _MODULI))
        shares = np.maximum(shares / np.interp(0, _MODULI, shares), _THINNEST)
        volume = replace(volume, thinning=np.array([_MODULI, shares]))
    places, weights = _nodes(gaussians_of(frame, p))
    places += p["centre"]
    held = volume.holds(places) * volume.bright_enough(np.linalg.norm(places, axis=1))
    volume = replace(volume, nodes=np.column_stack([places, weights, weights * held]))
    near = _within_reach(volume, trial.sources, frame.tiling.grey) | (trial.member > 0.05)
    return replace(trial, held={**trial.held, Space.name: volume}, within_reach=near)


def _near_at_any_speed(volume: Volume, sources: Sources, grey: np.ndarray) -> np.ndarray:
    """(n,) bool: within reach at any of the radial velocities at which tails are sought."""
    velocities = volume.velocity + np.outer(_RADIAL[::2], volume.centre / volume.distance)
    each = [_within_reach(replace(volume, velocity=x), sources, grey) for x in velocities]
    return np.asarray(np.any(each, axis=0))


def _within_reach(volume: Volume, sources: Sources, grey: np.ndarray) -> np.ndarray:
    data = volume.relative(sources, grey).data
    reach = _REACH * 1000 / KM_PER_S / volume.distance
    squared = (data.values[:, :2] - volume.motion) ** 2 / (reach**2 + 16 * data.variance[:, :2])
    return np.asarray(np.nansum(squared, axis=1) < 1)


def _nodes(parts: Ellipsoids) -> tuple[np.ndarray, np.ndarray]:
    """Places from the centre and their weights, that serve wherever the Gaussians may move to."""
    roots = np.linalg.inv(parts.roots)
    slack = (0.15 * np.linalg.norm(parts.centres, axis=1)) ** 2
    roots = np.linalg.cholesky(2 * roots @ roots.mT + slack[:, None, None] * np.eye(3))
    even = ndtri(qmc.Sobol(3, seed=0).random(2 ** int(np.ceil(np.log2(len(roots) * _NODES)))))
    steps = even[: len(roots) * _NODES].reshape(len(roots), _NODES, 3)
    places = (parts.centres[:, None] + steps @ roots.mT).reshape(-1, 3)
    apart = (places - parts.centres[:, None]) @ np.linalg.inv(roots).mT
    logs = -(apart**2).sum(axis=2) / 2 - np.linalg.slogdet(roots)[1][:, None]
    return places, np.exp(-logsumexp(logs, axis=0))


def _aimed(trial: Trial) -> Trial:
    """With the radial velocity at which tails fit best.

    The core's proper motions cannot tell an approach from an expansion, but a tail's can.
    """
    trial = _prepared(trial)
    if trial.radial_field:
        return trial
    volume, (frame, *_, vector) = trial.held[Space.name], trial.loose()
    outwards = volume.centre / volume.distance
    velocities = volume.velocity + np.outer(_RADIAL, outwards)
    near = _near_at_any_speed(volume, trial.sources, frame.tiling.grey)
    p = frame.layout.unpack(vector)
    expansions = p["expansion"] + _RADIAL / volume.distance
    tried = p | {"space_velocity": velocities, "expansion": expansions}
    vectors = frame.layout.pack(tried, (len(_RADIAL),))
    stars = lay_out(frame, trial.sources.take(near), vectors[::4])
    best = np.argmax(terms(frame, stars, vectors, ["log_likelihood"])[0] @ trial.weights[near])
    chosen = {"space_velocity": velocities[best], "expansion": expansions[best]}
    return replace(trial, values=trial.values | chosen)


def _log_evidence(trial: Trial) -> float:
    """By Laplace's approximation, up to what all trials with the same field and path share."""
    frame, curve, posterior, point, _ = loose = trial.loose()
    c, (stars, _) = posterior.coordinates, trial.candidates(loose, 0.05)
    density = penalised(likelihood := posterior.log_density(stars), c, frame, curve)
    point = find_mode(density, point, c.sigma, passes=1)
    widths = np.linalg.slogdet(whitening(density, point, c.sigma))[1]
    at_the_mode = loose._replace(point=point, vector=posterior.vector(point))
    each = at_the_mode.terms(trial.sources.take(trial.within_reach), "log_likelihood")[0]
    others = trial.weights @ ~trial.within_reach * np.log1p(-c.values(point)["member_fraction"])
    prior = -(((point - c.mu) / c.sigma) ** 2).sum() / 2 - np.log(c.sigma).sum()
    penalties = density(point)[0] - likelihood(point)[0]
    return float(trial.weights[trial.within_reach] @ each + others + prior + penalties + widths)
