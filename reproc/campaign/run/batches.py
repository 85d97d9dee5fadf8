"""Running a phase as batches: each a bounded graph for one worker, committed when it is done."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from dask.highlevelgraph import HighLevelGraph

from reproc.campaign.plan.batch import LazyBatch
from reproc.campaign.plan.nodes import Node
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.measures import measuring
from reproc.campaign.results.state import WritableFolder
from reproc.campaign.results.work import Target, Unit, Work, joined
from reproc.campaign.run.failures import Failures, batch_error
from reproc.campaign.run.phases import Phase
from reproc.execution.jobs import WorkersDiedError, result_of
from reproc.execution.workers import Workers
from reproc.progress import Progress
from reproc.wording import some

MOST_TASKS = 20_000

_BATCHES_PER_ROUND = 32  # for each thread; then states are merged, so that they do not pile up
_MERGES_PER_BATCH = 4


class _Batch(NamedTuple):
    graph: HighLevelGraph
    key: str
    works: list[Work]
    frames: int
    wanted: list[tuple[Node, slice]]
    names: str


class BatchRunner:
    def __init__(self, folder: WritableFolder, workers: Workers, progress: Progress) -> None:
        self._folder, self._workers, self._progress = folder, workers, progress
        self.batches = self.largest_graph = self._failed = 0
        self._spread = False
        self.failures = Failures(self._attempt)

    def run(self, phase: Phase) -> bool:
        """Whether it is complete. If not, `failures` has frames that the plan must leave out."""
        batches, self._failed = phase.batches(), 0
        with self._folder.transaction(durable=bool(batches)):
            for target in phase.targets:
                target.begin()
        threads = self._workers.threads if batches else 1
        if batches:
            self._progress.begin(phase.title, sum(u.frames for units in batches for u in units))
        batches, size = phase.shared_out(batches, threads), _BATCHES_PER_ROUND * threads
        for first in range(0, len(batches) or 1, size):
            self._run(batches[first : first + size], spread=len(batches) < 2 * threads - 1)
            while units := [unit for target in phase.targets for unit in target.follow_up()]:
                starts = range(0, len(units), _MERGES_PER_BATCH)
                merges = [units[n : n + _MERGES_PER_BATCH] for n in starts]
                self._run(merges, spread=len(merges) < self._workers.threads)
        if self._failed:
            return False
        self._folder.copy_state()  # it knows the drafts, which hold all the work so far
        for target in phase.targets:
            target.end()
        self._folder.copy_state()
        return True

    def _run(self, batches: Sequence[Sequence[Unit]], spread: bool) -> None:
        """Batches that are too few for the workers are `spread`: all workers share each."""
        bounded = (batch for units in batches for batch in _bounded(self._folder, units))
        self._spread = spread
        while batches and (failed := self._run_until_failure(bounded)):
            for batch, error in failed:
                self._examine(batch, error)

    def _run_until_failure(self, batches: Iterator[_Batch]) -> list[tuple[_Batch, Exception]]:
        """The failed ones. Nothing is left running, which could disturb the search for causes."""
        failed: list[tuple[_Batch, Exception]] = []

        def while_all_is_well() -> Iterator[_Batch]:
            while not failed and (batch := next(batches, None)):
                yield batch

        for batch, future in self._workers.each(self._submit, while_all_is_well()):
            if isinstance(outcome := _outcome(future), Exception):
                failed.append((batch, outcome))
            else:
                self._commit(batch, outcome)
        return failed

    def _examine(self, batch: _Batch, error: Exception) -> None:
        if self.failures.finds_frames(error, batch.wanted):
            self._failed += 1
            self._progress.advance(batch.frames)
            return
        # Dask blames every task on a worker that dies, so this one may be innocent.
        outcome = _outcome(self._submit(batch)) if isinstance(error, WorkersDiedError) else error
        if isinstance(outcome, Exception):
            raise batch_error(outcome, batch.wanted, batch.names)
        self._commit(batch, outcome)

    def _commit(self, batch: _Batch, values: list[Any]) -> None:
        with self._folder.transaction():
            for work, own in zip(batch.works, values, strict=True):
                work.commit(own)
        self._folder.copy_state_now_and_then()
        self._progress.advance(batch.frames)

    def _attempt(self, work: Work) -> Exception | None:
        outcome = _outcome(self._workers.compute(*joined([work])))
        return outcome if isinstance(outcome, Exception) else None

    def _submit(self, batch: _Batch) -> Any:
        self.batches += 1
        self.largest_graph = max(self.largest_graph, len(batch.graph))
        return self._workers.compute(batch.graph, batch.key, self._spread)


def _outcome(future: Any) -> list[Any] | Exception:
    """Its values, or the error of one of its tasks. Any other error is raised."""
    try:
        return result_of(future)
    except Exception as error:
        if getattr(future, "status", "error") != "error":
            raise
        return error


def _bounded(folder: RunFolder, units: Sequence[Unit]) -> Iterator[_Batch]:
    """The batch, or its halves if its graph turns out too large."""
    batch = _batch(folder, units)
    if len(batch.graph) <= MOST_TASKS or len(units) == 1:
        yield batch
        return
    del batch
    ordered = sorted(units, key=lambda unit: unit.time)
    yield from _bounded(folder, ordered[: len(units) // 2])
    yield from _bounded(folder, ordered[len(units) // 2 :])


def _batch(folder: RunFolder, units: Iterable[Unit]) -> _Batch:
    keys: dict[Target, list[Any]] = defaultdict(list)
    count = 0
    for unit in units:
        keys[unit.target].append(unit.key)
        count += unit.frames
    wanted = [pair for target, own in keys.items() for pair in target.wanted(own)]
    frames = LazyBatch(wanted)
    works = [target.work(own, frames) for target, own in keys.items()]
    works += [measuring(folder, *made) for made in frames.measured()]
    names = some([f"'{target.node.name}'" for target in keys], 3)
    return _Batch(*joined(works), works, count, wanted, names)
