"""Never invent a cluster, and never lose one to the field."""

from dataclasses import replace

import numpy as np
import pytest

import hiermember as hm
from hiermember._fit import hierarchical, stages
from hiermember._fit.job import prepare
from hiermember._inference import target
from hiermember._inference.candidates import choose_candidates
from hiermember._inference.draws import at_the_mode
from hiermember._model.field import fit as field
from hiermember._settings import load_settings
from hiermember._start import final, growth
from hiermember._start.likeness import field_likeness
from hiermember._start.loose import Priors
from hiermember._start.verdict import Verdict, weigh, weigh_seeded


def recall_and_precision(result, table):
    listed, member = np.asarray(result.members["p_bayes"]) >= 0.5, table["true_member"].value
    return listed[member].mean(), member[listed].mean()


@pytest.fixture(scope="module")
def mirage():
    """A field, with seeds that were picked for moving alike at a like distance."""
    table = hm.demo_catalogue(members=0, field=1500, random_seed=3)
    apart = np.hypot(np.hypot(table["pmra"] - 9, table["pmdec"] + 15) / 8, table["parallax"] - 4.2)
    table["seed"] = apart <= np.sort(apart)[39]
    return table


@pytest.mark.parametrize("members", [400, 0])
def test_a_field_only_four_times_wider_is_not_taken_for_the_cluster(quickly, members):
    table, rng = hm.demo_catalogue(members, 6000, random_seed=5), np.random.default_rng(5)
    member = table["true_member"].value
    for name, mean in (("pmra", 19.9), ("pmdec", -45.4)):
        table[name] = rng.normal(mean, np.hypot(np.where(member, 1, 4), table[f"{name}_error"]))
    if not members:
        table["seed"] = np.hypot(table["pmra"] - 19.9, table["pmdec"] + 45.4) < 1
    summary = quickly(table, parallax=False).summary
    assert summary["cluster_found"] == bool(members)
    if members:
        # This field is as wide as a halo would be, so the prior decides that. The cluster has none.
        count, halo = (summary["parameters"][x]["mean"] for x in ("n_members", "halo_fraction"))
        assert halo < 0.25
        assert count * (1 - halo) == pytest.approx(members, rel=0.15)


@pytest.mark.lengthy
def test_a_cluster_is_not_lost_in_a_narrow_field_with_a_wide_tail(quickly, monkeypatch):
    table, rng = hm.demo_catalogue(150, 4000, random_seed=5), np.random.default_rng(5)
    nearby = rng.random(len(table)) < 0.2
    for name, mean, distant in (("pmra", 19.9, 6), ("pmdec", -45.4, 2.5)):
        spread = np.where(table["true_member"], 1, np.where(nearby, 30, distant))
        table[name] = rng.normal(mean, np.hypot(spread, table[f"{name}_error"]))
    as_planted = quickly(table, parallax=False, priors={"halo_fraction": 0})
    count = as_planted.summary["parameters"]["n_members"]
    assert 100 < count["q05"] < 150 < count["q95"] < 220
    monkeypatch.setattr(field, "_OF_ITS_CORE", np.inf)  # then the tail sets the field's floor
    assert not quickly(table, parallax=False).summary["cluster_found"]


@pytest.mark.lengthy
def test_faint_members_are_found_beyond_a_gap_and_a_bend(quickly, monkeypatch):
    table = hm.demo_catalogue(70, 1500, random_seed=3)
    g, member = table["phot_g_mean_mag"].value, table["true_member"].value
    faint, table["seed"] = member & (g > 15) & (g < 16.5), member & (g < 13)
    table["bp_rp"][faint] += 0.5 * (g[faint] - 13.5)
    for name, error in (("pmra", 6), ("pmdec", 6), ("parallax", 3)):
        table[f"{name}_error"][g > 14] = error
    kept = faint | table["seed"].value | ~member
    assert np.mean(quickly(table[kept]).members["p_bayes"][faint[kept]] > 0.5) > 0.9
    monkeypatch.setattr(growth, "better_faint_end", lambda trial: None)
    assert np.mean(quickly(table[kept]).members["p_bayes"][faint[kept]] > 0.5) < 0.2


@pytest.mark.parametrize("method", ["em", "bayes"])
def test_seeds_with_no_cluster_behind_them_list_nobody(mirage, method):
    with pytest.warns(hm.FitWarning, match="No cluster was found behind the seeds.*--force"):
        result = hm.fit(mirage, "seed", method=method, progress=False)
    assert (result.summary["cluster_found"], result.summary["verdict"]) == (False, "none")
    assert result.summary["members"] == {method: 0}
    assert result.members[f"p_{method}"].max() == 0


def test_a_trial_that_left_its_seeds_pays_for_a_search(demo_table):
    job = prepare(demo_table, "seed", load_settings(method="bayes"))
    trial = growth.fit_trial(
        job.catalogue, job.seeds, Priors(job.settings.priors), job.rng("start")
    )
    own, others = (
        weigh_seeded(trial, seeds, job.rng("start")).evidence
        for seeds in (job.seeds, ~demo_table["true_member"].value)
    )
    assert own == pytest.approx(weigh(trial, job.rng("start")).evidence)
    assert own - others == pytest.approx(20)


def test_a_mirage_has_no_model_to_build(mirage):
    with pytest.raises(hm.InputError, match="No cluster was found"):
        hm.build_model(mirage, "seed", progress=False)


def test_a_forced_fit_says_so_and_is_saved_as_such(quickly, mirage, tmp_path, no_report):
    result = quickly(mirage, force=True, out=tmp_path / "run")
    loaded = hm.load(tmp_path / "run")
    assert (loaded.summary["cluster_found"], loaded.summary["forced"]) == (False, True)
    assert "the fit was forced" in loaded.warnings[0]
    assert loaded.members["p_bayes"].max() > 0
    assert loaded.membership_draws(slice(30)).equals(result.membership_draws(slice(30)))


