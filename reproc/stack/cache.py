"""A cache folder: the catalogue and, beside it, the stack."""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager

from reproc import database, storage
from reproc.archive import catalogue
from reproc.archive.own_files import CATALOGUE_NAME, STACK_NAME
from reproc.errors import DamagedError, InputError
from reproc.stack import segments

_SCHEMA = (catalogue.SCHEMA + segments.SCHEMA, *catalogue.UPGRADES)


class Cache:
    def __init__(self, url: str, opened: database.Database) -> None:
        self.url = url
        self.transaction = opened.transaction
        self.catalogue = catalogue.Catalogue(opened)
        self.segments = segments.Segments(opened)


def is_cache(url: str) -> bool:
    return storage.exists(f"{url}/{CATALOGUE_NAME}")


def caches_in(url: str) -> list[str]:
    """The cache at `url`, or those just below it, as a run keeps one per archive."""
    found = [url] if is_cache(url) else list(filter(is_cache, storage.folders_in(url)))
    if not found:
        _require_catalogue(url)
        raise InputError(f"{url} holds no index. Make one: reproc index ARCHIVE --cache {url}")
    return found


@contextmanager
def updating(url: str) -> Iterator[Cache]:
    _require_catalogue(url)
    with _opened(url, database.writing(f"{url}/{CATALOGUE_NAME}", _SCHEMA), True) as cache:
        cache.catalogue.database.upload()
        yield cache


@contextmanager
def reading(url: str, *, scratch: bool = False, check: bool = False) -> Iterator[Cache]:
    """With `check`, the whole catalogue is examined for damage first, as for an update."""
    _require_catalogue(url)
    opening = database.reading(f"{url}/{CATALOGUE_NAME}", _SCHEMA, scratch=scratch)
    with _opened(url, opening, check) as cache:
        yield cache


@contextmanager
def blank(url: str) -> Iterator[Cache]:
    """What a cache at `url` would be if it were built anew, to try changes on."""
    with database.reading("", _SCHEMA) as opened:
        yield Cache(url, opened)


@contextmanager
def copy_of(cache: Cache) -> Iterator[Cache]:
    """To try changes on. Its stack is the original's, and must not be built."""
    with closing(sqlite3.connect("")) as copy:
        cache.catalogue.database.execute("SELECT 1").connection.backup(copy)
        yield Cache(cache.url, database.Database(copy))


def discard(url: str) -> None:
    """The stack goes first, so that it is never left without a catalogue."""
    for name in (STACK_NAME, f"{CATALOGUE_NAME}-journal", CATALOGUE_NAME):
        storage.remove(f"{url}/{name}")


@contextmanager
def _opened(
    url: str, opening: AbstractContextManager[database.Database], check: bool
) -> Iterator[Cache]:
    try:
        with opening as opened:
            if check and opened.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise damaged(url, "is damaged")
            try:
                cache = Cache(url, opened)
            except (ValueError, LookupError, TypeError) as error:
                raise damaged(url, "is damaged") from error
            yield cache
    except DamagedError as error:
        if isinstance(error.__cause__, sqlite3.Error) and str(error).startswith(f"{url}/"):
            raise damaged(url, f"is damaged ({error.__cause__})") from error
        raise


def _require_catalogue(url: str) -> None:
    """A new catalogue would take the stores of a lost one for its own."""
    path, stack = f"{url}/{CATALOGUE_NAME}", f"{url}/{STACK_NAME}"
    exists = is_cache(url)
    if (exists and storage.filesystem(path).size(path)) or not storage.exists(stack):
        return
    if all(".zarr/" in name or name.startswith(".drafts/") for name in storage.files_in(stack)):
        raise damaged(url, "is empty" if exists else "is gone")
    raise InputError(
        f"{stack} exists, but no catalogue says that reproc wrote it. "
        "Move it away, or choose another cache folder."
    )


def damaged(url: str, state: str) -> DamagedError:
    path = f"{url}/{CATALOGUE_NAME}"
    paths = [f"{url}/{STACK_NAME}", *([path] if is_cache(url) else [])]
    return DamagedError(
        f"{path} {state}, and the stack is of no use without it. Results are not harmed. "
        f"Delete {' and '.join(paths)}. Then run the campaign again, or for each archive: "
        f"reproc index ARCHIVE --cache {url}"
    )
