"""Damaged files end in a result or a named refusal, and a lost guard costs one file at most."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import psutil
import pytest

from reproc.errors import UnusableFileError
from reproc.formats.odim_xarray.opening import to_xarray
from reproc.odim import guard, limits
from reproc.odim.reader import read_bytes
from tests.support.odim_files import comp_bytes, pvol_bytes
from tests.support.odim_reading import comp, edited, refused

pytestmark = pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")

ANGLES = {"dataset1/how/startazA": np.arange(36) * 10.0, "dataset2/how/astart": -5.0}
FILES = {
    "image": comp_bytes(quantity="ACRR", product="RR", prodpar=1.0, qind=np.ones((4, 6))),
    "tops": comp_bytes(quantity="HGHT", how={"nodes": "a,b"}, storage={"chunks": (2, 4)}),
    "volume": pvol_bytes(elevations=[0.5, 1.5], attrs=ANGLES),
}
STAND_INS = [
    *(None, "", "text", "1e999", b"\xff\xfe", 0, -1, 2**62, 1e-310, 1e308, -1e308, np.nan, np.inf),
    *(np.True_, np.arange(3), np.zeros((2, 2)), np.array([b"a", b"b"]), np.zeros(0), 1j),
    *(h5py.Empty("f8"), np.zeros((), "i4,f4"), np.uint64(2**64 - 1), np.float16(2)),
]
ROUNDS = int(os.environ.get("REPROC_DAMAGE_ROUNDS", "80"))


def outcome(content):
    try:
        to_xarray(read_bytes(content, "damaged.h5"))
    except UnusableFileError as error:
        assert error.name == "damaged.h5"  # noqa: PT017
        return error.reason
    return "result"


@pytest.mark.parametrize("kind", FILES)
def test_a_file_cut_short_is_always_refused(kind):
    lengths = np.random.default_rng(1).integers(0, len(FILES[kind]), ROUNDS)
    assert "result" not in {outcome(FILES[kind][:length]) for length in lengths}


@pytest.mark.parametrize("kind", FILES)
def test_changed_bytes(kind, monkeypatch):
    monkeypatch.setattr(limits, "WALL_SECONDS", 5)
    random, outcomes = np.random.default_rng(2), set()
    for _ in range(ROUNDS):
        content = np.frombuffer(FILES[kind], np.uint8).copy()
        places = random.integers(8, content.size, random.integers(1, 12))
        content[places] = random.integers(0, 256, places.size)
        outcomes.add(outcome(content.tobytes()))
    assert "result" in outcomes
    assert len(outcomes) > 3


@pytest.mark.long
@pytest.mark.parametrize("kind", FILES)
def test_attributes_dropped_or_retyped(kind):
    random, outcomes = np.random.default_rng(3), set()
    with h5py.File(io.BytesIO(FILES[kind])) as file:
        groups = ["/"]
        file.visit(groups.append)
        attributes = [(group, key) for group in groups for key in file[group].attrs]

    def change(file):
        for number in random.choice(len(attributes), random.integers(1, 4), replace=False):
            group, key = attributes[number]
            del file[group].attrs[key]
            if (value := STAND_INS[random.integers(len(STAND_INS))]) is not None:
                file[group].attrs[key] = value

    for _ in range(ROUNDS):
        outcomes.add(outcome(edited(FILES[kind], change)))
    assert "result" in outcomes
    assert len(outcomes) > 3


@pytest.fixture
def child():
    """The guard process that will serve the next file, its first."""
    guard.end_children()
    guard._idle.append(guard._Child())
    return guard._idle[0].process


def test_a_crash_costs_the_file_in_hand_only(child):
    child.send_signal(signal.SIGSTOP)
    threading.Timer(0.2, child.kill).start()
    with refused("crashes the HDF5 library"):
        comp()
    assert comp().fields


@pytest.mark.parametrize("shape", [(4, 6), (2000, 2000)], ids=["reply", "request"])
def test_a_hang_costs_the_file_in_hand_only(child, monkeypatch, shape):
    child.send_signal(signal.SIGSTOP)
    with monkeypatch.context() as patch, refused("hangs the HDF5 library"):
        patch.setattr(limits, "WALL_SECONDS", 0.3)
        comp(shape=shape, storage={})
    assert child.poll() is not None
    assert comp().fields


def test_a_file_on_which_the_library_spins(monkeypatch):
    content = bytearray(edited(comp_bytes(), lambda file: file["what"].attrs.create("source", "x")))
    free_space = content.index(b"GCOL") + 48  # the size of the string heap's last entry
    content[free_space : free_space + 8] = bytes(8)
    with monkeypatch.context() as patch, refused("hangs the HDF5 library|is damaged"):
        patch.setattr(limits, "WALL_SECONDS", 1)
        read_bytes(bytes(content), "c")
    assert comp().fields


def test_a_guard_that_died_between_files_costs_none(child):
    comp()
    child.kill()
    assert comp().fields


def test_threads_get_their_own_answers():
    contents = [comp_bytes([[number]]) for number in range(40)]
    with ThreadPoolExecutor(3) as pool:
        files = pool.map(lambda content: read_bytes(content, "c"), contents)
        assert [file.fields[0].data.raster.read().item() for file in files] == list(range(40))


def test_the_parent_stays_light_and_takes_its_guard_with_it(tmp_path):
    (tmp_path / "a.h5").write_bytes(FILES["image"])
    script = (
        "import os, sys; from reproc.odim import guard, reader\n"
        "reader.read_file('a.h5').fields[0].data.raster.read()\n"
        "heavy = {'h5py', 'xarray', 'dask', 'numba'} & set(sys.modules)\n"
        "print(guard._idle[0].process.pid, *heavy, flush=True); os._exit(0)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, timeout=60)
    pid, *heavy = output.split()
    assert not heavy
    deadline = time.monotonic() + 30
    with contextlib.suppress(psutil.NoSuchProcess):
        while psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.02)


def test_reading_on_a_dask_worker(scheduler):
    from distributed import Client

    with Client(scheduler, set_as_default=False) as client:
        file = client.submit(read_bytes, comp_bytes([[7]]), "c").result()
    assert file.fields[0].data.raster.read().item() == 7
