import numpy as np
import pymc as pm
import pytest
from astropy.table import MaskedColumn
from scipy import stats
from scipy.special import logit

import hiermember as hm
from hiermember._inference.evidence import Evidence

LEVEL = 2.5


@pytest.fixture(scope="module")
def activity(stars):
    """An index that is high in members, and that a fifth of the stars lack."""
    rng = np.random.default_rng(1)
    values = np.where(
        stars["true_member"], rng.normal(LEVEL, 0.7, len(stars)), rng.normal(size=len(stars))
    )
    return np.where(rng.random(len(stars)) < 0.2, np.nan, values)


def with_index(model, values):
    with model:
        level = pm.Normal("level", 2, 2)
        hm.add_evidence(
            "activity", values, member=pm.Normal.dist(level, 0.7), field=pm.Normal.dist(0, 1)
        )
    return model


@pytest.fixture(scope="module")
def informed(build, activity):
    """Sampled in full."""
    short = {"sampler": {"tune": 50, "draws": 80, "attempts": 1}}
    model = with_index(build({"halo_fraction": pm.Beta.dist(4, 16)}, model=short), activity)
    with pytest.warns(hm.FitWarning, match="not converged"):
        return hm.sample(model, method="bayes", progress=False)


def squared_error(result, stars):
    return np.nansum((result.members["p_bayes"] - stars["true_member"]) ** 2)


def test_an_index_has_its_level_recovered_and_sharpens_the_probabilities(informed, unedited, stars):
    level = informed.summary["parameters"]["level"]
    assert abs(level["mean"] - LEVEL) < 3 * level["sd"] < 0.3
    assert squared_error(informed, stars) < 0.7 * squared_error(unedited, stars)


@pytest.mark.lengthy
def test_the_quick_posterior_agrees_with_the_sampled_one(build, sample_quickly, activity, informed):
    quick = sample_quickly(with_index(build(), activity))
    level = informed.summary["parameters"]["level"]
    assert quick.summary["parameters"]["level"]["mean"] == pytest.approx(
        level["mean"], abs=level["sd"] / 2
    )
    assert np.nanmean(abs(quick.members["p_bayes"] - informed.members["p_bayes"])) < 0.005


@pytest.mark.lengthy
def test_a_useless_index_changes_nothing(build, sample_quickly, unedited, stars):
    with build() as model:
        noise, level = np.random.default_rng(2).normal(size=len(stars)), pm.Normal("level", 2, 2)
        hm.add_evidence("noise", noise, member=pm.Normal.dist(level, 1), field=pm.Normal.dist(0, 1))
    result = sample_quickly(model)
    assert abs(result.summary["parameters"]["level"]["mean"]) < 0.3
    assert np.nanmean(abs(result.members["p_bayes"] - unedited.members["p_bayes"])) < 0.005
    assert squared_error(result, stars) == pytest.approx(squared_error(unedited, stars), rel=0.1)


def test_it_has_its_own_row_in_explain_which_is_zero_at_a_gap(informed, activity):
    doubt, level = np.nan_to_num(informed.members["p_bayes_sd"]), informed.bayes.posterior["level"]
    for row in (np.argmax(doubt * np.isfinite(activity)), np.argmax(doubt * np.isnan(activity))):
        table, x = informed.explain(informed.catalogue.ids[row]), activity[row]
        expected = np.nan_to_num(stats.norm.logpdf(x, level, 0.7) - stats.norm.logpdf(x)).mean()
        assert list(table["term"][-2:]) == ["activity", "total"]
        assert table["log_odds"][-2] == pytest.approx(expected, abs=1e-3)
        total = logit(informed.membership_draws([row]).values).mean()
        assert table["log_odds"][-1] == pytest.approx(total, abs=1e-3)


def test_a_saved_run_gives_the_same_draws_with_no_pickle(informed, tmp_path, no_report):
    informed.save(tmp_path / "run")
    for path in (tmp_path / "run").glob("*.npz"):
        with np.load(path, allow_pickle=False) as archive:
            assert not any(x.dtype.hasobject for x in archive.values())
    loaded = hm.load(tmp_path / "run")
    assert [x.name for x in loaded.bayes.evidence] == ["activity"]
    assert loaded.membership_draws(slice(60)).equals(informed.membership_draws(slice(60)))


def test_apply_and_simulate_say_that_they_cannot_use_it(informed, stars, tmp_path):
    with pytest.warns(hm.FitWarning) as caught:
        hm.apply(informed, stars[:60], tmp_path / "scores.csv", progress=False)
        hm.simulate(informed)
    said = " ".join(str(x.message) for x in caught)
    assert all(f"{x} cannot use the evidence 'activity'" in said for x in ("apply", "simulate"))


