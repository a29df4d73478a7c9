"""What the fit says: levels, the areas, change, shocks and inequality by age."""

from functools import partial
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from spmort import plot
from spmort.arrays import Ints
from spmort.data import MortalityData
from spmort.data.container import has_hidden
from spmort.errors import age_group
from spmort.plot.ages import draw_schedule, draw_surface, members_of
from spmort.plot.style import RAW
from spmort.plot.tables import names
from spmort.plot.validation import draw_panels
from spmort.publish.disclosure import DIRECT, LEAST, safe_bands
from spmort.publish.report import figures, words
from spmort.publish.report.markup import pair, paragraph, stack, table
from spmort.publish.report.study import Section, Study
from spmort.terms import midpoints

_EXTREMES = 10
_SHOCK_MAPS = 4
_NAMED = 5


def findings(study: Study) -> list[Section]:
    """The sections that data of this shape allow."""
    parts = [(_level, True), (_areas, study.several), (_change, study.first < study.last), (_shocks, study.fit.shocks)]
    return [section(study) for section, wanted in [*parts, (_dissimilarity, study.several)] if wanted]


def every_area(study: Study) -> Markup:
    """A table to look any area up in."""
    whole = study.region.loc[study.region["year"] == study.last, "ex"].item()
    columns = {
        "Area": words.places(study.data, study.levels["area"]),
        f"In {study.last}": words.intervals(study.levels, "ex"),
        f"Against {study.whole}": words.against(study.levels, study.differences, "difference", whole),
        "Own share": words.shares(study.shares),
    }
    if study.first < study.last:
        overall = study.fit.change(study.first, study.last, age=study.age, by=study.everyone)["change"].item()
        columns[f"Change since {study.first}"] = words.intervals(study.changes, "change", signed=True)
        columns["Against its change"] = words.against(study.changes, study.relative_changes, "relative_change", overall)
        columns["Own share of the change"] = words.shares(study.change_shares)
    meaning = (
        f"A verdict goes by the interval of an area's difference from {study.whole}. That difference is given where "
        "the area's own rounded interval would suggest another verdict."
    )
    return paragraph(meaning) + table(f"{study.subject.capitalize()}, in years", words.by_name(columns))


def _level(study: Study) -> Section:
    fit, region = study.fit, study.region
    latest = words.intervals(region[region["year"] == study.last], "ex", unit=" years")[0]
    summary = f"In {study.last}, {study.subject} in {study.whole} was {latest}."
    unseen = [
        year
        for year in study.data.years
        if year not in study.years and (year < study.last or study.data.projected is None)
    ]
    gaps = f"There are no data for {words.series(unseen)}: the line there is the model's alone." if unseen else ""

    def trend(ax: Axes) -> None:
        draw_panels(study.data, region, study.measure.capitalize(), np.array([ax]))
        ax.set_title("")

    def schedule(ax: Axes) -> None:
        draw_schedule(fit, members_of(study.data, None, None), study.last, 0.95, ax, pooled_ages)

    dots = (
        f" The dots come from the raw counts, with their 95% intervals, in years with {DIRECT} deaths or more"
        f"{' and none hidden' if has_hidden(study.data) else ''}. Dots and limits are rounded to 0.1 years."
    )
    over_time = f"{study.subject.capitalize()} by year.{dots if study.has_direct else ''}"
    by_age = f"Death rates by age in {study.last}{_of(study)}. "
    by_age += f"The dots are raw rates, of ages pooled to {LEAST} deaths or more."
    by_age += " They count only the deaths that were registered." if study.is_corrected else ""
    body = [
        paragraph(summary, "That is how long people would live on average if the year's death rates held.", gaps),
        pair(figures.chart(trend, over_time), figures.chart(schedule, by_age)),
    ]
    return Section("Life expectancy", summary, body)


def pooled_ages(ax: Axes, data: MortalityData, members: Ints, t: int) -> dict[str, Any]:
    """Raw rates that can be published: ages are pooled until they hold deaths enough, and hidden ones left out."""
    deaths, exposure = data.deaths[members, t].sum(axis=0), data.exposure[members, t].sum(axis=0)
    shown = np.isfinite(deaths) & (exposure > 0)
    age, deaths, exposure = midpoints(data.ages)[shown], deaths[shown], exposure[shown]
    if not (starts := safe_bands(deaths)):
        return {}
    died, lived, years = (np.add.reduceat(values, starts) for values in (deaths, exposure, age * exposure))
    ax.hlines(died / lived, age[starts], np.maximum.reduceat(age, starts), color=RAW, lw=0.7)
    return {"Raw rate": ax.plot(years / lived, died / lived, "o", color=RAW, ms=3, mew=0)[0]}


