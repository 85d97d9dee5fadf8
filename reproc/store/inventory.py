"""The size and checksum of every file that reproc has stored, so that damage does not pass."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from zlib_ng import zlib_ng

from reproc import storage
from reproc.database import Database

# Files of format 1 have no checksum.
SCHEMA = "CREATE TABLE IF NOT EXISTS inventory (path TEXT PRIMARY KEY, size INT, checksum INT)"

_CONDEMNED = -1  # the size on record of a file that must be written again
_REQUESTS = 16  # at once, on object storage
_PIECE = 1 << 26
_BELOW = "(path = :top OR path BETWEEN :top || '/' AND :top || '0' AND path != :top || '0')"


class StoredFile(NamedTuple):
    url: str
    size: int
    checksum: int | None


def write_file(url: str, *parts: bytes) -> StoredFile:
    storage.write_bytes(url, *parts)
    return _summed(url, parts)


def read_file(url: str) -> StoredFile:
    """Of a file that another library wrote."""
    return _summed(url, _pieces(url))


def _pieces(url: str) -> Iterator[bytes]:
    size = storage.filesystem(url).size(url) if storage.is_remote(url) else os.path.getsize(url)
    for start in range(0, size, _PIECE):
        yield storage.read_bytes(url, start, min(start + _PIECE, size))


def _summed(url: str, parts: Iterable[bytes]) -> StoredFile:
    # Not CRC-32C: chunks end in their own, which would cancel their content out.
    size = checksum = 0
    for part in parts:
        size, checksum = size + len(part), zlib_ng.crc32(part, checksum)
    return StoredFile(url, size, checksum)


def sizes_in(url: str) -> dict[str, int]:
    """Of a file, or of every file below a folder, by URL."""
    if storage.is_remote(url):
        scheme, found = url.partition("://")[0], storage.filesystem(url).find(url, detail=True)
        return {f"{scheme}://{key}": own["size"] for key, own in found.items()}
    try:
        with os.scandir(url) as listing:
            entries = list(listing)
    except NotADirectoryError:
        return {url: os.path.getsize(url)} if os.path.isfile(url) else {}
    except FileNotFoundError:
        return {}
    sizes = {entry.path: entry.stat().st_size for entry in entries if entry.is_file()}
    for entry in entries:
        if entry.is_dir():
            sizes |= sizes_in(entry.path)
    return sizes


def flush_folders(urls: Iterable[str], root: str) -> None:
    """Put the names of these files on the disk, and those of their folders up to `root`."""
    folders: set[str] = set()
    for url in urls:
        while url != root and (url := url.rpartition("/")[0]) and url not in folders:
            folders.add(url)
    for folder in folders:
        if os.path.isdir(folder):
            storage.flush(folder)


def move_all(pairs: Sequence[tuple[str, str | None]], root: str) -> None:
    """Sources without a target are deleted. Those that are gone were moved before."""
    if storage.is_remote(root):
        with ThreadPoolExecutor(_REQUESTS) as pool:
            list(pool.map(_move, pairs))
    else:
        list(map(_move, pairs))
        flush_folders((url for pair in pairs for url in pair if url), root)


def _move(pair: tuple[str, str | None]) -> None:
    source, target = pair
    if target is None:
        storage.remove(source)
    else:
        storage.move(source, target)


class Inventory:
    """Paths are relative to `root`. Methods that write expect the caller to hold a transaction."""

    def __init__(self, root: str, database: Database) -> None:
        self._root, self._execute, self._executemany = root, database.execute, database.executemany
        self._vetted: list[StoredFile] = []

    def add(self, files: Iterable[StoredFile]) -> None:
        """Whoever wrote them has flushed their content. Their names are flushed here, at once."""
        files = list(files)
        flush_folders((file.url for file in files), self._root)
        rows = [(self.path_of(url), *rest) for url, *rest in files]
        self._executemany("INSERT OR REPLACE INTO inventory VALUES (?, ?, ?)", rows)

    def path_of(self, url: str) -> str:
        return url[len(self._root) + 1 :]

    def below(self, top: str = "") -> list[StoredFile]:
        query = f"SELECT * FROM inventory WHERE {_BELOW}" if top else "SELECT * FROM inventory"
        rows = self._execute(query, {"top": top})
        return [StoredFile(f"{self._root}/{path}", *rest) for path, *rest in rows]

    def bytes_below(self, top: str) -> int:
        query = f"SELECT total(max(size, 0)) FROM inventory WHERE {_BELOW}"
        return int(self._execute(query, {"top": top}).fetchone()[0])

    def survey(self, top: str) -> "Survey":
        recorded = {file.url: file.size for file in self.below(top)}
        return Survey(recorded, sizes_in(f"{self._root}/{top}"), self._vetted)

    def adopt_vetted(self) -> None:
        """Record the files of format 1 that surveys found whole, so that they are opened once."""
        rows = [(self.path_of(url), *rest) for url, *rest in self._vetted]
        self._executemany("INSERT OR IGNORE INTO inventory VALUES (?, ?, ?)", rows)
        self._vetted.clear()

    def move(self, top: str, to: str) -> None:
        query = "UPDATE OR REPLACE inventory SET path = :to || substr(path, length(:top) + 1)"
        self._execute(f"{query} WHERE {_BELOW}", {"top": top, "to": to})

    def forget(self, top: str) -> None:
        self._execute(f"DELETE FROM inventory WHERE {_BELOW}", {"top": top})

    def condemn(self, urls: Iterable[str]) -> None:
        rows = [(self.path_of(url), _CONDEMNED) for url in urls]
        self._executemany("INSERT OR REPLACE INTO inventory VALUES (?, ?, NULL)", rows)

    def condemned(self) -> list[str]:
        rows = self._execute("SELECT path FROM inventory WHERE size = ?", (_CONDEMNED,))
        return [path for (path,) in rows]


class Survey(NamedTuple):
    """The sizes that a folder's files should have and do have, by URL. No file is opened."""

    recorded: dict[str, int]
    found: dict[str, int]
    vetted: list[StoredFile]

    def is_whole(self, url: str, vet: Callable[[str], bool]) -> bool:
        """`vet` looks into a file of format 1, whose size is not on record."""
        if url not in self.recorded and self.found.get(url) and vet(url):
            self.recorded[url] = self.found[url]
            self.vetted.append(StoredFile(url, self.found[url], None))
        return url in self.recorded and self.recorded[url] == self.found.get(url)

    def all_whole(self) -> bool:
        return bool(self.recorded) and self.recorded.items() <= self.found.items()


def fault_of(file: StoredFile) -> str:
    """What reading all of a file shows to be wrong with it; empty if nothing."""
    if file.size == _CONDEMNED:
        return "is marked as damaged"
    try:
        found = read_file(file.url)
    except (FileNotFoundError, NotADirectoryError):
        return "is missing"
    except OSError as error:
        return f"cannot be read ({error.strerror or error})"
    if found.size != file.size:
        return f"has {found.size:,} bytes, not {file.size:,}"
    return "" if file.checksum in (None, found.checksum) else "has a wrong checksum"
