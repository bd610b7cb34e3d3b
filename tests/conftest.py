from functools import cache
from pathlib import Path

import numpy as np
import pytest

import hiermember as hm

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real catalogues beside the checkout, which is not part of the project."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("no real catalogues beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def demo_table():
    """A small simulated catalogue with its truth. Copy it before changing it."""
    return hm.demo_catalogue(members=250, field=1200, random_seed=1)


@pytest.fixture(scope="session")
def fitted(demo_table):
    """A real fit of ``demo_table`` by both methods, with positions."""
    return hm.fit(demo_table, "seed", sky=True, progress=False)


@pytest.fixture(scope="session")
def fitted_quick(demo_table):
    """The same, with the approximate posterior."""
    with pytest.warns(hm.FitWarning, match="approximate"):
        return hm.fit(demo_table, "seed", sky=True, quick=True, progress=False)


@pytest.fixture(scope="session")
def quickly():
    """A quick fit, by the hierarchical model alone unless another ``method`` is given."""

    def fit(table, seeds="seed", method="bayes", **options):
        with pytest.warns(hm.FitWarning):
            return hm.fit(table, seeds, method=method, quick=True, progress=False, **options)

    return fit


@pytest.fixture(scope="session")
def likelihood_of():
    """From laid-out stars to the model's log likelihood of a vector, and its gradient."""
    import pytensor
    import pytensor.tensor as pt

    from hiermember._model.backends import numpy_function
    from hiermember._model.hierarchy import log_likelihoods
    from hiermember._model.observed import symbolic_stars

    @cache
    def compiled(makeup):
        p = {k: pt.tensor(shape=(None,) * len(makeup.dimensions[k])) for k in makeup.parameters}
        given = symbolic_stars(makeup)
        total = (given.weights * log_likelihoods(p, given, makeup)).sum()
        slopes = pytensor.grad(total, [*p.values()])
        return numpy_function([*p.values(), *given.values()], [total, *slopes])

    def bound(frame, stars):
        function = compiled(frame.makeup)

        def evaluate(vector):
            value, *slopes = function(*frame.layout.unpack(vector).values(), *stars.values())
            return value, np.concatenate(slopes, axis=None)

        return evaluate

    return bound


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report is most of the time that saving takes."""
    monkeypatch.setattr("hiermember._result.report_html", lambda run: "")
