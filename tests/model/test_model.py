from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import hiermember as hm
from hiermember._inference import graph, scoring
from hiermember._inference.target import Target
from hiermember._model import hierarchy
from hiermember._model.sources import Sources

# Of version 0.1.0, with positions and two bands.
RELEASED_PRIORS = """curve_offsets width depth fringe_fraction stray_fraction density_smoothness
typical_binary_fraction binary_trend companion_steps motion dispersion halo_offset halo_excess
halo_fraction correlation error_scale sky_centre core_radius profile_slope member_fraction
field_log_weights"""
RELEASED_DERIVED = (
    "density_steps curve binary_log_odds binary_fraction mean_motion total_dispersion"
)
RELEASED_OTHERS = "curve_anchor curve_across band_width density_basis binary_basis likelihood"


@pytest.fixture(scope="module")
def model(build):
    return build(sky=True, radial_velocity=True)


def draws(result, name):
    return result.bayes.posterior[name].values


def test_the_model_is_an_unsampled_pymc_model_with_named_dimensions(model):
    assert isinstance(model, pm.Model)
    assert {*RELEASED_PRIORS.split(), "density_steps"} <= {rv.name for rv in model.free_RVs}
    assert model.named_vars_to_dims["curve"] == ("knot", "band")
    assert model.coords["axis"] == ("pmra", "pmdec", "parallax")


def test_every_released_name_is_in_the_model_and_the_posterior(model, fitted):
    variables = {*RELEASED_PRIORS.split(), *RELEASED_DERIVED.split()}
    data = {f"{name}_{part}" for name in RELEASED_PRIORS.split() for part in ("mu", "sigma")}
    assert variables | data | {*RELEASED_OTHERS.split()} <= set(model.named_vars)
    assert variables | {"n_members"} <= set(fitted.posterior.posterior)


def test_the_samplers_density_is_pymcs_own(model, assert_samples_pymcs_density):
    target = assert_samples_pymcs_density(model)
    assert target.posterior.recorder is graph.default_graph(target.observed).recorder

    target.stars = target.observed.stars
    named = target.named(target.origin[None, None] + 0.01).isel(chain=0, draw=0)
    quoted = [x for x in model.deterministics if x.name != "likelihood"]
    function = pytensor.function(model.free_RVs, quoted, "FAST_COMPILE", on_unused_input="ignore")
    given = (named[rv.name].values for rv in model.free_RVs)
    for variable, value in zip(quoted, function(*given), strict=True):
        np.testing.assert_allclose(named[variable.name], value, err_msg=variable.name)


def test_tables_options_and_fixed_values_all_share_one_graph(model, build, demo_table):
    one_band = {"columns": {"bands": ["G"]}}
    others = [
        build({"halo_fraction": 0.1}),
        pm.do(model, {"typical_binary_fraction": 0.3}),
        hm.build_model(demo_table, "seed", parallax=False, model=one_band, progress=False),
    ]
    assert {graph.Graph(x).name for x in others} == {graph.Graph(model).name}
    assert graph.Graph(build({"depth": pm.HalfNormal.dist(0.1)})).name != graph.Graph(model).name


@pytest.mark.lengthy
def test_a_change_to_the_models_mixture_changes_a_default_fit(stars, unedited, monkeypatch):
    def tilted(*arguments):
        as_member, as_field = mixture(*arguments)
        return as_member + 2, as_field

    mixture = hierarchy.mixture
    monkeypatch.setattr(hierarchy, "mixture", tilted)
    monkeypatch.setattr(graph, "_DEFAULT", {})
    for name in ("_mixture", "_graphs"):
        monkeypatch.setattr(scoring, name, cache(getattr(scoring, name).__wrapped__))
    with pytest.warns(hm.FitWarning, match="approximate"):
        changed = hm.fit(stars, "seed", method="bayes", quick=True, progress=False)
    for name in ("member_fraction", "n_members"):
        before, after = (x.summary["parameters"][name] for x in (unedited, changed))
        assert after["mean"] > before["mean"] + 0.5 * before["sd"]


