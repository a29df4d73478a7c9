"""Options from a TOML file, which those on the command line overrule."""

import tomllib
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from spmort.cli.arguments.recorder import Recorder
from spmort.cli.arguments.rivals import RIVALS
from spmort.errors import DataError, listing, warn

_PATHS = ("FILE", "DIR", "COUNTS", "FIT")  # The metavars of options that name files.


HELP = "a TOML file of these options, as in shocks = [2020, 2021]"


def parse(commands: Mapping[str, Recorder], name: str, arguments: Sequence[str]) -> Namespace:
    """Parse the arguments of the command `name`, and fill in from the file of ``--config`` what they leave out.

    An option that is typed overrules its `RIVALS` in the file too.
    """
    finder = ArgumentParser(prog=f"spmort {name}", add_help=False, allow_abbrev=False)
    finder.add_argument("--config", "--confi", "--conf", "--con")
    path = finder.parse_known_args(arguments)[0].config
    settings = {} if path is None else _settings(Path(path).expanduser(), commands, name)
    for action in settings:
        action.required, action.default = False, None
        if not action.option_strings:
            action.nargs = "?"
    options, unknown = commands[name].target.parse_known_args(arguments)
    if unknown:
        commands[name].target.error(f"unrecognized arguments: {' '.join(unknown)}. {_hint(unknown[0], commands[name])}")
    overruled = {dest for rivals in RIVALS.get(name, ()) if any(getattr(options, r) for r in rivals) for dest in rivals}
    for action, value in settings.items():
        if getattr(options, action.dest) is None and action.dest not in overruled:
            setattr(options, action.dest, value)
    return options


def _hint(unknown: str, command: Recorder) -> str:
    """What may have been meant by an argument that the `command` does not take."""
    flags = [flag for action in command.actions for flag in action.option_strings]
    if unknown.startswith("-") and (near := get_close_matches(unknown.partition("=")[0], flags, 1, 0.7)):
        return f"Did you mean {near[0]}?"
    if "--counts" in flags and Path(unknown).suffix and not unknown.startswith("-"):
        return "Give each further file its own --counts or --population."
    return "--help lists the options."


def _settings(path: Path, commands: Mapping[str, Recorder], name: str) -> dict[Action, Any]:
    """The file's values for one command: those at the top, overruled by those under its name."""
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Give --config the path of a TOML file.") from error
    except ValueError as error:
        raise DataError(
            f"{path} is not TOML in UTF-8: {error}. Write lines such as areas = 'areas.csv', with text in quotes."
        ) from error
    sections = {key: content.pop(key) for key in commands if isinstance(content.get(key), dict)}
    accepted, known = _actions(commands[name]), {key for command in commands.values() for key in _actions(command)}
    found, unused = {}, []
    for place, table, allowed in ((f"{path}", content, known), (f"{path}, [{name}]", sections.get(name, {}), accepted)):
        for given, value in table.items():
            if (key := given.replace("_", "-")) not in allowed:
                near = get_close_matches(key, [*allowed, *commands], 1)
                hint = f"Did you mean {near[0]!r}?" if near else f"See spmort {name} --help."
                raise DataError(f"{place}: there is no setting {given!r}. {hint}")
            if key in accepted:
                action = accepted[key]
                found[action] = _value(action, value, f"{place}: {given}", path.parent, commands[name].actions[action])
            else:
                unused.append(given)
    if unused:
        warn(f"{path}: spmort {name} does not use {listing(unused, 20)}. Put such settings under their [command].")
    return found


def _actions(command: Recorder) -> dict[str, Action]:
    """A command's arguments, by the names that they have in a TOML file.

    Where a flag has the name of a positional argument, as ``--counts`` does, the name goes to the positional argument
    and the flag is known by its destination: ``more-counts``.
    """
    flags = {flag[2:]: action for action in command.actions for flag in action.option_strings if flag[:2] == "--"}
    positional = {action.dest: action for action in command.actions if action.required and not action.option_strings}
    further = {action.dest.replace("_", "-"): action for key, action in flags.items() if key in positional}
    return flags | further | positional


def _value(action: Action, given: Any, place: str, folder: Path, repeatable: bool) -> Any:
    """Convert a TOML entry to the value that argparse would give. `place` locates it in messages."""
    if action.nargs == 0:
        if not isinstance(given, bool):
            raise DataError(f"{place} is {given!r}. Give true or false, without quotes.")
        return given
    if isinstance(given, dict):
        given = [f"{key}={one}" for key, entry in given.items() for one in _values(entry)]
    values = [_converted(action, one, place, folder) for one in _values(given)]
    wanted = action.nargs if isinstance(action.nargs, int) else None if repeatable or action.nargs == "+" else 1
    if not values or wanted not in (None, len(values)):
        raise DataError(f"{place} has {len(values)} values. Give {wanted or 'one or more'}.")
    return values[0] if action.nargs is None and not repeatable else values


def _values(entry: Any) -> list[Any]:
    """The values of a TOML entry, which is a list or a single value."""
    return entry if isinstance(entry, list) else [entry]


def _converted(action: Action, given: Any, place: str, folder: Path) -> Any:
    """Convert one value by the option's type, and check it. A path is relative to the file's `folder`."""
    if isinstance(given, bool | list | dict):
        raise DataError(f"{place} holds {given!r}. Give a number, or text in quotes.")
    text = str(folder / Path(str(given)).expanduser()) if action.metavar in _PATHS else str(given)
    try:
        value = action.type(text) if callable(action.type) else text
    except (ArgumentTypeError, ValueError) as error:
        raise DataError(f"{place} cannot be {given!r} ({error}). See the command's --help.") from error
    if action.choices is not None and value not in action.choices:
        raise DataError(f"{place} cannot be {given!r}. Choose from {listing(action.choices, 20)}.")
    return value
