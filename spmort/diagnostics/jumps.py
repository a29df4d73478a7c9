"""Deaths and populations that differ between years, areas or ages by more than real ones do.

Each function takes the data, and their `deaths` with rough values for any that are hidden. It returns None if it finds
nothing. Mortality is compared by indirect standardisation, and must differ both significantly and by a large factor.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betainc, ndtri

from spmort.arrays import Bools, Floats, Ints
from spmort.data.bands import age_bands
from spmort.data.container import MortalityData, axes_of, has_hidden
from spmort.diagnostics.finding import RARE, WORST, Finding
from spmort.errors import age_group
from spmort.threads import spread

_NEAR = 3  # The other years that a year is held against.
# Factors past which a change is beyond belief. A mild winter takes about 5% off a country's deaths, and a pandemic
# year adds up to about a third. New housing can nearly double a neighbourhood within a year.
_LAST_YEAR, _YEAR_FALL, _YEAR_RISE = 1.09, 1.2, 1.45
_AREA_DEATHS, _AREA_LEVEL = 1.6, 4.0
# Between an area's rates at one age and at those near it: at 65 and over; below; and where its people are as odd.
_AREA_OLD, _AREA_YOUNG, _AREA_HEAPED = 2.5, 8.0, 1.7
_REGION_PEOPLE, _AREA_PEOPLE = 1.12, 1.85
_DRIFT = 1.025  # What each year between two observations adds to those factors.
_HAMLET = 200  # Fewer people than this can come and go.


def region_years(data: MortalityData, deaths: Floats, shocks: Sequence[int]) -> list[Finding]:
    """Years whose mortality lies far outside the range of those before, or at the start those after."""
    deaths, exposure, ordinary = deaths.sum(axis=0), data.exposure.sum(axis=0), ~np.isin(data.years, shocks)
    observed, expected = deaths.sum(axis=1), exposure @ _ratio(deaths.sum(axis=0), exposure.sum(axis=0))
    seen, level = np.flatnonzero(expected > 0), _ratio(observed, expected)
    trusted, incomplete, jumps = ordinary.copy(), [], []
    for t in seen:
        others = seen[trusted[seen] & (seen != t)]
        near = np.concatenate([others[others < t][::-1], others[others > t]])[:_NEAR]
        if not len(near):
            continue
        drift = _DRIFT ** abs(data.years[near] - data.years[t]).min()
        ratio = _against(observed[t], expected[t], observed[near].sum(), expected[near].sum())[0]
        # Mortality falls, so a year must be below even what the steepest usual trend would give.
        trend = _DRIFT ** -max(np.mean(data.years[t] - data.years[near]), 0) if ratio < 1 else 1
        p = _against(observed[t], expected[t] * trend, observed[near].sum(), expected[near].sum())[1]
        fell = level[t] * (_LAST_YEAR if t == seen[-1] else _YEAR_FALL) * drift < level[near].min()
        rose = ordinary[t] and level[t] > _YEAR_RISE * drift * level[near].max()
        if p > RARE / len(seen) or not (fell or rose):
            continue
        trusted[t] = False
        if fell and t == seen[-1]:
            incomplete.append(Finding("incomplete_year", {"ratio": float(ratio)}, years=[data.years[t]]))
        else:
            jumps.append({"year": data.years[t], "ratio": float(ratio)})
    years = [jump["year"] for jump in jumps]
    return incomplete + ([Finding("region_deaths_jump", years=years, cases=jumps[:WORST])] if jumps else [])


def area_years(
    data: MortalityData, deaths: Floats, shocks: Sequence[int], local_shocks: Sequence[tuple[Any, int]]
) -> tuple[Finding | None, Floats]:
    """Area-years far from the same area's nearby years, at all ages or in a band, beyond the whole region's changes.

    With the finding comes an array (area, year) that is 0 for those and for the `local_shocks`, and otherwise 1.
    """
    axes, ordinary, usual = axes_of(data), ~np.isin(data.years, shocks), np.ones(data.shape[:2])
    for area, year in local_shocks:
        usual[axes.areas.get_loc(area), axes.years == year] = 0
    rates, bands = _ratio(deaths.sum(axis=0), data.exposure.sum(axis=0)), age_bands(data.ages)
    by_band = [(deaths[..., a].sum(axis=2), np.vecdot(data.exposure[..., a], rates[:, a])) for a in bands.values()]
    deaths, expected = np.stack([np.sum(by_band, axis=0), *by_band], axis=1) * usual  # All ages come first.
    apart = abs(axes.years[:, None] - axes.years)
    near = (apart > 0) & (apart <= np.sort(apart, axis=0)[min(2 * _NEAR, len(apart) - 1)]) & ordinary[:, None]
    others, others_expected = deaths @ near, expected @ near
    each_band = zip(deaths, expected, others, others_expected, strict=True)
    ratio, p = np.stack(spread(lambda counts: _against(*counts, _base(data)), each_band), axis=1)
    tested = (expected > 0) & (others_expected > 0)
    if not tested.any():
        return None, usual
    # Where all the areas' years scatter more than Poisson counts, one must stand out from that scatter.
    z = -ndtri(np.clip(p, 1e-300, 1) / 2)
    for band in np.flatnonzero(tested.any(axis=(1, 2))):
        z[band] /= max(1, np.median(z[band][tested[band]]) / ndtri(0.75))
    drift = _DRIFT ** np.where(near, apart, apart.max()).min(axis=0)
    rose, fell = (ratio > _YEAR_RISE * drift) & ordinary, ratio * _AREA_DEATHS * drift < 1
    odd = tested & (z > -ndtri(RARE / tested[0].sum() / 2)) & (rose | fell)
    if not odd.any():
        return None, usual
    size, cases = np.where(odd, z, 0), []
    for i, t in (worst := _worst(odd.any(axis=0), size.max(axis=0))):
        cell = (0 if odd[0, i, t] else size[:, i, t].argmax()), i, t
        place = {"area": axes.area(i), "year": axes.years[t], "band": ["", *bands][cell[0]]}
        cases.append(
            place | {"deaths": deaths[cell], "expected": others[cell] * expected[cell] / others_expected[cell]}
        )
    facts = {"exact": not has_hidden(data), "worst": (axes.areas.tolist()[worst[0][0]], int(axes.years[worst[0][1]]))}
    concerned = axes.areas[odd.any(axis=(0, 2))], axes.years[odd.any(axis=(0, 1))]
    return Finding("area_deaths_jump", facts, *concerned, cases), usual * ~odd.any(axis=0)


def area_ages(data: MortalityData, deaths: Floats, usual: Floats) -> Finding | None:
    """Areas whose rate in one age group, or from one age up, is out of all proportion to their rates near that age.

    Only their `usual` years count.
    """
    ages, axes = data.ages, axes_of(data)
    deaths, exposure = ((usual[:, None] @ cells)[:, 0] for cells in (deaths, data.exposure))
    expected = exposure * _ratio(deaths.sum(axis=0) - deaths, exposure.sum(axis=0) - exposure)
    first = np.r_[np.arange(len(ages)), np.flatnonzero(ages[:-1] >= 75)]
    last = np.where(np.arange(len(first)) < len(ages), first, len(ages) - 1)
    position = np.arange(len(ages))[:, None]
    inside = (first <= position) & (position <= last)
    adjacent = (first - 1 <= position) & (position <= last + 1)
    around = (adjacent | ((ages[first] - 15 <= ages[:, None]) & (ages[:, None] <= ages[last] + 15))) & ~inside
    within, within_expected, others, others_expected = (
        deaths @ inside,
        expected @ inside,
        deaths @ around,
        expected @ around,
    )
    ratio, p = _against(within, within_expected, others, others_expected, _base(data))
    tested, factor = (within_expected > 0) & (others_expected > 0), np.where(ages[first] >= 65, _AREA_OLD, _AREA_YOUNG)
    people = _ratio(exposure @ inside, exposure @ around)
    heaping = _ratio(people, np.median(people, axis=0))
    # Too many people at an age make its rate too low, and too few make it too high.
    heaped = np.where(ratio < 1, heaping > _AREA_HEAPED, heaping * _AREA_HEAPED < 1)
    factor = np.where(heaped, _AREA_HEAPED, factor)
    odd = tested & (p < RARE / max(tested.sum(), 1)) & ((ratio > factor) | (ratio * factor < 1))
    cases = [
        {
            "area": axes.area(i),
            "ages": age_group(ages[: first[k] + 1] if last[k] > first[k] else ages, ages[first[k]]),
            "deaths": within[i, k],
            "expected": others[i, k] * within_expected[i, k] / others_expected[i, k],
        }
        for i, k in _worst(odd, -np.log(np.maximum(p, 1e-300)) + abs(np.log(np.maximum(ratio, 1e-9))))
    ]
    return (
        Finding("area_age", {"exact": not has_hidden(data)}, axes.areas[odd.any(axis=1)], cases=cases)
        if cases
        else None
    )


def area_levels(data: MortalityData, deaths: Floats) -> Finding | None:
    """Areas whose mortality is several times the typical area's, or a fraction of it."""
    axes, rates = axes_of(data), _ratio(deaths.sum(axis=0), data.exposure.sum(axis=0))
    deaths, expected = deaths.sum(axis=(1, 2)), np.tensordot(data.exposure, rates)
    typical = expected * np.median(_ratio(deaths, expected)[expected > 0])
    ratio, p = _against(deaths, typical, deaths.sum(), deaths.sum())
    odd = np.flatnonzero((p < RARE / len(p)) & ((ratio > _AREA_LEVEL) | (ratio * _AREA_LEVEL < 1)) & (typical > 0))
    worst = odd[np.argsort(p[odd], kind="stable")][:WORST]
    cases = [{"area": axes.area(i), "deaths": deaths[i], "expected": typical[i]} for i in worst]
    return Finding("area_level", {"exact": not has_hidden(data)}, axes.areas[odd], cases=cases) if cases else None


