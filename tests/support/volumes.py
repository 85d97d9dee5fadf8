"""Small volumes, by way of real files, and ATT gate by gate as its description has it."""

import math

import numpy as np
import xarray as xr

from reproc.conventions.polar import sweeps_of, volume
from reproc.conventions.timeline import time_coords
from reproc.formats.odim_xarray.opening import to_xarray
from reproc.odim.reader import read_bytes
from reproc.times import parse_instant
from tests.support.odim_files import TIME, pvol_bytes

FLOAT = {"gain": 1.0, "offset": 0.0, "nodata": -9999.0, "undetect": -8888.0}


def opened(raw=None, **options):
    return to_xarray(read_bytes(pvol_bytes(raw, **options), "volume.h5"))


def of_dbz(sweeps, elevations=(0.5,), **options):
    """A volume of floats, from one array of physical values for each elevation."""
    raw = [np.nan_to_num(np.float32(dbz), nan=-9999, neginf=-8888) for dbz in sweeps]
    return opened(raw, elevations=elevations, **FLOAT, **options)


def series(trees):
    """Volumes of one scan strategy, five minutes apart."""
    times = time_coords(parse_instant(TIME) + 300 * np.arange(len(trees)), cadence=300)
    sweeps = zip(*map(sweeps_of, trees), strict=True)
    return volume([xr.concat(s, "time").assign_coords(times) for s in sweeps], trees[0].attrs)


def path_attenuation(ray, gate_km=1.0, a=0.0044, b=1.17, zr=(200, 1.6), refl=4, last=1, total=5):
    def loss(dbz):
        return gate_km * a * (10 ** (dbz / 10) / zr[0]) ** (b / zr[1])

    pia, path = 0.0, []
    for dbz in map(float, ray):
        if math.isfinite(dbz) and dbz >= refl and pia < total - 0.001:
            pia = min(pia + min(loss(dbz + pia + loss(dbz)), last * gate_km), total)
        path.append(pia)
    return np.array(path)
