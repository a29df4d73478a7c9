"""Deaths and populations that change more than real ones do. Each function returns a sentence for what it finds."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, ndtri

from spmort.arrays import Bools, Floats, Ints
from spmort.data.axes import Axes
from spmort.data.container import MortalityData, all_deaths, axes_of, has_hidden
from spmort.data.filling import filled
from spmort.errors import amount, some

_FEW = 30  # Deaths. Fewer give even the overall level an interval of a third either way.
_RARE = 0.001  # How often chance alone may raise each kind of doubt.
_NEAR = 3  # The other years that a year is held against.
# Factors past which a change is beyond belief. A mild winter takes about 5% off a country's deaths, and a pandemic
# year adds up to about a third. New housing can nearly double a neighbourhood within a year.
_LAST_YEAR, _YEAR_FALL, _YEAR_RISE = 1.09, 1.2, 1.45
_AREA_DEATHS, _AREA_LEVEL = 1.6, 4.0
_REGION_PEOPLE, _AREA_PEOPLE = 1.12, 1.85
_DRIFT = 1.025  # What each year between two observations adds to those factors.
_HAMLET = 200  # Fewer people than this can come and go.
_WORST = 3


def implausible(data: MortalityData, shocks: Sequence[int] = ()) -> list[str]:
    """All that is beyond belief in the counts. Deaths may rise by any amount in `shocks`.

    Hidden counts take rough values, which are in line with the rest: they raise no doubt, and are never quoted.
    """
    exact, total, data = not has_hidden(data), all_deaths(data), filled(data)
    if data.deaths.sum() < _FEW:
        return [
            f"The data hold only {total}, too few for rates by age: the results rest on the model's "
            "assumptions, and their intervals cannot be trusted. Pool more years or areas."
        ]
    axes = axes_of(data)
    ordinary = ~np.isin(data.years, shocks)
    found = [_region_people(data), *_years(data, ordinary)]
    if len(data.areas) > 1:
        deaths, expected = _by_area_and_year(data)
        found += [_area_people(data, axes), _area_years(deaths, expected, ordinary, axes, exact)]
        found.append(_area_levels(deaths.sum(axis=1), expected.sum(axis=1), axes, exact))
    return [sentence for sentence in found if sentence]


def area_jumps(data: MortalityData, shocks: Sequence[int] = ()) -> str:
    """Only the areas whose deaths jump from year to year: one cause's level and trend may be anything."""
    axes = axes_of(data)
    return _area_years(*_by_area_and_year(filled(data)), ~np.isin(data.years, shocks), axes, not has_hidden(data))


def _by_area_and_year(data: MortalityData) -> tuple[Floats, Floats]:
    """The deaths, and those expected at the whole region's rates."""
    rates = _ratio(data.deaths.sum(axis=0), data.exposure.sum(axis=0))
    return data.deaths.sum(axis=2), np.einsum("ita,ta->it", data.exposure, rates)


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
        ratio, p = _against(observed[t], expected[t], observed[near].sum(), expected[near].sum())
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


def _area_years(deaths: Floats, expected: Floats, ordinary: Bools, axes: Axes, exact: bool) -> str:
    """Area-years far from the same area's nearby years, once the whole region's changes are allowed for."""
    apart = abs(axes.years[:, None] - axes.years)
    near = (apart > 0) & (apart <= np.sort(apart, axis=0)[min(2 * _NEAR, len(apart) - 1)]) & ordinary[:, None]
    others, others_expected = deaths @ near, expected @ near
    ratio, p = _against(deaths, expected, others, others_expected)
    tested = (expected > 0) & (others_expected > 0)
    if not tested.any():
        return ""
    # Where all the areas' years scatter more than Poisson counts, one must stand out from that scatter.
    z = -ndtri(np.clip(p, 1e-300, 1) / 2)
    z /= max(1, np.median(z[tested]) / ndtri(0.75))
    factor = _AREA_DEATHS * _DRIFT ** np.where(near, apart, apart.max()).min(axis=0)
    odd = tested & (z > -ndtri(_RARE / tested.sum() / 2)) & ((ratio * factor < 1) | ((ratio > factor) & ordinary))
    if not odd.any():
        return ""
    phrases = [
        f"{axes.area(i)} in {axes.years[t]}, with {_quoted(deaths[i, t], ratio[i, t], exact)} where its other years "
        f"would give {others[i, t] * expected[i, t] / others_expected[i, t]:,.0f}"
        for i, t in _worst(odd, z)
    ]
    return (
        f"The deaths jump beyond belief in {some(phrases, odd.any(axis=1).sum())}. Check those counts and "
        "populations, and whether boundaries changed. Leave blank any that are wrong."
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


def _against(deaths: Floats, expected: Floats, others: Floats, others_expected: Floats) -> tuple[Floats, Floats]:
    """The ratio of two standardised mortalities, and the two-sided binomial p-value of their being equal."""
    share = _ratio(expected, expected + others_expected)
    as_many = np.where(deaths > 0, betainc(np.maximum(deaths, 1e-9), others + 1, share), 1)
    as_few = np.where(others > 0, betainc(np.maximum(others, 1e-9), deaths + 1, 1 - share), 1)
    ratio = _ratio(deaths * others_expected, np.maximum(others, 0.5) * expected)
    return ratio, np.minimum(1, 2 * np.minimum(as_many, as_few))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where `bottom` is."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)
