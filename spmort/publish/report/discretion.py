"""Checks, notes and direct estimates as a published page may give them: with no small count, nor a way to one."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.publish.disclosure import DIRECT, LEAST
from spmort.results.tables import Tables

DETAILS = "The details are confidential: see summary.txt, or fit.summary() and fit.data.summary()."
# In place of the findings that can name a place, a time and its deaths.
_FAILED = {
    "data": "Some deaths or populations are beyond belief, or the last year looks incomplete.",
    "areas": "In some areas the fit disagrees with the area's own deaths more than chance allows, so their intervals "
    "may be too narrow.",
    "ages": "The deaths at some ages are far from the fit.",
    "causes": "Some causes disagree with the fit, or have too few deaths to rest on their own.",
    "hidden counts": "The visible counts do not carry the whole fit: some estimates rest on the model alone, or some "
    "counts are not what they are said to be.",
}
_OF_COUNTS = re.compile(r"(?<!age at )death|died|count|cell|zero|exposure", re.IGNORECASE)
_PARTICULAR = re.compile(r"""\d|['"`]""")


def findings(fit: Tables) -> pd.DataFrame:
    """`Fit.checks`, with general words for any finding that could hold a small count."""
    checks, counts = fit.checks.copy(), fit.data.strata or fit.data
    by_age = (counts.deaths if counts.bounds is None else counts.bounds.lower).sum(axis=(-3, -2))
    general = dict(_FAILED)
    if (by_age >= LEAST).all():
        del general["ages"]
    elif checks.loc["ages", "passed"]:
        checks.loc["ages", "finding"] = "The deaths by age, over all areas and years, are close enough to the fit."
    for name in checks.index[~checks["passed"]].intersection(list(general)):
        checks.loc[name, "finding"] = f"{general[name]} {DETAILS}"
    return checks


def notes(said: Iterable[str], *, on_data: bool = False) -> list[str]:
    """The notes that do not speak of counts, and how many do. Those `on_data` may hold no number or label either."""
    said = list(said)
    shown = [note for note in said if not (_OF_COUNTS.search(note) or (on_data and _PARTICULAR.search(note)))]
    if not (withheld := len(said) - len(shown)):
        return shown
    subject = "One note is" if withheld == 1 else f"{withheld} notes are"
    return [*shown, f"{subject} left out, since notes can quote counts. {DETAILS}"]


def direct(compared: pd.DataFrame, deaths: Floats) -> pd.DataFrame:
    """A table of `Fit.compare_direct`, with direct values rounded, and blank where the rows' `deaths` are few."""
    shown = compared.copy()
    columns = ["direct", "direct_se", "direct_lower", "direct_upper"]
    shown[columns] = np.where(deaths[:, None] >= DIRECT, compared[columns].round(1), np.nan)
    return shown
