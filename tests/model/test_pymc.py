"""PyMC's own functions on a model from ``build_model``."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import hiermember as hm
from hiermember._inference.target import Target
from hiermember._model.observed import Observed
from hiermember._model.sources import Sources
from hiermember._runs.inference_data import inference_data


@pytest.fixture(autouse=True)
def no_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.fixture(scope="module")
def model(build):
    return build(sky=True, radial_velocity=True)


@pytest.fixture(scope="module")
def result(model, sample_quickly):
    return sample_quickly(model)


def some_draws(result, count=3):
    return result.posterior.isel(draw=slice(count))


def test_stars_are_observed_with_a_row_for_each_source(model, stars):
    assert [rv.name for rv in model.observed_RVs] == ["stars"]
    assert model.named_vars_to_dims["stars"] == ("source", "quantity")
    assert model.coords["quantity"][-3:] == ("ra", "dec", "radial_velocity")
    np.testing.assert_array_equal(model.rvs_to_values[model["stars"]].data[:, 0], stars["pmra"])


def test_the_initial_point_is_the_mode(model):
    target, initial = Target(model), model.initial_point()
    density = target.posterior.log_density(target.observed.stars)
    c, point = (
        target.posterior.coordinates,
        np.concatenate([initial[x.name] for x in target.value_variables], axis=None),
    )
    pulls = np.delete(
        [density(x)[1] * c.sigma for x in (point, c.mu)], c.places["density_smoothness"], 1
    )
    assert np.abs(pulls[0]).max() < 1 < 20 < np.abs(pulls[1]).max()


def test_pymc_computes_each_sources_log_likelihood(model, result):
    data = pm.compute_log_likelihood(some_draws(result), model=model, progressbar=False)
    found = data.log_likelihood["stars"].values[0]
    ours = result.bayes.evaluate(
        Sources.of(result.catalogue), result.bayes.vectors[:3], "log_likelihood"
    )
    apart = np.abs(found - np.nan_to_num(ours[0]))  # each leaves out some distant Gaussians
    assert np.quantile(apart, 0.99) < 0.02
    assert apart.max() < 0.08


def test_the_density_follows_the_values_that_it_is_given(model):
    values = model.rvs_to_values[model["stars"]].data
    moved, point = values.copy(), model.initial_point()
    moved[1, 0] += 300
    graphs = model.replace_rvs_by_values([pm.logp(model["stars"], x) for x in (values, moved)])
    here, there = model.compile_fn(graphs, inputs=model.value_vars, on_unused_input="ignore")(point)
    assert there[1] < here[1] - 5
    np.testing.assert_allclose(there[2:], here[2:], atol=0.02)


def test_both_predictives_draw_whole_catalogues(model, result, stars):
    with model:
        prior = pm.sample_prior_predictive(3, var_names=["stars"], random_seed=0)
        posterior = pm.sample_posterior_predictive(
            some_draws(result), random_seed=0, progressbar=False
        )
    assert prior.prior_predictive["stars"].shape == (1, 3, len(stars), 8)
    replicas, observed = posterior.posterior_predictive["stars"], posterior.observed_data["stars"]
    assert (np.isnan(replicas) == np.isnan(observed)).all()
    near = [
        float((abs(x.sel(quantity="radial_velocity") - 6) < 3).mean()) for x in (replicas, observed)
    ]
    assert near[0] == pytest.approx(near[1], rel=0.2)


def test_an_intervention_is_sampled_and_recorded(model, result, sample_quickly):
    changed = sample_quickly(pm.do(model, {"typical_binary_fraction": 0.7}))
    assert (changed.bayes.posterior["typical_binary_fraction"] == 0.7).all()
    assert changed.summary["priors"] == {"typical_binary_fraction": "fixed at 0.7"}
    before, after = (x.summary["parameters"]["binary_fraction"] for x in (result, changed))
    assert after["mean"] > before["mean"] + before["sd"] / 2


def test_the_models_graph_leads_to_the_stars(model):
    pytest.importorskip("graphviz")
    assert "member_fraction -> stars" in pm.model_to_graphviz(model).source


def test_draws_made_elsewhere_are_scored_and_said_to_be(model, result):
    posterior = result.bayes.posterior[[rv.name for rv in model.free_RVs]]
    posterior.attrs = {"inference_library": "another"}
    with pytest.warns(hm.FitWarning, match="not converged"):
        scored = hm.sample(model, idata=inference_data({"posterior": posterior}), progress=False)
    np.testing.assert_allclose(scored.members["p_bayes"], result.members["p_bayes"], atol=1e-9)
    found = scored.summary["diagnostics"]
    assert (found["sampler"], found["divergences"]) == ("external: another", None)
    assert scored.bayes.posterior.attrs["inference_library"] == "another"
    assert "R-hat" in str(scored)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop_vars("motion"), "lack motion"),
        (lambda x: x.isel(knot=slice(3)), "shapes"),
        (lambda x: xr.Dataset({"x": 1}), "no posterior"),
    ],
)
def test_draws_of_another_model_are_refused(model, result, change, message):
    data = xr.DataTree.from_dict({"posterior": change(result.bayes.posterior)})
    with pytest.raises(hm.InputError, match=message):
        hm.sample(model, idata=data, progress=False)


def test_a_fit_never_lays_out_every_row_with_every_gaussian(stars, monkeypatch):
    """On two million rows that takes 10 GB. Only PyMC's own functions may ask for it."""
    asked = []
    monkeypatch.setattr(Observed, "laid_out", lambda self, values: asked.append(len(values)))
    with pytest.warns(hm.FitWarning, match="approximate"):
        result = hm.fit(stars, "seed", method="bayes", sky=True, quick=True, progress=False)
    assert result.summary["cluster_found"] and not asked
