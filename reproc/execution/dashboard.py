"""The scheduler's web pages. They ask for no credentials, so they may only show things."""

from typing import Any

from tornado import web

from reproc.execution.settings import ClusterSettings
from reproc.execution.tuning import unless_configured

LOOPBACK = "127.0.0.1"

_ROUTES = "distributed.scheduler.http.routes"
_METRICS = ("scheduler.prometheus", "health")
# Without dask's proxy, which would carry a visitor on to other hosts.
_PAGES = ("scheduler.info", "scheduler.json", "statics")


class _Refusal(web.RequestHandler):
    def prepare(self) -> None:
        raise web.HTTPError(403)


# Dask looks for this name. Opening its hardware page runs benchmarks on every worker.
routes: list[tuple[str, type, dict[str, Any]]] = [("hardware.*", _Refusal, {})]


def dashboard_address(settings: ClusterSettings) -> str:
    """On loopback unless a host is named. Without a dashboard, dask still serves its metrics."""
    wanted = "0" if settings.dashboard is False else settings.dashboard or "8787"
    host, _, port = wanted.rpartition(":")
    return f"{host or LOOPBACK}:{port}"


def dashboard_config(settings: ClusterSettings) -> dict[str, Any]:
    """Dask's configuration for the moment in which the scheduler is made."""
    served = _METRICS if settings.dashboard is False else _METRICS + _PAGES
    return unless_configured({_ROUTES: [__name__, *(f"distributed.http.{one}" for one in served)]})
