"""`check`: verifying what a cache or a run has stored."""

from collections.abc import Callable, Iterator, Mapping

from reproc import storage
from reproc.archive.listing import CATALOGUE_NAME
from reproc.campaign.results import parts, state
from reproc.campaign.results.folder import CACHE_NAME, STATE, RunFolder, is_run
from reproc.campaign.results.store import stores_in
from reproc.errors import DamagedError
from reproc.execution.workers import Workers
from reproc.formats.hdf5_checks import is_intact
from reproc.progress import Progress
from reproc.stack import cache as caches
from reproc.stack.building import inner_checks, inventory_of
from reproc.stack.sharing import caches_apart
from reproc.store.inventory import Inventory, fault_of

# For files of format 1, which have no checksum on record: tests of what they carry themselves.
InnerChecks = Mapping[str, Callable[[str], bool]]


class Check:
    """Reads every file. With `mark`, the damaged ones are written again by the next run."""

    def __init__(self, mark: bool, progress: Progress) -> None:
        self._mark, self._progress = mark, progress
        self.files = 0
        self.faults: dict[str, str] = {}  # by URL

    def folder(self, location: storage.Location) -> None:
        url = storage.locate(location)
        if is_run(url):
            self._run(url)
            found = list(filter(caches.is_cache, storage.folders_in(f"{url}/{CACHE_NAME}")))
        else:
            found = caches.caches_in(url)
        for cache in [*found, *(apart for one in found for apart in caches_apart(one))]:
            try:
                self._cache(cache)
            except DamagedError as error:
                self.faults[f"{cache}/{CATALOGUE_NAME}"] = f"cannot be used: {error}"

    def _run(self, url: str) -> None:
        if not state.is_sound(f"{url}/{STATE}") and state.last_record(url):
            self.faults[f"{url}/{STATE}"] = "is damaged or missing; the next run restores it"
        with state.writing(url) if self._mark else state.reading(url) as folder:
            damaged = self._verify(url, folder.inventory, dict(_inner_checks(folder)))
            if self._mark:
                with folder.transaction(durable=True):
                    folder.inventory.condemn(damaged)

    def _cache(self, url: str) -> None:
        with caches.updating(url) if self._mark else caches.reading(url, scratch=True) as cache:
            verdict = cache.catalogue.database.execute("PRAGMA integrity_check").fetchone()[0]
            if verdict != "ok":
                raise caches.damaged(url, f"is damaged ({verdict})")
            files = inventory_of(cache)
            damaged = self._verify(url, files, inner_checks(cache))
            with cache.transaction(durable=True):
                files.condemn(damaged)

    def _verify(self, url: str, recorded: Inventory, inner: InnerChecks) -> list[str]:
        files = {file.url: file for file in recorded.below()}

        def fault(name: str) -> str:
            file = files.get(name)
            if file and (found := fault_of(file)):
                return found
            if not storage.exists(name):
                return "is missing"
            is_vouched_for = (file and file.checksum is not None) or name not in inner
            return "" if is_vouched_for or inner[name](name) else "is damaged"

        names = sorted({*files, *inner})
        self._progress.begin(f"checking {url}", len(names))
        found: dict[str, str] = {}
        with Workers(borrow=False) as threads:
            for name, problem in threads.map(fault, names):
                found |= {name: problem} if problem else {}
                self._progress.advance()
        self.files += len(names)
        self.faults |= dict(sorted(found.items()))
        return list(found)


def _inner_checks(folder: RunFolder) -> Iterator[tuple[str, Callable[[str], bool]]]:
    for store in stores_in(folder).values():
        for number in store.numbers():
            for name in store.shard_names(number):
                yield f"{store.url}/{name}", store.array(name.rpartition("/")[0]).is_intact
    held = parts.Parts(folder)
    for stamp, path in folder.execute("SELECT stamp, folder FROM parts WHERE bytes").fetchall():
        yield from ((url, parts.is_intact) for url in held.files(stamp, path))
    query = """
        SELECT folder || '/' || path FROM odim_files WHERE path != ''
        UNION SELECT path FROM exports WHERE stamp != '' AND path LIKE '%.nc'"""
    yield from ((folder.at(path), is_intact) for (path,) in folder.execute(query))
