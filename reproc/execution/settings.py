"""The `cluster:` section of a campaign or a profile."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from reproc.errors import ParameterError
from reproc.storage import locate
from reproc.times import DAY, HOUR, MINUTE, format_duration, parse_duration

Count = Annotated[int, Field(ge=1)]
Text = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
System = Annotated[
    Literal["slurm", "pbs", "lsf", "sge"], BeforeValidator(lambda name: str(name).strip().lower())
]

_KEYS = {
    "local": {"workers", "threads", "memory", "dashboard", "authenticate"},
    "existing": {"scheduler", "scheduler_file", "tls"},
    "batch": {
        *("system", "queue", "account", "cores", "threads", "memory", "walltime", "jobs"),
        *("adaptive", "interface", "setup", "logs", "options", "tls", "dashboard", "authenticate"),
    },
}
_MISFITS = {
    "local": "needs `system` (slurm, pbs, lsf or sge) or `scheduler`. Add one, or remove the key.",
    "existing": "has no effect on a scheduler that is already running. Remove it.",
    "batch": "does not go with `system`, where `jobs` and `cores` set the size. Remove it.",
}


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Tls(_Section):
    """PEM files."""

    ca_file: Text = Field(description="The certificate of the authority.")
    cert: Text = Field(description="Our certificate.")
    key: Text | None = Field(default=None, description="Our private key, unless `cert` holds it.")


class Adaptive(_Section):
    """Numbers of jobs."""

    minimum: int = Field(default=1, ge=0, description="One job is kept even if this is 0.")
    maximum: Count

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError("`minimum` is above `maximum`. Swap them.")
        return self


class ClusterSettings(_Section):
    """Where to run: on this machine, on a running scheduler, or through a batch system."""

    workers: Count | None = Field(
        default=None, description="Local processes; by default one per core."
    )
    threads: Count | None = Field(default=None, description="Threads per worker; by default 1.")
    memory: Text | None = Field(
        default=None, description="Per local worker, or per batch job: 4GB."
    )
    dashboard: Text | Literal[False] | None = Field(
        default=None, description="A port, host:port or false."
    )
    authenticate: bool = Field(
        default=True, description="If false, whoever reaches the cluster can run code as you."
    )

    scheduler: Text | None = Field(default=None, description="The address of a running scheduler.")
    scheduler_file: Text | None = Field(
        default=None, description="From dask scheduler --scheduler-file."
    )
    tls: Tls | None = None

    system: System | None = Field(
        default=None, description="The batch system that starts the workers."
    )
    queue: Text | None = Field(default=None, description="The queue or partition.")
    account: Text | None = Field(default=None, description="The account or project to charge.")
    cores: Count | None = Field(default=None, description="Cores per job.")
    walltime: Text | None = Field(default=None, description="Per job: 4h or 04:00:00.")
    jobs: Count | None = Field(default=None, description="How many jobs to keep; by default 1.")
    adaptive: Adaptive | None = None
    interface: Text | None = Field(
        default=None, description="The network interface to use, such as ib0."
    )
    setup: list[str] = Field(default=[], description="Shell lines that each job runs first.")
    logs: Text | None = Field(default=None, description="The folder for the jobs' logs.")
    options: dict[str, Any] = Field(default={}, description="Further arguments for dask-jobqueue.")

    @property
    def kind(self) -> Literal["local", "existing", "batch"]:
        if self.scheduler or self.scheduler_file:
            return "existing"
        return "batch" if self.system else "local"

    @property
    def job_range(self) -> tuple[int, int]:
        if self.adaptive:
            return max(1, self.adaptive.minimum), self.adaptive.maximum
        return self.jobs or 1, self.jobs or 1

    @field_validator("dashboard", mode="before")
    @classmethod
    def _dashboard_address(cls, value: object) -> object:
        if value is None or isinstance(value, bool):
            return None if value else value
        if not re.fullmatch(r"(.*:)?\d{1,5}", str(value)):
            raise ValueError(f"'{value}' is no address. Write a port, host:port or false.")
        return value

    @field_validator("queue", "account", "interface", "logs")
    @classmethod
    def _one_line(cls, text: str | None) -> str | None:
        if text and re.search(r"[\r\n]", text):
            raise ValueError(f"{text!r} holds a line break. Write it on one line.")
        return text

    @field_validator("memory")
    @classmethod
    def _memory_with_unit(cls, text: str | None) -> str | None:
        size = re.fullmatch(r"(\d*\.?\d+)\s*([MGT])(i?B)?", (text or "").strip(), re.IGNORECASE)
        if text is not None and not (size and float(size[1])):
            raise ValueError(f"'{text}' is no amount of memory. Write it like 4GB or 3500MiB.")
        # Batch systems mean GiB by a bare G.
        return f"{size[1]}{size[2].upper()}{size[3] or 'iB'}" if size else None

    @field_validator("walltime")
    @classmethod
    def _readable_walltime(cls, text: str | None) -> str | None:
        return text and format_duration(walltime_seconds(text))

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        given = self.model_dump(exclude_defaults=True)
        if misfits := [key for key in given if key not in _KEYS[self.kind]]:
            raise ValueError(f"`{misfits[0]}` {_MISFITS[self.kind]}")
        for pair in (("scheduler", "scheduler_file"), ("jobs", "adaptive")):
            if all(key in given for key in pair):
                raise ValueError("Give `{}` or `{}`, not both.".format(*pair))
        if self.tls and not self.authenticate:
            raise ValueError("Give `tls` or `authenticate: false`, not both.")
        if self.cores and self.cores % (self.threads or 1):
            raise ValueError("`cores` must be a multiple of `threads`.")
        return self

    def overridden(
        self, workers: int | None = None, scheduler: str | None = None
    ) -> "ClusterSettings":
        """After the command line's flags. `workers` always means a run on this machine."""
        if workers is not None and scheduler is not None:
            raise ParameterError("workers", "give either workers or a scheduler, not both.")
        if scheduler is not None:
            if not scheduler.strip():
                raise ParameterError("scheduler", "is empty. Write it like tcp://host:8786.")
            plain = scheduler.strip().startswith("tcp://")
            return ClusterSettings(scheduler=scheduler.strip(), tls=None if plain else self.tls)
        if workers is None:
            return self
        if workers < 1:
            raise ParameterError("workers", f"must be at least 1, not {workers}.")
        kept = self.model_dump() if self.kind == "local" else {}
        return ClusterSettings(**{**kept, "workers": workers})

    def relative_to(self, folder: object) -> "ClusterSettings":
        """With paths made absolute, taking relative ones from `folder`."""

        def located(section: BaseModel, *keys: str) -> Any:
            paths = {key: getattr(section, key) for key in keys}
            found = {key: locate(path, str(folder)) for key, path in paths.items() if path}
            return section.model_copy(update=found)

        tls = self.tls and located(self.tls, "ca_file", "cert", "key")
        return located(self, "scheduler_file", "logs").model_copy(update={"tls": tls})


def walltime_seconds(text: str) -> int:
    """Seconds in `4h`, `04:00:00` or `1-12:00:00`. Batch systems disagree on what `4:00` is."""
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text.strip()):
        sizes = (DAY, HOUR, MINUTE, 1)
        seconds = sum(int(n or 0) * size for n, size in zip(clock.groups(), sizes, strict=True))
    else:
        try:
            seconds = parse_duration(text)
        except ParameterError:
            raise ValueError(f"'{text}' is unclear. Write it like 4h, 30min or 04:00:00.") from None
    if seconds < MINUTE:
        raise ValueError(f"'{text}' leaves no time to work. Give at least 1min.")
    return seconds
