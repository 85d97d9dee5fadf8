"""Options that `index` and `run` share."""

from typing import Annotated

from typer import Option

Workers = Annotated[
    int | None, Option(metavar="N", help="Processes on this machine; by default one per core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use a running dask scheduler: tcp://host:8786.")
]
Profile = Annotated[
    str | None, Option("--cluster", metavar="PROFILE.yaml", help="A file with a cluster section.")
]
Strict = Annotated[bool, Option("--strict", help="Fail if a file is skipped.")]
AcceptLoss = Annotated[
    bool, Option("--accept-loss", help="Go on, though files or folders of the archive are gone.")
]
