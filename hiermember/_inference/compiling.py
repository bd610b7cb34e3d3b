"""The first fit after installing compiles the model's graph in another process, beside the kernels.

Run as a module, this file is that process. All models without changes have one graph, so a made-up
one serves. The fit then loads the machine code from the cache, so its numbers do not change.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numba.core import event

from hiermember._kernels.threads import n_threads
from hiermember._progress import Progress

STAGE = "Compiling, which takes a few minutes and happens only once"
_UNDER_WAY: list[subprocess.Popen] = []


class _FirstCompilation(event.Listener):
    def __init__(self, progress: Progress) -> None:
        self._progress, self._once = progress, threading.Lock()

    def on_start(self, _: Any) -> None:
        if not self._once.acquire(blocking=False):
            return
        self._progress(STAGE, 0, None)
        if n_threads() > 1 and not _UNDER_WAY:
            paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):  # if it fails in any way, the fit compiles the graph itself
                command = [sys.executable, "-P", "-m", __name__]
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


def wait_for_the_graph() -> None:
    """Until any such process has ended."""
    for process in _UNDER_WAY:
        process.wait()


def made_up_graph() -> Any:
    """The graph of a model of two sources and a straight sequence."""
    from hiermember._catalogue.catalogue import Catalogue, Quantity
    from hiermember._inference.graph import Graph
    from hiermember._kernels.mixture import Mixture
    from hiermember._measurements import Measurements
    from hiermember._model.fixed.curve import fit_curve
    from hiermember._model.fixed.passbands import Passbands
    from hiermember._model.fixed.path import Path
    from hiermember._model.fixed.selection import Selection
    from hiermember._model.frame import Frame
    from hiermember._model.hierarchy import hierarchical_model, with_priors
    from hiermember._model.observed import Observed
    from hiermember._model.priors import Start
    from hiermember._model.settings import PriorSettings

    names = {"pmra": (), "pmdec": (), "G": ("G",)}
    quantities = tuple(Quantity(name, name, None, bands) for name, bands in names.items())
    data = Measurements.independent(np.zeros((2, 3)), 1.0)
    catalogue = Catalogue(np.arange(2), "id", quantities, data, None, np.zeros(2, np.uint16))
    line = Path(Passbands.of(catalogue), np.linspace(8, 16, 50)[:, None], *np.zeros((2, 50)))
    curve, field = fit_curve([line], [100]), Mixture(np.ones(1), np.zeros((1, 3)), np.eye(3)[None])
    frame = Frame(curve.tiling, field, np.zeros(1, int), Selection.none(3), np.empty(0))
    guess = dict.fromkeys(("motion", "spread", "dispersion"), np.ones(2))
    start = with_priors(Start(frame, curve, guess, PriorSettings()))
    return Graph(hierarchical_model(Observed(catalogue, start), {}))


if __name__ == "__main__":
    made_up_graph().compile_ahead()
