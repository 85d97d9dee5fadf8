"""Compiles the demo's kernels in a process of its own, while the demo writes and indexes files.

On a first run, each worker would otherwise compile them all.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def compiling_meanwhile() -> Iterator[None]:
    if os.cpu_count() == 1:
        yield
        return
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()  # a kernel is kept whole or not at all


def _use_each_step() -> None:
    """Those that the workers reach last come first."""
    import reproc
    from reproc.demo.archive import RADARS, composite_at, volume_at

    rain = reproc.rain_rate(composite_at(5)).compute()
    for method in "spline", "dynamic", "linear":
        fine = reproc.downscale(reproc.upscale(rain, factor=2), factor=2, method=method)
        reproc.verify(fine, reference=rain).compute()
    reproc.classify_convection(reproc.column_products(volume_at(next(iter(RADARS)), 70))).compute()


if __name__ == "__main__":
    _use_each_step()
