"""Hands batches of runs to Dask, which places them and flies again those of a worker that dies."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from mpc_service.analysis.study import worker
from mpc_service.analysis.study.worker import Batch

_BATCH_SECONDS = 1.0  # long beside Dask's work on a task, and little to lose
_LARGEST_BATCH = 500
_BATCHES_A_THREAD = 3  # under way at once: no worker waits for the parent, and memory stays flat
_CONNECT_SECONDS = 10
_TRIES = 3  # for a batch that Dask gave up on, since the workers that held it died
_LOST = "the connection to the scheduler was lost"
_LOOPBACK = "127.0.0.1"
_LOCAL_SETTINGS: dict[str, Any] = {
    # Dask's watch on itself would take several percent of the cores, and there is no dashboard to show it.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def dask_distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            'a study needs Dask, which is in the extra `study`: pip install ".[study]"'
        ) from None
    return distributed


@contextmanager
def connect(scheduler: str | None, workers: int | None, runs: int) -> Iterator[Any]:
    """A client of the cluster at `scheduler`, or else of a new one on this machine."""
    distributed = dask_distributed()
    from dask import config, system

    with ExitStack() as stack:
        # A lost scheduler is told in one line of ours, without the client's tracebacks.
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        if scheduler is None:
            stack.enter_context(config.set(_LOCAL_SETTINGS))
            cluster = distributed.LocalCluster(
                n_workers=min(workers or system.CPU_COUNT, runs),
                threads_per_worker=1,
                processes=True,
                host=_LOOPBACK,
                dashboard_address=None,
                # Even with no dashboard the scheduler opens an HTTP port, and its 8787 may be taken.
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                memory_limit=0,
                preload=[worker.__name__],
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(cluster).scheduler_address
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise ValueError(f"--scheduler {scheduler}: no Dask scheduler answers there ({error})") from None
        stack.callback(client.close)
        yield client


def fly_all(
    client: Any, task: Callable[[range], Batch], missing: list[range], say: Callable[[str], None]
) -> Iterator[Batch]:
    """Yields batches as they finish, until every run in `missing` has been in one."""
    distributed = dask_distributed()
    waiting, deaths = deque(missing), Counter[int]()
    flying: dict[Any, range] = {}  # by future
    size, threads, counted = 1, -1, -math.inf
    while waiting or flying:
        try:
            if time.monotonic() - counted > 1:  # workers come and go
                before, threads, counted = threads, sum(client.nthreads().values()), time.monotonic()
                if before and not threads:
                    say("Waiting for a worker to join the cluster")
            while waiting and len(flying) < _BATCHES_A_THREAD * max(threads, 1):
                # The last batches are smaller, so that the workers finish together.
                share = math.ceil(sum(map(len, waiting)) / (_BATCHES_A_THREAD * max(threads, 1)))
                numbers = _take(waiting, min(size, share))
                flying[client.submit(task, numbers, pure=False, priority=-numbers[0])] = numbers
            with suppress(TimeoutError):
                distributed.wait(list(flying), timeout=1, return_when="FIRST_COMPLETED")
        except (OSError, CancelledError):
            raise ValueError(_LOST) from None
        for future in [future for future in flying if future.done()]:
            numbers = flying.pop(future)
            try:
                batch: Batch = future.result()  # if its worker has just died, this waits for another
            except distributed.KilledWorker:
                deaths[numbers[0]] += 1
                if deaths[numbers[0]] == _TRIES:
                    raise ValueError(
                        f"workers keep dying on runs {numbers[0]} to {numbers[-1]}; look at their memory"
                    ) from None
                waiting.appendleft(numbers)
            except (OSError, CancelledError):
                raise ValueError(_LOST) from None
            except Exception as error:
                raise ValueError(
                    f"the cluster could not fly run {numbers[0]} ({type(error).__name__}: {error}); "
                    "the scheduler and each worker need this version of mpc-service"
                ) from None
            else:
                fitting = _BATCH_SECONDS * len(numbers) / max(batch.seconds, 1e-6)
                size = max(min(int(fitting), 8 * len(numbers), _LARGEST_BATCH), 1)
                yield batch


def _take(waiting: deque[range], count: int) -> range:
    first = waiting.popleft()
    if first[count:]:
        waiting.appendleft(first[count:])
    return first[:count]
