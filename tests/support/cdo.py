"""The Climate Data Operators, as an outside judge of NetCDF files."""

import shutil
import subprocess

import pytest


def cdo(*arguments):
    """What it prints. A warning fails the test, and without cdo the test is skipped."""
    if not shutil.which("cdo"):
        pytest.skip("cdo is not on PATH")
    done = subprocess.run(["cdo", "-s", *map(str, arguments)], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout
