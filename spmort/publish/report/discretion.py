"""Checks, notes and direct estimates as a published page may give them: with no small count, nor a way to one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.data.container import as_strata
from spmort.errors import as_note
from spmort.publish.disclosure import DIRECT, LEAST

if TYPE_CHECKING:
    from spmort.fit import Fit

DIRECT_COLUMNS = ["direct", "direct_se", "direct_lower", "direct_upper"]
DETAILS = "The details are confidential, and are kept by those who made this page."
# In place of the findings that can name a place, a time and its deaths.
_FAILED = {
    "data": "Some deaths or populations are beyond belief, or the last year looks incomplete.",
    "areas": "In some areas the fit disagrees with the area's own deaths more than chance allows, so their intervals "
    "may be too narrow.",
    "ages": "The deaths at some ages are far from the fit.",
    "causes": "Some causes disagree with the fit, or have too few deaths to rest on their own.",
    "hidden counts": "The visible counts do not carry the whole fit: some estimates rest on the model alone, or some "
    "counts are not what they are said to be.",
    "empty cells": "Some ages or years have too few deaths for results that are made from draws.",
}


def findings(fit: Fit) -> pd.DataFrame:
    """`Fit.checks`, with general words for any finding that could hold a small count."""
    checks, strata = fit.checks.copy(), as_strata(fit.data)
    few_at_some_age = ((strata.deaths if strata.bounds is None else strata.bounds.lower).sum(axis=(1, 2)) < LEAST).any()
    for check in fit._checks:
        if any(finding.quotes_counts for finding in check.failures):
            checks.loc[check.name, "finding"] = f"{_FAILED[check.name]} {DETAILS}"
    if few_at_some_age:
        agree = "The deaths by age, over all areas and years, are close enough to the fit."
        checks.loc["ages", "finding"] = agree if checks.loc["ages", "passed"] else f"{_FAILED['ages']} {DETAILS}"
    return checks


def notes(said: Iterable[str]) -> list[str]:
    """The notes that are known to quote no count, and how many others there are."""
    said = list(said)
    shown: list[str] = [note for note in map(as_note, said) if note.publishable]
    if not (withheld := len(said) - len(shown)):
        return shown
    subject = "One note is" if withheld == 1 else f"{withheld} notes are"
    return [*shown, f"{subject} left out, since notes can quote counts. {DETAILS}"]


def direct(compared: pd.DataFrame, deaths: Floats) -> pd.DataFrame:
    """A table of `Fit.compare_direct`, with direct values rounded, and blank where the rows' `deaths` are few."""
    shown = compared.copy()
    shown[DIRECT_COLUMNS] = np.where(deaths[:, None] >= DIRECT, compared[DIRECT_COLUMNS].round(1), np.nan)
    return shown
