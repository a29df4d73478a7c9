"""Faults in the numbers: missing cells, deaths without exposure, and area-years without deaths."""

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.data.axes import Axes
from spmort.errors import DataError, amount, listing, note, some, warn
from spmort.observation.age_groups import at_all_ages

IF_HIDDEN = (
    "If small counts were hidden, the rates are biased upwards. Then give the least and the most that such a cell can "
    "hold, as in suppressed=(1, 9) (--suppressed 1 9). Usual ranges are 1 to 9 (CDC WONDER), 1 to 4 and 1 to 2; they "
    "start from 0 where zeros are hidden too."
)
# For deaths whose hidden counts have their range already.
IF_HIDDEN_TOO = "They are not taken as hidden. If they are small counts, mark them so, or the rates are biased upwards."


def mended(deaths: Floats, exposure: Floats, axes: Axes, advice: str = IF_HIDDEN) -> tuple[Floats, Floats]:
    """Finite counts, with no deaths where there is no exposure. The arguments are never modified.

    `advice` is for deaths that are missing.
    """
    for name, values in (("deaths", deaths), ("exposure", exposure)):
        check_signs(values, name, axes)
    if np.isnan(deaths.sum() + exposure.sum()):
        deaths, exposure = _without_missing(deaths, exposure, axes, advice)
    return _repaired(deaths, exposure, axes)


def check_signs(values: Floats, name: str, axes: Axes) -> None:
    """Refuse counts that are negative or infinite."""
    if not (values.min() >= 0 and values.max() < np.inf):
        for fault, wrong in (("Negative", values < 0), ("Infinite", np.isinf(values))):
            if wrong.any():
                raise DataError(f"{fault} {name}: {axes.name(wrong)}. Correct them, or use NaN where they are unknown.")


def _without_missing(deaths: Floats, exposure: Floats, axes: Axes, advice: str) -> tuple[Floats, Floats]:
    """The counts with zero deaths and exposure, and so no weight, wherever either is missing."""
    hidden, unexposed = np.isnan(deaths), np.isnan(exposure)
    if (lost := hidden & (exposure > 0)).any():
        warn(
            f"Deaths are suppressed or missing in {amount(lost.sum(), 'cell')} ({axes.name(lost)}), which "
            f"carry no weight. {advice}"
        )
    if unexposed.any():
        warn(
            f"Exposure is missing in {amount(unexposed.sum(), 'cell')} ({axes.name(unexposed)}), which carry "
            f"no weight: their rates are estimated from the rest, and their "
            f"{amount(np.nansum(deaths[unexposed]), 'death')} set aside."
        )
    missing = hidden | unexposed
    return np.where(missing, 0.0, deaths), np.where(missing, 0.0, exposure)


def _repaired(deaths: Floats, exposure: Floats, axes: Axes) -> tuple[Floats, Floats]:
    """Martin and Camarda's repair (section 2.2), wherever the area-year has the exposure to give."""
    stranded = (exposure == 0) & (deaths > 0)
    rows = np.nonzero(stranded.any(axis=2))
    if not rows[0].size:
        return deaths, exposure
    needed = np.where(stranded[rows], deaths[rows], 0.0)
    need, total = needed.sum(axis=1), exposure[rows].sum(axis=1)
    able = need < total
    if not able.all():
        unable = np.zeros(deaths.shape[:2], dtype=bool)
        unable[rows] = ~able
        warn(
            f"Set aside {amount(need[~able].sum(), 'death')} in {amount(unable.sum(), 'area-year')} with no "
            f"exposure, or less than a repair needs ({axes.name(unable)}). Their rates are estimated from "
            "the rest."
        )
        deaths = np.where(stranded & unable[:, :, None], 0.0, deaths)
        stranded[unable] = False
    if able.any():
        rows = (rows[0][able], rows[1][able])
        exposure = exposure.copy()
        exposure[rows] = exposure[rows] * (1 - need[able] / total[able])[:, None] + needed[able]
        warn(
            f"Repaired {amount(stranded.sum(), 'cell')} with deaths but no exposure ({axes.name(stranded)}): "
            "exposure is set to the deaths, and taken in proportion from the other ages of that area and year."
        )
    return deaths, exposure


def flag_gaps(deaths: Floats, exposure: Floats, axes: Axes, age_groups: Bools | None) -> None:
    """Note areas, years and ages without exposure, and warn of area-years with implausibly no deaths."""
    totals, by_age = exposure.sum(axis=2), exposure.sum(axis=(0, 1))
    if not by_age.any():
        raise DataError("No cell has both deaths and exposure given. Check the exposure, or population.")
    for noun, labels in (
        ("area", axes.areas[totals.sum(axis=1) == 0]),
        ("year", axes.years[totals.sum(axis=0) == 0]),
        ("age group", axes.ages[~at_all_ages(exposure.sum(axis=0), age_groups).any(axis=0)]),
    ):
        if len(labels):
            note(
                f"No exposure at all in {amount(len(labels), noun)} ({listing(labels)}): rates there are "
                "estimated from the rest."
            )
    _flag_changed_areas(totals > 0, axes)
    area, year = np.nonzero((deaths.sum(axis=2) == 0) & (totals > 0))
    if not area.size:
        return
    rates = np.divide(deaths.sum(axis=(0, 1)), by_age, out=np.zeros_like(by_age), where=by_age > 0)
    expected = exposure[area, year] @ rates
    # A Poisson zero has probability exp(-expected). The margin of 10 allows for healthy areas.
    odd = np.flatnonzero(expected > 10 + np.log(totals.size))
    if not odd.size:
        return
    worst = list(dict.fromkeys(area[odd[np.argsort(-expected[odd], kind="stable")]]))
    phrases = []
    for index in worst[:5]:
        gaps = odd[area[odd] == index]
        years = listing(axes.years[year[gaps]], most=10)
        phrases.append(f"{axes.area(index)} in {years}, where about {expected[gaps].mean():,.0f} a year are expected")
    warn(
        f"No deaths at all, which is implausible, in {amount(odd.size, 'area-year')}: "
        f"{some(phrases, len(worst))}. They count as true zeros: if the deaths are unknown, leave them blank "
        "or select other years."
    )


def _flag_changed_areas(peopled: Bools, axes: Axes) -> None:
    """Warn of areas that end as others begin, given where there is exposure: (area, year)."""
    years, peopled = axes.years[peopled.any(axis=0)], peopled[:, peopled.any(axis=0)]
    first, last = peopled.argmax(axis=1), len(years) - 1 - peopled[:, ::-1].argmax(axis=1)
    ended, begun, phrases = last < len(years) - 1, first > 0, []
    for t in np.unique(first[begun]):
        # Populations at the turn of the year give both the old areas and the new a share in the year of the change.
        if (before := ended & (last >= t - 1) & (last <= t) & (first < t)).any():
            phrases.append(f"{listing(axes.areas[before])}, then {listing(axes.areas[first == t])} from {years[t]}")
    remedy = (
        "If they merged or split, each new area is being fitted as unrelated to the old. Give a table of old and new "
        "codes as `lookup` (--lookup), to sum them to areas that never change."
    )
    if phrases:
        warn(f"Some areas end as others begin: {some(phrases[:3], len(phrases))}. {remedy}", publishable=True)
    elif (begun | ended).any():
        note(f"Area {listing(axes.areas[begun | ended])} begins or ends within the years. {remedy}", publishable=True)
