"""What a fit of masses says of itself, and that its draws are the model's and nothing more."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import Table

import hiermember as hm
from hiermember._masses import api, checks, posterior
from hiermember._masses.fitting import approximation, search
from hiermember._masses.fitting.model import A_V, MODULUS

AS_MIST = {"Mini": "initial_mass", "logL": "log_L", "logTe": "log_Teff", "MH": "[Fe/H]_init"}
AS_MIST |= {"logAge": "log10_isochrone_age_yr", "Gmag": "Gaia_G_EDR3"}
AS_MIST |= {"G_BPmag": "Gaia_BP_EDR3", "G_RPmag": "Gaia_RP_EDR3"}


@pytest.fixture(scope="module")
def spied(run, grid):
    """Masses from two families, and the insides of the first fit.

    The second family has the same stars, 0.2 dex older and a tenth heavier.
    """
    other = grid.assign(logAge=grid.logAge + 0.2, Mini=grid.Mini * 1.1).rename(columns=AS_MIST)
    calls, original = [], api.draw_clusters

    def spy(model, fits, binned, *rest):
        draws = original(model, fits, binned, *rest)
        calls.append({"model": model, "fits": fits, "binned": binned, "draws": draws})
        return draws

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(api, "draw_clusters", spy)
        found = hm.masses(run, [grid, other], progress=False)
    return SimpleNamespace(found=found, **calls[0])


def test_no_diagnostic_of_a_chain_is_recorded(found):
    diagnostics = found.summary["diagnostics"]
    assert diagnostics["method"] == "Gaussian approximation at each age"
    for name in ("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences"):
        assert diagnostics[name] is None
    assert "diverging" not in found.posterior["sample_stats"]
    assert diagnostics["approximation"]["passed"] and "passes its check" in repr(found)


def test_masses_are_approximate_whatever_the_membership_fit_was(run, isochrone_of, truth, tmp_path):
    sampled = replace(run, summary=run.summary | {"approximate": False})
    found = hm.masses(sampled, isochrone_of(truth["log_age"]), progress=False)
    assert found.summary["approximate"] and not found.summary["quick_membership"]
    found.export(tmp_path / "t.ecsv", what="parameters")
    table = Table.read(tmp_path / "t.ecsv")
    assert table.meta["approximate"] and "Gaussian" in table.meta["posterior"]
    assert "fixed" in table["flags"].tolist() and "approximate" not in str(table["flags"].tolist())


@pytest.mark.parametrize(("stretch", "move"), [(0.5, 0), (4, 0), (1, 2)])
def test_the_check_fails_for_a_gaussian_that_is_wrong(spied, stretch, move):
    fit = spied.draws[0].fit
    along = fit.root @ fit.root[MODULUS] / np.linalg.norm(fit.root[MODULUS])
    wrong = replace(fit, root=stretch * fit.root, mode=fit.mode + move * along)
    right, check = (approximation.check(spied.model, spied.binned, [x]) for x in (fit, wrong))
    assert right["passed"] and not check["passed"]
    before, after = (x["parameters"]["distance"] for x in (right, check))
    assert after["width"] == pytest.approx(before["width"] / stretch, rel=0.25)
    assert after["shift"] == pytest.approx(before["shift"] / stretch - move, abs=0.2)
    (warning,) = checks.method_warnings({"converged": True, "approximation": check})
    assert "fails its check" in warning and "distance" in warning


def test_a_stalled_search_has_not_converged(spied, grid, monkeypatch):
    fit, true = spied.draws[0].fit, search.log_likelihood
    start, bands = fit.mode.copy(), ["G", "BP", "RP"]
    start[A_V] += 0.1
    (isochrones,) = api.read_families(grid, bands)
    place = spied.model, spied.binned, isochrones, fit.log_age, start, -np.inf
    assert search._climb(*place).converged
    # With its gradient turned round, every step leads downhill.
    monkeypatch.setattr(search, "log_likelihood", lambda *x: (true(*x)[0], -true(*x)[1]))
    stalled = search._climb(*place)
    draws = [replace(spied.draws[0], fit=stalled)]
    diagnostics = posterior.diagnostics([stalled], draws, {"passed": True})
    assert not diagnostics["converged"]
    assert next(checks.method_warnings(diagnostics)).startswith("NOT CONVERGED")


def test_a_step_that_meets_a_limit_goes_along_it():
    curvature, gradient = np.array([[1, 0.9], [0.9, 1]]), np.array([0.1, 1])
    room = np.array([[-0.1, -np.inf], [np.inf, np.inf]])
    step, gain = search._newton_step(curvature, gradient, room)
    np.testing.assert_allclose(step, [-0.1, 1 + 0.9 * 0.1])
    bent = search._newton_step(curvature, gradient, None)[0].clip(*room)
    assert bent @ (gradient - curvature @ bent / 2) < 0 < gain


def test_the_parameters_draws_are_as_wide_as_the_fitted_posterior_and_no_wider(spied):
    draws, rng = spied.found.posterior["posterior"], np.random.default_rng(0)
    modulus, a_v, age = (draws[x].values.ravel() for x in ("distance", "a_v", "log_age"))
    centres = np.array([x.fit.centre for x in spied.draws]).T
    widths = np.array([np.linalg.norm(x.fit.root, axis=1) for x in spied.draws]).T
    fitted, scores = np.array([(x.log_age, x.score) for x in spied.fits]).T
    ages = np.linspace(fitted[0], fitted[-1], 5000)
    weights = np.exp(np.interp(ages, fitted, scores - scores.max()))
    standard = [
        (5 * np.log10(modulus / 10) - centres[MODULUS]) / widths[MODULUS],
        (a_v - centres[A_V]) / widths[A_V],
        (age - np.average(ages, weights=weights)) / np.cov(ages, aweights=weights, ddof=0) ** 0.5,
    ]
    for z in standard:
        assert 0.85 < z.std() < 1.15 < (z + rng.normal(0, 0.8, len(z))).std()


def test_a_misfit_adds_no_shift_to_the_masses_but_is_their_systematic_error(
    run, found, isochrone_of, stars_of, catalogue, truth
):
    wrong = isochrone_of(truth["log_age"])
    wrong["G_BPmag"] -= np.interp(wrong.Mini, [0.5, 0.7], [0.2, 0])
    with pytest.warns(hm.FitWarning, match=r"In BP-RP it is up to 0\.[12]\d mag too blue for 0\."):
        bent = hm.masses(run, wrong, distance=truth["distance"], progress=False)
    misfit = bent.misfit
    assert np.mean(misfit["misfit"][misfit["mass_high"] < 0.52]) == pytest.approx(0.2, abs=0.06)
    assert abs(misfit["misfit"][misfit["mass_low"] > 0.8]).max() < 0.05

    # Whatever moved a draw's light stars together would change their light. Only the dust and the
    # isochrone's error in all magnitudes, whose prior is 0.03 mag, may do that.
    draws = bent.star_draws()
    light = draws.sel(
        source=catalogue["source_id"][catalogue["mass"] < 0.5].value, method="nearest"
    )
    mass = light["mass"].dropna("source").values.reshape(400, -1)
    dust = bent.posterior["posterior"]["a_g"].values.ravel()

    def wander(mass):
        g = stars_of(mass.ravel(), truth["log_age"])["Gmag"].to_numpy().reshape(mass.shape)
        return (g.mean(axis=1) + dust).std()

    shifts = np.random.default_rng(0).normal(1, 0.02, (400, 1))
    assert wander(mass) < 0.05 < wander(mass * shifts)

    # The mass at which the wrong isochrone has the true colour of a star of 0.45 suns.
    dwarfs, (true,) = (
        wrong[wrong.Mini < 1],
        stars_of(np.full(1, 0.45), truth["log_age"]).itertuples(),
    )
    by_colour = np.interp(true.G_RPmag - true.G_BPmag, dwarfs.G_RPmag - dwarfs.G_BPmag, dwarfs.Mini)
    near = abs(bent.stars["mass"] - 0.45) < 0.02
    bad, good = (np.median(x.stars["mass_systematic_sd"][near].value) for x in (bent, found))
    assert bad == pytest.approx(0.45 - by_colour, rel=0.3) and good < bad / 4


def test_two_families_measure_the_systematic_error_and_leave_the_draws_alone(spied, found):
    both, one = (x.summary["parameters"] for x in (spied.found, found))
    assert spied.found.posterior["posterior"].equals(found.posterior["posterior"])
    assert both["log_age"]["systematic_sd"] == pytest.approx(0.2, abs=0.01)
    mass = both["observed_mass"]
    assert mass["systematic_sd"] == pytest.approx(0.1 * mass["median"], rel=0.15)
    stars = spied.found.stars[spied.found.stars["mass"] > 0.5]
    assert np.median(stars["mass_systematic_sd"] / stars["mass"]) == pytest.approx(0.1, abs=0.02)
    assert one["log_age"]["typical_systematic"] and "typical_systematic" not in both["log_age"]
    assert "typical" in repr(found) and "typical" not in repr(spied.found)


def test_a_family_of_quite_another_age_measures_nothing(run, isochrone_of, truth):
    own, young = isochrone_of(truth["log_age"]), isochrone_of(8.2).rename(columns=AS_MIST)
    with pytest.warns(hm.FitWarning, match="MIST isochrones could not measure"):
        found = hm.masses(run, [own, young], progress=False)
    assert found.summary["parameters"]["a_v"]["typical_systematic"]


@pytest.mark.parametrize("format", ["csv", "mrt", "latex"])
def test_a_typical_error_is_called_so_in_a_table(found, spied, tmp_path, format):
    for masses, typical in ((found, True), (spied.found, False)):
        masses.export(tmp_path / "t", what="parameters", format=format, overwrite=True)
        assert ("typical" in (tmp_path / "t").read_text()) == typical