@pytest.mark.lengthy
def test_several_kinds_at_once_give_pymcs_density_and_scipys_odds(
    build, stars, activity, sample_quickly, assert_samples_pymcs_density
):
    rng, member, colour = np.random.default_rng(3), stars["true_member"], stars["bp_rp"].value
    lithium = rng.normal(np.where(member, 100 + 40 * np.nan_to_num(colour), 20), 30)
    masked = MaskedColumn(lithium, mask=np.arange(len(stars)) % 4 == 0)
    flares, pair = rng.poisson(np.where(member, 3, 0.5)), rng.normal(size=(len(stars), 2))
    with build() as model:
        base, slope = pm.Normal("base", 80, 100), pm.Normal("slope", 0, 100)
        line = pm.Normal.dist(base + slope * colour, 30)
        hm.add_evidence(
            "lithium", masked, member=line, field=pm.StudentT.dist(nu=9, mu=20, sigma=30)
        )
        rate = pm.Gamma("rate", 2, 1)
        hm.add_evidence("flares", flares, member=pm.Poisson.dist(rate), field=pm.Poisson.dist(0.5))
        both = pm.MvNormal.dist([0, 0], [[1, 0.2], [0.2, 1]])
        hm.add_evidence("pair", pair, member=both, field=pm.Normal.dist(0, 1))
    assert_samples_pymcs_density(model)

    result = sample_quickly(model)
    for name, truth in {"base": 100, "slope": 40, "rate": 3}.items():
        found = result.summary["parameters"][name]
        assert abs(found["mean"] - truth) < 3 * found["sd"] < 0.4 * truth
    base, slope, rate = (result.bayes.posterior[x].values for x in ("base", "slope", "rate"))
    gaps = np.isnan(colour) & ~masked.mask & np.isfinite(stars["pmra"])
    for row in (np.argmax(member & np.isfinite(colour) & ~masked.mask), np.argmax(gaps), 4):
        x = masked.filled(np.nan)[row]
        expected = [
            stats.norm.logpdf(x, base + slope * colour[row], 30) - stats.t.logpdf(x, 9, 20, 30),
            stats.poisson.logpmf(flares[row], rate) - stats.poisson.logpmf(flares[row], 0.5),
            stats.multivariate_normal.logpdf(pair[row], cov=[[1, 0.2], [0.2, 1]])
            - stats.norm.logpdf(pair[row]).sum(),
        ]
        found = result.explain(result.catalogue.ids[row])["log_odds"][-4:-1]
        assert list(found) == pytest.approx([np.nan_to_num(x).mean() for x in expected], abs=1e-3)


@pytest.mark.lengthy
def test_a_value_outside_the_members_bounds_rules_a_star_out(
    build, sample_quickly, stars, unedited
):
    rng, member = np.random.default_rng(4), stars["true_member"].value
    values = np.where(member, rng.gamma(9, 1 / 3, len(stars)), rng.normal(0, 3, len(stars)))
    sure = np.nanargmax(unedited.members["p_bayes"])
    values[sure] = -1.0
    with build() as model:
        bounded = pm.Gamma.dist(mu=pm.LogNormal("level", 1, 1), sigma=pm.HalfNormal("scatter", 2))
        hm.add_evidence("width", values, member=bounded, field=pm.Normal.dist(0, 3))
    result = sample_quickly(model)
    assert result.members["p_bayes"][sure] == pytest.approx(0, abs=1e-12)
    assert result.summary["parameters"]["level"]["mean"] == pytest.approx(3, rel=0.1)
    assert result.summary["parameters"]["scatter"]["mean"] == pytest.approx(1, rel=0.2)


def test_a_few_factors_hold_every_draw_of_a_smooth_family():
    rng = np.random.default_rng(0)
    x, level, width = (
        rng.normal(size=500),
        rng.normal(2, 0.1, (400, 1)),
        rng.normal(1, 0.05, (400, 1)),
    )
    pairs = np.stack([stats.t.logpdf(x, 4, level, width), stats.norm.logpdf(x, 0 * level, 0.1)], 1)
    evidence = Evidence.of("index", 2 * np.arange(500), iter(pairs))
    assert len(evidence.basis) < 30
    found = np.tensordot(evidence.loadings, evidence.basis_at(np.arange(1000)), 1)
    np.testing.assert_allclose(found[..., ::2], pairs, rtol=0, atol=1e-4)
    assert not found[..., 1::2].any()


NORMAL, POISSON = pm.Normal.dist(0, 1), pm.Poisson.dist(1)


@pytest.fixture(scope="module")
def untouched(build):
    return build()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda x, m: {"name": "motion"}, "is taken"),
        (lambda x, m: {"values": x[1:]}, "one for each row"),
        (lambda x, m: {"values": ["high"] * len(x)}, "not numbers"),
        (lambda x, m: {"values": x * np.nan}, "no value in any row"),
        (lambda x, m: {"member": m["depth"]}, "unnamed distribution"),
        (lambda x, m: {"member": 2 * NORMAL}, "unnamed distribution"),
        (lambda x, m: {"field": stats.norm()}, "unnamed distribution"),
        (lambda x, m: {"member": pm.Normal.dist(NORMAL, 1)}, "not a variable of this model"),
        (lambda x, m: {"member": pm.Normal.dist(np.zeros(7), 1)}, "does not fit"),
        (lambda x, m: {"member": pm.Normal.dist(np.zeros((len(x), 1)), 1)}, "does not fit"),
        (lambda x, m: {"member": POISSON}, "two of one kind"),
        (lambda x, m: {"member": POISSON, "field": POISSON}, "not whole"),
    ],
)
def test_unusable_evidence_is_refused_and_leaves_no_trace(untouched, activity, changes, message):
    given = {"name": "activity", "values": activity, "member": NORMAL, "field": NORMAL}
    with untouched, pytest.raises(hm.InputError, match=message):
        hm.add_evidence(**given | changes(activity, untouched))
    assert not untouched.potentials


def test_evidence_needs_a_model_from_build_model(activity):
    with pm.Model(), pytest.raises(hm.InputError, match="from build_model"):
        hm.add_evidence("activity", activity, member=NORMAL, field=NORMAL)


def test_what_cannot_be_sampled_with_evidence_is_refused(build, activity):
    def refused(message, method="bayes"):
        with pytest.raises(hm.InputError, match=message):
            hm.sample(model, method=method, quick=True, progress=False)

    with build() as model:
        positive = pm.HalfNormal.dist(1)
        hm.add_evidence("activity", activity, member=positive, field=positive)
        refused("EM cannot use", "em")
        refused("impossible under both")
