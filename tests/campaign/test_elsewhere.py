"""The same campaign on a scheduler that was started by hand, and on object storage."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client

from tests.support.campaigns import computed
from tests.support.clusters import certificates, cluster_in_this_process, dask_scheduler
from tests.support.s3 import bucket, s3_server  # noqa: F401
from tests.support.trials import Trial


@pytest.mark.long
@pytest.mark.parametrize("secure", [False, True], ids=["tcp", "tls"])
def test_on_dask_scheduler_and_two_dask_workers(tmp_path, secure):
    trial, tls = Trial(tmp_path), certificates(tmp_path) if secure else None
    with dask_scheduler(tmp_path, workers=1 if secure else 2, tls=tls) as address:
        if secure:
            cluster = {"scheduler_file": "scheduler.json", "tls": tls}
            trial.run(tmp_path / "out", changes={"cluster": cluster})
        else:
            trial.run(tmp_path / "out", scheduler=address)
    trial.check(tmp_path / "out")


@pytest.mark.long
def test_archive_cache_and_outputs_on_s3(tmp_path, s3_server, bucket):  # noqa: F811
    trial, out = Trial(tmp_path), f"{bucket}/out"
    s3_server.put(f"{trial.archive.folder}/", f"{bucket}/odim/", recursive=True)
    changes = {"inputs.radar.archive": f"{bucket}/odim", "period.start": "2024-06-01T01:00"}
    with cluster_in_this_process() as cluster, Client(cluster):
        trial.run(out, changes=changes)
        earlier = trial.run(out, changes={**changes, "period.start": None})
    assert computed(earlier) == {"hourly": 1, "strict": 1, "scores": 3}
    s3_server.get(f"{out}/", f"{tmp_path}/copy/", recursive=True)
    stored = trial.check(tmp_path / "copy")
    np.testing.assert_array_equal(xr.open_zarr(f"{out}/hourly.zarr")["ACRR"], stored)
