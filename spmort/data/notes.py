"""The record of what was read, repaired, flagged and set aside."""

from collections.abc import Iterable

import numpy as np

from spmort.arrays import Floats
from spmort.errors import warn


class Notes:
    """Sentences in the order they came, each once."""

    def __init__(self, sentences: Iterable[str] = ()) -> None:
        self.sentences = [sentences] if isinstance(sentences, str) else [str(s) for s in sentences]

    def add(self, sentence: str) -> None:
        """Record something routine."""
        if sentence not in self.sentences:
            self.sentences.append(sentence)

    def warn(self, sentence: str) -> None:
        """Record something that can change the results, and warn of it unless it is on record."""
        if sentence not in self.sentences:
            self.sentences.append(sentence)
            warn(sentence)


def amount(number: float, noun: str) -> str:
    """A number with its noun.

    >>> amount(1, "cell"), amount(1200.5, "death")
    ('1 cell', '1,200.5 deaths')
    """
    digits = f"{number:,.2f}".rstrip("0").rstrip(".")
    return f"{digits} {noun}{'' if number == 1 else 's'}"


def age_group(ages: Floats, start: float) -> str:
    """The name of the group that starts at this age.

    >>> [age_group(np.array([0, 1, 5]), start) for start in (0, 1, 5)]
    ['age 0', 'ages 1 to 4', 'ages 5 and over']
    """
    if start == ages[-1]:
        return f"ages {start:g} and over"
    end = ages[np.searchsorted(ages, start) + 1]
    return f"ages {start:g} to {end - 1:g}" if end - start > 1 else f"age {start:g}"


def some(phrases: Iterable[str], total: int) -> str:
    """Phrases that stand for `total` things.

    >>> some(["'a' in 1995", "'b' in 1996"], 7)
    "'a' in 1995; 'b' in 1996; and 5 more"
    """
    shown = list(phrases)
    return "; ".join(shown) + (f"; and {total - len(shown):,} more" if total > len(shown) else "")
