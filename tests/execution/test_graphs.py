from operator import add, neg

import dask
from dask.task_spec import Alias, DataNode, List, Task, TaskRef

from reproc.execution.graphs import streamlined


def test_fused_chains_are_read_directly_and_give_the_same_value():
    tasks = [
        DataNode("three", 3),
        Task("negative", neg, TaskRef("three")),
        Alias("again", "negative"),
        Alias("once-more", "again"),
        Task("double", add, TaskRef("again"), TaskRef("once-more")),
        Task("six", neg, TaskRef("double")),
        Task("total", sum, List(TaskRef("six"), TaskRef("once-more"), TaskRef("again"), 10)),
        Task("wanted", neg, TaskRef("total")),
        Task("unused", neg, TaskRef("six")),
    ]
    graph = streamlined({task.key: task for task in tasks}, "wanted")

    assert dask.get(graph, "wanted") == -(6 - 3 - 3 + 10)
    assert {key for key, task in graph.items() if isinstance(task, Alias)} <= {"wanted"}
    assert len(graph) <= 4


def test_tasks_in_the_old_form_survive_when_fusing_is_turned_off():
    tasks = {"three": 3, "again": Alias("again", "three"), "wanted": (neg, "again")}
    with dask.config.set({"optimization.fuse.active": False}):
        assert dask.get(streamlined(tasks, "wanted"), "wanted") == -3
