"""A cache folder: the catalogue and, beside it, the stack."""

from collections.abc import Iterator
from contextlib import contextmanager

from reproc import database, storage
from reproc.archive import catalogue
from reproc.archive.listing import CATALOGUE_NAME
from reproc.errors import InputError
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
        raise InputError(f"{url} holds no index. Make one: reproc index ARCHIVE --cache {url}")
    return found


@contextmanager
def updating(url: str) -> Iterator[Cache]:
    if not is_cache(url) and storage.exists(f"{url}/stack"):
        raise InputError(
            f"{url}/stack exists, but no catalogue says that reproc wrote it. "
            "Move it away, or choose another cache folder."
        )
    with database.writing(f"{url}/{CATALOGUE_NAME}", _SCHEMA) as opened:
        opened.upload()
        yield Cache(url, opened)


@contextmanager
def reading(url: str, *, scratch: bool = False) -> Iterator[Cache]:
    with database.reading(f"{url}/{CATALOGUE_NAME}", _SCHEMA, scratch=scratch) as opened:
        yield Cache(url, opened)
