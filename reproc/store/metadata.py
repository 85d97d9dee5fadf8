"""The description of a zarr store: metadata and coordinates, around shards that tasks write."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr
from zarr.storage import MemoryStore

from reproc import storage
from reproc.database import FORMAT_VERSION, check_format
from reproc.store.inventory import StoredFile, write_file

TIME_ENCODING = {"units": "seconds since 1970-01-01", "calendar": "standard", "dtype": "int64"}

_SPECIFICATION_NOTES = ".*(Consolidated metadata|Zarr V3 specification)"


def own_attrs(finished: bool) -> dict[str, Any]:
    status = "complete" if finished else "unfinished"
    return {"reproc_format": FORMAT_VERSION, "reproc_status": status}


def root_attrs(url: str) -> dict[str, Any]:
    """The attributes of a store; none if there is no store. A newer format is refused."""
    try:
        attrs = json.loads(storage.read_bytes(f"{url}/zarr.json")).get("attributes", {})
    except (FileNotFoundError, NotADirectoryError, ValueError, AttributeError):
        return {}
    check_format(url, attrs.get("reproc_format", 0))
    return attrs


def mark_unfinished(url: str) -> None:
    """Hide the arrays while they change: a shard that is not there yet would read as nodata."""
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": own_attrs(finished=False),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": {}},
    }
    storage.write_bytes(f"{url}/zarr.json", json.dumps(root).encode())


def write_zarr(data: xr.Dataset, url: str) -> None:
    """Compute and write a Dataset of moderate size, to a place that nobody reads yet."""
    even = {dim: max(sizes) for dim, sizes in data.unify_chunks().chunksizes.items()}
    data = data.chunk(even) if even else data
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _SPECIFICATION_NOTES)
        data.assign_attrs(own_attrs(finished=True)).to_zarr(url, mode="w-")
    for name in storage.files_in(url):
        storage.flush(f"{url}/{name}")


def publish(
    url: str,
    data: xr.Dataset | xr.DataTree,
    encodings: Mapping[str, Mapping[str, Any]],
) -> list[StoredFile]:
    """Write all of `data` but its lazy arrays, whose `encodings` are keyed by path."""
    tree = data.copy() if isinstance(data, xr.DataTree) else xr.DataTree(data)
    tree.attrs = {**tree.attrs, **own_attrs(finished=True)}
    by_group = {node.path: _encodings(node, encodings) for node in tree.subtree}
    files: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _SPECIFICATION_NOTES)
        # In memory, because zarr would delete the shards to make room for a longer time axis.
        tree.to_zarr(MemoryStore(files), encoding=by_group, compute=False, safe_chunks=False)
    keys = sorted(files, key=lambda key: key == "zarr.json")  # the root, last, reveals it
    return [write_file(f"{url}/{key}", files[key].to_bytes()) for key in keys]


def _encodings(node: xr.DataTree, given: Mapping[str, Mapping[str, Any]]) -> dict[Any, Any]:
    found: dict[Any, Any] = {}
    for name, values in node.to_dataset(inherit=False).variables.items():
        whole = {"chunks": values.shape} if values.size else {}
        plain = {**whole, "write_empty_chunks": True}
        if values.dtype.kind == "M":
            plain |= TIME_ENCODING
        elif name in node.coords and values.dtype.kind == "f":
            plain["_FillValue"] = None
        found[name] = dict(given.get(f"{node.path}/{name}".lstrip("/"), plain))
    return found
