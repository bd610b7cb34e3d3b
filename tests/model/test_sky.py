import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import CartesianDifferential, SkyCoord

from hiermember._measurements import Measurements
from hiermember._model.fixed.maps import deproject, middle, project
from hiermember._model.fixed.perspective import KM_PER_S, Perspective
from hiermember._model.fixed.sky import Sky, footprint

ORIGINS = {"ordinary": (56.7, 24.1), "across RA 0": (0.2, -10.0), "at a pole": (120.0, 89.7)}


def cone(rng, origin, radius, n):
    separation = np.arccos(rng.uniform(np.cos(np.radians(radius)), 1, n)) * u.rad
    centre = SkyCoord(*origin, unit="deg")
    return centre.directional_offset_by(rng.uniform(0, 360, n) * u.deg, separation)


def degrees(positions):
    return np.column_stack([positions.ra.deg, positions.dec.deg])


@pytest.mark.parametrize("origin", ORIGINS.values(), ids=ORIGINS)
def test_the_map_is_centred_and_keeps_areas(origin):
    positions = cone(np.random.default_rng(0), origin, 4, 5000)
    centre, sky = SkyCoord(*origin, unit="deg"), degrees(positions)
    assert centre.separation(SkyCoord(*middle(sky), unit="deg")).deg < 0.15
    points = project(sky, np.array(origin))
    expected = np.degrees(2 * np.sin(centre.separation(positions).rad / 2))
    np.testing.assert_allclose(np.hypot(*points.T), expected, atol=1e-9)
    np.testing.assert_allclose(deproject(points, np.array(origin)), sky, atol=1e-6)


SHAPES = {
    "cone": lambda x, y: np.hypot(x - 0.2, y) < 0.8,
    "box": lambda x, y: np.abs(y) < 0.4,
    "ragged": lambda x, y: ~((x > 0.1) & (y > 0.1)) & (np.hypot(x + 0.5, y + 0.4) > 0.3),
}


@pytest.mark.parametrize("inside", SHAPES.values(), ids=SHAPES)
def test_the_footprint_averages_a_profile_as_a_dense_sample_does(inside):
    def profile(points):
        return (1 + (points**2).sum(axis=1) / 0.15**2) ** -1.5

    everywhere = np.random.default_rng(1).uniform(-1, 1, (1_000_000, 2))
    dense = everywhere[inside(*everywhere.T)]
    area = footprint(dense[:20_000], 0.2)
    found = area[:, 2] @ profile(area[:, :2])
    assert found == pytest.approx(profile(dense).mean(), rel=0.03)
    assert found != pytest.approx(profile(everywhere).mean(), rel=0.1)


@pytest.mark.parametrize("origin", ORIGINS.values(), ids=ORIGINS)
def test_perspective_matches_astropy_for_a_common_velocity(origin):
    parallax, speed = 7.0, u.mas / u.yr
    where = {"unit": "deg", "distance": 1000 / parallax * u.pc}
    moving = {"pm_ra_cosdec": 20 * speed, "pm_dec": -45 * speed, "radial_velocity": 30 * u.km / u.s}
    velocity = SkyCoord(origin[0] * u.deg, origin[1] * u.deg, where["distance"], **moving).velocity
    sky = degrees(cone(np.random.default_rng(2), origin, 5, 300))
    places = SkyCoord(*(sky.T * u.deg), where["distance"]).cartesian
    shared = CartesianDifferential(velocity.d_xyz[:, None] * np.ones(len(sky)))
    stars = SkyCoord(places.with_differentials(shared))
    motions = np.column_stack([stars.pm_ra_cosdec.value, stars.pm_dec.value])

    seeds = Measurements.independent(np.column_stack([motions, np.full(300, parallax)]), 0.01)
    fitted = Perspective(np.array(origin), np.zeros(3)).fitted_to(seeds, sky)
    assert fitted.velocity[2] * KM_PER_S / parallax == pytest.approx(30, abs=0.01)
    np.testing.assert_allclose(fitted.corrected(seeds, sky).values, [[20, -45, 7]] * 300, atol=0.01)
    sideways, cosine = fitted.line_of_sight(sky)
    np.testing.assert_allclose(sideways + 30 * cosine, stars.radial_velocity.value, atol=0.01)


def even_sky(origin, points):
    rings = np.array([0, 0.1, 0.25, 0.6])
    return Sky(origin, footprint(points, 0.1), np.array([0, 1]), rings, field_map=np.ones((2, 4)))


@pytest.mark.parametrize("densest", [10.0, None])
def test_the_fields_profile_follows_a_clump_up_to_a_limit_and_stays_normalised(
    densest, monkeypatch
):
    if densest:
        monkeypatch.setattr("hiermember._model.fixed.sky._DENSEST_RING", densest)
    rng, origin = np.random.default_rng(3), np.array([10.0, 0.0])
    points = np.vstack([rng.uniform(-1, 1, (8000, 2)), rng.normal(0, 0.08, (400, 2))])
    shares = np.eye(2)[np.r_[rng.integers(2, size=8000), np.ones(400, int)]]
    sky = even_sky(origin, points)
    sky = sky.with_field_profile(deproject(points, origin), shares, np.ones(len(points)))
    even, clumped = sky.field_ratios(origin[None])[0]
    peak = (1000 + 400 / (2 * np.pi * 0.08**2)) / 1100
    assert clumped == pytest.approx(peak if densest else 2.1, rel=0.1)
    assert not densest or clumped > 4 * even > 4  # a little is lent to the even component
    mean = sky.field_ratios(deproject(rng.uniform(-1, 1, (200_000, 2)), origin)).mean(axis=0)
    np.testing.assert_allclose(mean, 1, atol=0.01)


@pytest.mark.parametrize(("crowded", "least", "most"), [(600, 1.8, 2.4), (0, 0.6, 1.5)])
def test_a_rare_field_component_borrows_the_whole_fields_profile(crowded, least, most):
    rng, origin = np.random.default_rng(4), np.array([10.0, 0.0])
    points = np.vstack([rng.uniform(-1, 1, (8000, 2)), rng.normal(0, 0.06, (crowded, 2))])
    shares = np.eye(2)[(rng.random(len(points)) < 0.005).astype(int)]
    sky = even_sky(origin, points)
    sky = sky.with_field_profile(deproject(points, origin), shares, np.ones(len(points)))
    assert least < sky.field_ratios(origin[None])[0, 1] < most