def test_a_poor_cluster_is_found_with_less_evidence_than_a_rich_one(quickly, fitted):
    table = hm.demo_catalogue(members=30, field=1500, random_seed=3)
    table["seed"] = table["true_member"] & (np.cumsum(table["true_member"]) <= 14)
    result = quickly(table)
    assert result.summary["cluster_found"] and not result.summary["forced"]
    assert result.summary["evidence"] < fitted.summary["evidence"] / 4
    assert min(recall_and_precision(result, table)) > 0.85


def test_a_start_that_is_too_narrow_loses_no_members(
    quickly, demo_table, fitted_quick, monkeypatch
):
    def too_narrow(trial, **options):
        start = final_start(trial, **options)
        narrow = {name: start.values[name] / 3 for name in ("dispersion", "halo_excess")}
        return start._replace(values=start.values | narrow)

    final_start = stages.final_start
    monkeypatch.setattr(stages, "final_start", too_narrow)
    result = quickly(demo_table, sky=True)
    assert np.abs(result.members["p_bayes"] - fitted_quick.members["p_bayes"]).mean() < 0.002


def test_a_fit_that_took_members_as_field_starts_again(
    quickly, demo_table, fitted_quick, monkeypatch
):
    def careless(p, missed):
        return choose_candidates(p, missed) & (np.arange(len(p)) % 10 > 0)

    def careless_at_first(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(target, "choose_candidates", careless)
            near = at_the_mode(*arguments)
        monkeypatch.setattr(hierarchical, "at_the_mode", at_the_mode)
        return near

    monkeypatch.setattr(hierarchical, "at_the_mode", careless_at_first)
    result = quickly(demo_table, sky=True)
    for each, restarted in ((result, True), (fitted_quick, False)):
        assert (each.summary["diagnostics"]["restarts"] > 0) == restarted
        assert any("started again" in note for note in each.summary["notes"]) == restarted
        assert bool(each.summary["diagnostics"]["discarded"]) == restarted
        assert len(each.warnings) == 1  # that it is approximate
    assert np.abs(result.members["p_bayes"] - fitted_quick.members["p_bayes"]).mean() < 0.002


@pytest.mark.lengthy
def test_a_field_that_ends_at_one_distance_holds_no_cluster_and_hides_none(quickly):
    table = hm.demo_catalogue(30, 12_000, random_seed=7)
    table.remove_column("seed")
    assert min(recall_and_precision(quickly(table, None), table)) > 0.8
    assert quickly(table[~table["true_member"]], None).summary["verdict"] == "none"


@pytest.mark.lengthy
def test_a_third_band_does_not_feed_the_cluster(quickly, monkeypatch):
    """All stars follow one thin line between their colours, which the field must follow too."""
    table, rng = hm.demo_catalogue(60, 2500, random_seed=2), np.random.default_rng(0)
    table = table[np.isfinite(table["bp_rp"])]
    colour, g = table["bp_rp"].value, table["phot_g_mean_mag"].value
    rp = g - colour * (0.62 - 0.03 * colour) + rng.normal(0, 0.002, len(table))
    table["phot_bp_mean_mag"], table["phot_rp_mean_mag"] = rp + colour, rp
    table.remove_columns(["bp_rp", "bp_rp_error", "phot_g_mean_mag_error"])
    for band in ("g", "bp", "rp"):
        table[f"phot_{band}_mean_mag_error"] = 0.001
    thin = quickly(table)
    assert min(recall_and_precision(thin, table)) > 0.9
    monkeypatch.setattr(field, "_THINNEST", 0.03)
    assert quickly(table).summary["evidence"] > thin.summary["evidence"] + 60


def test_members_that_are_like_the_field_are_never_a_clear_cluster(demo_table):
    job = prepare(demo_table, "seed", load_settings(method="bayes"))
    trial = growth.fit_trial(
        job.catalogue, job.seeds, Priors(job.settings.priors), job.rng("start")
    )
    assert field_likeness(trial) == ""
    hot = trial.values | {"dispersion": np.array([12.0, 12, 1])}
    assert field_likeness(replace(trial, values=hot)) == ""  # as a globular cluster is
    spread = replace(trial, values=hot, member=np.full(len(trial.member), 0.4))
    assert "move apart at 8 km/s" in field_likeness(spread)
    unplaced = replace(spread, values=hot | {"motion": np.array([20.0, -45, 0])})
    assert "40% of the table" in field_likeness(unplaced)
    far = replace(trial, values=trial.values | {"motion": np.array([20.0, -45, 0.3])})
    assert "pc from their middle" in field_likeness(far)
    assert Verdict(500.0, {}).word == "clear"
    assert Verdict(500.0, {}, field_likeness(spread)).word == "marginal"


def test_the_posterior_moves_a_faint_end_that_the_start_left_too_bright(
    quickly, demo_table, monkeypatch
):
    def cut_short(trial, **options):
        return final_start(trial.with_path(trial.path.take(trial.path.magnitude < 16)), **options)

    final_start, g = stages.final_start, demo_table["phot_g_mean_mag"].value
    monkeypatch.setattr(stages, "final_start", cut_short)
    beyond = demo_table["true_member"].value & (g > 16.7) & (g < 17.7)
    assert np.mean(quickly(demo_table).members["population"][beyond] == "sequence") > 0.9
    monkeypatch.setattr(final, "_BELOW", 0.0)
    assert np.mean(quickly(demo_table).members["population"][beyond] == "sequence") < 0.5
