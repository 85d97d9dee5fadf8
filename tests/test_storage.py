"""Files on a disk and in a bucket, on moto's server."""

import errno
import os
import pickle

import pytest
import xarray as xr
from botocore.exceptions import EndpointConnectionError

import reproc
from reproc import storage
from reproc.s3 import S3
from tests.support.archives import assert_holds, frame, index
from tests.support.s3 import before_each_request, bucket, s3_server  # noqa: F401

# ruff: noqa: F811


@pytest.fixture(params=["disk", "bucket"])
def top(request, tmp_path):
    return str(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")


def fill(top, files):
    for name, content in files.items():
        storage.write_bytes(f"{top}/{name}", content)


def content_of(top):
    return {name: storage.read_bytes(f"{top}/{name}") for name in storage.files_in(top)}


@pytest.mark.parametrize("name", ["run[1]", "run?", "run*"])
def test_names_are_no_patterns(top, name):
    others = {"run1/x": b"1", "run1/d/a": b"2", f"{name}/xy": b"3"}
    fill(top, {**others, f"{name}/x": b"x", f"{name}/d/a[0]": b"a", f"{name}/f": b"f"})
    storage.remove(f"{top}/{name}/x")
    storage.move(f"{top}/{name}/d", f"{top}/to[2]/d")
    storage.move(f"{top}/{name}/f", f"{top}/to[2]/f*")
    assert content_of(top) == {**others, "to[2]/d/a[0]": b"a", "to[2]/f*": b"f"}
    for _ in range(2):
        storage.remove(f"{top}/{name}")
    storage.move(f"{top}/{name}", f"{top}/nowhere")
    assert storage.files_in(top) == {"run1/x", "run1/d/a", "to[2]/d/a[0]", "to[2]/f*"}


def test_a_move_that_was_cut_off_is_completed(top):
    fill(top, {"old/c/1": b"1", "old/c/2": b"2", "new/c/0": b"0", "new/c/1": b"stale"})
    storage.move(f"{top}/old", f"{top}/new")
    assert content_of(top) == {"new/c/0": b"0", "new/c/1": b"1", "new/c/2": b"2"}
    assert not storage.exists(f"{top}/old")


def test_a_move_to_another_disk(tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if "/old" in str(source):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        real(source, target)

    fill(tmp_path, {"old/c/1": b"1", "old/2": b"2"})
    monkeypatch.setattr(os, "replace", replace)
    storage.move(f"{tmp_path}/old", f"{tmp_path}/new")
    assert content_of(str(tmp_path)) == {"new/c/1": b"1", "new/2": b"2"}


def test_a_large_file_is_read_in_one_version(s3_server, bucket, monkeypatch):
    url, versions = f"{bucket}/catalogue", iter(b"bcdefgh")
    storage.write_bytes(url, b"a" * 3000)
    monkeypatch.setattr(storage.filesystem(url), "default_block_size", 1000)  # else 50 MiB

    def replace(method, unsigned):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends

        if method == "get_object":
            objects = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
            objects.put_object(bucket[5:], "catalogue", bytes([next(versions)]) * 3000)

    before_each_request(monkeypatch, replace)
    assert storage.read_bytes(url) == b"b" * 3000


def test_an_outage_is_an_os_error_that_names_the_file(bucket, monkeypatch):
    def fail(*_):
        raise EndpointConnectionError(endpoint_url="the store")

    before_each_request(monkeypatch, fail)
    for action in (storage.read_bytes, storage.write_bytes, storage.exists, storage.remove):
        with pytest.raises(OSError, match=f"Could not connect.*{bucket}"):
            action(f"{bucket}/a")


@pytest.fixture
def public(s3_server, bucket):
    """A bucket with a radar file and a zarr store that all may read, and one private file."""
    s3_server.pipe(f"{bucket}/odim/a.h5", frame(5))
    xr.Dataset({"rain": ("x", [1.0, 2.0])}).to_zarr(f"{bucket}/model.zarr", consolidated=False)
    s3_server.chmod(bucket, "public-read")
    for key in s3_server.find(bucket):
        s3_server.chmod(key, "public-read")
    s3_server.pipe(f"{bucket}/private", b"x", ACL="private")
    S3.clear_instance_cache()
    yield bucket
    S3.clear_instance_cache()


def test_a_public_bucket_needs_no_credentials(public, tmp_path, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    index(f"{public}/odim", tmp_path / "cache")
    assert_holds(tmp_path / "cache", [5])
    store = pickle.loads(pickle.dumps(storage.filesystem(public))).get_mapper(
        f"{public}/model.zarr"
    )
    assert xr.load_dataset(store, engine="zarr", consolidated=False)["rain"].sum() == 3
    for action in (storage.read_bytes, storage.write_bytes):
        with pytest.raises(PermissionError, match="No credentials were found"):
            action(f"{public}/private")
    with pytest.raises(reproc.InputError, match="does not exist"):
        index(f"{public}/typo", tmp_path / "cache")


def test_credentials_that_a_public_bucket_refuses_are_left_out(public, monkeypatch):
    signed = []

    def refuse(method, unsigned):
        if not unsigned:
            signed.append(method)
            raise PermissionError("The key is not known here")

    before_each_request(monkeypatch, refuse)
    assert storage.read_bytes(f"{public}/odim/a.h5") == frame(5)
    assert storage.files_in(f"{public}/odim") == {"a.h5"}
    assert signed == ["get_object"]
    with pytest.raises(PermissionError, match="not known here"):
        storage.read_bytes(f"{public}/private")
