"""Finding the header among a file's first rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from spmort.data.headers import role_of
from spmort.data.limits import MAX_AGE
from spmort.reading.hints import Hints
from spmort.reading.labels.headings import MEASURES, PERIOD, Row, facets, is_moment, packed_names
from spmort.reading.labels.numbers import is_number
from spmort.reading.table import KEYS


def _is_initials(cell: str) -> bool:
    """Whether a cell is more likely an area, such as the state AR, ID or LA, than the name of a column."""
    return len(cell) == 2 and cell.isupper()


def _is_run(row: Row) -> bool:
    """Whether the row spells out years, ages or sexes across the columns, and has no other number."""
    if sum(map(is_moment, row)) > max(2, len(row) / 2):
        return True
    row = [(facets(cell) or {}).get("year", cell) if PERIOD.match(cell) and is_number(cell) else cell for cell in row]
    numbers = [cell for cell in row if is_number(cell)]
    named = [facets(cell) or {} for cell in row if cell and cell not in numbers]
    if numbers and all(cell.isdecimal() for cell in numbers):
        steps = [b - a for a, b in pairwise(map(int, numbers))]
        if all(PERIOD.fullmatch(cell) for cell in numbers):
            return all(abs(step) <= 25 for step in steps) and (bool(steps) or not any(named))
        headed = role_of(row[0]) in KEYS and not _is_initials(row[0])
        if headed and 2 * sum(bool(PERIOD.fullmatch(cell)) for cell in numbers) >= len(numbers):
            return True  # years, of which one is mistyped
        rising = [step for step in steps if step > 0]
        if headed and ((rising == steps != [] and int(numbers[-1]) <= MAX_AGE) or _in_text_order(numbers)):
            return True
        if len(rising) >= 2 and len(rising) > 0.6 * len(steps) and set(rising) <= {1, 4, 5, 10}:
            return len(numbers) < len(row) or len(numbers) > 5 or int(numbers[0]) == 0  # 1, 2, 3 alone is data
    elif numbers:
        return False
    counts = Counter(key for found in named for key in found if key in (*KEYS, "month"))
    infants = counts["age"] >= 2 and set(numbers) <= {"0", "00", "1"}
    return max(counts.values(), default=0) >= 2 and (infants or not numbers)


def _in_text_order(numbers: list[str]) -> bool:
    """Whether numbers run as 1, 10, 11, 2, as they do when they are sorted as text."""
    return len(numbers) > 5 and numbers == sorted(set(numbers))


def _score(row: Row, hints: Hints) -> int:
    """How much a row looks like a header: the roles that it names, and more if labels run across it."""
    names = [name for cell in row if cell and not cell.endswith(":") for name in packed_names(cell) or [cell]]
    roles = set(map(hints.role, names)) - {None}
    if not _is_run(row):
        return len(roles) if sum(map(is_number, row)) < max(len(roles), 1) else 0
    return len(roles) + (2 if sum(bool(facets(cell)) for cell in row if cell) > 1 else 1)


def _extent(row: Row) -> int:
    """The length of a row without its trailing empty cells."""
    return max((position + 1 for position, cell in enumerate(row) if cell), default=0)


@dataclass(frozen=True)
class Layout:
    """Rows `first` up to `stop` are the header. A `score` of 2 or more means that it was recognised."""

    first: int
    stop: int
    score: int


def find_header(rows: Sequence[Row], hints: Hints) -> Layout:
    """Locate the header: the row that names the most roles, and any adjacent rows that belong with it."""
    if not any(map(any, rows)):
        return Layout(0, 0, 0)
    numeric = [row for row in rows if any(map(is_number, row))] or [row for row in rows if any(row)]
    width = Counter(map(_extent, numeric)).most_common(1)[0][0]
    wide = [i for i, row in enumerate(rows) if _extent(row) >= max(width - 1, min(width, 2))]
    data = [i for i in wide if any(map(is_number, rows[i])) and not _is_run(rows[i])]
    # Once rows of data have begun in earnest, a row that looks like a header is a coincidence.
    scores = [_score(row, hints) for row in rows[: data[10] if len(data) > 10 else None]]
    best = max(range(len(scores)), key=lambda i: (scores[i] > 1 and i in wide, scores[i]))
    # A title may name the sexes of blocks, with the true header, which is fuller, beyond an empty row.
    below = [i for i in wide if best < i < (data or [0])[0] and scores[i] > 1 and not all(map(any, rows[best:i]))]
    best = max(
        (i for i in below if sum(map(bool, rows[i])) > sum(map(bool, rows[best]))), key=scores.__getitem__, default=best
    )
    late = bool(data) and best > data[0] and any(map(is_number, rows[best])) and not any(map(hints.role, rows[best]))
    if scores[best] < 2 or (late and len(data) > 2 and data[2] < best):
        above = [i for i in wide if i < data[0]] if data else wide[:1]
        if not above:
            return Layout(data[0], data[0], 0)
        best = max(above, key=lambda i: (scores[i], sum(map(bool, rows[i]))))
    first, stop = best, best + 1
    margin = min(next(p for p, cell in enumerate(row) if cell) for row in (*numeric, rows[best]))
    while first and _adds_above(rows[first - 1][margin:], rows[first][margin:], hints):
        first -= 1
    firsts = [cell for row in rows[stop:] for cell in row[margin : margin + 1] if cell]
    while (
        stop < len(rows)
        and _adds_below(rows[stop][margin:], hints)
        and firsts.count("".join(rows[stop][margin : margin + 1])) < 3
    ):
        stop += 1
    return Layout(first, stop, scores[best])


def _adds_above(row: Row, below: Row, hints: Hints) -> bool:
    """Whether a row just above the header is part of it, as a row of sexes over the ages is."""
    cells = [cell for cell in row[1:] if cell]
    if len(cells) == 1 and row[0] and _extent(row) == 2:
        return False  # a detail of the export, such as "Downloaded, 2021"
    names_the_labels = any(row[:1]) and hints.role(row[0]) in KEYS and not any(below[:1])
    return (names_the_labels or any(map(facets, cells))) and all(hints.role(c) or facets(c) is not None for c in cells)


def _adds_below(row: Row, hints: Hints) -> bool:
    """Whether a row just below the header is part of it, and not the first row of data."""
    cells = [cell for cell in row if cell]
    if not cells or _is_initials(row[0]) or (row[0] and hints.role(row[0]) not in (*KEYS, "x")):
        return False
    if any(map(is_number, cells)):
        return _is_run(row)
    named = all(hints.role(cell) or facets(cell) is not None for cell in cells)
    return named and (_is_run(row) or bool(row[0]) or sum(hints.role(c) in MEASURES for c in cells) > 1)
