"""The field's coordinates, its zones, and its draws against its density."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hiermember._kernels.mixture import Mixture
from hiermember._measurements import Measurements
from hiermember._model.field.chart import PLAIN, Chart
from hiermember._model.field.choice import best_chart
from hiermember._model.field.density import Field
from hiermember._model.field.edges import cut_away
from hiermember._model.field.zones import Zones
from hiermember._model.fixed.clump import Clump
from hiermember._model.fixed.maps import triad
from hiermember._model.fixed.selection import Selection
from hiermember._model.sources import Sources

ORIGIN, ERROR = np.array([60.0, 20.0]), 1e-4
SCALED = Chart(0.5, 5.0, np.array([0, 0, 0, 1.0]))
CHARTS = {"plain": PLAIN, "scaled": SCALED, "wide": replace(SCALED, origin=ORIGIN, spread=8.0)}
UNCUT = replace(Selection.none(4), reference=3, parallax_column=2)
CUT = replace(UNCUT, limits=np.array([[-np.inf, -np.inf, 3.5, -np.inf], [*[np.inf] * 3, 11.0]]))
PLACE = np.array([[95.0, -10.0]])


def field_of(chart, selection=UNCUT, zones=None):
    """Two Gaussians in pmra, pmdec, parallax and one magnitude, and any motion outwards."""
    d = 4 + chart.is_wide
    means = np.array([[5, -10, 5, 10, 20], [0, -5, 4, 11, 10.0]])[:, :d]
    spread = np.array([8, 6, 1, 1.2, 7])[:d]
    covariance = np.outer(spread, spread) * (0.7 * np.eye(d) + 0.3)
    mixture = Mixture(np.array([0.6, 0.4]), means, np.array([covariance, covariance / 2]))
    return Field(mixture, None, np.arange(2), chart, selection, None, zones, None, None)


def at_the_place(values):
    return Sources(Measurements.independent(values, ERROR), PLACE.repeat(len(values), axis=0))


def drawn(field, n, rng, coefficients=None):
    tried, kept = field.tried(n, coefficients, lambda _: at_the_place(np.zeros((n, 4))), None, rng)
    return tried.take(kept)


def zoned(field, rng):
    sequence = np.ones(1), np.array([[10.0]]), np.array([[[0.2]]])
    grid = 3, np.array([8.0, 9.5, 11]), np.empty(0), 1.0
    zones = Zones(np.array([5.0, -10, 5]), np.array([3, 3, 0.4]), *sequence, *grid)
    return replace(field, zones=zones.integrated([drawn(field, 100_000, rng)], None))


def log_density(field, sources, coefficients):
    (basis, held), (nodes, shares) = field.terms(sources), field.quadrature
    return held + basis @ coefficients - np.log(shares @ np.exp(nodes @ coefficients))


@pytest.mark.parametrize("chart", CHARTS.values(), ids=CHARTS)
def test_the_density_is_normalised_and_is_that_of_the_draws(chart):
    rng = np.random.default_rng(0)
    field = zoned(field_of(chart, CUT), rng)
    coefficients = rng.normal(0, 0.3, field.zones.modes.shape[1])
    sample = drawn(field, 100_000, rng, coefficients)
    values = sample.data.values
    proposal = stats.multivariate_t(values.mean(axis=0), 2 * np.cov(values.T), df=5, seed=1)
    points = proposal.rvs(200_000)
    inside = at_the_place(points[CUT.keep(points)])
    weights = np.exp(log_density(field, inside, coefficients) - proposal.logpdf(inside.data.values))
    assert weights.sum() / len(points) == pytest.approx(1, abs=0.015)

    def moments(sources):
        return np.hstack([sources.data.values, field.basis(sources)])

    expected = np.average(moments(inside), axis=0, weights=weights)
    error = moments(sample).std(axis=0) * np.sqrt(1 / len(values) + 1 / 20_000) + 1e-9
    assert np.abs((moments(sample).mean(axis=0) - expected) / error).max() < 4
    held = drawn(field, 100_000, rng)
    assert np.abs((moments(held).mean(axis=0) - expected) / error).max() > 8


def test_in_a_wide_table_the_motion_is_the_projection_of_one_vector():
    field, rng = field_of(replace(PLAIN, origin=ORIGIN, spread=8.0)), np.random.default_rng(0)
    values = rng.normal([0, -5, 5, 10], [5, 5, 1, 1], (20, 4))
    values[0, :2] = values[1, 2] = values[2, 1] = np.nan
    seen_from = np.zeros((4, 5))
    seen_from[:2, [0, 1, 4]] = (triad(PLACE[0]) @ triad(ORIGIN).T)[:2]
    seen_from[[2, 3], [2, 3]] = 1
    expected = np.zeros(len(values))
    for i, seen in enumerate(np.isfinite(values)):
        for weight, mean, covariance in zip(*vars(field.mixture).values(), strict=True):
            shown = seen_from[seen]
            spread = shown @ covariance @ shown.T + ERROR * np.eye(seen.sum())
            expected[i] += weight * stats.multivariate_normal(shown @ mean, spread).pdf(
                values[i, seen]
            )
    np.testing.assert_allclose(field.shares(at_the_place(values))[1], np.log(expected), atol=1e-3)


@pytest.mark.parametrize("chart", CHARTS.values(), ids=CHARTS)
def test_the_share_inside_the_cuts_is_that_of_the_draws(chart):
    field = field_of(chart, CUT)
    kept = len(drawn(field, 100_000, np.random.default_rng(0)).data) / 100_000
    assert field.weights @ cut_away(field.mixture, chart, CUT)[0] == pytest.approx(kept, abs=0.01)
    assert kept < 0.7


@pytest.mark.parametrize(("name", "reach"), [("plain", 1), ("scaled", 1), ("wide", 50)])
def test_the_table_chooses_the_coordinates_that_its_field_is_simple_in(name, reach):
    rng, n = np.random.default_rng(0), 3000
    field = field_of(CHARTS[name])
    means = field.mixture.means
    thin = np.diag([60, 40, 3, 0.1, 50][: means.shape[1]])
    field = replace(field, mixture=Mixture(np.ones(1), means[:1], thin[None]))
    sky = ORIGIN + rng.uniform(-reach, reach, (n, 2))
    lenders = Sources(Measurements.independent(np.zeros((n, 4)), 0.05**2), sky)
    sources = field.tried(n, None, lambda _: lenders, None, rng)[0]
    clump = Clump(np.array([30.0, 30, 5]), np.array([1, 1, 0.1]))
    chart = best_chart(sources, UNCUT, np.ones(1), clump, ORIGIN, rng)
    assert (chart.grey.size > 0, chart.is_wide) == (name != "plain", name == "wide")


def test_the_zones_prior_has_one_width_everywhere_and_ends_far_from_the_cluster():
    field = zoned(field_of(PLAIN), np.random.default_rng(0))
    np.testing.assert_allclose((field.zones.modes[:, :-1] ** 2).sum(axis=1), 1)
    near, far = field.basis(at_the_place(np.array([[5.0, -10, 5, 10], [50, -10, 5, 10]])))
    assert near[-1] == 1
    assert not far.any()
