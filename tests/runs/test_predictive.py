from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

import hiermember as hm
from hiermember._runs.predictive import predictive_check


def covered(table):
    return np.mean((table["observed"] >= table["q05"]) & (table["observed"] <= table["q95"]))


def test_posterior_replicas_cover_the_real_counts(fitted):
    table = predictive_check(fitted, draws=60)
    assert list(dict.fromkeys(table["quantity"])) == list(fitted.catalogue.names)
    assert covered(table) > 0.85
    assert table["mean"].sum() == pytest.approx(table["observed"].sum(), rel=0.05)


def test_replicas_do_not_cover_a_cluster_at_another_distance(fitted):
    data = fitted.catalogue.data
    moved = replace(data, values=data.values + np.array([0, 0, 0.3, 0, 0]))
    table = predictive_check(
        replace(fitted, catalogue=replace(fitted.catalogue, data=moved)), draws=60
    )
    assert covered(table[table["quantity"] == "parallax"]) < 0.85


def test_prior_replicas_are_far_wider_than_the_posterior_s(quickly):
    # With a far larger share of members, the counts would lie at the prior's 95% point.
    fitted = quickly(hm.demo_catalogue(members=60, field=3000, random_seed=1), sky=True)
    prior = predictive_check(fitted, kind="prior", draws=400)  # its 95% point needs many
    posterior = predictive_check(fitted, draws=60)
    assert covered(prior) > 0.9
    assert np.sum(prior["q95"] - prior["q05"]) > 2 * np.sum(posterior["q95"] - posterior["q05"])


def test_prior_draws_follow_the_run_s_settings(fitted):
    fit, settings = fitted.bayes, fitted.settings.priors
    halo = logit([fit.frame.layout.unpack(x)["halo_fraction"] for x in fit.prior_vectors])
    assert halo.mean() == pytest.approx(logit(settings.halo_fraction), abs=0.15)
    assert halo.std() == pytest.approx(0.6, abs=0.08)


def test_unknown_kind_of_check_is_refused(fitted):
    with pytest.raises(hm.InputError, match="posterior or prior"):
        predictive_check(fitted, kind="both")
