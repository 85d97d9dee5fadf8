"""A dataset with its quantity as a positional argument."""

import xarray as xr

from reproc.formats.datasets.opening import open_dataset


def open_cf(path: str, quantity: str | None = None) -> xr.Dataset:
    return open_dataset(path, quantity=quantity)
