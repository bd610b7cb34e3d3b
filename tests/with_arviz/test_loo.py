from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy.special import logsumexp

import hiermember as hm
from hiermember._model.frame import Sources
from hiermember._runs import to_arviz as module

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(module, "_MOST_DRAWS", 300)


def test_loo_is_a_little_below_the_density_of_the_fitted_sources(fitted):
    fit, found = fitted.bayes, fitted.loo()
    values = fit.evaluate(Sources.of(fitted.catalogue), fit.thinned(300), "log_likelihood")[0]
    within = logsumexp(values, axis=0, b=1 / len(values)).sum()
    elpd = found.elpd if hasattr(found, "elpd") else found.elpd_loo
    assert 0 < within - elpd < len(fit.mean)
    np.testing.assert_equal(found.pareto_k.source.values, fitted.catalogue.ids)


def test_arviz_ranks_runs_with_different_candidates(fitted):
    fit = fitted.bayes
    # Fewer candidates would win by default if only they were scored.
    blind = replace(fit, frame=replace(fit.frame, sky=None), candidates=fit.candidates[:100])
    ranks = az.compare({"blind": replace(fitted, bayes=blind).loo(), "sky": fitted.loo()})
    assert list(ranks.index) == ["sky", "blind"]
    assert abs(ranks["elpd_diff"]["blind"]) > 3 * ranks["dse"]["blind"]


def test_loo_says_when_it_is_not_comparable(fitted, monkeypatch):
    monkeypatch.setattr(module, "_MOST_ROWS", 1000)
    run = replace(fitted, bayes=replace(fitted.bayes, candidates=fitted.bayes.candidates[:50]))
    run = replace(run, settings=replace(run.settings, parallax=False))
    with pytest.warns(hm.FitWarning) as said:
        assert len(run.loo().pareto_k) == 50
    assert "not comparable with another run's" in str(said[0].message)
    assert "also fitted without parallaxes" in str(said[1].message)
