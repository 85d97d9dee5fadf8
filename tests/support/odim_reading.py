"""Short ways to look at what the ODIM reader makes of a file."""

import io
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

from reproc.errors import UnusableFileError
from reproc.odim.reader import read_bytes
from tests.support.odim_files import comp_bytes, pvol_bytes

UNDETECT = -np.inf


def comp(raw=None, **options):
    return read_bytes(comp_bytes(raw, **options), "comp.h5")


def pvol(raw=None, **options):
    return read_bytes(pvol_bytes(raw, **{"elevations": [0.5], **options}), "pvol.h5")


def values(field, companion=None):
    layer = field.companions[companion] if companion else field.data
    return layer.encoding.decode(layer.raster.read(), UNDETECT)


def repaired(file, words):
    return any(words in repair for repair in file.repairs)


def edited(content, change):
    """`content` after `change` has been called on it as an open h5py file."""
    buffer = io.BytesIO(content)
    with h5py.File(buffer, "r+") as file:
        change(file)
    return buffer.getvalue()


@contextmanager
def refused(words):
    with pytest.raises(UnusableFileError, match=words) as caught:
        yield
    assert caught.value.reason.count(". ") >= 1, "a refusal gives the cause, then the remedy"
