"""Deciding what an absent row means in a table whose ages are bare lower bounds, such as 70, 75, 80.

Either nobody died in that age group, or the row before is a wider group that includes it. Forty deaths at 70 and no row
at 75 would hardly happen in five-year groups, so that 70 is a wider group. Two deaths at 70 say nothing. The evidence
is a Bayes factor for each part of a table, such as a year, an area or a file.
"""

from dataclasses import dataclass

import numpy as np

from spmort.arrays import Bools, Floats, Ints
from spmort.data.limits import MAX_AGE
from spmort.data.sexes import sex_of
from spmort.reading.layouts.records import Records

_DECISIVE = 10.0  # The log Bayes factor that is needed, beyond the log of the number of parts that are tried.
_MOST_OMITTED = 20  # The greatest count whose row a table is thought to have left out for being small.
_INFANCY = 40.0  # The first year of life has about the deaths of this many later years of childhood.
_AGES = np.arange(MAX_AGE + 2.0)
_SURVIVORS = np.exp(-np.exp((np.minimum(_AGES, 115) - 85) / 10))  # Gompertz, with most deaths at 85


def person_years(lower: Floats, upper: Floats) -> Floats:
    """The years lived between these ages in a stationary population: a rough guide to the sizes of age groups."""
    lived = np.cumsum(_SURVIVORS) - _SURVIVORS
    return np.maximum(np.interp(upper, _AGES, lived) - np.interp(lower, _AGES, lived), 1e-9)


def _expected(lower: Floats, upper: Floats, *, of_deaths: bool) -> Floats:
    """The relative number of people, or of deaths, expected between these ages.

    Death rates are taken as constant after infancy, which understates the deaths of the older of two groups.
    """
    return person_years(lower, upper) + of_deaths * _INFANCY * (np.minimum(upper, 1) - np.minimum(lower, 1))


def informative_counts(records: Records) -> Floats:
    """Each record's count as evidence: its excess over the largest count that may have been omitted.

    A row that is listed counts as at least 1.
    """
    values = np.nan_to_num(records.values)
    least = values.min(initial=np.inf, where=values > 0)
    omitted = records.unlisted[1] if records.unlisted else np.clip(least - 1, 0, _MOST_OMITTED)
    if omitted:  # Square roots of Poisson counts have a constant variance.
        values = np.maximum(np.sqrt(values) - np.sqrt(omitted), 0) ** 2
    counts = np.maximum(values, 1 / np.bincount(records.rows)[records.rows])
    sexes = records.labels("sex")  # A total among them repeats the others' deaths.
    return counts / 2 if "total" in map(sex_of, sexes) and len(sexes) > 1 else counts


@dataclass(frozen=True)
class Listing:
    """The ages that each part of a table lists: entry ``e`` says that `part[e]` has rows at ``bounds[at[e]]``.

    Attributes
    ----------
    bounds
        Every lower bound, and then infinity.
    until
        The position among them of the part's next listed age.
    rows
        The number of those rows.
    totals, counts
        The sums of the values, and of the `informative_counts`, of those whose labels give no width.
    """

    bounds: Floats
    part: Ints
    at: Ints
    until: Ints
    rows: Floats
    totals: Floats
    counts: Floats

    @classmethod
    def of(cls, bounds: Floats, rows: Floats, totals: Floats, counts: Floats) -> "Listing":
        """Build it from arrays (part, age) of the numbers of rows, their totals and their informative counts."""
        part, at = np.nonzero(rows)
        until = np.where(np.diff(part, append=-1) == 0, np.roll(at, -1), len(bounds))
        return cls(np.append(bounds, np.inf), part, at, until, rows[part, at], totals[part, at], counts[part, at])

    def evidence(self, kept: Bools, judged: Bools, *, of_deaths: bool) -> Floats:
        """For each part, the log Bayes factor that some of its rows run past a `kept` bound, less what is decisive.

        If the bound were the part's own, the counts on its two sides would be binomial. With odds ``r`` for the far
        side, all ``n`` fall on the near side with probability ``(1 + r) ** -n``. Only the `judged` entries count.
        """
        following = next_kept(kept)
        gap = np.flatnonzero(judged & (self.until > following[self.at]))
        at = self.at[gap]
        skipped = following[at]
        lower, middle, upper = (self.bounds[i] for i in (at, skipped, np.minimum(self.until[gap], following[skipped])))
        odds = _expected(middle, upper, of_deaths=of_deaths) / _expected(lower, middle, of_deaths=of_deaths)
        surprise = self.counts[gap] * np.log1p(np.minimum(np.minimum(odds, 1), self._odds_seen(following)[at]))
        # The alternatives are that each bound is absent by the toss of a coin, and that just one is.
        listed = np.bincount(self.part)
        many = np.bincount(self.part[gap], np.logaddexp(0, surprise) - np.log(2), len(listed)) - listed * np.log(2)
        one = np.zeros(len(listed))
        np.maximum.at(one, self.part[gap], surprise)
        return np.maximum(many, one - np.log(len(kept))) - _DECISIVE - np.log(len(listed))

    def _odds_seen(self, following: Ints) -> Floats:
        """For each age, the ratio of the next group's count to its own, in the parts that list both.

        One cause's deaths can fall steeply with age, so the expected ratio may be too high.
        """
        pairs = np.flatnonzero((self.until == following[self.at]) & (self.until < len(self.bounds) - 1))
        near, far = (np.bincount(self.at[pairs], self.totals[side], len(following)) for side in (pairs, pairs + 1))
        return np.divide(far, near, out=np.ones(len(near)), where=(near > 0) & (far > 0))

    def holds_the_absent(self) -> Bools:
        """For each part of a population, whether the people of absent ages are in the rows before.

        The alternative is that their rows were lost. The reading that gives the smoother age structure wins.
        """
        people = self.totals / self.rows
        closed = (self.until < len(self.bounds) - 1) & (people > 0)
        pairs = np.flatnonzero(closed[:-1] & closed[1:])
        roughness = []
        for end in (self.until, self.at + 1):
            density = np.log(np.where(closed, people, 1) / person_years(self.bounds[self.at], self.bounds[end]))
            roughness.append(np.bincount(self.part[pairs], np.diff(density)[pairs] ** 2, self.part[-1] + 1))
        # Groups that are all twice as wide are equally smooth either way. One lost row adds about 1.
        return np.asarray(roughness[0] < roughness[1] + 0.15)


def next_kept(kept: Bools) -> Ints:
    """For each bound, the position of the next one that is `kept`; after the last, the number of bounds."""
    positions = np.append(np.flatnonzero(kept), len(kept))
    return positions[np.searchsorted(positions, np.arange(len(kept)), side="right")]
