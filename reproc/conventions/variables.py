"""Data variables, and the ODIM metadata that travel with them as plain attributes."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from reproc.errors import InputError
from reproc.odim.model import Encoding
from reproc.quantities import describe

COMPANIONS = ("distance", "QIND", "BLOCKAGE")
COUNTERS = ("valid_count", "wet_count", "expected_count", "image_count", "valid_share")
SITES = "radar_sites"  # of a map made from volumes: longitude and latitude by name, as JSON
ORIGINAL_NAME = "original_name"  # of a field that a step has converted from another producer's


def variable(quantity: str, dims: Sequence[str], data: Any, **attrs: Any) -> xr.Variable:
    """A variable with its quantity's CF attributes."""
    mapping = {"grid_mapping": "crs"} if "x" in dims else {}
    return xr.Variable(tuple(dims), data, {**describe(quantity), **mapping, **attrs})


def quantities_of(data: xr.Dataset) -> list[str]:
    """The names of the fields proper: no quality fields and no counters."""
    fields = [str(name) for name, values in data.data_vars.items() if values.ndim >= 2]
    return [name for name in fields if name not in COMPANIONS + COUNTERS] or fields


def pick_quantity(data: xr.Dataset, asked: str | None, preferred: Iterable[str] = ()) -> str:
    """The variable that was asked for, else the first preferred one, else the only one."""
    names = [str(name) for name in data.data_vars]
    held = quantities_of(data)
    if asked is not None:
        if matches := [name for name in names if name.casefold() == asked.casefold()]:
            return asked if asked in names else matches[0]
        if matches := [name for name in names if data[name].attrs.get(ORIGINAL_NAME) == asked]:
            return matches[0]
        raise InputError(f"The data hold no {asked}, only {', '.join(names)}. Choose one of them.")
    if choices := [name for name in preferred if name in names] or (len(held) == 1 and held):
        return choices[0]
    raise InputError(f"The data hold {', '.join(held) or 'no field'}. Choose one with `quantity`.")


def how_of(data: xr.Dataset | xr.DataTree | xr.DataArray | xr.Variable) -> dict[str, Any]:
    """The ODIM `how` attributes of a Dataset (the product's) or a variable (task, task_args)."""
    return dict(json.loads(data.attrs.get("odim_how", "{}")))


def how_attrs(how: Mapping[str, Any]) -> dict[str, str]:
    return {"odim_how": json.dumps(dict(how), sort_keys=True)}


def with_task(attrs: Mapping[Any, Any], task: str) -> dict[Any, Any]:
    """A field's attributes, with one more algorithm in how/task."""
    how = json.loads(attrs.get("odim_how", "{}"))
    return {**attrs, **how_attrs(how | {"task": ",".join(filter(None, (how.get("task"), task)))})}


def encoding_of(data: xr.DataArray | xr.Variable) -> Encoding | None:
    """How the files behind this variable stored it, if they all agree."""
    text = data.attrs.get("odim_encoding")
    return Encoding(**json.loads(text)) if text else None


def encoding_attrs(encoding: Encoding | None) -> dict[str, str]:
    return {"odim_encoding": json.dumps(asdict(encoding))} if encoding else {}


def agreed(mappings: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    return {
        key: value
        for key, value in mappings[0].items()
        if all(key in other and np.array_equal(value, other[key]) for other in mappings)
    }


def shared_attrs(fields: Sequence[xr.DataArray | xr.Variable]) -> dict[str, Any]:
    how = agreed([how_of(field) for field in fields])
    return agreed([field.attrs for field in fields]) | (how_attrs(how) if how else {})


def shared_product(parts: Sequence[xr.Dataset]) -> dict[str, str]:
    kinds = {(part.attrs.get("product", "COMP"), part.attrs.get("prodpar", "")) for part in parts}
    product, prodpar = kinds.pop() if len(kinds) == 1 else ("COMP", "")
    return {"product": product, "prodpar": prodpar}
