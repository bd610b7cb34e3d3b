"""Members that are not single stars on one thin sequence."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

import hiermember as hm
from hiermember._fit.job import prepare
from hiermember._kernels.tracks import MEAN, N_ROWS, VARIANCE
from hiermember._settings import load_settings
from hiermember._start.growth import fit_trial
from hiermember._start.loose import Priors
from hiermember._start.populations import with_final_names

G, COLOUR = "phot_g_mean_mag", "bp_rp"
ALWAYS = {"white_dwarf", "blue_straggler"}  # which have a place even where there are none


def old_cluster(groups=()):
    """With a turn-off at G = 13 and a giant branch. Each group is (name, count, G, BP−RP)."""
    table, rng = hm.demo_catalogue(500, 1000, random_seed=8), np.random.default_rng(8)
    rows = np.flatnonzero(table["true_member"])
    g = np.r_[rng.uniform(8, 13, 90), rng.uniform(13, 18.5, 410)]
    ridge = [8, 10.5, 12.4, 12.8, 13.4, 15, 18.5], [1.6, 1.25, 1.1, 0.75, 0.7, 1.0, 2.1]
    table[G][rows], table[COLOUR][rows] = g, rng.normal(np.interp(g, *ridge), 0.02)
    table["kind"] = np.where(table["true_member"], "sequence", "").astype("U20")
    for name, count, *centre in groups:
        chosen, rows = rows[-count:], rows[:-count]
        table[G][chosen], table[COLOUR][chosen] = rng.normal(centre, [0.15, 0.08], (count, 2)).T
        table["kind"][chosen] = name
    return table


def test_a_simple_cluster_gets_no_extra_population(fitted, quickly):
    for result in (fitted, quickly(old_cluster())):
        assert set(result.bayes.frame.populations) <= ALWAYS
        listed = result.members["population"][result.members["p_bayes"] > 0.5]
        assert np.mean(listed == "sequence") > 0.98
        assert set(result.members["population"][result.members["p_bayes"] < 1e-6]) == {""}


def test_a_horizontal_branch_and_white_dwarfs_are_added_and_named(quickly):
    table = old_cluster([("horizontal_branch", 25, 10.0, 0.75), ("white_dwarf", 15, 18.6, 0.1)])
    result = quickly(table)
    assert sorted(result.bayes.frame.populations) == sorted(["horizontal_branch", *ALWAYS])
    for kind in ("sequence", "horizontal_branch", "white_dwarf"):
        found = result.members[table["kind"] == kind]
        assert np.mean((found["population"] == kind) & (found["p_bayes"] > 0.5)) > 0.9, kind


def trial_of(table):
    table["seed"] = table["true_member"]
    job = prepare(table, "seed", load_settings(method="bayes"))
    return fit_trial(job.catalogue, job.seeds, Priors(job.settings.priors), job.rng("start"))


@pytest.fixture(scope="module")
def settled():
    return trial_of(old_cluster())


@pytest.mark.parametrize(
    ("name", "count", "centre", "height"),
    [
        ("horizontal_branch", 25, (10.0, 0.4), 0.2),
        ("stray", 3, (10.0, 0.4), 0.2),
        ("blue_straggler", 10, (12.0, 0.3), 0.5),
        ("red_clump", 25, (10.0, 1.25), 0.1),
        ("stray", 25, (10.0, 1.25), 0.8),
        ("white_dwarf", 10, (18.5, 0.0), 0.3),
        ("stray", 10, (15.0, 0.0), 0.3),
    ],
)
def test_populations_are_named_by_their_place_and_shape(settled, name, count, centre, height):
    part = np.zeros((N_ROWS, 2))
    part[MEAN], part[VARIANCE] = centre, (height**2, 0.05**2)
    values = settled.values | {"population_ratio": np.array([count / settled.n_members])}
    trial = replace(settled, populations=[("stray", part)], values=values)
    assert with_final_names(trial).populations[0][0] == name


def with_a_gap():
    """A main sequence that ends at G = 12.5, and across a gap some giants with a clump."""
    table, rng = old_cluster([("red_clump", 30, 11.0, 1.3)]), np.random.default_rng(1)
    rows = np.flatnonzero(table["kind"] == "sequence")
    giants, main = rng.uniform(8.5, 12.3, 25), rng.uniform(12.5, 18.5, len(rows) - 25)
    ridge = np.interp(main, [12.5, 13.4, 15, 18.5], [0.68, 0.65, 1.0, 2.1])
    colours = np.r_[np.interp(giants, [8.5, 11, 12.3], [1.9, 1.4, 1.3]), ridge]
    table[G][rows], table[COLOUR][rows] = np.r_[giants, main], rng.normal(colours, 0.015)
    return table


def test_no_curve_crosses_the_gap_and_the_turn_off_is_not_taken_for_binaries(quickly):
    table = with_a_gap()
    result = quickly(table)
    curve, counts = result.sequence(), result.luminosity_function(bins=[9.75, 10.5, 11.5, 12.25])
    main, giants = (curve[curve["branch"] == name] for name in ("main", "giants"))
    assert main["G"][0] == pytest.approx(12.5, abs=0.3)
    assert main["BP-RP"][main["G"] < 13.5].max() < 0.8 < 1.2 < giants["BP-RP"].min()
    assert result.summary["parameters"]["binary_fraction"]["mean"] < 0.1
    assert result.summary["binaries"]["bright"] > 13
    assert not giants["binary_fraction_measured"].any()
    assert "red_clump" in result.bayes.frame.populations
    counted = (table["true_member"] & (abs(table[G] - 11) < 0.5)).sum()
    assert counts["q05"][1] < counted < counts["q95"][1]
    assert counts["mean"][1] > 2.5 * counts["mean"][[0, 2]].max()


def test_where_binaries_cannot_be_told_the_fraction_is_the_priors_and_says_so(quickly):
    table = old_cluster()
    result = quickly(table[table[G] < 14])
    assert not result.summary["binaries"]["measured"]
    assert "not measured" in repr(result)
    prior = result.settings.priors
    expected = expit(
        logit(prior.binary_fraction) + prior.binary_fraction_sd * np.array([-1.64, 1.64])
    )
    found = result.summary["parameters"]["binary_fraction"]
    assert [found["q05"], found["q95"]] == pytest.approx(expected, rel=0.2)


def test_a_member_far_above_the_sequence_is_a_multiple(quickly, demo_table):
    table = demo_table.copy()
    single = table["true_member"] & ~table["true_binary"] & (abs(table[COLOUR] - 2) < 0.7)
    raised, left = np.split(np.flatnonzero(single), [3])
    table[G][raised] -= 1.2
    members = quickly(table).members
    assert members["p_binary"][raised].min() > 0.8 > 0.2 > np.median(members["p_binary"][left])
    assert members["p_bayes"][raised].min() > 0.9


@pytest.mark.parametrize("scatter", [0.0, 0.35])
def test_uneven_dust_is_measured_and_not_taken_for_binaries(quickly, scatter):
    table = hm.demo_catalogue(600, 800, binary_fraction=0.3, random_seed=9)
    extinction = np.random.default_rng(9).normal(1, scatter, len(table))
    table[G] += 0.84 * extinction
    table[COLOUR] += 0.45 * extinction
    found, share = (
        quickly(table).summary["parameters"],
        table["true_binary"][table["true_member"]].mean(),
    )
    assert found["differential_reddening"]["mean"] == pytest.approx(scatter, abs=0.15)
    assert (
        abs(found["binary_fraction"]["mean"] - share) < 2.5 * found["binary_fraction"]["sd"] < share
    )