def _areas(study: Study) -> Section:
    fit, differences, count = study.fit, study.differences, len(study.levels)
    ranked = study.levels.assign(share=words.shares(study.shares)).sort_values("ex", kind="stable")
    low, high = ranked["ex"].iloc[[0, -1]]
    lowest, highest = (
        "" if study.shares["borrowed"][row] else f" in {place}"
        for row, place in zip(
            ranked.index[[0, -1]], words.places(study.data, ranked["area"].iloc[[0, -1]]), strict=True
        )
    )
    spread = f"In {study.last}, {study.subject} ran from {low:.1f} years{lowest} to {high:.1f}{highest}."
    if f"{low:.1f}" == f"{high:.1f}":
        flat = f"The model does not tell the areas apart: it gives each {low:.1f} years in {study.last}."
        return Section("Areas", flat, [paragraph(flat)])
    counted = words.verdicts(differences, f"above that of {study.whole}", "below it")
    middle = ""
    if count >= 20:
        tenth, ninetieth = ranked["ex"].quantile([0.1, 0.9])
        middle = f"Four areas in five lie between {tenth:.1f} and {ninetieth:.1f} years."
    body = [paragraph(spread, middle, counted)]
    if study.mapped:
        name = f"{study.subject.capitalize()}, {study.last}"
        level = figures.area_map(
            study.layout, lambda ax: plot.level_map(fit, study.levels, label="Years", ax=ax), f"{name}."
        )
        verdict = figures.area_map(
            study.layout,
            lambda ax: plot.significance_map(fit, differences, label="", ax=ax),
            f"Each area against {study.whole}{_of(study)}. Grey areas may differ from it, but the data cannot tell.",
            bar=False,
        )
        body.append(pair(level, verdict))
    else:
        body.append(paragraph("There are no maps, because the areas have no centroids or boundaries."))
    order = figures.chart(
        lambda ax: plot.ranked_intervals(fit, differences, label=f"Years above or below {study.whole}", ax=ax),
        f"The areas in order{_of(study)}, with 95% intervals. Where they overlap widely, the order is largely chance.",
        height=max(2.4, 1 + 0.14 * count) if count <= 40 else 6.4,
        left=_room(study.data) if count <= 40 else 0.75,
    )
    some = min(_EXTREMES, count // 2)
    ends = {"Highest": ranked.iloc[::-1][:some], "Lowest": ranked[:some]}
    lists = [
        table(
            f"{end} in {study.last}{_of(study)}",
            {"Area": words.places(study.data, t["area"]), "Years": words.intervals(t, "ex"), "Own share": t["share"]},
        )
        for end, t in ends.items()
    ]
    return Section("Areas", f"{spread} {counted}", [*body, pair(order, stack(*lists))])


def _of(study: Study) -> str:
    """The words that end a caption, if the figures are of several populations together."""
    return study.pooled and f", for {study.pooled}"


def _room(data: MortalityData) -> float:
    """Inches for the areas' names beside an axis."""
    return 0.3 + 0.07 * min(28, max(map(len, names(data, data.areas.index.rename("area")))))


def _change(study: Study) -> Section:
    fit, span = study.fit, f"{study.first} to {study.last}"
    whole = fit.change(study.first, study.last, age=study.age, by=study.everyone)
    amount = words.intervals(whole, "change", signed=True, unit=" years")[0]
    way = {"higher": "rose", "lower": "fell"}.get(whole["verdict"].iloc[0], "did not change significantly")
    summary = f"From {span}, {study.subject} in {study.whole} {way}: {amount}."
    if shocked := [year for year in (study.first, study.last) if year in fit.shocks]:
        summary += f" That includes the shock of {words.series(shocked)}."
    if not any(np.ptp(term.year, axis=0).any() for term in fit.terms):
        summary += " No term of this model varies over the years, so intervals for change leave out most uncertainty."
    if not study.several:
        return Section("Change", summary, [paragraph(summary)])
    changes = study.changes
    summary += f" {_apart(study)}"
    own = changes[changes["verdict"] != "borrowed"].sort_values("change", kind="stable")
    extremes = ""
    if len(own) > 1:
        ends = own.iloc[[0, -1]]
        (least, most), where = words.intervals(ends, "change", signed=True), words.places(study.data, ends["area"])
        among = "Where it is not borrowed, the" if len(own) < len(changes) else "The"
        extremes = f"{among} change runs from {least} in {where[0]} to {most} in {where[1]}." * (least != most)
    body = [
        paragraph(summary),
        paragraph("Each area's change can also be held against zero.", words.verdicts(changes, "up", "down"), extremes),
    ]
    if study.mapped:
        size = figures.area_map(
            study.layout,
            lambda ax: plot.change_map(fit, changes, label="Years gained or lost", ax=ax),
            f"Change in {study.subject}, {span}.",
        )
        verdict = figures.area_map(
            study.layout,
            lambda ax: plot.significance_map(fit, changes, label="", ax=ax),
            f"Where it is significantly higher or lower in {study.last} than in {study.first}{_of(study)}.",
            bar=False,
        )
        body.append(pair(size, verdict))
    return Section("Change", summary, body)


def _apart(study: Study) -> str:
    """The areas whose change differs from the whole's. The few that stand out most are named."""
    relative, named = study.relative_changes, []
    for verdict, way, sign in (("higher", "better", -1), ("lower", "worse", 1)):
        rows = (sign * relative.loc[relative["verdict"] == verdict, "relative_change"]).nsmallest(_NAMED).index
        places = words.places(study.data, relative.loc[rows, "area"])
        gaps = words.intervals(relative.loc[rows], "relative_change", 2, signed=True, unit=" years")
        if len(rows):
            most = "Most of all, it" if (relative["verdict"] == verdict).sum() > len(rows) else "It"
            each = (f"{place}, by {gap}" for place, gap in zip(places, gaps, strict=True))
            named.append(f"{most} was {way} in {words.series(each)}.")
    counted = words.verdicts(relative, "better", "worse")
    by_chance = 0.05 * (relative["verdict"] != "borrowed").sum()
    if named and relative["verdict"].isin(["higher", "lower"]).sum() <= max(2 * by_chance, 1):
        named.append("Among so many areas, chance alone could set as many apart.")
    return " ".join(["Each area's change is held against that.", counted, *named])


def _shocks(study: Study) -> Section:
    fit = study.fit
    whole = fit.shock_effect(age=study.age, by=study.everyone)
    effects = words.intervals(whole, "effect", signed=True, unit=" years")
    by_year = words.series(f"{effect} in {year}" for effect, year in zip(effects, whole["year"], strict=True))
    summary = f"Against the smooth trend, {study.subject} in {study.whole} differed by {by_year}."
    excess = whole[["excess_deaths", "excess_lower", "excess_upper"]].to_numpy()
    columns = {
        "Year": list(whole["year"]),
        "Effect on life expectancy": effects,
        "Excess deaths": [words.interval(row, 0) for row in excess],
    }
    maps = []
    if study.several:
        areas = study.shock_effects
        parts = [areas[areas["year"] == year] for year in whole["year"]]
        signed = partial(words.number, signed=True)
        columns["Range over areas"] = [f"{signed(p['effect'].min())} to {signed(p['effect'].max())}" for p in parts]
        columns["Areas significantly lower"] = [f"{(part['verdict'] == 'lower').sum():,}" for part in parts]
        columns["Areas borrowed"] = [f"{(part['verdict'] == 'borrowed').sum():,}" for part in parts]
        largest = sorted(whole["year"][whole["effect"].abs().nlargest(_SHOCK_MAPS).index])
        reach = areas["effect"].abs().max()

        def effect_map(year: int, ax: Axes) -> None:
            plot.change_map(fit, areas, year=year, label="Years against the trend", ax=ax)
            if reach > 0:
                ax.collections[0].set_clim(-reach, reach)

        for year in largest if study.mapped else []:
            maps.append(
                figures.area_map(study.layout, partial(effect_map, year), f"The effect of {year} on {study.subject}.")
            )
    meaning = "Excess deaths are the fitted deaths less those that the trend alone would give."
    return Section(
        "Shocks", summary, [paragraph(summary, meaning), table(f"Shock years{_of(study)}", columns), pair(*maps)]
    )


def _dissimilarity(study: Study) -> Section:
    data = study.data
    cells = study.dissimilarity
    if cells["dissimilarity"].max() < 0.0005:
        return Section("Inequality by age", "The model gives all areas the same death rates at every age.")
    share = study.yearly_dissimilarity
    earlier = f", against {share.iloc[0]:.1%} in {share.index[0]}" if len(share) > 1 else ""
    summary = (
        f"In {share.index[-1]}, {share.iloc[-1]:.1%} of deaths would have had to move between areas for all areas "
        f"to have the same death rate at each age{earlier}."
    )
    peak = cells.loc[cells["dissimilarity"].idxmax()]
    meaning = paragraph(
        "That share, for one age and year, is the index of dissimilarity. It is highest, at",
        f"{peak['dissimilarity']:.1%}, for {age_group(data.ages, peak['age'])} in {peak['year']:.0f}.",
        "It comes from smoothed rates, which differ less than true ones, so it tends to understate inequality,",
        "most of all at ages with few deaths. It has no interval here: small changes may be chance.",
    )
    surface = figures.chart(
        lambda ax: draw_surface(data, cells, ax), f"Dissimilarity by year and age{_of(study)}.", left=0.55
    )
    return Section("Inequality by age", summary, [pair(stack(paragraph(summary), meaning), surface)])
