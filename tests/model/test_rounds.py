"""The sampler's coordinates and its budget."""

from types import SimpleNamespace

import numpy as np
from scipy import stats

from hiermember._inference.rounds import Rounds
from hiermember._inference.warp import Warp


def test_a_warp_eases_a_wall_and_keeps_the_distribution(slopes):
    rng = np.random.default_rng(0)
    draws = np.column_stack([rng.gumbel(size=4000), rng.normal(size=4000)])
    warp = Warp.fitted(draws, np.arange(2))
    warped = warp.forwards(draws)
    assert abs(stats.skew(warped[:, 0])) < 0.3 * stats.skew(draws[:, 0])
    assert warp.power[0] > 1 == warp.power[1]
    np.testing.assert_allclose(warp.back(warped), draws, atol=1e-9)

    density = warp.of(lambda x: (stats.gumbel_r.logpdf(x[0]), np.array([np.exp(-x[0]) - 1, 0])))
    grid = np.arange(-15, 15, 0.02)
    below = np.cumsum([np.exp(density(np.array([x, 0]))[0]) for x in grid]) * 0.02
    assert stats.kstest(warped[:, 0], lambda x: np.interp(x, grid + 0.01, below)).pvalue > 0.01
    assert stats.kstest(draws[:, 0], lambda x: np.interp(x, grid + 0.01, below)).pvalue < 1e-6
    for point in warped[:10]:
        np.testing.assert_allclose(density(point)[1], slopes(lambda x: density(x)[0], point), 1e-5)


def endings(budget, *each):
    rounds, found = Rounds(budget), []
    for rhat, divergences in each:
        given = {
            "sampler": "hmc",
            "max_rhat": rhat,
            "min_ess_bulk": 500,
            "divergences": divergences,
        }
        given["converged"] = rhat <= 1.01 and not divergences
        rounds.add(SimpleNamespace(draws=np.empty((4, 600, 1))), given)
        found.append(rounds.ending)
    assert rounds.history["attempts"] == len(rounds.history["rounds"]) == len(each)
    return found


def test_rounds_end_when_they_converge_run_out_or_no_longer_help():
    assert endings(6, (1.03, 0), (1.005, 2), (1.005, 0)) == ["", "", "converged"]
    assert endings(6, (1.3, 0), (1.4, 0), (1.29, 0)) == ["", "", "no longer helped"]
    assert endings(4, (1.3, 0), (1.4, 0), (1.1, 0), (1.05, 0)) == ["", "", "", "no attempts left"]


def test_a_sampled_fit_records_its_rounds(fitted, fitted_quick):
    found = fitted.summary["diagnostics"]
    last = found["rounds"][-1]
    assert (found["ended"], found["attempts"]) == ("converged", len(found["rounds"]))
    assert (last["draws"], last["max_rhat"]) == (fitted.bayes.shape[1], found["max_rhat"])
    assert fitted_quick.summary["diagnostics"]["rounds"] == []
