"""Work spread over processes or machines by dask.distributed."""

import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from hiermember._errors import InputError
from hiermember._kernels.threads import n_threads

_THREADS = "NUMBA_NUM_THREADS"
_LOCAL = {
    # Compiling holds the GIL, so a silent worker is not a dead one.
    "distributed.scheduler.worker-ttl": None,
    # A task waits on the scheduler, and not behind another on a worker that may be slow.
    "distributed.scheduler.worker-saturation": 1.0,
    # With Dask's setting, each large temporary array is a new mapping from the kernel.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@dataclass(frozen=True)
class Engine:
    """A Dask client. The work of a worker that dies is done again by another."""

    client: Any

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """As the built-in ``map``: in order, and taking only a few items ahead of the results."""
        waiting: deque[Any] = deque()
        for item in items:
            waiting.append(self._submit(function, item))
            if len(waiting) >= 2 * max(1, sum(self.client.nthreads().values())):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()

    def outcomes(
        self, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        """Each item's index with its result, or with the exception it raised, as they finish."""
        from distributed import KilledWorker, as_completed

        futures = {self._submit(function, item): index for index, item in enumerate(items)}
        suspects = []
        for future in as_completed(futures, loop=self.client.loop):
            index, outcome = futures.pop(future), _outcome(future)
            if isinstance(outcome, KilledWorker):
                suspects.append(index)
            else:
                yield index, outcome
        # Dask blames every task that a dying worker held. Alone, only the guilty one fails.
        for index in suspects:
            yield index, _outcome(self._submit(function, items[index]))

    def _submit(self, function: Callable[[Any], Any], item: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # chunks of rows, by design
            # Inside a partial, Dask cannot take a tuple or a string for a task of its own.
            return self.client.submit(_call, partial(function, item), pure=False)


def _call(work: Callable[[], Any]) -> Any:
    os.environ.setdefault(_THREADS, "1")  # a user's cluster counts one core for each task
    return work()


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error


@contextmanager
def open_engine(
    scheduler: str | None = None, *, workers: int | None = None, tasks: int | None = None
) -> Iterator[Engine]:
    """The cluster at the address ``scheduler``, or else a new one on this machine's loopback.

    A new one shares the cores among ``workers`` processes: by default one a core, and never more
    than there are ``tasks``.
    """
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("Give 1 or more workers to start here, or a scheduler, but not both.")
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError(
            "This needs Dask, which is not installed. Run: pip install 'hiermember[dask]'"
        ) from None
    with ExitStack() as stack:
        address: Any = scheduler
        if not scheduler:
            count = min(workers or n_threads(), tasks or workers or n_threads())
            stack.enter_context(dask.config.set(_LOCAL))
            cluster = distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Even with no dashboard, the scheduler would serve HTTP on port 8787.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                env={_THREADS: str(max(1, n_threads() // count))},
            )
            address = stack.enter_context(cluster)
        try:
            client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler}: {error}. Give the address that "
                "`dask scheduler` printed, such as tcp://host:8786."
            ) from None
        yield Engine(stack.enter_context(client))
