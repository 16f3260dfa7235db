"""The entry point. Only the subcommand that was asked for is imported, so none pays for another's libraries."""

import errno
import io
import os
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from gbas_core.errors import InputError, without_credentials

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

# Each names a module of this package that has a function `command`, or a typer `app` of further subcommands.
COMMANDS = {
    "demo": "Fly an emulated approach through the whole live chain.",
    "init": "Write commented site and aircraft files, and their keys.",
    "receivers": "List the attached receivers.",
    "survey": "Find the positions of the reference antennas.",
    "mark": "Write a pad or a runway's end from where the vehicle stands.",
    "doctor": "Check a site or an aircraft, and say how to mend what is wrong.",
    "autopilot": "Write the ArduPilot or PX4 parameters with which an alert acts.",
    "keygen": "Make a key pair for signing broadcasts.",
    "lgf": "Run the ground facility.",
    "air": "Run an airborne client.",
    "dashboard": "Watch a station and its aircraft in a browser.",
    "inspect": "Say what a file holds, and what it lacks for GBAS.",
    "replay": "Run recordings through the ground and airborne engines.",
    "compare": "Set runs or campaigns side by side.",
    "report": "Give a station's account of a day, a week or any span.",
    "export": "Write a run as CSV, GeoJSON or KML.",
    "emulate": "Write the recordings of an emulated scenario.",
    "rehearse": "Run live emulated receivers, in place of hardware.",
    "calibrate": "Measure an antenna's error model.",
    "evaluate": "Compare the smoothing modes on station pairs.",
    "vpl": "Compute Konno's protection levels for one sky.",
    "availability": "Compute availability for a site, a list or a grid.",
    "screen": "Run Lee's geometry screening for a site.",
    "campaign": "Try to break the protection levels with emulated faults.",
    "reproduce": "Make the papers' tables and figures again.",
    "vdb": "Read VHF data broadcast messages.",
}


class _Command(TyperCommand):
    """Refuses a second value for an option that takes one. The parser would keep the last, and say nothing."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option in given:
            single = isinstance(option, TyperOption) and not (option.multiple or option.is_flag)
            if single and (count := given.count(option)) > 1:
                raise InputError(
                    f"{option.opts[0]} is given {count} times, but takes one value. "
                    "Give it once, or run the command once for each."
                )
        return super().parse_args(ctx, args)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("gbas-testbed"))
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """A dual-frequency GBAS testbed. A research tool, not certified for navigation."""


def _build(wanted: str | None) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_options)
    if wanted not in COMMANDS:
        for name, summary in COMMANDS.items():
            app.command(name, help=summary)(lambda: None)  # only ever listed
        return app
    module = import_module(f"testbed.cli.{wanted}")
    if hasattr(module, "app"):
        for command in module.app.registered_commands:
            command.cls = _Command
        app.add_typer(module.app, name=wanted)
    else:
        app.command(wanted, cls=_Command)(module.command)
    return app


def main() -> None:
    # Our matrices are tiny: BLAS threads would only lengthen start-up and fight the worker processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to stop
    wanted = next((word for word in sys.argv[1:] if not word.startswith("-")), None)
    try:
        _build(wanted)(prog_name="gbas")
    except InputError as error:
        print(f"gbas: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.filename is None and error.errno not in _NO_SPACE:
            raise
        where = without_credentials(str(error.filename or "cannot write"))
        print(f"gbas: {where}: {error.strerror}. Check the path, its permissions and the disk.", file=sys.stderr)
        sys.exit(2)
