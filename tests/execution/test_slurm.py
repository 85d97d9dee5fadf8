"""Real SLURM jobs, on the private one-node SLURM of cluster/."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
from ruamel.yaml import YAML

from reproc.errors import ReprocError
from reproc.execution import fleet
from reproc.execution.cluster import connect
from reproc.execution.settings import ClusterSettings
from tests.support.clusters import PROFILES, eventually, is_alive
from tests.support.strangers import assert_strangers_are_turned_away
from tests.support.trials import Tally, Trial

SCRIPT = PROFILES / "single-node-slurm.sh"
PROFILE = PROFILES / "slurm-single-node.yaml"


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="module", autouse=True)
def slurm():
    path = f"{os.environ['PATH']}:/usr/sbin"
    if not all(
        shutil.which(tool, path=path) for tool in ("slurmctld", "slurmd", "munged", "sbatch")
    ):
        pytest.skip("SLURM is absent: install slurmctld, slurmd, slurm-client and munge")
    # Not tmp_path, which can be too long for a socket.
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        output_of(SCRIPT, "start", folder, "4")
        daemons = [psutil.Process(int(file.read_text())) for file in Path(folder).glob("*.pid")]
        try:
            patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
            yield daemons
        finally:
            output_of(SCRIPT, "stop", folder)
    assert not any(map(is_alive, daemons))


@pytest.fixture(autouse=True)
def empty_queue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # job logs land here
    monkeypatch.setenv("HOME", str(tmp_path))  # and credentials, where no folder is given
    yield
    assert jobs() == []
    assert list(tmp_path.rglob(".reproc-credentials*")) == []
    eventually(lambda: not jobs("all-active"))


def jobs(states="pending,running"):
    which = [] if states == "all-active" else [f"--states={states}"]
    return output_of("squeue", "--noheader", "--format=%i", *which).split()


def settings(**changes):
    profile = YAML(typ="safe").load(PROFILE)["cluster"]
    return ClusterSettings(**{**profile, "dashboard": False, **changes})


def test_the_daemons_listen_on_loopback_only(slurm):
    listening = [s.laddr.ip for p in slurm for s in p.net_connections() if s.status == "LISTEN"]
    assert listening == ["127.0.0.1"] * 2


def test_the_script_keeps_out_of_other_folders(tmp_path):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "slurm.conf").write_text("mine")
        for action in ("start", "stop"):
            assert subprocess.run([SCRIPT, action, folder], capture_output=True).returncode == 1
        assert [path.read_text() for path in Path(folder).iterdir()] == ["mine"]


@pytest.mark.long
def test_a_worker_has_our_settings_and_admits_no_stranger(tmp_path):
    def facts(dask_worker):
        keys = ("worker.profile.enabled", "admin.system-monitor.gil.enabled", "admin.tick.interval")
        return {
            "settings": [dask.config.get(f"distributed.{key}") for key in keys],
            "profiling": "profile" in dask_worker.periodic_callbacks,
            "environment": dict(os.environ),
            "processes": [os.getpid(), os.getppid()],
        }

    assert not [name for name in os.environ if name.startswith("DASK_DISTRIBUTED")]
    logs, out = tmp_path / "Ann's logs #1 100%j", tmp_path / "my run"
    with connect(settings(jobs=1, logs=str(logs)), print, ["s3://b/cache", str(out)]) as client:
        (found,) = client.run(facts).values()
        assert (found["settings"], found["profiling"]) == ([False, False, "500ms"], False)
        assert found["environment"]["MALLOC_ARENA_MAX"] == "1"
        processes = [psutil.Process(pid) for pid in found["processes"]]
        sockets = [s for process in processes for s in process.net_connections()]
        assert [s.laddr.ip for s in sockets if s.status == "LISTEN"] == ["127.0.0.1"] * 3
        assert_strangers_are_turned_away(client)

        (key,) = out.glob("*/key.pem")
        assert [path.stat().st_mode & 0o777 for path in (key.parent, key)] == [0o700, 0o600]
        secret = key.read_text().splitlines()[1]
        script = output_of("scontrol", "write", "batch_script", *jobs(), "-")
        assert str(key) in script
        assert secret not in script + repr([found, *(p.cmdline() for p in processes)])
    assert list(out.iterdir()) == []
    written = "".join(path.read_text() for path in logs.iterdir())
    assert "Start worker at" in written
    assert secret not in written


def test_a_refused_job_is_an_error_with_slurms_reason():
    with (
        pytest.raises(ReprocError, match=r"sbatch refused a job: .*nvalid partition"),
        connect(settings(queue="nowhere"), print),
    ):
        pass


def test_jobs_that_die_at_once_are_an_error():
    with (
        pytest.raises(ReprocError, match="ended before its workers connected"),
        connect(settings(jobs=3, setup=["exit 1"]), print),
    ):
        pass


def test_ctrl_c_cancels_queued_jobs():
    def interrupt(note):
        if note.startswith("Waiting"):
            eventually(lambda: len(jobs("pending")) == 2)
            raise KeyboardInterrupt

    held = settings(options={"job_extra_directives": ["--hold"]})
    with pytest.raises(KeyboardInterrupt), connect(held, interrupt):
        pass


@pytest.mark.long
def test_adaptive_jobs_follow_the_work(monkeypatch):
    monkeypatch.setattr(fleet, "IDLE_SECONDS", 1)
    with connect(settings(jobs=None, adaptive={"minimum": 0, "maximum": 2}), print) as client:
        assert len(jobs()) == 1
        tasks = client.map(time.sleep, [0.2] * 1000, pure=False)
        client.wait_for_workers(2, timeout=90)
        assert len(jobs()) == 2
        client.cancel(tasks)
        eventually(lambda: len(jobs()) == 1)


@pytest.mark.long
def test_a_retired_job_of_several_workers_is_replaced(monkeypatch):
    monkeypatch.setattr(fleet, "RESTART_SECONDS", 0.5)
    brief = {"worker_extra_args": ["--lifetime=4s", "--lifetime-stagger=0s"]}
    served = set()
    with connect(settings(jobs=1, cores=2, options=brief), print) as client:
        while len(served) < 2:
            served.add(client.submit(os.getenv, "SLURM_JOB_ID", pure=False).result(timeout=90))
            time.sleep(0.2)
    first = Path(f"slurm-{min(served, key=int)}.out").read_text()
    assert first.count("Reason: worker-lifetime-reached") >= 2


@pytest.mark.long
def test_the_run_ends_when_no_job_can_be_replaced(monkeypatch, tmp_path):
    monkeypatch.setattr(fleet, "RESTART_SECONDS", 0.5)
    monkeypatch.setattr(fleet, "ATTEMPTS", 1)

    def wait_for_a_result():
        only_once = settings(jobs=1, setup=[f"mkdir {tmp_path}/used || exit 1"])
        with connect(only_once, print) as client:
            task = client.submit(time.sleep, 600)
            output_of("scancel", *jobs())
            task.result(timeout=90)

    with pytest.raises(ReprocError, match="ended before its workers connected"):
        wait_for_a_result()


@pytest.mark.long
def test_a_campaign_equals_the_local_result_though_a_job_is_cancelled(tmp_path, scheduler):
    trial, cancelled = Trial(tmp_path), []

    def cancel_one(phase, units):
        if phase.startswith("computing") and units and not cancelled:
            cancelled.append(jobs("running")[0])
            output_of("scancel", "--signal=KILL", "--full", *cancelled)

    trial.run(tmp_path / "local", scheduler=scheduler)
    trial.run(tmp_path / "slurm", Tally(cancel_one), cluster=PROFILE)
    assert cancelled
    assert "credentials" not in (tmp_path / "slurm/run.json").read_text()
    np.testing.assert_array_equal(trial.check(tmp_path / "slurm"), trial.check(tmp_path / "local"))
    assert (tmp_path / "slurm/scores.csv").read_text() == (
        tmp_path / "local/scores.csv"
    ).read_text()


def test_sigterm_cancels_the_jobs_of_a_run(tmp_path):
    trial = Trial(tmp_path)
    held = "cluster=" + settings(options={"job_extra_directives": ["--hold"]}).model_dump_json()
    command = [sys.executable, "-m", "reproc", "run", trial.file, "--set", held]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            eventually(lambda: len(jobs()) == 2)
            process.terminate()
            assert "run the same command" in process.communicate(timeout=90)[1]
        finally:
            process.kill()


@pytest.mark.long
def test_the_sbatch_script_queues_itself_again_and_goes_on(tmp_path, scheduler, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    trial, state = Trial(tmp_path), tmp_path / "out/cache"
    run = (PROFILES / "campaign.sbatch", trial.file, "--out", "out", "--scheduler", scheduler)
    job = output_of("sbatch", "--parsable", "--mem=0", *run).strip()
    eventually(state.exists)
    output_of("scancel", "--signal=USR1", "--batch", job)
    eventually(lambda: not jobs("all-active"), 180)
    assert "Stopped" in Path(f"slurm-{job}.out").read_text()
    trial.check(tmp_path / "out")
