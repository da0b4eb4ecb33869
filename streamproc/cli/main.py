"""The entry point: finds the command, and turns the errors that a user can fix into one line."""

import os
import signal
import sys
from typing import Annotated

import typer

from streamproc.cli.commands import COMMANDS, UsageError, load_command
from streamproc.cli.terminal import note


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        _build_app(arguments)(arguments, prog_name="streamproc")
    except UsageError as error:
        note(f"error: {error}")
        sys.exit(2)
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)
    except OSError as error:
        note(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(1)
    except _known_errors() as error:
        note(f"error: {error}")
        sys.exit(1)


def _build_app(arguments: list[str]) -> typer.Typer:
    # Typer's own tracebacks can show local variables, and so secrets.
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    chosen = next((argument for argument in arguments if not argument.startswith("-")), None)
    for name, summary in COMMANDS.items():
        if name == chosen:
            from streamproc.cli.options import configurable

            app.command(name)(configurable(load_command(name)))
        else:
            app.command(name, help=summary)(lambda: None)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"streamproc {version('streamproc')}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Watch a classifier through Kafka, confirm concept drift, and publish an adapted model."""


def _known_errors() -> tuple[type[Exception], ...]:
    """Only a loaded module can have raised its error, so nothing is imported for this."""
    places = {
        "streamproc.events": "BadEvent",
        "streamproc.files.errors": "SourceError",
        "streamproc.kafka.connection": "BrokerError",
        "streamproc.pipeline.state": "StateError",
    }
    return tuple(getattr(sys.modules[module], name) for module, name in places.items() if module in sys.modules)
