"""Files that are absent are not taken for deleted, and files that have moved not for absent."""

import errno
import os
import shutil

import pytest

import reproc
from reproc.archive import containers
from reproc.stack import building
from tests.support.archives import (
    MIDNIGHT,
    assert_holds,
    dbz,
    fill,
    frame,
    index,
    named,
    raw_at,
    tar_bytes,
)
from tests.support.campaigns import snapshot
from tests.support.odim_files import comp_bytes

FIRST, SECOND = list(range(5, 45, 5)), list(range(45, 85, 5))
ALL = FIRST + SECOND


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def archive(tmp_path):
    fill(tmp_path / "in/a", named(FIRST))
    fill(tmp_path / "in/b/day", named(SECOND))
    return tmp_path / "in"


def assert_stops(archive, cache, *words):
    """Twice, since a refusal must not wear off."""
    before = snapshot(cache / "stack"), (cache / "catalogue.sqlite").read_bytes()
    for _ in range(2):
        with pytest.raises(reproc.InputError, match="--accept-loss") as refusal:
            index(archive, cache)
        assert all(str(word) in str(refusal.value) for word in words), refusal.value
    assert (snapshot(cache / "stack"), (cache / "catalogue.sqlite").read_bytes()) == before


def failing(patch, owner, name, place, code):
    real = getattr(owner, name)

    def fail(path):
        if str(path).startswith(str(place)):
            raise OSError(code, os.strerror(code), str(path))
        return real(path)

    patch.setattr(owner, name, fail)


@pytest.mark.parametrize("left", ["nothing", "a mount point", "a note"])
def test_an_absent_folder_stops_until_it_is_back(archive, cache, tmp_path, left):
    index(archive, cache)
    (archive / "b").rename(tmp_path / "away")
    if left != "nothing":
        (archive / "b").mkdir()
        fill(archive, {"b/NOT-MOUNTED": b"!"} if left == "a note" else {})
    fill(archive, {"a/0.h5": frame(0)})
    assert_stops(archive, cache, f"{archive}/b has become empty or is gone (8 files)")
    shutil.rmtree(archive / "b", ignore_errors=True)
    (tmp_path / "away").rename(archive / "b")
    assert index(archive, cache)["read"] == 1
    assert_holds(cache, [0, *ALL])


def test_an_accepted_loss_is_named_and_not_asked_again(archive, cache):
    index(archive, cache)
    shutil.rmtree(archive / "b")
    with pytest.warns(reproc.ReprocWarning, match=r"accepted(.|\n)*in/b has become empty"):
        assert reproc.index(archive, cache=cache, accept_loss=True)["removed"] == 8
    index(archive, cache)
    assert_holds(cache, FIRST)


def test_five_files_may_vanish_and_six_may_not(archive, cache):
    index(archive, cache)
    gone = [10, 15, 20, 50, 55, 60]
    for minute in gone:
        next(archive.rglob(f"{minute}.h5")).unlink()
    assert_stops(archive, cache, "in/a has lost files (3 files)", "day has lost files (3 files)")
    fill(archive, {"a/10.h5": frame(10)})
    index(archive, cache)
    assert_holds(cache, sorted(set(ALL) - set(gone[1:])))


def test_a_small_folder_counts_but_a_single_file_does_not(archive, cache):
    index(fill(archive, {"c/85": frame(85), "c/90": frame(90), "d/95": frame(95)}), cache)
    (archive / "d/95").unlink()
    index(archive, cache)
    assert_holds(cache, [*ALL, 85, 90])
    shutil.rmtree(archive / "c")
    assert_stops(archive, cache, archive / "c")


def test_files_that_were_never_used_may_go(archive, cache):
    index(fill(archive, {f"notes/{n}.txt": b"text" for n in range(9)}), cache)
    shutil.rmtree(archive / "notes")
    assert index(archive, cache)["removed"] == 9


@pytest.mark.parametrize(
    "content", [b"", tar_bytes({}), tar_bytes(named([85]))], ids=["cut", "emptied", "shrunk"]
)
def test_a_container_that_has_lost_its_members(archive, cache, content):
    index(fill(archive, {"a/c.tar": tar_bytes(named(range(85, 120, 5)))}), cache)
    assert_stops(fill(archive, {"a/c.tar": content}), cache, "c.tar")


@pytest.mark.parametrize("second", ["b", "b/*/*.h5"])
def test_one_of_two_archives_is_gone(archive, cache, second):
    both = [archive / "a", archive / second]
    index(both, cache)
    shutil.rmtree(archive / "b")
    assert_stops(both, cache, archive / second)
    index(both, cache, accept_loss=True)
    index(both, cache)
    assert_holds(cache, FIRST)


