"""What the commands that write one file have in common."""

import os
from collections.abc import Iterable

from reproc import storage
from reproc.errors import InputError


def check_output(output: str, inputs: Iterable[str]) -> None:
    """Refuse an output that is a folder, or one of the inputs under any name."""
    target = storage.locate(output)
    if os.path.isdir(target):
        raise InputError(f"{output} is a folder. Give -o a file name, such as out.h5.")
    for source in map(storage.locate, inputs):
        linked = os.path.exists(source) and os.path.exists(target)
        if source == target or (linked and os.path.samefile(source, target)):
            raise InputError(
                f"{output} is also an input, and is not overwritten. Choose another -o."
            )
