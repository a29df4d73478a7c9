"""Deaths and populations that change more than real ones do. Each function returns a sentence for what it finds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betainc, ndtri

from spmort.arrays import Bools, Floats, Ints
from spmort.data.axes import Axes
from spmort.data.bands import age_bands
from spmort.data.container import MortalityData, all_deaths, axes_of, has_hidden, observed_years
from spmort.data.filling import filled
from spmort.errors import age_group, amount, listing, some

_FEW = 30  # Deaths. Fewer give even the overall level an interval of a third either way.
_RARE = 0.001  # How often chance alone may raise each kind of doubt.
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
_WORST = 3
_SLIVER = 0.1  # A year with less than this share of the fullest year's cells, and of its people, is no year of data.
_FAR = 20  # Years.


def implausible(
    data: MortalityData, shocks: Sequence[int] = (), local_shocks: Sequence[tuple[Any, int]] = ()
) -> list[str]:
    """All that is beyond belief in the counts. Deaths may rise by any amount in `shocks` and `local_shocks`.

    Hidden counts take rough values, which are in line with the rest: they raise no doubt, and are never quoted.
    """
    published, total, data = data, all_deaths(data), filled(data)
    if data.deaths.sum() < _FEW:
        return [
            f"The data hold only {total}, too few for rates by age: the results rest on the model's "
            "assumptions, and their intervals cannot be trusted. Pool more years or areas."
        ]
    axes = axes_of(data)
    ordinary = ~np.isin(data.years, shocks)
    found = [_stray(data), _region_people(data), *_years(data, ordinary)]
    if len(data.areas) > 1:
        deaths, expected = _by_area_and_year(data)
        jumps, usual = _area_years(published, deaths, expected, ordinary, local_shocks)
        found += [_area_people(data, axes), jumps]
        found += [_area_levels(deaths[0].sum(axis=1), expected[0].sum(axis=1), axes, not has_hidden(published))]
        found.append(_area_ages(published, data.deaths, usual))
    return [sentence for sentence in found if sentence]


def area_jumps(data: MortalityData, shocks: Sequence[int], local_shocks: Sequence[tuple[Any, int]]) -> str:
    """Only the areas whose deaths jump from year to year: one cause's level and trend may be anything."""
    ordinary = ~np.isin(data.years, shocks)
    return _area_years(data, *_by_area_and_year(filled(data)), ordinary, local_shocks)[0]


def stray_years(data: MortalityData) -> list[int]:
    """The years that look mistyped: they have a sliver of the others' data, or lie alone and far from them."""
    cells, people = np.count_nonzero(data.population, axis=(0, 2)), data.population.sum(axis=(0, 2))
    years, cells, people = (values[cells > 0] for values in (data.years, cells, people))
    stray = (cells < _SLIVER * cells.max()) & (people < _SLIVER * people.max())
    for end, rest in ((0, years[1:]), (-1, years[:-1])) if len(years) > 2 else ():
        stray[end] |= abs(rest - years[end]).min() > max(_FAR, 2 * np.ptp(rest))
    return years[stray].tolist()


def _stray(data: MortalityData) -> str:
    if not (stray := stray_years(data)):
        return ""
    rest = [year for year in observed_years(data) if year not in stray]
    return (
        f"Year {listing(stray)} looks mistyped: it has only a few rows, or lies far from the other years. It bends "
        f"the fitted trend. Correct its rows, or leave it out: data.select(years=slice({rest[0]}, {rest[-1]})) "
        f"(--years {rest[0]} {rest[-1]})."
    )


def _bands(data: MortalityData) -> dict[str, slice]:
    bands = age_bands(data.ages)
    return {"": slice(None)} | {f" at ages {name}": ages for name, ages in bands.items() if len(bands) > 1}


