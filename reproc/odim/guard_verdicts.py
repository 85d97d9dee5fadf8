"""Verdicts on a file that may be owed to the moment: to a machine short of time or of memory.

They are known by their words, since those are what a catalogue keeps, of any release.
"""

import re

_PASSING = re.compile(
    r"it (hangs|crashes) the HDF5 library"  # the system ends a process that it has no memory for
    r"|its HDF5 structure is damaged \(.*(memory|allocat)",
    re.IGNORECASE,
)


def no_answer(*, hung: bool) -> str:
    effect, lack = ("hangs", "time") if hung else ("crashes", "memory")
    return (
        f"it {effect} the HDF5 library, so it is damaged, or the machine was short of {lack}. "
        "If this happens again, fetch the file again."
    )


def may_pass(reason: str) -> bool:
    """Whether the same bytes deserve another try."""
    return bool(_PASSING.search(reason))
