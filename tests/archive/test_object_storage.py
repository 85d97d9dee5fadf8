import numpy as np
import pytest
import xarray as xr

import reproc
from reproc.stack.cache import updating
from tests.support.archives import (
    assert_holds,
    dbz,
    frame,
    index,
    list_archive,
    named,
    raw_at,
    tar_bytes,
)
from tests.support.archives import zip_bytes as zipped
from tests.support.s3 import bucket, s3_server  # noqa: F401

# ruff: noqa: F811


def test_an_archive_and_its_cache_in_one_bucket(s3_server, bucket):
    files = {"a b+é": frame(5), "t": tar_bytes(named([10, 15]), "gz"), "z": zipped(named([20]))}
    s3_server.pipe({f"{bucket}/odim/{name}": content for name, content in files.items()})
    cache = f"{bucket}/odim/cache"
    summary = index(f"{bucket}/odim", cache)
    assert_holds(cache, [5, 10, 15, 20])
    plain = xr.open_zarr(summary["series"][0]["segments"][0]["store"])
    np.testing.assert_array_equal(plain["DBZH"][0, 2:], dbz(raw_at(5))[2:])

    assert index(f"{bucket}/odim", cache)["read"] == 0
    s3_server.rm(f"{bucket}/odim/z")
    s3_server.pipe(f"{bucket}/odim/a b+é", frame(0))
    summary = index(f"{bucket}/odim", cache)
    assert (summary["read"], summary["removed"], summary["files"]["total"]) == (1, 1, 3)
    assert_holds(cache, [0, 10, 15])


def test_a_listing_of_more_than_one_page(s3_server, bucket):
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    keys = [f"odim/{n // 600}/{n:04}.h5" for n in range(1100)]
    others = ["odim-old/a.h5", "odim/0/", "odim/run/.reproc/state", "odim/run/out/a.h5"]
    for key in keys + others:  # past the server's front door, which takes 10 ms a key
        s3_backends[DEFAULT_ACCOUNT_ID]["aws"].put_object(bucket.removeprefix("s3://"), key, b"x")

    def listed(pattern):
        return [one.url.removeprefix(f"{bucket}/") for one in list_archive(f"{bucket}/{pattern}")]

    assert listed("odim") == keys
    assert listed("odim/**/*9.h5") == keys[9::10]
    assert listed("odim/[1-9]") == keys[600:]
    assert listed(keys[3]) == [keys[3]]


def test_a_missing_bucket(s3_server, tmp_path):
    with pytest.raises(reproc.InputError, match="s3://no-such-bucket/odim"):
        index("s3://no-such-bucket/odim", tmp_path)


def test_a_second_writer_is_refused(bucket):
    with updating(f"{bucket}/cache"), pytest.raises(reproc.InputError, match="Another reproc"):
        index(f"{bucket}/odim", f"{bucket}/cache")
