"""The `reproc` command. Each command imports what it needs when it runs, so help is quick."""

import errno
import gc
import sys
import warnings

import typer

from reproc.cli import acrr, att, convection, demo, downscale, index, init, plot, run, upkeep
from reproc.cli.terminal import complain, show_warning
from reproc.errors import InputError, ReprocError
from reproc.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (demo, init, index, run, plot, acrr, att, downscale, convection):
    app.command(module.__name__.rpartition(".")[2])(module.command)
for command in (upkeep.status, upkeep.check, upkeep.clean):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"reproc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Reprocess archives of ODIM_H5 weather-radar files."""


def main() -> None:
    """Run a command. A user's mistake gets one message and no traceback."""
    warnings.showwarning = show_warning
    gc.set_threshold(100_000)  # imports and graphs make many objects, and little garbage
    try:
        app(prog_name="reproc")
    except ReprocError as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Free some space" if full else "Check the path and its permissions"
        place = f"{error.filename}: " if error.filename else ""
        complain(f"{place}{error.strerror or error}. {remedy}, then run the same command again.")
        sys.exit(1)
    finally:
        gc.freeze()  # spares the interpreter a last collection