def _by_area_and_year(data: MortalityData) -> tuple[Floats, Floats]:
    """The deaths, and those expected at the whole region's rates: (band, area, year), with all ages first."""
    rates = _ratio(data.deaths.sum(axis=0), data.exposure.sum(axis=0))
    bands = age_bands(data.ages).values()
    deaths = [data.deaths[..., ages].sum(axis=2) for ages in bands]
    expected = [np.einsum("ita,ta->it", data.exposure[..., ages], rates[:, ages]) for ages in bands]
    return tuple(np.array([sum(own), *own] if len(own) > 1 else own) for own in (deaths, expected))  # type: ignore[return-value]


def _years(data: MortalityData, ordinary: Bools) -> list[str]:
    """Years whose mortality lies far outside the range of those before, or at the start those after."""
    deaths, exposure = data.deaths.sum(axis=0), data.exposure.sum(axis=0)
    observed, expected = deaths.sum(axis=1), exposure @ _ratio(deaths.sum(axis=0), exposure.sum(axis=0))
    seen, level = np.flatnonzero(expected > 0), _ratio(observed, expected)
    trusted, sentences, jumps = ordinary.copy(), [], []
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
        if p > _RARE / len(seen) or not (fell or rose):
            continue
        trusted[t] = False
        if fell and t == seen[-1]:
            sentences.append(
                f"The last year, {data.years[t]}, looks incomplete: its deaths are {ratio:.0%} "
                "of what the years before would give. That raises life expectancy, in earlier years too. "
                "Leave it out (--years, or data.select), unless its deaths are all registered."
            )
        else:
            jumps.append(f"{data.years[t]}, at {ratio:.0%} of the years near it")
    if jumps:
        sentences.append(
            f"The deaths jump beyond belief in {some(jumps[:_WORST], len(jumps))}. Check for deaths that are "
            "incomplete or counted twice, and check the population. If the change is real, name the year as a shock."
        )
    return sentences


def _area_years(
    data: MortalityData,
    deaths: Floats,
    expected: Floats,
    ordinary: Bools,
    local_shocks: Sequence[tuple[Any, int]],
) -> tuple[str, Floats]:
    """Area-years far from the same area's nearby years, at all ages or in a band, beyond the whole region's changes.

    With the sentence comes an array (area, year) that is 0 for those and for the `local_shocks`, and otherwise 1.
    """
    axes, exact, usual = axes_of(data), not has_hidden(data), np.ones(data.shape[:2])
    for area, year in local_shocks:
        usual[axes.areas.get_loc(area), axes.years == year] = 0
    deaths, expected = deaths * usual, expected * usual
    apart = abs(axes.years[:, None] - axes.years)
    near = (apart > 0) & (apart <= np.sort(apart, axis=0)[min(2 * _NEAR, len(apart) - 1)]) & ordinary[:, None]
    others, others_expected = deaths @ near, expected @ near
    ratio, p = _against(deaths, expected, others, others_expected, _base(data))
    tested = (expected > 0) & (others_expected > 0)
    if not tested.any():
        return "", usual
    # Where all the areas' years scatter more than Poisson counts, one must stand out from that scatter.
    z = -ndtri(np.clip(p, 1e-300, 1) / 2)
    for band in np.flatnonzero(tested.any(axis=(1, 2))):
        z[band] /= max(1, np.median(z[band][tested[band]]) / ndtri(0.75))
    drift = _DRIFT ** np.where(near, apart, apart.max()).min(axis=0)
    rose, fell = (ratio > _YEAR_RISE * drift) & ordinary, ratio * _AREA_DEATHS * drift < 1
    odd = tested & (z > -ndtri(_RARE / tested[0].sum() / 2)) & (rose | fell)
    if not odd.any():
        return "", usual
    size, names = np.where(odd, z, 0), list(_bands(data))
    phrases, worst = [], _worst(odd.any(axis=0), size.max(axis=0))
    for i, t in worst:
        cell = (0 if odd[0, i, t] else size[:, i, t].argmax()), i, t
        phrases.append(
            f"{axes.area(i)} in {axes.years[t]}, with {_quoted(deaths[cell], ratio[cell], exact)}{names[cell[0]]} "
            f"where its other years would give {others[cell] * expected[cell] / others_expected[cell]:,.0f}"
        )
    area, year = axes.areas.tolist()[worst[0][0]], axes.years[worst[0][1]]
    return (
        f"The deaths jump beyond belief in {some(phrases, odd.any(axis=(0, 2)).sum())}. Check those counts and "
        "populations, and whether boundaries changed. Leave blank any that are wrong. If they are real, as after a "
        "disaster, the fit spreads them over the years around: give each an effect of its own, as in "
        f"local_shocks=[({area!r}, {year})] (--local-shocks {area}:{year})."
    ), usual * ~odd.any(axis=0)


