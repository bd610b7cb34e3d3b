"""What the posterior holds, and what is reported apart from it."""

import numpy as np
import pytest


def test_the_fields_error_is_in_the_posterior_and_not_beside_it(fitted, fitted_quick):
    sampled, quick = (x.summary["parameters"]["n_members"] for x in (fitted, fitted_quick))
    assert sampled["systematic_sd"] == 0
    assert "systematic_sd" not in quick
    for result in (fitted, fitted_quick):
        assert 0.05 < result.bayes.posterior["field_error"].std() < 0.33
    assert "(stat) ±" in repr(fitted)


def test_nothing_is_added_to_the_draws_of_the_count(fitted):
    """Given its draw of the probabilities, a count scatters as their labels do, and no more."""
    p = np.nan_to_num(fitted.membership_draws().values).reshape(np.prod(fitted.bayes.shape), -1)
    counts = fitted.bayes.posterior["n_members"].values.ravel()
    assert fitted.summary["parameters"]["n_members"]["sd"] == pytest.approx(counts.std())
    labels = np.sqrt((p * (1 - p)).sum(axis=1).mean())
    noisy = np.random.default_rng(0).normal(counts, counts.std() / 1.5)
    for draws, honest in ((counts, True), (noisy, False)):
        assert (np.std(draws - p.sum(axis=1)) == pytest.approx(labels, rel=0.08)) == honest


def test_the_parallaxs_floor_reaches_every_figure_that_needs_a_distance(fitted):
    found = fitted.summary["parameters"]
    share = found["mean_parallax"]["systematic_sd"] / found["mean_parallax"]["mean"]
    quick = {k: x for k, x in found.items() if k.endswith("_pc") or k == "velocity_dispersion"}
    assert len(quick) == 3
    for x in quick.values():
        assert x["systematic_sd"] >= 0.98 * share * x["mean"] > 0


def test_a_note_names_what_the_prior_decides(fitted):
    (note,) = (x for x in fitted.summary["notes"] if x.startswith("The prior, more than"))
    assert "multiple_fraction" in note
    assert not any(name in note for name in ("core_radius", "dispersion_pmra", " binary_fraction"))


def test_neither_the_seed_nor_the_order_of_rows_settles_a_member(demo_table, fitted_quick, quickly):
    order = np.random.default_rng(0).permutation(len(demo_table))
    other = quickly(demo_table[order], sky=True, random_seed=5).members["p_bayes"]
    assert abs(other - fitted_quick.members["p_bayes"][order]).max() < 0.3
