"""A Dataset or a volume, taken apart into the typed objects of one ODIM file per time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from reproc.conventions import cartesian, polar
from reproc.conventions.portable import restored
from reproc.conventions.timeline import periods_of, present_of, times_of, with_time_axis
from reproc.conventions.variables import encoding_of, how_of, quantities_of
from reproc.errors import InputError
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.odim.codes import encode_field, encode_quality
from reproc.odim.model import Field, Layer, OdimFile
from reproc.odim.raster import MemoryRaster
from reproc.odim.scope import as_text
from reproc.odim.source import identify, output_source, parse_source
from reproc.odim.units import in_old_units
from reproc.quantities import DISTANCE_TASK
from reproc.times import HOUR

Data = xr.Dataset | xr.DataTree | xr.DataArray
Columns = dict[str, Any]  # arrays, lazy or not, whose first axis is time

_PER_TIME = ("nodes", "image_count", "expected_count")


def parts_of(data: Data) -> list[xr.Dataset]:
    """The sweeps of a volume, or the Dataset alone, each with its time axis."""
    if isinstance(data, xr.DataArray):
        if data.name is None:
            raise InputError("The DataArray has no name. Name it by its quantity: rename('ACRR').")
        data = data.to_dataset()
    if isinstance(data, xr.DataTree):
        sweeps = polar.sweeps_of(data)
        return [with_time_axis(s).assign_attrs({**data.attrs, **s.attrs}) for s in sweeps]
    if not isinstance(data, xr.Dataset):
        raise InputError(f"Only a Dataset or a volume can be ODIM, not a {type(data).__name__}.")
    return [with_time_axis(restored(data))]


def columns_of(part: xr.Dataset) -> Columns:
    """Everything about an image or sweep that changes with time."""
    dims = _dims(part)
    times = times_of(part)
    is_sum = "start_time" in part.coords or "ACRR" in part
    starts = times - periods_of(part) if is_sum else times
    columns: Columns = {"time": times, "start_time": starts, "present": present_of(part)}
    for name in _layer_names(part):
        if not set(part[name].dims) <= set(dims):
            extra = ", ".join(str(dim) for dim in part[name].dims if dim not in dims)
            raise InputError(f"ODIM has no place for the dimension {extra} of {name}. Select one.")
        columns[name] = part[name].variable.set_dims({dim: part.sizes[dim] for dim in dims}).data
    for name in _PER_TIME:
        if name in part.variables and set(part[name].dims) <= {"time"}:
            columns[name] = part[name].variable.set_dims({"time": times.size}).data
    return columns


def _dims(part: xr.Dataset) -> tuple[str, ...]:
    return polar.DIMS if "azimuth" in part.dims else cartesian.DIMS


def _layer_names(part: xr.Dataset) -> list[str]:
    plane = set(_dims(part)[1:])
    return [str(name) for name, values in part.data_vars.items() if plane <= set(values.dims)]


class FileLayout:
    """Everything about an image or sweep that does not change with time."""

    def __init__(self, part: xr.Dataset, source: str | None = None) -> None:
        is_polar = "azimuth" in part.dims
        self.geometry: Grid | Sweep = polar.sweep_of(part) if is_polar else cartesian.grid_of(part)
        self.attrs = dict(part.attrs)
        if source is not None:
            self.attrs |= _with_source(self.attrs, source)
        self.how = in_old_units(_plain(how_of(part)))
        # Stand-ins without data, so that a Layout is small enough to travel with every task.
        self.layers = {name: xr.Variable((), 0, part[name].attrs) for name in _layer_names(part)}
        self.quantities = [name for name in quantities_of(part) if name in self.layers]
        if not self.quantities:
            raise InputError("The data hold no field to write. ODIM takes maps and sweeps only.")

    def fields(self, frame: Mapping[str, Any], variant: int = 1) -> list[Field]:
        """`frame` is one time of `columns_of`."""
        others = sorted(set(self.layers) - set(self.quantities), key=str.lower)
        companions = {name: self._quality(name, frame[name]) for name in others}
        return [
            self._field(name, frame, companions if number == 0 else {}, variant)
            for number, name in enumerate(self.quantities)
        ]

    def product(self, quantity: str) -> tuple[str, str]:
        """A variable's own product, if it states one, else the Dataset's."""
        if isinstance(self.geometry, Sweep):
            return "SCAN", ""
        own = self.layers[quantity].attrs
        attrs = own if "product" in own else self.attrs
        fallback = "RR" if quantity == "ACRR" else "COMP"
        return str(attrs.get("product") or fallback), as_text(attrs.get("prodpar"))

    def _field(
        self, name: str, frame: Mapping[str, Any], companions: dict[str, Layer], variant: int
    ) -> Field:
        stand_in = self.layers[name]
        encoding, raw = encode_field(frame[name], name, encoding_of(stand_in))
        time, start = int(frame["time"]), int(frame["start_time"])
        product, prodpar = self.product(name)
        if product == "RR" and start < time:
            prodpar = repr((time - start) / HOUR)  # months differ in length
        return Field(
            quantity=name,
            product=product,
            prodpar=prodpar,
            time=time,
            start=start,
            end=time,
            geometry=self.geometry,
            data=Layer("", encoding, MemoryRaster(raw), _plain(how_of(stand_in))),
            companions=companions,
            how=self._frame_how(frame),
            wavelength=self.attrs.get("wavelength"),
            variant=variant,
            legend=_legend(stand_in.attrs),
        )

    def _frame_how(self, frame: Mapping[str, Any]) -> dict[str, Any]:
        how = dict(self.how)
        count = frame.get("image_count", frame.get("expected_count"))
        if count is not None and np.ndim(count) == 0 and np.isfinite(count):
            how["ACCnum"] = int(count)
        if "nodes" in frame:
            how["nodes"] = str(frame["nodes"])
        return how

    def _quality(self, name: str, values: np.ndarray) -> Layer:
        encoding, raw = encode_quality(values, encoding_of(self.layers[name]))
        how = {"task": f"reproc.{name.lower()}", **_plain(how_of(self.layers[name]))}
        if name == "distance":
            how["task"] = DISTANCE_TASK
        return Layer("", encoding, MemoryRaster(raw), how)


def frame_file(
    layouts: Sequence[FileLayout], columns: Sequence[Columns], at: int, name: str
) -> OdimFile:
    """The file for one time. Absent sweeps are left out, unless all are absent."""
    shown = [bool(part["present"][at]) for part in columns]
    fields: list[Field] = []
    for number, (layout, part) in enumerate(zip(layouts, columns, strict=True)):
        if shown[number] or not any(shown):
            fields += layout.fields({key: values[at] for key, values in part.items()}, number + 1)
    attrs = layouts[0].attrs
    source, source_id = (str(attrs.get(key, "")) for key in ("source", "source_id"))
    return OdimFile(name, str(attrs.get("object", "COMP")), source, source_id, tuple(fields))


def _with_source(attrs: Mapping[Any, Any], asked: str) -> dict[str, str]:
    """Files keep the data's own name, lest those of two radars overwrite each other."""
    source = output_source(asked, str(attrs.get("source", "")))
    name = attrs.get("source_id") or "unknown"
    if name == "unknown":
        name = identify(parse_source(source), attrs.get("object", "COMP") == "COMP")
    return {"source": source, "source_id": name}


def _plain(how: Mapping[str, Any]) -> dict[str, Any]:
    """Lists become ODIM's sequences."""
    return {
        key: value if isinstance(value, str | int | float) else _sequence(value)
        for key, value in how.items()
        if value is not None
    }


def _sequence(value: Any) -> str:
    return as_text(tuple(value)) if isinstance(value, list) else str(value)


def _legend(attrs: Mapping[Any, Any]) -> dict[int, str]:
    codes = np.ravel(attrs.get("flag_values", []))
    names = str(attrs.get("flag_meanings", "")).split()
    return {int(code): name for code, name in zip(codes, names, strict=False)}
