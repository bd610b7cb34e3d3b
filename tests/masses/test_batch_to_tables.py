"""From a manifest to a paper's tables. This process stands in for the Dask workers."""

import json
import re
import shutil
import subprocess
from contextlib import nullcontext
from dataclasses import replace
from html import unescape
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import pytest
from astropy.io import votable
from astropy.io.votable.ucd import check_ucd
from astropy.table import Table
from typer.testing import CliRunner

import hiermember as hm
from hiermember._catalogue.files.markup import latex_tables
from hiermember._cli.main import app
from hiermember._runs.export.latex import write_latex
from hiermember._scale.batch import cluster, fitting
from hiermember._scale.batch.summary import Outcome, summary_table

pytest.importorskip("distributed")

NAME = "Toy #1 & é"


@pytest.fixture(scope="module", autouse=True)
def no_workers():
    here = SimpleNamespace(outcomes=lambda work, rows: enumerate(map(work, rows)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "open_engine", lambda *x, **y: nullcontext(here))
        patch.setattr("hiermember._result.report_html", lambda run: "")
        yield


@pytest.fixture(scope="module")
def finished(no_workers, catalogue, grid, tmp_path_factory):
    """A folder with a manifest, isochrones and ``runs``, the batch of a good row and a bad one."""
    folder = tmp_path_factory.mktemp("batch")
    catalogue.write(folder / "toy.ecsv")
    grid.to_csv(folder / "grid.csv", index=False)
    rows = ["name,catalogue,seeds,method", f"{NAME},toy.ecsv,seed,bayes", "lost,<b>.csv,,"]
    (folder / "clusters.csv").write_text("\n".join(rows), encoding="utf-8")
    run_batch(folder)
    return folder


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def run_batch(folder, **options):
    options = {"isochrones": folder / "grid.csv", "quick": True, "progress": False} | options
    return hm.batch(folder / "clusters.csv", folder / "runs", **options)


def export(*arguments):
    done = CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def test_the_summary_has_the_numbers_of_the_run_and_of_its_masses(finished, truth):
    good, bad = Table.read(finished / "runs/summary.csv", encoding="utf-8")
    run, masses = hm.load(finished / "runs" / NAME), hm.load(finished / "runs" / NAME / "masses")
    for summary, name in ((run.summary, "mean_parallax"), (masses.summary, "log_age")):
        found = summary["parameters"][name]
        assert (good[name], good[f"{name}_sd"]) == (found["mean"], found["sd"])
    assert good["log_age"] == pytest.approx(truth["log_age"], abs=0.1)
    assert good["mean_parallax_systematic_sd"] >= 0.01 and "halo_fraction" not in good.colnames
    assert bad["status"] == "failed" and bad["verdict"] is np.ma.masked


def test_the_index_shows_each_cluster_and_links_to_files_that_exist(finished):
    page = (finished / "runs/index.html").read_text(encoding="utf-8")
    links = [unquote(unescape(x)) for x in re.findall(r'(?:src|href)="(?!#|data:)([^"]+)', page)]
    assert {f"{NAME}/{x}" for x in ("report.html", "diagram.png", "masses/isochrone.png")} < {
        *links
    }
    assert all((finished / "runs" / link).exists() for link in links)
    assert "clear, by" in page and "posterior is approximate" in page
    assert "&lt;b&gt;.csv" in page and "<b>" not in page


def test_a_rerun_does_only_what_is_missing_or_changed(copied, finished, monkeypatch):
    calls, saved = [], hm.load(finished / "runs" / NAME / "masses")
    saved = SimpleNamespace(summary=saved.summary, save=lambda path, overwrite: calls.append(path))
    monkeypatch.setattr(cluster, "fit", lambda table, *x, **y: table.read_text())
    monkeypatch.setattr(cluster, "masses", lambda *x, **y: saved)
    assert run_batch(copied)["status"][0] == "skipped"
    assert run_batch(copied, isochrones=None)["log_age"][0] > 8 and not calls
    with (copied / "grid.csv").open("a") as file:
        file.write("\n")
    row = run_batch(copied)[0]
    assert "other isochrones" in row["message"] and row["n_members"] > 100 and not calls
    assert run_batch(copied, overwrite=True)["status"][0] == "fitted" and len(calls) == 1
    shutil.rmtree(copied / "runs" / NAME / "masses")
    assert run_batch(copied)["status"][0] == "fitted" and len(calls) == 2


def test_the_masses_of_a_replaced_run_are_not_quoted(copied):
    run = hm.load(copied / "runs" / NAME)
    replace(run, summary=run.summary | {"seconds": {}}).save(copied / "runs" / NAME, overwrite=True)
    table = run_batch(copied, isochrones=None)
    assert "log_age" not in table.colnames and "from another run" in table["message"][0]


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def without_digests(folder):
    """As the masses of format 3 were saved."""
    summary = json.loads((folder / "summary.json").read_text())
    del summary["run_digest"], summary["batch"]
    (folder / "summary.json").write_text(json.dumps(summary))
    (folder / "SHA256SUMS").unlink()


@pytest.fixture
def redone(finished, monkeypatch):
    """The stages that a batch does again. Each gives what it gave before, and takes no time."""
    stages, run = [], hm.load(finished / "runs" / NAME)
    masses = hm.load(finished / "runs" / NAME / "masses")

    def fit(table, *_, out, overwrite, **options):
        table.read_text()
        stages.append("fit")
        run.save(out, overwrite=overwrite)

    monkeypatch.setattr(cluster, "fit", fit)
    monkeypatch.setattr(cluster, "masses", lambda *x, **y: stages.append("masses") or masses)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **x: path.touch())
    return stages


