"""A run that starts from the description in an earlier run's folder, which says how to read and not how to fit."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from spmort.cli.arguments import inputs
from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder.record import runs
from spmort.errors import DataError, warn


def warn_of_dropped(command: Recorder, options: Namespace) -> None:
    """If COUNTS is a description that a run wrote, name that run's other options which this `command` is not given."""
    path = Path(getattr(options, "counts", ""))
    try:
        writers = [run for run in runs(path.parent) if path.name in run["files"]] if path.suffix == ".toml" else []
    except DataError:  # The run.json beside a user's own description may be another program's.
        return
    if not writers:
        return
    earlier = writers[-1].get("settings", {})
    inputs.add_arguments(reading := Recorder(ArgumentParser()), expected=True)
    settled = {action.dest for action in reading.actions} - {"pool_ages"} | {"out", "overwrite"}
    if earlier.get("model") == ("bym2" if "relative_risk.csv" in writers[-1]["files"] else "anova"):
        settled.add("model")  # The record names the model even where it was the default.
    dropped = [
        _as_typed(action.option_strings[0], earlier[action.dest])
        for action in command.actions
        if action.dest in earlier.keys() - settled
        and getattr(options, action.dest) == action.default != earlier[action.dest]
    ]
    if dropped:
        warn(
            f"{path} says only how to read the files. The run that wrote it also had {' '.join(dropped)}, and this "
            "one has not. To repeat that run, give them again; run.json has its whole command."
        )


def _as_typed(flag: str, value: Any) -> str:
    """An option with its recorded value, or alone where the record does not hold that as it was typed.

    >>> _as_typed("--years", [2005, 2016]), _as_typed("--whole", "New Zealand"), _as_typed("--rates", True)
    ('--years 2005 2016', "--whole 'New Zealand'", '--rates')
    """
    values = value if isinstance(value, list) else [value]
    return flag if any(isinstance(x, bool | list) for x in values) else shlex.join([flag, *map(str, values)])
