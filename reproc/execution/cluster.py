"""A dask client for any `cluster:` section."""

import json
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from threading import Thread

import dask
from dask.utils import parse_timedelta
from distributed import Client
from distributed.utils import silence_logging_cmgr

from reproc.errors import InputError, ReprocError
from reproc.execution.credentials import security_of
from reproc.execution.fleet import Fleet
from reproc.execution.jobqueue import batch_fleet, cores_per_job
from reproc.execution.local import local_cluster
from reproc.execution.settings import ClusterSettings
from reproc.execution.tuning import log_level, tuned, unless_configured

_TIMEOUT = "distributed.comm.timeouts.connect"


@contextmanager
def connect(
    settings: ClusterSettings, notify: Callable[[str], None], shared: Sequence[str] = ()
) -> Iterator[Client]:
    """A client with at least one worker. Leaving ends whatever was started here.

    `shared` are folders that every worker must see.
    """
    warnings.filterwarnings("ignore", r"Port \d+ is already in use", module="distributed")
    fleet: Fleet | None = None
    with ExitStack() as stack:
        stack.enter_context(tuned())
        if level := log_level():
            stack.enter_context(silence_logging_cmgr(level))
        if settings.kind == "existing":
            client = remote_client(settings, notify)
        elif settings.kind == "local":
            client = Client(stack.enter_context(local_cluster(settings)))
        else:
            fleet = stack.enter_context(batch_fleet(settings, notify, shared))
            client = Client(fleet.cluster)
            # Closing the client wakes whoever waits for a result that cannot come.
            fleet.on_failure = Thread(target=client.close, daemon=True).start
        stack.enter_context(client)
        stack.enter_context(_blaming(fleet))
        if link := _dashboard(client, settings):
            notify(f"Dashboard: {link}")
        _await_worker(client, fleet, notify)
        yield client


def capacity(client: Client, settings: ClusterSettings) -> int:
    """The threads that the cluster has, or may grow to."""
    if settings.kind == "batch":
        return settings.job_range[1] * cores_per_job(settings)
    return max(1, sum(client.nthreads().values()))


@contextmanager
def _blaming(fleet: Fleet | None) -> Iterator[None]:
    """When the batch system has failed, that is the error, not what it led to."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a cancelled future raises no plain Exception
        if fleet and fleet.failure:
            raise fleet.failure from None
        raise


def _dashboard(client: Client, settings: ClusterSettings) -> str | None:
    if settings.kind == "existing":
        served = "dashboard" in client.scheduler_info().get("services", {})
        return client.dashboard_link if served else None
    if settings.dashboard is False or not find_spec("bokeh"):
        return None
    server = client.cluster.scheduler.http_server
    if server.address == "127.0.0.1" and settings.kind == "batch":
        return f"http://127.0.0.1:{server.port}/status"
    return client.dashboard_link


def _await_worker(client: Client, fleet: Fleet | None, notify: Callable[[str], None]) -> None:
    if not client.nthreads():
        notify("Waiting for the first worker" + (" from the queue" if fleet else " to connect"))
    while not client.nthreads():
        if fleet and fleet.failure:
            raise fleet.failure
        time.sleep(0.2)


def remote_client(settings: ClusterSettings, notify: Callable[[str], None]) -> Client:
    patience = parse_timedelta(
        unless_configured({_TIMEOUT: "10s"}).get(_TIMEOUT) or dask.config.get(_TIMEOUT)
    )
    address = settings.scheduler or _address_in(str(settings.scheduler_file), patience, notify)
    security = security_of(settings.tls)
    if security and "://" not in address:
        address = f"tls://{address}"
    try:
        return Client(address, security=security, timeout=patience, set_as_default=True)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ReprocError(
            f"Cannot reach a dask scheduler at {address}: {error.__cause__ or error}. Check that "
            "it runs, that the address is like tcp://host:8786, and that tls:// and the `tls` "
            "files are given if, and only if, it uses TLS."
        ) from None


def _address_in(path: str, patience: float, notify: Callable[[str], None]) -> str:
    """A scheduler that is just starting gets some time to write its file."""
    if not os.path.exists(path):
        notify(f"Waiting for {path}")
    deadline = time.monotonic() + 3 * patience
    while True:
        try:
            return str(json.loads(Path(path).read_bytes())["address"])
        except (OSError, ValueError, LookupError, TypeError):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{path}: no scheduler has written its address here. Start one with "
                    "`dask scheduler --scheduler-file`, or correct `scheduler_file`."
                ) from None
            time.sleep(0.2)
