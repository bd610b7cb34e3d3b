"""King's profile and selection functions, on a cluster whose structure is known."""

import arviz as az
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from matplotlib.figure import Figure
from scipy.special import expit

import hiermember as hm

G, CENTRE = "phot_g_mean_mag", SkyCoord(0.02, 40, unit="deg")
CORE, TIDAL, RATIO, ANGLE, CONE = 0.04, 0.3, 0.6, 170, 0.5


@pytest.fixture(scope="module")
def table():
    table, rng = hm.demo_catalogue(1000, 1500, random_seed=3), np.random.default_rng(3)
    member, r = table["true_member"].value, np.linspace(0, TIDAL, 2000)
    rings = r * (1 / np.hypot(1, r / CORE) - 1 / np.hypot(1, TIDAL / CORE)) ** 2
    turn = np.exp(2j * np.pi * rng.random(len(table)))
    ellipse = rng.choice(r, len(table), p=rings / rings.sum()) * (
        turn.real + 1j * RATIO * turn.imag
    )
    offsets = np.where(member, ellipse, CONE * rng.random(len(table)) ** 0.5 * turn)
    offsets[np.flatnonzero(member)[:3]] = 0.45j, -0.45j, 0.48  # escapers
    places = CENTRE.directional_offset_by(
        (np.angle(offsets, True) + ANGLE) * u.deg, abs(offsets) * u.deg
    )
    table["ra"], table["dec"], table["apart"] = places.ra.deg, places.dec.deg, abs(offsets)
    return table


@pytest.fixture(scope="module")
def king(table, quickly):
    return quickly(table, profile="king")


def holds(result, name, truth):
    found = result.summary["parameters"][name]
    return abs(found["mean"] - truth) < 2.5 * found["sd"]


def half_number(table):
    return np.median(table["apart"][table["true_member"]])


def chance(magnitude, ra, dec):
    apart = CENTRE.separation(SkyCoord(ra, dec, unit="deg")).deg
    return 0.15 + 0.85 * expit(1.5 * (12.5 + 30 * np.minimum(apart, 0.2) - magnitude))


@pytest.fixture(scope="module")
def thinned(table):
    kept = chance(*(table[name].value for name in (G, "ra", "dec")))
    return table[np.random.default_rng(0).random(len(table)) < kept]


def test_kings_profile_gives_back_the_place_size_and_shape(king, table):
    truth = {"centre_ra": 0.02, "centre_dec": 40, "core_radius": CORE, "tidal_radius": TIDAL}
    truth |= {"axis_ratio": RATIO, "position_angle": ANGLE, "segregation": 0}
    truth["half_number_radius"] = half_number(table)
    assert [name for name, x in truth.items() if not holds(king, name, x)] == []
    assert not holds(king, "axis_ratio", 0.8)
    found = king.summary["parameters"]
    parsecs = np.radians(found["core_radius"]["mean"]) * 1000 / found["mean_parallax"]["mean"]
    assert found["core_radius_pc"]["mean"] == pytest.approx(parsecs, rel=0.01)
    assert not found["tidal_radius"].get("lower_limit")


def test_a_round_clusters_shape_is_no_surer_than_its_stars_allow(quickly):
    """The second moments of n Gaussian points give each part of an ellipticity to 1 / √n."""
    found = quickly(hm.demo_catalogue(60, 300, random_seed=3), profile="king")
    scatter = found.posterior.posterior["ellipticity"].std(("chain", "draw")) * np.sqrt(60)
    assert ((scatter > 0.8) & (scatter < 2)).all(), scatter.values


def test_a_notch_moves_neither_the_centre_nor_the_shape(table, quickly):
    places = SkyCoord(table["ra"], table["dec"], unit="deg")
    east, north = (x.deg for x in CENTRE.spherical_offsets_to(places))
    kept = north - 0.02 < abs(east)
    found = quickly(table[kept], profile="king")
    truth = {"centre_ra": 0.02, "centre_dec": 40, "axis_ratio": RATIO, "core_radius": CORE}
    assert [name for name, x in truth.items() if not holds(found, name, x)] == []
    assert any("has a gap" in text for text in found.summary["notes"])
    assert not holds(found, "centre_dec", table["dec"][kept & table["true_member"]].mean())


def test_members_beyond_the_tidal_radius_stay_members_and_are_flagged(king, table):
    members = king.members[table["true_member"]]
    flagged = np.char.find(members["flags"].value.astype(str), "beyond_tidal_radius") >= 0
    assert flagged[:3].all()
    assert members["p_bayes"][:3].min() > 0.5
    assert flagged.sum() < 10


def test_a_tidal_radius_beyond_the_table_is_a_lower_limit(table, quickly):
    result = quickly(table[table["apart"] < 0.1], profile="king")
    assert result.summary["parameters"]["tidal_radius"]["lower_limit"]
    assert "Tidal radius       > " in repr(result)
    assert any("Take a wider cone" in note for note in result.summary["notes"])


@pytest.mark.lengthy
def test_arviz_prefers_the_ellipse_to_the_round_profile(king, table, quickly):
    runs = {"king": king.to_arviz(), "round": quickly(table, sky=True).to_arviz()}
    assert list(az.compare(runs).index) == ["king", "round"]


def test_the_figures_show_the_counts_in_their_band_and_the_ellipses(king):
    ax = Figure().add_subplot()
    hm.plots.radial_profile(king, ax=ax)
    bands = [
        x.get_paths()[0] for x in ax.collections if hasattr(x, "get_facecolor") and x.get_alpha()
    ]
    for band, counts in zip(bands, ax.containers, strict=True):
        radius, density = np.array(counts[0].get_data(), float)[:, 1:5]
        middle = [band.vertices[np.isclose(band.vertices[:, 0], x), 1].mean() for x in radius]
        np.testing.assert_allclose(density, middle, rtol=0.35)
    hm.plots.sky_map(king, ax=(ax := Figure().add_subplot()))
    east, north = next(x for x in ax.lines if x.get_label() == "Tidal radius").get_data()
    assert np.ptp(east) / np.ptp(north) == pytest.approx(RATIO, abs=0.08)


def test_a_selection_gives_back_the_whole_cluster_and_is_saved(
    table, thinned, quickly, tmp_path, no_report
):
    bins = np.array([8, 13, 15, 18])
    whole = np.histogram(table[G][table["true_member"]], bins)[0] / np.diff(bins)
    plain, told = (quickly(thinned, profile="king", selection=x) for x in (None, chance))
    counts, uncorrected = told.luminosity_function(bins=bins), plain.luminosity_function(bins=bins)
    assert (
        abs(counts["corrected"] - whole) < 0.7 * (counts["corrected_q95"] - counts["corrected_q05"])
    ).all()
    assert holds(told, "half_number_radius", half_number(table))
    assert (uncorrected["corrected_q95"][1:] < 0.8 * whole[1:]).all()
    assert not holds(plain, "half_number_radius", half_number(table))
    told.save(tmp_path / "run")
    again = hm.load(tmp_path / "run").luminosity_function(bins=bins)
    np.testing.assert_allclose(again["corrected"], counts["corrected"])


def test_an_emptied_core_is_warned_of(table, king, quickly):
    crowded = quickly(table[(table["apart"] > 0.08) | (table[G] < 13)], sky=True)
    for result, said in ((crowded, True), (king, False)):
        assert any("radii are too large" in text for text in result.warnings) == said
