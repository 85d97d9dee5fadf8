"""Making a dask graph as cheap as it can be for the scheduler."""

from typing import Any

import dask.array as da
from dask.task_spec import Alias, DataNode, Task


def streamlined(graph: Any, wanted: str) -> dict[Any, Any]:
    """Culled and fused, without the aliases that fusing leaves: each would be sent to a worker."""
    tasks = dict(da.optimize(graph, [wanted]))
    if not all(isinstance(task, Alias | DataNode | Task) for task in tasks.values()):
        return tasks  # with fusing turned off in dask's configuration, tuples remain
    aliases = {
        key: next(iter(task.dependencies))
        for key, task in tasks.items()
        if isinstance(task, Alias) and key != wanted and task.dependencies != {key}
    }

    def origin(key: Any) -> Any:
        while key in aliases:
            key = aliases[key]
        return key

    def direct(task: Any) -> Any:
        detours = {key: origin(key) for key in task.dependencies if key in aliases}
        return task.substitute(detours) if detours else task

    return {key: direct(task) for key, task in tasks.items() if key not in aliases}
