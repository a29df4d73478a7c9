"""The residual cause: the deaths in a total of all causes that no named cause has.

Life expectancy needs all the deaths, so these become a cause of their own.
"""

from dataclasses import replace

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.data.headers import plain
from spmort.errors import DataError, note, warn
from spmort.observation.bounds import Bounds
from spmort.reading.hints import Hints
from spmort.reading.layouts.records import Records
from spmort.reading.sums.reconciling import TOLERANCE

REMAINDER = "remaining causes"
# The shares of deaths, overall and in the average age group, that each take about 0.1 years off life expectancy.
_MOST_ADDED, _MOST_ADDED_BY_AGE = 0.0025, 0.04
_TELLING = 100  # Deaths, in cells that show every cause, among which a remainder would be seen.


def with_remainder(records: Records, key: str, whole: str, picked: list[str], hints: Hints) -> Records:
    """The causes in `key`, with the remainder in place of their total `whole`, unless others are `picked`."""
    totals = records.having(key, [whole])
    left, total = _less_named(records, key, totals, records.values, records.values), np.nansum(records.values[totals])
    noise = np.sqrt(records.rounding_variance().sum())
    if -np.nansum(left) > TOLERANCE * total + 4 * noise:
        raise DataError(
            f"{records.name}: the causes in {key} add up to more than {whole!r}, so some overlap. Pick some that do "
            "not, with `where` (--where)."
        )
    certain, bounds = np.nansum(left) - 3 * noise, None
    if records.bounds is not None:
        rough = records.parts(records.bounds, key)[0].rough()
        bounds = _bounds(records, records.bounds, rough, key, totals)
        certain = max(certain, np.nansum(bounds.lower[totals]))
    if not certain > 1e-4 * total:
        if bounds is not None:
            _flag_undecided(records, key, whole, left)
        return records.take(~totals)
    if picked and REMAINDER not in map(plain, picked):
        return records.take(~totals)
    _check_listed(records, key, whole, hints)
    if bounds is None:
        note(f"{records.name}: the {certain:,.0f} deaths in {whole!r} that no cause has are the cause {REMAINDER!r}.")
    else:
        _check_clipping(records, key, whole, rough, hints)
        warn(
            f"{records.name}: the deaths in {whole!r} that no cause has are the cause {REMAINDER!r}. They are worked "
            "out from hidden or rounded counts, so their intervals are too narrow. If you can, give them rows."
        )
    records = replace(records, values=np.where(totals, np.maximum(left, 0), records.values), bounds=bounds)
    return records.relabelled(key, [REMAINDER if label == whole else label for label in records.labels(key)])


def _flag_undecided(records: Records, key: str, whole: str, left: Floats) -> None:
    """Warn if the counts are too inexact to show that the causes leave nothing of their total."""
    shown = records.having(key, [whole]) & ~np.isnan(left)
    total = records.values[shown].sum()
    if total < _TELLING or left[shown].sum() > TOLERANCE * total:
        warn(
            f"{records.name}: the counts are too inexact to show whether the causes in {key} make up {whole!r}, and "
            "they are taken to. If they do not, life expectancy is too high: give the other causes rows."
        )


def _check_listed(records: Records, key: str, whole: str, hints: Hints) -> None:
    """Refuse a remainder that would take in the hidden deaths of rows that were left out."""
    if hints.suppressed is None or records.hidden().any():
        return
    rows = np.bincount(records.cells(without=[key])[0])
    if ((rows > 0) & (rows < len(records.labels(key)))).any():
        raise DataError(
            f"{records.name}: some causes in {key} lack rows, so the deaths hidden there would count again in what "
            f"they leave of {whole!r}. Add those rows, with 0 or 'Suppressed', or give the other causes rows."
        )


def _check_clipping(records: Records, key: str, whole: str, rough: Floats, hints: Hints) -> None:
    """Refuse remainders that add many deaths by being cut off at zero. Life expectancy feels that at any age."""
    totals = records.having(key, [whole])
    added = np.nan_to_num(np.maximum(-_less_named(records, key, totals, rough, rough), 0))
    stated = np.nan_to_num(rough) * totals
    ages = records.keys["age"].codes if "age" in records.keys else np.zeros(len(rough), dtype=np.intp)
    # A few deaths more in each age group keep one stray cell from deciding.
    overall, by_age = added.sum() / stated.sum(), np.mean(np.bincount(ages, added) / (np.bincount(ages, stated) + 10))
    if overall > _MOST_ADDED or by_age > _MOST_ADDED_BY_AGE:
        hints.implausible(
            f"{records.name}: with hidden or rounded counts, the causes in {key} often come to more than {whole!r}. "
            f"A remainder cannot be negative, so it would add {overall:.1%} to the deaths, and {by_age:.0%} in the "
            "average age group, and life expectancy would be too low. Give the other causes rows of their own, or "
            "pick the named causes with `where` (--where), and read the total apart, without `causes`."
        )


def _less_named(records: Records, key: str, totals: Bools, whole: Floats, causes: Floats) -> Floats:
    """For each record among the `totals`, its value in `whole` less the sum of its `causes`; 0 for the rest."""
    cells, count = records.cells(without=[key])
    return np.where(totals, whole - np.bincount(cells[~totals], causes[~totals], count)[cells], 0)


def _bounds(records: Records, bounds: Bounds, rough: Floats, key: str, totals: Bools) -> Bounds:
    """The bounds with each total replaced by its remainder.

    A remainder is fitted as a pseudo-count with the whole exposure: the total less the named causes, with `rough`
    values imputed for the censored ones.
    """

    def left(kept: Floats, whole: Floats, causes: Floats) -> Floats:
        return np.where(totals, np.maximum(_less_named(records, key, totals, whole, causes), 0), kept)

    return Bounds(
        lower=left(bounds.lower, bounds.lower, bounds.upper),
        upper=left(bounds.upper, bounds.upper, bounds.lower),
        pseudo_count=left(bounds.pseudo_count, rough, rough),
        exposure_fraction=np.where(totals, 1, bounds.exposure_fraction),
        base=bounds.base,
    )
