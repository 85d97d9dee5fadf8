"""Options that several commands share."""

import os
from collections.abc import Iterable
from typing import Annotated

from typer import Option

from reproc.errors import InputError, ParameterError, suggest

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


def assignments(option: str, typed: Iterable[str] | None, names: Iterable[str]) -> dict[str, str]:
    """The values by name, which may be typed in either letter case."""
    known, values = {name.casefold(): name for name in names}, {}
    for text in typed or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"{option} {text}: there is no value. Write NAME=VALUE.")
        if (name := known.get(key.casefold())) is None:
            raise InputError(f"{option}: '{key}' is not known. {suggest(key, known.values())}")
        if name in values:
            raise InputError(f"{option}: {name} is given twice. Keep one of the two.")
        values[name] = value
    return values


Source = Annotated[
    str | None,
    Option(
        metavar="KEY:VALUE,...",
        help="The output's what/source, such as ORG:247. In it, {source} is the input's.",
    ),
]


def check_output(output: str, inputs: Iterable[str], source: str | None) -> None:
    """Refuse an output that is a folder or one of the inputs under any name, and a bad `source`."""
    from reproc import storage
    from reproc.odim.source import check_source

    try:
        if source is not None:
            check_source(source)
    except ParameterError as error:
        raise InputError(f"--{error}") from None
    target = storage.locate(output)
    if os.path.isdir(target):
        raise InputError(f"{output} is a folder. Give -o a file name, such as out.h5.")
    for path in map(storage.locate, inputs):
        linked = os.path.exists(path) and os.path.exists(target)
        if path == target or (linked and os.path.samefile(path, target)):
            raise InputError(
                f"{output} is also an input, and is not overwritten. Choose another -o."
            )