def test_a_glob_answers_for_its_own_files_only(archive, cache):
    index(archive / "*/day/*.h5", cache)
    index(archive / "*/*.h5", cache)
    shutil.rmtree(archive / "b")
    index(archive / "*/*.h5", cache)
    assert_holds(cache, ALL)


@pytest.mark.parametrize("code", [errno.EACCES, errno.EIO, errno.ESTALE], ids=errno.errorcode.get)
def test_a_folder_that_cannot_be_listed(archive, cache, monkeypatch, code):
    index(archive, cache)
    failing(monkeypatch, os, "listdir", archive / "b", code)
    assert_stops(archive, cache, f"{archive}/b cannot be read: {os.strerror(code)}")
    index(archive, cache, accept_loss=True)
    assert_holds(cache, FIRST)
    if code == errno.EACCES:
        with pytest.warns(reproc.ReprocWarning, match="in/b may not be read"):
            reproc.index(archive, cache=cache)
    else:
        assert_stops(archive, cache, archive / "b")


def test_files_that_may_no_longer_be_read(archive, cache, monkeypatch):
    index(archive, cache)
    for path in (archive / "a").iterdir():
        path.chmod(0)
    failing(monkeypatch, containers, "_open", archive / "a", errno.EACCES)  # for root too
    assert_stops(archive, cache, archive / "a", "Permission denied")


def test_links_into_a_folder_that_is_absent(archive, cache, tmp_path):
    (links := tmp_path / "links").mkdir()
    for path in archive.rglob("*.h5"):
        (links / path.name).symlink_to(path)
    index(links, cache)
    shutil.rmtree(archive / "b")
    assert_stops(links, cache, "cannot be read", "8 files")


def test_an_outage_between_headers_and_data(archive, cache, monkeypatch, tmp_path):
    def lay_out_without_b(opened, real=building.lay_out):
        (archive / "b").rename(tmp_path / "away")
        real(opened)

    with monkeypatch.context() as patch:
        patch.setattr(building, "lay_out", lay_out_without_b)
        with pytest.raises(reproc.InputError, match=r"b/day .*8 files(.|\n)*--accept-loss"):
            index(archive, cache)
    assert_stops(archive, cache, archive / "b")
    (tmp_path / "away").rename(archive / "b")
    assert index(archive, cache)["skipped"] == []
    assert_holds(cache, ALL)


@pytest.mark.parametrize("how", ["renamed", "packed", "corrected", "a copy stays"])
def test_files_that_are_found_again_are_no_loss(archive, cache, how):
    index(fill(archive / "A", named(SECOND) if how == "a copy stays" else {}).parent, cache)
    shutil.rmtree(archive / "b")
    corrected = {m: comp_bytes(raw_at(-m), time=MIDNIGHT + 60 * m) for m in SECOND}
    new = {
        "renamed": named(SECOND),
        "packed": {"b.tar.gz": tar_bytes(named(SECOND), "gz")},
        "corrected": {f"{minute}-v2.h5": content for minute, content in corrected.items()},
    }
    fill(archive / "c", new.get(how, {}))
    index(archive, cache)
    assert_holds(cache, ALL, {m: dbz(raw_at(-m)) for m in SECOND if how == "corrected"})


def test_an_earlier_version_does_not_stand_in_for_an_absent_correction(archive, cache):
    corrected = {f"z/{m}": comp_bytes(raw_at(-m), time=MIDNIGHT + 60 * m) for m in FIRST}
    index(fill(archive, corrected), cache)
    shutil.rmtree(archive / "z")
    assert_stops(archive, cache, archive / "z")


def test_a_moved_archive_leaves_no_old_path_behind(archive, cache, tmp_path):
    index(archive, cache)
    moved = archive.rename(tmp_path / "elsewhere")  # sorts first, so it would lose a conflict
    fill(moved, {"a/10.h5": comp_bytes(raw_at(999), time=MIDNIGHT + 600)})
    (moved / "b").rename(tmp_path / "away")
    assert_stops(moved, cache, archive / "b")
    (tmp_path / "away").rename(moved / "b")
    summary = index(moved, cache)
    assert (summary["archives"], summary["skipped"]) == ([str(moved)], [])
    assert_holds(cache, ALL, {10: dbz(raw_at(999))})


def test_an_absent_neighbour_with_a_file_in_common_has_not_moved(archive, cache):
    index([archive / "a", fill(archive / "b", named([40]))], cache)
    shutil.rmtree(archive / "b")
    assert index(archive / "a", cache)["removed"] == 0
    assert_holds(cache, ALL)
