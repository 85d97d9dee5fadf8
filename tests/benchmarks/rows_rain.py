"""Accumulation, from the stack and from files, and a whole campaign."""

from functools import partial
from itertools import count, product

import dask
import dask.array as da
import h5py
import numpy as np
import xarray as xr
import zarr

import reproc
from reproc.store.blocks import blocks_behind, tile_slices
from tests.benchmarks.harness import Contest, Row
from tests.benchmarks.series import repeated


def read_with_h5py(path):
    with h5py.File(path) as file:
        raw = file["dataset1/data1/data"][()]
        levels = (file.get(f"{group}/what") for group in ("dataset1", "dataset1/data1"))
        what = {key: value for level in levels if level for key, value in level.attrs.items()}
    values = (raw * what["gain"] + what["offset"]).astype(np.float32)
    values[raw == what["undetect"]] = 0 if what["quantity"] == b"RATE" else -np.inf
    values[raw == what["nodata"]] = np.nan
    return values


def plain_frames(paths):
    shape = read_with_h5py(paths[0]).shape
    frames = [da.from_delayed(dask.delayed(read_with_h5py)(p), shape, np.float32) for p in paths]
    return xr.DataArray(da.stack(frames), dims=("time", "y", "x"), name="field")


def plain_hours(field, per_hour, is_rate=False):
    rate = field if is_rate else (10 ** (field / 10) / 200) ** (1 / 1.6)
    hours = rate.coarsen(time=per_hour)
    return hours.mean().where(hours.count() >= 0.95 * per_hour).values


def same_sums(ours, peer):
    np.testing.assert_allclose(ours, peer, rtol=1e-5)  # the peer works in float32


def stacked(workspace, folder, frames, cadence=300):
    paths = repeated(workspace, folder, frames, cadence)
    reproc.index(workspace.folder / "odim", cache=workspace.folder / "cache", quality=False)
    return paths, workspace.folder / "cache"


def our_sums(cache, window="1h"):
    return reproc.accumulate(reproc.open_stack(cache), window=window)["ACRR"].values


def hourly(folder, hours, per_hour, workspace):
    paths, cache = stacked(workspace, folder, hours * per_hour, 3600 // per_hour)
    store = workspace.folder / "plain.zarr"
    plain_frames(paths).chunk(time=per_hour, y=620, x=950).to_zarr(store, consolidated=False)

    def peer():
        field = xr.open_zarr(store, consolidated=False)["field"]
        return plain_hours(field, per_hour, folder == "opera-nimbus")

    return Contest(partial(our_sums, cache), peer, same_sums)


def daily(reader, workspace):
    _, cache = stacked(workspace, "opera-cirrus", 288)
    return Contest(partial(our_sums, cache, "1d"), partial(reader, cache), None)


def read_with_zarr(cache):
    (store,) = cache.glob("stack/*/*.zarr")
    array = zarr.open_array(store / "DBZH")
    axes = zip(array.shape, array.chunks, strict=True)
    for chunk in product(*(tile_slices(slice(0, size), step) for size, step in axes)):
        array[chunk]


def only_inflate(cache):
    """No reader can do less: each chunk goes into the same buffer, and empty ones are skipped."""
    blocks, buffer = blocks_behind(reproc.open_stack(cache)["DBZH"].data), None
    for index in product(*map(range, blocks.numblocks)):
        if chunk := blocks[index].fetch():
            buffer = blocks[index].stretch.array.inflate(chunk, buffer)


def from_files(workspace):
    paths, numbers = repeated(workspace, "opera-cirrus", 48), count()

    def ours():
        cache = workspace.folder / f"cache-{next(numbers)}"
        reproc.index(workspace.folder / "odim", cache=cache, quality=False)
        return our_sums(cache)

    return Contest(ours, lambda: plain_hours(plain_frames(paths).chunk(y=550), 12), same_sums)


PLAIN = "xarray and dask on a float32 zarr"
ROWS = [
    Row("hourly ACRR from the stack, CIRRUS", PLAIN, 15, partial(hourly, "opera-cirrus", 2, 12)),
    Row("hourly ACRR from the stack, fmi-1km", PLAIN, 15, partial(hourly, "fmi-1km", 24, 12)),
    Row("hourly ACRR, float RATE (NIMBUS)", PLAIN, 15, partial(hourly, "opera-nimbus", 12, 4)),
    Row("hourly ACRR, wet everywhere (synthetic)", PLAIN, None, partial(hourly, "wet", 12, 12)),
    Row("daily ACRR, CIRRUS", "only reading it with zarr", 0.5, partial(daily, read_with_zarr)),
    Row("daily ACRR, CIRRUS", "only inflating its chunks", 0.5, partial(daily, only_inflate)),
    Row("ODIM files → hourly ACRR, CIRRUS", "h5py, dask and xarray", 8, from_files),
]
