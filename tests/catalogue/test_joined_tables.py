"""Tables that were joined or stacked: more than one position, release or copy of a row."""

import numpy as np
import pandas as pd
import pytest

from hiermember._catalogue.checks import check_job
from hiermember._catalogue.read import iter_catalogue, read_catalogue
from hiermember._catalogue.seeds.match import match_seeds

FIRST = (np.arange(400) < 60).tolist()


@pytest.mark.parametrize(
    ("own", "centre"),
    [
        (("ra", "dec"), ("RA_ICRS", "DE_ICRS")),
        (("RA_ICRS", "DE_ICRS"), ("RA", "DEC")),
        (("RAJ2000", "DEJ2000"), ("ra", "dec")),
        (("ra_y", "dec_y"), ("ra_x", "dec_x")),
        (("star_ra", "star_dec"), ("ra", "dec")),
    ],
)
def test_a_clusters_centre_is_not_taken_for_each_stars_position(stars, own, centre):
    table = stars.rename(columns={"ra": own[0], "dec": own[1]})
    table[centre[0]], table[centre[1]] = 56.5, 0.1
    catalogue = read_catalogue(table)
    np.testing.assert_array_equal(catalogue.sky, stars[["ra", "dec"]])
    for columns in (["source_id", *own, *centre], [*centre, *own]):
        seeds = match_seeds(catalogue, table[columns][:60])
        assert seeds.mask.tolist() == FIRST
        for warnings in (catalogue.warnings, seeds.warnings):
            assert len(warnings) == 1 and f"{own[0]} and {own[1]} were taken" in warnings[0]


def test_a_catalogue_with_one_position_for_all_gets_a_warning(stars):
    for table, warned in ((stars, False), (stars.assign(ra=56.5, dec=0.1), True)):
        assert any("same position" in x for x in check_job(read_catalogue(table), None)) == warned


def test_positions_at_two_epochs_get_no_warning(stars):
    assert not read_catalogue(stars.assign(RAJ2000=stars.ra + 1e-4, DEJ2000=stars.dec)).warnings


@pytest.mark.parametrize(("spread", "said"), [(0, "cluster's centre"), (1, "were ignored")])
def test_right_ids_are_kept_beside_positions_that_are_no_stars(stars, spread, said):
    seeds = stars[["source_id"]][:60].assign(RA_ICRS=np.linspace(56, 56 + spread, 60), DE_ICRS=0.1)
    found = match_seeds(read_catalogue(stars), seeds)
    assert found.mask.tolist() == FIRST and said in found.warnings[0]


@pytest.mark.parametrize("form", ["no ids", "new ids", "no positions", "rounded", "matched twice"])
def test_repeated_rows_are_noticed_whatever_their_ids(stars, form):
    table = stars.drop(columns=["source_id", *["ra", "dec"] * (form == "no positions")])
    again = {"rounded": table.round(6), "matched twice": table.assign(bp_rp=1.0)}.get(form, table)
    stacked = pd.concat([table, again[100:150]], ignore_index=True)
    if form == "new ids":
        stacked["id"] = stacked.index
    assert not read_catalogue(table).warnings
    (warning,) = read_catalogue(stacked).warnings
    assert "repeated in 50 rows, such as row 401" in warning


def test_coarse_measurements_that_agree_by_chance_are_no_repeats():
    values = np.random.default_rng(1).normal([0, 0, 15], [3, 3, 1], (5000, 3)).round()
    table = pd.DataFrame(values, columns=["pmra", "pmdec", "Vmag"])
    assert table.duplicated().sum() > 1000
    assert not any("repeated" in text for text in read_catalogue(table).warnings)


def names(stars, release, every=1):
    return [f"Gaia {release} {x}" if i % every == 0 else "" for i, x in enumerate(stars.source_id)]


@pytest.mark.parametrize(
    ("columns", "release", "against"),
    [
        (lambda x: {"main_id": names(x, "DR2", 25), "pseudocolour": 1.4}, "DR3", "main_id, in 4%"),
        (lambda x: {"name": names(x, "DR2", 25)}, None, "DR2 by the names in name"),
        (lambda x: {"designation": names(x, "DR2"), "ref_epoch": 2016}, "DR3", "DR2 by the names"),
        (lambda x: {"ref_epoch": np.where(x.index < 100, 2015.5, 2016)}, "DR3", "25% of the rows"),
        (lambda x: {"ref_epoch": 2015.5, "nueff": 1.5}, "DR2", "DR3 by the column nueff"),
        (lambda x: {"designation": ["", *names(x, "DR2")[1:]]}, "DR2", None),
        (lambda x: {"designation": names(x, "EDR3"), "main_id": names(x, "DR3", 9)}, "DR3", None),
        (lambda x: {"DR2Name": names(x, "DR2"), "DR3Name": names(x, "DR3")}, "DR3", "in DR2Name"),
        (lambda x: {"simbad_id": names(x, "DR2")}, None, "DR2 by the names in simbad_id"),
        (lambda x: {"name": names(x, "DR2"), "teff_gspphot": 5e3}, "DR2", "column teff_gspphot"),
        (lambda x: {"ref_epoch": 2016, "teff_val": 5e3}, "DR3", None),
        (lambda x: {"astrometric_params": 31, "pseudocolour": 1.4}, "DR4", None),
    ],
)
def test_the_surest_sign_gives_the_release_and_a_conflict_is_named(
    stars, columns, release, against
):
    table = stars.assign(**columns(stars))
    whole = read_catalogue(table)
    assert {x.release for x in (whole, *iter_catalogue(table, rows=90))} == {release}
    conflicts = [text for text in whole.warnings if "conflict" in text]
    assert against in conflicts[0] if against else not conflicts
