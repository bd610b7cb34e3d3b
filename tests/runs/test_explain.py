from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

import hiermember as hm
from hiermember._model.frame import Sources


@pytest.fixture(scope="module")
def row(fitted):
    """A doubtful source with every measurement."""
    complete = fitted.catalogue.data.measured.all(axis=1)
    return np.argmax(fitted.probabilities["p_bayes_sd"] * complete)


def terms(result, row, shift=0.0, north=0.0):
    """The log odds by term, once the source's measurements and declination are shifted."""
    catalogue = result.catalogue
    data = replace(catalogue.data, values=catalogue.data.values + shift)
    moved = replace(catalogue, data=data, sky=catalogue.sky + np.array([0, north]))
    table = replace(result, catalogue=moved).explain(catalogue.ids[row])
    return dict(zip(table["term"], table["log_odds"], strict=True))


def test_terms_sum_to_the_log_odds_of_the_members_table(fitted, row):
    table = fitted.explain(fitted.catalogue.ids[row])
    assert " ".join(table["term"]) == "prior motion parallax photometry position total"
    total = logit(fitted.membership_draws([row]).values).mean()
    assert table["log_odds"][:-1].sum() == pytest.approx(total, abs=1e-3)
    assert table["log_odds"][-1] == pytest.approx(total, abs=1e-3)
    assert table["probability"][-1] == pytest.approx(fitted.members["p_bayes"][row], abs=1e-3)


def test_a_wrong_colour_is_charged_to_the_photometry_and_nothing_above_it(fitted):
    row = np.argmax(fitted.probabilities["p_bayes"] * fitted.catalogue.data.measured.all(axis=1))
    before, after = terms(fitted, row), terms(fitted, row, [0, 0, 0, 0, -0.4])
    assert after["photometry"] != pytest.approx(before["photometry"], abs=0.5)
    for name in ("prior", "motion", "parallax"):
        assert after[name] == pytest.approx(before[name], abs=1e-3)


def test_a_wrong_motion_and_a_far_position_each_cost_their_own_term(fitted, row):
    before, moving = terms(fitted, row), terms(fitted, row, [30, 0, 0, 0, 0])
    assert moving["motion"] < before["motion"] - 10
    assert terms(fitted, row, north=8)["position"] < before["position"] - 1


def test_perspective_is_not_charged_to_the_position(fitted, row):
    """A motion that is the same once perspective is removed is as likely for a member."""
    place, view = fitted.catalogue.sky[[row]], fitted.bayes.frame.perspective
    parallax = np.array([[view.parallax]])  # the first term does not know the source's own
    further = fitted.bayes.frame.layout.unpack(fitted.bayes.mean)["radial_motion"]
    change = np.subtract(*(view.shift(place + np.array([0, x]), parallax, further) for x in (8, 0)))
    posterior = fitted.bayes.posterior  # any spread in the radial motion would move the far star
    steady = {x: 0 * posterior[x] + posterior[x].mean() for x in ("radial_velocity", "expansion")}
    fitted = replace(fitted, bayes=replace(fitted.bayes, posterior=posterior.assign(steady)))
    far = terms(fitted, row, [*change[0], 0, 0, 0], north=8)
    assert np.abs(change).max() > 0.1
    values = np.full((2, 5), np.nan)
    values[:, :2] = fitted.catalogue.data.values[row, :2] + [[0, 0], change[0]]
    places = place + np.array([[0, 0], [0, 8]])
    both = Sources(replace(fitted.catalogue.data.take([row, row]), values=values), places)
    bare = replace(fitted.bayes, frame=replace(fitted.bayes.frame, sky=None))
    here, there = bare.evaluate(both, bare.vectors, "field")[0].mean(axis=0)
    assert far["motion"] + there == pytest.approx(terms(fitted, row)["motion"] + here, abs=1e-6)


@pytest.mark.parametrize(
    ("gaps", "silent"),
    [([0, 1, 2], ["motion", "parallax"]), ([2, 3, 4], ["parallax", "photometry"])],
)
def test_what_is_not_measured_adds_nothing(fitted, row, gaps, silent):
    found = terms(fitted, row, np.where(np.isin(range(5), gaps), np.nan, 0))
    assert [found[name] for name in silent] == pytest.approx([0, 0], abs=1e-4)
    assert np.isfinite(found["total"])


def test_sources_that_cannot_be_explained_are_refused(fitted, row):
    with pytest.raises(hm.InputError, match="Nothing is measured"):
        terms(fitted, row, np.nan)
    with pytest.raises(hm.InputError, match="No source has the id"):
        fitted.explain("Alcyone")
    with pytest.raises(hm.InputError, match="Give one"):
        fitted.explain(fitted.catalogue.ids[:2])
    with pytest.raises(hm.InputError, match="no posterior"):
        replace(fitted, bayes=None).explain(fitted.catalogue.ids[0])
