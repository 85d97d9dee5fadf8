"""Progress on standard error: bars on a terminal, and plain lines in a log."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from reproc.cli.terminal import printable, say
from reproc.errors import ReprocError
from reproc.progress import Progress

_LINE_EVERY = 15  # seconds


class Lines(Progress):
    def begin(self, phase: str, total: int) -> None:
        self._phase, self._total, self._done = phase, total, 0
        self._began = self._shown = time.monotonic()

    def advance(self, units: int = 1) -> None:
        self._done += units
        now = time.monotonic()
        if units and (self._done >= self._total or now - self._shown > _LINE_EVERY):
            self._shown, spent = now, now - self._began
            left = spent * (self._total - self._done) / self._done
            when = f"about {_clock(left)} left" if left > 0 else f"in {_clock(spent)}"
            self.note(f"{self._phase}: {self._done:,} of {self._total:,}, {when}")

    def note(self, text: str) -> None:
        say(text, sys.stderr)

    def warn(self, text: str) -> None:
        self.note(f"warning: {text}")


class _Bars(Lines):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self.bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True),
            speed_estimate_period=600,  # batches end far apart
            redirect_stdout=False,
        )

    def begin(self, phase: str, total: int) -> None:
        self._task = self.bars.add_task(printable(phase), total=total)

    def advance(self, units: int = 1) -> None:
        self.bars.advance(self._task, units)

    def note(self, text: str) -> None:
        self.bars.console.out(printable(text), highlight=False)


@contextmanager
def long_work() -> Iterator[Progress]:
    """Shows progress, and turns Ctrl-C and SIGTERM into an orderly stop."""
    handlers = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        if sys.stderr.isatty():
            with (shown := _Bars()).bars:
                yield shown
        else:
            yield Lines()
    except KeyboardInterrupt:
        raise ReprocError(
            "Stopped. Finished batches are kept: run the same command to go on."
        ) from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _stop(*_: Any) -> None:
    # A second signal must not cut short the cancelling of batch jobs. A third ends the process.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signal.signal(received, signal.SIG_DFL))
    raise KeyboardInterrupt


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
