"""Clusters that reproc starts admit their own run only. test_slurm.py has the same on SLURM."""

import os
import socket
import subprocess
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path

import dask
import pytest
from cryptography import x509

from reproc.errors import InputError, ReprocWarning
from reproc.execution.cluster import connect
from reproc.execution.credentials import credentials_in_memory, credentials_on_disk
from reproc.execution.jobqueue import batch_fleet
from reproc.execution.settings import ClusterSettings
from tests.support.clusters import eventually
from tests.support.strangers import assert_strangers_are_turned_away


def test_a_local_cluster_admits_no_stranger_and_its_dashboard_only_shows():
    with connect(ClusterSettings(workers=1, dashboard="0"), print) as client:
        assert_strangers_are_turned_away(client)
        assert (
            client.submit(dask.config.get, "distributed.worker.profile.enabled").result() is False
        )

        def status(path):
            connection = HTTPConnection("127.0.0.1", client.cluster.scheduler.http_server.port)
            connection.request("GET", path)
            with connection.getresponse() as response:
                return response.status

        assert [status(path) for path in ("/health", "/info/main/workers.html")] == [200, 200]
        assert [status(path) for path in ("/hardware", "/hardware/ws")] == [403, 403]
        assert [status(path) for path in ("/api/v1", "/proxy/1/127.0.0.1/")] == [404, 404]


def test_each_run_has_its_own_key_which_suits_a_slow_clock():
    one, other = credentials_in_memory(), credentials_in_memory()
    assert one.tls_client_key != other.tls_client_key
    certificate = x509.load_pem_x509_certificate(one.tls_client_cert.encode())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(days=1)


def test_the_key_of_a_killed_run_is_removed_by_the_next(tmp_path):
    with subprocess.Popen(["true"]) as ended:
        pass
    (tmp_path / f".reproc-credentials-{socket.gethostname()}-{ended.pid}.x").mkdir()
    with credentials_on_disk([str(tmp_path)]) as living, credentials_on_disk([str(tmp_path)]):
        assert Path(living.tls_worker_key).exists()
    assert list(tmp_path.iterdir()) == []


def test_a_mount_that_ignores_permissions_gets_no_key(tmp_path, monkeypatch):
    def mkdir(path, mode=0o777, real=os.mkdir):
        real(path, mode)
        if "open" in Path(path).parts:
            os.chmod(path, 0o755)

    monkeypatch.setattr(os, "mkdir", mkdir)
    places = [str(tmp_path / "open"), str(tmp_path / "home")]
    with credentials_on_disk(places) as security:
        assert security.tls_worker_key.startswith(places[1])
    with pytest.raises(InputError, match="shared_temp_directory"), credentials_on_disk(places[:1]):
        pass
    assert list((tmp_path / "open").iterdir()) == []


@pytest.fixture
def submitted(tmp_path, monkeypatch):
    """Gives the script that a PBS cluster hands to `qsub`, which here only keeps it."""
    for name, line in {"qsub": 'mv "$1" "$0.script"; echo 1', "qdel": "", "qstat": ""}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def script(**section):
        basics = {"cores": 1, "memory": "1GB", "interface": "lo", "dashboard": False}
        with batch_fleet(
            ClusterSettings(system="pbs", **basics, **section), print, [str(tmp_path)]
        ):
            eventually((tmp_path / "qsub.script").exists)
        return (tmp_path / "qsub.script").read_text()

    return script


def test_a_contact_address_and_a_folder_for_the_key_are_honoured(submitted, tmp_path):
    contact = {"contact_address": "tcp://127.0.0.1:1"}
    options = {"scheduler_options": contact, "shared_temp_directory": str(tmp_path / "keys")}
    script = submitted(options=options)
    assert " tls://127.0.0.1:1 " in script
    assert f"--tls-key {tmp_path}/keys/" in script


def test_authentication_can_be_turned_off(submitted):
    assert " tcp://127.0.0.1:" in submitted(authenticate=False)


def test_another_protocol_turns_it_off_with_a_warning(submitted):
    with pytest.warns(ReprocWarning, match="run code as you"):
        assert " tcp://127.0.0.1:" in submitted(options={"protocol": "tcp://"})
