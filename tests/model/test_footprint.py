import numpy as np
import pytest

from hiermember._model.fixed.footprint import Footprint

KEPT = {
    "notch": lambda x, y: y - 0.1 < abs(x),
    "early stop": lambda x, y: x + y < 0.3,
    "tile": lambda x, y: (abs(x - 0.4) > 0.25) | (abs(y - 0.1) > 0.25),
    "stripe": lambda x, y: abs(y - 0.3) > 0.1,
}


def disc(rng, n):
    points = rng.uniform(-1, 1, (n, 2))
    return points[np.hypot(*points.T) < 1]


def plummer(rng, n, core):
    radii, angles = core * np.sqrt(1 / rng.random(n) - 1), rng.uniform(0, 2 * np.pi, n)
    return (radii * [np.cos(angles), np.sin(angles)]).T[radii < 1]


@pytest.mark.parametrize("kept", KEPT.values(), ids=KEPT)
def test_a_gap_holds_the_area_and_the_members_that_were_lost(kept):
    rng = np.random.default_rng(0)
    stars = np.vstack([disc(rng, 2000), plummer(rng, 500, 0.2)])
    footprint = Footprint.of(stars[kept(*stars.T)])
    for places in (disc(rng, 20_000), plummer(rng, 20_000, 0.2)):
        lost = 1 - kept(*places.T).mean()
        assert footprint.lacks(places).mean() == pytest.approx(lost, abs=0.01, rel=0.15)


@pytest.mark.parametrize(("field", "members"), [(3000, 0), (1000, 500), (150, 3000), (0, 1000)])
def test_a_whole_cone_has_no_gap_however_much_of_it_is_the_cluster(field, members):
    rng = np.random.default_rng(1)
    for _ in range(4):
        assert not Footprint.of(np.vstack([disc(rng, field), plummer(rng, members, 0.1)])).has_gaps


@pytest.mark.parametrize("left", [0.03, 0.1])
def test_a_download_that_left_a_few_stars_beyond_its_edge_lacks_the_rest(left):
    rng = np.random.default_rng(2)
    stars, places = np.vstack([disc(rng, 8000), plummer(rng, 500, 0.2)]), disc(rng, 20_000)
    footprint = Footprint.of(stars[(stars.sum(axis=1) < 0.4) | (rng.random(len(stars)) < left)])
    beyond = places.sum(axis=1) > 0.4
    assert footprint.lacks(places[beyond]).mean() == pytest.approx(1 - left, abs=0.12)
    assert footprint.lacks(places[~beyond]).mean() < 0.02
