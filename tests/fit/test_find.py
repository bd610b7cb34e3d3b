import warnings

import numpy as np
import pytest
from astropy.table import Table, vstack
from typer.testing import CliRunner

import hiermember as hm
from hiermember._cli.main import app


def quickly(*arguments, method="bayes", **options):
    with warnings.catch_warnings(action="ignore", category=hm.FitWarning):
        return hm.fit(*arguments, method=method, quick=True, progress=False, **options)


def f1(result, truth):
    listed = result.members["p_bayes"] >= 0.5
    return 2 * (listed & truth).sum() / (listed.sum() + truth.sum())


def two_clusters(members, motion, east, squeeze=0.4):
    """A of 200 members, and B at the same distance and age but moved in motion and on the sky."""
    table = hm.demo_catalogue(members=200, field=900, random_seed=5)
    second = hm.demo_catalogue(members=members, field=0, random_seed=6)
    second["source_id"] += 1
    second["pmra"] += motion
    second["ra"] = 56.75 + east + squeeze * (second["ra"] - 56.75)
    second["dec"] = 24.12 + squeeze * (second["dec"] - 24.12)
    table["truth"], second["truth"] = np.where(table["true_member"], "A", "-"), "B"
    return vstack([table, second], metadata_conflicts="silent")


def named_seeds(table):
    listed = table[table["seed"] & table["true_member"]]
    return Table({"source_id": listed["source_id"], "cluster": listed["truth"]})


@pytest.fixture(scope="module")
def apart():
    return two_clusters(100, motion=-30, east=1.0)


@pytest.fixture(scope="module")
def overlapping():
    return two_clusters(150, motion=2.0, east=1.8)


def test_find_lists_each_cluster_and_its_seed_list_fits_each(apart, tmp_path):
    found = hm.find(apart, out=tmp_path / "seeds.csv", progress=False)
    clusters = found.clusters
    assert list(clusters["name"]) == ["cluster_1", "cluster_2"]
    np.testing.assert_allclose(clusters["pmra"], [19.9, -10.1], atol=0.5)
    np.testing.assert_allclose(clusters["ra"], [56.75, 57.75], atol=0.3)
    np.testing.assert_allclose(clusters["members"], [200, 100], rtol=0.06)
    assert clusters["radius"][0] > 2 * clusters["radius"][1] and clusters["pmra"].unit == "mas/yr"
    assert all(x.description for table in (clusters, found.seeds) for x in table.itercols())
    assert found.seeds.colnames == ["source_id", "ra", "dec", "name", "probability"]
    second = quickly(apart, tmp_path / "seeds.csv", cluster="cluster_2")
    assert f1(second, apart["truth"] == "B") > 0.95
    with pytest.raises(hm.InputError, match="--cluster"):
        quickly(apart, found.seeds)


def test_the_command_finds_nothing_in_a_field_and_guards_its_file(tmp_path):
    hm.demo_catalogue(members=0, field=900).write(tmp_path / "field.csv")
    line = ["find", str(tmp_path / "field.csv"), "--quiet", "--out", str(tmp_path / "seeds.csv")]
    assert "No cluster was found" in CliRunner().invoke(app, line).output
    assert len(Table.read(tmp_path / "seeds.csv")) == 0
    assert "already exists" in str(CliRunner().invoke(app, line).exception)
    with pytest.raises(hm.InputError, match="cannot hold a seed list"):
        hm.find(tmp_path / "field.csv", out=tmp_path / "seeds.tex")


@pytest.mark.parametrize("sky", [True, False])
@pytest.mark.lengthy
def test_clusters_that_overlap_in_motion_share_each_star(overlapping, sky, tmp_path):
    seeds = named_seeds(overlapping)
    known = [quickly(overlapping, seeds, cluster=name, sky=sky) for name in "AB"]
    alone = [quickly(overlapping, seeds[seeds["cluster"] == name], sky=sky) for name in "AB"]
    shared, doubled = (sum(x.members["p_bayes"].value for x in fits) for fits in (known, alone))
    # Without positions, nothing but 2 sigma in motion tells these twins apart.
    assert (shared > 1.25).sum() <= (3 if sky else 20) and (doubled > 1.5).sum() > 300
    for result, name in zip(known, "AB", strict=True):
        assert f1(result, overlapping["truth"] == name) > (0.9 if sky else 0.75)
    known[0].save(tmp_path / "run")
    with pytest.warns(hm.FitWarning, match="approximate"):
        hm.apply(tmp_path / "run", overlapping, tmp_path / "again.csv", progress=False)
    again = Table.read(tmp_path / "again.csv")
    np.testing.assert_allclose(again["p_bayes"], known[0].members["p_bayes"], atol=0.02)


def test_find_tells_apart_clusters_that_overlap_in_motion(overlapping):
    found = hm.find(overlapping, progress=False)
    np.testing.assert_allclose(sorted(found.clusters["members"]), [150, 200], rtol=0.12)


def test_a_cluster_that_a_list_names_twice_does_not_rival_itself(demo_table):
    ids = demo_table["source_id"][demo_table["seed"]]
    twice = Table({"source_id": [*ids[10:], *ids[:-10]]})
    twice["cluster"] = np.repeat(["A", "Alias"], len(ids) - 10)
    assert f1(quickly(demo_table, twice, cluster="A"), demo_table["true_member"]) > 0.97


@pytest.mark.parametrize("count", [1, 8])
def test_a_few_seeds_lead_to_their_own_cluster_though_it_is_the_weaker(apart, count):
    rows = np.flatnonzero(apart["truth"] == "B")[:count]
    result = quickly(apart, apart["source_id"][rows], method="both")
    assert f1(result, apart["truth"] == "B") > 0.95
    assert result.summary["members"]["em"] > 50
    assert list(np.flatnonzero(result.members["is_seed"])) == list(rows)


def test_a_few_field_stars_as_seeds_do_not_give_some_other_cluster(apart):
    rows = np.flatnonzero((apart["truth"] == "-") & ~apart["seed"])[:3]
    result = quickly(apart, apart["source_id"][rows])
    assert not result.summary["cluster_found"] and result.members["p_bayes"].max() == 0
    assert "behind the seeds" in result.warnings[0]


@pytest.mark.lengthy
def test_without_seeds_the_stronger_is_fitted_and_a_hint_picks_the_weaker(apart):
    plain, hinted = quickly(apart), quickly(apart, hint_pm=(-8, -43))
    assert f1(plain, apart["truth"] == "A") > 0.95 < f1(hinted, apart["truth"] == "B")
    assert any("nearly as strong" in text for text in plain.warnings)


def test_a_modest_group_at_the_side_is_named_but_fitted_only_on_request():
    table = two_clusters(18, motion=0, east=2.5, squeeze=0.2)
    table = table[table["truth"] != "A"]
    plain = quickly(table)
    assert not plain.summary["cluster_found"]
    assert any("off to one side" in text for text in plain.warnings)
    assert f1(quickly(table, hint_pm=(20, -45)), table["truth"] == "B") > 0.85
