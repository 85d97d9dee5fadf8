import gzip
import os
import tarfile

import numpy as np
import pytest

import reproc
from reproc.archive import containers, fetching
from reproc.archive.listing import Listed
from reproc.archive.scanning import digest_of, scan_files
from tests.support.archives import (
    MIDNIGHT,
    assert_holds,
    count_openings,
    fill,
    frame,
    index,
    list_archive,
    named,
    reasons,
    tar_bytes,
    zip_bytes,
)
from tests.support.odim_files import comp_bytes


def test_every_kind_is_told_by_content(tmp_path):
    files = {
        "no extension": frame(5),
        "a.txt": gzip.compress(frame(10)),
        "b.h5": tar_bytes(named([15, 20]), format=tarfile.GNU_FORMAT),
        "c.zip": tar_bytes(named([25]), "gz"),
        "d.tar": zip_bytes({**named([30]), "README": b"rain"}),
        "sub/é [1]/e": tar_bytes({"day.zip": zip_bytes({"x.gz": gzip.compress(frame(35))})}, "bz2"),
        "f": tar_bytes({"../../out": frame(40)}, "xz"),
        "appended": tar_bytes(named([45])) + tar_bytes(named([50])),
        os.fsdecode(b"latin-\xe9"): frame(55),
        "padded": tar_bytes(named([60]), "gz") + b"\0\0junk",
    }
    archive = fill(tmp_path / "in", files)
    before = sorted(archive.rglob("*"))
    summary = index(archive, tmp_path / "cache")
    assert_holds(tmp_path / "cache", range(5, 65, 5))
    assert "not an HDF5 file" in reasons(summary)["d.tar::README"]
    assert sorted(archive.rglob("*")) == before
    assert sorted(os.listdir(tmp_path)) == ["cache", "in"]


DAYS = [*range(5, 4 * 1440, 1440), *range(10, 4 * 1440, 1440), 15, 20]  # in four shards


def test_a_compressed_tar_is_read_once_for_headers_and_once_for_data(tmp_path, monkeypatch):
    fill(tmp_path / "in", {"all.tgz": tar_bytes(named(DAYS), "gz")})
    opened = count_openings(monkeypatch)
    index(tmp_path / "in", tmp_path / "cache")
    assert opened == {"all.tgz": 2}
    assert_holds(tmp_path / "cache", DAYS)


def test_a_tar_out_of_order_costs_passes_rather_than_memory(tmp_path, monkeypatch):
    minutes = range(60, 0, -5)
    fill(tmp_path / "in", {"all.tgz": tar_bytes(named(minutes), "gz")})
    monkeypatch.setattr(fetching, "MOST_BYTES_AHEAD", 4.5 * len(frame(5)))
    opened = count_openings(monkeypatch)
    index(tmp_path / "in", tmp_path / "cache")
    assert opened == {"all.tgz": 1 + 3}
    assert_holds(tmp_path / "cache", minutes)


