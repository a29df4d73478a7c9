"""The `spmort` command: its parser, and the exit status and messages of a run.

Imports run one way: `commands` use `writers`, which use `folder`, and all three use `arguments`. pandas, Numba and
the models are imported only inside functions, so that ``spmort --help`` is quick.
"""

import sys
import warnings
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

from spmort.cli import streams
from spmort.cli.arguments import settings
from spmort.cli.arguments.abbreviations import expanded
from spmort.cli.arguments.recorder import Recorder
from spmort.cli.commands import check, demo, fit, forecast, report, risk, table
from spmort.cli.folder.repeating import warn_of_dropped
from spmort.errors import SpmortError, SpmortWarning

_COMMANDS: dict[str, tuple[Any, str]] = {
    "demo": (demo, "fit a simulated city, and show how close the fit comes to the truth"),
    "check": (check, "show what is read from your files, without fitting"),
    "fit": (fit, "fit a model to your files, and write tables and a report"),
    "forecast": (forecast, "forecast the years to come, and test such forecasts on your own data"),
    "table": (table, "make any table from a saved fit"),
    "report": (report, "write a saved fit's pages again"),
    "relative-risk": (risk, "explain areas' mortality by their covariates and location"),
}


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from spmort.environment import description

        print(description())
        parser.exit()


def parser() -> ArgumentParser:
    """The parser of all the subcommands."""
    return _parsers()[0]


def _parsers() -> tuple[ArgumentParser, dict[str, Recorder]]:
    """The top parser, and the recorded arguments of each subcommand."""
    top = ArgumentParser(prog="spmort", description="Mortality by area, year and age, with honest intervals.")
    version = "show the version, and the libraries and threads in use"
    top.add_argument("--version", action=_Version, nargs=0, help=version)
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    recorders: dict[str, Recorder] = {}
    for name, (module, purpose) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        module.add_arguments(recorders.setdefault(name, Recorder(command)))
        command.add_argument("--config", metavar="FILE", help=settings.HELP)
        command.set_defaults(run=module.run)
        needed = [" ".join([*one.option_strings, f"{one.metavar}"]) for one in recorders[name].actions if one.required]
        command.usage = " ".join(["%(prog)s", *needed, "[options]"])
    return top, recorders


def _options(arguments: list[str]) -> Namespace:
    """Parse the arguments, with abbreviations expanded and any file of settings applied."""
    top, commands = _parsers()
    if arguments and (name := arguments[0]) in commands:
        flags = [flag for action in commands[name].actions for flag in action.option_strings]
        whole = [expanded(argument, name, [*flags, "--config", "--help"]) for argument in arguments[1:]]
        options = settings.parse(commands, name, whole)
        warn_of_dropped(commands[name], options)
    else:
        options = top.parse_args(arguments)
    options.command = ["spmort", *arguments]
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status. Errors and warnings take a line each."""
    with streams.tolerant() as printed:
        try:
            with streams.interruptible(), warnings.catch_warnings():
                warnings.simplefilter("always", SpmortWarning)
                warnings.showwarning = lambda message, *_, **__: _say("warning", message)
                options = _options(list(sys.argv[1:] if arguments is None else arguments))
                options.run(options)
            printed.flush()
        except (SpmortError, OSError) as error:
            _say("error", error)
            return 1
        except MemoryError:
            _say("error", "Out of memory. Group the ages, use fewer segments, or split the data by region.")
            return 1
        except KeyboardInterrupt as stop:
            _say("interrupted", "files already written are complete.")
            return 128 + stop.args[0] if isinstance(stop, streams.Stopped) else 130
        return _status(options, printed.failure)


def _status(options: Namespace, failure: OSError | None) -> int:
    """The exit status after a `failure` to write standard output: 1 only if the result was to go there."""
    if failure is None:
        return 0
    lost = options.run is check.run or (options.run is table.run and options.out is None)
    if not isinstance(failure, BrokenPipeError):  # Which only means that a reader, such as head, has had enough.
        outcome = "Send it elsewhere." if lost else "The results are saved all the same."
        _say("error" if lost else "warning", f"Cannot write to standard output: {failure.strerror}. {outcome}")
    return int(lost)


def _say(kind: str, message: object) -> None:
    print(f"spmort: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
