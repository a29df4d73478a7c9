"""The phrases that messages share."""

from collections.abc import Iterable


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message.

    >>> listing(["a", 2, "c"], most=2)
    "'a', 2 and 1 more"
    """
    words = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def amount(number: float, noun: str) -> str:
    """A number with its noun.

    >>> amount(1, "cell"), amount(1200.5, "death")
    ('1 cell', '1,200.5 deaths')
    """
    digits = f"{number:,.2f}".rstrip("0").rstrip(".")
    return f"{digits} {noun}{'' if number == 1 else 's'}"


def age_group(ages: Iterable[float], start: float) -> str:
    """The name of the group that starts at this age.

    >>> [age_group([0, 1, 5], start) for start in (0, 1, 5)]
    ['age 0', 'ages 1 to 4', 'ages 5 and over']
    """
    end = next((age for age in ages if age > start), None)
    if end is None:
        return f"ages {start:g} and over"
    return f"ages {start:g} to {end - 1:g}" if end - start > 1 else f"age {start:g}"


def some(phrases: Iterable[str], total: int) -> str:
    """Phrases that stand for `total` things.

    >>> some(["'a' in 1995", "'b' in 1996"], 7)
    "'a' in 1995; 'b' in 1996; and 5 more"
    """
    shown = list(phrases)
    return "; ".join(shown) + (f"; and {total - len(shown):,} more" if total > len(shown) else "")
