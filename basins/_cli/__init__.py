"""The `basins` command."""

import dataclasses
import functools
import inspect
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from basins._cli import commands, mapping
from basins._errors import ConvergenceWarning, DivergenceWarning, InputError


def _as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Offer the fields of dataclass arguments as flags, and turn errors into one message."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        k: p.annotation for k, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    fields = {k: inspect.signature(group).parameters for k, group in groups.items()}
    flat = [p for k in own for p in (fields[k].values() if k in groups else [own[k]])]

    @functools.wraps(function)
    def command(**given: Any) -> None:
        gathered = {k: groups[k](**{name: given.pop(name) for name in fields[k]}) for k in groups}
        try:
            with warnings.catch_warnings():
                for kind in (ConvergenceWarning, DivergenceWarning):
                    warnings.simplefilter("ignore", kind)  # the summaries carry them as notes
                function(**given, **gathered)
        except BrokenPipeError:
            raise
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(2) from None
        except KeyboardInterrupt as interrupt:
            notes = getattr(interrupt, "__notes__", [])
            print("\nInterrupted.", *notes, file=sys.stderr, flush=True)
            os._exit(130)  # without waiting for a compilation, which cannot be interrupted

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in flat]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in flat}
    return command


app = typer.Typer(
    help="Basins of attraction of systems with Caputo fractional derivatives.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "map": mapping.make_map,
    "sweep": mapping.make_sweep,
    "explore": mapping.explore,
    "plot": commands.plot,
    "solve": commands.solve,
    "equilibria": commands.equilibria,
    "fit": commands.fit,
    "models": commands.models,
}
for _name, _function in _COMMANDS.items():
    app.command(_name)(_as_command(_function))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # Greek names on a console without them
    app(prog_name="basins")
