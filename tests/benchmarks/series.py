"""Long archives made by repeating a few frames in time."""

import shutil

import h5py
import numpy as np

from reproc.demo.weather import reflectivity
from tests.support.odim_files import put, write_comp

START = np.datetime64("2024-06-01T00:00", "s")
SHAPES = {"opera-cirrus": (4400, 3800), "fmi-1km": (1226, 760), "opera-nimbus": (2200, 1900)}


def repeated(workspace, folder, count, cadence=300):
    """`count` files in `workspace`/odim, the first one step after midnight."""
    return _copies(workspace, _originals(workspace, folder), count, cadence, radars=1)


def repeated_volumes(workspace, count):
    """The same of the three Belgian radars in turn."""
    originals = sorted((workspace.samples / "volumes-belgium").iterdir())
    return _copies(workspace, originals, count, 300, radars=3)


def _copies(workspace, originals, count, cadence, radars):
    (target := workspace.folder / "odim").mkdir()
    for number in range(count):
        path = shutil.copyfile(originals[number % len(originals)], target / f"{number:05}.h5")
        moment = (START + (number // radars + 1) * cadence).item()
        date, time = f"{moment:%Y%m%d}", f"{moment:%H%M%S}"
        with h5py.File(path, "r+") as file:
            put(file, "what", {"date": date, "time": time})
            for name in (name for name in file if name.startswith("dataset")):
                period = {"startdate": date, "starttime": time, "enddate": date, "endtime": time}
                put(file, f"{name}/what", period)
    return sorted(target.iterdir())


def _originals(workspace, folder):
    if folder == "wet":
        noise = np.random.default_rng(0).normal(0, 4, (12, 1226, 760))
        fields = np.clip(110 + noise.cumsum(2) / 8 + noise, 1, 254).astype(np.uint8)
        return [write_comp(workspace.folder / f"{n}.h5", raw) for n, raw in enumerate(fields)]
    if workspace.samples:
        return [p for p in sorted((workspace.samples / folder).iterdir()) if "PASH" not in p.name]
    return [_synthetic(workspace.folder / f"{n}.h5", folder, 5 * n) for n in range(4)]


def _synthetic(path, folder, minute):
    y, x = np.ogrid[: SHAPES[folder][0], : SHAPES[folder][1]]
    dbz = (
        np.round(2 * reflectivity(*np.broadcast_arrays(x % 256 - 128.0, y % 256 - 128.0), minute))
        / 2
    )
    dbz[:, : x.size // 3] = np.nan
    if folder == "fmi-1km":
        return write_comp(path, np.uint8(np.nan_to_num(2 * dbz + 64, nan=255, neginf=0)))
    is_rate = folder == "opera-nimbus"
    values = np.round((10 ** (dbz / 10) / 200) ** (1 / 1.6), 2) if is_rate else dbz
    raw = np.nan_to_num(np.where(np.isneginf(dbz), -np.inf, values), nan=-9999e3, neginf=-8888e3)
    codes = {"gain": 1, "offset": 0, "nodata": -9999e3, "undetect": -8888e3}
    return write_comp(path, raw, quantity="RATE" if is_rate else "DBZH", **codes)
