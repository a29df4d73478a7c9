"""What the figures share: colours, new axes, legends and plain text."""

from collections.abc import Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

# Text options under which a label such as "$5 to $10" is drawn as written.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GUIDE, RAW = "0.6", "0.2"


def axes_or_new(ax: Axes | None, *, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """`ax`, or the axes of a new pyplot figure of `size` inches."""
    if ax is not None:
        return ax
    # Imported late, so that callers who bring their own axes never start a window system.
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def legend(ax: Axes, keys: Mapping[str, Artist | tuple[Artist, ...]], place: Any, **options: Any) -> None:
    """A legend whose labels are drawn as written."""
    # The labels go in afterwards, since Matplotlib 3.9 drops those that start with an underscore.
    drawn = ax.legend(list(keys.values()), [" "] * len(keys), loc=place, **options)
    for text, name in zip(drawn.get_texts(), keys, strict=True):
        text.set(text=name, **PLAIN)


def shortened(label: object, most: int = 28) -> str:
    """A label on one printable line of at most `most` characters.

    >>> shortened("Kensington\\nand Chelsea", 15)
    'Kensington and…'
    """
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    return text if len(text) <= most else f"{text[: most - 1]}…"
