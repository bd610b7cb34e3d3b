"""Slopes by radius and the Jacobi radius, in a cluster whose core hides its faint stars."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import G
from astropy.coordinates import Galactocentric, SkyCoord
from scipy import optimize, stats

import hiermember as hm
from hiermember._masses.completeness import completeness_of

pytestmark = pytest.mark.filterwarnings("ignore::hiermember.FitWarning")

CENTRE, CORE, CONE = SkyCoord(130, -40, unit="deg"), 0.15, 1.0  # deg
COUNTED = 17.0  # in G, which single stars of 0.6 suns reach


def apart(ra, dec):
    return CENTRE.separation(SkyCoord(ra, dec, unit="deg")).deg


def crowding(magnitude, ra, dec):
    return 1 - np.interp(magnitude, [12, 15.5], [0, 0.8]) / (1 + (apart(ra, dec) / CORE) ** 6)


@pytest.fixture(scope="module")
def stars(catalogue):
    """The members follow Plummer's profile whatever their mass, and the field is even."""
    rng, table = np.random.default_rng(12), catalogue.copy()
    share = rng.random(len(table))
    within = share * CONE**2 / (CONE**2 + CORE**2)
    radius = np.where(table["mass"] > 0, CORE * np.sqrt(within / (1 - within)), CONE * share**0.5)
    places = CENTRE.directional_offset_by(rng.uniform(0, 360, len(table)) * u.deg, radius * u.deg)
    table["ra"], table["dec"] = places.ra.deg, places.dec.deg
    chance = crowding(table["phot_g_mean_mag"], table["ra"], table["dec"])
    table["seen"] = rng.random(len(table)) < chance
    return table


@pytest.fixture(scope="module")
def weighed(stars, isochrone_of, truth):
    """The masses from a fit that is told of the crowding, and from one that is not."""
    options = {"method": "bayes", "quick": True, "sky": True, "progress": False}
    runs = (hm.fit(stars[stars["seen"]], "seed", selection=x, **options) for x in (crowding, None))
    isochrone = isochrone_of(truth["log_age"])
    return [hm.masses(run, isochrone, completeness=COUNTED, progress=False) for run in runs]


def likeliest_slope(stars, found, side):
    """SciPy's fit to the true masses above 0.6 suns, on one side of the half-number radius."""
    half = found.result.summary["parameters"]["half_number_radius"]["mean"]
    inner = apart(stars["ra"], stars["dec"]) < half
    chosen = (inner == (side == "inner")) & (stars["mass"] > 0.6)
    top = np.nanmax(stars["mass"]) / 0.6 + 0.01
    return 1 + stats.truncpareto.fit(stars["mass"][chosen].value, fc=top, floc=0, fscale=0.6)[0]


@pytest.mark.parametrize("side", ["inner", "outer"])
def test_slopes_by_radius_are_those_of_the_stars_there(stars, weighed, side):
    found = weighed[1]
    slope = found.summary["parameters"][f"{side}_mass_slope"]
    own, other = (
        likeliest_slope(stars[stars["seen"]], found, x)
        for x in sorted(["inner", "outer"], key=side.__ne__)
    )
    assert abs(slope["mean"] - own) < slope["sd"] < abs(slope["mean"] - other) / 2
    assert f"{side.capitalize()} slope" in repr(found)


def test_a_selection_function_keeps_crowding_from_passing_for_segregation(stars, weighed):
    told, untold = (x.summary["parameters"]["inner_mass_slope"] for x in weighed)
    true = likeliest_slope(stars, weighed[0], "inner")
    assert told["q05"] < true < told["q95"]
    assert true > untold["mean"] + 2 * untold["sd"]
    outer = weighed[0].summary["parameters"]["outer_mass_slope"]
    assert abs(outer["mean"] - likeliest_slope(stars, weighed[0], "outer")) < outer["sd"]


