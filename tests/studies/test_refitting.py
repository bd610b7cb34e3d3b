import pickle
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import hiermember as hm
from hiermember._runs.synthetic import draw_catalogue
from hiermember._studies.assess import THRESHOLDS, assess, rates
from hiermember._studies.held_out import HeldOut, scores
from hiermember._studies.sensitivity import plan_experiments, sensitivity
from hiermember._studies.validation import cross_validate, sums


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
        ({"repeats": -1}, "0 or more"),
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
        plan, *_ = plan_experiments(
            replace(fitted, catalogue=catalogue), settings, None, [0.975], [0.2]
        )
        return [each.space for each in plan]

    assert spaces(*"riZYJHK") == ["r i Z Y J H K", "dance-rf2", "dance-rf3", "dance-am"]
    assert spaces(*"JHK") == ["J H K", "K J-K H-K"]


@pytest.mark.lengthy
def test_sensitivity_repeats_the_run_at_its_own_settings(fitted, tmp_path):
    options = {"spaces": ["G,BP-RP", ["G"]], "p_in": [0.975, 0.9975], "quick": True, "repeats": 1}
    with pytest.warns(hm.FitWarning, match="approximate"):
        table = sensitivity(fitted, out=tmp_path / "lists.csv", progress=False, **options)
    own, strict, _, _, even, usual, many = table
    assert own["reference"] == fitted.summary["em"]["n_reference"] > strict["reference"]
    assert own["above_75"] == np.sum(fitted.probabilities["p_em"] > 0.75)
    assert own["changed"] == usual["changed"] == 0
    assert even["binary_share"] > own["binary_share"]
    assert many["binary_share"] > usual["binary_share"]
    assert own["changed_by_seed"] == 0  # a catalogue this small leaves nothing in EM to chance
    assert table["beyond_seed"][2] and not own["beyond_seed"]
    saved = Table.read(tmp_path / "lists-probabilities.csv")
    assert np.sum(saved[many["experiment"]] > 0.75) == many["above_75"]


def test_held_out_densities_of_the_two_methods_are_on_one_scale(fitted):
    with pytest.warns(hm.FitWarning, match="approximate"):
        scores = cross_validate(fitted, fraction=0.2, quick=True)
    assert scores["sources"] == 0.2 * len(fitted.catalogue)
    assert scores["members_sources"] == pytest.approx(0.2 * 250, abs=15)
    # Each is a normalised density of the same measurements, so they agree source for source.
    for part in ("members", "field"):
        assert abs(scores[f"{part}_difference"]) < scores[f"{part}_sources"]
    assert 0 < scores["standard_error"] < scores["sources"] / 4
    assert abs(scores["difference"]) < scores["sources"] / 2


@pytest.mark.parametrize(
    ("wrong", "part", "spared"), [("motion", "members", "field"), ("field", "field", "members")]
)
def test_wrong_model_loses_on_the_sources_that_it_describes(fitted_quick, wrong, part, spared):
    def summed(model):
        found = scores(model, fitted_quick.bayes, fitted_quick.catalogue)
        return sums(HeldOut(None, found[:2], found[2:], None, []))

    model = fitted_quick.em.model
    mixture = getattr(model, wrong)
    blurred = replace(mixture, covariances=9 * mixture.covariances)
    bad, sound = summed(replace(model, **{wrong: blurred})), summed(model)
    loss = {x: bad[f"{x}_difference"] - sound[f"{x}_difference"] for x in (part, spared)}
    assert loss[part] > 5 * bad[f"{part}_standard_error"]
    assert abs(loss[spared]) < loss[part] / 5


def test_space_that_leaves_out_every_source_s_band_cannot_be_compared(fitted):
    settings = replace(fitted.settings, em=replace(fitted.settings.em, space=("BP-RP",)))
    with pytest.raises(hm.InputError, match="Only 0 held-out"):
        cross_validate(replace(fitted, settings=settings))


