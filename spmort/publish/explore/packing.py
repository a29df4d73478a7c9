"""Arrays of whole numbers, small enough to go in a page. `unpack` in ``data.js`` is the reverse."""

import zlib
from base64 import b64encode

import numpy as np
from numpy.typing import ArrayLike


def pack(values: ArrayLike) -> str:
    """The differences of successive values as 32-bit integers, all the first bytes first, deflated, in base 64."""
    steps = np.diff(np.ravel(values).astype(np.int64), prepend=0).astype("<i4")
    return b64encode(zlib.compress(steps.view(np.uint8).reshape(-1, 4).T.tobytes())).decode()
