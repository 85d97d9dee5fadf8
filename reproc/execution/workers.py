"""The cluster of one command. It starts only when there is work for it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any

from distributed import Client, default_client

from reproc.execution.cluster import capacity, connect
from reproc.execution.jobs import on_cluster
from reproc.execution.preflight import check_workers
from reproc.execution.settings import ClusterSettings
from reproc.progress import Progress
from reproc.storage import fixed_prefix


class Workers(ExitStack):
    """Without settings it takes the caller's dask client, or else starts a local cluster."""

    def __init__(
        self,
        settings: ClusterSettings | None,
        readable: Sequence[str],
        writable: Sequence[str],
        progress: Progress,
    ) -> None:
        super().__init__()
        self._settings, self._progress = settings or ClusterSettings(), progress
        self._readable, self._writable = [fixed_prefix(url) for url in readable], writable
        self._borrowed: Client | None = None
        if settings is None:
            with suppress(ValueError):
                self._borrowed = default_client()

    @property
    def borrows_client(self) -> bool:
        return self._borrowed is not None

    def start(self) -> Client:
        return self.client

    @cached_property
    def client(self) -> Client:
        client = self._borrowed or self.enter_context(
            connect(self._settings, self._progress.note, self._writable)
        )
        check_workers(client, self._readable, self._writable)
        return client

    @property
    def threads(self) -> int:
        return capacity(self.client, self._settings)

    def map(self, function: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        return on_cluster(self.client, self.threads)(function, jobs)
