import numpy as np
import pytest

import hiermember as hm
from hiermember._catalogue.chances import chance_of
from hiermember._catalogue.read import read_catalogue

CENTRE = np.array([10.0, 0.0])


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        (lambda g, ra, dec: 80.0, "not percentages"),
        (lambda g, ra, dec: g * np.nan, "chances from 0 to 1"),
        (lambda g, ra, dec: g < 15, "chance of 0 to .* sources that are in the table"),
        (lambda g: g, "arrays of magnitude, ra and dec"),
        ("nowhere.csv", 'neither "gaia" nor a file'),
        ("gaia", "astrometric_matched_transits"),
    ],
)
def test_an_impossible_selection_is_refused_before_the_fit(demo_table, selection, message):
    with pytest.raises(hm.InputError, match=message):
        hm.fit(demo_table, "seed", selection=selection, progress=False)


def test_gaias_completeness_falls_sooner_where_its_faintest_sources_are_brighter(demo_table):
    table = demo_table.copy()
    few, east = np.arange(len(table)) % 5 == 0, table["ra"] > np.median(table["ra"])
    table["astrometric_matched_transits"] = np.where(few, 8, 30)
    table["phot_g_mean_mag"][few] = np.random.default_rng(0).normal(
        np.where(east, 19.5, 21.3), 0.05
    )[few]
    with pytest.raises(hm.InputError, match="has been cut"):
        chance_of("gaia", read_catalogue(table))
    table["pmra"][few] = table["pmdec"][few] = table["parallax"][few] = np.nan
    chance, g = chance_of("gaia", read_catalogue(table)), np.array([15, 19.5, 22.5])
    crowded, clear = (
        chance(g, np.full(3, ra), np.full(3, np.median(table["dec"])), CENTRE)
        for ra in np.quantile(table["ra"], [0.97, 0.03])
    )
    assert clear == pytest.approx([1, 1, 0], abs=0.01)
    assert crowded == pytest.approx([1, 0.55, 0], abs=0.15)
