import gc
import os
from contextlib import ExitStack
from pathlib import Path

import pytest

gc.set_threshold(100_000)  # as the command does


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long")


def pytest_collection_modifyitems(config, items):
    """A bare `pytest` leaves out the long tests. One that names files runs all of theirs."""
    if config.option.long or config.args_source == pytest.Config.ArgsSource.ARGS:
        return
    config.hook.pytest_deselected(items=[one for one in items if one.get_closest_marker("long")])
    items[:] = [one for one in items if not one.get_closest_marker("long")]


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