def test_any_edit_gives_the_sampler_pymcs_own_density(build, assert_samples_pymcs_density):
    priors = {
        "typical_binary_fraction": pm.Beta.dist(6, 24),
        "density_smoothness": pm.Gamma.dist(5, 10),
        "motion": pm.MvNormal.dist([20, -45, 7], np.eye(3) + 1),
        "error_scale": pm.TruncatedNormal.dist([1, 1.2], 0.1, lower=0.5),
        "binary_trend": 0.0,
        "halo_fraction": 0.3,
    }
    model = build(priors)
    with model:
        pm.set_data({"depth_mu": -2.5, "width_sigma": model["width_sigma"].get_value() / 2})
        pm.set_data({"halo_fraction_fixed": 0.1})
        offset, noise = pm.Normal("zero_point", 0, 1), pm.HalfNormal("noise", 1, shape=2)
        pm.Normal("check", model["mean_motion"][2] - offset, noise, observed=[7.0, 7.2])
        pm.Poisson(
            "counted", 500 * model["member_fraction"] * model["binary_fraction"], observed=30
        )
        pm.Potential("tempering", -pm.Beta("heat", 2, 2) * 0.5 * model["likelihood"])
    assert_samples_pymcs_density(model)


def test_the_two_errors_act_through_the_likelihood(build, sample_quickly, unedited):
    def mean(result, name):
        return result.summary["parameters"][name]["mean"]

    denser = sample_quickly(build({"field_error": 1.0, "binary_error": 0.0}))
    assert mean(denser, "n_members") < mean(unedited, "n_members") - 0.5
    model = build()
    point, density = model.initial_point(), model.compile_logp(model["stars"], mode="FAST_COMPILE")
    for name in ("field_error", "binary_error"):
        assert abs(density(point | {name: point[name] + 1}) - density(point)) > 1e-3
    assert "binary_error" not in unedited.summary["parameters"]


@pytest.mark.lengthy
def test_changed_priors_and_added_terms_reach_the_posterior(build, sample_quickly, unedited):
    priors = {"typical_binary_fraction": pm.Beta.dist(700, 300), "binary_trend": 0.0}
    model = build(priors)
    with model:
        offset = pm.Normal("zero_point", 0, 1)
        pm.Normal("distance_check", model["mean_motion"][2] - offset, 0.01, observed=7.0)
    result = sample_quickly(model)
    found, default = result.summary["parameters"], unedited.summary["parameters"]
    assert default["binary_fraction"]["mean"] < 0.35 < 0.55 < found["binary_fraction"]["mean"]
    expected = found["mean_parallax"]["mean"] - 7.0
    assert found["zero_point"]["mean"] == pytest.approx(expected, abs=0.01)
    assert any("typical_binary_fraction" in note for note in result.summary["notes"])
    recorded = result.summary["priors"]
    assert list(recorded) == ["binary_trend", "typical_binary_fraction", "zero_point"]
    assert recorded["typical_binary_fraction"] == "Beta(700, 300)"
    assert unedited.summary["priors"] == {}
    prior = result.bayes.frame.layout.unpack(result.bayes.prior_vectors)["binary_log_odds"]
    assert prior == pytest.approx(np.log(0.7 / 0.3), abs=0.35)


@pytest.mark.lengthy
def test_changed_priors_reach_the_start(stars):
    priors = {"typical_binary_fraction": pm.Beta.dist(700, 300), "binary_trend": 0.0}
    priors["halo_fraction"] = 0.6
    start = Target(hm.build_model(stars, "seed", priors=priors, progress=False)).observed.start
    assert start.values["halo_fraction"] == 0.6
    assert start.values["typical_binary_fraction"] > 0.6


def test_a_model_without_edits_gives_the_default_fit(stars, unedited):
    with pytest.warns(hm.FitWarning, match="approximate"):
        default = hm.fit(stars, "seed", method="bayes", quick=True, progress=False)
    np.testing.assert_allclose(unedited.members["p_bayes"], default.members["p_bayes"], atol=1e-6)


@pytest.mark.lengthy
def test_halving_the_likelihood_widens_the_posterior(build, sample_quickly, unedited):
    with build() as model:
        pm.Potential("t", -0.5 * model["likelihood"])
        pm.Deterministic("deviance", -2 * model["likelihood"])
    result = sample_quickly(model)
    widths = [draws(x, "member_fraction").std() for x in (result, unedited)]
    assert widths[0] / widths[1] == pytest.approx(2**0.5, rel=0.12)
    fit = result.bayes
    rows = fit.evaluate(Sources.of(result.catalogue), fit.vectors[:1], "log_likelihood")
    assert draws(result, "deviance")[0, 0] == pytest.approx(-2 * np.nansum(rows), abs=2)


def test_a_users_variables_keep_their_names_dimensions_and_widths(build, sample_quickly):
    with build() as model:
        model.add_coord("survey", ["north", "south"])
        pm.Normal("far", [0, 5000], 300, dims="survey")
        speed = 4.74 * model["total_dispersion"][:2] / model["mean_motion"][2]
        pm.Deterministic("space_velocity", speed)
        pm.Deterministic("velocity_dispersion", speed.mean())
    posterior = sample_quickly(model).bayes.posterior
    south = posterior["far"].sel(survey="south").values
    assert (south.mean(), south.std()) == pytest.approx((5000, 300), rel=0.1)
    np.testing.assert_allclose(
        posterior["velocity_dispersion"], posterior["space_velocity"].mean(axis=2)
    )