def scanned(tmp_path, content):
    (tmp_path / "bundle").write_bytes(content)
    ((_, found),) = scan_files([Listed(str(tmp_path / "bundle"), "1")]).files
    used = [(one.frames[0].time - MIDNIGHT) // 60 for one in found if one.frames]
    return used, " ".join(one.reason for one in found), found


def test_a_tar_cut_short_keeps_its_whole_members(tmp_path):
    content = tar_bytes(named([5, 10, 15]))
    third = content.index(b"15.h5")
    for end in (third + 100, third + 2000):
        used, reason, _ = scanned(tmp_path, content[:end])
        assert used == [5, 10]
        assert "cannot be unpacked" in reason


def test_a_damaged_tar_header_costs_one_member_and_is_reported(tmp_path):
    used, reason, _ = scanned(tmp_path, tar_bytes(named([5, 10, 15])).replace(b"10.h5", b"1X.h5"))
    assert used == [5, 15]
    assert "header is damaged" in reason


def test_nothing_is_taken_from_a_tar_that_fails_its_checksum(tmp_path):
    stored = gzip.compress(tar_bytes(named(range(5, 65, 5))), compresslevel=0)
    wrong_gain = stored.replace(np.float64(0.5).tobytes(), np.float64(0.25).tobytes(), 1)
    assert wrong_gain != stored
    used, reason, _ = scanned(tmp_path, wrong_gain)
    assert used == []
    assert "CRC check failed" in reason


@pytest.mark.parametrize("kind", ["gz", "bz2", "xz", "zip"])
def test_a_damaged_container_gives_sound_members_or_a_reason(tmp_path, kind):
    files = named([5, 10, 15])
    whole = zip_bytes(files) if kind == "zip" else tar_bytes(files, kind)
    sound = {digest_of(content) for content in files.values()}
    random = np.random.default_rng(0)
    for trial in range(40):
        content = bytearray(whole)
        at = random.integers(len(content))
        if trial % 4:
            content[at] ^= random.integers(1, 256)
        else:
            del content[at:]
        used, reason, found = scanned(tmp_path, content)
        assert len(used) == 3 or reason, trial
        assert {one.digest for one in found if one.frames} <= sound, trial


def test_limits_of_nesting_and_size(tmp_path, monkeypatch):
    content = frame(5)
    for _ in range(6):
        content = zip_bytes({"inner": content})
    assert "over 4 levels" in scanned(tmp_path, content)[1]
    monkeypatch.setattr(containers, "MAX_FILE_BYTES", 100_000)
    used, reason, _ = scanned(tmp_path, zip_bytes({"big": bytes(200_000), **named([5])}))
    assert used == [5]
    assert "larger than the limit" in reason


def listed(archive, root):
    return sorted({os.path.relpath(one.url, root) for one in list_archive(str(archive))})


def test_globs(tmp_path):
    fill(tmp_path, dict.fromkeys(["2023/a.h5", "2024/06/b.h5", "2024/c.txt", "[x]/d.h5"], b""))
    assert listed(tmp_path / "202?", tmp_path) == ["2023/a.h5", "2024/06/b.h5", "2024/c.txt"]
    assert listed(tmp_path / "2024/**/*.h5", tmp_path) == ["2024/06/b.h5"]
    assert listed(tmp_path / "[x]", tmp_path) == ["[x]/d.h5"]


@pytest.mark.parametrize("pattern", ["", "*", "**", "**/*.h5"])
def test_caches_and_runs_inside_the_archive_are_no_input(tmp_path, pattern):
    own = ["cache/catalogue.sqlite", "cache/stack/a.h5", "run/.reproc/x", "run/hourly/2024/a.h5"]
    fill(tmp_path, dict.fromkeys([*own, "other.zarr/a.h5", "day/a.h5"], b""))
    assert listed(tmp_path / pattern, tmp_path) == ["day/a.h5"]
    assert listed(tmp_path / "run/hourly", tmp_path) == ["run/hourly/2024/a.h5"]


def test_links_that_are_dead_or_lead_back(tmp_path):
    archive = fill(tmp_path / "in", named([5]))
    (archive / "loop").symlink_to(archive)
    (archive / "dead").symlink_to(archive / "gone")
    os.mkfifo(archive / "pipe")
    summary = index(archive, tmp_path / "cache")
    assert summary["files"] == {"total": 2, "used": 1, "skipped": 1}
    assert "cannot be read" in reasons(summary)["dead"]


def test_an_absent_or_empty_archive_leaves_the_cache_alone(tmp_path):
    archive = fill(tmp_path / "in", named([5]))
    index(archive, tmp_path / "cache")
    (archive / "5.h5").unlink()
    for wrong, cause in [(archive, "holds no files"), (archive / "*.h5", "matches no file")]:
        with pytest.raises(reproc.InputError, match=cause):
            index(wrong, tmp_path / "cache")
    assert_holds(tmp_path / "cache", [5])


def test_a_forecast_in_a_tar_is_listed_as_skipped(tmp_path):
    forecast = comp_bytes(time=MIDNIGHT + 300, how={"simulated": "True"})
    fill(tmp_path / "in", {"rv.tar": tar_bytes({"000": frame(5), "005": forecast})})
    assert "forecast" in reasons(index(tmp_path / "in", tmp_path / "cache"))["rv.tar::005"]
    assert_holds(tmp_path / "cache", [5])
