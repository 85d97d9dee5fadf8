"""Workers are made unfit on one machine: /proc/self/cwd is another folder for each process."""

import sys

import pytest
from distributed import Client

from reproc.errors import ReprocError, ReprocWarning
from reproc.execution import preflight
from reproc.execution.preflight import check_workers
from tests.support.clusters import dask_scheduler, dask_worker, eventually

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")

OWN = "/proc/self/cwd"
NO_REPROC = "import sys; sys.modules['reproc'] = None"
OLD_REPROC = "import reproc; reproc.__version__ = '0.0.0'"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    with dask_scheduler(folder, workers=1) as address:
        yield folder, address


@pytest.fixture
def client(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(preflight, "LAG_SECONDS", 0.2)
    monkeypatch.setattr(preflight, "ADMISSION_SECONDS", 5)
    with Client(cluster[1]) as client:
        eventually(lambda: len(client.nthreads()) == 1)
        yield client


def test_fit_workers_pass_and_leave_nothing(client, tmp_path):
    (tmp_path / "a.h5").write_bytes(b"x")
    paths = [str(tmp_path / "a.h5"), str(tmp_path), str(tmp_path / "deleted.h5")]
    check_workers(client, paths, [str(tmp_path / "out")])
    assert list((tmp_path / "out").iterdir()) == []


def test_a_worker_without_the_archive_or_the_output_is_named(client, cluster, tmp_path):
    (tmp_path / "a.h5").write_bytes(b"x")
    (cluster[0] / "same-name").mkdir()
    with pytest.raises(ReprocError) as caught:
        check_workers(client, [f"{OWN}/a.h5"], [f"{OWN}/out", f"{OWN}/same-name"])
    (worker,) = client.nthreads()
    assert f"{worker}: cannot read {OWN}/a.h5 (No such file" in str(caught.value)
    assert f"{worker}: cannot write to {OWN}/out" in str(caught.value)
    assert f"{worker}: has another folder under the name {OWN}/same-name" in str(caught.value)
    assert list((cluster[0] / "same-name").iterdir()) == []


def test_another_version_or_none_is_named(client, cluster):
    folder = cluster[0]
    with dask_worker(folder, "--preload", NO_REPROC), dask_worker(folder, "--preload", OLD_REPROC):
        client.wait_for_workers(3, timeout=90)
        with pytest.raises(ReprocError, match="2 of 3 workers") as caught:
            check_workers(client, [], [])
    assert ": has no reproc installed" in str(caught.value)
    assert ": runs reproc 0.0.0, not " in str(caught.value)


def test_newcomers_work_only_if_fit(client, cluster, tmp_path):
    folder = cluster[0]
    check_workers(client, [], [str(tmp_path)])
    (first,) = client.nthreads()
    with (
        pytest.warns(ReprocWarning, match="is left out: it has no reproc installed"),
        dask_worker(folder, "--preload", NO_REPROC) as unfit,
    ):
        unfit.wait(timeout=90)
    with dask_worker(folder, "--resources=fit=1"):
        assert client.submit(abs, -1, resources={"fit": 1}).result(timeout=90) == 1
        assert len(set(client.nthreads()) - {first}) == 1
    assert list(tmp_path.iterdir()) == []


def test_a_newcomer_with_its_own_output_folder_gets_no_task(client, cluster, monkeypatch):
    monkeypatch.chdir(cluster[0])
    monkeypatch.setattr(preflight, "ADMISSION_SECONDS", 1)
    check_workers(client, [], [OWN])
    apart = cluster[0] / "apart"
    apart.mkdir()
    (apart / "scheduler.json").symlink_to(cluster[0] / "scheduler.json")
    task = client.submit(lambda: open("ran", "w").close(), resources={"apart": 1})
    with (
        pytest.warns(ReprocWarning, match="has another folder"),
        dask_worker(apart, "--resources=apart=1") as worker,
    ):
        worker.wait(timeout=90)
    assert task.status == "pending"
    assert sorted(path.name for path in apart.iterdir()) == ["scheduler.json", "worker.log"]


def test_a_shared_scheduler_forgets_the_check_with_its_client(client, cluster):
    def plugins():
        return client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.worker_plugins))

    with Client(cluster[1]) as other:
        check_workers(other, [], [])
        assert any(name.startswith("reproc") for name in plugins())
    eventually(lambda: not any(name.startswith("reproc") for name in plugins()))
