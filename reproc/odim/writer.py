"""An OdimFile to strict ODIM_H5 2.3, whose units are the ones that users see."""

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from reproc import storage
from reproc.geometry.datums import proj_string
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.odim.attributes import set_attribute, set_attributes, write_array, write_legend
from reproc.odim.model import Field, Layer, OdimFile
from reproc.odim.scope import as_number
from reproc.odim.units import SOFTWARE
from reproc.times import to_datetime
from reproc.version import __version__


def write_file(file: OdimFile, target: storage.Location) -> None:
    """The file appears whole or not at all."""
    storage.write_bytes(storage.locate(target), to_bytes(file))


def to_bytes(file: OdimFile) -> bytes:
    """All fields must share their nominal time, and their grid or site."""
    first, datasets = file.fields[0], _datasets(file.fields)
    shared = _common(_how(field) for field in file.fields)
    what = {"object": _object(file, len(datasets)), "version": "H5rad 2.3"}
    source = file.source or "CMT:unknown"
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as root:
        set_attribute(root, "Conventions", "ODIM_H5/V2_3")
        set_attributes(root, "what", {**what, **_stamp("", first.time), "source": source})
        set_attributes(root, "where", _root_where(first.geometry))
        set_attributes(root, "how", shared)
        for number, fields in enumerate(datasets, 1):
            _write_dataset(root.create_group(f"dataset{number}"), fields, shared)
    return buffer.getvalue()


def _datasets(fields: Iterable[Field]) -> list[list[Field]]:
    grouped: dict[tuple[Any, ...], list[Field]] = {}
    for field in fields:
        key = (field.geometry, field.product, field.prodpar, field.start, field.end, field.variant)
        grouped.setdefault(key, []).append(field)
    return list(grouped.values())


def _object(file: OdimFile, datasets: int) -> str:
    if isinstance(file.fields[0].geometry, Sweep):
        return "PVOL" if datasets > 1 else "SCAN"
    # Of an IMAGE, RAVE reads the first dataset only.
    return "COMP" if file.object == "COMP" or datasets > 1 else "IMAGE"


def _how(field: Field) -> dict[str, Any]:
    """What the field's own group does not hold. Before 2.4 there is no how/frequency."""
    how = {key: value for key, value in field.how.items() if key not in field.data.how}
    if field.wavelength:
        how["wavelength"] = float(field.wavelength)
    if "wavelength" in how:
        how.pop("frequency", None)
    return {**how, "software": SOFTWARE, "sw_version": __version__}


def _common(mappings: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    first, *others = mappings
    return {key: value for key, value in first.items() if all(o.get(key) == value for o in others)}


def _stamp(prefix: str, seconds: int) -> dict[str, str]:
    moment = to_datetime(seconds)
    return {f"{prefix}date": f"{moment:%Y%m%d}", f"{prefix}time": f"{moment:%H%M%S}"}


def _root_where(place: Grid | Sweep) -> dict[str, Any]:
    if isinstance(place, Sweep):
        site = {"lon": place.longitude, "lat": place.latitude, "height": place.altitude}
        return {key: float(value) for key, value in site.items()}
    where = {"projdef": proj_string(place.projdef), "xsize": place.nx, "ysize": place.ny}
    where |= {"xscale": float(place.dx), "yscale": float(place.dy)}
    for name, (lon, lat) in place.corners().items():
        where |= {f"{name}_lon": lon, f"{name}_lat": lat}
    return where


def _write_dataset(group: h5py.Group, fields: Sequence[Field], inherited: dict[str, Any]) -> None:
    first = fields[0]
    set_attributes(group, "what", _dataset_what(first))
    shared = _common(_how(field) for field in fields)
    how = {key: value for key, value in shared.items() if key not in inherited}
    if isinstance(first.geometry, Sweep):
        set_attributes(group, "where", _sweep_where(first.geometry))
        how |= _azimuths(first.geometry)
        _write_qualities(group, {k: v for f in fields[::-1] for k, v in f.companions.items()})
    if how:
        set_attributes(group, "how", how)
    for number, field in enumerate(fields, 1):
        data = group.create_group(f"data{number}")
        own = {key: value for key, value in _how(field).items() if key not in shared}
        _write_layer(data, field.quantity, field.data, own)
        if field.legend:
            write_legend(data, field.legend)
        if isinstance(field.geometry, Grid):
            _write_qualities(data, field.companions)


def _dataset_what(field: Field) -> dict[str, Any]:
    end = field.time if field.end is None else field.end
    start = min(end, field.time) if field.start is None else field.start
    what: dict[str, Any] = {
        "product": field.product,
        **_stamp("start", start),
        **_stamp("end", end),
    }
    if field.prodpar:
        what["prodpar"] = typed_prodpar(field.prodpar)
    return what


def typed_prodpar(text: str) -> Any:
    """A double, an array of them, such as the bottom and top of VIL's layer, or else the text."""
    numbers = [as_number(part) for part in text.split(",")]
    if None in numbers:
        return text
    return numbers if numbers[1:] else numbers[0]


def _sweep_where(sweep: Sweep) -> dict[str, Any]:
    return {
        "elangle": float(sweep.elevation),
        "nrays": sweep.nrays,
        "nbins": sweep.nbins,
        "rscale": float(sweep.rscale),
        "rstart": sweep.rstart / 1000,
        "a1gate": 0,
    }


def _azimuths(sweep: Sweep) -> dict[str, Any]:
    """Some readers know only astart, others only each ray's own angles."""
    how: dict[str, Any] = {"astart": float(sweep.astart)}
    if abs(sweep.astart) > 1e-9:
        edges = (sweep.astart + np.arange(sweep.nrays + 1) * 360 / sweep.nrays) % 360
        how |= {"startazA": edges[:-1], "stopazA": edges[1:]}
    return how


def _write_qualities(parent: h5py.Group, layers: Mapping[str, Layer]) -> None:
    # Each states a quantity, since pysteps takes a quality group without one for QIND.
    for number, (name, layer) in enumerate(layers.items(), 1):
        _write_layer(parent.create_group(f"quality{number}"), name.upper(), layer, {})


def _write_layer(group: h5py.Group, quantity: str, layer: Layer, how: dict[str, Any]) -> None:
    encoding = layer.encoding
    numbers = {key: getattr(encoding, key) for key in ("gain", "offset", "nodata", "undetect")}
    doubles = {key: float(value) for key, value in numbers.items() if value is not None}
    set_attributes(group, "what", {"quantity": quantity, **doubles})
    if how or layer.how:
        set_attributes(group, "how", {**how, **layer.how})
    write_array(group, layer.raster.read())
