"""Tables say which values are no plain measurements, and print no error as zero."""

import re
from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from hiermember._catalogue.files.markup import latex_tables
from hiermember._runs.export.latex import write_latex
from hiermember._runs.export.parameters import PHYSICAL
from hiermember._runs.export.rounding import printed
from hiermember._runs.marks import MARKS
from hiermember._runs.reported import reported_parameters
from hiermember._scale.batch.summary import Outcome, summary_table


def with_parameters(run, **changes):
    parameters = {k: x | changes.get(k, {}) for k, x in run.summary["parameters"].items()}
    return replace(run, summary=run.summary | {"parameters": parameters})


@pytest.mark.parametrize("key", MARKS)
def test_each_mark_is_a_flag_and_a_footnote_on_its_own_cell(key, tmp_path):
    plain = {"mean": 9.5, "sd": 0.1, "q05": 9.3, "q95": 9.7, "systematic_sd": 0.1}
    clusters = {"Plain": plain, "Alessi Teutsch Kronberger Patchick 1234": plain | {key: True}}
    summaries = {k: {"parameters": {"log_age": x}, "warnings": []} for k, x in clusters.items()}
    table = summary_table({name: Outcome("fitted", x) for name, x in summaries.items()})
    assert table["log_age_flags"].tolist() == ["", key]
    table = table[["name", *(x for x in table.colnames if x.startswith("log_age"))]]
    table.meta = {"title": "Clusters"}
    write_latex(table, tmp_path / "t.tex")
    text = (tmp_path / "t.tex").read_text()
    first, second = (next(x for x in text.split("\n") if x.startswith(name)) for name in clusters)
    assert "^{a}" in second and "^{a}" not in first
    assert f"$^{{a}}$~{MARKS[key].note}" in text.replace(r"\%", "%")
    assert len(latex_tables(text)) == 1


def test_a_runs_marks_reach_its_printout_and_its_tables(fitted, tmp_path):
    # The demo's cone ends within its cluster.
    whole = with_parameters(fitted, n_members={"cut_off": False})
    assert "[cut off by" in repr(fitted) and "[cut off by" not in repr(whole)
    for ending in ("mrt", "tex"):
        fitted.export(path := tmp_path / f"p.{ending}", what="parameters", columns="parameter,mean")
        assert MARKS["cut_off"].note[:20] in path.read_text()
    fitted.export(tmp_path / "all.csv", what="parameters")
    flags = dict(Table.read(tmp_path / "all.csv")["parameter", "flags"].filled("").iterrows())
    assert flags["n_members"] == "cut_off" and flags["mean_pmra"] == ""


def test_no_error_prints_as_zero(fitted, tmp_path):
    tiny = {"sd": 3e-4, "systematic_sd": 2e-8}
    run = with_parameters(fitted, n_members=tiny, centre_l=tiny, mean_pmra={"systematic_sd": 0.0})
    run.export(tmp_path / "p.tex", what="parameters")
    for text in (repr(run), (tmp_path / "p.tex").read_text()):
        assert not re.search(r"(± |\\pm\$)0(\.0*)?(?![\d.])", text)
    table = Table({"p": [0.5, 1.0], "p_sd": [0.2, 3e-9], "p_systematic_sd": [0.0, 0.1]})
    assert float(printed(table, "p_sd")[1]) > 0
    assert printed(table, "p_systematic_sd") == ["", "0.100000"]  # to the places of its sd


def test_each_dispersion_says_whether_it_includes_depth():
    assert all("depth" in x.description for name, x in PHYSICAL.items() if "dispersion" in name)


@pytest.mark.parametrize("method", ["bayes", "em"])
def test_a_run_that_was_saved_without_galactic_coordinates_gets_them(fitted, demo_table, method):
    summary = fitted.summary | {"parameters": {}, "method": method}
    found = reported_parameters(
        replace(fitted, summary=summary, bayes=fitted.bayes if method == "bayes" else None)
    )
    members = demo_table[demo_table["true_member"]]
    true = SkyCoord(np.median(members["ra"]), np.median(members["dec"]), unit="deg").galactic
    assert (found["centre_l"]["mean"], found["centre_b"]["mean"]) == pytest.approx(
        (true.l.deg, true.b.deg), abs=0.3
    )
    assert ("galactocentric_radius" in found) == (method == "bayes")
