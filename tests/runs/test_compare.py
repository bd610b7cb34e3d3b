from dataclasses import replace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import hiermember as hm
from hiermember._cli.runs import compare
from hiermember._runs.folder import contents as run_folder

HELD_OUT = {"em": -90.0, "bayes": -50.0, "difference": 40.0, "standard_error": 5.0, "sources": 30}


def with_rows(result, ids, em, bayes, first=0, **summary):
    """``result`` cut to a few rows whose probabilities are known."""
    rows = slice(first, first + len(ids))
    data, sky = result.catalogue.data.take(rows), result.catalogue.sky[rows]
    return replace(
        result,
        catalogue=replace(result.catalogue, ids=np.array(ids), data=data, sky=sky),
        probabilities={"p_em": np.array(em, float), "p_bayes": np.array(bayes, float)},
        summary=result.summary | summary,
    )


@pytest.fixture
def five(fitted):
    return with_rows(fitted, [1, 2, 3, 4, 5], [1, 0.6, 0.9, 0, np.nan], [0.9, 0.3, 0.1, 0.7, 0])


def test_lists_give_the_contamination_and_completeness_that_probabilities_imply(five):
    em, bayes = five.compare(thresholds=0.5).lists
    assert tuple(em) == ("em", 0.5, 3, pytest.approx(0.5 / 3), 1)
    assert tuple(bayes) == ("bayes", 0.5, 2, pytest.approx(0.2), pytest.approx(0.8))


def test_expected_contamination_and_completeness_are_near_the_truth(fitted, demo_table):
    row = fitted.compare(thresholds=0.5).lists[-1]
    listed, true = fitted.probabilities["p_bayes"] >= 0.5, np.array(demo_table["true_member"])
    assert row["contamination"] == pytest.approx(1 - true[listed].mean(), abs=0.03)
    assert row["completeness"] == pytest.approx(listed[true].mean(), abs=0.03)


def test_agreement_counts_each_list_and_takes_a_blank_as_unlisted(five):
    low, high = five.compare(thresholds=[0.5, 0.95]).agreement
    assert (low["both"], low["em_only"], low["bayes_only"], low["overlap"]) == (1, 2, 1, 0.25)
    assert (high["both"], high["em_only"], high["bayes_only"]) == (0, 1, 0)


def test_disagreements_come_largest_first_with_their_measurements(five):
    table = five.compare().disagreements
    assert table["source_id"].tolist() == [3, 4, 2]
    assert table["pmra"].tolist() == five.catalogue.data.values[[2, 3, 1], 0].tolist()
    assert table["pmra"].unit == "mas/yr"


def test_two_runs_are_matched_by_id_whatever_their_order(fitted, five):
    other = with_rows(fitted, ["9", "4", "1"], [1, 0.2, 0.8], [np.nan] * 3, method="em")
    comparison = five.compare(other, thresholds=0.5)
    assert tuple(comparison.agreement[0]["both", "this_only", "other_only"]) == (1, 1, 0)
    assert tuple(comparison.disagreements[0]["source_id", "p_this", "p_other"]) == (4, 0.7, 0.2)
    assert "on the 2 that they share" in repr(comparison)


def test_runs_that_cannot_be_matched_are_refused(fitted, five):
    other = with_rows(fitted, [8, 9], [1, 1], [1, 1], first=5)
    with pytest.raises(hm.InputError, match="share no ids"):
        five.compare(other)
    with pytest.raises(hm.InputError, match="no ids to match"):
        five.compare(replace(other, catalogue=replace(other.catalogue, label_columns={})))
    with pytest.raises(hm.InputError, match="thresholds="):
        five.compare(0.9)


def test_one_method_alone_still_has_its_lists(five):
    comparison = replace(five, summary=five.summary | {"method": "em"}).compare()
    assert set(comparison.lists["side"]) == {"em"}
    assert comparison.agreement is None
    assert "Agreement" not in repr(comparison)


@pytest.mark.parametrize("thresholds", [[], 50, [0.5, np.nan], "high"])
def test_thresholds_must_be_probabilities(five, thresholds):
    with pytest.raises(hm.InputError, match="from 0 to 1"):
        five.compare(thresholds=thresholds)


def test_held_out_density_is_read_against_its_standard_error(five):
    assert "+40.0 ± 5.0, favours the hierarchical model" in repr(five.compare(held_out=HELD_OUT))
    assert "not tell them apart" in repr(five.compare(held_out=HELD_OUT | {"standard_error": 30}))
    with pytest.raises(hm.InputError, match="cross_validate"):
        five.compare(held_out=True)


def test_held_out_verdict_rests_on_the_members(five):
    parts = {"members_difference": -30.0, "members_standard_error": 4.0, "members_sources": 10}
    parts |= {"field_difference": 70.0, "field_standard_error": 3.0, "field_sources": 20}
    text = repr(five.compare(held_out=HELD_OUT | parts))
    assert "10 members the difference, -30.0 ± 4.0, favours EM" in text
    assert "favours the hierarchical" not in text


@pytest.mark.parametrize("kept", ["both", "measurements", "positions"])
def test_runs_without_ids_are_matched_by_what_was_measured(fitted, kept):
    mine = replace(fitted.catalogue, ids=np.arange(1, 1451), label_columns={})
    order = np.random.default_rng(0).permutation(len(mine))
    data = mine.data.take(order)
    if kept == "positions":  # as in another data release
        data = replace(data, values=data.values + 0.05)
    theirs = replace(mine, data=data, sky=None if kept == "measurements" else mine.sky[order])
    shuffled = {name: p[order] for name, p in fitted.probabilities.items()}
    other = replace(fitted, catalogue=theirs, probabilities=shuffled)
    (row,) = replace(fitted, catalogue=mine).compare(other, thresholds=0.5).agreement
    assert row["overlap"] == 1
    assert row["both"] == np.sum(fitted.probabilities["p_bayes"] >= 0.5)


def test_method_that_alone_had_positions_is_named(fitted):
    assert "only the hierarchical model was given positions" in repr(fitted.compare())
    assert "LIKE FOR LIKE" not in repr(fitted.compare(fitted))


@pytest.mark.parametrize(("part", "term"), [("motion", "motion"), ("sequence", "photometry")])
def test_dispute_of_two_models_is_laid_to_the_part_in_which_they_differ(fitted, part, term):
    model = fitted.em.model
    mixture = getattr(model, part)
    shift = {"motion": [9, 0, 0], "sequence": [0, -3]}[part]
    wrong = replace(model, **{part: replace(mixture, means=mixture.means + shift)})
    p = fitted.probabilities | {"p_em": wrong.probability(fitted.catalogue)}
    run = replace(fitted, em=replace(fitted.em, model=wrong), probabilities=p)
    table = run.compare().disagreements
    assert len(table) > 50
    assert np.mean(table["decided_by"] == term) > 0.9


def test_command_compares_saved_runs(fitted, tmp_path):
    run = tmp_path / "run"
    run_folder.write_run(fitted, run, report="")
    app = typer.Typer()
    app.command()(compare)
    alone = CliRunner().invoke(app, [str(run), "--threshold", "0.8"])
    assert alone.output.strip() == repr(fitted.compare(thresholds=0.8)).strip()
    assert "0 sources on opposite sides" in CliRunner().invoke(app, [str(run)] * 2).output
