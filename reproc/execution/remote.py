"""A scheduler that somebody else started."""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path

import dask
from dask.utils import parse_timedelta
from distributed import Client

from reproc.errors import InputError, ReprocError
from reproc.execution.credentials import security_of
from reproc.execution.settings import ClusterSettings
from reproc.execution.tuning import unless_configured

_TIMEOUT = "distributed.comm.timeouts.connect"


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
