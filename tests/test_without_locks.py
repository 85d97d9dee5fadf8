"""A whole campaign while the C library refuses every lock, as it does on Lustre with noflock."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.trials import Trial

# SQLite locks from C, where Python cannot stand in for the system.
REFUSING = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
static int refuse(void) { errno = ENOSYS; return -1; }
int flock(void) { return refuse(); }
int lockf(void) { return refuse(); }
int lockf64(void) { return refuse(); }
int fcntl64(int file, int command, void *argument) {
    if (command >= 5 && command <= 7) return refuse();  /* F_GETLK, F_SETLK and F_SETLKW */
    return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, "fcntl64"))(file, command, argument);
}
int fcntl(int file, int command, void *argument) { return fcntl64(file, command, argument); }
"""


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
def test_a_campaign_needs_no_locks(tmp_path, scheduler):
    def python(*arguments):
        environment = {**os.environ, "LD_PRELOAD": str(library)}
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    trial, out, library = Trial(tmp_path), tmp_path / "out", tmp_path / "refusing.so"
    build = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library, "-ldl"]
    subprocess.run(build, input=REFUSING, text=True, check=True)
    plain = f"import sqlite3; sqlite3.connect({str(tmp_path / 'plain')!r}).execute('VACUUM')"
    assert "disk I/O error" in python("-c", plain).stderr

    ran = python("-m", "reproc", "run", trial.file, "--out", out, "--scheduler", scheduler)
    assert ran.returncode == 0, ran.stderr
    trial.check(out)
    shown = python("-m", "reproc", "status", out)
    assert shown.returncode == 0, shown.stderr