@pytest.mark.parametrize("deconvolve", [False, True])
def test_em_s_samples_get_noise_only_where_its_fit_removed_it(fitted_quick, deconvolve):
    run, model = fitted_quick, fitted_quick.em.model
    data = replace(run.catalogue.data, variance=run.catalogue.data.variance + 4.0)
    settings = replace(run.settings, em=replace(run.settings.em, deconvolve=deconvolve))
    run = replace(run, catalogue=replace(run.catalogue, data=data), settings=settings)
    rng = np.random.default_rng(0)
    sample = draw_catalogue(run, "em", 20_000, rng)
    added = np.nanvar(sample.catalogue.data.values[sample.member], axis=0)
    added -= np.hstack(
        [x.sample(20_000, rng).var(axis=0) for x in (model.motion, model.photometry)]
    )
    np.testing.assert_allclose(added[:3], 4.0 * deconvolve, atol=0.6)
    assert abs(added[-1]) < 0.6


def test_seeds_of_a_sample_are_faint_only_on_request(fitted_quick):
    limit, g = 14, fitted_quick.catalogue.data.values[:, 3]
    run = replace(fitted_quick, seeds=fitted_quick.seeds & (g < limit))

    def seeds(**options):
        sample = draw_catalogue(run, "em", 3000, np.random.default_rng(0), **options)
        return sample.catalogue.data.values[sample.seeds, 3]

    bright, every = seeds(), seeds(faint_seeds=True)
    assert bright.max() <= limit < np.median(every)
    assert len(bright) == len(every)
    with pytest.raises(hm.InputError, match="bright or all"):
        assess(fitted_quick, seeds="faint", map=no_map)


def test_sample_without_a_cluster_counts_as_empty_and_warns(fitted_quick, monkeypatch):
    monkeypatch.setattr("hiermember._start.verdict.THRESHOLD", np.inf)
    with pytest.warns(hm.FitWarning, match="no cluster was found|approximate"):
        table = assess(fitted_quick, method="both", source="em", samples=1, progress=False)
    assert "no cluster was found" in table.meta["warnings"][0]
    assert not table["tpr"].any()


def test_run_with_a_few_seeds_can_be_studied(fitted_quick):
    few = replace(fitted_quick, seeds=fitted_quick.seeds & (np.cumsum(fitted_quick.seeds) <= 5))
    options = {"spaces": ["G,BP-RP"], "p_in": [0.975], "binary_priors": [0.2], "repeats": 0}
    (row,) = sensitivity(few, method="em", progress=False, **options)
    assert row["above_75"] == pytest.approx(250, abs=15)


def test_setting_is_beyond_chance_only_if_it_changes_more_than_a_random_seed_does(fitted_quick):
    flips = {(0.975, 0): 0, (0.975, 1): 3, (0.975, 2): 5, (0.9, 0): 8, (0.99, 0): 40}

    def scripted_map(work, jobs):
        for _, settings in jobs:
            flipped = (
                np.arange(len(fitted_quick.catalogue))
                < flips[settings.em.p_in, settings.random_seed]
            )
            yield 1.0 * flipped, 1, 0.2, []

    options = {"spaces": ["G"], "p_in": [0.9, 0.975, 0.99], "binary_priors": [0.2]}
    table = sensitivity(fitted_quick, method="em", map=scripted_map, progress=False, **options)
    assert table["changed", "changed_by_seed", "beyond_seed"].as_array().tolist() == [
        (8, 5, False),
        (0, 5, False),
        (40, 5, True),
    ]


def test_run_with_a_profile_can_be_assessed_on_em_s_samples(fitted_quick):
    king = replace(fitted_quick, settings=replace(fitted_quick.settings, profile="king"))
    with pytest.warns(hm.FitWarning, match="approximate"):
        table = assess(king, method="bayes", source="em", samples=1, progress=False)
    assert table["tpr"][0] > 0.9


@pytest.mark.parametrize("selection", ["gaia", "function", "file"])
def test_refit_warns_if_it_must_do_without_the_selection(fitted_quick, tmp_path, selection):
    (tmp_path / "chances.txt").write_text("5 1\n22 0.8\n")
    given = str(tmp_path / "chances.txt") if selection == "file" else selection
    run = replace(fitted_quick, settings=replace(fitted_quick.settings, selection=given))
    with pytest.warns(hm.FitWarning):
        table = assess(run, method="bayes", samples=1, progress=False)
    assert ("without the run's selection" in table.meta["warnings"][0]) == (selection != "file")
    assert table["tpr"][0] > 0.9
