import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from zero_point import zpt

from hiermember._catalogue.catalogue import load_catalogue, write_catalogue
from hiermember._catalogue.read import iter_catalogue, read_catalogue
from hiermember._catalogue.zero_point import cluster_zero_point

MEMBERS = (np.arange(400) < 60).astype(float)
VIZIER = {
    "ref_epoch": "Epoch",
    "ruwe": "RUWE",
    "astrometric_matched_transits": "MatchObsA",
    "astrometric_params_solved": "Solved",
    "nu_eff_used_in_astrometry": "nueff",
    "pseudocolour": "pscol",
    "ecl_lat": "ELAT",
}


@pytest.fixture
def dr3(stars):
    """Solutions of five, six and two parameters in turn."""
    solved = np.resize([31, 95, 3], len(stars))
    places = SkyCoord(stars["ra"], stars["dec"], unit="deg")
    return stars.assign(
        ref_epoch=2016.0,
        ruwe=np.linspace(0.8, 2, len(stars)),
        astrometric_matched_transits=np.arange(len(stars)) % 50,
        astrometric_params_solved=solved,
        nu_eff_used_in_astrometry=np.where(solved == 31, 1.5, np.nan),
        pseudocolour=np.where(solved == 95, 1.4, np.nan),
        ecl_lat=places.barycentricmeanecliptic.lat.deg,
    )


@pytest.mark.parametrize("form", ["archive", "vizier", "no ecl_lat"])
def test_each_star_gets_lindegrens_zero_point_and_keeps_its_parallax(dr3, form):
    tables = {"vizier": dr3.rename(columns=VIZIER), "no ecl_lat": dr3.drop(columns="ecl_lat")}
    catalogue = read_catalogue(tables.get(form, dr3))
    solved = dr3["astrometric_params_solved"] > 3
    zpt.load_tables()
    expected = dr3[solved].apply(zpt.zpt_wrapper, axis=1)
    np.testing.assert_allclose(catalogue.parallax_zero_point[solved], expected, atol=2e-6)
    assert np.isnan(catalogue.parallax_zero_point[~solved]).all()
    np.testing.assert_array_equal(catalogue.data.values[:, 2], dr3["parallax"])
    np.testing.assert_array_equal(catalogue.ruwe, dr3["ruwe"])
    assert catalogue.astrometric_matched_transits[51] == 1
    assert (catalogue.release, catalogue.epoch) == ("DR3", 2016.0)


def test_a_clusters_zero_point_is_weighted_as_its_mean_parallax_is(dr3):
    dr3.loc[0, "parallax_error"] = dr3.loc[99, "parallax_error"] = 1e-5
    catalogue = read_catalogue(dr3)
    found = cluster_zero_point(catalogue, MEMBERS)
    assert found.value == pytest.approx(catalogue.parallax_zero_point[0], abs=1e-6)
    assert found.floor == 0.01 and "recipe of Lindegren" in found.note
    assert "taken to be" not in found.note


@pytest.mark.parametrize(
    ("columns", "value", "said"),
    [
        ({}, -0.017, "taken to be DR3"),
        ({"ref_epoch": 2016.0}, -0.017, "global value for Gaia DR3"),
        ({"ref_epoch": 2015.5}, -0.029, "global value for Gaia DR2"),
        ({"designation": "Gaia DR2 17"}, -0.029, "global value for Gaia DR2"),
    ],
)
def test_without_the_recipes_columns_the_releases_global_value_is_used(stars, columns, value, said):
    found = cluster_zero_point(read_catalogue(stars.assign(**columns)), MEMBERS)
    assert found.value == value and found.floor > 0.015 and said in found.note


def test_dr3s_zero_point_is_not_applied_to_dr4(dr3):
    catalogue = read_catalogue(dr3.assign(ref_epoch=2017.5))
    found = cluster_zero_point(catalogue, MEMBERS)
    assert catalogue.release == "DR4" and catalogue.parallax_zero_point is None
    assert found.value == 0 and "none was applied" in found.note


def test_there_is_no_zero_point_without_parallaxes(dr3):
    assert cluster_zero_point(read_catalogue(dr3, parallax=False), MEMBERS) is None


def test_gaias_extra_columns_are_saved_and_read_in_chunks(dr3, stars, tmp_path):
    whole = read_catalogue(dr3)
    write_catalogue(tmp_path, whole)
    saved, chunks = load_catalogue(tmp_path), list(iter_catalogue(dr3, rows=150))
    for name in ("parallax_zero_point", "ruwe", "astrometric_matched_transits"):
        np.testing.assert_array_equal(getattr(saved, name), getattr(whole, name))
        joined = np.concatenate([getattr(chunk, name) for chunk in chunks])
        np.testing.assert_array_equal(joined, getattr(whole, name))
    assert (saved.release, saved.epoch) == ("DR3", 2016.0)
    write_catalogue(tmp_path, read_catalogue(stars))
    assert load_catalogue(tmp_path).ruwe is None and load_catalogue(tmp_path).release is None
