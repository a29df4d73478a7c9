"""The checked options of `read`, and the phrases by which error messages suggest them."""

import re
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.headers import AXES, plain, ranked_role
from spmort.data.hiding import checked_base, checked_range
from spmort.data.sexes import chosen_sex
from spmort.errors import DataError, listing, warn
from spmort.reading.description.sections import INPUTS
from spmort.reading.labels.captions import stock_in
from spmort.reading.labels.cells import text_of
from spmort.reading.table import KEYS

ROLES = (*KEYS, "deaths", "exposure", "birth", *AXES, "neighbour")
# The options that hold for all the files, and stand at the top of a description.
OPTIONS = [
    "sex",
    "strata",
    "causes",
    "suppressed",
    "rounded",
    "open_age",
    "structural_zeros",
    "expected",
    "ungroup",
    "unobserved",
    "unusual",
]
#: Whether the user is working on a description, so that remedies should name its keys.
describing: ContextVar[bool] = ContextVar("describing", default=False)


@dataclass(frozen=True)
class Hints:
    """The options of `read`, other than the files, each in one standard form.

    `columns` has the names or positions given for each role, `where` the labels picked in each column, and
    `labels` the code books. `stock` is "start", "middle" or "end": when in the year the population was counted.
    Those before `sex` are edits to a proposal; the others are the `OPTIONS`, with their `places` in a file.
    """

    columns: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    sheets: Mapping[str, Sequence[str]] = field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    stock: str | None = None
    individual: bool = False
    sex: str | None = None
    unusual: bool = False
    strata: Sequence[str] = ()
    causes: str | None = None
    suppressed: tuple[int, int] | None = None
    rounded: int = 1
    open_age: float | None = None
    structural_zeros: Sequence[Mapping[str, Any]] | None = None
    expected: str | None = None
    ungroup: bool = False
    unobserved: Sequence[str] = ()
    places: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def checked(cls, *, sheet: Any = None, dated: str | None = None, rounded: Any = None, **options: Any) -> "Hints":
        """Check the arguments of `read`, and bring each to one form. The other `options` have their fields' names."""
        given = cls(**{name: value for name, value in options.items() if value is not None})
        if given.decimal not in (None, ".", ","):
            raise DataError(f"The decimal mark cannot be {given.decimal!r}. Choose '.' or ','.")
        if not isinstance(given.where, Mapping):
            raise DataError("`where` must map columns to labels, as in where={'cause': 'All causes'}.")
        if not isinstance(given.ungroup, bool | np.bool_) or isinstance(given.unusual, str):
            raise DataError("`ungroup` and `unusual` cannot be used as given. Give True or False.")
        stock = None if dated is None else stock_in(str(dated))
        if dated is not None and stock is None:
            raise DataError(f"`dated` cannot be {dated!r}. Choose '1 January', '31 December' or 'mid-year'.")
        factors, causes = list(dict.fromkeys(_listed(given.strata))), given.causes
        if not all(isinstance(name, str) for name in (*factors, causes or "")) or causes in factors:
            raise DataError("`strata` names a column or a list of columns, and `causes` one other column.")
        if causes is not None and ranked_role(causes)[0] in KEYS:
            raise DataError(f"The labels of {causes!r} do not share one population. Name that column with `strata`.")
        return replace(
            given,
            where={str(name): list(map(text_of, _listed(labels))) for name, labels in given.where.items()},
            columns=_columns(given.columns),
            sheets={} if sheet is None else _sheets(sheet),
            labels=_books(given.labels),
            stock=stock,
            sex=chosen_sex(given.sex),
            strata=factors,
            unobserved=list(map(text_of, _listed(given.unobserved))),
            suppressed=None if given.suppressed is None else _range(given.suppressed),
            rounded=checked_base(rounded),
        )

    def error(self, option: str, fault: str) -> DataError:
        return DataError(self.places.get(option, "") + fault)

    def role(self, name: str) -> str | None:
        """The role of a column of this name: as given in `columns`, or else by its usual meaning."""
        for role, names in self.columns.items():
            if any(isinstance(given, str) and plain(given) == plain(name) != "" for given in names):
                return role
        return ranked_role(name)[0]

    def factors(self) -> dict[str, str]:
        """The name that each stratifying factor has in the results, by the name of its column. The cause is last."""
        renamed = {"area": "group", "level": "class"}
        names = {name: "sex" if self.role(name) == "sex" else renamed.get(name, name) for name in self.strata}
        return names if self.causes is None else names | {self.causes: self.causes}

    def implausible(self, finding: str) -> None:
        """Refuse data that fail a plausibility check; or only warn, if the user has said that they are `unusual`."""
        if not self.unusual:
            raise DataError(f"{finding} If the data are right as read, give unusual=True (--unusual).")
        warn(finding)


