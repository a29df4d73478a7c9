"""The record of what was read, repaired, flagged and set aside."""

from collections.abc import Iterable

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


def some(phrases: Iterable[str], total: int) -> str:
    """Phrases that stand for `total` things.

    >>> some(["'a' in 1995", "'b' in 1996"], 7)
    "'a' in 1995; 'b' in 1996; and 5 more"
    """
    shown = list(phrases)
    return "; ".join(shown) + (f"; and {total - len(shown):,} more" if total > len(shown) else "")
