from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from hiermember._catalogue.describe import describe
from hiermember._catalogue.read import iter_catalogue, read_catalogue
from hiermember._catalogue.settings import ColumnSettings
from hiermember._errors import InputError
from hiermember._scale.scoring import as_fitted

SPEEDS = np.linspace(-50, 50, 400)


@pytest.mark.parametrize(
    ("column", "error", "scale"),
    [
        ("radial_velocity", "radial_velocity_error", 1),
        ("dr2_radial_velocity", "dr2_radial_velocity_error", 1),
        ("RV", "e_RV", 1),
        ("RVDR2", "e_RVDR2", 1),
        ("HRV", "e_HRV", 1),
        ("VHELIO_AVG", "VERR", 1),
        ("Vrad (m/s)", "e_Vrad", 1000),
    ],
)
def test_radial_velocities_are_read_beside_the_data(stars, assert_same, column, error, scale):
    plain = read_catalogue(stars)
    catalogue = read_catalogue(stars.assign(**{column: SPEEDS * scale, error: 0.5 * scale}))
    np.testing.assert_allclose(catalogue.radial_velocity.values, SPEEDS[:, None])
    np.testing.assert_allclose(catalogue.radial_velocity.variance, 0.25)
    assert catalogue.label_columns["radial_velocity"] == column
    assert catalogue.label_columns["radial_velocity_error"] == error
    assert_same(catalogue, plain)
    assert catalogue.notes == plain.notes and plain.radial_velocity is None


def test_gaps_are_told_from_fast_stars(read):
    cells = ["99,1", "-99.9,1", "0,1", "5,", "99,99", "-9999,1", "99.999,", "0,0", "SB2,", "5,-1"]
    velocity = read("pmra,pmdec,Vmag,RV,e_RV\n" + "".join(f"1,2,9,{x}\n" for x in cells))
    assert velocity.radial_velocity.measured[:, 0].tolist() == [True] * 4 + [False] * 6
    assert not velocity.flags.any()


@pytest.mark.parametrize("filler", [0, 99])
def test_a_repeated_filler_is_a_gap(stars, filler):
    catalogue = read_catalogue(stars.assign(RV=np.where(SPEEDS > 0, SPEEDS, filler)))
    np.testing.assert_array_equal(catalogue.radial_velocity.measured[:, 0], SPEEDS > 0)


def test_assumed_errors_grow_with_g(read):
    catalogue = read("pmra,pmdec,Gmag,RV\n1,2,9,5\n1,2,15,6\n")
    np.testing.assert_allclose(catalogue.radial_velocity.variance[:, 0] ** 0.5, [0.5, 6.2])
    assert "radial_velocity_error" not in catalogue.label_columns


@pytest.mark.parametrize(
    "column", [np.full(400, np.nan), ["fast"] * 400, [[1.0, 2.0]] * 400, [b"\xff"] * 400]
)
def test_a_useless_column_changes_nothing(stars, column):
    catalogue = read_catalogue(stars.assign(RV=column))
    assert catalogue.radial_velocity is None and catalogue.notes == read_catalogue(stars).notes


def test_another_kind_of_unit_is_refused_only_in_a_mapped_column(stars):
    table = Table.from_pandas(stars.assign(RV=3.1), units={"RV": "mag"})
    assert read_catalogue(table).radial_velocity is None
    with pytest.raises(InputError, match="cannot be converted to km/s"):
        read_catalogue(table, ColumnSettings(quantities={"radial_velocity": "RV"}))


def test_a_mapped_column_is_described_streamed_and_applied(stars):
    stars["speed"] = SPEEDS
    columns = ColumnSettings(quantities={"radial_velocity": "speed"}, errors={"radial_velocity": 3})
    shown = describe(stars, columns)["quantities"]["radial_velocity"]
    assert (shown["column"], shown["median_error"], shown["unit"]) == ("speed", 3, "km/s")
    chunk = list(iter_catalogue(stars, columns, rows=150))[1]
    fitted = replace(chunk, quantities=chunk.quantities[:-1])
    np.testing.assert_allclose(
        as_fitted(chunk, fitted).radial_velocity.values[:, 0], SPEEDS[150:300]
    )
