from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import hiermember as hm
from hiermember._catalogue.read import read_catalogue
from hiermember._measurements import Measurements
from hiermember._model.sources import observe
from hiermember._runs.synthetic import draw_catalogue, nearest_with_pattern
from hiermember._studies.simulate import simulate


def test_donor_is_the_nearest_with_a_pattern_drawn_at_its_frequency():
    rng = np.random.default_rng(0)
    real, values = rng.normal(size=(400, 3)), rng.normal(size=(3000, 3))
    real[:100, 2] = np.nan
    donors = nearest_with_pattern(values, real, rng)
    gap = donors < 100
    assert gap.mean() == pytest.approx(0.25, abs=0.025)
    np.testing.assert_equal(donors[gap], cdist(values[gap, :2], real[:100, :2]).argmin(axis=1))
    np.testing.assert_equal(donors[~gap], 100 + cdist(values[~gap], real[100:]).argmin(axis=1))


def test_noise_has_the_donor_s_covariance_and_gaps():
    n = 40_000
    real = np.tile([0.0, 0.0, np.nan, 0.0], (n, 1))
    variance = np.tile([1.0, 4.0, np.nan, 9.0], (n, 1))
    donors = Measurements(real, variance, np.array([[1, 0]]), np.full((n, 1), -1.2))
    values = observe(np.ones((n, 4)), donors, 3, np.full(n, 2.0), np.random.default_rng(0)).values
    assert np.isnan(values[:, 2]).all()
    expected = [[4, -4.8, 0], [-4.8, 16, 0], [0, 0, 9]]
    np.testing.assert_allclose(np.cov(values[:, [0, 1, 3]].T), expected, rtol=0.03, atol=0.15)


@pytest.mark.parametrize("source", ["em", "bayes"])
def test_sample_resembles_the_fitted_cluster(fitted, demo_table, source):
    table = simulate(fitted, source=source, rows=10_000)
    members, real = table[table["true_member"]], demo_table[demo_table["true_member"]]
    assert len(members) / len(table) == pytest.approx(len(real) / len(demo_table), rel=0.2)
    assert np.median(members["parallax"].value.data) == pytest.approx(7.35, abs=0.05)
    assert 0.1 < members["true_binary"].mean() < 0.35
    assert table["BP-RP"].mask.mean() == pytest.approx(
        np.isnan(demo_table["bp_rp"]).mean(), abs=0.01
    )
    assert table["true_member"][table["seed"]].all()
    assert table["seed"].mean() == pytest.approx(fitted.seeds.mean(), rel=0.01)
    assert ("ra" in table.colnames) == (source == "bayes")


def test_em_probabilities_are_calibrated_on_its_own_sample(fitted):
    def excess(model):
        sample = draw_catalogue(fitted, "em", 60_000, np.random.default_rng(0))
        p = model.probability(sample.catalogue)
        return abs(np.sum(p - sample.member)) / np.sqrt(np.sum(p * (1 - p)))

    assert excess(fitted.em.model) < 3.5 < excess(replace(fitted.em.model, member_prior=0.5))


def test_space_of_colours_borrows_a_magnitude_from_real_sources(fitted):
    model = {"method": "em", "em": {"space": ["BP-RP"]}}
    run = hm.fit(fitted.catalogue, fitted.seeds, model=model, progress=False)
    table = simulate(run)
    assert table["Gmag"].mean() == pytest.approx(fitted.catalogue.data.values[:, 3].mean(), abs=0.3)


@pytest.mark.parametrize("suffix", ["csv", "fits"])
def test_saved_sample_reads_back_with_its_errors_and_correlations(fitted, tmp_path, suffix):
    data = fitted.catalogue.data
    covariance = 0.4 * np.sqrt(data.variance[:, :1] * data.variance[:, 2:3])
    data = replace(data, pairs=np.array([[2, 0]]), covariance=covariance)
    run = replace(fitted, catalogue=replace(fitted.catalogue, data=data))
    simulate(run, random_seed=3, out=tmp_path / f"sample.{suffix}")
    drawn = draw_catalogue(run, "bayes", len(data), np.random.default_rng(3)).catalogue
    read = read_catalogue(tmp_path / f"sample.{suffix}")
    assert read.names == drawn.names
    np.testing.assert_allclose(read.data.values, drawn.data.values)
    np.testing.assert_allclose(read.data.dense(), drawn.data.dense())
    assert {path.name for path in tmp_path.iterdir()} == {f"sample.{suffix}", "sample.png"}


def test_figure_in_the_way_is_kept_unless_overwritten(fitted, tmp_path):
    picture = tmp_path / "sample.png"
    picture.write_text("mine")
    with pytest.raises(hm.InputError, match="--overwrite"):
        simulate(fitted, out=tmp_path / "sample.csv")
    assert list(tmp_path.iterdir()) == [picture]
    simulate(fitted, out=tmp_path / "sample.csv", overwrite=True)
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "both"}, "em or bayes"),
        ({"rows": 0}, "50 or more"),
        ({"random_seed": -1}, "0 or more"),
        ({"out": "sample.doc"}, "format"),
    ],
)
def test_bad_request_names_its_remedy(fitted, options, message):
    with pytest.raises(hm.InputError, match=message):
        simulate(fitted, **options)
