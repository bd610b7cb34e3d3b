"""The dust map, and members that lie off the sequence or off the cluster's motion."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot as plt

import hiermember as hm
from hiermember._fit import stages
from hiermember._model.terms.dust import correlation
from hiermember._report.figures import figures
from hiermember._start import dust, final


@pytest.fixture(scope="module")
def dusty(quickly):
    """A table, its true extinction and its fit. A fifth of its stars have lost their colours."""
    table = hm.demo_catalogue(400, 800, random_seed=3)
    truth = 0.3 * np.sin(table["ra"].value) + 0.2 * np.sin(1.3 * table["dec"].value)
    truth -= truth[table["true_member"]].mean()
    table["phot_g_mean_mag"] += 0.84 * truth
    table["bp_rp"] += 0.42 * truth
    table["bp_rp"][::5] = np.nan
    return table, truth, quickly(table, sky=True)


def test_the_map_gives_the_extinction_even_without_a_colour(dusty):
    table, truth, result = dusty
    rows = table["true_member"].value & np.isnan(table["bp_rp"].value)
    found, sd = (result.members[name].value[rows] for name in ("delta_a_v", "delta_a_v_sd"))
    assert np.std(found - truth[rows]) < 0.3 * np.std(truth[rows])
    # The errors of one map are correlated, so that this share scatters by a tenth about 0.9.
    held = [np.mean(abs(x - truth[rows]) < 1.645 * sd) for x in (found, found[::-1])]
    assert held[0] > 0.7 > 0.3 > held[1]
    assert np.median(sd) < 0.4 * np.std(truth[rows])


def test_without_the_map_the_dust_is_scatter(dusty, quickly):
    table, _, result = dusty
    without = quickly(table, sky=True, dust_map=False)
    left, whole = (x.summary["parameters"]["differential_reddening"] for x in (result, without))
    assert left["mean"] < 0.5 * whole["mean"]
    assert "delta_a_v" not in without.members.colnames
    with pytest.raises(hm.InputError, match="no dust map"):
        hm.plots.colour_magnitude(without, dereddened=True)


def test_the_map_vanishes_where_there_is_no_dust(fitted_quick):
    assert not fitted_quick.summary["dust"]["found"]
    assert not fitted_quick.members["delta_a_v"].any()
    assert 0 < fitted_quick.members["delta_a_v_sd"].max() < 0.1
    assert "Dust" not in [title for _, title, _ in figures(fitted_quick)]


def test_the_map_is_saved_applied_and_drawn(dusty, tmp_path, no_report):
    table, _, result = dusty
    result.save(tmp_path / "run")
    with pytest.warns(hm.FitWarning):
        hm.apply(tmp_path / "run", table, tmp_path / "scores.csv", progress=False)
    again = np.genfromtxt(tmp_path / "scores.csv", delimiter=",", names=True)
    for name in ("p_bayes", "delta_a_v", "delta_a_v_sd"):
        np.testing.assert_allclose(again[name], result.members[name], atol=1e-3)
    drawn = {title: draw for _, title, draw in figures(result)}
    assert np.ptp(drawn["Dust"]().axes[0].images[0].get_array()) > 0.5
    plain, less = (
        drawn[x]().axes[0].collections[0].get_offsets()
        for x in ("Colour and magnitude", "Dereddened")
    )
    assert 0.05 < (plain - less)[:, 0].std() < 0.2
    plt.close("all")


def test_the_regressions_evidence_is_that_of_a_gaussian_process():
    rng = np.random.default_rng(0)
    points, precision = rng.normal(size=(60, 2)), np.full(60, 100.0)
    seen = 0.2 * np.sin(points[:, 0]) + rng.normal(0, 0.1, 60)
    found = dust._Regression(points, points, 1.0, np.ones(60), precision * seen, precision).gains
    centring = np.eye(60) - 1 / 60
    for size, gain in zip(dust._SIZES[::6], found[::6], strict=True):
        whole = size**2 * centring @ correlation(points, points, 1.0) @ centring * 100 + np.eye(60)
        z = 10 * seen
        expected = (z @ z - z @ np.linalg.solve(whole, z) - np.linalg.slogdet(whole)[1]) / 2
        assert gain == pytest.approx(expected, abs=0.05)


@pytest.fixture(scope="module")
def odd(quickly, demo_table):
    """The demonstration with a white dwarf, and with a tenth of its members in orbits."""
    table, rng = demo_table.copy(), np.random.default_rng(0)
    rows = np.flatnonzero(table["true_member"] & ~table["seed"] & (table["phot_g_mean_mag"] < 17))
    dwarf, wobbling = rows[0], rows[1:26]
    table["phot_g_mean_mag"][dwarf], table["bp_rp"][dwarf] = 16.6, -0.4
    table["ruwe"] = rng.lognormal(np.where(rng.random(len(table)) < 0.1, 0.8, 0), 0.07)
    table["ruwe"][wobbling] = 3.0
    for name in ("pmra", "pmdec"):
        table[name][wobbling] += rng.normal(0, 7, len(wobbling))
    return table, dwarf, wobbling, quickly(table)


def test_a_high_ruwe_excuses_a_members_motion(odd, quickly):
    table, _, wobbling, result = odd
    calm = table.copy()
    calm["ruwe"][wobbling] = 1.0
    kept = [np.mean(x.members["p_bayes"][wobbling] > 0.5) for x in (result, quickly(calm))]
    assert kept[0] > kept[1] + 0.1
    assert (result.members["p_bayes"][~table["true_member"]] > 0.5).sum() <= 3


def test_a_single_white_dwarf_is_a_member_and_is_named(odd):
    _, dwarf, _, result = odd
    assert result.members["p_bayes"][dwarf] > 0.9
    assert np.flatnonzero(result.members["population"] == "white_dwarf").tolist() == [dwarf]


@pytest.mark.parametrize("mended", [True, False])
def test_a_curve_that_has_slipped_below_its_stars_is_mended(
    mended, quickly, demo_table, monkeypatch
):
    def slipped(trial, **options):
        path = trial.path
        fall = np.interp(path.magnitude, [11, 13], [0, 0.75])
        low = replace(path, points=path.points + np.outer(fall, path.passbands.grey))
        values = trial.values | {"typical_binary_fraction": np.array(0.8)}
        values["companion_steps"] = np.full(5, -1.0)
        trial = replace(trial.with_path(low), values=values).with_cluster_fitted(0.05)
        return final.final_start(trial, **options)

    monkeypatch.setattr(stages, "final_start", slipped)
    if not mended:
        monkeypatch.setattr(final, "with_slip_mended", lambda trial: trial)
    found = quickly(demo_table).summary["parameters"]["binary_fraction"]["mean"]
    assert (found < 0.4) == mended
