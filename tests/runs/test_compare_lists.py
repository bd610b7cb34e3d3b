from dataclasses import replace

import numpy as np
import pytest
import typer
from astropy.table import Table
from matplotlib.figure import Figure
from typer.testing import CliRunner

import hiermember as hm
from hiermember._cli.runs import compare
from hiermember._runs.folder.contents import write_run


@pytest.fixture
def run(fitted_quick):
    return fitted_quick


@pytest.fixture
def stars(demo_table):
    return demo_table["source_id", "ra", "dec", "pmra", "pmdec", "parallax", "phot_g_mean_mag"]


@pytest.fixture
def ours(run):
    return run.probabilities["p_bayes"] >= 0.5


def counts(comparison):
    return tuple(comparison.agreement[0]["both", "this_only", "other_only"])


@pytest.mark.parametrize(
    ("columns", "way"),
    [
        (["source_id"], "by id"),
        (["ra", "dec"], "by position"),
        (["pmra", "pmdec", "parallax"], "by their measurements"),
    ],
)
def test_list_is_matched_by_whatever_it_has(run, stars, ours, tmp_path, columns, way):
    stars[columns][ours][::-1].write(tmp_path / "paper.csv")
    comparison = run.compare(tmp_path / "paper.csv")
    assert counts(comparison) == (ours.sum(), 0, 0)
    assert f"{ours.sum()} {way}" in comparison.notes[0]
    assert set(comparison.agreement["list"]) == {"paper"}


def test_row_numbers_are_not_taken_for_ids(run, stars, ours):
    unnamed = replace(run.catalogue, ids=np.arange(1, len(ours) + 1), label_columns={})
    table = stars["pmra", "pmdec"][ours][::-1]
    table["id"] = np.arange(1, len(table) + 1)
    assert counts(replace(run, catalogue=unnamed).compare(table)) == (ours.sum(), 0, 0)


@pytest.mark.parametrize("heading", ["probs_final", "probs", "MP", "PMemb"])
def test_probabilities_of_other_programs_are_found(run, stars, ours, heading):
    stars[heading] = np.where(ours, 0.8, 0.0)
    comparison = run.compare(stars, thresholds=[0.5, 0.9])
    assert counts(comparison) == (ours.sum(), 0, 0)
    assert comparison.agreement["both"][1] == 0


def test_unknown_column_of_probabilities_is_a_warning_until_it_is_named(run, stars, ours):
    stars["score"] = np.where(ours, 0.8, 0.1)
    assert "WARNING on other: it was read without prob" in run.compare(stars).notes[1]
    assert counts(run.compare(stars, column="score")) == (ours.sum(), 0, 0)


def test_of_a_clustering_s_labels_the_cluster_most_like_ours_is_taken(run, stars, ours):
    labels = np.where(ours, 1, np.arange(len(ours)) % 2 - 1)
    stars["label"], stars["probabilities"] = labels, np.where(labels < 0, 0.0, 0.3)
    for output in (stars, labels):
        assert counts(run.compare(output)) == (ours.sum(), 0, 0)
    assert counts(run.compare(stars, cluster=0)) == (0, ours.sum(), np.sum(labels == 0))


def test_ids_masks_and_probabilities_are_lists_too(run, stars, ours):
    ids = stars["source_id"][ours]
    for given in (ids, ids.tolist(), list(map(str, ids)), ours, 0.9 * ours):
        assert counts(run.compare(given)) == (ours.sum(), 0, 0)


def test_match_by_order_alone_is_doubted_when_the_lists_disagree(run, ours):
    assert "WARNING" not in repr(run.compare(Table({"member": ours})))
    shuffled = np.random.default_rng(0).permutation(ours)
    assert "another order" in repr(run.compare(Table({"member": shuffled})))


def test_only_the_area_and_magnitudes_of_a_list_are_compared(run, stars, ours):
    g, east = stars["phot_g_mean_mag"].value, stars["ra"] > np.median(stars["ra"][ours])
    shallow = ours & east & (g < np.median(g[ours]))
    comparison = run.compare(stars[shallow])
    assert counts(comparison) == (shallow.sum(), 0, 0)
    assert f"{np.sum(ours & ~shallow)} of its members lie outside" in comparison.notes[0]
    # As many left out at random are disputes.
    sparse = ours & (np.arange(len(ours)) % 4 == 0)
    assert run.compare(stars[sparse]).agreement["overlap"][0] < 0.4


def test_whole_output_is_compared_on_the_sources_that_it_was_given(run, stars, ours):
    stars["probs"] = 1.0 * ours
    assert counts(run.compare(stars[::2])) == (ours[::2].sum(), 0, 0)


def test_overlap_falls_at_the_magnitudes_where_a_list_is_incomplete(run, stars, ours):
    g = stars["phot_g_mean_mag"].value
    dropped = (g > np.median(g[ours])) & (np.arange(len(g)) % 2 == 0)
    comparison = run.compare(ours & ~dropped)
    by_magnitude, by_radius = comparison.profiles.group_by("variable").groups
    assert by_magnitude["overlap"][0] == 1 and by_magnitude["overlap"][-1] < 0.7
    assert by_radius["this_only"].sum() == np.sum(ours & dropped)
    assert 0.55 < by_radius["overlap"].min() <= by_radius["overlap"].max() < 0.95


