import tomllib
from pathlib import Path

import numpy as np
import pytest

from hiermember._em.settings import EMSettings
from hiermember._em.space import Space
from hiermember._em.stages import plan_stages
from hiermember._errors import InputError
from hiermember._measurements import Measurements

MODELS = Path(__file__).resolve().parents[2] / "models"
SEEDS = np.arange(60) < 30


@pytest.fixture
def dance(make_catalogue):
    values = np.random.default_rng(0).normal(size=(60, 9))
    return make_catalogue(("pmra", "pmdec", *"riZYJHK"), Measurements.independent(values, 0.01))


def test_errors_propagate_as_the_matrix_product(make_catalogue):
    rng = np.random.default_rng(0)
    pairs = np.array([[1, 0], [4, 2]])
    data = Measurements(
        rng.normal(size=(7, 5)), rng.uniform(1, 2, (7, 5)), pairs, rng.uniform(-0.5, 0.5, (7, 2))
    )
    catalogue = make_catalogue(("pmra", "pmdec", "r", "i", "K"), data)
    matrix = np.eye(5)
    matrix[2:, 2:] = [[0, 0, 1], [0, 1, -1], [1, 0, -1]]
    projected = Space(("pmra", "pmdec", "K", "i-K", "r-K")).project(catalogue)
    np.testing.assert_allclose(projected.values, data.values @ matrix.T)
    np.testing.assert_allclose(projected.dense(), matrix @ data.dense() @ matrix.T)


def test_gap_removes_only_the_variables_that_use_it(make_catalogue):
    values = np.array([[1, 2, np.nan, 12, 10]])
    data = Measurements.independent(values, 0.01 + 0 * values)
    catalogue = make_catalogue(("pmra", "pmdec", "r", "i", "K"), data)
    projected = Space(("pmra", "pmdec", "K", "i-K", "r-K")).project(catalogue)
    np.testing.assert_equal(projected.values, [[1, 2, 10, 2, np.nan]])
    assert np.isfinite(projected.dense()).all()


def test_magnitude_is_formed_from_a_measured_colour(make_catalogue):
    data = Measurements.independent(np.array([[0, 0, 15, 0.8, 1.5]]), 0.01)
    catalogue = make_catalogue(("pmra", "pmdec", "G", "G-RP", "BP-RP"), data)
    assert Space(("pmra", "pmdec", "BP")).project(catalogue).values[0, 2] == pytest.approx(15.7)


@pytest.mark.parametrize(
    ("preset", "sizes"),
    {
        "am": [7, 6],
        "ci1": [6, 5],
        "ci2": [6, 4],
        "r-ci2": [7, 4],
        "i-ci2": [7, 5],
        "k-ci2": [7, 5],
        "rf1": [5, 4],
        "rf2": [6, 5],
        "rf3": [7, 5],
    }.items(),
)
def test_presets_have_full_rank_and_only_rf1_loses_a_variable(dance, preset, sizes):
    section = tomllib.loads((MODELS / f"dance-{preset}.toml").read_text())["em"]
    spaces, notes = plan_stages(dance, SEEDS, EMSettings(**section))
    assert [len(space.photometry) for space in spaces] == sizes
    assert np.linalg.matrix_rank(spaces[0].matrix(dance)) == 2 + sizes[0]
    assert ["drops r-K" in note for note in notes] == ([True] if preset == "rf1" else [])


def test_default_space_leaves_out_a_band_that_few_seeds_have(dance):
    dance.data.values[5:, 2] = np.nan
    (space,), (note,) = plan_stages(dance, SEEDS, EMSettings())
    assert space.photometry == tuple("iZYJHK")
    assert "leaves out r" in note


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"space": ("K", "g-K")}, "g-K, which cannot be formed"),
        ({"space": ("i-J-K",)}, "neither a magnitude nor a colour"),
        ({"space": ("K",), "drop_bands": ("r",)}, "does not use"),
        ({"space": ("r", "r-K"), "drop_bands": ("r",)}, "no magnitude or colour"),
        ({"space": ("K", "Z-K")}, "5 of 30 have them.*without Z-K"),
    ],
)
def test_unusable_space_is_refused_with_its_cause(dance, settings, message):
    dance.data.values[5:, 4] = np.nan
    with pytest.raises(InputError, match=message):
        plan_stages(dance, SEEDS, EMSettings(**settings))
