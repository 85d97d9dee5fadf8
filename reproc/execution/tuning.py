"""Settings that suit radar work. Each yields to the user's environment and dask configuration."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dask
import distributed  # noqa: F401  (registers its defaults)

_BEFORE_SPAWN = "distributed.nanny.pre-spawn-environ"
_AFTER_SPAWN = "distributed.nanny.environ"

# Dask's own threshold makes glibc return each array to the kernel and fault the next one in anew.
_MALLOC = {
    "MALLOC_TRIM_THRESHOLD_": 256 * 2**20,
    "MALLOC_MMAP_THRESHOLD_": 32 * 2**20,
    "MALLOC_ARENA_MAX": 1,
}
_ONE_THREAD = {"NUMBA_NUM_THREADS": 1, "BLOSC_NTHREADS": 1, "NUMEXPR_NUM_THREADS": 1}
_EVERY_PROCESS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # At dask's own rates, these two take 3 % of a core in every process.
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.tick.interval": "500ms",
}
_CONFIG = {
    **{f"{_BEFORE_SPAWN}.{name}": value for name, value in _MALLOC.items()},
    **{f"{_AFTER_SPAWN}.{name}": value for name, value in _ONE_THREAD.items()},
    **_EVERY_PROCESS,
    "distributed.admin.large-graph-warning-threshold": "100MB",
    # A task is blamed whenever its worker dies, and batch systems end workers all the time.
    "distributed.scheduler.allowed-failures": 6,
}
# Dask gives a worker up for good if it is not there 15 s after a death, even while it restarts.
# A batch system's lost jobs must be given up, so this is for local clusters only.
LOCAL_CONFIG = {"distributed.deploy.lost-worker-timeout": "30d"}


def unless_configured(wishes: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `wishes` whose dask setting still has its default value."""
    defaults = dask.config.merge(*dask.config.defaults)
    return {
        key: value
        for key, value in wishes.items()
        if dask.config.get(key, None) == dask.config.get(key, None, config=defaults)
    }


def log_level() -> int:
    """Dask's logs stay silent unless configured: failures reach the user as exceptions."""
    return logging.NOTSET if dask.config.get("logging", None) else logging.CRITICAL


def worker_environment() -> dict[str, str]:
    """The variables that a worker process should start with."""
    wanted = {**dask.config.get(_BEFORE_SPAWN), **dask.config.get(_AFTER_SPAWN)}
    return {name: str(value) for name, value in wanted.items() if value is not None}


def job_environment() -> dict[str, str]:
    """A batch job inherits none of this process's dask settings, so they go as variables too."""
    settings = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(dask.config.get(key))
        for key in _EVERY_PROCESS
    }
    return worker_environment() | settings


@contextmanager
def tuned() -> Iterator[None]:
    with dask.config.set(unless_configured(_CONFIG)):
        # Dask sets the workers' variables in this process too, and leaves them there.
        unset = {*worker_environment(), "PYTHONHASHSEED"} - set(os.environ)
        try:
            yield
        finally:
            for name in unset:
                os.environ.pop(name, None)
