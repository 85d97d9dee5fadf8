"""`reproc index`, `status` and `init`, and what all commands share."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

import reproc
from tests.support.campaigns import without_report
from tests.support.command import reproc_command
from tests.support.in_process import invoke
from tests.support.rain import Archive


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path / "odim", [1, 2, 3, 4, 5, 7, 8])


def test_index_and_status(archive, tmp_path, scheduler, capsys):
    (archive.folder / "bad\x1b[2J.h5").write_text("no radar file")
    index = ("index", archive.folder, "--cache", tmp_path / "cache", "--scheduler", scheduler)
    with pytest.warns(reproc.ReprocWarning, match="1 file was skipped"):
        invoke(*index)
    assert "8 files read" in capsys.readouterr().out
    with pytest.raises(reproc.InputError, match="1 file was skipped"):
        invoke(*index, "--strict")
    assert "0 files read" in capsys.readouterr().out
    invoke("status", tmp_path / "cache")
    text = capsys.readouterr().out
    for words in ("quantity DBZH", "every 15min", "7 of 8 frames", "gap: 2024-06-01T01:30Z"):
        assert words in text
    assert "bad\\x1b[2J.h5: " in text
    invoke("status", tmp_path / "cache", "--json")
    assert json.loads(capsys.readouterr().out)["files"] == {"total": 8, "used": 7, "skipped": 1}


def test_a_terminal_gets_bars(archive, tmp_path, scheduler):
    ours, theirs = pty.openpty()
    index = ["index", archive.folder, "--cache", tmp_path / "cache", "--scheduler", scheduler]
    shown, terminal = b"", {**os.environ, "TERM": "xterm", "PYTHONUTF8": "1"}
    with subprocess.Popen([sys.executable, "-m", "reproc", *index], stderr=theirs, env=terminal):
        os.close(theirs)
        with suppress(OSError), open(ours, "rb", buffering=0) as screen:
            while part := screen.read(4096):
                shown += part
    assert all(words in shown.decode() for words in ("reading headers", "━", "7/7", "0:00:"))


def test_a_mistake_is_one_line_and_status_2(tmp_path):
    (line,) = reproc_command("status", tmp_path, expect=2).stderr.splitlines()
    assert line.startswith(f"error: {tmp_path} holds no index")


def test_init_writes_examples_that_run_and_keeps_edits(archive, tmp_path, scheduler):
    (mine := tmp_path / "campaigns/climatology.yaml").parent.mkdir()
    mine.write_text("mine")
    invoke("init", tmp_path)
    assert mine.read_text() == "mine"
    assert os.access(tmp_path / "cluster/single-node-slurm.sh", os.X_OK)
    example, change = mine.with_name("hourly-accumulation.yaml"), "inputs.radar.archive=../odim"
    with without_report():
        invoke("run", example, "--set", change, "--out", tmp_path / "o", "--scheduler", scheduler)
    sums = xr.open_zarr(tmp_path / "o/hourly.zarr")["ACRR"]
    np.testing.assert_allclose(sums, archive.sums([1, 2]), rtol=1e-6)


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "reproc", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "xarray", "dask", "h5py", "pydantic"}
