"""A file is not condemned for what the moment did: a suspension, a lack of time or of memory."""

import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing

import psutil
import pytest

from reproc.odim import guard, guard_process, hdf5_tree, limits
from reproc.odim.guard_verdicts import may_pass
from tests.support.archives import assert_holds, fill, index, named, reasons
from tests.support.odim_files import pvol_bytes

# The reader is stopped first, so that the request is certain to be open during the suspension.
JOB = """
import signal, sys
from reproc.odim import guard, limits, reader
limits.WALL_SECONDS = 5
guard._idle.append(child := guard._Child())
child.process.send_signal(signal.SIGSTOP)
def flush():
    del child.requests.flush
    child.requests.flush()
    print(flush=True)
    signal.raise_signal(signal.SIGSTOP)
child.requests.flush = flush
print(len(reader.read_file(sys.argv[1]).fields))
"""


@pytest.mark.long
def test_a_suspension_longer_than_the_limit_condemns_no_file(tmp_path):
    fill(tmp_path, named([5]))
    command = [sys.executable, "-c", JOB, tmp_path / "5.h5"]
    job = subprocess.Popen(command, stdout=subprocess.PIPE)
    try:
        job.stdout.readline()
        (reader,) = psutil.Process(job.pid).children()
        while psutil.Process(job.pid).status() != psutil.STATUS_STOPPED:
            time.sleep(0.01)
        time.sleep(5.5)
        job.send_signal(signal.SIGCONT)
        time.sleep(0.3)  # a batch system resumes one process after the other
        reader.resume()
        assert job.communicate(timeout=60)[0] == b"1\n"
    finally:
        job.kill()


@pytest.mark.parametrize("verdict", ["hangs", "crashes"])
def test_a_reader_that_stalled_or_was_killed(tmp_path, monkeypatch, verdict):
    archive, cache = fill(tmp_path / "in", named([5, 10, 15])), tmp_path / "cache"
    child = guard._Child()
    child.process.send_signal(signal.SIGSTOP)
    with monkeypatch.context() as patch:
        patch.setattr(guard, "_take", lambda first=[child], real=guard._take: _once(first, real))
        if verdict == "hangs":
            child.ask = _impatient(child.ask)
        else:
            threading.Timer(0.2, child.process.kill).start()
        assert verdict in reasons(index(archive, cache))["10.h5"]
    summary = index(archive, cache)
    assert (summary["read"], summary["skipped"]) == (1, [])
    assert_holds(cache, [5, 10, 15])


def _once(first, otherwise):
    return first.pop() if first else otherwise()


def _impatient(ask):
    def impatient(request):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(limits, "WALL_SECONDS", 0.1)
            return ask(request)

    return impatient


@pytest.mark.parametrize(
    ("reason", "again"),
    [
        ("it hangs the HDF5 library, so it is probably damaged. Fetch it again.", True),
        ("it crashes the HDF5 library, so it is probably damaged. Fetch it again.", True),
        ("its HDF5 structure is damaged (MemoryError). Fetch it again.", True),
        ("its HDF5 structure is damaged (memory allocation failed). Fetch it again.", True),
        ("its HDF5 structure is damaged (bad symbol table node signature). Fetch it again.", False),
    ],
)
def test_verdicts_in_the_words_of_format_1(tmp_path, reason, again):
    archive, cache = fill(tmp_path / "in", named([5, 10, 15])), tmp_path / "cache"
    index(archive, cache)
    with closing(sqlite3.connect(cache / "catalogue.sqlite")) as catalogue, catalogue:
        catalogue.execute("DELETE FROM frames WHERE member = 1")  # 10.h5 sorts first
        catalogue.execute("UPDATE members SET reason = ? WHERE id = 1", (reason,))
        catalogue.execute("UPDATE tracks SET changed = 1")
    assert index(archive, cache)["read"] == again
    assert_holds(cache, [5, 10, 15] if again else [5, 15])


def test_a_lack_of_memory_leaves_out_no_single_sweep(monkeypatch):
    def short_of_memory(walk, dataset, path, real=hdf5_tree._Walk.array):
        if path.startswith("dataset2"):
            raise MemoryError
        return real(walk, dataset, path)

    monkeypatch.setattr(hdf5_tree._Walk, "array", short_of_memory)
    problem, tree = guard_process._answer(pvol_bytes(), None)
    assert (may_pass(problem), tree) == (True, None)