@pytest.mark.parametrize("digests", [True, False])
def test_the_masses_of_a_run_of_other_rows_are_never_joined(copied, run, digests):
    target, out = copied / "runs" / NAME, copied / "m.fits"
    if not digests:
        without_digests(target / "masses")
        export(copied / "runs", "--what", "members", "--out", out)
        assert "mass" in Table.read(out).colnames
    summary = run.summary | {"input_checksum": "0" * 64}
    replace(run, summary=summary).save(target, overwrite=True)
    said = export(copied / "runs", "--what", "members", "--out", out, "--overwrite")
    assert "another run's" in said and "mass" not in Table.read(out).colnames
    with pytest.warns(hm.FitWarning, match="made from another run"):
        hm.load(target / "masses")


@pytest.mark.parametrize(
    "name", ["posterior.nc", "summary.json", "masses/stars.csv", "masses/summary.json"]
)
def test_a_damaged_file_is_named_and_redone_on_request(copied, redone, name):
    halve(copied / "runs" / NAME / name)
    with pytest.raises(hm.InputError, match=f"{re.escape(NAME)}.*{name.split('/')[-1]}"):
        export(copied / "runs", "--out", copied / "t.csv")
    row = run_batch(copied)[0]
    assert row["status"] == "failed" and name.split("/")[-1] in row["message"] and not redone
    row = run_batch(copied, overwrite=True)[0]
    assert row["status"] == "fitted" and row["log_age"] > 8
    assert redone == ["fit"] * ("masses" not in name) + ["masses"]


@pytest.mark.parametrize("name", ["stars.csv", "posterior.nc"])
def test_masses_without_digests_are_still_found_to_be_cut_short(copied, name):
    without_digests(folder := copied / "runs" / NAME / "masses")
    halve(folder / name)
    with pytest.raises(hm.InputError, match=name):
        hm.load(folder)


def test_an_edited_selection_file_is_noticed_and_a_moved_one_is_not(catalogue, tmp_path):
    def status(name):
        row = {"name": "a", "catalogue": tmp_path / "toy.ecsv", "seeds": "seed", "method": "bayes"}
        manifest = Table([{k: str(x) for k, x in (row | {"selection": tmp_path / name}).items()}])
        (done,) = hm.batch(manifest, tmp_path / "runs", quick=True, progress=False)
        return done["message"] if done["status"] == "failed" else done["status"]

    catalogue[::3].write(tmp_path / "toy.ecsv")
    (tmp_path / "s.csv").write_text("G,completeness\n10,1\n17,1\n20,0.8\n")
    assert status("s.csv") == "fitted"
    (tmp_path / "s.csv").rename(tmp_path / "moved.csv")
    assert status("moved.csv") == "skipped"
    (tmp_path / "s.csv").write_text("G,completeness\n10,1\n17,1\n20,0.3\n")
    assert "another selection function" in status("s.csv")


