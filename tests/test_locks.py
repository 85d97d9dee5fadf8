"""One writer on network filesystems and in buckets.

No Lustre or NFS is mounted: the mount table and the system's answers to locks are stood in for.
"""

import errno
import fcntl
import json
import os
import socket
import sqlite3
import time
from contextlib import ExitStack, closing, nullcontext
from types import SimpleNamespace

import psutil
import pytest
from botocore.exceptions import EndpointConnectionError

from reproc import database, locks, storage
from reproc.errors import InputError, ReprocError
from tests.support.clusters import eventually
from tests.support.s3 import before_each_request, bucket, s3_server  # noqa: F401

# ruff: noqa: F811

SCHEMA = ["CREATE TABLE frames (name)"]
WITHOUT_SHARED_LOCKS = [
    "lustre rw,localflock",
    "lustre rw,noflock",
    "lustre rw",  # noflock, as older versions show it
    "nfs rw,nolock,local_lock=all",
    "nfs4 rw,local_lock=flock",
    "gpfs rw",
]


@pytest.fixture
def url(tmp_path):
    return str(tmp_path / "a b?" / "state.sqlite")


@pytest.fixture
def node(tmp_path, monkeypatch):
    """Makes this process a node that has mounted `tmp_path` so, and sees no other node's lock."""

    def become(name, mount):
        kind, options = mount.split()
        table = [
            SimpleNamespace(mountpoint="/", fstype="ext4", opts="rw"),
            SimpleNamespace(mountpoint=str(tmp_path), fstype="autofs", opts="rw"),
            SimpleNamespace(mountpoint=str(tmp_path), fstype=kind, opts=options),
            SimpleNamespace(mountpoint=f"{tmp_path}/a", fstype="tmpfs", opts="rw"),
        ]
        monkeypatch.setattr(psutil, "disk_partitions", lambda all: table)
        monkeypatch.setattr(socket, "gethostname", lambda: name)
        monkeypatch.setattr(locks, "FileLock", lambda _: SimpleNamespace(acquire=granted))

    def granted(timeout):
        return nullcontext()

    return become


def add(opened, name):
    with opened.transaction(durable=True):
        opened.execute("INSERT INTO frames VALUES (?)", (name,))


def names(url):
    with database.reading(url, SCHEMA) as opened:
        return [name for (name,) in opened.execute("SELECT name FROM frames")]


def leave_note(url, age, name="lock.0", **more):
    note = {"host": "elsewhere", "pid": 1, "renewed": time.time() - age, **more}
    storage.write_bytes(f"{url}.{name}", json.dumps(note).encode())


@pytest.mark.parametrize(
    ("first", "second"),
    [
        *zip(WITHOUT_SHARED_LOCKS, WITHOUT_SHARED_LOCKS, strict=True),
        ("lustre rw,flock", "lustre rw,localflock"),
        ("lustre rw,localflock", "lustre rw,flock"),
    ],
)
def test_a_writer_on_another_node_is_refused(url, node, first, second):
    node("one", first)
    with database.writing(url, SCHEMA) as opened:
        node("two", second)
        with pytest.raises(InputError, match=r"Another reproc.* on one\b"):
            ExitStack().enter_context(database.writing(url, SCHEMA))
        add(opened, "first")
    with database.writing(url, SCHEMA) as opened:
        add(opened, "second")
    assert names(url) == ["first", "second"]
    assert sorted(os.listdir(os.path.dirname(url))) == ["state.sqlite", "state.sqlite.lock"]


def test_a_filesystem_that_refuses_locks_is_used_without_them(url, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    with database.writing(url, SCHEMA):
        pass
    monkeypatch.setattr(os, "lockf", refuse)
    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(database, "_PATIENCE", 0)
    with closing(sqlite3.connect(url)) as other:
        other.execute("BEGIN EXCLUSIVE")  # so that SQLite would get no lock either
        with database.writing(url, SCHEMA) as opened:
            add(opened, "a")
            with pytest.raises(InputError, match="Another reproc"):
                ExitStack().enter_context(database.writing(url, SCHEMA))
        assert names(url) == ["a"]


@pytest.mark.parametrize("mount", ["lustre rw,localflock", "lustre rw,flock"])
def test_a_reader_on_another_node_does_not_undo_the_writers_work(url, node, mount):
    node("one", "lustre rw,localflock")
    with database.writing(url, SCHEMA) as opened:
        add(opened, "a")
        opened.execute("PRAGMA cache_size=1")  # the file changes before the commit
        with opened.transaction():
            opened.executemany("INSERT INTO frames VALUES (?)", [("b" * 2000,)] * 100)
            node("two", mount)
            assert names(url) == ["a"]
            assert os.path.exists(f"{url}-journal")
    assert len(names(url)) == 101


def test_a_killed_writer_blocks_until_its_note_runs_out_unless_locks_tell(url, node):
    node("one", "nfs rw,nolock")
    leave_note(url, age=80)
    with pytest.raises(InputError, match="free within 90 s"), database.writing(url, SCHEMA):
        pass
    leave_note(url, age=100)
    with database.writing(url, SCHEMA) as opened:
        add(opened, "a")
    node("one", "nfs4 rw,local_lock=none")
    leave_note(url, age=0, locked=True)
    with database.writing(url, SCHEMA) as opened:
        add(opened, "b")
    assert names(url) == ["a", "b"]


def test_the_note_of_format_1_is_honoured(bucket):
    leave_note(f"{bucket}/state", age=0, name="lock")
    with pytest.raises(InputError, match="elsewhere"), database.writing(f"{bucket}/state", SCHEMA):
        pass


@pytest.mark.parametrize("place", ["lustre", "bucket"])
def test_a_writer_that_slept_while_another_took_over_commits_nothing(
    place, url, node, request, monkeypatch
):
    node("one", "lustre rw,localflock")
    if place == "bucket":
        url = request.getfixturevalue("bucket") + "/state"

    def sleep_and_wake():
        with database.writing(url, SCHEMA) as sleeper:
            add(sleeper, "early")
            monkeypatch.setattr(locks, "time", SimpleNamespace(time=lambda: time.time() + 100))
            with database.writing(url, SCHEMA) as opened:
                add(opened, "other")
            add(sleeper, "late")

    with pytest.raises(ReprocError, match="took over"):
        sleep_and_wake()
    assert names(url) == ["early", "other"]


def test_the_note_is_renewed_after_an_outage(bucket, monkeypatch):
    url, failures = f"{bucket}/state", []

    def fail(*_):
        failures.append(time.time())
        raise EndpointConnectionError(endpoint_url="the store")

    monkeypatch.setattr(locks, "LEASE", 0.3)
    with database.writing(url, SCHEMA) as opened:
        (note,) = (f"{bucket}/{name}" for name in storage.files_in(bucket))
        with monkeypatch.context() as outage:
            before_each_request(outage, fail)
            eventually(lambda: len(failures) > 8)
        eventually(lambda: json.loads(storage.read_bytes(note))["renewed"] > failures[-1])
        add(opened, "a")
    assert names(url) == ["a"]
