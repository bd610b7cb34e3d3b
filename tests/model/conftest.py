from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytensor
import pytest
from pytensor.compile.mode import Mode
from scipy.special import expit

import hiermember as hm
from hiermember._fit import api
from hiermember._fit.examine import examine as api_examine
from hiermember._inference.coordinates import Coordinates
from hiermember._inference.target import Target
from hiermember._kernels.mixture import Mixture
from hiermember._measurements import Measurements
from hiermember._model.field.zones import Zones
from hiermember._model.fixed.curve import dusty_fraction, fit_curve
from hiermember._model.fixed.maps import project
from hiermember._model.fixed.passbands import Passbands
from hiermember._model.fixed.path import Path
from hiermember._model.fixed.perspective import Perspective
from hiermember._model.fixed.selection import Selection
from hiermember._model.fixed.sky import Sky, footprint
from hiermember._model.frame import Frame
from hiermember._model.hierarchy import with_priors
from hiermember._model.priors import Start
from hiermember._model.settings import PriorSettings
from hiermember._model.sources import Sources
from hiermember._model.terms.dust import DustMap

PLAIN = Mode(linker="py", optimizer=None)
BANDS = {1: np.eye(1), 2: np.array([[1.0, 0, 0], [0, 1, -1]]), 4: np.eye(4)}
EXTRAS = "dust populations cuts sky perspective velocities zones map wobble"
TOYS = {
    "two bands and everything": (2, 3, EXTRAS),
    "two bands and a faint limit": (2, 3, "limit"),
    "two bands, King's profile and a selection": (2, 3, "sky king selection"),
    "four bands and no parallax": (4, 2, EXTRAS),
    "one band and nothing else": (1, 3, ""),
}


def toy_curve(bands, extras, rng):
    matrix = BANDS[bands]
    dust = matrix @ np.linspace(1.1, 0.4, matrix.shape[1]) * ("dust" in extras)
    passbands, magnitude, flat = Passbands(0, matrix, dust), np.linspace(8, 16, 60), np.ones(60)
    colours = np.outer((magnitude - 6) ** 1.5 / 20, np.linspace(0, 1, bands))
    points = np.outer(magnitude, passbands.grey) + colours
    populations = [
        np.vstack([points[i] - 0.3, np.full(bands, 0.02), rng.normal(0, 0.2, (3, bands))])
        for i in (10, 50)
        if "populations" in extras
    ]
    curve = fit_curve([Path(passbands, points, -2.8 * flat, magnitude / 5)], [100], populations)
    evolved = np.linspace(-2, 0, len(curve.tiling.evolved))
    return replace(curve, tiling=curve.tiling._replace(evolved=evolved)), points


@cache
def make_toy(bands, axes, extras="", n=61):
    """A small frame with arbitrary parameters, and sources scattered about its cluster."""
    rng, d = np.random.default_rng(5), axes + bands
    curve, points = toy_curve(bands, extras, rng)
    values = np.hstack([rng.normal(1, 1.5, (n, axes)), points[rng.integers(60, size=n)]])
    values[:, axes:] += rng.normal(0, 0.1, (n, bands)) - rng.random((n, 1)) * curve.tiling.grey
    centre = values.mean(axis=0)
    values[rng.random(values.shape) < 0.15] = np.nan
    values[1, 2 : axes + 1] = np.nan  # neither of the quantities that can be cut
    variance = np.hstack([rng.uniform(0.1, 1, (n, axes)), rng.uniform(1e-4, 3e-3, (n, bands))])
    data = Measurements.independent(values, variance)
    data = replace(data, pairs=np.array([[1, 0]]), covariance=rng.uniform(-0.08, 0.08, (n, 1)))
    covariances = np.array([s * (np.eye(d) + 0.5) for s in (1.0, 2.0, 5.0)])
    field = Mixture(np.array([0.5, 0.3, 0.2]), centre + rng.normal(size=(3, d)), covariances)
    positions = np.column_stack([rng.uniform(-1, 1, 3000) % 360, rng.uniform(29, 31, 3000)])
    origin, cuts, parts = np.array([0.1, 30.0]), replace(Selection.none(d), reference=axes), {}
    cuts = replace(cuts, parallax_column=2 if axes > 2 else -1)

    if "cuts" in extras:
        cuts.limits[:, axes], cuts.limits[0, 2:axes], cuts.errors[:] = (8.5, 15.5), 0.2, 0.01
    if "limit" in extras:
        cuts = replace(cuts, faint_limit=14.5, faint_width=0.25)
    if "populations" in extras:
        parts["populations"] = ("stray", "stray")
    if "sky" in extras:
        area, uneven = footprint(project(positions, origin), 0.3), rng.uniform(0.5, 2, (2, 4))
        parts["sky"] = Sky(origin, area, np.array([10.0, 14.0]), field_map=uneven)
    if "selection" in extras:
        grid = np.linspace(7, 17, 41)
        chances = expit(3 * np.hypot(*area[:, :2].T) - (grid[:, None] - 13))
        parts["sky"] = replace(
            parts["sky"], profile="king", chances=chances, chance_magnitudes=grid
        )
        cuts = replace(cuts, chances=np.array([grid, expit(14 - grid)]))
    if "zones" in extras:
        sequence = np.full(3, 1 / 3), points[10::20], np.tile(0.3 * np.eye(bands), (3, 1, 1))
        grid = axes, np.array([9.0, 12, 15]), origin if "sky" in extras else np.empty(0), 0.5
        zones = Zones(np.ones(axes), np.full(axes, 0.4), *sequence, *grid)
        drawn = Sources(Measurements.independent(field.sample(3000, rng), 0.3), positions)
        parts["zones"] = zones.integrated([drawn], None)
    if "perspective" in extras:
        parts["perspective"] = Perspective(origin, np.array([5.0, -9.0, 30.0]), 1.2 * (axes > 2))
    if "velocities" in extras:
        widths = np.array([[[400.0]], [[2500.0]]])
        parts["radial_field"] = Mixture(np.array([0.7, 0.3]), np.array([[0.0], [9.0]]), widths)
    if "map" in extras:
        anchors, even = rng.uniform(-1, 1, (8, 2)), np.full(8, 1 / 8)
        loadings = rng.normal(0, 0.15, (8, 3))
        parts["held"] = {"dust": DustMap(origin, anchors, 0.3, 0.5, 9.0, even, even, loadings)}
    frame = Frame(curve.tiling, field, np.array([0, 1, 0]), cuts, np.array([0.1, 0.5]), **parts)

    scales = {"motion": np.ones(axes), "spread": np.full(axes, 0.2), "dispersion": np.ones(axes)}
    scales |= {"radius": 0.3, "has_ruwe": "wobble" in extras}
    priors = with_priors(Start(frame, curve, scales, PriorSettings())).priors
    coordinates = Coordinates(priors, {}, ())
    point = coordinates.point(curve.values | {"member_fraction": 0.3})
    point += rng.normal(0, 0.5 * np.minimum(coordinates.sigma, 0.6))
    values = coordinates.values(point)
    moved = np.einsum("ka,kab->kb", values.get("curve_offsets", curve.across[..., 0]), curve.across)
    values |= {"curve": curve.anchor + moved, "radial_motion": 0.7 * ("perspective" in extras)}
    values["binary_log_odds"] = values["binary_trend"] - 1
    values["dusty_fraction"] = dusty_fraction(values["binary_error"])
    speeds = np.where(rng.random((n, 1)) < 0.3, np.nan, 2 * rng.standard_t(2, (n, 1)))
    velocities = Measurements.independent(speeds, rng.uniform(0.1, 4, (n, 1)))
    positions[0] = np.nan
    return SimpleNamespace(
        frame=frame,
        vector=frame.layout.pack(values),
        sources=Sources(data, positions[:n], velocities, None, rng.lognormal(0.2, 0.3, n)),
    )


