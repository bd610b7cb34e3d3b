"""Members that a table lost to a gap on the sky, or to a cut in parallax over its error."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from hiermember._catalogue.read import read_catalogue
from hiermember._masses.completeness import completeness_of
from hiermember._model.fixed.selection import RATIO, Selection


@pytest.fixture(scope="module")
def stars():
    """A cluster of 1,500 at 4 kpc, in a cone of half a degree."""
    rng, member = np.random.default_rng(3), np.arange(4500) < 1500
    g, share = 19 - rng.exponential(2, 4500) % 8, rng.random(4500)
    radius = np.where(member, 0.1 * np.sqrt(1 / (1 - share * 25 / 26) - 1), 0.5 * np.sqrt(share))
    place = radius * np.exp(2j * np.pi * rng.random(4500))
    error = np.hypot(0.02, 0.07 * 10 ** (0.25 * (g - 17))) * rng.lognormal(0, 0.15, 4500)
    parallax = rng.normal(np.where(member, 0.25, rng.gamma(2, 0.4, 4500)), error)
    columns = {"ra": 100 + place.real, "dec": place.imag, "Gmag": g, "parallax": parallax}
    motions = {name: rng.normal(0, np.where(member, 0.1, 5)) for name in ("pmra", "pmdec")}
    return pd.DataFrame(columns | motions | {"parallax_error": error, "member": member})


def judged(table):
    """The cuts that a table shows, and its completeness if its members are known."""
    catalogue = read_catalogue(table)
    cuts = Selection.of(catalogue).described(catalogue.names)
    run = SimpleNamespace(catalogue=catalogue, bayes=None, summary={"cuts": cuts, "parameters": {}})
    limits = {x["quantity"]: x["limit"] for x in cuts if x["side"] == "lower"}
    return limits, completeness_of(run, "G", 1.0 * table.member.values, None)


@pytest.mark.parametrize("least", [2, 3, 5])
def test_a_cut_in_parallax_over_its_error_is_found_and_allowed_for(stars, least):
    kept = stars.parallax > least * stars.parallax_error
    limits, found = judged(stars[kept])
    assert limits[RATIO] == pytest.approx(least, rel=0.01) and "parallax" not in limits
    counted = stars.member & found.counts(stars.Gmag)
    faint = counted & (stars.Gmag > found.faint - 1)
    assert kept[faint].mean() < 0.8
    for rows in (counted, faint):
        assert found.share(stars.Gmag[rows]).mean() == pytest.approx(kept[rows].mean(), abs=0.06)


@pytest.mark.parametrize("least", [-np.inf, 0.2, 1])
def test_a_cut_in_parallax_alone_is_none_in_its_precision(stars, least):
    assert RATIO not in judged(stars[stars.parallax > least].assign(member=True))[0]


@pytest.mark.parametrize("cut", [19.5, np.inf])
def test_the_end_of_gaia_in_a_small_table_is_no_cut(stars, cut):
    rng = np.random.default_rng(4)
    g = 20.7 - rng.exponential(1.5, 400) + rng.uniform(0, 0.25, 400)
    catalogue = read_catalogue(stars[:400].assign(Gmag=g)[g < cut])
    assert Selection.of(catalogue).magnitude_range[1] == pytest.approx(cut, abs=0.1)


def test_the_members_in_a_notch_are_allowed_for(stars):
    kept = stars.dec - 0.02 < abs(stars.ra - 100)
    found, whole = judged(stars[kept])[1], judged(stars)[1]
    assert found.share(15) == pytest.approx(kept[stars.member].mean(), abs=0.03)
    assert "lie in the gap" in found.notes[0]
    assert whole.share(15) == 1 and not whole.notes