def test_a_selection_function_restores_the_total_mass(weighed, found):
    whole, told, untold = (x.summary["parameters"]["total_mass"] for x in (found, *weighed))
    assert told["median"] == pytest.approx(whole["median"], rel=0.1)
    assert untold["median"] < 0.8 * whole["median"]
    assert ["selection function" in " ".join(x.summary["notes"]) for x in weighed] == [True, False]


@pytest.mark.parametrize("cut_in_another_band", [False, True])
def test_completeness_is_the_share_of_members_that_the_selection_keeps(
    stars, weighed, cut_in_another_band
):
    run, members = weighed[0].result, stars[stars["mass"] > 0]
    if cut_in_another_band:
        limits = run.bayes.frame.selection.limits.copy()
        limits[1, -2:] = np.inf, 9
        selection = replace(run.bayes.frame.selection, limits=limits, faint_limit=np.inf)
        frame = replace(run.bayes.frame, selection=selection)
        run = replace(run, bayes=replace(run.bayes, frame=frame))
    found = completeness_of(run, "G", run.members["p_bayes"].value, None)
    for magnitude in (11, 14, 16.5):
        kept = crowding(magnitude, members["ra"], members["dec"]).mean()
        assert found.share(magnitude) == pytest.approx(kept, abs=0.06)


def test_jacobi_radius_is_where_the_tide_balances_the_clusters_pull(weighed):
    draw = weighed[0].posterior["posterior"].isel(chain=0, draw=0)
    place = SkyCoord(CENTRE.ra, CENTRE.dec, float(draw["distance"]) * u.pc)
    orbit = place.transform_to(Galactocentric(galcen_distance=8178 * u.pc)).cartesian.norm().value
    gm = (G * float(draw["total_mass"]) * u.Msun).to_value("pc km2 / s2")

    def outward_pull(r):
        """On a star that turns with the cluster, in a Galaxy that rotates at 229 km/s."""
        return 229**2 * ((orbit + r) / orbit**2 - 1 / (orbit + r)) - gm / r**2

    assert float(draw["jacobi_radius"]) == pytest.approx(optimize.brentq(outward_pull, 1, 99), 2e-3)


@pytest.mark.parametrize("radius", [1.5 * u.pc, ("6arcmin", "30arcmin")])
def test_statistics_within_a_radius_allow_for_the_crowding_there(stars, weighed, radius):
    inner, outer = (0.1, 0.5) if isinstance(radius, tuple) else (0, np.degrees(1.5 / 600))
    angle, mass = apart(stars["ra"], stars["dec"]), stars["mass"].value
    true = ((angle > inner) & (angle < outer) & (mass > 0.7) & (mass < 1.5)).sum()
    told, untold = (x.statistics((0.7, 1.5), radius=radius)["count"] for x in weighed)
    assert abs(told.mean() - true) < 2.5 * told.std() < 0.5 * true
    assert untold.max() < true


def test_a_radius_beyond_the_table_is_marked(weighed):
    with pytest.warns(hm.FitWarning, match=r"the table reaches only 0\.9"):
        within = weighed[1].statistics((0.7, 1.5), radius=30 * u.pc)
    assert [x.attrs["flags"] for x in within.values()] == ["partial"] * 2 + ["cut_off"] * 2


def test_galactic_coordinates_are_astropys(weighed):
    for summary in (weighed[0].summary, weighed[0].result.summary):
        place = SkyCoord(CENTRE.ra, CENTRE.dec, 600 * u.pc)
        true = dict(zip("xyz", place.galactic.cartesian.xyz.value, strict=True))
        seen = place.transform_to(Galactocentric(galcen_distance=8178 * u.pc))
        for name, value in (true | {"galactocentric_radius": seen.cartesian.norm().value}).items():
            assert summary["parameters"][name]["mean"] == pytest.approx(value, abs=15)
    for name, value in (("centre_l", CENTRE.galactic.l.deg), ("centre_b", CENTRE.galactic.b.deg)):
        assert summary["parameters"][name]["mean"] == pytest.approx(value, abs=0.03)


def test_a_run_without_positions_has_no_structure(found):
    assert not {"inner_mass_slope", "jacobi_radius"} & {*found.summary["parameters"]}
