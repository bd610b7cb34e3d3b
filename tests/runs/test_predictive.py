from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

import hiermember as hm
from hiermember._model.fixed.sky import even_places
from hiermember._model.frame import Sources
from hiermember._model.generate import field_like, replica
from hiermember._model.stars import lay_out
from hiermember._model.terms.field import NAMES
from hiermember._runs.predictive import predictive_check


def largest_score(likelihood_of, run, truth, assumed):
    """The likelihood's mean slope at ``assumed``, in standard errors, on sources from ``truth``."""
    frame, rng, slopes = run.bayes.frame, np.random.default_rng(0), []
    real, places = Sources.of(run.catalogue), even_places(frame.sky, run.catalogue.sky)
    # Here errors do not follow brightness, so the field's integral is taken with such errors.
    held = frame.layout.pack(frame.layout.unpack(truth) | dict.fromkeys(NAMES, 0.0))
    lenders = real.take(rng.integers(len(real.data), size=400_000))
    field = field_like(frame, held, lenders, places, rng)
    frame = replace(frame, zones=frame.zones.integrated([field], frame.perspective))
    for _ in range(40):
        lenders = real.take(rng.integers(len(real.data), size=1500))
        stars = lay_out(frame, replica(frame, truth, lenders, places, rng), assumed, tolerance=1e-7)
        slopes.append(likelihood_of(frame, stars)(assumed)[1])
    error = np.std(slopes, axis=0) / np.sqrt(len(slopes))
    return np.max(np.abs(np.mean(slopes, axis=0)) / (error + 1e-9))


def changed(run, **factors):
    layout = run.bayes.frame.layout
    values = layout.unpack(run.bayes.vectors[0]) | {"member_fraction": 0.6}
    return layout.pack(values | {name: values[name] * x for name, x in factors.items()})


def test_likelihood_is_flat_at_the_parameters_that_drew_the_sources(fitted, likelihood_of):
    truth = changed(fitted, error_scale=1.5)
    assert largest_score(likelihood_of, fitted, truth, truth) < 4.5


@pytest.mark.parametrize("name", ["width", "core_radius"])
def test_likelihood_slopes_at_other_parameters(fitted, likelihood_of, name):
    assert (
        largest_score(likelihood_of, fitted, changed(fitted, **{name: 1.2}), changed(fitted)) > 4.5
    )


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
