import numpy as np
import pytest
from scipy.special import expit

from hiermember._catalogue.read import read_catalogue
from hiermember._kernels.mixture import Mixture
from hiermember._measurements import Measurements
from hiermember._model.field.chart import PLAIN
from hiermember._model.field.fit import rival_share, with_outliers
from hiermember._model.fixed.clump import Clump
from hiermember._model.fixed.passbands import Passbands
from hiermember._model.settings import PriorSettings
from hiermember._model.sources import Sources
from hiermember._start.growth import fit_trial
from hiermember._start.loose import Priors
from hiermember._start.sample import WORKING_ROWS, working_sample
from hiermember._start.tracing import trace_paths

GAIA = Passbands(0, np.array([[1.0, 0, 0], [0, 1, -1]]), np.array([0.8, 0.4]))


def probabilities(catalogue, seeds):
    rng = np.random.default_rng(0)
    trial = fit_trial(catalogue, np.asarray(seeds), Priors(PriorSettings()), rng)
    return expit(trial.loose().terms(Sources.of(catalogue), "log_odds")[0])


def test_the_first_paths_are_the_giants_and_a_main_sequence_that_ends_below_the_stragglers():
    rng = np.random.default_rng(0)
    g = np.r_[rng.uniform(12.8, 16, 200), rng.uniform(9, 12.6, 25)]
    ridge = ([9, 12.5, 12.8, 13.5, 16], [1.6, 1.1, 0.75, 0.75, 1.3])
    stars = np.column_stack([g, rng.normal(np.interp(g, *ridge), 0.02)])
    stragglers = np.column_stack([rng.uniform(10, 12.3, 10), rng.uniform(0, 0.6, 10)])
    giants, main = trace_paths(np.vstack([stars, stragglers]), GAIA)
    for path, places in ((giants, [10, 11, 12]), (main, [13, 14, 15.5])):
        found = np.interp(places, path.magnitude, path.points[:, 1])
        np.testing.assert_allclose(found, np.interp(places, *ridge), atol=0.08)
    assert main.magnitude[0] == pytest.approx(12.7, abs=0.3)
    assert len(trace_paths(stars[g > 13.5], GAIA)) == 1


def test_a_colours_passbands_straddle_the_reference_magnitude():
    np.testing.assert_allclose(GAIA.to_bands @ [12.0, 1.0], [12, 12.5, 11.5])


def test_the_sequence_grows_far_past_the_seeds_and_wrong_seeds_drop_out(demo_table):
    g, member = demo_table["phot_g_mean_mag"].value, demo_table["true_member"].value
    wrong = np.flatnonzero(~member & (g < 13))[:12]
    seeds = member & (g < 13)
    seeds[wrong] = True
    p = probabilities(read_catalogue(demo_table), seeds)
    assert np.mean(p[member & (g > 16.5)] > 0.5) > 0.9
    assert p[wrong].max() < 0.01
    assert p[~member].sum() < 8


def test_the_working_sample_stands_for_every_row_and_keeps_those_near_the_cluster():
    rng = np.random.default_rng(0)
    data = Measurements.independent(rng.normal(0, 20, (300_000, 3)), 1.0)
    rows, weights = working_sample(data, Clump(np.array([20.0, -30]), np.ones(2)), rng)
    assert len(rows) == pytest.approx(0.65 * WORKING_ROWS, rel=0.05)
    assert weights.sum() == pytest.approx(len(data), rel=0.02)
    assert np.average(data.values[rows, 1], weights=weights) == pytest.approx(0, abs=0.3)
    assert data.values[rows, 1].mean() < -3
    assert np.isin(np.flatnonzero(np.hypot(*(data.values[:, :2] - [20, -30]).T) < 6), rows).all()


def bulk_and_rival():
    """A slow bulk, and a fast hundredth of the field that shares a cluster's motion."""
    covariances = np.array([np.diag([9.0, 9, 1, 0.001]), np.diag([900.0, 900, 1, 0.001])])
    field = Mixture(np.array([0.99, 0.01]), np.array([[0, 0, 18, 1.0], [0, 0, 12, 2]]), covariances)
    return field, Clump(np.array([20.0, -30]), np.ones(2))


def test_given_a_field_the_working_sample_keeps_the_clusters_rivals():
    (field, clump), rng = bulk_and_rival(), np.random.default_rng(0)
    data = Measurements.independent(field.sample(300_000, rng), 1e-4)
    rivals = np.flatnonzero(data.values[:, 3] > 1.5)
    rows, weights = working_sample(
        data, clump, rng, lambda x: rival_share(field, data.take(x), clump)
    )
    assert np.isin(rivals, rows).all()
    assert weights.sum() == pytest.approx(len(data), rel=0.02)
    assert np.isin(rivals, working_sample(data, clump, rng)[0]).mean() < 0.9


def test_the_clusters_rivals_allow_for_a_bad_magnitude_and_keep_their_weight():
    field, clump = bulk_and_rival()
    tolerant, components = with_outliers(field, clump, PLAIN)
    assert list(components) == [0, 1, 2, 1, 1]
    np.testing.assert_allclose(np.bincount(components, tolerant.weights), [0.99, 0.01, 0], 0, 2e-4)
    stars = Measurements.independent(np.array([[20, -30, 12, 2.0], [20, -30, 12, 2.5]]), 1e-4)
    sound, spoilt = tolerant.log_density(stars)
    assert sound == pytest.approx(field.log_density(stars)[0], abs=0.05)
    assert sound - spoilt < 8 < 100 < -np.diff(field.log_density(stars))[0]
