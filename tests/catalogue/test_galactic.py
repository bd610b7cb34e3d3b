import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

from hiermember._catalogue.read import read_catalogue, resolved_columns
from hiermember._catalogue.seeds.match import match_seeds
from hiermember._catalogue.settings import ColumnSettings
from hiermember._settings import load_settings

EQUATORIAL = ["ra", "dec", "pmra", "pmdec", "pmra_error", "pmdec_error"]


def by_astropy(stars, pmra, pmdec):
    speed = u.mas / u.yr
    motions = {"pm_ra_cosdec": np.asarray(pmra) * speed, "pm_dec": np.asarray(pmdec) * speed}
    found = SkyCoord(stars.ra.values * u.deg, stars.dec.values * u.deg, **motions).galactic
    return np.array([found.l.deg, found.b.deg, found.pm_l_cosb.value, found.pm_b.value])


@pytest.fixture
def both(stars):
    """With Galactic columns too, whose errors are correlated as the turn makes them."""
    lon, lat, pml, pmb = by_astropy(stars, stars.pmra, stars.pmdec)
    zero = 0 * stars.pmra
    one = by_astropy(stars, stars.pmra_error, zero)[2:]
    two = by_astropy(stars, zero, stars.pmdec_error)[2:]
    errors = np.hypot(one, two)
    return stars.assign(
        l=lon,
        b=lat,
        pm_l_cosb=pml,
        pm_b=pmb,
        pm_l_cosb_error=errors[0],
        pm_b_error=errors[1],
        pml_pmb_corr=(one.prod(axis=0) + two.prod(axis=0)) / errors.prod(axis=0),
    )


@pytest.mark.parametrize(
    "names", [("l", "b"), ("GLON", "GLAT"), ("l (deg)", "b (deg)"), ("l_gaia", "b_gaia")]
)
def test_galactic_positions_and_motions_become_equatorial(stars, both, names):
    table = both.drop(columns=EQUATORIAL).rename(columns=dict(zip("lb", names, strict=True)))
    found, true = read_catalogue(table), read_catalogue(stars)
    assert found.names == true.names and not found.warnings
    np.testing.assert_allclose(found.sky, true.sky, atol=1e-8)
    np.testing.assert_allclose(found.data.values, true.data.values, atol=1e-6)
    np.testing.assert_allclose(found.data.dense(), true.data.dense(), atol=1e-9)
    assert sum("converted" in note for note in found.notes) == 2
    again = read_catalogue(table, resolved_columns(found, ColumnSettings()))
    np.testing.assert_array_equal(again.data.dense(), found.data.dense())


def test_equatorial_columns_are_preferred_and_their_errors_are_not_turned(stars, both, assert_same):
    assert_same(read_catalogue(both), read_catalogue(stars))
    dropped = ["pmra", "pmdec", "pm_l_cosb_error", "pm_b_error"]
    found, true = read_catalogue(both.drop(columns=dropped)), read_catalogue(stars)
    np.testing.assert_allclose(found.data.values, true.data.values, atol=1e-6)
    np.testing.assert_allclose(found.data.dense(), true.data.dense())


def test_galactic_columns_that_a_user_names_are_converted_unless_an_old_run_named_them(both):
    named = {"columns": {"ra": "l", "dec": "b"}}
    now, old = (load_settings(named | {"format_version": x}).columns for x in (4, 3))
    np.testing.assert_allclose(read_catalogue(both, now).sky, both[["ra", "dec"]], atol=1e-8)
    np.testing.assert_allclose(read_catalogue(both, old).sky, both[["l", "b"]])


def test_galactic_motions_without_positions_get_a_warning(both):
    found = read_catalogue(both.drop(columns=[*EQUATORIAL, "l", "b"]))
    assert "along l and b" in found.warnings[0]


def test_seeds_are_matched_by_galactic_positions(stars, both):
    seeds = match_seeds(read_catalogue(stars), pd.DataFrame({"GLON": both.l, "GLAT": both.b})[:60])
    assert seeds.mask.tolist() == (np.arange(400) < 60).tolist()


def test_the_stars_galactic_positions_go_before_their_clusters_equatorial_one(stars, both):
    found = read_catalogue(both.assign(ra=56.5, dec=0.1))
    np.testing.assert_allclose(found.sky, stars[["ra", "dec"]], atol=1e-8)
    assert "l and b were taken" in found.warnings[0]
