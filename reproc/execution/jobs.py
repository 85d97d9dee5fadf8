"""Keeping a bounded number of jobs in flight, whether their futures are dask's or Python's."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from reproc.errors import ReprocError

Job = TypeVar("Job")


class WorkersDiedError(ReprocError):
    """One task has killed worker after worker."""


def in_flight(
    submit: Callable[[Job], Any], jobs: Iterable[Job], limit: Callable[[], int]
) -> Iterator[tuple[Job, Any]]:
    """Each job with its future, as they finish. The next is prepared while others run."""
    upcoming, finished = iter(jobs), SimpleQueue[Any]()
    running: dict[Any, Job] = {}
    try:
        while True:
            for job in islice(upcoming, max(limit() - len(running), 0)):
                running[future := submit(job)] = job
                future.add_done_callback(finished.put)
                if not finished.empty():
                    break
            if not running:
                return
            try:
                future = finished.get(timeout=1)
            except Empty:  # a client that closes calls nobody back
                future = next((one for one in running if one.done()), None)
            if future in running:
                yield running.pop(future), future
    finally:
        for future in running:
            with suppress(Exception):
                getattr(future, "release", future.cancel)()


def result_of(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        if not (deaths := getattr(error, "allowed_failures", 0)):  # as dask's KilledWorker has
            raise
        raise WorkersDiedError(
            f"Workers died {deaths + 1} times on the same task, most likely for "
            "lack of memory. Give each more, then run the same command again."
        ) from error
