"""Both methods by K-fold: what ArviZ makes of the scores, and that no fit saw what it scores."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from astropy.table import Table

import hiermember as hm
from hiermember._cli import runs
from hiermember._studies import held_out as module
from hiermember._studies.held_out import dealt
from hiermember._studies.validation import _alike, k_fold

IS_OLD = az.__version__.startswith("0.")
pytestmark = pytest.mark.filterwarnings("ignore:.*approximate")


def pointwise(found):
    return found.loo_i if IS_OLD else found.elpd_i


@pytest.fixture(scope="module")
def scored(fitted_quick):
    return k_fold(fitted_quick, 2, True, 0, map, False)


@pytest.fixture(scope="module")
def fold(fitted_quick):
    return dealt(fitted_quick.seeds, 2, np.random.default_rng(0))


def test_arviz_ranks_the_methods_as_cross_validate_does(fitted_quick, demo_table):
    with pytest.warns(hm.FitWarning, match="approximate"):
        sums = hm.cross_validate(fitted_quick, folds=2, quick=True, progress=False)
    for part, members in (("", False), ("members_", True)):
        found = fitted_quick.elpd(folds=2, members=members)
        ids = pointwise(found["em"]).source.values
        np.testing.assert_array_equal(ids, pointwise(found["bayes"]).source)
        assert len(ids) == sums[f"{part}sources"]
        ranks = az.compare(found, **{} if IS_OLD else {"round_to": "none"})
        assert abs(ranks["elpd_diff"]).max() == pytest.approx(abs(sums[f"{part}difference"]))
        assert ranks["dse"].max() == pytest.approx(sums[f"{part}standard_error"], rel=0.01)
        assert (ranks["p_loo" if IS_OLD else "p"] > 0).all()
    assert sums["sources"] == len(demo_table)
    assert np.isin(ids, demo_table["source_id"][demo_table["true_member"]]).mean() > 0.97
    assert "2-fold" in str(found["em"])
    az.plot_compare(ranks)
    if IS_OLD:
        az.plot_elpd(found)


def test_rule_for_members_is_the_same_with_the_methods_swapped(scored):
    probability = np.random.default_rng(0).random((2, 100))
    one, other = (scored._replace(probability=x).member for x in (probability, probability[::-1]))
    assert (one == other).all() and (one != (probability[0] >= 0.5)).any()


def test_folds_share_the_rows_and_the_seeds_evenly(fitted_quick):
    fold = dealt(fitted_quick.seeds, 7, np.random.default_rng(1))
    assert np.ptp(np.bincount(fold)) <= 1 and np.ptp(np.bincount(fold[fitted_quick.seeds])) <= 1


def test_held_out_scores_depend_on_no_held_out_row_or_seed(fitted_quick, scored, fold):
    """Half of a fold becomes a second cluster, all of it seeds. The rest must not feel it."""
    run, data = fitted_quick, fitted_quick.catalogue.data
    spoilt = (fold == 0) & (np.arange(len(fold)) % 2 == 0)
    values = np.where(spoilt[:, None], data.values[run.seeds][0] + data.values / 100, data.values)
    catalogue = replace(run.catalogue, data=replace(data, values=values))
    # The run's own fits saw every row, so nothing of them may start a refit.
    run = replace(run, catalogue=catalogue, seeds=run.seeds | spoilt, bayes=None, em="spoilt")
    again = module.held_out(run, np.where(fold == 0, 0, -1), _alike(run, True, 0), map, False)
    spared = ~spoilt[again.rows]
    np.testing.assert_allclose(
        again.log_density[:, spared], scored.log_density[:, again.rows[spared]], rtol=1e-12
    )
    # The control: a fit that saw these rows gives them other scores, and higher ones.
    assert (scored.in_sample != scored.log_density).all()
    assert (scored.in_sample.sum(axis=1) > scored.log_density.sum(axis=1)).all()


def test_seeds_that_a_search_chose_are_sought_again_without_the_fold(demo_table, fold, monkeypatch):
    run, calls = hm.fit(demo_table, method="em", progress=False), []

    def refit(table, seeds, settings, label):
        calls.append((table.ids, seeds))
        raise InterruptedError

    monkeypatch.setattr(module, "refit", refit)
    false = replace(run, seeds=np.asarray(~demo_table["true_member"]))
    with pytest.raises(InterruptedError):
        module.held_out(false, fold, _alike(run, True, 0), map, False)
    ((ids, seeds),) = calls
    np.testing.assert_array_equal(ids, run.catalogue.ids[fold != 0])
    assert seeds.sum() > 10 and demo_table["true_member"][fold != 0][seeds].mean() > 0.9


def test_command_ends_in_a_figure_and_a_table(fitted_quick, scored, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("hiermember._result.load", lambda folder: fitted_quick)
    monkeypatch.setitem(hm.Result.to_arviz.__kwdefaults__, "draws", 100)
    options = {"arviz": True, "folds": 2, "replicates": 4, "quiet": True}
    runs.compare(tmp_path / "run", **options)
    said, table = capsys.readouterr().out, Table.read(tmp_path / "run-methods.csv")
    for words in ("held-out sources", "predictive checks", "LOO-PIT", "APPROXIMATE", "positions"):
        assert words in said
    (row,) = table[table["quantity"] == f"ELPD of {scored.member.sum()} members"]
    assert float(row["em"]) == pytest.approx(scored.log_density[0, scored.member].sum(), abs=0.5)
    assert (tmp_path / "run-methods.pdf").read_bytes().startswith(b"%PDF")
    assert r"$\pm$" in (tmp_path / "run-methods.tex").read_text()

    (tmp_path / "methods.tex").touch()
    monkeypatch.setattr(hm.Result, "compare_methods", lambda *_, **__: pytest.fail("it began"))
    with pytest.raises(hm.InputError, match="already exists"):
        runs.compare(tmp_path / "run", out=tmp_path, **options)


def test_impossible_comparisons_are_refused(fitted_quick):
    with pytest.raises(hm.InputError, match="2 or more"):
        fitted_quick.elpd(folds=1)
    with pytest.raises(hm.InputError, match="method both"):
        replace(fitted_quick, em=None).compare_methods()
