"""A few cases of benchmarks/calibration.py, which ranks the truth among the posterior's draws."""

import runpy
from pathlib import Path

import numpy as np
import pytest

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "calibration.py"))


@pytest.mark.parametrize(("copies", "calibrated"), [(1, True), (9, False)])
@pytest.mark.lengthy
def test_the_truth_lies_inside_the_intervals_unless_stars_count_nine_times(copies, calibrated):
    model = BENCHMARK["small_model"](draws=100, attempts=1, quick=not calibrated)
    found = np.array([[*BENCHMARK["ranks"](model, i, copies)[0].values()] for i in range(6)])
    assert (np.mean((found >= 5) & (found < 95)) > 0.78) == calibrated
