import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from tests.support.clusters import eventually, is_alive

# Without a __main__ guard, as people write scripts.
SCRIPT = """
import json, os, time
from reproc.execution.cluster import capacity, connect
from reproc.execution.settings import ClusterSettings

def busy():
    open("busy", "w").close()
    time.sleep(600)

settings, notes = ClusterSettings({}), []
try:
    with connect(settings, notes.append) as client:
        environment = client.submit(lambda: dict(os.environ)).result()
        print(json.dumps([capacity(client, settings), notes, environment]), flush=True)
        client.submit(busy).result()
except KeyboardInterrupt:
    print("stopped", "MALLOC_ARENA_MAX" in os.environ)
"""


@contextmanager
def busy_client(folder, arguments, **variables):
    (folder / "script.py").write_text(SCRIPT.format(arguments))
    clean = {k: v for k, v in os.environ.items() if "MALLOC" not in k and "THREADS" not in k}
    with subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=folder,
        env={**clean, **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as client:
        try:
            facts = json.loads(client.stdout.readline())
            eventually((folder / "busy").exists)
            yield client, psutil.Process(client.pid).children(recursive=True), facts
        finally:
            client.kill()


@pytest.mark.long
def test_a_local_cluster_is_private_and_ends_quietly_on_ctrl_c(tmp_path):
    with busy_client(tmp_path, "workers=2") as (client, children, (threads, notes, environment)):
        sockets = [s for p in (psutil.Process(client.pid), *children) for s in p.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        assert threads == 2
        assert [note.rpartition(":")[0] for note in notes] == ["Dashboard: http://127.0.0.1"]
        assert environment["OPENBLAS_NUM_THREADS"] == environment["NUMBA_NUM_THREADS"] == "1"
        assert int(environment["MALLOC_TRIM_THRESHOLD_"]) > 2**26

        os.killpg(client.pid, signal.SIGINT)
        assert client.communicate(timeout=60) == ("stopped False\n", "")
        eventually(lambda: not any(map(is_alive, children)))


def test_configuration_is_honoured_and_workers_die_with_a_killed_client(tmp_path):
    (tmp_path / "dask.yaml").write_text("distributed: {nanny: {environ: {BLOSC_NTHREADS: 3}}}")
    arguments = "workers=1, threads=3, dashboard=False"
    variables = {"DASK_CONFIG": str(tmp_path / "dask.yaml"), "OMP_NUM_THREADS": "2"}
    with busy_client(tmp_path, arguments, **variables) as (client, children, facts):
        threads, notes, environment = facts
        assert (threads, notes) == (3, [])
        assert (environment["BLOSC_NTHREADS"], environment["OMP_NUM_THREADS"]) == ("3", "2")
        assert children
        client.kill()
        eventually(lambda: not any(map(is_alive, children)))
