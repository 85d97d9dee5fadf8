"""One ODIM file as a Dataset or a DataTree, in the form that a stack has."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from reproc.conventions import cartesian, polar
from reproc.conventions.timeline import time_coords
from reproc.conventions.variables import encoding_attrs, how_attrs, variable
from reproc.errors import InputError, ParameterError, UnusableFileError, warn
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.odim.model import Field, Layer, OdimFile
from reproc.odim.reader import read_file
from reproc.quantities import undetect_value
from reproc.storage import Location

_TASK_KEYS = ("task", "task_args")
_OF_ONE_MOMENT = ("startepochs", "endepochs", "simulated", "malfunc")


def open_odim(
    path: Location, *, quantity: str | None = None, variant: int = 1
) -> xr.Dataset | xr.DataTree:
    """Read one ODIM_H5 file: an image or composite as a Dataset, a scan or volume as a DataTree.

    `path` may be a URL, and the file gzipped. All quantities are read unless `quantity` names one.
    Where the file has a quantity or an elevation more than once, `variant` says which to take.
    Whatever had to be repaired or left out is reported as a ReprocWarning.
    """
    return to_xarray(read_file(path, need_time=False), quantity=quantity, variant=variant)


def to_xarray(
    file: OdimFile, *, quantity: str | None = None, variant: int = 1
) -> xr.Dataset | xr.DataTree:
    fields = _select(file, quantity, variant)
    loaded = [_load(file, field) for field in fields]
    if not any(variables for _, variables in loaded):
        raise UnusableFileError(file.name, _as_refusal(loaded[0][0].unusable))
    for repair in file.repairs:
        warn(f"{file.name}: {repair}")
    for field, variables in loaded:
        if not variables:
            warn(f"{file.name}: {field.data.path} ({field.quantity}) is nodata: {field.unusable}")
    if isinstance(fields[0].geometry, Grid):
        return _dataset(file, loaded)
    sweeps = [_dataset(file, group) for group in _by_sweep(loaded)]
    attrs = {key: value for key, value in sweeps[0].attrs.items() if key != "wavelength"}
    return polar.volume(sweeps, attrs)


def product_attrs(file: OdimFile, field: Field) -> dict[str, Any]:
    """The attributes of a Dataset that holds `field`."""
    own = [key for key in _TASK_KEYS if key in field.data.how]
    how = {key: value for key, value in field.how.items() if key not in (*own, *_OF_ONE_MOMENT)}
    attrs: dict[str, Any] = {
        "source": file.source,
        "source_id": file.source_id,
        "object": file.object,
        "product": field.product,
        "prodpar": field.prodpar,
        **how_attrs(how),
    }
    if isinstance(field.geometry, Sweep) and field.wavelength:
        attrs["wavelength"] = field.wavelength
    return attrs


def variable_attrs(field: Field, companion: str | None = None) -> dict[str, Any]:
    """The tasks behind the field or one of its companions, and the field's legend."""
    how = field.companions[companion].how if companion else field.how
    tasks = {key: how[key] for key in _TASK_KEYS if key in how}
    attrs: dict[str, Any] = how_attrs(tasks) if tasks else {}
    if field.legend and not companion:
        attrs["flag_values"] = list(field.legend)
        attrs["flag_meanings"] = " ".join("_".join(n.split()) or "_" for n in field.legend.values())
    return attrs


def _select(file: OdimFile, quantity: str | None, variant: int) -> list[Field]:
    fields = _of_quantity(file, quantity)
    if isinstance(fields[0].geometry, Grid):
        fields = _renumber(fields)
    if chosen := [field for field in fields if field.variant == variant]:
        return _of_one_image(file, chosen) if isinstance(chosen[0].geometry, Grid) else chosen
    most = max(field.variant for field in fields)
    raise ParameterError(
        "variant", f"{file.name} has no variant {variant!r}. Choose from 1 to {most}."
    )


def _of_quantity(file: OdimFile, quantity: str | None) -> list[Field]:
    if quantity is None:
        return list(file.fields)
    wanted = quantity.strip().upper()
    if fields := [field for field in file.fields if field.quantity == wanted]:
        return fields
    if fields := [field for field in file.fields if wanted in map(str.upper, field.companions)]:
        return fields
    held = ", ".join(dict.fromkeys(field.quantity for field in file.fields))
    raise InputError(f"{file.name} holds no {quantity}, only {held}. Choose one of them.")


