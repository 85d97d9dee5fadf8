"""Where the work of one command runs: on threads of its own, or on a cluster."""

import math
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from threading import Event
from typing import Any

import cloudpickle
import dask
import dask.threaded
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT

from reproc.execution.jobs import in_flight, result_of
from reproc.execution.settings import ClusterSettings
from reproc.progress import Progress
from reproc.storage import fixed_prefix


class Workers(ExitStack):
    """The cluster of `settings`, or else the caller's dask client. Nothing starts without work.

    With neither, threads do the work. After `patience` seconds a local cluster takes over, so
    only a long job pays for starting one.
    """

    def __init__(
        self,
        settings: ClusterSettings | None = None,
        readable: Sequence[str] = (),
        writable: Sequence[str] = (),
        progress: Progress | None = None,
        patience: float = math.inf,
        borrow: bool = True,
    ) -> None:
        super().__init__()
        self._settings, self._progress = settings or ClusterSettings(), progress or Progress()
        self._readable, self._writable = [fixed_prefix(url) for url in readable], writable
        self._borrowed = _callers_client() if borrow and not settings else None
        self._deadline = -math.inf if settings or self._borrowed else time.monotonic() + patience
        self._client: Any = None
        self._threads = dask.config.get("num_workers", None) or CPU_COUNT
        self._pool, self._stopping = ThreadPoolExecutor(self._threads), Event()
        self.callback(self._pool.shutdown, cancel_futures=True)
        self.callback(self._stopping.set)

    @property
    def threads(self) -> int:
        """How many jobs can run at once. Asking starts the cluster, if its time has come."""
        if not self._client and time.monotonic() >= self._deadline:
            self._connect()
        return self._threads

    def _connect(self) -> None:
        from reproc.execution.cluster import capacity, connect  # distributed is slow to import
        from reproc.execution.preflight import check_workers

        client = self._borrowed or self.enter_context(
            connect(self._settings, self._progress.note, self._writable)
        )
        check_workers(client, self._readable, self._writable)
        self._client, self._threads = client, capacity(client, self._settings)

    def each(self, submit: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Each job with its finished future. Enough are in flight that no worker waits."""
        return in_flight(submit, jobs, lambda: 2 * self.threads + 1)

    def map(self, function: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        # Bound beforehand, so that dask does not search the job for keys.
        done = self.each(lambda job: self._submit(partial(function, job)), jobs)
        return ((job, result_of(future)) for job, future in done)

    def compute(self, graph: HighLevelGraph, key: str, spread: bool = False) -> Any:
        """The future of a graph. One worker runs all of it, unless it is to be `spread` over all.

        The scheduler then sees one task, so it can feed hundreds of workers.
        """
        if not self._client:
            get = partial(dask.threaded.get, num_workers=self._threads) if spread else dask.get
            return self._submit(partial(_run, get, graph, key, self._stopping))
        if spread:  # not by client.get, which would hash every task
            tasks = HighLevelGraph.from_collections(key, dict(graph.cull({key})))
            return self._client.compute(Delayed(key, tasks), optimize_graph=False)
        # As bytes, which the scheduler passes on unread.
        return self._submit(partial(_run_pickled, cloudpickle.dumps(graph), key))

    def _submit(self, job: Callable[[], Any]) -> Any:
        return self._client.submit(job, pure=False) if self._client else self._pool.submit(job)


def _callers_client() -> Any:
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].default_client()


def _run_pickled(graph: bytes, key: str) -> Any:
    return _run(dask.get, pickle.loads(graph), key, Event())


def _run(get: Callable[..., Any], graph: HighLevelGraph, key: str, stopping: Event) -> Any:
    def go_on(*_: object) -> None:
        if stopping.is_set():
            raise InterruptedError

    return get(graph.cull({key}), key, callbacks=[(None, None, go_on, None, None)])
