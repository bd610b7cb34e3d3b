import numpy as np
import pytest
from sklearn.mixture import GaussianMixture

from hiermember._em.mixtures import FieldFitter, WidthFloor, bic, fit_motion
from hiermember._kernels.mixture import Mixture
from hiermember._measurements import Measurements
from hiermember._progress import silent

NO_FLOOR = WidthFloor(np.zeros(2), 0.0)


def test_field_agrees_with_scikit_learn_on_complete_exact_data():
    rng = np.random.default_rng(0)
    covariances = np.array([np.eye(3), np.eye(3) + 0.8, np.diag([2, 0.3, 1])])
    values = Mixture(np.array([0.2, 0.3, 0.5]), 6 * np.eye(3), covariances).sample(2000, rng)
    fitter, weights = FieldFitter(Measurements.independent(values, 0.0), NO_FLOOR), np.ones(2000)
    ours = fitter.refit(fitter.select(fitter.single(weights), weights, 10, silent), weights)
    fits = [GaussianMixture(k, random_state=0).fit(values) for k in range(1, 6)]
    theirs = min(fits, key=lambda fit: fit.bic(values))

    assert len(ours.weights) == theirs.n_components == 3
    log_density = ours.log_density(Measurements.independent(values, 0.0))
    np.testing.assert_allclose(log_density, theirs.score_samples(values), atol=0.05)
    # The paper does not count the two free weights.
    expected = theirs.bic(values) - 2 * np.log(2000)
    assert bic(ours, log_density.sum(), 2000) == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(("halo", "components"), [(4.0, 2), (1.0, 1)])
def test_motion_has_a_halo_only_if_the_members_do(halo, components):
    widths = np.where(np.arange(800) < 500, 1.0, halo)[:, None]
    values = np.random.default_rng(0).normal([16, -40], widths)
    motion = fit_motion(Measurements.independent(values, 0.0), 4)
    found = np.sqrt(np.sort(motion.covariances[:, 0, 0]))
    np.testing.assert_allclose(found, [1.0, halo][:components], rtol=0.15)


def test_floor_widens_only_the_motion_of_components_on_the_cluster():
    means = np.array([[1.0, 0, 12], [30, 0, 12]])
    field = Mixture(np.full(2, 0.5), means, np.array([np.diag([1.0, 49, 2])] * 2))
    widened = WidthFloor(np.zeros(2), 5.0)(field).covariances
    np.testing.assert_allclose(widened, [np.diag([25, 49, 2]), np.diag([1, 49, 2])])


@pytest.mark.parametrize(("stated", "width"), [(2.0, 1.0), (0.0, np.sqrt(5))])
def test_motion_loses_only_the_errors_that_it_is_given(stated, width):
    values = np.random.default_rng(0).normal([16, -40], np.sqrt(5), (4000, 2))
    motion = fit_motion(Measurements.independent(values, stated**2), 1)
    np.testing.assert_allclose(np.sqrt(np.diag(motion.covariances[0])), width, rtol=0.15)


def test_floor_is_not_lowered_by_the_members_of_a_rich_cluster():
    rng = np.random.default_rng(0)
    others = rng.normal(0, np.where(np.arange(5000) < 4500, 0.1, 8.0)[:, None], (5000, 2))
    bulk = Mixture(np.ones(1), np.zeros((1, 2)), 0.1**2 * np.eye(2)[None])
    floor = WidthFloor.around(bulk, Measurements.independent(others, 0.0), 10)
    assert floor.width == pytest.approx(1.0)
