"""Finding the step and the frame that made a batch fail, to name them or to leave the frame out."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any
from uuid import uuid4

import numpy as np

from reproc.campaign.definition.steps import StepSettings
from reproc.campaign.plan.assembly import Product
from reproc.campaign.plan.batch import input_parts, load
from reproc.campaign.plan.nodes import Node, fields_of
from reproc.campaign.results.work import Work
from reproc.errors import ReprocError
from reproc.execution.jobs import WorkersDiedError
from reproc.lazy.graphs import Cutout, Graph, Job
from reproc.lazy.tiles import boxes
from reproc.times import format_instant

_PIECES = 16  # of a stretch that fails; more mean fewer workers that die in the search
_SUSPICIOUS = 20  # failed frames, at which the step itself is in doubt


class Failures:
    """`attempt` runs some work, and gives its error or None."""

    def __init__(self, attempt: Callable[[Work], Exception | None]) -> None:
        self._attempt = attempt
        self.causes: dict[str, dict[int, str]] = defaultdict(dict)  # by title, and then by time
        self._products: dict[Node, list[Product]] = {}
        self._cleared: set[str] = set()

    def watch(self, products: Sequence[Product]) -> None:
        self._products = defaultdict(list)
        for product in products:
            self._products[product.node].append(product)

    def listed(self) -> list[dict[str, str]]:
        return [
            {"step": title, "time": format_instant(time), "cause": cause}
            for title, causes in self.causes.items()
            for time, cause in sorted(causes.items())
        ]

    def finds_frames(self, error: Exception, wanted: list[tuple[Node, slice]]) -> bool:
        """Note the frames to leave out of a failed batch. One that may not be left out raises."""
        parts = _involved(wanted)
        if isinstance(error, OSError) or not (_is_memory(error) or any(map(self._skips, parts))):
            return False
        # The steps after the first that fails are tried again later, without its frames.
        return any(self._search(node, part) for node, part in parts.items())

    def _skips(self, node: Node) -> bool:
        settings = [product.entry.settings for product in self._products.get(node, ())]
        asked = [isinstance(own, StepSettings) and own.skips for own in settings]
        return node.read is None and bool(asked) and all(asked)

    def _search(self, node: Node, part: slice) -> bool:
        found = False
        for position, error in self._failing(node, part):
            time, found = int(node.times[position]), True
            where = f"Step '{node.name}' at {format_instant(time)}"
            if isinstance(error, OSError) or not self._skips(node):
                raise _explained(error, where)
            for product in self._products[node]:
                self.causes[product.title][time] = _cause(_explained(error, where))
            self._doubt(node, _explained(error, where))
        return found

    def _failing(self, node: Node, part: slice) -> Iterator[tuple[int, Exception]]:
        count = min(_PIECES, part.stop - part.start)
        borders = np.linspace(part.start, part.stop, count + 1).astype(int).tolist()
        for start, stop in pairwise(borders):
            if error := self._attempt(_trial(node, slice(start, stop))):
                single = stop - start == 1
                yield from [(start, error)] if single else self._failing(node, slice(start, stop))

    def _doubt(self, node: Node, error: Exception) -> None:
        """A step that fails everywhere has a mistake, and must not leave an empty result."""
        held, failed = np.flatnonzero(node.present), len(self.causes[self._products[node][0].title])
        if node.name in self._cleared or failed < min(_SUSPICIOUS, held.size + len(node.skipped)):
            return
        spread = held[np.unique(np.linspace(0, held.size - 1, _PIECES).astype(int))].tolist()
        if all(self._attempt(_trial(node, slice(n, n + 1))) for n in spread):
            raise ReprocError(
                f"{_cause(error)}\nIt fails on every frame that was tried, all over the period, so "
                "`on_error: skip` does not apply. Mend the step."
            )
        self._cleared.add(node.name)


def batch_error(error: Exception, wanted: list[tuple[Node, slice]], names: str) -> Exception:
    """What to raise for the batch that makes `names`, if no single frame is at fault."""
    times = np.concatenate([node.times[part] for node, part in wanted] or [np.zeros(1, int)])
    when = f" from {format_instant(times.min())} to {format_instant(times.max())}"
    return _explained(error, f"Computing {names}{when * bool(wanted)}")


def _involved(wanted: list[tuple[Node, slice]]) -> dict[Node, slice]:
    """The frames that a batch reads or computes, inputs first."""
    parts: dict[Node, slice] = {}
    waiting = list(wanted)
    while waiting:
        node, part = waiting.pop()
        known = parts.get(node, part)
        parts[node] = slice(min(known.start, part.start), max(known.stop, part.stop))
        waiting += input_parts(node, part) if node.read is None else []
    return {n: parts[n] for n in sorted(parts, key=lambda node: node.rank) if not n.summary}


def _trial(node: Node, part: slice) -> Work:
    """Computes these frames, and keeps nothing."""
    arrays = [own.data for *_, own in fields_of(load(node, part)) if own.chunks is not None]
    graph = Graph("trial", (), uuid4().hex)
    cutouts = (Cutout(array, box) for array in arrays for box in boxes(array.chunks))
    done = [graph.call((graph.name, n), _drop, Job([one])) for n, one in enumerate(cutouts)]
    return Work(graph.layers(), [one.key for one in done], _drop)


def _drop(_: Any) -> None:
    return None


def _is_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError | WorkersDiedError)


def _explained(error: Exception, where: str) -> Exception:
    if not _is_memory(error):
        return error
    died = isinstance(error, WorkersDiedError)
    what = "killed its workers, most likely for lack of memory" if died else "ran out of memory"
    return ReprocError(f"{where} {what}. Give each worker more, then run the same command again.")


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, ReprocError) else f"{type(error).__name__}: {error}"
