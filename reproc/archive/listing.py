"""The files of an archive: a folder, a file or a glob, on a disk or on object storage."""

import glob
import os
from collections.abc import Iterator
from typing import NamedTuple

from reproc import storage
from reproc.errors import InputError, warn

CATALOGUE_NAME = "catalogue.sqlite"
RUN_STATE_NAME = ".reproc"

# A cache or a run inside the archive's folder is no part of the archive.
_OWN_FOLDER_MARKS = {CATALOGUE_NAME, RUN_STATE_NAME}


class Listed(NamedTuple):
    url: str
    version: str  # changes when the file does


def list_archive(url: str) -> list[Listed]:
    """Every file, whatever its name. An empty archive is an error: it may be an absent mount."""
    found = list(_list_remote(url) if storage.is_remote(url) else _list_local(url))
    if not found:
        problem = "holds no files" if storage.exists(url) else "does not exist or matches no file"
        raise InputError(f"The archive {url} {problem}. Check the path, and that it is mounted.")
    return found


def fixed_prefix(url: str) -> str:
    """What the URL of every file of this archive starts with."""
    if storage.exists(url) or not glob.has_magic(url):
        return url
    return url[: min(url.find(mark) for mark in "*?[" if mark in url)]


def _list_local(pattern: str) -> Iterator[Listed]:
    seen: set[tuple[int, int]] = set()
    for path in [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True):
        if os.path.isdir(path):
            yield from _walk(path, seen, top=True)
        else:
            yield _local_file(path)


def _walk(folder: str, seen: set[tuple[int, int]], top: bool = False) -> Iterator[Listed]:
    status = os.stat(folder)
    if (status.st_dev, status.st_ino) in seen:  # a link that leads back
        return
    seen.add((status.st_dev, status.st_ino))
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except PermissionError:
        warn(f"{folder} may not be read, so its files count as missing. Check its permissions.")
        return
    if not top and not _OWN_FOLDER_MARKS.isdisjoint(entry.name for entry in entries):
        return
    for entry in entries:
        if entry.is_dir():
            if not entry.name.endswith(".zarr") and entry.name != RUN_STATE_NAME:
                yield from _walk(entry.path, seen)
        elif entry.is_file() or not os.path.exists(entry.path):  # a dead link gets its reason
            yield _local_file(entry.path)


def _local_file(path: str) -> Listed:
    try:
        status = os.stat(path)
    except OSError:
        return Listed(path, "")
    # The change time gives away a replacement that kept both size and modification time.
    return Listed(path, f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}")


def _list_remote(url: str) -> Iterator[Listed]:
    filesystem = storage.filesystem(url)
    try:
        search = filesystem.find if fixed_prefix(url) == url else filesystem.glob
        found = search(url, detail=True)
    except Exception as error:  # each store's client has its own kinds
        raise InputError(f"Cannot list {url}: {error}. Check the URL and credentials.") from error
    own = tuple(
        f"{key.partition(f'/{mark}')[0]}/"
        for mark in _OWN_FOLDER_MARKS
        for key in found
        if f"/{mark}" in key
    )
    for key, info in sorted(found.items()):
        if info["type"] == "file" and not key.endswith("/") and not key.startswith(own):
            tag = info.get("ETag") or info.get("etag") or info.get("mtime") or info.get("created")
            yield Listed(filesystem.unstrip_protocol(key), f"{info['size']}:{tag}")