def region_people(data: MortalityData) -> Finding | None:
    """Steps in the whole region's population."""
    before, after, years = _steps(data)
    before, after = before.sum(axis=0), after.sum(axis=0)
    odd = np.flatnonzero(_leaps(before, after, _REGION_PEOPLE, years))
    cases = [_step(before, after, years, k) for k in odd[:WORST]]
    return Finding("region_people_jump", years=years[odd + 1], cases=cases) if cases else None


def area_people(data: MortalityData) -> Finding | None:
    """Steps in an area's population. One that all the areas share is the region's, and is told once."""
    axes, (before, after, years) = axes_of(data), _steps(data)
    growth = _ratio(after, before)
    typical = [np.median(step[step > 0]) if step.any() else 1.0 for step in growth.T]
    odd = _leaps(before * typical, after, _AREA_PEOPLE, years)
    if not odd.any():
        return None
    worst = _worst(odd, abs(np.log(np.where(odd, growth, 1))))
    cases = [{"area": axes.area(i)} | _step(before[i], after[i], years, k) for i, k in worst]
    return Finding("area_people_jump", {}, axes.areas[odd.any(axis=1)], years[1:][odd.any(axis=0)], cases)


def _base(data: MortalityData) -> int:
    return 1 if data.bounds is None else data.bounds.base