def _area_ages(data: MortalityData, cells: Floats, usual: Floats) -> str:
    """Areas whose rate in one age group, or from one age up, is out of all proportion to their rates near that age."""
    ages, exact = data.ages, not has_hidden(data)
    deaths, exposure = ((usual[:, None] @ values)[:, 0] for values in (cells, data.exposure))
    expected = exposure * _ratio(deaths.sum(axis=0) - deaths, exposure.sum(axis=0) - exposure)
    first = np.r_[np.arange(len(ages)), np.flatnonzero(ages[:-1] >= 75)]
    last = np.where(np.arange(len(first)) < len(ages), first, len(ages) - 1)
    position = np.arange(len(ages))[:, None]
    inside = (first <= position) & (position <= last)
    adjacent = (first - 1 <= position) & (position <= last + 1)
    around = (adjacent | ((ages[first] - 15 <= ages[:, None]) & (ages[:, None] <= ages[last] + 15))) & ~inside
    own, own_expected, others, others_expected = deaths @ inside, expected @ inside, deaths @ around, expected @ around
    ratio, p = _against(own, own_expected, others, others_expected, _base(data))
    tested, factor = (own_expected > 0) & (others_expected > 0), np.where(ages[first] >= 65, _AREA_OLD, _AREA_YOUNG)
    people = _ratio(exposure @ inside, exposure @ around)
    heaping = _ratio(people, np.median(people, axis=0))
    # Too many people at an age make its rate too low, and too few make it too high.
    heaped = np.where(ratio < 1, heaping > _AREA_HEAPED, heaping * _AREA_HEAPED < 1)
    factor = np.where(heaped, _AREA_HEAPED, factor)
    odd = tested & (p < _RARE / max(tested.sum(), 1)) & ((ratio > factor) | (ratio * factor < 1))
    if not odd.any():
        return ""
    axes, phrases = axes_of(data), []
    for i, k in _worst(odd, -np.log(np.maximum(p, 1e-300)) + abs(np.log(np.maximum(ratio, 1e-9)))):
        group = age_group(ages[: first[k] + 1] if last[k] > first[k] else ages, ages[first[k]])
        phrases.append(
            f"{axes.area(i)} at {group}, with {_quoted(own[i, k], ratio[i, k], exact)} where its other ages would "
            f"give {others[i, k] * own_expected[i, k] / others_expected[i, k]:,.0f}"
        )
    return (
        f"The death rate is beyond belief in {some(phrases, odd.any(axis=1).sum())}. Life expectancy there can be "
        "years out. Check the population at that age first: correct it, or leave it blank to have the rate estimated "
        "from the rest."
    )


def _area_levels(deaths: Floats, expected: Floats, axes: Axes, exact: bool) -> str:
    """Areas whose mortality is several times the typical area's, or a fraction of it."""
    typical = expected * np.median(_ratio(deaths, expected)[expected > 0])
    ratio, p = _against(deaths, typical, deaths.sum(), deaths.sum())
    odd = np.flatnonzero((p < _RARE / len(p)) & ((ratio > _AREA_LEVEL) | (ratio * _AREA_LEVEL < 1)) & (typical > 0))
    if not len(odd):
        return ""
    phrases = [
        f"{axes.area(i)}, with {_quoted(deaths[i], ratio[i], exact)} where a typical area would have {typical[i]:,.0f}"
        for i in odd[np.argsort(p[odd], kind="stable")][:_WORST]
    ]
    return (
        f"Mortality is beyond belief in {some(phrases, len(odd))}. Check that the deaths and the population are "
        "for the same place, and in the same units."
    )


