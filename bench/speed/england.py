"""Is `PSplineAnova`'s cost linear in the areas, up to the size of all England?"""

from functools import partial

import numpy as np

import spmort
from bench._cases import SHOCKS, england
from bench._fits import measured


def run(record, quick):
    model, areas = spmort.PSplineAnova(shocks=SHOCKS), 10 if quick else 8_250
    quarter = measured(record, f"{areas:,} areas x 20 years x 20 ages", model, partial(england, areas))
    whole = measured(record, f"{4 * areas:,} areas", model, partial(england, 4 * areas), g=120, gb=5)
    record.add("four times the areas: time", np.median(whole.g) / np.median(quarter.g), "x", at_most=4)
