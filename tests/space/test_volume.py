"""The table's volume, and the integral along a line of sight, against slow and obvious versions."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from scipy.stats import multivariate_normal, norm

from hiermember._measurements import Measurements
from hiermember._model import ellipsoids
from hiermember._model.fixed.volume import Volume, directions, galactic_triad
from hiermember._model.sources import Sources

VELOCITY = np.array([-20.0, -15, -5])


def ball(rng, n, centre, radius):
    steps = rng.normal(size=(n, 3))
    lengths = radius * np.cbrt(rng.random((n, 1)))
    return centre + lengths * steps / np.linalg.norm(steps, axis=1, keepdims=True)


def volume_of(places, centre):
    values = np.zeros((len(places), 3))
    values[:, 2] = 1000 / np.linalg.norm(places, axis=1)
    sources = Sources(Measurements.independent(values, 1e-4), directions(places))
    return Volume.of(sources, centre, VELOCITY, 0.0)


def test_directions_are_astropys():
    places = np.random.default_rng(0).normal(size=(20, 3))
    known = SkyCoord(*places.T * u.pc, frame="galactic", representation_type="cartesian").icrs
    np.testing.assert_allclose(directions(places).T, [known.ra.deg, known.dec.deg], atol=1e-4)


@pytest.mark.parametrize("distance", [45, 200], ids=["around the Sun", "far"])
def test_a_spheres_volume_and_its_field_are_those_of_the_sphere(distance):
    rng, centre = np.random.default_rng(0), distance * np.array([0.6, 0.0, -0.8])
    volume, tried = volume_of(ball(rng, 6000, centre, 100), centre), ball(rng, 4000, centre, 125)
    radii = np.linalg.norm(tried - centre, axis=1)
    assert volume.holds(tried)[radii < 90].mean() > 0.98
    assert not volume.holds(tried)[radii > 104].any()

    # The part of a shell that a sphere holds is a cap.
    r = distance + np.array([20.0, 40, 70])
    cap = 2 * np.pi * (1 - np.clip((r**2 + distance**2 - 100**2) / (2 * r * distance), -1, 1))
    np.testing.assert_allclose(volume.solid_angle / volume.field_ratios(1000 / r), cap, rtol=0.12)
    sky = volume.field_places(np.full(3000, 1000 / r[-1]), rng)
    mean_cosine = (galactic_triad(sky)[:, 2] @ centre).mean() / distance
    assert 1 - mean_cosine == pytest.approx(cap[-1] / (4 * np.pi), rel=0.12)


@pytest.mark.parametrize("gaps", [[], [2], [0, 1]], ids=["whole", "no parallax", "no motion"])
def test_the_distance_is_integrated_out_as_by_quadrature(gaps):
    rng, centre, n = np.random.default_rng(1), np.array([-120.0, 30, -50]), 30
    thinning = np.array([np.linspace(-2, 2, 41), np.exp(np.linspace(3, -3, 41))])
    volume = replace(volume_of(ball(rng, 2000, centre, 60), centre), thinning=thinning)
    roots = np.array([ellipsoids.shaped(rng.normal(0, 0.3, 5)) / size for size in (2, 5)])
    parts = ellipsoids.Ellipsoids(
        np.array([0.7, 0.3]),
        np.array([[0.0, 0, 0], [2, 6, -1]]),
        roots,
        3 * np.log([2, 5]),
        rng.normal(0, 0.05, (2, 3, 3)),
        np.array([0.4, 0.8]) ** 2,
    )
    scatter = ellipsoids.Scatter(
        np.outer([0.8, 0.2], np.ones(n)), np.array([0, 2.0]), np.array([1.0, 1.3])
    )
    places = centre + rng.normal(0, 3, (n, 3))
    sky, parallaxes = directions(places), 1000 / np.linalg.norm(places, axis=1)
    axes, errors = galactic_triad(sky), np.outer(rng.uniform(0.02, 0.2, n), [1.2, 0.9, 1])
    values = np.column_stack([axes[:, :2] @ VELOCITY * parallaxes[:, None] / 4.74047, parallaxes])
    values = rng.normal(values, np.hypot(errors, [0.7, 0.7, 0]))
    values[:, gaps], pairs = np.nan, np.array([[1, 0], [2, 0], [2, 1]])
    covariance = errors[:, pairs].prod(axis=2) * [0.3, -0.4, 0.2] * (not gaps)
    data = Measurements(values, errors**2, pairs, covariance)
    lines = ellipsoids.sight_lines(volume, Sources(data, sky))
    found = ellipsoids.along_sight_lines(parts, centre, VELOCITY, 0.03, scatter, *lines)

    r, seen = np.arange(90, 190, 0.1), data.measured[0]
    for i in range(n):
        offsets, density = r[:, None] * axes[i, 2] - centre, 0.0
        for k, j in np.ndindex(2, 2):
            shape = multivariate_normal(parts.centres[k], np.linalg.inv(roots[k].T @ roots[k]))
            flow = (VELOCITY + offsets @ parts.gradients[k].T) @ axes[i, :2].T
            per_speed = 1000 / 4.74047 / r
            residual = (values[i] - np.column_stack([flow * per_speed[:, None], 1000 / r + 0.03]))[
                :, seen
            ]
            own = (parts.variances[k] + scatter.variances[j]) * per_speed[:, None, None] ** 2
            total = own * np.diag([1, 1, 0]) + scatter.errors[j] ** 2 * data.dense()[i]
            root = np.linalg.cholesky(total[:, seen][:, :, seen])
            steps = np.linalg.solve(root, residual[..., None])[..., 0]
            measured = norm.pdf(steps).prod(axis=1) / np.linalg.det(root)
            density += (
                parts.weights[k] * scatter.shares[j, i] * shape.pdf(offsets) * r**2 * measured
            )
        density *= np.exp(-1.5 * 5 * np.log10(r / np.linalg.norm(centre)))
        mean = density @ r / density.sum()
        sd = np.sqrt(density @ (r - mean) ** 2 / density.sum())
        exact = np.log(0.1 * density.sum() * volume.solid_angle)
        # Without a parallax the distance is taken as linear over the cluster's whole depth.
        assert found.log_density[i] == pytest.approx(exact, abs=0.2 if gaps == [2] else 0.1)
        assert found.distance[i] == pytest.approx(mean, abs=0.1 * sd)
        assert found.distance[i] * found.doubt[i] ** 0.5 == pytest.approx(sd, rel=0.08)
