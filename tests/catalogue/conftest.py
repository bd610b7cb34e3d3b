import numpy as np
import pandas as pd
import pytest

from hiermember._catalogue.read import read_catalogue
from hiermember._catalogue.settings import ColumnSettings

FIRST_ID = 2**62 + 1  # odd, so no float holds it


@pytest.fixture
def stars():
    """A cluster in the first 60 of 400 rows, with the Gaia archive's names."""
    rng, n = np.random.default_rng(0), 400
    motion = 6 * rng.standard_t(2, (n, 2))
    motion[:60] = rng.normal((20, -45), 0.5, (60, 2))
    columns = {
        "ra": rng.uniform(55, 58, n),
        "dec": rng.uniform(-1, 1, n),
        "pmra": motion[:, 0],
        "pmra_error": rng.uniform(0.05, 0.2, n),
        "pmdec": motion[:, 1],
        "pmdec_error": rng.uniform(0.05, 0.2, n),
        "parallax": rng.uniform(0.1, 8, n),
        "parallax_error": rng.uniform(0.05, 0.2, n),
        "phot_g_mean_mag": rng.uniform(10, 20, n),
        "bp_rp": rng.uniform(0.3, 3, n),
    }
    return pd.DataFrame({"source_id": FIRST_ID + 2 * np.arange(n)} | columns).round(7)


@pytest.fixture
def read(tmp_path):
    """Reads a table that is given as text, with the keywords as its column settings."""

    def read(text, **settings):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding="utf-8")
        return read_catalogue(path, ColumnSettings(**settings))

    return read


@pytest.fixture
def assert_same():
    """Asserts that two catalogues hold the same ids, numbers and flags."""

    def assert_same(ours, theirs):
        assert ours.names == theirs.names
        assert ours.ids.tolist() == theirs.ids.tolist()
        np.testing.assert_allclose(ours.data.values, theirs.data.values, rtol=1e-12)
        np.testing.assert_allclose(ours.data.dense(), theirs.data.dense(), rtol=1e-12)
        np.testing.assert_allclose(ours.sky, theirs.sky, rtol=1e-12)
        np.testing.assert_array_equal(ours.flags, theirs.flags)

    return assert_same
