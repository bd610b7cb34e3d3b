"""From the last trial to the model that is sampled."""

from dataclasses import replace

import numpy as np

from hiermember._catalogue.chances import Chance, check_chances
from hiermember._model.field.fit import radial_field
from hiermember._model.fixed.maps import deproject
from hiermember._model.fixed.perspective import KM_PER_S
from hiermember._model.hierarchy import with_priors
from hiermember._model.priors import Start
from hiermember._model.terms.sky import profiles
from hiermember._start.dust import with_dust_map
from hiermember._start.rare import with_rare_kinds
from hiermember._start.slip import with_slip_mended
from hiermember._start.space import in_space
from hiermember._start.trial import Trial
from hiermember._start.zoning import with_zones

_GRID_STEP = 0.25  # mag, at which a selection function is tabulated
_LEAST_CHANCE = 0.005
_ABOVE, _BELOW = 0.75, 2.0  # mag by which the ends of the main sequence may move


def final_start(
    trial: Trial,
    *,
    sky: bool,
    dust_map: bool,
    profile: str,
    radial_velocity: bool,
    chance: Chance | None,
) -> Start:
    """The trial used any positions, but the probabilities have them only with ``sky``."""
    trial = with_dust_map(trial) if sky and dust_map else trial
    trial = with_rare_kinds(with_slip_mended(trial))
    has_ruwe = trial.sources.ruwe is not None and (trial.sources.ruwe > 0).any()
    trial = replace(trial, scales=trial.scales | {"has_ruwe": has_ruwe})
    if radial_velocity and trial.sources.radial_velocity is not None:
        trial = _with_radial_velocities(trial)
    trial = in_space(trial) if profile == "3d" else trial
    frame, curve = _opened(_selected(trial, chance) if chance else trial).laid_out()
    on_sky = replace(frame.sky, profile=profile) if frame.sky and sky else None
    frame = with_zones(replace(frame, sky=on_sky), trial)
    scales, values = trial.scales | trial.values, trial.values | curve.values
    if on_sky and profile:
        # The density has a cusp at a round cluster. From there the search for the mode would
        # hardly move, and would take the cusp's curvature for the posterior's.
        values["ellipticity"] = np.full(2, 0.05)
    return with_priors(Start(frame, curve, scales, trial.priors.settings, values))


def _with_radial_velocities(trial: Trial) -> Trial:
    assert trial.sources.radial_velocity is not None
    velocities = radial_field(trial.sources.radial_velocity, trial.weights * (1 - trial.member))
    scales, view = _radial_scales(trial), trial.perspective
    radial = np.array(scales["mean_radial_velocity"])
    values = {"radial_velocity": radial, "expansion": np.zeros(())}
    if view and view.parallax:
        view = view.moving(trial.values["motion"], float(radial) * view.parallax / KM_PER_S)
    return replace(
        trial,
        radial_field=velocities,
        scales=trial.scales | scales,
        values=trial.values | values,
        perspective=view,
    )


def _opened(trial: Trial) -> Trial:
    """With the main sequence continued beyond its ends, so that the posterior can move them."""
    path, sources = trial.path, trial.sources
    if volume := trial.held.get("space"):
        sources = volume.relative(sources, path.passbands.grey)
    every = sources.data.values[:, trial.selection.reference]
    top, end = path.magnitude[[0, -1]]
    brightest = max(top - _ABOVE, np.nanmin(every)) if len(trial.paths) == 1 else top
    faintest = min(end + _BELOW, np.nanpercentile(every, 99.9) + 0.3)
    path = path.opened(brightest, faintest)
    ends = np.where(path.magnitude[[0, -1]] == (top, end), (-np.inf, np.inf), (top, end))
    return replace(trial.with_path(path), ends=tuple(ends))


def _selected(trial: Trial, chance: Chance) -> Trial:
    """With a selection function tabulated over the table's magnitudes and its footprint."""
    catalogue, selection, sky = trial.catalogue, trial.selection, trial.sky
    every = catalogue.data.values[:, selection.reference]
    low, high = np.nanmin(every), np.nanmax(every)
    grid = np.linspace(low, high, int((high - low) / _GRID_STEP) + 2)
    centre, places, shares = np.full(2, np.nan), np.zeros((1, 2)), np.ones((len(grid), 1))
    if (laid_out := (loose := trial.loose()).frame.sky) and sky:
        p = loose.frame.layout.unpack(loose.vector)
        centre, places = (
            deproject(p["sky_centre"], sky.origin),
            deproject(sky.area[:, :2], sky.origin),
        )
        members = profiles(p, sky.area[:, 0], sky.area[:, 1], np) * sky.area[:, 2]
        shares = laid_out.blend(grid).T @ (members / members.sum(axis=1, keepdims=True))
    check_chances(chance, catalogue, centre)
    ra, dec = np.tile(places, (len(grid), 1)).T
    table = chance(grid.repeat(len(places)), ra, dec, centre).reshape(len(grid), -1)
    table = np.maximum(table, _LEAST_CHANCE)
    selection = replace(selection, chances=np.array([grid, (shares * table).sum(axis=1)]))

    # The sequence's density and any faint limit now describe the members before the selection.
    magnitudes = trial.sources.data.values[:, selection.reference]
    members = trial.weights * trial.member / selection.given_chance(magnitudes)
    paths = tuple(
        replace(x, log_density=x.log_density - np.log(selection.given_chance(x.magnitude)))
        for x in trial.paths
    )
    sky = sky and replace(sky, chances=table, chance_magnitudes=grid)
    return replace(
        trial, selection=selection.with_faint_limit(magnitudes, members), paths=paths, sky=sky
    )


def _radial_scales(trial: Trial) -> dict[str, float]:
    """The likely members' median radial velocity, and the dispersion that their motions suggest."""
    sources, view, motion = trial.sources, trial.perspective, trial.values["motion"]
    assert sources.radial_velocity is not None
    values, variance = sources.radial_velocity.values[:, 0], sources.radial_velocity.variance[:, 0]
    if view and sources.sky is not None:
        sideways, cosine = view.line_of_sight(sources.sky)
        values = (values - sideways) / cosine
    seen = np.isfinite(values)
    weights = (trial.weights * trial.member / np.sqrt(variance + 4))[seen] + 1e-12
    median = np.quantile(values[seen], 0.5, weights=weights, method="inverted_cdf")
    speed = 1.5
    if len(motion) > 2 and motion[2] > 0:
        speed = np.clip(KM_PER_S * trial.values["dispersion"][:2].min() / motion[2], 0.3, 10)
    return {"mean_radial_velocity": float(median), "radial_dispersion": float(speed)}
