"""What a check finds, as data. The sentence for each kind of finding is in ``sentences.toml``."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined, Template

from spmort.errors import amount, listing, some

KINDS: dict[str, dict[str, Any]] = tomllib.loads((files(__package__) / "sentences.toml").read_text("utf-8"))
RARE = 0.001  # A check fails when chance would give its result less often than this.
WORST = 3  # The cases that a sentence names.


@dataclass(frozen=True)
class Finding:
    """One conclusion of a check. ``str`` gives its sentence.

    Attributes
    ----------
    kind
        Its entry in `KINDS`, which says whether it is a pass, and whether it can quote a count.
    facts
        The numbers and labels that it rests on.
    areas, years
        All those that it concerns.
    cases
        The facts about each of the worst few, which a sentence names one by one.
    """

    kind: str
    facts: dict[str, Any] = field(default_factory=dict)
    areas: Any = ()
    years: Any = ()
    cases: Iterable[dict[str, Any]] = ()

    @property
    def passed(self) -> bool:
        return KINDS[self.kind].get("passed", False)

    @property
    def quotes_counts(self) -> bool:
        return KINDS[self.kind].get("quotes_counts", False)

    def __str__(self) -> str:
        facts = self.facts | {"areas": self.areas, "years": self.years}
        cases = [_template(self.kind, "case").render(facts | case) for case in self.cases]
        return _template(self.kind, "sentence").render(facts, cases=cases)


@dataclass(frozen=True)
class Check:
    """A check's `name`, and its `findings` for each stratum, by the stratum's name. One population's name is empty."""

    name: str
    findings: dict[str, list[Finding]]

    @property
    def failures(self) -> list[Finding]:
        return [finding for each in self.findings.values() for finding in each if not finding.passed]

    @property
    def tested(self) -> bool:
        """Whether the data allowed it. One that could not be made counts as passed."""
        return any(KINDS[finding.kind].get("tested", True) for each in self.findings.values() for finding in each)

    def __str__(self) -> str:
        """The findings of the strata that fail, or else of all: the first few, under their names unless all agree."""
        failed = {name: each for name, each in self.findings.items() if not all(f.passed for f in each)}
        said = {name: " ".join(map(str, each)) for name, each in (failed or self.findings).items()}
        if len(set(said.values())) == 1 and (len(said) > 1 or "" in said):
            return next(iter(said.values()))
        rest = f" Likewise for {listing(list(said)[WORST:])}." if len(said) > WORST else ""
        return " ".join([f"For {name}: {sentences}" for name, sentences in said.items()][:WORST]) + rest


@cache
def _template(kind: str, part: str) -> Template:
    environment = Environment(undefined=StrictUndefined)
    environment.filters |= {"as": format, "amount": amount, "listing": listing, "some": some}
    return environment.from_string(" ".join(KINDS[kind][part].split()))
