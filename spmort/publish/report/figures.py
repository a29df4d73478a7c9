"""Figures as images within the page.

They are SVG with the text kept as text, so that the reader's browser supplies the letters of any script.
"""

import warnings
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO

import numpy as np
from markupsafe import Markup
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmort.plot.insets import Layout
from spmort.plot.maps import move_islands
from spmort.publish.report import markup

HALF, FULL = 5.0, 10.2  # Widths in inches.
_VERTICES = 600  # A collection with more becomes a bitmap, to keep the page small.
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "spmort",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "0.4",
    "axes.formatter.useoffset": False,
}


@contextmanager
def page_style() -> Iterator[None]:
    """The page's look, whatever the user's Matplotlib settings."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def chart(draw: Callable[[Axes], object], caption: str, *, height: float = 3.6, left: float = 0.85) -> Markup:
    """A figure half the page wide, with `left` inches for the labels of its vertical axis."""
    figure = Figure((HALF, height))
    figure.subplots_adjust(left / HALF, 0.5 / height, 0.95, 1 - 0.3 / height)
    draw(figure.subplots())
    return embed(figure, caption)


def area_map(layout: Layout, draw: Callable[[Axes], object], caption: str, *, bar: bool = True) -> Markup:
    """A map half the page wide, shaped like the region, and of one size with a colour `bar` or without."""
    across, up = np.ptp(layout.windows, axis=(0, 1))
    height = 0.4 + np.clip(3.8 * up / across, 2.4, 5.6)
    figure = Figure((HALF, height))
    # A colour bar takes a fifth of its axes.
    left, width = (0, 0.95) if bar else (0.12, 0.8 * 0.95)
    figure.subplots_adjust(left, 0.35 / height, left + width, 1 - 0.05 / height)
    draw(ax := figure.subplots())
    if len(layout.windows) > 1:
        move_islands(ax, layout)
        caption += " Far islands are boxed, and not to scale."
    return embed(figure, caption)


def embed(figure: Figure, caption: str) -> Markup:
    """The figure and its caption, whose first sentence stands in for the image."""
    for ax in figure.axes:
        for drawn in ax.collections:
            if np.size(drawn.get_offsets()) // 2 + sum(map(len, drawn.get_paths())) > _VERTICES:
                drawn.set_rasterized(True)
    image = BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    source = f"data:image/svg+xml;base64,{b64encode(image.getvalue()).decode()}"
    return markup.image(source, caption)