def test_a_votable_calls_only_probabilities_so(finished, tmp_path):
    masses, ucds = hm.load(finished / "runs" / NAME / "masses"), {}
    for what in ("stars", "mass_function", "isochrone", "misfit", "parameters"):
        masses.export(path := tmp_path / f"{what}.vot", what=what)
        ucds |= {x.name: x.ucd for x in votable.parse_single_table(path).fields}
    assert {x for x in ucds if ucds[x] == "stat.probability"} == {"p_member", "p_companion"}
    assert {ucds[x] for x in ("mass", "mass_q05", "system_mass", "mass_low")} == {"phys.mass"}
    assert all(check_ucd(x, check_controlled_vocabulary=True) for x in ucds.values())


def test_absent_isochrones_are_found_before_any_fit(finished):
    with pytest.raises(hm.InputError, match="no isochrones at"):
        run_batch(finished, isochrones="absent")


def test_a_batch_is_exported_with_a_row_for_each_cluster(finished, tmp_path):
    assert "WARNING: lost (failed)" in export(finished / "runs", "--out", tmp_path / "t.mrt")
    back = Table.read(tmp_path / "t.mrt", format="ascii.mrt")
    summary = Table.read(finished / "runs/summary.csv", encoding="utf-8")
    for name in ("log_age", "distance", "total_mass", "mean_pmra"):
        assert back[name][0] == pytest.approx(summary[name][0], abs=summary[f"{name}_sd"][0] / 10)
        assert back[f"e_{name}"][0] == pytest.approx(summary[f"{name}_sd"][0], rel=0.05)
    assert back["total_mass"].unit == "solMass" and back["log_age"].mask.tolist() == [False, True]
    export(finished / "runs", "--out", tmp_path / "t.tex")
    pages = latex_tables((tmp_path / "t.tex").read_text())
    assert {"N", "d", r"\log t", "f_ b", r"\alpha"} <= {x for page in pages for x in page[0]}
    assert all(page[0][0] == "Cluster" and len(page) == 4 for page in pages)


def test_a_batch_opens_with_its_clusters_along_one_dimension(finished):
    survey = hm.load(finished / "runs")
    assert list(survey) == [NAME] and survey.summary["name"].tolist() == [NAME, "lost"]
    assert survey[NAME].summary == hm.load(finished / "runs" / NAME).summary
    draws, about = survey.posterior["posterior"], survey.posterior["constant_data"]
    assert draws["log_age"].dims == ("chain", "draw", "cluster")
    own = survey.masses(NAME).posterior["posterior"]["log_age"]
    np.testing.assert_array_equal(draws["log_age"].sel(cluster=NAME), own)
    for name, x in draws.items():
        row = survey.summary[0]
        middle = np.median if name in ("observed_mass", "total_mass") else np.mean
        assert abs(middle(x.values[..., 0]) - row[name]) <= 0.2 * row[f"{name}_sd"] + 1e-9, name
        assert x.sel(cluster="lost").isnull().all()
    assert about["metallicity_flags"].values.tolist() == ["fixed", ""]
    assert survey.get("absent") is None
    with pytest.raises(KeyError, match="lost failed"):
        survey["lost"]


def test_a_batch_takes_ranges_without_fitting_again(copied, redone):
    row = run_batch(copied, mass_range=(0.6, 1.5), min_mass_ratio=0.7)[0]
    survey = hm.load(copied / "runs")
    own = survey.masses(NAME).statistics((0.6, 1.5), 0.7)
    with pytest.warns(hm.FitWarning, match="missing or marked for lost"):
        every = survey.statistics((0.6, 1.5), 0.7)
    for name, x in own.items():
        assert row[f"range_{name}"] == survey.summary[0][f"range_{name}"] == float(x.mean())
        np.testing.assert_array_equal(survey.posterior["posterior"][f"range_{name}"][..., 0], x)
        np.testing.assert_array_equal(every[name].sel(cluster=NAME), x)
    assert not redone and "range_count_flags" not in row.colnames

    run_batch(copied, mass_range=(0.1, 1.5))
    saved = Table.read(copied / "runs/summary.csv", encoding="utf-8")[0]
    assert saved["range_count_flags"] == "partial" and "too shallow" in saved["message"]
    export(copied / "runs", "--out", copied / "t.tex")
    text = (copied / "t.tex").read_text()
    assert "0.1 to 1.5 solar masses" in text and "~For only that part of the range" in text
    row = run_batch(copied, mass_range=(20, 30))[0]
    assert "No member is counted" in row["message"] and row["log_age"] > 8
    with pytest.raises(hm.InputError, match="need masses"):
        hm.batch(copied / "clusters.csv", copied / "new", mass_range=(1, 2))


