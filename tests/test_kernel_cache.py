"""Machine code is kept between processes, and never used for other arguments."""

import os
import subprocess
import sys

KERNEL = """
import numpy as np
from reproc.algorithms.jit import compiled

@compiled()
def second(values):
    return values[1]

numbers = np.arange(6.0)
print(second(numbers), second(numbers[::2]), len(second.stats.cache_hits))
"""


def test_kernels_are_reused_but_not_mixed_up(tmp_path):
    def run():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "kept")}
        command = [sys.executable, tmp_path / "kernel.py"]
        return subprocess.check_output(command, env=environment, text=True).split()

    (tmp_path / "kernel.py").write_text(KERNEL)
    assert run() == ["1.0", "2.0", "0"]
    contiguous, strided = sorted(tmp_path.glob("kept/*/kernel.*.nbc"))
    strided.write_bytes(contiguous.read_bytes())
    assert run() == ["1.0", "2.0", "1"]