def naming(role: str) -> str:
    """How to name a column, for a message."""
    return f'{role}.from = "NAME"' if describing.get() else f"columns={{{role!r}: NAME}} (--column {role}=NAME)"


def picking(column: str, label: str) -> str:
    """How to pick rows, for a message."""
    if describing.get():
        return f'further."{column}".only = ["{label}"]'
    return f"where={{{column!r}: {label!r}}} (--where '{column}={label}')"


def decoding(role: str, *labels: str) -> str:
    """How to give a code book, for a message."""
    meanings = {"age": "a group such as 0-4", "sex": "female, male"}[role]
    book, flag = ", ".join(f"{x!r}: MEANING" for x in labels), ",".join(f"{x}=MEANING" for x in labels)
    option = f"labels={{{role!r}: {{{book}}}}} (--labels '{role}:{flag}')"
    if describing.get():
        option = f"{role}.labels = {{ " + ", ".join(f'"{x}" = "MEANING"' for x in labels) + " }"
    return f"{option}, where a meaning is {meanings}, total or unknown"


def saying(lines: str) -> str:
    """How to say what only a description can, for a message."""
    how = "" if describing.get() else " in a description, which spmort.describe (spmort check --describe) writes"
    return lines + how


def ages_or_years(text: str) -> slice:
    """A range such as 0-39 or 55+, in a rule for structural zeros."""
    if not (span := re.fullmatch(r"(\d+)(?:-(\d+)|(\+))?", text)):
        raise DataError(f"{text!r} is not one range of ages or years. Give one such as 0-39 or 55+.")
    return slice(int(span[1]), None if span[3] else int(span[2] or span[1]))


def _listed(given: Any) -> list[Any]:
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _range(suppressed: Any) -> tuple[int, int]:
    """The option `suppressed` as two whole numbers."""
    low, high = checked_range(suppressed)
    if low.ndim or high.ndim:
        raise DataError("`suppressed` holds arrays, which only MortalityData takes. Give two numbers, such as (1, 9).")
    return int(low), int(high)


def _columns(columns: Any) -> dict[str, list[Any]]:
    """The option `columns` as a list of names or positions for each role."""
    if not isinstance(columns, Mapping):
        raise DataError("`columns` must map roles to columns, as in columns={'deaths': 'Number'}.")
    named: dict[str, list[Any]] = {}
    for key, names in columns.items():
        if (role := ranked_role(str(key))[0]) not in ROLES:
            raise DataError(
                f"`columns` has no role {key!r}. Give the role first and your column second; the roles "
                f"are {listing(ROLES, len(ROLES))}."
            )
        named.setdefault(str(role), []).extend(_listed(names))
    return named


def _sheets(sheet: Any) -> dict[str, list[str]]:
    """The option `sheet` as a list of sheets for each argument that takes a file."""
    sheets = sheet if isinstance(sheet, Mapping) else {"counts": sheet}
    if unknown := set(sheets) - set(INPUTS):
        raise DataError(f"`sheet` has no key {listing(unknown)}. Its keys are {listing(INPUTS)}.")
    return {source: [str(name) for name in _listed(names)] for source, names in sheets.items()}


def _books(books: Any) -> dict[str, dict[str, str]]:
    """The option `labels` as a code book of texts for each role."""
    by_role = isinstance(books, Mapping) and set(books) <= {"age", "sex"}
    if not by_role or not all(isinstance(book, Mapping | pd.Series) for book in books.values()):
        raise DataError(f"`labels` holds a code book for 'age', for 'sex' or for both, as in {decoding('age', '1')}.")
    return {role: {text_of(code): text_of(meaning) for code, meaning in book.items()} for role, book in books.items()}
