"""Field stars resampled from a pool are those that the model's generator draws one by one."""

from dataclasses import replace

import numpy as np
import pytest

from hiermember._model.fixed.sky import even_places
from hiermember._model.generate import field_like
from hiermember._model.sources import Sources
from hiermember._runs.checks.compute import _Checks
from hiermember._runs.field_pool import FieldPool


@pytest.fixture(scope="module")
def run(fitted_quick):
    """With the sampled factor spread over much of the field, so that many stars feel it."""
    fit, zones = fitted_quick.bayes, fitted_quick.bayes.frame.zones
    frame = replace(fit.frame, zones=replace(zones, dispersion=np.array([3.0, 3.0, 5.0])))
    return replace(fitted_quick, bayes=replace(fit, frame=frame))


@pytest.fixture(scope="module")
def vectors(run):
    """With the field as it is held, and raised several times where it moves like the cluster."""
    fit = run.bayes
    flat = fit.frame.layout.unpack(fit.mean) | {"field_log_weights": 0.0, "member_fraction": 1e-9}
    return [fit.frame.layout.pack(flat | {"field_error": x}) for x in (0.0, 1.5)]


@pytest.fixture(scope="module")
def direct(run, vectors):
    """Twenty tables of field stars, at the raised field."""
    frame, real = run.bayes.frame, Sources.of(run.catalogue)
    like, places = real.take(np.tile(real.rows, 20)), even_places(frame.sky, real.sky)
    return field_like(frame, vectors[1], like, places, np.random.default_rng(0))


def test_pool_follows_the_sampled_factor_and_keeps_each_row_s_gaps(run, vectors, direct):
    frame, real = run.bayes.frame, Sources.of(run.catalogue)
    like, rng = real.take(np.tile(real.rows, 20)), np.random.default_rng(1)
    pool = FieldPool(frame, real, even_places(frame.sky, real.sky), rng)
    held, raised = (pool.like(x, like, rng) for x in vectors)
    np.testing.assert_array_equal(raised.data.measured, like.data.measured)
    control, found, expected = (
        frame.field_density.basis(x)[:, -1].mean() for x in (held, raised, direct)
    )
    assert found == pytest.approx(expected, rel=0.08) and control < 0.75 * expected


def test_checks_count_the_field_that_the_generator_draws(run, vectors, direct):
    rng = np.random.default_rng(2)
    checks = _Checks(run, rng, of_members=False)
    counts = checks.at(np.repeat(vectors, 40, axis=0), rng)["counts"].replicated[:, :24].sum(axis=1)
    control, found = counts.reshape(2, -1).mean(axis=1)
    expected = checks._count(checks._places(direct))[:24].sum() / 20
    assert found == pytest.approx(expected, rel=0.25) and control < 0.6 * expected
