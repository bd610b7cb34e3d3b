"""The first fit after installing has half of the kernels compiled in another process.

The fit then loads the machine code from the cache, so its numbers do not change.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from hiermember._kernels.threads import n_threads
from hiermember._progress import Progress

STAGE = "Compiling, which takes about a minute and happens only once"
# Its modules, and what compiles their C functions. They are the last that a fit needs.
_ITS_WORK = {
    "hiermember._kernels.photometry": "PHOTOMETRY.entry_points",
    "hiermember._kernels.tape": "player()",
}
_UNDER_WAY: list[subprocess.Popen] = []


class _FirstCompilation(event.Listener):
    def __init__(self, progress: Progress) -> None:
        self._progress, self._once = progress, threading.Lock()

    def on_start(self, begun: Any) -> None:
        # ArviZ 0.23 compiles a small function of its own in every process.
        is_ours = str(begun.data["dispatcher"].py_func.__module__).startswith("hiermember.")
        if not (is_ours and self._once.acquire(blocking=False)):
            return
        self._progress(STAGE, 0, None)
        if n_threads() > 1 and not _UNDER_WAY:
            paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):  # if it fails in any way, the fit compiles them itself
                script = ";".join(f"import {name}; {name}.{x}" for name, x in _ITS_WORK.items())
                command = [sys.executable, "-P", "-c", script]
                _UNDER_WAY.append(subprocess.Popen(command, env=os.environ | paths, **quiet))

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def compiling_beside(progress: Progress) -> Iterator[None]:
    """Within this, the first kernel that is not cached is reported, and starts the process."""
    try:
        with event.install_listener("numba:compile", _FirstCompilation(progress)):
            yield
    finally:
        while _UNDER_WAY:
            with _UNDER_WAY.pop() as process:
                process.kill()


def wait_for(module: str) -> None:
    """Until any such process has ended, if it compiles the C functions of this module."""
    for process in _UNDER_WAY if module in _ITS_WORK else ():
        process.wait()
