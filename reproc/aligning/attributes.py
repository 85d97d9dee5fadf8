"""The attributes that several series agree on, for a result that is made of them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from reproc.conventions.variables import how_attrs, how_of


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
