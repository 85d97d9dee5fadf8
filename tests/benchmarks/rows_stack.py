"""From ODIM files to a zarr stack."""

import shutil
from functools import partial

import dask
import dask.array as da
import h5py
import numpy as np
import xarray as xr
from scipy import ndimage

import reproc
from tests.benchmarks.harness import Contest, Row
from tests.support.archives import MIDNIGHT
from tests.support.odim_files import write_comp

SHAPE = (4400, 3800)
NODATA, UNDETECT = -9999000.0, -8888000.0
GROUPS = {"DBZH": "dataset1/data1", "QIND": "dataset1/data1/quality1"}


def cirrus_folder(workspace):
    """The real composites, or made-up ones of their size, type and layout."""
    if workspace.samples:
        return workspace.samples / "opera-cirrus"
    random = np.random.default_rng(0)
    weather = ndimage.zoom(random.normal(-10, 40, (110, 95)), 40, order=1)
    outside = np.hypot(*np.ogrid[-2200:2200, -1900:1900]) > 1650
    for n in range(13):
        dbz = np.rint(np.roll(weather, 5 * n, axis=1) + random.normal(0, 2, SHAPE)).clip(0, 120) / 2
        write_comp(
            workspace.folder / f"odim/{n:02}.h5",
            np.select([outside, dbz == 0], [NODATA, UNDETECT], dbz),
            time=MIDNIGHT + 300 * n,
            qind=np.where(outside, NODATA, 0.8),
            storage={"compression": "gzip", "chunks": (760, 880)},
            gain=1,
            offset=0,
            nodata=NODATA,
            undetect=UNDETECT,
        )
    return workspace.folder / "odim"


def read_with_h5py(path, group):
    with h5py.File(path) as file:
        raw, what = file[f"{group}/data"][()], file[f"{group}/what"].attrs
        values = (raw * what["gain"] + what["offset"]).astype(np.float32)
    values[raw == NODATA] = np.nan
    values[raw == UNDETECT] = -np.inf
    return values


def lazy_frames(files, group):
    frames = (dask.delayed(read_with_h5py)(path, group) for path in files)
    return da.stack([da.from_delayed(frame, SHAPE, np.float32) for frame in frames])


def stacking(names, workspace):
    archive, cache, store = cirrus_folder(workspace), *(workspace.folder / n for n in "ab")

    def ours():
        shutil.rmtree(cache, ignore_errors=True)
        reproc.index(archive, cache=cache, quality="QIND" in names)

    def peer():
        files = sorted(archive.iterdir())
        fields = {name: (("time", "y", "x"), lazy_frames(files, GROUPS[name])) for name in names}
        xr.Dataset(fields).to_zarr(store, mode="w", consolidated=False)

    def agree(*_):
        stacked, plain = reproc.open_stack(cache), xr.open_zarr(store, consolidated=False)
        assert list(stacked) == list(names)
        for name in names:
            for frame in range(plain.sizes["time"]):
                assert np.array_equal(stacked[name][frame], plain[name][frame], equal_nan=True)

    return Contest(ours, peer, agree)


PEER = "h5py, dask and xarray to_zarr"
ROWS = [
    Row("ODIM files → stack, CIRRUS", PEER, 3, partial(stacking, ("DBZH", "QIND"))),
    Row("ODIM files → stack, CIRRUS without QIND", PEER, 3, partial(stacking, ("DBZH",))),
]
