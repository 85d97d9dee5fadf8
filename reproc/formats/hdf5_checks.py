"""Whether an HDF5 or NetCDF-4 file of our own is whole, where no checksum of it is on record."""

import h5py

from reproc import storage

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_END_AT = {0: 40, 1: 44, 2: 28, 3: 28}  # by the superblock's version, with addresses of 8 bytes


def is_uncut(url: str) -> bool:
    head = storage.read_bytes(url, 0, 52)
    if len(head) < 52 or not head.startswith(_SIGNATURE) or head[8] not in _END_AT:
        return False
    end = int.from_bytes(head[_END_AT[head[8]] :][:8], "little")
    return storage.filesystem(url).size(url) >= end


def is_intact(url: str) -> bool:
    """Every chunk is inflated, which tests its checksum."""

    def read(_: str, found: h5py.HLObject) -> None:
        if isinstance(found, h5py.Dataset) and found.chunks and found.size:
            for chunk in found.iter_chunks():
                found[chunk]

    if not is_uncut(url):
        return False
    try:
        with storage.filesystem(url).open(url, "rb") as raw, h5py.File(raw, "r") as file:
            file.visititems(read)
    except (OSError, RuntimeError, KeyError, ValueError):
        return False
    return True
