"""Names and paths stay text in a job script. dask-jobqueue pastes them in as they are."""

import re
import shlex
import sys
from typing import Any

import dask

from reproc.errors import InputError

# A directive that takes a name or a path: the job's name, its logs, its queue or its account.
_DIRECTIVE = re.compile(r"(#\S+ -[JNeopqAP]) (.*)")
_PLAIN = re.compile(r"[\w@%+=:,./-]+")
# The arguments that reach those lines, by the key that users know.
_KEYS = {"log_directory": "logs", "project": "account"} | {
    key: key for key in ("queue", "account", "job_name", "resource_spec", "local_directory")
}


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
