import errno
import json
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hiermember as hm
from hiermember._catalogue.read import read_catalogue
from hiermember._model.frame import Sources
from hiermember._runs.folder import store
from hiermember._runs.marks import MARKS


@pytest.fixture(scope="module")
def folder(fitted, tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "run"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hiermember._result.report_html", lambda run: "")
        fitted.save(path)
    return path


def test_the_files_are_as_documented(fitted, folder):
    members = pd.read_csv(folder / "members.csv")
    probabilities = ["p_em", "p_bayes", *(f"p_bayes_{x}" for x in ("sd", "q05", "q50", "q95"))]
    others = ["is_seed", "n_bands", "flags", "population"]
    dust = ["delta_a_v", "delta_a_v_sd"]
    assert list(members) == ["source_id", *probabilities, "p_binary", *others, *dust]
    assert (members.source_id == fitted.members["source_id"]).all()
    np.testing.assert_allclose(members.p_bayes, fitted.members["p_bayes"], rtol=6e-6, atol=1e-299)
    opened = az.from_netcdf(folder / "posterior.nc")
    assert opened.posterior["curve"].dims == ("chain", "draw", "knot", "band")
    assert not opened.sample_stats["diverging"].any()
    summary = json.loads((folder / "summary.json").read_text())
    count = summary["parameters"]["n_members"]
    assert count.keys() - MARKS.keys() == {"mean", "sd", "q05", "q95", "systematic_sd"}
    assert summary["format_version"] == 4


def test_save_then_load_is_exact(fitted, folder):
    loaded = hm.load(folder)
    for name in fitted.members.colnames:
        np.testing.assert_array_equal(loaded.members[name], fitted.members[name])
    assert (loaded.summary, loaded.settings) == (fitted.summary, fitted.settings)
    assert loaded.membership_draws(slice(20)).equals(fitted.membership_draws(slice(20)))
    np.testing.assert_array_equal(
        loaded.em.model.probability(loaded.catalogue), fitted.em.probability
    )


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_scores_ignore_the_order_of_rows_and_columns_and_an_empty_band(fitted, demo_table, seed):
    def scores(table):
        catalogue = read_catalogue(table)
        odds = fitted.bayes.evaluate(Sources.of(catalogue), fitted.bayes.thinned(3), "log_odds")
        return np.vstack([odds[0], fitted.em.model.probability(catalogue)])

    rng = np.random.default_rng(seed)
    rows = rng.permutation(len(demo_table))
    table = demo_table[rows][rng.permutation(demo_table.colnames).tolist()]
    table["Kmag"] = np.nan
    np.testing.assert_allclose(scores(table), scores(demo_table)[:, rows], rtol=1e-12)


def test_a_run_is_replaced_only_on_request_and_other_files_stay(fitted, tmp_path, no_report):
    fitted.save(tmp_path / "run")
    (tmp_path / "run" / "notes.txt").write_text("mine")
    with pytest.raises(hm.InputError, match="--overwrite"):
        fitted.save(tmp_path / "run")
    replace(fitted, summary=fitted.summary | {"rows": 1}).save(tmp_path / "run", overwrite=True)
    assert hm.load(tmp_path / "run").summary["rows"] == 1
    assert (tmp_path / "run" / "notes.txt").read_text() == "mine"
    with pytest.raises(hm.InputError, match="not a run"):
        fitted.save(tmp_path, overwrite=True)


def test_a_full_disk_leaves_the_earlier_run_whole(fitted, tmp_path, monkeypatch, no_report):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fitted.save(tmp_path / "run")
    monkeypatch.setattr(store, "write_bayes", full)
    with pytest.raises(OSError, match="No space"):
        replace(fitted, summary=fitted.summary | {"rows": 1}).save(tmp_path / "run", overwrite=True)
    assert hm.load(tmp_path / "run").summary == fitted.summary
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_newer_or_damaged_run_is_refused_clearly(fitted, tmp_path, no_report):
    replace(fitted, summary=fitted.summary | {"format_version": 99}).save(tmp_path / "new")
    with pytest.raises(hm.InputError, match=r"format version 99.*Upgrade"):
        hm.load(tmp_path / "new")
    fitted.save(tmp_path / "cut")
    (tmp_path / "cut" / "frame.npz").write_bytes(b"PK")
    with pytest.raises(hm.InputError, match="damaged"):
        hm.load(tmp_path / "cut")