def _steps(data: MortalityData) -> tuple[Floats, Floats, Ints]:
    """Each area's exposure before and after each step between years with data, and those years.

    A missing count leaves its cell without exposure, so only the ages that have some in both years count.
    """
    years = np.flatnonzero(data.exposure.any(axis=(0, 2)))
    before, after = np.zeros((2, len(data.areas), len(years) - 1))
    for k in range(len(years) - 1):
        first, second = data.exposure[:, years[k]], data.exposure[:, years[k + 1]]
        before[:, k], after[:, k] = np.vecdot(first, second > 0), np.vecdot(second, first > 0)
    return before, after, data.years[years]


def _leaps(before: Floats, after: Floats, factor: float, years: Ints) -> Bools:
    larger, smaller = np.maximum(before, after), np.minimum(before, after)
    return (larger > _HAMLET) & (larger > smaller * factor * _DRIFT ** (2 * np.diff(years) - 1))


def _step(before: Floats, after: Floats, years: Ints, k: int) -> dict[str, Any]:
    return {"before": before[k], "after": after[k], "first": years[k], "second": years[k + 1]}


def _worst(odd: Bools, size: Floats) -> list[tuple[int, int]]:
    """The few areas whose largest `size` among their `odd` years is largest, each with that year."""
    size = np.where(odd, size, -1)
    areas = np.argsort(-size.max(axis=1), kind="stable")[: min(WORST, odd.any(axis=1).sum())]
    return [(int(i), int(size[i].argmax())) for i in areas]


def _against(
    deaths: Floats, expected: Floats, others: Floats, others_expected: Floats, base: int = 1
) -> tuple[Floats, Floats]:
    """The ratio of two standardised mortalities, and the two-sided binomial p-value of their being equal.

    Small counts that are rounded to a `base` come in lumps of that size, so the test counts the lumps.
    """
    ratio = _ratio(deaths * others_expected, np.maximum(others, 0.5) * expected)
    deaths, others = deaths / base, others / base
    share = _ratio(expected, expected + others_expected)
    # The tail on the other side of the mean holds half the probability or more.
    many = deaths > share * (deaths + others)
    count, rest = np.where(many, deaths, others), np.where(many, others, deaths)
    tail = np.where(count > 0, betainc(np.maximum(count, 1e-9), rest + 1, np.where(many, share, 1 - share)), 1)
    return ratio, np.minimum(1, 2 * tail)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where `bottom` is."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)