def test_fit_takes_priors_and_a_part_can_be_fixed_at_zero(stars, unedited):
    priors = dict.fromkeys(("differential_reddening", "multiple_fraction", "fringe_fraction"), 0.0)
    priors |= {"halo_fraction": 0.0, "density_smoothness": pm.LogNormal.dist(-4, 0.1)}
    with pytest.warns(hm.FitWarning, match="approximate"):
        result = hm.fit(stars, "seed", priors=priors, method="bayes", quick=True, progress=False)
    assert not any(draws(result, name).any() for name in list(priors)[:4])
    assert draws(result, "density_steps").std() < 0.03 < draws(unedited, "density_steps").std()
    both = [x.members["p_bayes"] for x in (result, unedited)]
    assert stats.pearsonr(*np.nan_to_num(both)).statistic > 0.95


def test_pymc_can_draw_from_the_models_prior(model):
    drawn = pm.draw(model["halo_fraction"], 200, random_seed=0, mode="FAST_COMPILE")
    assert np.median(drawn) == pytest.approx(0.2, abs=0.03)


def test_a_prior_on_an_unknown_variable_is_refused_before_any_fitting(demo_table):
    stages = []
    with pytest.raises(hm.InputError, match="Did you mean 'dispersion'"):
        hm.fit(demo_table, "seed", priors={"dispersoin": 1.0}, progress=lambda *x: stages.append(x))
    assert not stages


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"core_radius": 1.0}, "no free variable 'core_radius'"),
        ({"motion": [1.0, 2.0]}, r"shape \(3,\)"),
        ({"motion": pm.Normal.dist([1.0, 2.0], 1)}, r"shape \(3,\)"),
        ({"depth": stats.norm(0, 1)}, "not usable"),
        ({"depth": pm.HalfNormal.dist(pm.HalfNormal.dist(1))}, "not a variable of this model"),
        ({"depth": pm.Poisson.dist(1)}, "discrete variable 'depth'"),
        ({"depth": -0.1}, "positive"),
        ({"halo_fraction": 20}, "from 0 to 1"),
        ({"typical_binary_fraction": 0.0}, "not a number where the fit starts"),
        ({"stray_fraction": pm.Normal.dist(0, 0.01)}, "range"),
    ],
)
def test_an_unusable_prior_is_refused(build, priors, message):
    with pytest.raises(hm.InputError, match=message):
        hm.sample(build(priors), method="bayes", quick=True, progress=False)


def per_star(model):
    return pm.logp(model["stars"], model.rvs_to_values[model["stars"]])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: pm.Bernoulli("switch", 0.5), "discrete variable 'switch'"),
        (
            lambda m: pm.set_data({"curve_anchor": m["curve_anchor"].get_value() + 1}),
            "cannot follow",
        ),
        (lambda m: pm.set_data({"band_width": [1.0, 2.0]}), "cannot follow"),
        (lambda m: pm.set_data({"motion_mu": [1.0, 2.0]}), "same shape"),
        (lambda m: pm.set_data({"depth_sigma": -1.0}), "positive"),
        (lambda m: pm.Potential("first", per_star(m)[0]), "add_evidence"),
        (lambda m: pm.Potential("never", pm.math.log(-m["depth"])), "not a number"),
    ],
)
def test_an_edit_that_the_sampler_cannot_follow_is_refused(build, edit, message):
    with build() as model:
        edit(model)
    with pytest.raises(hm.InputError, match=message):
        hm.sample(model, method="bayes", quick=True, progress=False)


def test_a_model_without_its_stars_is_refused(model):
    with pm.Model() as other:
        pm.Normal("stars", observed=1.0)
    for unusable in (other, "a model"):
        with pytest.raises(hm.InputError, match="not a model from build_model"):
            hm.sample(unusable)


def test_single_precision_is_refused_whenever_it_is_set(build):
    model, coarse = build(), pytensor.config.change_flags(floatX="float32")
    for step in (build, lambda: hm.sample(model, method="bayes", progress=False)):
        with coarse, pytest.raises(hm.InputError, match="floatX"):
            step()
    with coarse, model:
        pm.Normal("offset")
    with pytest.raises(hm.InputError, match="'offset' is float32"):
        hm.sample(model, method="bayes", progress=False)
