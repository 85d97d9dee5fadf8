"""The command line, as a user runs it."""

import subprocess
import sys


def reproc_command(*arguments, expect=0, **options):
    done = subprocess.run(
        [sys.executable, "-m", "reproc", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
