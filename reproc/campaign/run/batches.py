"""Running a phase as batches: bounded graphs, several in flight, each committed when done."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from distributed import Future

from reproc.campaign.plan.batch import LazyBatch
from reproc.campaign.plan.nodes import Node
from reproc.campaign.results.state import WritableFolder
from reproc.campaign.results.work import Target, Unit, Work, joined
from reproc.campaign.run.failures import Failures
from reproc.campaign.run.phases import Phase
from reproc.execution.graphs import streamlined
from reproc.execution.jobs import in_flight, result_of
from reproc.execution.workers import Workers
from reproc.progress import Progress
from reproc.wording import some

MOST_TASKS = 20_000

_BATCHES_PER_ROUND = 64  # after these, states are merged, so that they do not pile up
_MERGES_PER_BATCH = 32
_THREADS_PER_BATCH = 16
_MOST_IN_FLIGHT = 16


class _Batch(NamedTuple):
    graph: dict[Any, Any]
    key: str
    works: list[Work]
    frames: int
    wanted: list[tuple[Node, slice]]
    names: str


class BatchRunner:
    def __init__(self, folder: WritableFolder, workers: Workers, progress: Progress) -> None:
        self._folder, self._workers, self._progress = folder, workers, progress
        self.batches = self.largest_graph = self._failed = 0
        self.failures = Failures(self._attempt)

    def run(self, phase: Phase) -> bool:
        """Whether it is complete. If not, `failures` has frames that the plan must leave out."""
        batches, self._failed = phase.batches(), 0
        with self._folder.transaction(durable=bool(batches)):
            for target in phase.targets:
                target.begin()
        if batches:
            self._workers.start()
            frames = sum(unit.frames for units in batches for unit in units)
            self._progress.begin(phase.title, frames)
        for first in range(0, len(batches) or 1, _BATCHES_PER_ROUND):
            self._run(batches[first : first + _BATCHES_PER_ROUND])
            while units := [unit for target in phase.targets for unit in target.follow_up()]:
                size = _MERGES_PER_BATCH
                self._run([units[n : n + size] for n in range(0, len(units), size)])
        if self._failed:
            return False
        self._folder.copy_state()  # it knows the drafts, which hold all the work so far
        for target in phase.targets:
            target.end()
        self._folder.copy_state()
        return True

    def _run(self, batches: Sequence[Sequence[Unit]]) -> None:
        if not batches:
            return
        limit = min(2 + self._workers.threads // _THREADS_PER_BATCH, _MOST_IN_FLIGHT)
        bounded = (batch for units in batches for batch in _bounded(units))
        for batch, future in in_flight(self._submit, bounded, limit):
            if isinstance(outcome := _outcome(future), Exception):
                self.failures.examine(outcome, batch.wanted, batch.names)
                self._failed += 1
            else:
                self._commit(batch, outcome)
            self._progress.advance(batch.frames)

    def _commit(self, batch: _Batch, values: list[Any]) -> None:
        with self._folder.transaction():
            for work, own in zip(batch.works, values, strict=True):
                work.commit(own)
        self._folder.copy_state_now_and_then()

    def _attempt(self, work: Work) -> Exception | None:
        graph, key = joined([work])
        outcome = _outcome(self._compute(streamlined(graph, key), key))
        return outcome if isinstance(outcome, Exception) else None

    def _submit(self, batch: _Batch) -> Future:
        self.batches += 1
        self.largest_graph = max(self.largest_graph, len(batch.graph))
        return self._compute(batch.graph, batch.key)

    def _compute(self, graph: dict[Any, Any], key: str) -> Future:
        # Not client.get, which would hash every task.
        whole = Delayed(key, HighLevelGraph.from_collections(key, graph))
        return self._workers.client.compute(whole, optimize_graph=False)


def _outcome(future: Future) -> list[Any] | Exception:
    """Its values, or the error of one of its tasks. Any other error is raised."""
    try:
        return result_of(future)
    except Exception as error:
        if future.status != "error":
            raise
        return error


def _bounded(units: Sequence[Unit]) -> Iterator[_Batch]:
    """The batch, or its halves if its graph turns out too large."""
    batch = _batch(units)
    if len(batch.graph) <= MOST_TASKS or len(units) == 1:
        yield batch
        return
    del batch
    ordered = sorted(units, key=lambda unit: unit.time)
    yield from _bounded(ordered[: len(units) // 2])
    yield from _bounded(ordered[len(units) // 2 :])


def _batch(units: Iterable[Unit]) -> _Batch:
    keys: dict[Target, list[Any]] = defaultdict(list)
    count = 0
    for unit in units:
        keys[unit.target].append(unit.key)
        count += unit.frames
    wanted = [pair for target, own in keys.items() for pair in target.wanted(own)]
    frames = LazyBatch(wanted)
    works = [target.work(own, frames) for target, own in keys.items()]
    graph, key = joined(works)
    names = some([f"'{target.node.name}'" for target in keys], 3)
    return _Batch(streamlined(graph, key), key, works, count, wanted, names)