def _base(data: MortalityData) -> int:
    return 1 if data.bounds is None else data.bounds.base


def _quoted(deaths: float, ratio: float, exact: bool) -> str:
    return amount(deaths, "death") if exact else f"far {'more' if ratio > 1 else 'fewer'} deaths"


def _region_people(data: MortalityData) -> str:
    before, after, years = _steps(data)
    before, after = before.sum(axis=0), after.sum(axis=0)
    odd = np.flatnonzero(_leaps(before, after, _REGION_PEOPLE, data.years[years]))
    if not len(odd):
        return ""
    phrases = [_step(before[k], after[k], data.years[years[k : k + 2]]) for k in odd[:_WORST]]
    return (
        f"The population jumps beyond belief: {some(phrases, len(odd))}. Check that every year has the same "
        "areas, sexes and units."
    )


def _area_people(data: MortalityData, axes: Axes) -> str:
    before, after, years = _steps(data)
    # A jump that all the areas share is the region's, and is told once.
    growth = _ratio(after, before)
    typical = [np.median(own[own > 0]) if own.any() else 1.0 for own in growth.T]
    odd = _leaps(before * typical, after, _AREA_PEOPLE, data.years[years])
    if not odd.any():
        return ""
    size: Floats = abs(np.log(np.where(odd, growth, 1)))
    phrases = [
        f"{axes.area(i)}, {_step(before[i, k], after[i, k], data.years[years[k : k + 2]])}"
        for i, k in _worst(odd, size)
    ]
    return (
        f"The population jumps beyond belief in {some(phrases, odd.any(axis=1).sum())}. Check those figures, "
        "and whether boundaries changed."
    )


def _steps(data: MortalityData) -> tuple[Floats, Floats, Ints]:
    """Each area's exposure before and after each step between years with data, and those years' positions.

    A missing count leaves its cell without exposure, so only the ages that have some in both years count.
    """
    years = np.flatnonzero(data.exposure.any(axis=(0, 2)))
    before, after = np.zeros((2, len(data.areas), len(years) - 1))
    for k in range(len(years) - 1):
        first, second = data.exposure[:, years[k]], data.exposure[:, years[k + 1]]
        before[:, k], after[:, k] = first.sum(axis=1, where=second > 0), second.sum(axis=1, where=first > 0)
    return before, after, years


def _leaps(before: Floats, after: Floats, factor: float, years: Ints) -> Bools:
    larger, smaller = np.maximum(before, after), np.minimum(before, after)
    return (larger > _HAMLET) & (larger > smaller * factor * _DRIFT ** (2 * np.diff(years) - 1))


def _step(before: float, after: float, years: Ints) -> str:
    return f"from {before:,.0f} in {years[0]} to {after:,.0f} in {years[1]}"


def _worst(odd: Bools, size: Floats) -> list[tuple[int, int]]:
    """The few areas whose largest `size` among their `odd` years is largest, each with that year."""
    size = np.where(odd, size, -1)
    areas = np.argsort(-size.max(axis=1), kind="stable")[: min(_WORST, odd.any(axis=1).sum())]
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
    as_many = np.where(deaths > 0, betainc(np.maximum(deaths, 1e-9), others + 1, share), 1)
    as_few = np.where(others > 0, betainc(np.maximum(others, 1e-9), deaths + 1, 1 - share), 1)
    return ratio, np.minimum(1, 2 * np.minimum(as_many, as_few))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where `bottom` is."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)
