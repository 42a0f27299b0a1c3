"""The `wsradio` program: its list of commands, and how errors and signals become an exit status."""

import errno
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from wscore.arguments import spelling_parameters
from wscore.errors import ExitStatus, InputError, WsradioError, WsradioWarning
from wsradio.cli.flags import as_flag, format_quantity
from wsradio.cli.options import UNITS
from wsradio.cli.output import print_error, warn

# The panels of the help, in order.
_PANELS = {
    "Use a radio": "devices doctor record transmit beacon",
    "Measure": "sense monitor mask rssi report",
    "Calibrate": "calibrate-receiver calibrate-transmitter calibrate-pathloss survey-pathloss",
    "Plan": "plan-site design extrapolate allocate",
    "Run a network": "demo controller agent client status retune keygen",
}
COMMANDS = {name: panel for panel, names in _PANELS.items() for name in names.split()}
# The command `a-b` is the function `a_b`. Its module has the command's name, unless it is listed here.
_MODULES = {
    "doctor": "devices",
    "calibrate-receiver": "calibrate_radio",
    "calibrate-transmitter": "calibrate_radio",
    "calibrate-pathloss": "pathloss",
    "survey-pathloss": "pathloss",
    "plan-site": "plan_site",
    "controller": "nodes",
    "agent": "nodes",
    "client": "nodes",
    "retune": "status",
}


def _for_help(parameters: list[Any]) -> list[Any]:
    """Show the default of a quantity with its unit, and no `<bool>` after a flag, which takes no value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
        elif parameter.metavar in UNITS and parameter.default is not None and not parameter.show_default:
            parameter.show_default = format_quantity(parameter.default, UNITS[parameter.metavar])
    return parameters


class _HelpCommand(TyperCommand):
    """A command whose help is adjusted by `_for_help`."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _for_help(super().get_params(ctx))


class _HelpGroup(TyperGroup):
    """The program itself, with the same adjustment."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _for_help(super().get_params(ctx))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"wsradio {version('wsradio')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Find free TV channels, check transmitters, and share the white space among access points.

    Example, with no radio: wsradio demo, or wsradio sense sim
    """


def build_app(only: str | None = None) -> typer.Typer:
    """Build the program. If `only` names a command, the others are not imported, so that it starts sooner."""
    app = typer.Typer(
        cls=_HelpGroup,
        callback=_root,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "token_normalize_func": str.lower},
    )
    for name in [only] if only in COMMANDS else COMMANDS:
        function = getattr(import_module(f"wsradio.cli.{_MODULES.get(name, name)}"), name.replace("-", "_"))
        app.command(name, cls=_HelpCommand, rich_help_panel=COMMANDS[name])(function)
    return app


def _warning_printer() -> Callable[..., None]:
    """Return a function that prints each distinct warning once, without Python's file name and line."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            warn(str(message))

    return show


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        with warnings.catch_warnings(), spelling_parameters(as_flag):
            warnings.simplefilter("always", WsradioWarning)
            warnings.showwarning = _warning_printer()
            build_app(arguments[0] if arguments else None)(list(arguments), prog_name="wsradio")
    except WsradioError as error:
        return _fail(error)
    except KeyboardInterrupt:
        return ExitStatus.INTERRUPTED
    except MemoryError:
        return _fail(InputError("there is not enough memory for this", "Give it less to do at once."))
    except OSError as error:
        # An error on a named file is a `FileError`, so this is a redirected stdout.
        if error.errno != errno.ENOSPC:
            raise
        _discard_output()
        return _fail(InputError("the output cannot be written, as the disk is full", "Make room."))
    except SystemExit as ending:
        # Typer and rich both end with 1 when the output pipe is closed, and our 1 says that a check failed.
        if isinstance(ending.__context__, BrokenPipeError):
            _discard_output()
            return ExitStatus.PIPE_CLOSED
        return int(ending.code or 0)
    return ExitStatus.DONE


def _fail(error: WsradioError) -> int:
    print_error(error)
    return error.exit_status


def _discard_output() -> None:
    """Send stdout to the null device, or Python would fail again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def main() -> None:
    """Run the program with the process's arguments, and exit."""
    # Ending by an exception closes every radio on the way out, and that stops their transmitters.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is not signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda number, _: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        # A pipe on Windows, or an ASCII locale, cannot carry every symbol that we print.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Our matrices are small: BLAS threads would only spin, and take cores from the radio's reader.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Pydantic would search every installed package for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    status = run(sys.argv[1:])
    # Python would otherwise search all the libraries' objects for cycles, several times, as it exits.
    gc.freeze()
    sys.exit(status)
