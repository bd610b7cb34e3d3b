"""The densities that cross-validation compares each integrate to 1 over what the table can hold."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import hiermember as hm
from hiermember._em.cuts import _share
from hiermember._kernels.mixture import Mixture
from hiermember._measurements import Measurements
from hiermember._studies.held_out import _bare, scores

N = 150_000  # for an error of 0.01


@pytest.fixture(scope="module")
def cut(quickly):
    """Cut through the cluster in magnitude and in parallax, with EM in variables of its own."""
    table = hm.demo_catalogue(members=500, field=6000, random_seed=2)
    table = table[(table["phot_g_mean_mag"] < 16) & (table["parallax"] > 7.25)]
    table["phot_rp_mean_mag"] = table["phot_g_mean_mag"] - 0.5 * table["bp_rp"]
    table["phot_rp_mean_mag_error"] = table["bp_rp_error"]
    table.remove_columns(["ra", "dec", "bp_rp", "bp_rp_error"])
    run = quickly(table, method="both", model={"em": {"space": ["RP", "G-RP"]}})
    assert len(run.summary["cuts"]) == 2
    return run


@pytest.mark.parametrize("gaps", [[], [0, 1]], ids=["complete", "without motions"])
def test_both_densities_integrate_to_one_over_the_same_measurements(cut, gaps):
    rng, data = np.random.default_rng(0), cut.catalogue.data
    # Importance sampling, from kernels of several widths about real sources.
    complete = data.values[data.measured.all(axis=1)]
    member = cut.probabilities["p_bayes"][data.measured.all(axis=1)] > 0.5
    parts = []
    for own in (complete[member], complete[~member]):
        covariance, centres = np.cov(own.T), own[rng.choice(len(own), 60)]
        parts += [(x, width * covariance) for width in (0.05, 0.5, 3.0) for x in centres]
    proposal = Mixture(
        np.full(len(parts), 1 / len(parts)), *map(np.array, zip(*parts, strict=True))
    )
    values = proposal.sample(N, rng)
    values[:, gaps] = np.nan
    values = values[cut.bayes.frame.selection.keep(values)]
    log_proposal = proposal.log_density(Measurements.independent(values, 0.0))
    measured = Measurements.independent(values, np.nanmedian(data.variance, axis=0))
    points = replace(_bare(cut.catalogue, np.zeros(len(values), int)), data=measured)
    fit = replace(cut.bayes, posterior=cut.bayes.posterior.isel(chain=[0], draw=[0]))

    unmindful = np.logaddexp(*cut.em.model.log_densities(points))
    found = np.vstack([scores(cut.em.model, fit, points)[:2], unmindful])
    em, bayes, control = np.exp(found - log_proposal).sum(axis=1) / N
    assert em == pytest.approx(1, abs=0.04) and bayes == pytest.approx(1, abs=0.04)
    assert control < 0.9


def test_share_within_two_cuts_is_the_bivariate_gaussian_s():
    mean, covariance = np.array([5.0, 15.0]), np.array([[2.0, -1.5], [-1.5, 3.0]])
    limits, variance = np.array([[4.0, 12.0], [np.inf, 16.0]]), np.array([0.3, 0.1])
    data = Measurements.independent(np.array([[5.0, 15.0], [np.nan, 15.0]]), variance)
    found = _share(Mixture(np.ones(1), mean[None], covariance[None]), np.eye(2), data, limits)
    gaussian = multivariate_normal(mean, covariance + np.diag(variance))
    expected = [gaussian.cdf(limits[1], lower_limit=[low, 12.0]) for low in (4.0, -np.inf)]
    np.testing.assert_allclose(found, expected, atol=1e-4)
