import pickle
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import hiermember as hm
from hiermember._studies.assess import THRESHOLDS, assess, rates
from hiermember._studies.experiments import plan_experiments
from hiermember._studies.sensitivity import sensitivity
from hiermember._studies.validation import compare_densities, cross_validate


def remote_map(work, items):
    """Like a cluster's: everything is pickled, and futures come back."""
    for item in items:
        future, (function, argument) = Future(), pickle.loads(pickle.dumps((work, item)))
        future.set_result(pickle.loads(pickle.dumps(function(argument))))
        yield future


def no_map(work, items):
    pytest.fail("the long work began")


def test_rates_count_a_blank_as_missed_and_an_empty_list_as_clean():
    found = rates(np.array([0.95, 0.6, np.nan, 0.75, 0.1]), np.array([1, 1, 1, 0, 0], bool))
    np.testing.assert_allclose(
        found[[0, 1, 3, -1]], [[2 / 3, 1 / 3], [1 / 3, 0.5], [1 / 3, 0], [0, 0]]
    )


def test_assessment_is_the_same_on_a_cluster_and_trades_recall_for_purity(fitted, tmp_path):
    options = {"method": "em", "source": "em", "samples": 2, "progress": False}
    table = assess(fitted, out=tmp_path / "rates.csv", **options)
    assert tuple(table["threshold"]) == THRESHOLDS
    assert table["tpr"][0] > 0.9 and table["contamination"][0] < 0.1
    assert (np.diff(table["tpr"]) <= 0).all() and table["tpr_min"][-1] < table["tpr_max"][-1]
    distance = np.hypot(1 - table["tpr"], table["contamination"])
    assert distance[table["suggested"]].tolist() == [distance.min()]
    np.testing.assert_allclose(Table.read(tmp_path / "rates.csv")["tpr"], table["tpr"], atol=1e-4)
    np.testing.assert_equal(assess(fitted, map=remote_map, **options).as_array(), table.as_array())


def test_both_methods_recover_a_sample_from_the_posterior(fitted):
    with pytest.warns(hm.FitWarning, match="approximate"):
        table = assess(fitted, samples=1, quick=True, progress=False)
    half = table[table["threshold"] == 0.5]
    assert list(half["method"]) == ["em", "bayes"]
    assert half["tpr"][1] > 0.95 and half["contamination"][1] < 0.05


@pytest.mark.parametrize("study", [assess, sensitivity])
def test_taken_file_is_refused_before_any_refit(fitted, tmp_path, study):
    (tmp_path / "taken.csv").touch()
    with pytest.raises(hm.InputError, match="already exists"):
        study(fitted, out=tmp_path / "taken.csv", map=no_map)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spaces": ["dance-rf2"]}, "cannot be formed"),
        ({"p_in": [0.3]}, "p_out <= p_in"),
        ({"binary_priors": [0.2, 1.5]}, "binary_prior"),
        ({"p_in": []}, "at least one"),
    ],
)
def test_impossible_experiment_is_refused_before_any_refit(fitted, options, message):
    with pytest.raises(hm.InputError, match=message):
        sensitivity(fitted, map=no_map, **options)


def test_default_spaces_are_the_paper_s_where_the_bands_allow(fitted):
    def spaces(*bands):
        real = fitted.catalogue
        photometry = (replace(real.photometry[0], name=band, bands=(band,)) for band in bands)
        catalogue = replace(
            real,
            quantities=(*real.quantities[:3], *photometry),
            data=real.data.select([0, 1, 2] + [3] * len(bands)),
        )
        settings = replace(fitted.settings, method="em")
        plan = plan_experiments(
            replace(fitted, catalogue=catalogue), settings, None, [0.975], [0.2]
        )
        return [each.space for each in plan.settings]

    assert spaces(*"riZYJHK") == ["r i Z Y J H K", "dance-rf2", "dance-rf3", "dance-am"]
    assert spaces(*"JHK") == ["J H K", "K J-K H-K"]


def test_sensitivity_repeats_the_run_at_its_own_settings(fitted, tmp_path):
    options = {"spaces": ["G,BP-RP", ["G"]], "p_in": [0.975, 0.9975], "quick": True}
    with pytest.warns(hm.FitWarning, match="approximate"):
        table = sensitivity(fitted, out=tmp_path / "lists.csv", progress=False, **options)
    own, strict, _, _, even, usual, many = table
    assert own["reference"] == fitted.summary["em"]["n_reference"] > strict["reference"]
    assert own["above_75"] == np.sum(fitted.probabilities["p_em"] > 0.75)
    assert own["changed"] == usual["changed"] == 0
    assert even["binary_share"] > own["binary_share"]
    assert many["binary_share"] > usual["binary_share"]
    saved = Table.read(tmp_path / "lists-probabilities.csv")
    assert np.sum(saved[many["experiment"]] > 0.75) == many["above_75"]


def test_held_out_densities_of_the_two_methods_are_on_one_scale(fitted):
    with pytest.warns(hm.FitWarning, match="approximate"):
        scores = cross_validate(fitted, quick=True)
    assert scores["sources"] == 0.2 * len(fitted.catalogue)
    assert scores["difference"] == pytest.approx(scores["bayes"] - scores["em"])
    assert 0 < scores["standard_error"] < scores["sources"] / 4
    assert abs(scores["difference"]) < scores["sources"] / 2


def test_comparison_tells_a_wrong_model_from_a_sound_one(fitted):
    def lead(model):
        scores = compare_densities(model, fitted.bayes, fitted.catalogue)
        return scores["difference"], scores["standard_error"]

    model = fitted.em.model
    wrong = replace(model, motion=replace(model.motion, means=model.motion.means + 2))
    (large, error), (small, _) = lead(wrong), lead(model)
    assert large - small > 5 * error


def test_space_that_leaves_out_every_source_s_band_cannot_be_compared(fitted):
    settings = replace(fitted.settings, em=replace(fitted.settings.em, space=("BP-RP",)))
    with pytest.raises(hm.InputError, match="Only 0 held-out"):
        cross_validate(replace(fitted, settings=settings))