@pytest.fixture(params=TOYS.values(), ids=TOYS)
def toy(request):
    return make_toy(*request.param)


@pytest.fixture(scope="session")
def toy_maker():
    return make_toy


@pytest.fixture(scope="session")
def slopes():
    """Central differences of a function of one vector."""

    def differences(function, x, step=1e-6):
        return np.array([function(x + d) - function(x - d) for d in step * np.eye(len(x))]) / (
            2 * step
        )

    return differences


@pytest.fixture(scope="session")
def stars():
    """A small catalogue with doubtful members, a row without measurements, and a cut."""
    table = hm.demo_catalogue(members=120, field=500, random_seed=2)
    table = table[table["phot_g_mean_mag"] < 18]
    rng = np.random.default_rng(0)
    for name, error in (("pmra", 6.0), ("pmdec", 6.0), ("parallax", 1.5)):
        table[name] += rng.normal(0, error, len(table))
        table[f"{name}_error"] = np.hypot(table[f"{name}_error"], error)
    for name in ("pmra", "pmdec", "parallax", "phot_g_mean_mag", "bp_rp"):
        table[name][np.flatnonzero(~table["true_member"])[0]] = np.nan
    table["radial_velocity"] = rng.normal(6, np.where(table["true_member"], 1.2, 25))
    table["radial_velocity_error"] = 1.0
    return table


@pytest.fixture(scope="session")
def build(stars):
    """``hm.build_model`` for those stars. Their start is found once, since no option changes it."""
    starts = []

    def examine(job, priors, progress):
        starts.extend([] if starts else [api_examine(job, {}, progress)])
        return starts[0]

    def built(priors=None, **options):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(api, "examine", examine)
            return hm.build_model(stars, "seed", priors=priors, progress=False, **options)

    return built


@pytest.fixture(scope="session")
def sample_quickly():
    def sampled(model):
        with pytest.warns(hm.FitWarning, match="approximate"):
            return hm.sample(model, method="bayes", quick=True, progress=False)

    return sampled


@pytest.fixture(scope="session")
def unedited(build, sample_quickly):
    return sample_quickly(build())


@pytest.fixture(scope="session")
def assert_samples_pymcs_density():
    """The sampler's density, given the model's own stars, against what PyMC makes of the model."""

    def check(model):
        target = Target(model)
        density, values = (
            target.posterior.log_density(target.observed.stars),
            target.value_variables,
        )
        logp = sum(term.sum() for term in model.logp(sum=False))  # one Add takes at most 31
        graphs = [logp, *pytensor.grad(logp, values)]
        function = model.compile_fn(graphs, inputs=values, point_fn=False, mode=PLAIN)
        c = target.posterior.coordinates
        for point in np.random.default_rng(0).normal(target.origin, 0.02, (2, len(target.origin))):
            given = (point[c.places[k]].reshape(prior.mu.shape) for k, prior in c.priors.items())
            (expected, *slopes), (value, gradient) = function(*given), density(point)
            np.testing.assert_allclose(gradient, np.concatenate(slopes, axis=None), 1e-6, 1e-6)
            assert value == pytest.approx(expected, abs=1e-6)
        return target

    return check
