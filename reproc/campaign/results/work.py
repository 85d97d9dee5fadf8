"""What the runner asks of anything that it brings up to date."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from reproc.campaign.plan.batch import LazyBatch
from reproc.campaign.plan.nodes import Node


class Unit(NamedTuple):
    """The least that is done and recorded at once: a shard, say."""

    target: "Target"
    key: Any
    time: int  # units of near times share a batch
    frames: int  # for the progress bar
    first: int  # the times of its first and last frame
    last: int


class Work(NamedTuple):
    """`commit` gets the values of `keys`, once they are computed."""

    graph: HighLevelGraph
    keys: Sequence[Any]
    commit: Callable[[list[Any]], None]


class Change(NamedTuple):
    """The stored frames that leave a result, and the disk that their successors need."""

    path: str
    replaced: int
    dropped: int  # as they lie outside the period
    bytes: int


class Target:
    """Making one reads the records and changes nothing, so that a dry run can ask it."""

    node: Node
    due: np.ndarray  # for each frame of the node, whether it must be computed
    reason = ""

    def change(self) -> Change | None:
        return None

    def units(self, span: int) -> list[Unit]:
        raise NotImplementedError

    def begin(self) -> None:
        """Put the draft on record. The caller holds a transaction."""

    def wanted(self, keys: Sequence[Any]) -> list[tuple[Node, slice]]:
        """The frames that `work` will ask for."""
        raise NotImplementedError

    def work(self, keys: Sequence[Any], frames: LazyBatch) -> Work:
        raise NotImplementedError

    def follow_up(self) -> list[Unit]:
        """Units that had to wait for others, and need wait no longer."""
        return []

    def end(self) -> None:
        """All units are done: put the result in its place."""


def joined(works: Sequence[Work]) -> tuple[HighLevelGraph, str]:
    """One graph, and the key of a list with each work's values."""
    key = f"batch-{uuid4().hex}"
    task = Task(key, list, List(*(List(*map(TaskRef, work.keys)) for work in works)))
    graph = HighLevelGraph.merge(*(work.graph for work in works))
    layers, dependencies = {**graph.layers, key: {key: task}}, dict(graph.dependencies)
    return HighLevelGraph(layers, {**dependencies, key: set(graph.layers)}), key


def why(before: Mapping[str, Any] | None, node: Node) -> str:
    """Why a result is due, given the recipe with which it was last made."""
    if before is None:
        return "not computed yet"
    roles = {link.role: link.node.name for link in node.links} | {"input": "its input"}
    changes = [
        _change(key, before.get(key), node.recipe.get(key), roles)
        for key in {**before, **node.recipe}
        if before.get(key) != node.recipe.get(key)
    ]
    return "; ".join(changes) or "its input is new or changed there, or a run was cut short"


def _change(key: str, old: Any, new: Any, roles: Mapping[str, str]) -> str:
    if key in roles or key == "code":
        return f"{roles.get(key, 'its code')} changed"
    old, new = ("the default" if value is None else value for value in (old, new))
    return f"{key} changed from {old} to {new}"
