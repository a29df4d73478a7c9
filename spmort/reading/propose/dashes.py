"""Deciding whether a dash in place of a count means zero or unknown.

Several tests are tried in turn. Each returns True for zero, False for unknown, or None if it cannot tell.
"""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.reading.labels.cells import text_of
from spmort.reading.layouts.records import Records

_DASH = r"(?:^|[\s\"'(;,])[-\u2013\u2014][\s\"')]*(?:=|:|means|denotes|indicates|represents|is)?\s*"
_LEGENDS = {
    True: _DASH
    + r"(?:nil|zero|none|no deaths|nichts vorhanden|genau null|nihil|noll|nul|néant|cero|dado \w+ igual a zero)",
    False: _DASH + r"(?:suppressed|withheld|confidential|missing|not available|fewer than|less than)",
}
_FEW = 5  # Expected deaths above which a zero is rare.
_MANY = 10  # Hidden cells, among whose like some would have been zeros.


def why_zeros(records: Records, dashes: Bools, hidden: Bools | None) -> str | None:
    """How the file shows that the records which have `dashes` are zeros; None if it does not.

    `hidden` are the records under another mark that is known to hide small counts, and no zeros.
    """
    zeros = np.where(dashes, 0.0, records.values)
    tests: dict[str, Callable[[Records, Floats, Bools], bool | None]]
    tests = {"its totals show": _by_totals, "its legend says": _by_legend, "it has ones but no zeros": _by_absence}
    if hidden is not None:
        tests["another mark hides the small counts, and no zero is shown"] = partial(_by_other_mark, hidden=hidden)
    for reason, test in tests.items():
        if (zero := test(records, zeros, dashes)) is not None:
            return reason if zero else None
    return None


def _by_totals(records: Records, zeros: np.ndarray, dashes: np.ndarray) -> bool | None:
    """Test whether a key's largest label is still the sum of the others when their dashes are zeros."""
    verdict = None
    for key, column in records.keys.items():
        top = column.codes == np.bincount(column.codes, np.nan_to_num(zeros)).argmax()
        cells, count = records.cells(without=[key])
        total, rest = (np.bincount(cells[rows], zeros[rows], count) for rows in (top, ~top))
        known, dashed = (total > 0) & np.isfinite(rest), np.bincount(cells, dashes, count) > 0
        if len(column.labels) < 3 or not (known & dashed).any():
            continue
        times = max(round(rest[known].sum() / total[known].sum()), 1)  # with subtotals, each part counts again
        holds = abs(rest - times * total) < 1e-6
        if holds[known].mean() > 0.9 and holds[known & dashed].mean() > 0.9 and total[known].sum() >= 20:
            return True
        if (known & ~dashed).sum() > 2 and holds[known & ~dashed].all():
            verdict = False
    return verdict


def _by_legend(records: Records, zeros: np.ndarray, dashes: np.ndarray) -> bool | None:
    """Test whether the table's title or footnotes say what a dash means."""
    table = records.origin.tables[0]
    lines = [*table.caption, *(" ".join(map(text_of, row)) for row in table.body.iloc[-40:, :3].to_numpy())]
    said = {zero for zero, legend in _LEGENDS.items() if any(re.search(legend, x, re.IGNORECASE) for x in lines)}
    return said.pop() if len(said) == 1 else None


def _by_absence(records: Records, zeros: np.ndarray, dashes: np.ndarray) -> bool | None:
    """Test for a table with several ones and no zeros. It suppresses nothing, so its dashes are its zeros."""
    return True if np.count_nonzero(records.values == 1) > 2 and not (records.values == 0).any() else None


def _by_other_mark(records: Records, zeros: Floats, dashes: Bools, hidden: Bools) -> bool | None:
    """Test for a table that suppresses many small counts by another mark, and yet shows no zeros.

    It must have zeros. They are its dashes if those lie where few deaths are expected, and outnumber its absent rows.
    """
    absent = records.combinations() - len(zeros)
    if (records.values == 0).any() or np.count_nonzero(hidden) < _MANY or absent > np.count_nonzero(dashes):
        return None
    # Dashes for "not known" would lie among the large counts too, or fill a whole year.
    least, likely = np.where(hidden, 1, np.nan_to_num(zeros)), np.ones(len(zeros))
    for key, column in records.keys.items():
        means = np.bincount(column.codes, least) / np.bincount(column.codes)
        if key == "year" and not means.all():
            return None
        likely *= means[column.codes] / least.mean()
    return True if np.mean(likely[dashes] * least.mean() < _FEW) > 0.98 else None
