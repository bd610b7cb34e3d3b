"""Nothing of the user's is removed, no writer loses its work, and no damaged file is used."""

import csv
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest
from astropy.table import Column, Table

import hiermember as hm
from hiermember._catalogue.read import read_catalogue
from hiermember._files import Place, new_file
from hiermember._fit import api
from hiermember._runs.export.spreadsheets import write_csv
from hiermember._runs.folder.checkpoints import Checkpoints
from hiermember._runs.folder.replacing import replacing, settled

PARTS = ["posterior.nc", "frame.npz", "em.npz", "scores.npz", "catalogue.npz", "summary.json"]
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def saved(fitted, fitted_quick, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hiermember._result.report_html", lambda run: "")
        fitted.save(folder / "run")
        fitted_quick.save(folder / "other")
    return folder


@pytest.fixture
def run(saved, tmp_path):
    return Path(shutil.copytree(saved / "run", tmp_path / "run"))


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def zero_a_block(path):
    with path.open("rb+") as file:
        file.seek(path.stat().st_size // 2)
        file.write(bytes(2048))


def write(target, text):
    with replacing(target, ["summary.json", "SHA256SUMS"]) as draft:
        (draft / "summary.json").write_text(text)


@pytest.mark.parametrize("spoil", [halve, zero_a_block, Path.unlink])
@pytest.mark.parametrize("name", [*PARTS, "model.toml"])
def test_a_damaged_file_is_named(run, name, spoil):
    spoil(run / name)
    with pytest.raises(hm.InputError, match=f"run in .*run is damaged.*{name}"):
        hm.load(run)


@pytest.mark.parametrize("digests", [True, False])
@pytest.mark.parametrize("name", ["posterior.nc", "scores.npz"])
def test_another_runs_file_is_refused_with_or_without_digests(saved, tmp_path, name, digests):
    run = tmp_path / "run"
    if digests:
        shutil.copytree(saved / "run", run)
    else:
        shutil.unpack_archive(Path(__file__).parents[1] / "formats/run-3.zip", run)
    shutil.copy(saved / "other" / name, run)
    with pytest.raises(hm.InputError, match=name):
        hm.load(run)


def test_a_damaged_run_can_be_replaced(run, fitted):
    halve(run / "summary.json")
    fitted.save(run, overwrite=True)
    assert hm.load(run).summary == fitted.summary


def test_an_edited_table_of_members_is_not_the_runs(run, fitted):
    halve(run / "members.csv")
    with pytest.warns(hm.FitWarning, match=r"members\.csv is not the file that was saved"):
        assert len(hm.load(run).members) == len(fitted.members)


def test_other_line_endings_are_no_damage(run, fitted):
    for name in ("summary.json", "model.toml", "members.csv", "SHA256SUMS"):
        (run / name).write_bytes((run / name).read_bytes().replace(b"\n", b"\r\n"))
    assert hm.load(run).summary == fitted.summary


def test_nothing_of_the_users_is_removed_or_moved(run, fitted, tmp_path):
    folders = [
        "run.replaced",
        ".run.writing-7",
        "run.unfinished/em-mine",
        "run/notes",
        "new.replaced",
    ]
    for name in folders:
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "summary.json").write_text("mine")
    fitted.save(run, overwrite=True)
    fitted.save(tmp_path / "new")
    Checkpoints.beside(run, "0" * 16, resume=False).discard()
    assert all((tmp_path / name / "summary.json").read_text() == "mine" for name in folders)


def test_a_folder_with_a_runs_names_is_not_taken_for_one(fitted, tmp_path):
    for name in ("summary.json", "members.csv", "catalogue.npz"):
        (tmp_path / name).write_text("{}")
    with pytest.raises(hm.InputError, match="not a run"):
        fitted.save(tmp_path, overwrite=True)


@pytest.mark.parametrize("overwrite", [False, True])
def test_the_later_of_two_fits_is_refused_and_keeps_its_work(
    fitted, fitted_quick, demo_table, tmp_path, monkeypatch, overwrite
):
    def overtaken(*_):
        fitted_quick.save(tmp_path / "run", overwrite=True)
        return replace(fitted, summary=dict(fitted.summary))

    monkeypatch.setattr(api, "run_fit", overtaken)
    if overwrite:
        fitted_quick.save(tmp_path / "run")
    with pytest.raises(hm.InputError, match=r"saved whole as .*run-2"):
        hm.fit(demo_table, "seed", out=tmp_path / "run", overwrite=overwrite, progress=False)
    assert [hm.load(tmp_path / x).summary["approximate"] for x in ("run", "run-2")] == [True, False]


@pytest.mark.parametrize("earlier", [False, True])
def test_of_writers_at_once_one_succeeds_and_none_is_lost(tmp_path, earlier):
    if earlier:
        write(tmp_path / "run", "earlier")
    place, together = Place.of(tmp_path / "run"), Barrier(4)

    def writer(text):
        together.wait()
        write(place, text)

    with ThreadPoolExecutor(4) as pool:
        errors = [x.exception() for x in [pool.submit(writer, text) for text in "abcd"]]
    assert sum(x is None for x in errors) == 1
    assert sorted((x / "summary.json").read_text() for x in tmp_path.iterdir()) == [*"abcd"]


def test_a_file_that_appears_meanwhile_is_kept_and_so_is_the_work(tmp_path):
    with (
        pytest.raises(hm.InputError, match=r"t-2\.csv"),
        new_file(tmp_path / "t.csv", overwrite=True) as draft,
    ):
        draft.write_text("ours")
        (tmp_path / "t.csv").write_text("theirs")
    assert [(tmp_path / x).read_text() for x in ("t.csv", "t-2.csv")] == ["theirs", "ours"]


@pytest.mark.parametrize(("renames", "expected"), [(1, "old"), (2, "new")])
def test_a_replacement_that_is_cut_off_is_undone_or_finished(tmp_path, renames, expected):
    write(tmp_path / "run", "old")
    (tmp_path / "run/notes.txt").write_text("mine")
    write(tmp_path / "draft", "new")
    for step in [("run", ".run.replaced-by-hiermember"), ("draft", "run")][:renames]:
        os.rename(*(tmp_path / name for name in step))
    assert (settled(tmp_path / "run") / "summary.json").read_text() == expected
    assert (tmp_path / "run/notes.txt").read_text() == "mine" and not list(tmp_path.glob(".*"))


def test_a_damaged_stage_is_not_resumed(tmp_path):
    stages = Checkpoints.beside(tmp_path / "run", "0" * 16, resume=True)
    stages.write("em", lambda folder, text: (folder / "em.npz").write_text(text), "whole")
    assert stages.read("em", lambda folder: (folder / "em.npz").read_text()) == "whole"
    halve(next(tmp_path.rglob("em.npz")))
    assert stages.read("em", lambda folder: (folder / "em.npz").read_text()) is None


def test_an_id_that_looks_like_a_formula_stays_text_and_reads_back(fitted, tmp_path):
    ids = ["=1+1", "@SUM(A1)", "-cmd|x", "+A1", "-12"]
    ids += [f"s{i}" for i in range(len(fitted.catalogue) - len(ids))]
    replace(fitted, catalogue=replace(fitted.catalogue, ids=np.array(ids))).save(tmp_path / "run")
    with (tmp_path / "run/members.csv").open() as file:
        written = [row["source_id"] for row in csv.DictReader(file)]
    assert written == [f"'{x}" for x in ids[:4]] + ids[4:]
    run = hm.load(tmp_path / "run")
    run.export(tmp_path / "stars.csv")
    assert read_catalogue(tmp_path / "stars.csv").ids.tolist() == ids
    assert run.members["source_id"].tolist() == ids


def test_six_digits_keep_a_numbers_sign(tmp_path):
    values = Column([-1.23456789e-5, 0, np.inf, np.nan, 98765432.1], format=".6g")
    write_csv(Table({"x": values, "n": range(5)}), tmp_path / "t.csv")
    back = Table.read(tmp_path / "t.csv")["x"].filled(np.nan)
    np.testing.assert_array_equal(back, [-1.23457e-5, 0, np.inf, np.nan, 98765400])
