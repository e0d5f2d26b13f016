"""The ``colloidfp`` program."""

import atexit
import gc
import io
import os
import re
import sys
import warnings
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ..errors import ArgumentError, ColloidfpWarning, InputError
from ..version import __version__
from .commands import GROUPS

_FLAGS = {
    "analyses": "--analysis",
    "exclude_rates_per_s": "--exclude-rates",
    "figures": "FIGURE",
    "overrides": "--set",
    "rate_per_s": "--rate",
    "rates_per_s": "--rates",
    "suffix": "--format",
}
"""The arguments whose option has another name."""


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"colloidfp {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Which reset rate makes the k-th arrival soonest? Start with `colloidfp demo`."""


class _Program(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List the commands in their groups. typer's own panels would need rich, which is slow to import."""
        for title, commands in GROUPS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{one.__name__:9}", str(one.__doc__).splitlines()[0]) for one in commands]
                )


def _build() -> typer.Typer:
    app = typer.Typer(
        cls=_Program,
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for command in chain(*GROUPS.values()):
        app.command()(command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the program. Bad input exits with status 2 and one message."""
    if arguments is None:  # the program itself: sweeping the libraries' objects would cost it up to a second
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
        os.environ.setdefault(
            "OPENBLAS_NUM_THREADS", "1"
        )  # its threads spin from the moment that NumPy loads
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a file name may not fit the console's code page
    with warnings.catch_warnings():
        warnings.simplefilter("default", ColloidfpWarning)
        warnings.showwarning = _show_warning
        try:
            given = sys.argv[1:] if arguments is None else arguments
            _build()([_with_home(argument) for argument in given], prog_name="colloidfp")
        except ArgumentError as error:
            _fail(_flag(error.source), error.cause, error.mend)
        except InputError as error:
            _fail(error.source, error.cause, error.mend)
        except MemoryError:
            _fail(
                "colloidfp", "the computer's memory ran out", "Ask for less at once, or use a larger machine."
            )
        except OSError as error:
            _fail(error.filename or "file", str(error.strerror or error), "Check the path and the disk.")


def _with_home(argument: str) -> str:
    """Expand a leading ``~``, as Windows' shells do not. Globs are left to the readers, which know their order."""
    return re.sub(r"^(--[\w-]+=)?~(?=$|[/\\])", lambda found: f"{found[1] or ''}{Path.home()}", argument)


def _flag(argument: str) -> str:
    """The option that gives an argument of a public function."""
    return _FLAGS.get(argument, "--" + argument.replace("_", "-")) if argument.isidentifier() else argument


def _fail(source: str, cause: str, mend: str) -> None:
    print(f"error: {InputError(source, cause, mend)}", file=sys.stderr)
    raise SystemExit(2)
