"""Knowing age groups in any language, by the way in which their numbers follow one another."""

import re
from collections.abc import Sequence

from spmort.data.limits import MAX_AGE

_OLD = 60  # A set of age groups goes on at least to this age.


def ages_in(labels: Sequence[str]) -> dict[str, str]:
    """The usual spelling of each label that has a number, if those tile the ages of life; or else nothing.

    >>> ages_in(["до 1 года", "1-19 лет", "20-39 лет", "40-59 лет", "60 и старше", "всего"])
    {'до 1 года': '<1', '1-19 лет': '1-19', '20-39 лет': '20-39', '40-59 лет': '40-59', '60 и старше': '60+'}
    """
    numbers = {label: tuple(map(int, digits)) for label in labels if (digits := re.findall(r"\d+", label))}
    if len(numbers) < 4 or any(len(pair) > 2 or pair[-1] > MAX_AGE or pair[0] > pair[-1] for pair in numbers.values()):
        return {}
    order = sorted(numbers, key=lambda label: (numbers[label][0], len(numbers[label])))
    starts, has_ranges = [numbers[label][0] for label in order], any(len(pair) == 2 for pair in numbers.values())
    found: dict[str, str] = {}
    for at, (label, start, following) in enumerate(zip(order, starts, [*starts[1:], None], strict=True)):
        end = numbers[label][-1]
        if following is None:  # "Over 84", after 80-84, starts at 85. After 80-85, it is 85 and over.
            over = at and len(numbers[label]) == 1 and start == numbers[order[at - 1]][-1] and start % 5
            found[label] = f"{start}-{end}" if end > start else f"{start + bool(over)}+"
        elif at == 0 and start == end > 0 and (following == start or (has_ranges and following == start + 1 > 2)):
            found[label] = f"<{following}"
        elif following - end in ((1,) if has_ranges and end == start else (0, 1) if has_ranges else (1, 4, 5, 10)):
            found[label] = f"{start}-{end}" if end > start else str(start)
        else:
            return {}
    return found if starts[-1] >= _OLD and (has_ranges or starts[0] == 0 or found[order[0]][0] == "<") else {}
