"""Workers from a batch system: our settings as dask-jobqueue's arguments."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import dask

from reproc import storage
from reproc.errors import InputError, ReprocError, warn
from reproc.execution.credentials import credentials_on_disk, security_of
from reproc.execution.dashboard import LOOPBACK, dashboard_address, dashboard_config
from reproc.execution.fleet import Fleet
from reproc.execution.settings import ClusterSettings, walltime_seconds
from reproc.execution.tuning import job_environment, log_level
from reproc.times import HOUR, MINUTE

# A worker always serves its metrics, and would do so on every interface.
_PRIVATE_HTTP = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
# A directive that takes a name or a path: the job's name, its logs, its queue or its account.
_DIRECTIVE = re.compile(r"(#\S+ -[JNeopqAP]) (.*)")
_PLAIN = re.compile(r"[\w@%+=:,./-]+")
# The arguments that reach those lines, by the key that users know.
_KEYS = {"log_directory": "logs", "project": "account"} | {
    key: key for key in ("queue", "account", "job_name", "resource_spec", "local_directory")
}


def cluster_class(settings: ClusterSettings) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            f"`system: {settings.system}` needs dask-jobqueue. "
            "Install reproc with its cluster extra."
        ) from None
    return getattr(dask_jobqueue, f"{str(settings.system).upper()}Cluster")


@contextmanager
def batch_fleet(
    settings: ClusterSettings, notify: Callable[[str], None], shared: Sequence[str] = ()
) -> Iterator[Fleet]:
    """`shared` are folders that the nodes must see anyway, so they can hold the credentials."""
    make = cluster_class(settings)
    if not shutil.which(submit := shlex.split(make.job_cls.submit_command)[0]):
        raise ReprocError(
            f"`system: {settings.system}` needs the command {submit}, which is not on the PATH. "
            "Run on a login node, or give --workers N to run on this machine."
        )
    arguments = cluster_arguments(settings)
    with ExitStack() as stack:
        if _needs_credentials(settings, arguments):
            security = stack.enter_context(credentials_on_disk(_key_places(settings, shared)))
            arguments |= {"security": security, "protocol": "tls://"}
        try:
            with dask.config.set(dashboard_config(settings)):
                cluster = stack.enter_context(make(**arguments))
        except InputError:
            raise
        except (TypeError, ValueError, RuntimeError) as error:
            cause = str(error.__cause__ or error).splitlines()[0]
            raise InputError(f"cluster: {cause}. Check `options` and `interface`.") from None
        yield stack.enter_context(Fleet(cluster, settings, notify))


def _needs_credentials(settings: ClusterSettings, arguments: dict[str, Any]) -> bool:
    if not settings.authenticate or arguments.get("security") not in (None, False, True):
        return False
    scheduler = arguments["scheduler_options"]
    host_protocol = str(scheduler.get("host", "")).rpartition("://")[0]
    protocol = scheduler.get("protocol") or arguments.get("protocol") or host_protocol or "tls"
    if protocol.startswith("tls"):
        return True
    warn(
        f"The cluster's options ask for the protocol {protocol}, so whoever reaches it can run "
        "code as you. Remove that, or accept it with `authenticate: false`."
    )
    return False


def _key_places(settings: ClusterSettings, shared: Sequence[str]) -> list[str]:
    if chosen := _option(settings, "shared_temp_directory"):
        return [storage.locate(os.path.expandvars(chosen))]
    return [*(url for url in shared if not storage.is_remote(url)), os.path.expanduser("~")]


def cores_per_job(settings: ClusterSettings) -> int:
    return int(_required(settings, "cores"))


def cluster_arguments(settings: ClusterSettings) -> dict[str, Any]:
    """What a setting leaves open comes from `options`, then from dask's configuration."""
    make = cluster_class(settings)  # importing it registers its defaults
    cores, walltime = cores_per_job(settings), _walltime(settings)
    stated = {
        "queue": settings.queue,
        "account" if settings.system in ("slurm", "pbs") else "project": settings.account,
        "interface": settings.interface,
        "log_directory": settings.logs,
        "security": security_of(settings.tls),
    }
    processes = None if settings.threads else _option(settings, "processes")
    exports = [
        f"export {name}=${{{name}:-{shlex.quote(value)}}}"
        for name, value in job_environment().items()
    ]
    return {
        "silence_logs": log_level(),
        "job_name": "reproc" if _option(settings, "name") == "dask-worker" else None,
        **{key.replace("-", "_"): value for key, value in settings.options.items()},
        **{key: value for key, value in stated.items() if value is not None},
        "job_cls": quoting(settings.options.get("job_cls", make.job_cls)),
        "cores": cores,
        "memory": _required(settings, "memory"),
        "processes": processes or max(1, cores // (settings.threads or 1)),
        "walltime": _clock(walltime, with_seconds=settings.system != "lsf"),
        "job_script_prologue": [*_list(settings, "job_script_prologue"), *settings.setup, *exports],
        "worker_extra_args": [
            *_retirement(walltime),
            *_PRIVATE_HTTP,
            *_list(settings, "worker_extra_args"),
        ],
        "scheduler_options": {
            "dashboard_address": dashboard_address(settings),
            "dashboard": settings.dashboard is not False,
            **(_option(settings, "scheduler_options") or {}),
        },
    }


def _option(settings: ClusterSettings, key: str) -> Any:
    configured = dask.config.get(f"jobqueue.{settings.system}.{key}", None)
    return settings.options.get(key, settings.options.get(key.replace("_", "-"), configured))


def _list(settings: ClusterSettings, key: str) -> list[str]:
    value = _option(settings, key) or []
    return [value] if isinstance(value, str) else [str(item) for item in value]


def _required(settings: ClusterSettings, key: str) -> Any:
    if value := getattr(settings, key) or _option(settings, key):
        return value
    raise InputError(f"cluster: `system: {settings.system}` needs `{key}`, per job. Add it.")


def _walltime(settings: ClusterSettings) -> int:
    text = str(_required(settings, "walltime"))
    if settings.system == "lsf" and text.count(":") == 1:
        text += ":00"
    try:
        return walltime_seconds(text)
    except ValueError as error:
        raise InputError(f"cluster: the configured walltime {error}") from None


def _clock(seconds: int, with_seconds: bool) -> str:
    hours_minutes = f"{seconds // HOUR:02}:{seconds % HOUR // MINUTE:02}"
    return f"{hours_minutes}:{seconds % MINUTE:02}" if with_seconds else hours_minutes


def _retirement(walltime: int) -> list[str]:
    """Workers hand over their results and leave shortly before the wall time, not all at once."""
    margin = min(max(walltime // 10, 2 * MINUTE), 10 * MINUTE, walltime // 2)
    return ["--lifetime", f"{walltime - margin}s", "--lifetime-stagger", f"{margin // 4}s"]


def quoting(job_class: Any) -> Any:
    """`job_class` with quotes. `setup`, extra directives and extra arguments are code, and stay."""

    class Job(job_class):
        def __init__(self, scheduler: str, security: Any = None, **options: Any) -> None:
            section = f"jobqueue.{options.get('config_name') or self.config_name}"

            def given(key: str) -> Any:
                return options.get(key) or dask.config.get(f"{section}.{key}", None)

            for key, name in _KEYS.items():
                _check(name, str(given(key) or ""))
            options["python"] = given("python") or shlex.quote(sys.executable)
            if interface := given("interface"):
                options["interface"] = shlex.quote(interface)
            if folder := given("local_directory"):
                options["local_directory"] = _quoted(str(folder))  # $TMPDIR is still expanded
            options["worker_extra_args"] = [*(given("worker_extra_args") or []), *_flags(security)]
            super().__init__(shlex.quote(scheduler), **options)

            lines = self.job_header.split("\n")
            own = len(lines) - sum(str(one).count("\n") + 1 for one in self.job_extra_directives)
            quoted = [_quoted_directive(line, self.log_directory) for line in lines[:own]]
            self.job_header: str = "\n".join(quoted + lines[own:])

    return Job


def _check(key: str, text: str) -> None:
    """Batch systems have no common way to write these characters."""
    if found := re.search(r'[\x00-\x1f\x7f"\\]', text[1:-1] if _is_quoted(text) else text):
        raise InputError(
            f"cluster: `{key}` is {text!r}, and a job script cannot hold the {found[0]!r} in it. "
            "Remove that."
        )


def _is_quoted(text: str) -> bool:
    return bool(re.fullmatch(r"\"[^\"]*\"|'[^']*'", text))


def _quoted(text: str) -> str:
    if _PLAIN.fullmatch(text) or _is_quoted(text):
        return text
    home = "~/" if text.startswith("~/") else ""
    return f'{home}"{text.removeprefix(home)}"'


def _quoted_directive(line: str, logs: object) -> str:
    if not (found := _DIRECTIVE.fullmatch(line)):
        return line
    flag, text = found.groups()
    if logs and flag in ("#SBATCH -e", "#SBATCH -o"):  # where % starts a pattern
        text = str(logs).replace("%", "%%") + text.removeprefix(str(logs))
    return f"{flag} {_quoted(text)}"


def _flags(security: Any) -> list[str]:
    """They name files. No key ever stands in a script or on a command line."""
    files = security.get_tls_config_for_role("worker") if security else {}
    return [
        f"--tls-{key.replace('_', '-')} {shlex.quote(files[key])}"
        for key in ("ca_file", "cert", "key")
        if files.get(key)
    ]
