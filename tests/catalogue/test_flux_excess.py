import numpy as np
import pandas as pd
import pytest

from hiermember._catalogue.catalogue import load_catalogue, write_catalogue
from hiermember._catalogue.read import read_catalogue
from hiermember._model.frame import Sources
from hiermember._scale.scoring import as_fitted

FACTOR = "phot_bp_rp_excess_factor"


@pytest.fixture
def table():
    """Single stars in each of Riello's ranges of colour, a blend of 0.2 mag, and two gaps."""
    colour = np.array([0.0, 1, 5, 1, 1, np.nan])
    factor = [1.154360, 1.216844, 1.760257, 1.216844 * 10**0.08, np.nan, 1.3]
    bands = {"g": 15.0, "bp": 14.5 + colour, "rp": 14.5}
    columns = {f"phot_{band}_mean_mag": x for band, x in bands.items()}
    return pd.DataFrame(
        {"pmra": np.arange(6.0), "pmdec": -np.arange(6.0), FACTOR: factor} | columns
    )


def added_variance(catalogue):
    return np.nan_to_num(Sources.of(catalogue).data.variance - catalogue.data.variance)


def test_only_a_blend_has_a_larger_error_and_only_in_g(table, tmp_path):
    catalogue, plain = read_catalogue(table), read_catalogue(table.drop(columns=FACTOR))
    expected = np.zeros((6, 5))
    expected[3, catalogue.names.index("G")] = 0.2**2
    np.testing.assert_allclose(added_variance(catalogue), expected, atol=1e-9)
    np.testing.assert_array_equal(catalogue.data.variance, plain.data.variance)
    write_catalogue(tmp_path, catalogue)
    np.testing.assert_allclose(added_variance(load_catalogue(tmp_path)), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("heading", "is_excess"),
    [("E(BP/RP)", True), ("E_BP_RP_", True), ("E(BP-RP)", False), ("E_BP-RP_", False)],
)
def test_viziers_excess_factor_is_told_from_its_reddening(table, heading, is_excess):
    found = read_catalogue(table.rename(columns={FACTOR: heading})).flux_excess
    np.testing.assert_array_equal(found, read_catalogue(table).flux_excess if is_excess else None)


def test_excess_is_not_used_for_another_release_or_by_a_fit_that_had_none(table):
    assert not added_variance(read_catalogue(table.assign(ref_epoch=2015.5))).any()
    catalogue, plain = read_catalogue(table), read_catalogue(table.drop(columns=FACTOR))
    assert not added_variance(as_fitted(catalogue, plain)).any()
    assert added_variance(as_fitted(catalogue, catalogue)).any()
