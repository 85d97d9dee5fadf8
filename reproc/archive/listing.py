"""The files of an archive: a folder, a file or a glob, on a disk or on object storage."""

import glob
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from stat import S_ISREG
from typing import Any, NamedTuple

from fsspec.utils import glob_translate

from reproc import storage
from reproc.errors import InputError, warn

CATALOGUE_NAME = "catalogue.sqlite"
RUN_STATE_NAME = ".reproc"

# A cache or a run inside the archive's folder is no part of the archive.
_OWN_FOLDER_MARKS = {CATALOGUE_NAME, RUN_STATE_NAME}
_COARSEST_CLOCK = 2  # seconds within which a second change may leave a folder's time as it is


class Listed(NamedTuple):
    url: str
    version: str  # changes when the file does


class Folder(NamedTuple):
    """A local folder that holds nothing but files."""

    prefix: str
    version: str  # changes when a file comes or goes, but not when one is overwritten in place
    size: int


class Part(NamedTuple):
    versions: dict[str, str]  # by URL; empty for a folder that is trusted
    folder: Folder | None = None


def list_archive(url: str) -> list[Listed]:
    found = {path: version for part in listings(url, {}) for path, version in part.versions.items()}
    return [Listed(*pair) for pair in sorted(found.items())]


def listings(url: str, trusted: Mapping[str, Folder]) -> Iterator[Part]:
    """The version of every file, whatever its name, about a folder at a time.

    A `trusted` folder is not opened unless it has changed.
    An empty archive is an error: it may be an absent mount.
    """
    found = [Part(dict(_list_remote(url)))] if storage.is_remote(url) else _list_local(url, trusted)
    parts = filter(any, found)
    if not (first := next(parts, None)):
        problem = "holds no files" if storage.exists(url) else "does not exist or matches no file"
        raise InputError(f"The archive {url} {problem}. Check the path, and that it is mounted.")
    yield first
    yield from parts


def fixed_prefix(url: str) -> str:
    """What the URL of every file of this archive starts with."""
    if storage.exists(url) or not glob.has_magic(url):
        return url
    return url[: min(url.find(mark) for mark in "*?[" if mark in url)]


def _outside_own_folders(pattern: str) -> Callable[[str], bool]:
    """A test for the matches of a glob. What the pattern names outright is the user's choice."""
    start = len(fixed_prefix(pattern))

    @cache
    def is_own(path: str) -> bool:
        marks = (f"{path}/{mark}" for mark in _OWN_FOLDER_MARKS)
        return path.endswith((".zarr", f"/{RUN_STATE_NAME}")) or any(map(storage.exists, marks))

    def is_outside(path: str) -> bool:
        ends = [at for at in range(start, len(path)) if path[at] == "/"]
        return not any(is_own(path[:end]) for end in ends)

    return is_outside


def _list_local(pattern: str, trusted: Mapping[str, Folder]) -> Iterator[Part]:
    found: dict[str, str] = {}
    seen: set[tuple[int, int]] = set()
    matches = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    is_outside = _outside_own_folders(pattern)
    for path in sorted(matches):
        if not os.path.isdir(path):
            found |= {path: _version(path)} if is_outside(path) else {}
        elif path == pattern or is_outside(f"{path}/"):
            yield from _walk(path, seen, trusted, top=True)
    yield Part(found)


def _walk(
    folder: str, seen: set[tuple[int, int]], trusted: Mapping[str, Folder], top: bool = False
) -> Iterator[Part]:
    status, prefix = os.stat(folder), os.path.join(folder, "")
    if (status.st_dev, status.st_ino) in seen:  # a link that leads back
        return
    seen.add((status.st_dev, status.st_ino))
    version = f"{status.st_ino}:{status.st_ctime_ns}"
    if prefix in trusted and trusted[prefix].version == version:
        yield Part({}, trusted[prefix])
        return
    is_at_rest = time.time() - status.st_ctime > _COARSEST_CLOCK
    try:
        files, others = _entries(folder)
    except PermissionError:
        warn(f"{folder} may not be read, so its files count as missing. Check its permissions.")
        return
    if not top and any(mark in others or prefix + mark in files for mark in _OWN_FOLDER_MARKS):
        return
    is_plain = is_at_rest and files and not others
    yield Part(files, Folder(prefix, version, len(files)) if is_plain else None)
    for name in sorted(others):
        if not os.path.exists(prefix + name):  # a dead link gets its reason
            yield Part({prefix + name: ""})
        elif os.path.isdir(prefix + name) and not name.endswith(".zarr") and name != RUN_STATE_NAME:
            yield from _walk(prefix + name, seen, trusted)


def _entries(folder: str) -> tuple[dict[str, str], list[str]]:
    """The version of each file by its path, and the names of all else."""
    files, others, prefix = {}, [], os.path.join(folder, "")
    # Asking relative to the open folder spares the system a walk down the path for each file.
    handle = os.open(folder, os.O_RDONLY) if os.stat in os.supports_dir_fd else None
    try:
        for name in os.listdir(folder):
            if version := _version(prefix + name if handle is None else name, handle):
                files[prefix + name] = version
            else:
                others.append(name)
    finally:
        if handle is not None:
            os.close(handle)
    return files, others


def _version(path: str, folder: int | None = None) -> str:
    """Empty unless it is a file."""
    try:
        status = os.stat(path, dir_fd=folder)
    except OSError:
        return ""
    # The change time gives away a replacement that kept both size and modification time.
    version = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    return version if S_ISREG(status.st_mode) else ""


def _list_remote(url: str) -> Iterator[Listed]:
    filesystem = storage.filesystem(url)
    try:
        found = _remote_files(filesystem, url)
    except Exception as error:  # each store's client has its own kinds
        raise InputError(f"Cannot list {url}: {error}. Check the URL and credentials.") from error
    for key, info in sorted(found.items()):
        tag = info.get("ETag") or info.get("etag") or info.get("mtime") or info.get("created")
        yield Listed(filesystem.unstrip_protocol(key), f"{info['size']}:{tag}")


def _remote_files(filesystem: Any, url: str) -> dict[str, dict[str, Any]]:
    """One listing of all below the fixed part, which also shows the caches and runs in it."""
    prefix = fixed_prefix(url)
    top = url if prefix == url else prefix.rpartition("/")[0]
    found = filesystem.find(top, detail=True)
    start = len(filesystem._strip_protocol(top))
    marks = "|".join(map(re.escape, _OWN_FOLDER_MARKS))
    own_folder = re.compile(rf"/.+?(?:/(?=(?:{marks})(?:/|$))|\.zarr/)|/{RUN_STATE_NAME}/")
    own = tuple({key[: match.end()] for key in found if (match := own_folder.match(key, start))})
    pattern = url[len(top) :]
    globs = [re.compile(glob_translate(pattern + end)) for end in ("", "/**")]
    return {
        key: info
        for key, info in found.items()
        if info["type"] == "file"
        and not key.endswith("/")
        and not key.startswith(own)
        and (not pattern or any(one.match(key[start:]) for one in globs))
    }
