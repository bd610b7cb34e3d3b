"""A toy kernel beside a copy of ``compiling.py`` stands for the real ones, which compile slowly."""

import importlib
import shutil
import sys

import numba
import pytest

from hiermember._kernels import astrometry, beside, compiling, photometry

CALLER = """
from toy_kernels.compiling import kernel
from toy_kernels.constants import GAIN

@kernel
def amplified(x):
    return GAIN * x
"""


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Imports the toy kernel afresh, as a new process would, with a constant from another file."""
    # If another test has changed its variables, Numba would reset CACHE_DIR at the next compiling.
    numba.config.reload_config()
    package = tmp_path / "toy_kernels"
    package.mkdir()
    shutil.copy(compiling.__file__, package)
    (package / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "pycache_prefix", None)

    def forget():
        for name in [name for name in sys.modules if name.startswith("toy_kernels")]:
            del sys.modules[name]

    def load(gain):
        forget()
        (package / "constants.py").write_text(f"GAIN = {gain}")
        importlib.invalidate_caches()
        return importlib.import_module("toy_kernels.caller").amplified

    yield load
    forget()


def test_a_kernel_is_cached_until_any_file_beside_it_changes(imported, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    for gain, cached in [(2, False), (2, True), (3, False)]:
        amplified = imported(gain)
        assert amplified(5) == 5 * gain
        assert bool(amplified.stats.cache_hits) == cached


def test_kernels_work_where_no_cache_folder_can_be_written(imported, tmp_path, monkeypatch):
    blocked = tmp_path / "toy_kernels" / "__pycache__"
    blocked.touch()  # a file in the way stops root too, which permissions would not
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(blocked))
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    amplified = imported(4)
    assert amplified(5) == 20
    assert amplified.stats.cache_path is None


def compiled_anew(module):
    def function():
        return 0

    function.__module__ = module
    return numba.njit(function)()


@pytest.mark.parametrize(("module", "times"), [(beside.__name__, 1), ("numpy", 0), (None, 0)])
def test_compiling_is_reported_once_and_only_for_our_kernels(module, times, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    stages = []
    with beside.compiling_beside(lambda stage, *_: stages.append(stage)):
        compiled_anew(module), compiled_anew(module)
    assert stages == [beside.STAGE] * times


def test_the_second_process_ends_well_and_is_awaited_for_its_own_kernels_alone(monkeypatch):
    monkeypatch.setattr(beside, "n_threads", lambda: 2)
    with beside.compiling_beside(lambda *_: None):
        compiled_anew(beside.__name__)
        (process,) = beside._UNDER_WAY
        beside.wait_for(astrometry.__name__)
        assert process.returncode is None
        beside.wait_for(photometry.__name__)
        assert process.returncode == 0
