"""ArviZ's own functions on both methods of one fit."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import hiermember as hm
from hiermember._runs import arviz_checks
from hiermember._runs import to_arviz as module
from hiermember._runs.draws import watched_rows
from hiermember._runs.folder import migrations

IS_OLD = az.__version__.startswith("0.")
REPLICATES = 24
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


@pytest.fixture(scope="module")
def bayes(fitted):
    return fitted.to_arviz(draws=200)


@pytest.fixture(scope="module")
def em(fitted):
    return fitted.to_arviz(method="em", replicates=REPLICATES, progress=False)


def test_both_methods_share_names_that_arviz_summarises_and_draws(fitted, em, bayes):
    assert set(em.posterior.data_vars) < set(bayes.posterior.data_vars)
    names, rows = ["n_members", "p_member"], watched_rows(fitted, None, None)
    labels = [f"p_member[{x}]" for x in fitted.catalogue.ids[rows]]
    for data, method in ((em, "em"), (bayes, "bayes")):
        assert data.posterior["p_member"].dims == ("chain", "draw", "member")
        summary, p = az.summary(data, var_names=names, round_to=3), fitted.members[f"p_{method}"]
        assert summary["mean"]["n_members"] == pytest.approx(p.sum(), abs=3)
        assert (abs(summary["mean"][labels] - p[rows]) < 1.5 * summary["sd"][labels] + 0.01).all()
        az.plot_trace(
            data, var_names=["p_member"], coords={"member": fitted.catalogue.ids[rows[:1]]}
        )


def test_forest_plot_has_an_interval_for_each_star_by_each_method(em, bayes):
    options = {"var_names": ["p_member"], "combined": True}
    if IS_OLD:
        az.plot_forest([em, bayes], **options)
    else:  # it pads the shorter with NaN, and would then draw nothing
        skip = {name: {"skipna": True} for name in ("trunk", "twig", "point_estimate")}
        az.plot_forest({"em": em, "bayes": bayes}, stats=skip, **options)
    ax = pyplot.gcf().axes[-1]
    lines = [x for each in ax.collections for x in each.get_paths()] if IS_OLD else ax.lines
    ends = np.array([x.vertices if IS_OLD else x.get_xydata() for x in lines])[..., 0]
    assert len(ends) == 2 * 2 * em.posterior.sizes["member"]
    assert ((ends >= 0) & (ends <= 1)).all()


def test_bootstrap_says_what_it_is_and_has_no_sampler_statistics(em, bayes):
    assert em.posterior.attrs["inference_method"] == "weighted bootstrap"
    assert em.posterior["n_members"].shape == (1, REPLICATES)
    assert "sample_stats" in bayes and "sample_stats" not in em


def test_bootstrap_scatters_as_the_mean_and_the_share_of_a_sample_do(fitted, em, demo_table):
    members, n = demo_table[demo_table["true_member"]], len(demo_table)
    share = len(members) / n
    expected = [members[x].std() / np.sqrt(len(members)) for x in ("pmra", "pmdec", "parallax")]
    found = em.posterior["mean_motion"].std(("chain", "draw")).values / expected
    found = [*found, em.posterior["member_fraction"].std() / np.sqrt(share * (1 - share) / n)]
    # Each has an error of 15%. Weights that were ignored would give 0, and squared ones 2.2.
    np.testing.assert_allclose(found, 1, atol=0.4)
    assert np.mean(found) == pytest.approx(1, abs=0.2)


def test_default_stars_are_the_disputed_and_then_the_doubtful(fitted):
    p = {name: np.zeros(len(fitted.catalogue)) for name in ("p_em", "p_bayes")}
    p["p_em"][10:18] = 0.99, 0.95, 0.6, 0.5, 0.8, 0.02, 0.95, np.nan
    p["p_bayes"][10:18] = 0.99, 0.01, 0.4, 0.7, 0.99, 0.15, 0.6, 0.55
    rows = watched_rows(replace(fitted, probabilities=p), None, None)
    assert rows.tolist() == [11, 17, 12, 13, 16, 14, 15]


def test_named_stars_have_the_draws_of_membership_draws(fitted, em):
    ids = fitted.catalogue.ids[[7, 3]]
    found = fitted.to_arviz(ids=ids, draws=40).posterior["p_member"]
    whole = fitted.membership_draws(ids=ids).sel(draw=found.draw.values)
    np.testing.assert_allclose(found.values, whole.values)
    again = fitted.to_arviz(method="em", rows=[7, 3, 7], replicates=REPLICATES, progress=False)
    assert again.posterior["member"].values.tolist() == ids.tolist()
    np.testing.assert_array_equal(again.posterior["n_members"], em.posterior["n_members"])


def test_it_serves_loo_and_a_posterior_predictive_plot(fitted, bayes, monkeypatch):
    observed, replicas = bayes.observed_data["stars"], bayes.posterior_predictive["stars"]
    assert list(observed.quantity.values) == [*fitted.catalogue.names, "ra", "dec"]
    np.testing.assert_array_equal(observed[:, :5], fitted.catalogue.data.values)
    assert (np.isnan(replicas) == np.isnan(observed)).all()
    offset = replicas.median(("chain", "draw", "source")) - observed.median("source")
    assert (abs(offset) < 0.2 * observed.std("source")).all()
    monkeypatch.setattr(module, "_MOST_DRAWS", 200)
    np.testing.assert_allclose(az.loo(bayes, pointwise=True).pareto_k, fitted.loo().pareto_k)
    few = {"num_pp_samples" if IS_OLD else "num_samples": 5}
    (az.plot_ppc if IS_OLD else az.plot_ppc_dist)(bayes, var_names=["pmra"], **few)


def test_loo_pit_is_even_for_the_table_and_not_for_a_shifted_one(bayes):
    pit = arviz_checks.loo_pit(bayes, ["BP-RP"])["BP-RP"]
    assert len(pit) == np.isfinite(bayes.observed_data["stars"].sel(quantity="BP-RP")).sum()
    assert stats.kstest(pit, "uniform").statistic < 0.04
    shifted = bayes.copy()
    shifted.observed_data["BP-RP"] = bayes.observed_data["BP-RP"] + 0.3
    shifted_pit = az.loo_pit(shifted, **{"y" if IS_OLD else "var_names": "BP-RP"})
    assert stats.kstest(shifted_pit if IS_OLD else shifted_pit["BP-RP"], "uniform").statistic > 0.08
    az.plot_loo_pit(bayes, **{"y" if IS_OLD else "var_names": "BP-RP"})


def test_power_scaling_tells_a_prior_that_pulls_from_chance(fitted, bayes):
    # The stars outnumber anything that a prior says of the members' share. A prior that pulled
    # the share by twice its error would have a log that rises by 2 for each such error.
    posterior, log_prior = fitted.bayes.posterior[["member_fraction"]], fitted.bayes.log_prior
    share = posterior["member_fraction"]
    moved, chance = arviz_checks.prior_sensitivity(posterior, log_prior)
    assert moved["member_fraction"] < 1.5 * chance["member_fraction"] < 0.2
    pulled = log_prior.assign(pull=2 * share / share.std())
    moved, chance = arviz_checks.prior_sensitivity(posterior, pulled)
    assert moved["member_fraction"] > max(1.5 * chance["member_fraction"], arviz_checks.SENSITIVE)
    power_scaled, key = (az.psens, "component") if IS_OLD else (az.psense, "group")
    for part in ("prior", "likelihood"):
        found = power_scaled(bayes, var_names=["n_members", "p_member"], **{key: part})
        assert (found["p_member"] > 0).all()


def test_log_prior_of_an_earlier_format_is_rebuilt_from_its_numbers(fitted):
    fit = fitted.bayes
    rebuilt = migrations.log_prior(fit.posterior, fit.data, {"level": "Normal(1, 1)"})
    assert rebuilt.equals(fit.log_prior)
    with pytest.warns(hm.FitWarning, match="without the prior of level"):
        replace(fitted, bayes=replace(fit, log_prior=rebuilt)).to_arviz(draws=40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "both"}, "Choose em or bayes"),
        ({"rows": [1], "ids": [1]}, "not both"),
        ({"rows": slice(0)}, "No source was chosen"),
        ({"draws": 8}, "10 for each of 4 chains"),
        ({"method": "em", "replicates": 1}, "4 or more"),
        ({"random_seed": -1}, "0 or more"),
    ],
)
def test_bad_arguments_are_named(fitted, options, message):
    with pytest.raises(hm.InputError, match=message):
        fitted.to_arviz(**options)


def test_run_without_em_has_no_bootstrap(fitted):
    with pytest.raises(hm.InputError, match="em or both"):
        replace(fitted, em=None).to_arviz(method="em")
