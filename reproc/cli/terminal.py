"""Messages. Text from files and campaigns cannot steer the terminal."""

import re
import sys
from typing import TextIO

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    return _CONTROLS.sub(lambda match: ascii(match.group())[1:-1], text)


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    line = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    print(line, file=stream, flush=True)


def complain(text: str) -> None:
    say(f"error: {text}", sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"warning: {message}", sys.stderr)
