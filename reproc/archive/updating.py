"""Bringing the catalogue up to date with the archive."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from reproc import storage
from reproc.archive.aliases import join_aliases
from reproc.archive.catalogue import Catalogue
from reproc.archive.listing import Folder, Listed, Part, fixed_prefix, listings
from reproc.archive.scanning import scan_files
from reproc.progress import Mapper, Progress

_FILES_PER_COMPARISON = 1000
_FILES_PER_JOB = 200
_BYTES_PER_JOB = 200_000_000
_AFTER_ANY_NAME = "\udcff" * 256  # as a path, the highest byte over and over


@dataclass(frozen=True)
class Changes:
    archives: list[str]
    unread: list[Listed]  # new or changed
    gone: list[str]
    folders: list[Folder]


def find_changes(
    catalogue: Catalogue, archives: Sequence[str], *, only: bool, trusted: Iterable[Folder] = ()
) -> Changes:
    """Compare without opening a file. With `only`, files of other archives count as gone.

    In a `trusted` folder, a file that was overwritten in place is missed.
    """
    known, survey = {folder.prefix: folder for folder in trusted}, _Survey(catalogue)
    for archive in archives:
        for part in listings(archive, known):
            survey.add(part)
    prefixes = tuple(
        prefix if (prefix := fixed_prefix(archive)) != archive else f"{archive.rstrip('/')}/"
        for archive in archives
    )
    gone = [
        url
        for url in catalogue.urls_outside(survey.settled)
        if url not in survey.doubtful
        and (only or (f"{url}/".startswith(prefixes) and not storage.exists(url)))
    ]
    listed = (Listed(*pair) for pair in sorted(survey.doubtful.items()))
    unread = [one for one in listed if not catalogue.holds_exactly([one])]
    held = [*archives, *([] if only else catalogue.archives())]
    return Changes(held, unread, gone, survey.folders)


@dataclass
class _Survey:
    """The files that need a closer look, and the spans of URLs in which nothing has changed."""

    catalogue: Catalogue
    doubtful: dict[str, str] = field(default_factory=dict)
    settled: list[tuple[str, str]] = field(default_factory=list)
    folders: list[Folder] = field(default_factory=list)

    def add(self, part: Part) -> None:
        if part.folder:
            self.folders.append(part.folder)
            if not part.versions:
                self.settled.append((part.folder.prefix, part.folder.prefix + _AFTER_ANY_NAME))
        ordered = sorted(part.versions.items())
        for start in range(0, len(ordered), _FILES_PER_COMPARISON):
            files = ordered[start : start + _FILES_PER_COMPARISON]
            if self.catalogue.holds_exactly(files):
                self.settled.append((files[0][0], files[-1][0]))
            else:
                self.doubtful.update(files)


def apply_changes(
    catalogue: Catalogue, changes: Changes, mapper: Mapper, progress: Progress
) -> None:
    with catalogue.database.transaction():
        catalogue.set_archives(changes.archives)
        catalogue.forget_folders()
        for url in changes.gone:
            catalogue.forget(url)
    if changes.unread:
        _read_headers(catalogue, changes.unread, mapper, progress)
    with catalogue.database.transaction():
        join_aliases(catalogue)
        catalogue.record_folders(changes.folders)


def _read_headers(
    catalogue: Catalogue, files: Sequence[Listed], mapper: Mapper, progress: Progress
) -> None:
    progress.begin("reading headers", len(files))
    # Recorded in listing order, so that which of two near-equal grids names a track is not luck.
    waiting, turn = {}, 0
    for job, scan in mapper(scan_files, _jobs(files)):
        waiting[job[0].url] = scan
        while turn < len(files) and (due := waiting.pop(files[turn].url, None)):
            with catalogue.database.transaction():
                catalogue.record(due)
            turn += len(due.files)
            progress.advance(len(due.files))


def _jobs(files: Sequence[Listed]) -> Iterator[list[Listed]]:
    most = min(_FILES_PER_JOB, max(4, len(files) // 16))
    job: list[Listed] = []
    size = 0
    for listed in files:
        job.append(listed)
        size += int(listed.version.partition(":")[0] or 0)
        if len(job) >= most or size >= _BYTES_PER_JOB:
            yield job
            job, size = [], 0
    if job:
        yield job
