"""The files of an archive: a folder, a file or a glob, on a disk or on object storage."""

import glob
import os
import re
from collections.abc import Callable, Iterator
from functools import cache
from stat import S_ISREG
from typing import Any, NamedTuple

from fsspec.utils import glob_translate

from reproc import storage
from reproc.errors import InputError, warn

CATALOGUE_NAME = "catalogue.sqlite"
RUN_STATE_NAME = ".reproc"
UNCHECKED = "unchecked"  # the version of a file that is known by its name alone

# A cache or a run inside the archive's folder is no part of the archive.
_OWN_FOLDER_MARKS = {CATALOGUE_NAME, RUN_STATE_NAME}


class Listed(NamedTuple):
    url: str
    version: str  # changes when the file does


def list_archive(url: str) -> list[Listed]:
    found = {path: version for part in listings(url) for path, version in part.items()}
    return [Listed(*pair) for pair in sorted(found.items())]


def listings(url: str, trust_before: float = 0) -> Iterator[dict[str, str]]:
    """The version of every file, whatever its name, about a folder at a time.

    Files are UNCHECKED in a local folder whose entries last changed before `trust_before`.
    An empty archive is an error: it may be an absent mount.
    """
    remote = storage.is_remote(url)
    parts = filter(None, [dict(_list_remote(url))] if remote else _list_local(url, trust_before))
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


def _list_local(pattern: str, trust_before: float) -> Iterator[dict[str, str]]:
    found: dict[str, str] = {}
    seen: set[tuple[int, int]] = set()
    matches = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    is_outside = _outside_own_folders(pattern)
    for path in sorted(matches):
        if not os.path.isdir(path):
            found |= {path: _version(path)} if is_outside(path) else {}
        elif path == pattern or is_outside(f"{path}/"):
            yield from _walk(path, seen, trust_before, top=True)
    yield found


def _walk(
    folder: str, seen: set[tuple[int, int]], trust_before: float, top: bool = False
) -> Iterator[dict[str, str]]:
    status = os.stat(folder)
    if (status.st_dev, status.st_ino) in seen:  # a link that leads back
        return
    seen.add((status.st_dev, status.st_ino))
    try:
        files, others = (_names if status.st_ctime < trust_before else _entries)(folder)
    except PermissionError:
        warn(f"{folder} may not be read, so its files count as missing. Check its permissions.")
        return
    prefix = os.path.join(folder, "")
    if not top and any(mark in others or prefix + mark in files for mark in _OWN_FOLDER_MARKS):
        return
    yield files
    for name in sorted(others):
        if not os.path.exists(prefix + name):  # a dead link gets its reason
            yield {prefix + name: ""}
        elif os.path.isdir(prefix + name) and not name.endswith(".zarr") and name != RUN_STATE_NAME:
            yield from _walk(prefix + name, seen, trust_before)


def _names(folder: str) -> tuple[dict[str, str], list[str]]:
    entries = list(os.scandir(folder))
    files = {entry.path: UNCHECKED for entry in entries if entry.is_file()}
    return files, [entry.name for entry in entries if entry.path not in files]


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
