"""Machine code is kept between processes, and never used for other arguments or another CPU."""

import errno
import os
import runpy
import subprocess
import sys

import numba
import numpy as np
import pytest

KERNEL = """
import numpy as np
from reproc.algorithms.jit import compiled

@compiled()
def second(values):
    return values[1]

if __name__ == "__main__":
    print(second(np.arange(6.0)), len(second.stats.cache_hits))
"""


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Gives the kernel anew, with nothing compiled, and then its results and its cache hits."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "kept"))
    (tmp_path / "kernel.py").write_text(KERNEL)

    def run():
        second = runpy.run_path(str(tmp_path / "kernel.py"))["second"]
        numbers = np.arange(6.0)
        return second(numbers), second(numbers[::2]), len(second.stats.cache_hits)

    return run


def test_kernels_are_reused_but_not_mixed_up(kernel, tmp_path):
    assert kernel() == (1, 2, 0)
    assert kernel() == (1, 2, 2)
    one, other = tmp_path.glob("kept/*/*")
    other.write_bytes(one.read_bytes())
    assert kernel() == (1, 2, 1)


@pytest.mark.parametrize("length", [0, 1000])
def test_cut_files_are_made_again(kernel, tmp_path, length):
    kernel()
    for file in tmp_path.glob("kept/*/*"):
        os.truncate(file, length)
    assert kernel() == (1, 2, 0)
    assert kernel() == (1, 2, 2)


def test_an_edit_that_keeps_the_bytecode_is_noticed(kernel, tmp_path):
    kernel()
    (tmp_path / "kernel.py").write_text(KERNEL.replace("values[1]", "values[-1]"))
    assert kernel() == (5, 4, 0)


def test_a_full_quota_costs_only_the_cache(kernel, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(os, "fsync", full)
    assert kernel() == (1, 2, 0)
    assert list(tmp_path.glob("kept/*/*")) == []


@pytest.mark.long
def test_two_types_of_cpu_that_save_at_once_share_no_file(tmp_path):
    def run(cache, **cpu):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / cache), **cpu}
        command = [sys.executable, tmp_path / "kernel.py"]
        return subprocess.check_output(command, env=environment, text=True).split()

    (tmp_path / "kernel.py").write_text(KERNEL)
    # Each finds the cache empty, as when both start at the same moment.
    assert run("a") == run("b", NUMBA_CPU_NAME="generic") == ["1.0", "0"]
    (own,), (foreign,) = tmp_path.glob("a/*/*"), tmp_path.glob("b/*/*")
    assert own.name != foreign.name
    assert run("a") == ["1.0", "1"]
    own.write_bytes(foreign.read_bytes())
    assert run("a") == ["1.0", "0"]
