"""One gradient of the model from a tape, beside PyTensor's Numba backend and plain NumPy.

python benchmarks/tape.py PLEIADES --profile king

PyTensor keeps parts of what it compiles, so give it an empty ``base_compiledir`` in PYTENSOR_FLAGS.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pytensor
from cases import Case, heading, row

import hiermember as hm
from hiermember._inference.target import Target
from hiermember._kernels.threads import single_threaded_blas


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path)
    parser.add_argument("--profile")
    options = parser.parse_args()
    case = Case(options.case)
    target = Target(
        hm.build_model(case.catalogue, case.seeds, profile=options.profile, progress=False)
    )
    target.focus((point := target.origin)[None])
    recorder = target.posterior.recorder
    given = [np.require(x, requirements="C") for x in target.posterior.arguments(target.stars)]

    def bound(function):
        return lambda x: function(x, *given)

    flags = {"mode": "NUMBA", "on_unused_input": "ignore", "trust_input": True}
    ways = {
        "A tape": lambda: recorder.taped(len(point), *given),
        "PyTensor's Numba backend": lambda: bound(
            pytensor.function(recorder.inputs, recorder.outputs, **flags)
        ),
        "NumPy": lambda: bound(recorder.in_numpy),
    }
    functions, waits, expected = {}, {}, target.log_density(point)[1]
    for name, make in ways.items():
        began = time.perf_counter()
        functions[name] = make()
        np.testing.assert_allclose(functions[name](point)[1], expected, rtol=1e-6, atol=1e-6)
        waits[name] = time.perf_counter() - began
    turns = np.median([[seconds(f, point) for f in functions.values()] for _ in range(7)], axis=0)
    heading("From", "Seconds to the first gradient", "Each later one, ms", "Times the tape's")
    for (name, wait), each in zip(waits.items(), turns, strict=True):
        row(name, f"{wait:.2f}", f"{1000 * each:.2f}", f"{each / turns[0]:.2f}")


def seconds(function, point, calls: int = 100) -> float:
    began = time.perf_counter()
    for _ in range(calls):
        function(point)
    return (time.perf_counter() - began) / calls


if __name__ == "__main__":
    with single_threaded_blas():
        main()