def test_a_batchs_members_are_exported_with_their_masses(finished, catalogue, tmp_path):
    export(finished / "runs", "--what", "members", "--out", tmp_path / "m.fits")
    back = Table.read(tmp_path / "m.fits")
    kept = catalogue[hm.load(finished / "runs" / NAME).members["p_bayes"] >= 0.5]
    assert back["source_id"].tolist() == kept["source_id"].tolist() and back["cluster"][0] == NAME
    np.testing.assert_array_equal(back["Gmag"], kept["phot_g_mean_mag"])
    assert np.ma.median(np.abs(back["mass"] / np.ma.masked_invalid(kept["mass"]) - 1)) < 0.05


def test_a_folder_of_masses_is_exported(finished, tmp_path):
    folder = finished / "runs" / NAME / "masses"
    export(folder, "--out", tmp_path / "s.ecsv", "--threshold", 0.5, "--columns", "source_id,mass")
    stars, back = hm.load(folder).stars, Table.read(tmp_path / "s.ecsv")
    np.testing.assert_array_equal(back["mass"], stars["mass"][stars["p_member"] >= 0.5])
    export(folder, "--what", "parameters", "--out", tmp_path / "p.tex")
    assert r"$\log t$" in (tmp_path / "p.tex").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--what", "sequence", "--out", "t.csv"], "Choose from: clusters, members"),
        (["--threshold", "0.5", "--out", "t.csv"], "applies to members, not to clusters"),
        (["--out", "runs/summary.csv", "--overwrite"], "never replaced"),
    ],
    ids=["what", "threshold", "summary"],
)
def test_a_wrong_export_of_a_batch_is_named(finished, monkeypatch, arguments, message):
    monkeypatch.chdir(finished)
    with pytest.raises(hm.InputError, match=message):
        export("runs", *arguments)


def test_systematic_errors_and_lower_limits_have_columns_and_thirty_rows_fit_a_page(tmp_path):
    def of(mean, sd, **more):
        return {"mean": mean, "sd": sd, "q05": mean - 2 * sd, "q95": mean + 2 * sd} | more

    parameters = {
        "n_members": of(1254.3, 12.2),
        "half_number_radius_pc": of(12.31, 0.92),
        "distance": of(13130, 1200),
        "log_age": of(9.532, 0.03, systematic_sd=0.04),
        "total_mass": of(17000, 11000, median=14000),
        "tidal_radius": of(0.5, 0.1, lower_limit=True),
    }
    outcome = Outcome("fitted", {"parameters": parameters, "warnings": []})
    table = summary_table({f"Collinder {100 + i}": outcome for i in range(30)})
    row = table[0]
    assert (row["log_age_systematic_sd"], row["total_mass"]) == (0.04, 14000)
    assert (row["tidal_radius"], row["tidal_radius_lower_limit"]) == (0.3, True)
    assert row["tidal_radius_sd"] is np.ma.masked and table["half_number_radius_pc"].unit == "pc"
    table = table[
        [x for x in table.colnames if re.match(f"name|{'|'.join(parameters)}", x) and "_q" not in x]
    ]
    table.meta = {"title": "Clusters"}
    write_latex(table, tmp_path / "t.tex")
    (page,) = latex_tables((tmp_path / "t.tex").read_text())
    assert len(page) == 32 and {"9.532±0.050", ">0.30"} < {*page[2]}
    if shutil.which("pdflatex"):
        body = r"\documentclass{article}\begin{document}\input{t}\end{document}"
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", body]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
        assert "(1 page" in log and "Overfull" not in log
