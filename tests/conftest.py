import gc
import os
import time
from pathlib import Path

import pytest

# Dask's profiler can deadlock Python 3.11. reproc turns it off in the clusters that it starts;
# this does so in those that tests start.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
# For the processes that run the tests, as reproc does for its workers: reuse memory, and spin no
# idle threads.
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)  # as the command does


def pytest_collection_modifyitems(items):
    if "REPROC_LONG_TESTS_UNTIL" in os.environ:
        items.sort(key=lambda item: item.get_closest_marker("long") is not None)


def pytest_runtest_setup(item):
    until = float(os.environ.get("REPROC_LONG_TESTS_UNTIL", "inf"))
    if item.get_closest_marker("long") and time.time() > until:
        pytest.skip("a long test, and the time for these is up")


@pytest.fixture(scope="session")
def samples():
    """The folder of real radar files, which are not part of the project."""
    folder = os.environ.get("REPROC_SAMPLE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set REPROC_SAMPLE_DATA to the folder of sample radar files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def scheduler():
    """The address of a real two-process cluster, shared because starting one takes seconds."""
    from reproc.execution.local import local_cluster
    from reproc.execution.settings import ClusterSettings
    from reproc.execution.tuning import tuned

    with tuned(), local_cluster(ClusterSettings(workers=2, dashboard=False)) as cluster:
        yield cluster.scheduler_address
