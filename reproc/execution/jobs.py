"""Keeping a bounded number of jobs in flight, on a cluster or on this process's threads."""

import concurrent.futures
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, wait

from reproc.errors import ReprocError
from reproc.progress import Mapper

Job = TypeVar("Job")


class WorkersDiedError(ReprocError):
    """One task has killed worker after worker."""


def in_flight(
    submit: Callable[[Job], Future], jobs: Iterable[Job], limit: int
) -> Iterator[tuple[Job, Future]]:
    """Each job with its future, as they finish. The next is prepared while others run."""
    upcoming = iter(jobs)
    running: dict[Future, Job] = {}
    try:
        while True:
            for job in islice(upcoming, limit - len(running)):
                running[submit(job)] = job
                if any(future.done() for future in running):
                    break
            if not running:
                return
            finished = wait(list(running), return_when="FIRST_COMPLETED").done
            for future in sorted(finished, key=lambda future: future.status != "finished"):
                yield running.pop(future), future
    finally:
        for future in running:
            with suppress(Exception):
                future.release()


def result_of(future: Future) -> Any:
    try:
        return future.result()
    except KilledWorker as error:
        raise WorkersDiedError(
            f"Workers died {error.allowed_failures + 1} times on the same task, most likely for "
            "lack of memory. Give each more, then run the same command again."
        ) from error


def on_cluster(client: Client, threads: int) -> Mapper:
    def mapper(function: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        def submit(job: Any) -> Future:
            # Bound beforehand, so that dask does not search the job for keys.
            return client.submit(partial(function, job), pure=False)

        return ((job, result_of(own)) for job, own in in_flight(submit, jobs, 2 * threads + 1))

    return mapper


@contextmanager
def on_threads(threads: int = CPU_COUNT) -> Iterator[Mapper]:
    """Enough for files: HDF5 runs in processes of its own, and inflating holds no lock."""

    def mapper(function: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        upcoming = iter(jobs)
        running: dict[concurrent.futures.Future[Any], Any] = {}
        while True:
            for job in islice(upcoming, threads + 1 - len(running)):
                running[pool.submit(function, job)] = job
            if not running:
                return
            for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                yield running.pop(future), future.result()

    pool = concurrent.futures.ThreadPoolExecutor(threads)
    try:
        yield mapper
    finally:
        pool.shutdown(cancel_futures=True)
