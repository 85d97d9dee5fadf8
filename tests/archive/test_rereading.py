"""A cache of format 1 takes in what the reader has learnt since, and reads no more than it must."""

import os
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reproc
from tests.archive.record_quirks import QUIRKS, RECORD, SOUND
from tests.support.archives import list_archive

pytestmark = pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")


@pytest.fixture
def folder(tmp_path):
    """The record, as if it had been made here."""
    with tarfile.open(RECORD) as tar:
        tar.extractall(tmp_path, filter="data")
    with closing(sqlite3.connect(tmp_path / "cache/catalogue.sqlite")) as catalogue, catalogue:
        for url, version in list_archive(str(tmp_path / "odim")):
            ending = "%" + url.removeprefix(str(tmp_path))
            query = "UPDATE files SET url = ?, version = ? WHERE CAST(url AS TEXT) LIKE ?"
            catalogue.execute(query, (os.fsencode(url), version, ending))
    return tmp_path


def chunks_of(folder, source):
    paths = Path(folder).glob(f"cache/stack/{source}_*/*/DBZH/**/*")
    return {
        path: path.stat().st_mtime_ns for path in paths if path.is_file() and path.suffix != ".json"
    }


def test_only_the_quirks_are_read_again_and_come_out_right(folder):
    def stack(source):
        return reproc.open_stack(folder / "cache", source=source).compute(scheduler="sync")

    assert_allclose(stack("italian")["QIND"], 19.68505)  # it opens as it was
    before = {name: chunks_of(folder, name) for name in SOUND}
    summary = reproc.index(folder / "odim", cache=folder / "cache")
    assert (summary["read"], summary["skipped"]) == (2 * len(QUIRKS), [])
    assert all(before.values())
    assert before == {name: chunks_of(folder, name) for name in SOUND}
    assert_allclose(stack("italian")["QIND"], 0.1968505)
    assert_allclose(stack("percent")["QIND"], 0.2)
    assert np.isnan(stack("collision")["DBZH"]).all()
    for name in "danish", "exchanged", "below", "british":
        assert_allclose(stack(name)["DBZH"], np.full((2, 4, 6), 23))
    assert (stack("british").x[0], stack("british").y[0]) == (400_500, 299_500)
    assert reproc.index(folder / "odim", cache=folder / "cache")["read"] == 0


def test_index_and_open_stack_report_repairs(folder):
    with pytest.warns(reproc.ReprocWarning, match="source italian.*QIND is in per cent"):
        reproc.index(folder / "odim/italian", cache=folder / "new")
    with pytest.warns(reproc.ReprocWarning, match="source italian.*QIND is in per cent"):
        reproc.open_stack(folder / "new")
