"""Joint draws of the stars, and statistics within ranges."""

import copy
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hiermember as hm
from hiermember._masses.ranges import Ranges

RANGE = (0.6, 1.5)  # suns, all of which the table covers


def holds(draws, value):
    """Within the central 98%."""
    low, high = np.quantile(draws, [0.01, 0.99])
    return low <= value <= high


def truth_within(systems, low, high, ratio):
    inside = systems[systems.mass.between(low, high)]
    return {
        "slope": 1 + stats.truncpareto.fit(inside.mass, fc=high / low, floc=0, fscale=low)[0],
        "binary_fraction": (inside.ratio > ratio).mean(),
        "count": len(inside),
        "mass": (inside.mass * (1 + inside.ratio)).sum(),
    }


def test_star_draws_are_the_clusters_behind_the_table_and_the_posterior(found):
    draws = found.star_draws()
    assert all(draws[x].dims == ("chain", "draw", "source") for x in draws)
    stars = found.stars[draws["row"].values]
    assert (draws["source"].values == stars["source_id"]).all()
    assert (found.stars["p_member"] >= 0.01).sum() == (stars["p_member"] >= 0.01).sum()
    np.testing.assert_allclose(
        draws["member"].mean(("chain", "draw")), stars["p_member"], atol=0.11
    )
    total = (draws["mass"] * (1 + draws["mass_ratio"])).where(draws["member"]).sum("source")
    np.testing.assert_allclose(total, found.posterior["posterior"]["observed_mass"], rtol=1e-5)
    draws["mass"].values[:] = 0  # the user's copy
    assert found.star_draws()["mass"].max() > 1


@pytest.mark.parametrize("ratio", [0.6, 0.8])
def test_statistics_hold_the_truth_and_exclude_what_is_wrong(found, systems, ratio):
    within = found.statistics(mass_range=RANGE, min_mass_ratio=ratio)
    true = truth_within(systems, *RANGE, ratio)
    wrong = {
        "slope": 1.5 * true["slope"],
        "count": 1.15 * true["count"],
        "mass": 1.15 * true["mass"],
    }
    wrong["binary_fraction"] = truth_within(systems, *RANGE, ratio - 0.4)["binary_fraction"]
    for name, value in true.items():
        assert holds(within[name], value) and not holds(within[name], wrong[name]), name
        assert within[name].dims == ("chain", "draw") and not within[name].attrs["flags"]


def test_where_the_table_is_complete_the_count_is_that_of_the_stars_draws(found):
    draws, within = found.star_draws(), found.statistics(RANGE * u.Msun)
    inside = draws["member"] & (draws["mass"] >= RANGE[0]) & (draws["mass"] <= RANGE[1])
    assert (within["count"] == inside.sum("source")).mean() > 0.9
    share = (inside & (draws["mass_ratio"] > 0.6)).sum("source") / inside.sum("source")
    assert float(within["binary_fraction"].mean()) == pytest.approx(float(share.mean()), abs=0.005)


def test_the_statistics_are_as_wide_as_their_stars_allow_and_no_wider(found):
    draws, within = found.star_draws(), found.statistics(RANGE)
    inside = draws["member"] & (draws["mass"] >= RANGE[0]) & (draws["mass"] <= RANGE[1])
    n, log_mass = inside.sum("source"), np.log(draws["mass"]).where(inside)
    share = (inside & (draws["mass_ratio"] > 0.6)).sum("source") / n
    # A power law's Fisher information, and the binomial error about each draw's own share.
    standard = [
        (within["slope"] - within["slope"].mean()) * (n * log_mass.var("source")) ** 0.5,
        (within["binary_fraction"] - share) / (share * (1 - share) / n) ** 0.5,
    ]
    for z in standard:
        noisy = z + np.random.default_rng(0).normal(0, 0.8, z.shape)
        assert 0.85 < z.std() < 1.15 < noisy.std()


