"""Schedulers and workers started as a user starts them, on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
import psutil
import trustme
from distributed import LocalCluster

PROFILES = Path(__file__).parents[2] / "cluster"
# What the manual tells those who start a cluster themselves.
ADVISED = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def certificates(folder):
    """Writes the files of a `tls` section, and returns that."""
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    blobs = {
        "ca_file": authority.cert_pem,
        "cert": issued.cert_chain_pems[0],
        "key": issued.private_key_pem,
    }
    for name, blob in blobs.items():
        blob.write_to_path(folder / f"{name}.pem")
    return {name: str(folder / f"{name}.pem") for name in blobs}


@contextmanager
def _dask(folder, role, *arguments, tls=None, env=None):
    flags = [f"--tls-{key.replace('_', '-')}={path}" for key, path in (tls or {}).items()]
    command = [
        *(sys.executable, "-m", "dask", role, *arguments, *flags),
        *("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"),
        f"--scheduler-file={folder / 'scheduler.json'}",
    ]
    env = {**os.environ, **ADVISED, **(env or {})}
    with (
        (folder / f"{role}.log").open("a") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, env=env) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def dask_worker(folder, *arguments, **options):
    return _dask(folder, "worker", "--nthreads=1", "--no-nanny", *arguments, **options)


@contextmanager
def dask_scheduler(folder, workers=0, tls=None):
    """Yields the address, which is also in `folder`/scheduler.json."""
    file = folder / "scheduler.json"
    with ExitStack() as stack:
        stack.enter_context(_dask(folder, "scheduler", "--port=0", tls=tls))
        for _ in range(workers):
            stack.enter_context(dask_worker(folder, tls=tls))
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]


@contextmanager
def cluster_in_this_process(**options):
    """A user's own cluster of one worker."""
    network = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=1, processes=False, **network, **options) as cluster,
    ):
        yield cluster
