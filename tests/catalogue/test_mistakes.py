"""Slips that people make in tables: each is read rightly, or is told of."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

from hiermember._catalogue import read as reading
from hiermember._catalogue.checks import check_job, check_velocities
from hiermember._catalogue.describe import describe
from hiermember._catalogue.files.formats import open_source
from hiermember._catalogue.read import iter_catalogue, read_catalogue
from hiermember._catalogue.seeds.match import match_seeds
from hiermember._catalogue.settings import ColumnSettings
from hiermember._catalogue.wording import printable
from hiermember._errors import InputError
from hiermember._scale.scoring import as_fitted

KNOWN = np.arange(400) < 20


@pytest.mark.parametrize(
    ("heading", "cell", "degrees"),
    [
        ("ra", "9d40m30s", 9.675),
        ("ra", "9°40′30″", 9.675),
        ("ra", "9.675d", 9.675),
        ("ra", "9.675 deg", 9.675),
        ("ra", "0.645h", 9.675),
        ("ra", "9h40m30s", 145.125),
        ("ra", "9:40:30", 145.125),
        ("ra", "145:07:30", 145.125),
        ("ra", "0.5 rad", 28.647890),
        ("RA (d:m:s)", "9:40:30", 9.675),
        ("RAdeg", "9 40 30", 9.675),
        ("RA (deg)", "9h40m30s", 145.125),
    ],
)
def test_a_positions_own_unit_is_used(read, heading, cell, degrees):
    catalogue = read(f"{heading},dec,pmra,pmdec,Vmag\n{cell},-0d30m,1,2,9\n")
    np.testing.assert_allclose(catalogue.sky, [[degrees, -0.5]])


def test_inspect_shows_the_position_even_across_zero_hours(stars):
    position = describe(stars.assign(ra=np.linspace(-1, 2, 400) % 360))["position"]
    assert position == pytest.approx([0.5, stars.dec.median()])


def test_right_ascension_in_bare_hours_is_doubted(stars):
    assert "in hours" in " ".join(check_job(read_catalogue(stars.assign(ra=stars.ra / 15)), None))
    assert not check_job(read_catalogue(stars.assign(ra=stars.ra - 50)), None)


@pytest.mark.parametrize("first", ["2", "2 mas", "0.002 arcsec"])
def test_cells_of_one_column_may_differ_in_unit(read, first):
    rows = "".join(f"1,2,{x},9\n" for x in (first, "0.003 arcsec", "4000 µas", "5 km/s"))
    catalogue = read(f"pmra,pmdec,parallax,Vmag\n{rows}")
    np.testing.assert_allclose(catalogue.data.values[:, 2], [2, 3, 4, np.nan])
    assert "unreadable values in 1 row" in " ".join(catalogue.warnings)


@pytest.fixture
def precise():
    """A cluster 0.06 mas/yr wide in the first 70 rows, in a field 0.8 wide, with no errors."""
    rng = np.random.default_rng(3)
    motion = np.vstack(
        [rng.normal((2.1, -6.3), 0.06, (70, 2)), rng.normal((1.5, -5.7), 0.8, (450, 2))]
    )
    return pd.DataFrame({"V": rng.uniform(11, 19, 520), "pmRA": motion[:, 0], "pmDE": motion[:, 1]})


def test_assumed_errors_are_no_wider_than_the_narrowest_clump(precise):
    catalogue = read_catalogue(precise.round(2))
    errors = np.sqrt(catalogue.data.variance[:, :2])
    assert errors.min() > 0.015 and errors.max() < 0.06
    assert "scatter in pmra and pmdec is too narrow" in catalogue.notes[-1]
    part = as_fitted(next(iter_catalogue(precise[300:])), catalogue)
    np.testing.assert_array_equal(part.data.variance, catalogue.data.variance[300:])


def test_errors_that_are_given_or_that_the_scatter_allows_stay(precise):
    given = read_catalogue(precise, ColumnSettings(errors={"pmra": 0.5, "pmdec": 0.5}))
    wide = read_catalogue(precise * [1, 40, 40])
    assert np.all(given.data.variance[:, :2] == 0.25) and np.all(wide.data.variance[:, :2] == 1)


@pytest.mark.parametrize("statistic", ["mean", "median"])
@pytest.mark.parametrize("column", ["RV", "parallax", "bp_rp"])
def test_gaps_filled_with_an_average_are_gaps(stars, column, statistic):
    stars["RV"] = np.random.default_rng(1).normal(25, 2, 400).round(1)
    kept = stars[column].round(1 if column == "RV" else 2)[:199]
    filler = kept.agg(statistic)
    stars[column] = kept.reindex(stars.index, fill_value=filler)
    catalogue = read_catalogue(stars)
    measured = np.hstack([catalogue.radial_velocity.measured, catalogue.data.measured]).all(axis=1)
    np.testing.assert_array_equal(measured, stars[column] != filler)
    assert "only fills a gap" in catalogue.notes[0]


def test_velocities_in_metres_are_named_with_their_range_and_unit(stars):
    stars["RV"] = np.linspace(-50_000, 70_000, 400)
    with pytest.raises(InputError, match=r'-50000 to 70000.*in m/s, set "RV" = 0\.001'):
        check_velocities(read_catalogue(stars))
    mended = read_catalogue(stars, ColumnSettings(scales={"RV": 0.001}))
    check_velocities(mended)
    assert mended.radial_velocity.measured.all()


def test_one_value_out_of_range_is_told_of(stars):
    catalogue = read_catalogue(stars.assign(RV=[31_000, *np.linspace(-50, 50, 399)]))
    assert catalogue.radial_velocity.measured.sum() == 399
    assert "in 1 row, taken as gaps. In RV they run from 31000" in " ".join(catalogue.notes)


def test_parallaxes_in_microarcseconds_are_refused_with_their_unit(stars):
    with pytest.raises(InputError, match="If it is in µas"):
        check_job(read_catalogue(stars.assign(parallax=stars.parallax * 1000)), None)


def test_a_table_of_members_is_refused_for_its_missing_field(stars):
    with pytest.raises(InputError, match="has no field") as refusal:
        check_job(read_catalogue(stars[:60]), np.ones(60, bool))
    assert "are seeds" not in str(refusal.value)


@pytest.mark.parametrize("column", ["Pmb", "prob", "P", "member"])
@pytest.mark.parametrize("cell", ["#DIV/0!", "see note", "-9999"])
def test_one_bad_cell_costs_a_seed_list_one_row(stars, column, cell):
    marks = np.where(KNOWN, "0.9", "0.1").astype(object)
    marks[399] = cell
    found = match_seeds(read_catalogue(stars), stars[["source_id"]].assign(**{column: marks}))
    np.testing.assert_array_equal(found.mask, KNOWN)
    assert cell == "-9999" or f"{column} is unreadable in 1 row, as in {cell!r}" in found.notes[1]


def test_a_column_of_probabilities_is_never_passed_over_in_silence(stars):
    catalogue, seeds = read_catalogue(stars), stars.loc[KNOWN, ["source_id"]]
    assert "Pmb was passed over" in match_seeds(catalogue, seeds.assign(Pmb="high")).notes[1]
    with pytest.raises(InputError, match="holds '5'"):
        match_seeds(catalogue, seeds.assign(Pmb=[0.9] * 19 + [5]))


def test_an_id_that_has_passed_to_another_star_gives_way_to_the_position(stars):
    seeds = stars.loc[KNOWN, ["source_id", "ra", "dec"]]
    seeds.loc[0, "source_id"] = stars.source_id[300]
    stars.loc[300, ["ra", "dec", "pmra", "pmdec"]] = stars.ra[0], stars.dec[0] + 3 / 3600, 1, 1
    found = match_seeds(read_catalogue(stars), seeds)
    np.testing.assert_array_equal(found.mask, KNOWN)
    assert "The id of 1 seed belongs to a star at another position" in found.warnings[0]


def test_coarse_positions_do_not_refute_ids(stars):
    found = match_seeds(
        read_catalogue(stars), stars.loc[KNOWN, ["source_id", "ra", "dec"]].round(2)
    )
    assert found.mask.sum() == 20 and not found.warnings


def test_ids_of_another_release_without_positions_are_doubted(stars):
    seeds = [f"Gaia DR3 {x}" for x in stars.source_id[KNOWN]]
    dr4 = replace(dr3 := read_catalogue(stars.assign(ref_epoch=2016.0)), release="DR4")
    assert "not those of Gaia DR4" in match_seeds(dr4, seeds).warnings[0]
    assert not match_seeds(dr3, seeds).warnings


def test_dr3s_errors_are_not_lent_to_dr4_in_silence(stars):
    assert "no errors of G, BP-RP" in read_catalogue(stars.assign(ref_epoch=2017.5)).warnings[0]
    assert not read_catalogue(stars.assign(ref_epoch=2016.0)).warnings


def test_a_null_flag_in_fits_is_a_gap(tmp_path):
    column = fits.Column("ok", "L", array=[True, False, True, True])
    fits.BinTableHDU.from_columns([column]).writeto(path := tmp_path / "t.fits")
    path.write_bytes(path.read_bytes().replace(b"TFTT", b"TF\0T"))
    (batch,) = open_source(path, ColumnSettings()).batches(["ok"])
    assert batch["ok"].to_pylist() == [True, False, None, True]


def test_a_table_too_large_for_the_memory_gets_a_remedy(stars, monkeypatch):
    monkeypatch.setattr(reading, "load_all", lambda planner: np.empty(2**50))
    with pytest.raises(InputError, match=r"does not fit in the memory.*hiermember apply"):
        read_catalogue(stars)


@pytest.mark.parametrize(
    ("encoding", "shown"), [("cp1252", "p >= 0.5 ± ?"), ("utf-8", "p ≥ 0.5 ± σ")]
)
def test_text_is_printable_on_any_console(monkeypatch, encoding, shown):
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert printable("p ≥ 0.5 ± σ") == shown