def test_stars_that_were_missed_are_made_up_for(found, systems):
    # Below one sun, six single stars in ten are lost, and no binary above a ratio of 0.6.
    group = found._groups["stars"].copy(deep=True)
    lucky = xr.DataArray(
        np.random.default_rng(0).random(group.sizes["source"]) < 0.4, dims="source"
    )
    group["member"] &= lucky | (group["mass"] > 1) | (group["mass_ratio"] > 0.6)
    middles = (group["edges"].values[..., 1:] + group["edges"].values[..., :-1]) / 2
    told = group.copy(deep=True)
    told["chance"].values[(middles < 0)[..., None] & (group["ratio"].values < 0.6)] *= 0.4
    mended, raw = (
        replace(found, _groups=found._groups | {"stars": x}).statistics(RANGE)
        for x in (told, group)
    )
    for name, value in truth_within(systems, *RANGE, 0.6).items():
        assert holds(mended[name], value) and not holds(raw[name], value), name


@pytest.mark.parametrize(("asked", "cause"), [((0.1, 1), "too shallow"), ((1, 8), "are dead")])
def test_a_range_that_is_covered_in_part_is_marked_and_not_extrapolated(
    found, systems, asked, cause
):
    with pytest.warns(hm.FitWarning) as raised:
        within = found.statistics(asked)
    assert any(cause in str(x.message) for x in raised)
    assert all("partial" in x.attrs["flags"] for x in within.values())
    covered = systems.mass.between(*within.attrs["covered_mass_range"]).sum()
    assert float(within["count"].mean()) == pytest.approx(covered, rel=0.08)


def test_what_a_sliver_of_mass_cannot_measure_is_marked_as_the_prior(found):
    with pytest.warns(hm.FitWarning):
        within = found.statistics((1.0, 1.03))
    assert [x.attrs["flags"] for x in within.values()] == ["prior", "prior", "", ""]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mass_range": (5, 9)}, r"The table covers primaries of 0\.\d+ to 2\.\d+ suns"),
        ({"mass_range": (0.09, 0.12)}, "No member is counted"),
        ({"mass_range": (2, 1)}, "the least and the greatest"),
        ({"mass_range": 1}, "the least and the greatest"),
        ({"mass_range": (1, 2) * u.pc}, "in suns"),
        ({"min_mass_ratio": 1.5}, "from 0.1 up to 1"),
        ({"radius": 5}, "with its unit"),
        ({"radius": -5 * u.pc}, "with its unit"),
        ({"radius": "1pc,5deg"}, "with its unit"),
        ({"radius": 5 * u.pc}, "no positions"),
    ],
)
def test_bad_ranges_name_the_remedy(found, options, message):
    with pytest.raises(hm.InputError, match=message):
        found.statistics(**options)


@pytest.mark.parametrize("radius", [None, "30 arcmin", "2pc,5pc", (2, 5) * u.pc, 0.1 * u.kpc])
def test_ranges_come_back_from_a_tables_cell(radius):
    ranges = Ranges.of((0.5, None), None, radius)
    assert Ranges.of_cell(ranges.cell) == ranges


def test_saved_masses_give_the_same_draws_and_statistics(found, tmp_path):
    found.save(tmp_path / "masses", format="mrt")
    loaded = hm.load(tmp_path / "masses")
    xr.testing.assert_equal(loaded.star_draws(), found.star_draws())
    xr.testing.assert_identical(loaded.statistics(RANGE), found.statistics(RANGE))
    assert loaded.stars.colnames == found.stars.colnames


def test_masses_of_an_earlier_release_gain_marks_and_rebuilt_draws(found):
    summary = copy.deepcopy(found.summary)
    del summary["quick_membership"]
    summary["warnings"].append("log_age reaches the edge of the grid, at 9.00")
    for name, x in summary["parameters"].items():
        summary["parameters"][name] = {key: y for key, y in x.items() if y is not True}
    groups = {name: x for name, x in found._groups.items() if name != "stars"}
    earlier = replace(found, summary=summary, _groups=groups)
    assert "at the grid's edge" in repr(earlier) and "is typical" in repr(earlier)
    with pytest.warns(hm.FitWarning, match="rebuilt"):
        assert earlier.star_draws()["mass"].ndim == 3
        rebuilt = earlier.statistics(RANGE)
    for name, draws in found.statistics(RANGE).items():
        assert abs(rebuilt[name].mean() - draws.mean()) < draws.std()
        assert rebuilt[name].attrs["flags"] == "rebuilt"
