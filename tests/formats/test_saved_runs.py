"""A run of each format version still opens, whole, and means what it meant.

Each archive is a short ``--sky`` fit of a small ``demo_catalogue`` by both methods, saved by the
release that brought in its version. To keep it small it has no report and few draws of the prior.
From version 2 it has radial velocities and added evidence too.
Never write one again: add one for a new version.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hiermember as hm
from hiermember._settings import FORMAT_VERSION

ARCHIVES = sorted(Path(__file__).parent.glob("run-*.zip"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.stem)
def folder(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path / "run")
    return tmp_path / "run"


def test_every_version_has_its_archive():
    assert {path.stem for path in ARCHIVES} >= {f"run-{n}" for n in range(1, FORMAT_VERSION + 1)}


def test_its_models_give_the_saved_probabilities(folder, tmp_path):
    saved, run = pd.read_csv(folder / "members.csv"), hm.load(folder)
    assert saved.p_bayes.between(0.05, 0.95).sum() >= 3
    np.testing.assert_array_equal(run.members["source_id"], saved.source_id)
    draws = run.membership_draws()
    np.testing.assert_allclose(draws.mean(("chain", "draw")), saved.p_bayes, atol=1e-3)
    p_em = run.em.model.probability(run.catalogue)
    np.testing.assert_allclose(p_em, saved.p_em, atol=1e-5)


def test_it_can_be_saved_again_with_its_report(folder, tmp_path):
    run = hm.load(folder)
    run.save(tmp_path / "again")
    again = hm.load(tmp_path / "again")
    assert again.settings == run.settings
    assert again.posterior.posterior["binary_fraction"].shape == (2, 30)
    assert (tmp_path / "again/members.csv").read_text() == (folder / "members.csv").read_text()
    assert "<img" in (tmp_path / "again/report.html").read_text(encoding="utf-8")


def test_its_luminosity_function_holds_its_members(folder):
    run = hm.load(folder)
    table, members = run.luminosity_function(), run.summary["parameters"]["n_members"]
    counted = (table["mean"] * (table["faint"] - table["bright"])).sum()
    assert counted == pytest.approx(members["mean"], abs=members["sd"] + 0.03 * members["mean"])
    assert (table["corrected"] >= table["mean"] * (1 - 1e-9)).all()
