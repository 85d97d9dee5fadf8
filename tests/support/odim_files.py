"""Small ODIM files, written with plain h5py and independently of reproc's own writer.

    write_comp(tmp_path / "a.h5", [[0, 111], [255, 90]], time="2024-06-01T00:05")
    write_pvol(tmp_path / "v.h5", elevations=[0.5, 1.5], source="NOD:test")

`attrs={"dataset1/what/product": "MAX", "where/xscale": None}` sets or drops any attribute last.
The `*_bytes` forms give the content without a file.
"""

import io
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import h5py
import numpy as np
import pyproj

LAEA = "+proj=laea +lat_0=55 +lon_0=10 +ellps=WGS84 +units=m"
DISTANCE_TASK = "se.smhi.composite.distance.radar"
QIND_TASK = "pl.imgw.quality.qi_total"
TIME = "2024-06-01T00:05"

_projection = lru_cache(pyproj.Proj)


def write_comp(path, raw=None, **options):
    """A composite. See `comp_bytes` for the options."""
    return _save(path, comp_bytes(raw, **options))


def write_pvol(path, raw=None, **options):
    """A volume. See `pvol_bytes` for the options."""
    return _save(path, pvol_bytes(raw, **options))


def write_scan(path, raw=None, *, elevation=0.5, **options):
    return write_pvol(path, raw, elevations=[elevation], object="SCAN", **options)


def comp_bytes(
    raw=None,
    *,
    time=TIME,
    start=None,
    end=None,
    shape=(4, 6),
    scale=1000.0,
    origin=(0.0, 0.0),
    projdef=LAEA,
    source="ORG:99",
    object="COMP",
    product="COMP",
    prodpar=None,
    version="2.2",
    how=None,
    attrs=None,
    **field,
):
    """`scale` is a size or (dx, dy); `origin` is the projected upper left corner.

    `raw` is a list (uint8), an array, or a dict of them by quantity. Times are ISO text,
    datetimes or seconds. See `add_field` for further options.
    """
    arrays = _arrays(raw, shape, field.pop("quantity", "DBZH"))
    ny, nx = next(iter(arrays.values())).shape
    dx, dy = np.broadcast_to(scale, 2).astype(float)
    where = {"projdef": projdef, "xsize": nx, "ysize": ny, "xscale": dx, "yscale": dy}
    for name, (i, j) in {"UL": (0, 0), "UR": (nx, 0), "LL": (0, ny), "LR": (nx, ny)}.items():
        point = _projection(projdef)(origin[0] + i * dx, origin[1] - j * dy, inverse=True)
        where[f"{name}_lon"], where[f"{name}_lat"] = point
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        _root(file, object, version, time, source, where, how)
        what = {"product": product, "prodpar": prodpar, **_period(time, start, end)}
        put(file, "dataset1/what", what)
        for number, (quantity, array) in enumerate(arrays.items(), 1):
            add_field(file, f"dataset1/data{number}", array, quantity=quantity, **field)
        set_attrs(file, attrs or {})
    return buffer.getvalue()


def pvol_bytes(
    raw=None,
    *,
    elevations=(0.5, 1.5, 3.0),
    time=TIME,
    start=None,
    end=None,
    shape=(36, 20),
    rscale=1000.0,
    rstart=0.0,
    lon=10.0,
    lat=55.0,
    height=100.0,
    wavelength=5.3,
    source="NOD:test",
    object="PVOL",
    version="2.2",
    how=None,
    attrs=None,
    **field,
):
    """`raw` is as for `comp_bytes`, for all sweeps, or a list of arrays or dicts, one a sweep.

    `rscale` may be a list too. `rstart` is written as given (km before version 2.4).
    """
    per_sweep = isinstance(raw, list | tuple) and (isinstance(raw[0], dict) or np.ndim(raw[0]) == 2)
    sweeps = raw if per_sweep else [raw] * len(elevations)
    rscales = np.broadcast_to(rscale, len(elevations)).astype(float)
    default_quantity = field.pop("quantity", "DBZH")
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        site = {"lon": float(lon), "lat": float(lat), "height": float(height)}
        _root(file, object, version, time, source, site, {"wavelength": wavelength, **(how or {})})
        for n, (elevation, sweep) in enumerate(zip(elevations, sweeps, strict=True), 1):
            arrays = _arrays(sweep, shape, default_quantity)
            nrays, nbins = next(iter(arrays.values())).shape
            put(file, f"dataset{n}/what", {"product": "SCAN", **_period(time, start, end)})
            where = {"elangle": float(elevation), "nrays": nrays, "nbins": nbins, "a1gate": 0}
            put(file, f"dataset{n}/where", {**where, "rscale": rscales[n - 1], "rstart": rstart})
            for m, (quantity, array) in enumerate(arrays.items(), 1):
                add_field(file, f"dataset{n}/data{m}", array, quantity=quantity, **field)
        set_attrs(file, attrs or {})
    return buffer.getvalue()


