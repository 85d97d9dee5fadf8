"""Kills, signals and a full disk. Each run goes on to the numbers of one that was left alone."""

import multiprocessing
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client

import reproc
from reproc.execution.settings import ClusterSettings
from reproc.stack.indexing import index_archive
from tests.support.clusters import eventually, is_alive
from tests.support.command import reproc_command
from tests.support.rain import Archive, dbz_of
from tests.support.trials import Tally, Trial

# Forks of a process that has done its imports start at once.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["reproc.campaign.run.runner", "reproc.campaign.run.reporting"])


class Running:
    def __init__(self, folder):
        self.trial = Trial(folder)

    def __call__(self, out, progress, scheduler):
        self.trial.run(out, progress, scheduler=scheduler)

    def result(self, out):
        return self.trial.check(out)

    def check_unfinished(self, out, wanted):
        """What has its final name is whole. A store that is not says so, and shows no data."""
        for path in out.glob("hourly/**/*.h5"):
            assert reproc.open_odim(path)["ACRR"].shape == (1, 30, 40)
        if (out / "hourly.nc").exists():
            np.testing.assert_array_equal(xr.load_dataset(out / "hourly.nc")["ACRR"], wanted)
        if (out / "hourly.zarr/zarr.json").exists():
            store = xr.open_zarr(out / "hourly.zarr", chunks=None)
            if store.attrs["reproc_status"] == "complete":
                np.testing.assert_array_equal(store["ACRR"], wanted)
            else:
                assert not store.data_vars


class Indexing:
    def __init__(self, folder):
        """A file every other day, so that there are several shards."""
        self.archive = Archive(folder / "odim", range(1, 1500, 48), cadence=3600)
        for number in range(2, 8):
            self.archive.write(number)

    def __call__(self, out, progress, scheduler):
        settings = ClusterSettings(scheduler=scheduler)
        index_archive(self.archive.folder, out, None, True, settings, progress)

    def result(self, out):
        data = reproc.open_stack(out)
        values = data["DBZH"].compute(scheduler="sync").values[data["present"].values]
        codes = np.array([own for _, own in sorted(self.archive.codes.items())])
        np.testing.assert_array_equal(values, dbz_of(codes))
        return values

    def check_unfinished(self, out, wanted):
        with suppress(reproc.InputError):  # it refuses, or else it is whole
            self.result(out)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, scheduler):
    """By command: the job, its result, the size of its phases and the number of its steps."""
    found = {}
    for name, kind in {"index": Indexing, "run": Running}.items():
        folder, steps = tmp_path_factory.mktemp(name), []
        job, tally = kind(folder), Tally(lambda *step, steps=steps: steps.append(step))
        job(folder / "out", tally, scheduler)
        found[name] = job, job.result(folder / "out"), tally.totals, len(steps)
    return found


def _client(job, out, scheduler, pipe):
    job(out, Tally(lambda *step: pipe.send(step)), scheduler)


def steps_of(pipe):
    with suppress(EOFError):
        while True:
            yield pipe.recv()


@pytest.mark.parametrize(
    ("command", "victim", "seed"),
    [
        *(("run", "client", seed) for seed in range(3)),
        *(pytest.param("run", "client", seed, marks=pytest.mark.long) for seed in range(3, 12)),
        *(("index", "client", seed) for seed in range(12, 17)),
        *(("run", "worker", seed) for seed in range(17, 19)),
        ("index", "worker", 19),
    ],
)
def test_sigkill(undisturbed, scheduler, tmp_path, command, victim, seed):
    (job, wanted, totals, count), dice = undisturbed[command], random.Random(seed)
    with Client(scheduler, set_as_default=False) as observer:
        observer.wait_for_workers(2, timeout=90)
        workers = sorted(observer.run(os.getpid).values())
    moment, (ours, theirs) = dice.randrange(count - 1), PROCESSES.Pipe()
    client = PROCESSES.Process(target=_client, args=(job, tmp_path, scheduler, theirs))
    client.start()
    theirs.close()
    committed = Counter()
    for number, (phase, units) in enumerate(steps_of(ours)):
        committed[phase] += units
        if number == moment:
            time.sleep(dice.uniform(0, 0.02))
            os.kill(client.pid if victim == "client" else dice.choice(workers), signal.SIGKILL)
    client.join()
    assert client.exitcode in (0, -signal.SIGKILL * (victim == "client"))
    job.check_unfinished(tmp_path, wanted)
    job(tmp_path, again := Tally(), scheduler)
    np.testing.assert_array_equal(job.result(tmp_path), wanted)
    for phase, size in again.totals.items():
        assert size <= totals[phase] - committed[phase], phase


@pytest.fixture
def small_disk(tmp_path):
    """A folder on a disk of its own, and a function that resizes that."""
    (disk := tmp_path / "disk").mkdir()

    def mount(*options):
        return subprocess.run(["mount", *options, disk], capture_output=True).returncode

    if sys.platform != "linux" or mount("-t", "tmpfs", "-o", "size=8m", "tmpfs"):
        pytest.skip("only root on Linux can mount a small disk")
    yield disk, lambda size: mount("-o", f"remount,size={size}")
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.long
@pytest.mark.parametrize(
    "phase", ["stacking", "computing hourly, strict", "writing ODIM", "writing hourly.nc"]
)
def test_a_full_disk(undisturbed, scheduler, small_disk, phase):
    (job, wanted, totals, _), (disk, resize) = undisturbed["run"], small_disk

    def fill(current, units):
        if current == phase and (units or totals[phase] == 1):
            with suppress(OSError), open(disk / "ballast", "ab", buffering=0) as file:
                while True:
                    file.write(bytes(1 << 16))

    with pytest.raises(OSError, match="No space left"):
        job(disk / "out", first := Tally(fill), scheduler)
    job.check_unfinished(disk / "out", wanted)
    resize("16m")
    job(disk / "out", again := Tally(), scheduler)
    np.testing.assert_array_equal(job.result(disk / "out"), wanted)
    assert all(size <= totals[p] - first.done.get(p, 0) for p, size in again.totals.items())


def test_a_full_disk_is_one_clear_message(undisturbed, scheduler, small_disk):
    (job, *_), (disk, resize) = undisturbed["run"], small_disk
    resize("200k")
    done = reproc_command("run", job.trial.file, "--out", disk, "--scheduler", scheduler, expect=1)
    assert "Free some space, then run the same command again" in done.stderr


STALLING = """\
import pathlib, time

def stall(frame, flag: str):
    pathlib.Path(flag).touch()
    time.sleep(600)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.long
def test_a_signal_stops_the_run_and_its_workers(tmp_path, number):
    Archive(tmp_path / "odim", [1, 2])
    (tmp_path / "slow.py").write_text(STALLING)
    (tmp_path / "c.yaml").write_text(f"""
        inputs: {{radar: {{archive: odim}}}}
        steps: {{slow: {{use: "slow.py:stall", input: radar, flag: {tmp_path}/begun}}}}
    """)
    command = [sys.executable, "-m", "reproc", "run", "c.yaml", "--out", "out", "--workers", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            eventually((tmp_path / "begun").exists)
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(number)
            message = process.communicate(timeout=90)[1]
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in message) == (1, False), message
    assert "run the same command to go on" in message
    assert '"status": "interrupted"' in (tmp_path / "out/run.json").read_text()
    eventually(lambda: not any(map(is_alive, children)))
