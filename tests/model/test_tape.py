"""Graphs played from a tape, against what PyTensor itself makes of them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

import hiermember as hm
from hiermember._inference.target import Target
from hiermember._kernels.astrometry import astrometry_table
from hiermember._measurements import Measurements
from hiermember._model.ops import Product, SumOfGaussians
from hiermember._model.recording import NoStepError, Recorder

PLAIN = Mode(linker="py", optimizer=None)
SIZE, PLACES = 24, np.array([5, 0, 5, 23, 2])


def block(x):
    return x.reshape((2, 3, 4))


# Of a point x with 24 entries, and of a matrix of data m with 24 columns and any number of rows.
TAPED = {
    "arithmetic": lambda x, m: (m * x - 1) / (2 + x**2) + m[:, 0, None] * -x[0] + 3 / x,
    "powers": lambda x, m: sum((1 + x * x) ** k for k in (-3, -1.5, -1, -0.5, 0.5, 2, 2.5, x)),
    "logs": lambda x, m: pt.log(pt.exp(m + x) + 1) + pt.log1p(pt.sqr(x)) + pt.sqrt(9 + x),
    "steps": lambda x, m: pt.sigmoid(400 * x) + pt.softplus(900 * x) + pt.tanh(x) + pt.erf(x),
    "angles": lambda x, m: pt.sin(m * x) * pt.cos(x),
    "limits": lambda x, m: pt.maximum(x, m) + pt.minimum(x[::-1], 0) + pt.clip(x, -0.3, x[0] ** 2),
    "a choice": lambda x, m: pt.switch((x > 0.5) | (x < m), x**2, m) + pt.switch(m >= 0, 1.0, x),
    "sums": lambda x, m: (block(x).sum(axis=(0, 2)) * (m * x).sum())[:, None] + (m * x).sum(0),
    "a maximum": lambda x, m: block(x).max(axis=(0, 1)) * block(x).max(axis=1),
    "running sums": lambda x, m: pt.cumsum(block(x), axis=1) * pt.cumsum(x)[-4:],
    "views": lambda x, m: block(x).transpose(2, 0, 1)[::-2, None, 1] * x[3:12:3],
    "a reshaped view": lambda x, m: block(x).transpose(1, 2, 0).ravel() * x,
    "picked entries": lambda x, m: x[PLACES] * block(x)[[1, 1, 0, 0, 1], 2, PLACES % 4],
    "increments": lambda x, m: pt.inc_subtensor(pt.inc_subtensor(x[PLACES], x[:5])[2:6], x[-1]),
    "a replaced part": lambda x, m: pt.set_subtensor((m * x)[:, 1::2], x[:12]),
    "joins": lambda x, m: pt.concatenate([m * x, pt.stack([x[1], 2.0, x[7]]) + m[:, :3]], axis=1),
    "a broadcast": lambda x, m: pt.broadcast_to(x[:, None], (SIZE, 5)) * pt.ones_like(x)[:, None],
    "products": lambda x, m: pt.dot(pt.dot(m, x.reshape((SIZE, 1))), x[None, :3]) + pt.dot(x, x),
    "our product": lambda x, m: Product(True)(m, Product()(m, x) ** 2),
}
UNTAPED = {
    "another function": lambda x, m: pt.gammaln(3 + x),
    "an index that moves": lambda x, m: x[pt.argmax(x)] * x,
    "a mask that moves": lambda x, m: x[x > 0],
    "a rounding": lambda x, m: x * (3 * x).astype("int64"),
}


def recorder_and_truth(expression):
    x, m = pt.dvector(), pt.dmatrix()
    found = expression(x, m)
    outputs = [found, pytensor.grad(pt.sin(found).sum(), x)]
    with pytensor.config.change_flags(cxx=""):
        truth = pytensor.function([x, m], outputs, PLAIN, on_unused_input="ignore")
    return Recorder([x, m], outputs), truth


def assert_same(function, truth, m):
    for point in np.random.default_rng(1).normal(size=(2, SIZE)):
        for found, expected in zip(function(point), truth(point, m), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9, strict=True)


@pytest.mark.parametrize("expression", TAPED.values(), ids=TAPED)
def test_a_tape_gives_pytensors_values_and_gradients(expression):
    recorder, truth = recorder_and_truth(expression)
    for rows in (0, 1, 7, 61):
        m = np.random.default_rng(rows).normal(size=(rows, 2 * SIZE))[:, ::2]
        assert_same(recorder.taped(SIZE, m), truth, m)


@pytest.mark.parametrize("expression", UNTAPED.values(), ids=UNTAPED)
def test_what_no_tape_can_do_is_left_to_numpy(expression):
    (recorder, truth), m = recorder_and_truth(expression), np.ones((1, SIZE))
    with pytest.raises(NoStepError):
        recorder.taped(SIZE, m)
    assert_same(recorder(SIZE, m), truth, m)


def test_a_tape_keeps_what_is_not_a_number():
    x = pt.dvector()
    outputs = [pt.log(x), 1 / x, pt.sqrt(x), pt.maximum(x, 0), pt.minimum(0, x), pt.softplus(x)]
    point = np.array([0.0, -1, np.nan, np.inf, -np.inf])
    with np.errstate(all="ignore"):
        expected = [np.log(point), 1 / point, np.sqrt(point), np.maximum(point, 0)]
        expected += [np.minimum(0, point), np.logaddexp(0, point)]
    np.testing.assert_allclose(Recorder([x], outputs).taped(5)(point), expected)


def test_threads_that_play_one_tape_each_get_their_own_results():
    rng = np.random.default_rng(0)
    function = recorder_and_truth(TAPED["logs"])[0].taped(SIZE, rng.normal(size=(2000, SIZE)))
    points = rng.normal(size=(40, SIZE))
    with ThreadPoolExecutor(4) as pool:
        together = [gradient for _, gradient in pool.map(function, points)]
    np.testing.assert_array_equal(together, [function(x)[1] for x in points])


@pytest.mark.parametrize("changed", [False, True])
def test_the_model_and_the_usual_priors_need_no_numpy(build, stars, changed):
    priors = {
        "depth": pm.HalfNormal.dist(0.1),
        "halo_fraction": pm.Beta.dist(2, 8),
        "core_radius": pm.Gamma.dist(2, 2),
        "segregation": pm.Uniform.dist(-1, 1),
        "motion": pm.StudentT.dist(4, mu=[20, -45, 7], sigma=2),
    }
    with build(priors if changed else None, profile="king") as model:
        if changed:
            values = np.where(np.arange(len(stars)) % 3, 0.5, np.nan)
            member = pm.Normal.dist(pm.Normal("level"), pm.HalfNormal("scatter"))
            hm.add_evidence("index", values, member=member, field=pm.Normal.dist(0, 2))
    target = Target(model)
    arguments = target.posterior.arguments(target.observed.stars)
    value, _ = target.posterior.recorder.taped(len(target.origin), *arguments)(target.origin)
    assert np.isfinite(value)


def test_pytensors_own_backend_can_compile_our_operations():
    """``pm.sample`` needs that."""
    rng, x = np.random.default_rng(0), pt.dvector()
    table = astrometry_table(Measurements.independent(rng.normal(size=(11, 2)), 0.5), 1)
    each = pt.exp(Product()(rng.normal(size=(33, 7)), x) / 9).reshape((3, 11))
    total = SumOfGaussians("astrometry")(x, table, each)[0].sum()
    outputs, point = [total, pytensor.grad(total, x)], np.array([0.1, 0.2, 1, 0.3, 0.3, 2, 1.1])
    with pytensor.config.change_flags(cxx=""):
        compiled, plain = (pytensor.function([x], outputs, mode) for mode in ("NUMBA", PLAIN))
    for found, expected in zip(compiled(point), plain(point), strict=True):
        np.testing.assert_allclose(found, expected)
