"""What the commands that write one file have in common."""

import os
from collections.abc import Iterable
from typing import Annotated

from typer import Option

from reproc.errors import InputError, ParameterError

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
