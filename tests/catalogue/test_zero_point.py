import tomllib

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from zero_point import zpt

from hiermember._catalogue.catalogue import load_catalogue, write_catalogue
from hiermember._catalogue.read import iter_catalogue, read_catalogue
from hiermember._catalogue.zero_point import cluster_zero_point
from hiermember._errors import InputError
from hiermember._fit.job import prepare
from hiermember._runs.export.measured import with_measurements
from hiermember._scale.batch.manifest import read_manifest
from hiermember._settings import load_settings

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


def test_dr4s_own_bias_is_each_stars_zero_point(stars):
    bias = np.where(MEMBERS > 0, -0.008, 0.03)
    catalogue = read_catalogue(stars.assign(tentative_parallax_bias=bias, astrometric_params=31))
    found = cluster_zero_point(catalogue, MEMBERS)
    assert catalogue.release == "DR4" and "tentative_parallax_bias" in found.note
    assert found.value == pytest.approx(-0.008)
    np.testing.assert_array_equal(catalogue.data.values[:, 2], stars["parallax"])


@pytest.mark.parametrize(
    "columns",
    [
        lambda raw, true, error: {"parallax": true, "parallax_raw": raw, "zpt": raw - true},
        lambda raw, true, error: {"parallax": raw + 0.017, "plx_before": raw},
        lambda raw, true, error: {"parallax": true, "parallax_over_error": raw / error},
        lambda raw, true, error: {"parallax_corrected": true},
        lambda raw, true, error: {"parallax (corrected)": true},
        lambda raw, true, error: {"PlxCor": true},
    ],
)
def test_parallaxes_that_are_corrected_already_are_not_corrected_twice(dr3, columns, tmp_path):
    raw = dr3.pop("parallax")
    table = dr3.assign(**columns(raw, raw + np.linspace(0.01, 0.05, 400), dr3["parallax_error"]))
    write_catalogue(tmp_path, read_catalogue(table))
    saved = load_catalogue(tmp_path)
    found = cluster_zero_point(saved, MEMBERS)
    assert found.value == 0 and "already" in found.note and not saved.warnings
    assert saved.quantities[2].error_column == "parallax_error"


@pytest.mark.parametrize(
    "columns",
    [
        lambda x: {"parallax_corr": x.parallax + 0.03, "zpt": -0.03},
        lambda x: {"parallax_over_error": x.parallax / x.parallax_error},
        lambda x: {"zp_J": 24.1},
        lambda x: {"parallax_dr2": x.parallax + np.random.default_rng(0).normal(-0.012, 0.05, 400)},
    ],
)
def test_measured_parallaxes_beside_other_ones_are_corrected_once(dr3, columns):
    catalogue = read_catalogue(dr3.assign(**columns(dr3)))
    assert cluster_zero_point(catalogue, MEMBERS).value < -0.01 and not catalogue.warnings


@pytest.mark.parametrize(
    ("columns", "comment", "warned"),
    [
        ({"gaia_zpt": -0.03}, "", True),
        ({"ZPcorr": 0.03}, "", True),
        ({"delta_parallax": 0.03}, "", True),
        ({"parallax_corrected": True}, "", True),
        ({}, "Parallaxes are corrected for the zero point", True),
        ({}, "Parallaxes are not corrected for the zero point", False),
    ],
)
def test_a_hint_of_a_correction_gets_a_warning(dr3, read, columns, comment, warned):
    found = read(f"# {comment}\n{dr3.assign(**columns).to_csv(index=False)}")
    assert any("corrected twice" in text for text in found.warnings) == warned


@pytest.mark.parametrize("name", ["parallax", "parallax_corrected"])
def test_an_export_tells_of_corrected_parallaxes_when_it_is_read_again(dr3, name):
    catalogue = read_catalogue(dr3.rename(columns={"parallax": name}))
    table = with_measurements(Table({"source_id": catalogue.ids}), catalogue, np.arange(len(dr3)))
    assert bool(read_catalogue(table).warnings) == (name != "parallax")


@pytest.mark.parametrize(("given", "floor"), [(0, 0.01), ((-0.03, 0.02), np.hypot(0.01, 0.02))])
def test_a_given_zero_point_settles_the_doubt(dr3, given, floor):
    table = dr3.assign(zpt=-0.03)
    assert "--parallax-zero-point 0" in prepare(table, None, load_settings()).warnings[0]
    job = prepare(table, None, load_settings(parallax_zero_point=given))
    assert cluster_zero_point(job.catalogue, MEMBERS)[:2] == (np.ravel(given)[0], floor)
    assert not job.warnings
    assert load_settings(tomllib.loads(job.settings.to_toml())) == job.settings


@pytest.mark.parametrize("given", [-17, (0, -1), (0, 0, 0), "0", float("nan")])
def test_an_impossible_zero_point_is_refused(given):
    with pytest.raises(InputError, match="parallax_zero_point"):
        load_settings(parallax_zero_point=given)


def test_a_manifest_gives_each_row_its_zero_point():
    cells = {"name": [*"abc"], "catalogue": "x.csv", "parallax_zero_point": ["0", "", "-0,02±0,01"]}
    found = [x.settings.parallax_zero_point for x in read_manifest(pd.DataFrame(cells))]
    assert found == [0, None, (-0.02, 0.01)]
