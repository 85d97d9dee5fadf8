"""Reading a run's outputs without reproc, and damaging its files."""

import h5py
import numpy as np
import pandas as pd
import xarray as xr


def values_in(out):
    """Every array of every output."""
    found = {}
    for path in [*out.glob("*.zarr"), *out.glob("*.nc")]:
        engine = "zarr" if path.suffix == ".zarr" else "h5netcdf"
        with xr.open_datatree(path, engine=engine) as tree:
            for node in tree.subtree:
                found |= {(path.name, node.path, k): v.values for k, v in node.variables.items()}
    for path in out.glob("*.csv"):
        found |= {(path.name, key): own.to_numpy() for key, own in pd.read_csv(path).items()}
    for path in out.glob("*/2024/*/*/*.h5"):
        with h5py.File(path) as file:
            found[str(path.relative_to(out))] = file["dataset1/data1/data"][...]
    return found


def assert_same(found, wanted):
    assert found.keys() == wanted.keys()
    for key, values in wanted.items():
        np.testing.assert_array_equal(found[key], values, err_msg=str(key))


def damage(path, how):
    """Only a "flip" leaves the size as it was."""
    content = path.read_bytes()
    middle = len(content) // 2
    if how == "delete":
        path.unlink()
    elif how == "flip":
        path.write_bytes(content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :])
    else:
        path.write_bytes({"empty": b"", "cut": content[:middle], "zero": bytes(len(content))}[how])