def _renumber(fields: Sequence[Field]) -> list[Field]:
    """A Dataset has room for one field of a quantity, so other products count as variants too."""
    ordered = sorted(fields, key=lambda field: bool(field.unusable))
    return [
        replace(field, variant=1 + sum(other.quantity == field.quantity for other in ordered[:at]))
        for at, field in enumerate(ordered)
    ]


def _of_one_image(file: OdimFile, fields: Sequence[Field]) -> list[Field]:
    first, kept = fields[0], []
    for field in fields:
        if field.time != first.time or not first.geometry.same_as(field.geometry):
            warn(
                f"{file.name}: {field.quantity} has another grid or time; ask for it by `quantity`"
            )
            continue
        kept.append(field)
        if any(
            other.quantity == field.quantity and _differs(other, field) for other in file.fields
        ):
            warn(
                f"{file.name}: there are several {field.quantity} products; {field.data.path} "
                f"({field.product} {field.prodpar}) is used, and `variant` chooses another"
            )
    return kept


def _differs(one: Field, other: Field) -> bool:
    return (one.product, one.prodpar, one.time) != (other.product, other.prodpar, other.time)


Loaded = tuple[Field, dict[str, xr.Variable]]


def _load(file: OdimFile, field: Field) -> Loaded:
    """The field's variables; none, with the reason in `unusable`, if it is no use."""
    if field.unusable:
        return field, {}
    try:
        variables = {field.quantity: _variable(field, None)}
    except UnusableFileError as error:
        return replace(field, unusable=error.reason), {}
    for name in field.companions:
        try:
            variables[name] = _variable(field, name)
        except UnusableFileError as error:
            warn(f"{file.name}: {name} is left out: {error.reason}")
    return field, variables


def _variable(field: Field, companion: str | None) -> xr.Variable:
    name = companion or field.quantity
    layer = field.companions[companion] if companion else field.data
    values = _decode(layer, field.geometry.shape, undetect_value(name))
    attrs = {**variable_attrs(field, companion), **encoding_attrs(layer.encoding)}
    return variable(name, _dims(field), values[np.newaxis], **attrs)


def _decode(layer: Layer, shape: tuple[int, int], undetect: float) -> np.ndarray:
    values = np.empty(shape, np.float32)
    for row, column, raw in layer.raster.blocks():
        place = np.s_[row : row + raw.shape[0], column : column + raw.shape[1]]
        values[place] = layer.encoding.decode(raw, undetect)
    return values


def _dims(field: Field) -> tuple[str, ...]:
    return cartesian.DIMS if isinstance(field.geometry, Grid) else polar.DIMS


def _as_refusal(reason: str) -> str:
    return reason if reason.endswith(".") else f"{reason}. Use a file of sound observations."


def _by_sweep(loaded: Sequence[Loaded]) -> list[list[Loaded]]:
    groups: list[list[Loaded]] = []
    for item in sorted(loaded, key=lambda item: getattr(item[0].geometry, "elevation", 0)):
        geometry = item[0].geometry
        if group := next((g for g in groups if g[0][0].geometry.same_as(geometry)), None):
            group.append(item)
        else:
            groups.append([item])
    return groups


def _dataset(file: OdimFile, loaded: Sequence[Loaded]) -> xr.Dataset:
    first = next((field for field, variables in loaded if variables), loaded[0][0])
    merged: dict[str, xr.Variable] = {}
    for field, variables in loaded:
        for name, values in (variables or _nodata(field)).items():
            merged.setdefault(name, values)
        if (field.product, field.prodpar) != (first.product, first.prodpar):
            merged[field.quantity].attrs.update(product=field.product, prodpar=field.prodpar)
    start = next((field.start for field, _ in loaded if field.quantity == "ACRR"), None)
    coords = time_coords(
        [first.time], present=not first.unusable, starts=None if start is None else [start]
    )
    place = first.geometry
    coords |= cartesian.grid_coords(place) if isinstance(place, Grid) else polar.sweep_coords(place)
    return xr.Dataset(merged, coords, product_attrs(file, first))


def _nodata(field: Field) -> dict[str, xr.Variable]:
    values = np.full((1, *field.geometry.shape), np.nan, np.float32)
    return {field.quantity: variable(field.quantity, _dims(field), values)}
