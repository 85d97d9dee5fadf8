"""Edits to a copy of an ODIM file that leave the rest of it as it was."""

import io
import re
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from reproc.errors import UnusableFileError
from reproc.odim.attributes import set_attribute, set_attributes, write_array
from reproc.odim.hdf5_tree import HDF5_ERRORS, damage
from reproc.odim.model import Encoding, Layer
from reproc.odim.raster import ReorderedRays, StoredRaster


def stored_values(layer: Layer) -> np.ndarray:
    """The raw values with the rays in the file's own order."""
    return _stored(layer).read()


def _stored(layer: Layer) -> StoredRaster:
    raster = layer.raster.stored if isinstance(layer.raster, ReorderedRays) else layer.raster
    assert isinstance(raster, StoredRaster)
    return raster


class Amendment:
    """A context in which to edit the file that `layer` was read from; then `content` has it."""

    def __init__(self, layer: Layer) -> None:
        self._name, self._buffer = _stored(layer).name, io.BytesIO(_stored(layer).content)

    def __enter__(self) -> "Amendment":
        try:
            self._file = h5py.File(self._buffer, "r+")
        except HDF5_ERRORS as error:
            raise UnusableFileError(self._name, damage(error)) from None
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._file.close()
        if isinstance(error, OSError | RuntimeError | KeyError):
            raise UnusableFileError(self._name, damage(error)) from None

    @property
    def content(self) -> bytes:
        return self._buffer.getvalue()

    def replace_values(self, layer: Layer, raw: np.ndarray, how: Mapping[str, Any]) -> None:
        """Overwrite the array, which keeps its type and storage, and set its group's `how`."""
        array = self._file[_stored(layer).array["path"]]
        array[...] = raw.astype(array.dtype)
        group = _member(array.parent, "how")
        for name, value in how.items():
            set_attribute(group, name, value)

    def set_source(self, source: str) -> None:
        set_attribute(_member(self._file, "what"), "source", source)

    def add_quality(
        self, layer: Layer, raw: np.ndarray, encoding: Encoding, how: Mapping[str, Any]
    ) -> None:
        """Give the layer's sweep a QIND field, in place of an earlier one of the same task."""
        sweep = self._file[layer.path.partition("/")[0]]
        numbers = {0}
        for name in list(sweep):
            if match := re.fullmatch(r"quality_?(\d+)", name.lower()):
                if _task_of(sweep, name) == how["task"]:
                    del sweep[name]
                else:
                    numbers.add(int(match[1]))
        group = sweep.create_group(f"quality{max(numbers) + 1}")
        codes = {"nodata": encoding.nodata, "undetect": encoding.nodata}
        scaling = {"gain": encoding.gain, "offset": encoding.offset}
        set_attributes(group, "what", {"quantity": "QIND", **scaling, **codes})
        set_attributes(group, "how", how)
        write_array(group, raw)


def _member(parent: h5py.Group, name: str) -> h5py.Group:
    """The group of this name in any letter case, made if need be."""
    return parent.require_group(next((held for held in parent if held.lower() == name), name))


def _task_of(sweep: h5py.Group, name: str) -> str:
    """Only hard links are followed, since others may lead to another file."""
    node = sweep
    for part in (name, "how"):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if not isinstance(link, h5py.HardLink):
            return ""
        node = node[part]
    task = node.attrs.get("task", "")
    return task.decode("latin-1") if isinstance(task, bytes) else str(task)
