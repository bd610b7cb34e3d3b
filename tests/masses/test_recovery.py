"""``hm.masses`` on a cluster whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import hiermember as hm
from hiermember._masses.checks import misfit_warnings, solutions_of


def holds(found, name, value):
    """Within three standard deviations."""
    x = found.summary["parameters"][name]
    return abs(x["mean"] - value) < 3 * x["sd"]


def weighed(found, catalogue):
    chosen = np.isfinite(found.stars["mass"]) & np.isfinite(catalogue["mass"])
    return found.stars[chosen], catalogue[chosen]


@pytest.mark.parametrize(
    ("name", "wrong_by"), [("distance", 30), ("a_v", 0.5), ("log_age", 0.3), ("mass_slope", 0.8)]
)
def test_parameters_hold_the_truth_and_exclude_what_is_wrong(found, truth, name, wrong_by):
    assert holds(found, name, truth[name])
    assert not any(holds(found, name, truth[name] + sign * wrong_by) for sign in (-1, 1))
    assert found.summary["diagnostics"]["converged"]


def test_masses_are_accurate_and_their_intervals_hold(found, catalogue):
    stars, true = weighed(found, catalogue)
    assert len(stars) > 0.97 * np.isfinite(catalogue["mass"]).sum()
    assert np.median(abs(stars["mass"].value / true["mass"] - 1)) < 0.02

    def share(name, values):
        return np.mean((stars[f"{name}_q05"] <= values) & (values <= stars[f"{name}_q95"]))

    assert share("mass", true["mass"].value) > 0.85
    assert share("mass", 1.15 * true["mass"].value) < 0.1
    assert share("mass_ratio", true["ratio"].value) > 0.85


def test_twins_are_told_from_single_stars(found, catalogue):
    stars, true = weighed(found, catalogue)
    dwarf = (true["mass"] > 0.6) & (true["mass"] < 1.5)
    assert np.median(stars["mass_ratio"][dwarf & (true["ratio"] > 0.8)]) > 0.75
    assert np.median(stars["mass_ratio"][dwarf & (true["ratio"] == 0)]) == 0


def test_total_mass_adds_what_the_table_is_too_shallow_for(found, systems, catalogue):
    everything = (systems.mass * (1 + systems.ratio)).sum()
    in_table = np.nansum(catalogue["mass"] * (1 + catalogue["ratio"]))
    parameters = found.summary["parameters"]
    assert parameters["observed_mass"]["mean"] == pytest.approx(in_table, rel=0.05)
    assert holds(found, "total_mass", everything)
    assert parameters["total_mass"]["q05"] > in_table
    assert parameters["total_mass"]["sd"] < 0.2 * everything


@pytest.mark.parametrize("kind", ["primaries", "systems"])
def test_mass_function_follows_the_truth_and_ends_with_the_table(found, systems, catalogue, kind):
    table = found.mass_function[np.isfinite(found.mass_function[kind])]
    mass = systems.mass * (1 + systems.ratio * (kind == "systems"))
    true = np.histogram(mass, [*table["mass_low"], table["mass_high"][-1]])[0] / 0.1

    def share(values):
        return np.mean((table[f"{kind}_q05"] <= values) & (values <= table[f"{kind}_q95"]))

    assert share(true) >= 0.8 > 0.3 >= share(2 * true)
    assert table["mass_low"][0] > 0.95 * np.nanmin(catalogue["mass"])


def test_every_row_is_kept_and_field_stars_have_no_mass(found, catalogue):
    stars = found.stars
    assert (stars["source_id"] == catalogue["source_id"]).all()
    field = stars["p_member"] < 0.01
    assert field.sum() > 800 and np.isnan(stars["mass"][field]).all()
    assert set(stars["flags"][field]) == {"not_member|approximate"}
    assert all(column.description for column in stars.itercols())


def test_doubtful_membership_and_a_known_completeness_reach_the_mass_function(
    run, found, isochrone_of, truth
):
    # Faint members are each as likely as not, and the user says that half of those are missing.
    g = run.catalogue.data.values[:, run.catalogue.names.index("G")]
    halved = {"p_em": run.probabilities["p_bayes"] * np.where(g > 16, 0.5, 1)}
    doubtful = replace(
        run, probabilities=run.probabilities | halved, summary=run.summary | {"method": "em"}
    )
    fixed = {"distance": truth["distance"], "a_v": truth["a_v"]}
    shares = {15.99: 1, 16.01: 0.5, 18.5: 0.5}
    mended = hm.masses(doubtful, isochrone_of(truth["log_age"]), completeness=shares, **fixed)
    before, after = (x.summary["parameters"] for x in (found, mended))
    assert after["observed_mass"]["mean"] < 0.9 * before["observed_mass"]["mean"]
    assert after["mass_slope"]["mean"] == pytest.approx(before["mass_slope"]["mean"], abs=0.1)
    # Each doubtful star adds a quarter of its squared mass to the variance.
    variance = np.nansum(mended.stars["system_mass"][g > 16].value ** 2) / 4
    assert variance**0.5 < after["observed_mass"]["sd"] < 2.5 * variance**0.5
    assert after["distance"]["q05"] == after["distance"]["q95"] == pytest.approx(600)
    assert mended.summary["fixed"] == ["distance", "a_g", "a_v", "log_age", "metallicity"]


def test_a_grid_that_stops_short_of_the_age_raises_a_doubt(run, grid):
    with pytest.warns(hm.FitWarning) as raised:
        found = hm.masses(run, grid[grid.logAge > 9.25], a_v=(0.5, 0.02))
    assert found.summary["parameters"]["log_age"]["grid_edge"]
    assert any("log_age reaches the edge of the grid, at 9.30" in str(x.message) for x in raised)


@pytest.mark.parametrize(("low", "high", "grave"), [(0, 0.6, False), (1, 2, True)])
def test_only_a_misfit_among_warm_stars_condemns_the_isochrone(found, low, high, grave):
    misfit = found.misfit.copy()
    misfit["misfit"][(misfit["mass_low"] > low) & (misfit["mass_high"] < high)] = 0.2
    assert ("masses may all be wrong" in " ".join(misfit_warnings(misfit, "G"))) == grave


def test_each_draw_is_a_cluster_of_its_own(found):
    draws = found.posterior["posterior"]
    for name in ("log_age", "distance", "observed_mass", "mass_slope"):
        assert len(np.unique(draws[name])) > 0.6 * draws[name].size
    assert len(np.unique(draws["distance"])) == draws["distance"].size == 400


def test_a_reddened_table_that_ends_at_the_turn_off_gives_the_age_and_a_credible_total(
    run, isochrone_of, stars_of
):
    # The run's members become a rich old cluster behind uneven dust, seen just past its turn-off.
    rng, age, top = np.random.default_rng(11), 9.4, isochrone_of(9.4).Mini.max()
    mass = 0.5 * (1 - rng.random(12_000) * (1 - (top / 0.5) ** -1.3)) ** (-1 / 1.3)
    a_v = rng.normal(2.5, 0.15, (len(mass), 1))
    g, bp, rp = (stars_of(mass, age).to_numpy()[:, -3:] + 8.89 + a_v * [0.79, 1.03, 0.61]).T
    rows = np.flatnonzero(run.members["p_bayes"] > 0.5)
    seen = np.argsort(g)[: len(rows)]
    values, p = run.catalogue.data.values.copy(), np.zeros(len(run.members))
    values[:, 3], p[rows] = g[seen].max(), 1
    values[rows, 3:] = np.c_[g, bp - rp][seen] + rng.normal(0, 0.01, (len(rows), 2))
    cuts = [{"quantity": "G", "side": "upper", "limit": g[seen].max()}]
    old = replace(
        run,
        catalogue=replace(run.catalogue, data=replace(run.catalogue.data, values=values)),
        probabilities=run.probabilities | {"p_em": p},
        summary=run.summary | {"method": "em", "cuts": cuts},
    )
    grid = [isochrone_of(x) for x in np.arange(8.9, 10.05, 0.1).round(1)]
    with pytest.warns(hm.FitWarning) as raised:
        found = hm.masses(old, grid, progress=False)
    assert any("of the total mass is extrapolated" in str(x.message) for x in raised)
    assert holds(found, "log_age", age) and not holds(found, "log_age", age + 0.2)
    # In Kroupa's mass function, lighter stars weigh as much as those from 0.5 to 1.8 suns.
    total = found.summary["parameters"]["total_mass"]
    assert total["extrapolated"] and "[mostly extrapolated]" in repr(found)
    assert found.summary["parameters"]["low_mass_slope"]["prior"]
    assert total["q05"] < 2 * mass.sum() < total["q95"] < 5 * 2 * mass.sum()


def test_two_solutions_are_both_drawn_and_named(run, isochrone_of, truth):
    # The true isochrone stands at two ages, with a wrong one between them.
    true, wrong = isochrone_of(truth["log_age"]), isochrone_of(9.4)
    grid = [x.assign(logAge=age) for x, age in ((true, 8.6), (wrong, 8.8), (true, 9.0))]
    with pytest.warns(hm.FitWarning) as raised:
        found = hm.masses(run, grid, progress=False)
    assert any("Solutions compete: log age 8.6" in str(x.message) for x in raised)
    first, second = found.summary["solutions"]
    assert (first["log_age"], second["log_age"]) == pytest.approx((8.6, 9.0), abs=0.03)
    assert first["share"] == pytest.approx(0.5, abs=0.2)


def test_one_wide_solution_is_not_taken_for_two():
    ages = ("draw", np.random.default_rng(0).normal(9, 0.2, 400))
    draws = xr.Dataset(dict.fromkeys(["log_age", "distance", "a_v", "metallicity"], ages))
    assert len(solutions_of(draws)) == 1


def test_metallicity_is_fitted_between_those_of_a_grid(run, isochrone_of, truth):
    both = [isochrone_of(truth["log_age"], metallicity) for metallicity in (-0.7, 0.5)]
    fitted = hm.masses(run, both)
    assert holds(fitted, "metallicity", 0)
    assert not holds(fitted, "metallicity", -0.6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distance": -5}, "distance is -5. Give a value from 1"),
        ({"distance": (600, -1)}, "positive standard deviation"),
        ({"log_age": 1e9}, "in log₁₀ years"),
        ({"log_age": 7.0}, "the isochrones have 8.4 to 9.4"),
        ({"metallicity": -1}, "the isochrones have only 0"),
        ({"a_g": 0.1, "a_v": 0.1}, "Give one of them"),
        ({"completeness": 4}, "Give a fainter limit"),
        ({"completeness": {15: 100, 18: 50}}, "from 0 to 1"),
        ({"completeness": "nowhere.csv"}, "neither a number nor a file"),
        ({"bands": {"G": "Gmagg"}}, "no column 'Gmagg'"),
    ],
)
def test_bad_options_name_the_remedy(run, grid, options, message):
    with pytest.raises(hm.InputError, match=message):
        hm.masses(run, grid, **options)


def test_masses_need_a_cluster_and_without_a_colour_an_extinction(run, grid, catalogue):
    with pytest.raises(hm.InputError, match="need a membership fit"):
        hm.masses(catalogue, grid)
    with pytest.raises(hm.InputError, match="found no cluster"):
        hm.masses(replace(run, summary=run.summary | {"cluster_found": False}), grid)
    with pytest.raises(hm.InputError, match="with --a-v and --log-age"):
        hm.masses(run, grid.drop(columns="G_BPmag"))
