"""A record of the arguments that a command declares, which argparse has no public way to list."""

from argparse import Action
from dataclasses import dataclass, field, replace
from typing import Any, Self


@dataclass(frozen=True)
class Recorder:
    """Adds arguments to a parser, or to one of its groups, and keeps the actions that argparse returns.

    `actions` says of each action whether its option may be repeated. A parser's groups share its `actions`.
    """

    target: Any
    actions: dict[Action, bool] = field(default_factory=dict)

    def add_argument(self, *names: str, **options: Any) -> None:
        self.actions[self.target.add_argument(*names, **options)] = options.get("action") == "append"

    def add_argument_group(self, title: str) -> Self:
        return replace(self, target=self.target.add_argument_group(title))

    def add_mutually_exclusive_group(self) -> Self:
        return replace(self, target=self.target.add_mutually_exclusive_group())