def add_field(
    file,
    path,
    raw,
    *,
    quantity="DBZH",
    gain=0.5,
    offset=-32.0,
    nodata=255.0,
    undetect=0.0,
    distance=None,
    distance_gain=1000.0,
    qind=None,
    qind_gain=1.0,
    storage=None,
):
    """A data group. None leaves an attribute out. `storage` goes to h5py's create_dataset.

    `distance` is raw, so in km by default; `qind` is raw too, so 0 to 1 by default.
    """
    storage = {"compression": "gzip", "compression_opts": 1} if storage is None else storage
    file.create_dataset(f"{path}/data", data=_array(raw), **storage)
    codes = {"gain": gain, "offset": offset, "nodata": nodata, "undetect": undetect}
    doubles = {key: float(value) for key, value in codes.items() if value is not None}
    put(file, f"{path}/what", {"quantity": quantity, **doubles})
    qualities = [(distance, distance_gain, DISTANCE_TASK), (qind, qind_gain, QIND_TASK)]
    for k, (values, step, task) in enumerate((q for q in qualities if q[0] is not None), 1):
        file.create_dataset(f"{path}/quality{k}/data", data=np.asarray(values), **storage)
        put(file, f"{path}/quality{k}/what", {"gain": float(step), "offset": 0.0})
        put(file, f"{path}/quality{k}/how", {"task": task})


def put(file, path, values):
    """Set attributes of a group. Text becomes a fixed-length string; None drops the attribute."""
    attrs = file.require_group(path).attrs
    for key, value in values.items():
        if value is not None:
            attrs[key] = np.bytes_(value.encode()) if isinstance(value, str) else value
        elif key in attrs:
            del attrs[key]


def set_attrs(file, attrs):
    for path, value in attrs.items():
        group, _, key = path.rpartition("/")
        put(file, group or "/", {key: value})


def _root(file, object, version, time, source, where, how):
    put(file, "/", {"Conventions": f"ODIM_H5/V{version.replace('.', '_')}"})
    what = {"object": object, "version": f"H5rad {version}", "source": source}
    put(file, "what", {**what, **_stamp("", time)})
    put(file, "where", where)
    if how:
        put(file, "how", how)


def _period(time, start, end):
    end = time if end is None else end
    return {**_stamp("start", end if start is None else start), **_stamp("end", end)}


def _stamp(prefix, time):
    if time is None:
        return {}
    time = time.removesuffix("Z") if isinstance(time, str) else time
    moment = np.datetime64(int(time) if isinstance(time, np.integer) else time, "s")
    moment = moment.astype(datetime)
    return {f"{prefix}date": f"{moment:%Y%m%d}", f"{prefix}time": f"{moment:%H%M%S}"}


def _arrays(raw, shape, quantity):
    if raw is None:
        raw = np.full(shape, 110, np.uint8)  # 23 dBZ, about 1 mm/h
    named = raw if isinstance(raw, dict) else {quantity: raw}
    return {name: _array(values) for name, values in named.items()}


def _array(raw):
    return raw if isinstance(raw, np.ndarray) else np.array(raw, np.uint8)


def _save(path, content):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path
