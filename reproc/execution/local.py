"""Worker processes on this machine, reachable from this machine only, and with the key only."""

import asyncio
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker

import dask
from dask.system import CPU_COUNT
from distributed import LocalCluster
from distributed.system import MEMORY_LIMIT

from reproc.errors import ReprocError
from reproc.execution.credentials import credentials_in_memory
from reproc.execution.dashboard import LOOPBACK, dashboard_address, dashboard_config
from reproc.execution.settings import ClusterSettings
from reproc.execution.tuning import LOCAL_CONFIG, log_level, unless_configured


@contextmanager
def local_cluster(settings: ClusterSettings) -> Iterator[LocalCluster]:
    threads = settings.threads or 1
    workers = settings.workers or max(1, CPU_COUNT // threads)
    with dask.config.set(unless_configured(LOCAL_CONFIG)), _main_not_imported_again():
        with dask.config.set(dashboard_config(settings)):
            cluster = LocalCluster(
                n_workers=0,
                processes=True,
                threads_per_worker=threads,
                memory_limit=settings.memory or MEMORY_LIMIT // workers,
                host=LOOPBACK,
                security=credentials_in_memory() if settings.authenticate else None,
                dashboard_address=dashboard_address(settings),
                scheduler_kwargs={"dashboard": settings.dashboard is not False},
                silence_logs=log_level(),
                scheduler_sync_interval=3600,  # it only repeats the cluster's name
            )
        with cluster:
            try:
                _start_workers(cluster, workers)
                yield cluster
            finally:
                cluster.sync(_end_workers, cluster)


def _start_workers(cluster: LocalCluster, count: int) -> None:
    async def start() -> None:
        if sys.platform != "win32":
            # Ctrl-C goes to the whole process group. Workers inherit this thread's mask, so the
            # client alone reacts. Starting the tracker later would lift the mask.
            resource_tracker.ensure_running()
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        cluster.scale(count)
        await cluster

    try:
        cluster.sync(start)
    except (RuntimeError, OSError) as error:
        raise ReprocError(
            f"The local workers did not start: {error.__cause__ or error}. Try fewer workers or "
            "more `memory`; DASK_LOGGING__DISTRIBUTED=info shows their logs."
        ) from error


async def _end_workers(cluster: LocalCluster) -> None:
    """Running tasks are not waited for: every write is whole or absent."""
    await asyncio.gather(
        *(nanny.close(timeout=0.5) for nanny in cluster.workers.values()), return_exceptions=True
    )


@contextmanager
def _main_not_imported_again() -> Iterator[None]:
    """Let scripts without an `if __name__ == "__main__"` guard start workers.

    A spawned process runs its parent's script again, unless that is called __main__. Workers do
    not need the script: dask sends what it defines by value.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
