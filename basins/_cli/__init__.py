"""The `basins` command."""

import gc
import inspect
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer import Option

import basins
from basins._cli import actions
from basins._cli.cache import keeping_programs
from basins._cli.commands import COMMANDS
from basins._cli.wording import in_flags, own_name
from basins._errors import (
    ConvergenceWarning,
    DivergenceWarning,
    InputError,
    LabelWarning,
    ModelWarning,
)


def _as_command(flags: type) -> Callable[..., None]:
    """Offer the fields of a dataclass as flags, and turn errors into one message."""

    def command(**given: Any) -> None:
        try:
            with keeping_programs(not given.get("no_cache")), warnings.catch_warnings():
                for kind in (ConvergenceWarning, DivergenceWarning, LabelWarning, ModelWarning):
                    warnings.simplefilter("ignore", kind)  # the summaries carry them as notes
                getattr(actions, f"run_{flags.__name__.lower()}")(flags(**given))
        except BrokenPipeError:
            raise
        except (InputError, OSError) as error:
            print(in_flags(f"Error: {error}"), file=sys.stderr)
            raise typer.Exit(2) from None
        except KeyboardInterrupt as interrupt:
            notes = map(in_flags, getattr(interrupt, "__notes__", []))
            print("\nInterrupted.", *notes, file=sys.stderr, flush=True)
            os._exit(130)  # without waiting for a compilation, which cannot be interrupted

    command.__signature__ = signature = inspect.signature(flags)  # type: ignore[attr-defined]
    command.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
    return command


app = typer.Typer(
    help="Basins of attraction of systems with Caputo fractional derivatives.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "token_normalize_func": own_name},
)
for _flags in COMMANDS:
    _help = _flags.__doc__  # as the short help too, which would otherwise be cut off
    app.command(_flags.__name__.lower(), help=_help, short_help=_help)(_as_command(_flags))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fractional-basins {basins.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _as_note(message: Warning | str, *_: Any, **__: Any) -> str:
    return f"Note: {message}\n"


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # Greek names on a console without them
    warnings.formatwarning = _as_note
    # Importing JAX and matplotlib makes so many objects that collecting takes a tenth of the time.
    gc.set_threshold(200_000)
    try:
        app(prog_name="basins")
    finally:
        gc.freeze()  # or Python would go through them all once more as it exits
