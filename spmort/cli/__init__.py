"""The `spmort` command. Each subcommand is a module with `add_arguments` and `run`, and imports lazily."""

import sys
import warnings
from argparse import Action, ArgumentParser
from collections.abc import Sequence
from typing import Any

from spmort.cli import check, demo, fit, forecast, risk
from spmort.errors import SpmortError, SpmortWarning

_COMMANDS: dict[str, tuple[Any, str]] = {
    "demo": (demo, "fit a simulated city, and show how close the fit comes to the truth"),
    "check": (check, "show what is read from your files, without fitting"),
    "fit": (fit, "fit a model to your files, and write tables and a report"),
    "forecast": (forecast, "forecast the years to come, and test such forecasts on your own data"),
    "relative-risk": (risk, "explain areas' mortality by their covariates and location"),
}


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from spmort.environment import description

        print(description())
        parser.exit()


def parser() -> ArgumentParser:
    """The parser of all the subcommands."""
    top = ArgumentParser(prog="spmort", description="Mortality by area, year and age, with honest intervals.")
    top.add_argument(
        "--version", action=_Version, nargs=0, help="show the version, and the libraries and threads in use"
    )
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module, purpose) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status. Errors and warnings take a line each."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # An area's name must not crash an ASCII terminal.
    options = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SpmortWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            options.run(options)
    except (SpmortError, OSError) as error:
        _say("error", error)
        return 1
    except MemoryError:
        _say("error", "Out of memory. Group the ages, use fewer segments, or split the data by region.")
        return 1
    except KeyboardInterrupt:
        _say("interrupted", "files already written are complete.")
        return 130
    return 0


def _say(kind: str, message: object) -> None:
    print(f"spmort: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
