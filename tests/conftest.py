import gc
import os
from contextlib import ExitStack
from pathlib import Path

import pytest

gc.set_threshold(100_000)  # as the command does


@pytest.fixture(scope="session")
def samples():
    """The folder of real radar files, which are not part of the project."""
    folder = os.environ.get("REPROC_SAMPLE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set REPROC_SAMPLE_DATA to the folder of sample radar files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def scheduler():
    """The address of a real two-process cluster, shared because starting one takes seconds.

    It stands for one that a user started as the manual says. Its settings stay with it.
    """
    from reproc.execution.local import local_cluster
    from reproc.execution.settings import ClusterSettings
    from reproc.execution.tuning import tuned

    settings = ClusterSettings(workers=2, dashboard=False, authenticate=False)
    with ExitStack() as stack:
        with tuned():
            cluster = stack.enter_context(local_cluster(settings))
        yield cluster.scheduler_address
