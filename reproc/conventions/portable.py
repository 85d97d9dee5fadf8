"""Stand-ins, in our files, for what other tools cannot read: −inf, and arrays of text."""

import re
from typing import Any

import numpy as np
import xarray as xr

from reproc.conventions.variables import variable
from reproc.quantities import is_reflectivity

_UNDETECT = "undetect_as"


def with_finite_undetect(data: xr.Dataset, value: float | None) -> xr.Dataset:
    """Reflectivity has `value` where it was −inf, and an attribute that says so."""
    fields = {} if value is None else dict(data.data_vars.variables)
    return data.assign(
        {
            name: _replaced(own, -np.inf, value, {**own.attrs, _UNDETECT: value})
            for name, own in fields.items()
            if is_reflectivity(str(name)) or own.attrs.get("units") == "dBZ"
        }
    )


def with_true_undetect(field: xr.Variable) -> xr.Variable:
    attrs = dict(field.attrs)
    value = attrs.pop(_UNDETECT, None)
    return field if value is None else _replaced(field, value, -np.inf, attrs)


def _replaced(field: xr.Variable, old: Any, new: Any, attrs: dict[Any, Any]) -> xr.Variable:
    return xr.Variable(
        field.dims, np.where(field.data == np.float32(old), np.float32(new), field.data), attrs
    )


def with_node_flags(data: xr.Dataset) -> xr.Dataset:
    """A composite's `nodes` as (time, node): 1 where the radar that `radars` names has data."""
    if "nodes" not in data.coords or data["nodes"].dims != ("time",):
        return data
    texts, which = np.unique(data["nodes"].values.astype(str), return_inverse=True)
    held = [re.findall("'([^']*)'", text) for text in texts]
    radars = sorted({name for own in held for name in own}) or [""]
    flags = np.array([[name in own for name in radars] for own in held], np.uint8)[which]
    names = ", ".join(f"'{name}'" for name in radars)
    return data.assign_coords(
        nodes=variable("radars with data", ("time", "node"), flags, radars=names)
    )


def restored(data: xr.Dataset) -> xr.Dataset:
    """One of our files, opened with xarray, as it was before it was written."""
    if marked := [name for name, own in data.data_vars.items() if _UNDETECT in own.attrs]:
        data = data.assign({name: with_true_undetect(data[name].variable) for name in marked})
    if "nodes" not in data.variables or "node" not in data["nodes"].dims:
        return data
    flags = data["nodes"].variable.compute(scheduler="sync")
    radars = np.array(re.findall("'[^']*'", flags.attrs["radars"]))
    texts = [", ".join(radars[row > 0]) for row in flags.values.reshape(-1, radars.size)]
    nodes = np.array(texts, object).reshape(flags.shape[:-1])
    about = {"long_name": flags.attrs.get("long_name", "")}
    return data.drop_vars("nodes").assign_coords(nodes=(flags.dims[:-1], nodes, about))
