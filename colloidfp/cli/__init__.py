"""The ``colloidfp`` program."""

import atexit
import gc
import io
import pkgutil
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from ..cores import allow_forks
from ..errors import ArgumentError, ColloidfpWarning, InputError
from ..version import __version__
from . import commands
from .compiling import compiling_announced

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


def _build() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the program. Bad input exits with status 2 and one message."""
    if arguments is None:  # the program itself: sweeping the libraries' objects would cost it up to a second
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
        allow_forks()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a file name may not fit the console's code page
    with warnings.catch_warnings(), compiling_announced():
        warnings.simplefilter("default", ColloidfpWarning)
        warnings.showwarning = _show_warning
        try:
            _build()(arguments, prog_name="colloidfp", windows_expand_args=False)  # it would lose their order
        except ArgumentError as error:
            _fail(InputError(_flag(error.source), error.cause, error.mend))
        except InputError as error:
            _fail(error)
        except MemoryError:
            _fail(
                InputError(
                    "colloidfp",
                    "the computer's memory ran out",
                    "Ask for less at once, or use a larger machine.",
                )
            )
        except OSError as error:
            _fail(
                InputError(
                    error.filename or "file", str(error.strerror or error), "Check the path and the disk."
                )
            )


def _flag(argument: str) -> str:
    """The option that gives an argument of a public function."""
    return _FLAGS.get(argument, "--" + argument.replace("_", "-")) if argument.isidentifier() else argument


def _fail(error: InputError) -> None:
    print(f"error: {error}", file=sys.stderr)
    raise SystemExit(2)
