"""The caches of a campaign: which one serves each input, kept up to date without loss."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from typing import NamedTuple

from reproc.archive.headers import Headers
from reproc.archive.listing import Folder, covering
from reproc.archive.losses import vet_anew, vetted
from reproc.archive.updating import Changes, find_changes, record_changes
from reproc.errors import DamagedError, warn
from reproc.progress import Mapper, Progress
from reproc.stack import cache as caches
from reproc.stack.cache import Cache
from reproc.stack.layout import lay_out
from reproc.stack.sharing import has_others, share_of, url_apart


class InputSource(NamedTuple):
    """Where the frames of an input come from. Inputs that agree in this share their series."""

    cache: str
    archives: tuple[str, ...]  # none if the cache is only read
    named: bool  # by the user. Such a cache may be shared, whereas a run's own mirrors its archives


class InputCaches(ExitStack):
    """Holds them open. In a dry run, changes go to copies of their catalogues.

    `used_before` gives, for each input of the last run, its first files and the number of all.
    """

    def __init__(
        self,
        mapper: Mapper,
        progress: Progress,
        blaming: Callable[[InputSource], AbstractContextManager[object]],
        *,
        dry: bool,
        accept_loss: bool,
        most_checked: int,
        used_before: Callable[[], list[tuple[list[str], int]]],
    ) -> None:
        super().__init__()
        self._headers = self.enter_context(Headers(mapper, progress))
        self._blaming, self._dry, self._accept_loss = blaming, dry, accept_loss
        self._most_checked, self._used_before = most_checked, used_before
        self._opened: dict[str, Cache] = {}
        self._copied: set[str] = set()
        self._folders: dict[str, set[Folder]] = {}
        self.homes: dict[InputSource, str] = {}  # the cache whose stack is used
        self.views: dict[InputSource, Cache] = {}  # that cache, without the files of other archives
        self.files_read = 0

    def __getitem__(self, url: str) -> Cache:
        return self._opened[url]

    def update(self, sources: Sequence[InputSource]) -> None:
        """All are surveyed first, so that a loss in the last leaves the first as it was."""
        surveys = {}
        for source in sorted(sources, key=lambda source: not source.archives):
            with self._blaming(source):
                self.homes[source] = self._home_of(source)
                if source.archives:
                    surveys[source] = self._survey(source)
        for source, changes in surveys.items():
            if self._is_shared(source) and not self._fits_in(source, changes):
                self._set_apart(source)
            else:
                self._record(source, changes)
        self.look_again()

    def look_again(self) -> None:
        """Make `views` follow the catalogues."""
        for source, url in self.homes.items():
            view: Cache | None = self[url]
            if self._is_shared(source) and has_others(self[url], list(source.archives)):
                view = self.enter_context(share_of(self[url], covering(source.archives)))
            self.views[source] = view or self._set_apart(source)

    def _is_shared(self, source: InputSource) -> bool:
        return bool(source.named and source.archives and self.homes[source] == source.cache)

    def _home_of(self, source: InputSource) -> str:
        if not source.archives:
            if source.cache not in self._opened:
                self._opened[source.cache] = self.enter_context(caches.reading(source.cache))
            return source.cache
        apart = url_apart(source.cache, source.archives)
        if source.named and caches.is_cache(apart):
            return self._open(apart, heal=True)
        return self._open(source.cache, heal=not source.named)

    def _open(self, url: str, *, heal: bool) -> str:
        """A cache that the user named may hold what this campaign could not put back."""
        if url in self._opened:
            return url
        try:
            opening = caches.reading(url, check=True) if self._dry else caches.updating(url)
            self._opened[url] = self.enter_context(opening)
        except DamagedError:
            if not heal:
                raise
            warn(f"The catalogue of {url} is damaged or gone, so that cache is built again.")
            if not self._dry:
                caches.discard(url)
            self._opened[url] = self.enter_context(
                caches.blank(url) if self._dry else caches.updating(url)
            )
        return url

    def _survey(self, source: InputSource) -> Changes:
        catalogue = self[self.homes[source]].catalogue
        trusted = self._trusted(catalogue.folders()) if self._dry else ()
        only = not self._is_shared(source)
        changes = find_changes(catalogue, source.archives, only=only, trusted=trusted)
        for used, count in () if catalogue.archives() else self._used_before():
            vet_anew(changes, used, count, self._accept_loss)
        return vetted(catalogue, changes, self._headers, self._accept_loss)

    def _trusted(self, folders: list[Folder]) -> list[Folder]:
        """Asking for the times of a million files is too slow for a plan."""
        if sum(folder.size for folder in folders) <= self._most_checked:
            return []
        warn(
            f"With over {self._most_checked:,} files, the plan skips folders in which no file came "
            "or went, and may miss one that was overwritten in place. The run checks every file."
        )
        return folders

    def _fits_in(self, source: InputSource, changes: Changes) -> bool:
        """Whether its new files can join those of other archives, with no effect on either."""
        cache = self[source.cache]
        if not (changes.unread and has_others(cache, changes.archives, changes.left)):
            return True
        is_own = covering(source.archives)
        with caches.copy_of(cache) as trial:
            record_changes(trial.catalogue, changes, self._headers.of(changes.unread, keep=True))
            lay_out(trial)
            for test in (is_own, lambda url: not is_own(url)):
                with share_of(trial, test) as share:
                    if not share:
                        return False
        return True

    def _set_apart(self, source: InputSource) -> Cache:
        url = self.homes[source] = self._open(url_apart(source.cache, source.archives), heal=True)
        warn(
            f"The cache {source.cache} holds the same series from other files than those of "
            f"{', '.join(source.archives)}. So these get a cache of their own, {url}."
        )
        self._record(source, self._survey(source))
        return self[url]

    def _record(self, source: InputSource, changes: Changes) -> None:
        url = self.homes[source]
        self.files_read += len(changes.unread)
        if self._dry and url not in self._copied:
            if not (changes.unread or changes.gone or self[url].catalogue.changed_tracks()):
                return
            self._copied.add(url)
            self._opened[url] = self.enter_context(caches.copy_of(self[url]))
        folders = self._folders[url] = self._folders.get(url, set()) | set(changes.folders)
        changes = replace(changes, folders=sorted(folders))
        record_changes(self[url].catalogue, changes, self._headers.of(changes.unread))
        lay_out(self[url])
