import os
from pathlib import Path

import pytest

# Dask's profiler can deadlock Python 3.11. reproc turns it off in the clusters that it starts;
# this does so in those that tests start.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"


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
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster.scheduler_address