@pytest.mark.parametrize(
    ("method", "column", "term"),
    [
        ("bayes", 0, "motion"),
        ("bayes", 2, "parallax"),
        ("em", 0, "motion"),
        ("em", 2, "parallax"),
        ("em", 4, "photometry"),
    ],
)
def test_disputed_star_names_the_measurement_that_was_spoilt(run, ours, method, column, term):
    values = run.catalogue.data.values.copy()
    row = np.flatnonzero(ours & (np.abs(values[:, 3] - 14) < 1) & np.isfinite(values).all(axis=1))[
        0
    ]
    values[row, column] += [25, 0, -5, 0, -1.1][column]
    p = np.where(np.arange(len(ours)) == row, 0.0, ours)
    spoilt = replace(
        run,
        catalogue=replace(run.catalogue, data=replace(run.catalogue.data, values=values)),
        probabilities={f"p_{method}": p},
        summary=run.summary | {"method": method},
    )
    (star,) = spoilt.compare(ours).disagreements
    assert (star["source_id"], star["decided_by"]) == (run.catalogue.ids[row], term)


def test_both_methods_are_set_against_a_list(run, stars, ours, tmp_path):
    g = stars["phot_g_mean_mag"].value
    lost = ours & (g > np.median(g[ours]))
    run = replace(run, probabilities=run.probabilities | {"p_em": 1.0 * (ours & ~lost)})
    omitted = np.flatnonzero(ours & ~lost & (g > g[ours].min()))[0]
    comparison = run.compare(ours & (np.arange(len(g)) != omitted), thresholds=0.5)
    rows = comparison.methods["method", "this_only", "other_only"].as_array().tolist()
    assert rows == [("em", 1, lost.sum()), ("bayes", 1, 0)]
    by_magnitude = comparison.profiles[comparison.profiles["variable"] == "magnitude"]
    assert by_magnitude["overlap_em"][0] > 0.9 and by_magnitude["overlap_em"][-1] == 0
    assert comparison.disagreements["p_em"].tolist() == [1]
    assert "Each method against the list" in repr(comparison)
    assert tmp_path / "methods.csv" in comparison.save(tmp_path)
    assert run.compare().methods is run.compare(run).methods is None


def test_several_lists_are_told_apart(run, ours):
    fewer = ours & (np.cumsum(ours) > 7)
    comparison = run.compare({"same": ours, "fewer": fewer}, run, thresholds=0.5)
    assert comparison.agreement["list", "this_only"].as_array().tolist() == [
        ("same", 0),
        ("fewer", 7),
        ("other", 0),
    ]
    assert "fewer: 7 sources on opposite sides" in repr(comparison)
    assert len(run.compare([ours, fewer], thresholds=0.5).agreement) == 2


def test_truth_gives_precision_and_recall_without_the_seeds(run, demo_table):
    true = np.array(demo_table["true_member"])
    guess = true.copy()
    guess[np.flatnonzero(true & ~run.seeds)[:30]] = False
    guess[np.flatnonzero(~true)[:10]] = True
    scores = run.compare({"guess": guess}, truth=demo_table, thresholds=0.5).scores
    hits = np.sum(true & ~run.seeds) - 30
    assert list(scores["side"]) == ["em", "bayes", "guess"]
    assert tuple(scores[2]["precision", "recall"]) == (hits / (hits + 10), hits / (hits + 30))


def test_calibration_tells_sound_probabilities_from_overconfident_ones(run):
    rng = np.random.default_rng(0)
    p = rng.random(len(run.catalogue))
    sides = {"sound": p, "bold": p**3 / (p**3 + (1 - p) ** 3)}
    table = run.compare(sides, truth=rng.random(len(p)) < p).calibration
    table = table[table["sources"] > 100]
    miss = np.abs(table["claimed"] - table["observed"])
    assert miss[table["side"] == "sound"].max() < 0.07 < miss[table["side"] == "bold"].max()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (Table({"source_id": [-5, -6]}), "Its ids look like -5"),
        (Table({"ra": [1.0], "dec": [2.0]}), "--tolerance"),
        (Table({"x": [1.0], "y": [2.0]}), "Its columns are: x, y"),
        (np.ones(3, bool), "one for each row"),
        ("no-such-list.csv", "There is no file"),
    ],
)
def test_unusable_list_is_refused_with_a_remedy(run, given, message):
    with pytest.raises(hm.InputError, match=message) as refusal:
        run.compare(given)
    assert "seed" not in str(refusal.value)


def test_figure_marks_each_disputed_star_in_each_diagram(run, ours):
    complete = run.catalogue.data.measured.all(axis=1)
    rows = np.flatnonzero(ours & complete)[:5]
    comparison = run.compare(ours & ~np.isin(np.arange(len(ours)), rows), truth=ours)
    axes = comparison.plot(figure=Figure(layout="constrained")).axes
    assert len(axes) == 8 and all(ax.get_xlabel() and ax.get_ylabel() for ax in axes)
    marked = [next(x for x in ax.lines if x.get_marker() == "^").get_xydata() for ax in axes[:4]]
    assert [len(points) for points in marked] == [5] * 4
    np.testing.assert_equal(marked[0], run.catalogue.data.values[rows, :2])


def test_command_draws_its_figure_and_saves_its_tables(run, stars, ours, tmp_path):
    write_run(run, tmp_path / "run", report="")
    stars[ours][5:].write(tmp_path / "paper.csv")
    app = typer.Typer()
    app.command()(compare)
    arguments = [str(tmp_path / "run"), str(tmp_path / "paper.csv")]
    assert "run-comparison.png" in CliRunner().invoke(app, arguments).output
    assert (tmp_path / "run-comparison.png").stat().st_size > 50_000
    arguments += ["--truth", arguments[1], "--out", str(tmp_path / "out")]
    assert "Against the truth" in CliRunner().invoke(app, arguments).output
    assert Table.read(tmp_path / "out/scores.csv")["f1"][-1] == 1
    assert "already exists" in str(CliRunner().invoke(app, arguments).exception)
