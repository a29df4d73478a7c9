"""`spmort table`: any table of a saved fit, with no refit."""

import sys
from argparse import ArgumentTypeError, Namespace
from pathlib import Path

from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder import Folder, originals, saved
from spmort.cli.folder.record import RECORD
from spmort.cli.folder.staging import settled
from spmort.cli.writers import output
from spmort.errors import DataError, about, listing, warn

MEASURES = (
    *("life-expectancy", "standardised-rate", "death-probability", "life-disparity"),
    *("smr", "relative-risk", "deaths", "rates", "life-table", "dissimilarity"),
)


def add_arguments(parser: Recorder) -> None:
    saved.add_arguments(parser)
    add = parser.add_argument_group("what to measure").add_argument
    add("--measure", type=_hyphenated, choices=MEASURES, metavar="NAME", help=f"{', '.join(MEASURES)}")
    add("--age", type=float, help="the age that the measure starts at (default: the first)")
    add("--to-age", type=float, metavar="AGE", help="where a rate or a probability ends: 75 for the under-75s")
    add("--among", metavar="FILE", help="for --measure deaths: a population, in place of the data's")
    add("--expectation", action="store_true", help="for --measure deaths: intervals for their mean, without chance")
    add = parser.add_argument_group("rows").add_argument
    add("--by", metavar="COLUMN", help="group the areas by a column, or 'all' for the whole region")
    add("--areas", metavar="FILE", help="a table with further columns for the areas")
    add("--years", nargs="+", type=_span, metavar="YEAR", help="a row for each year, as in 2019 2021-2023")
    add("--periods", nargs="+", type=_span, metavar="FIRST-LAST", help="a row for each period, its years pooled")
    add("--bands", nargs="+", type=float, metavar="AGE", help="where age bands start, for deaths or a decomposition")
    add("--sex", help="one sex alone; or total, for sexes that were fitted together")
    add("--stratum", action="append", metavar="KIND=LABEL", help="one group or cause alone; may be repeated")
    add("--split", nargs="+", metavar="KIND", help="a row for each label of these strata, the others pooled")
    add("--together", action="store_true", help="pool all the strata, as the pages do")
    add("--without", nargs="+", metavar="CAUSE", help="delete these causes")
    group = parser.add_argument_group("comparisons")
    add = group.add_mutually_exclusive_group().add_argument
    add("--change", nargs=2, type=_span, metavar=("FIRST", "LAST"), help="between two years, or two periods")
    add("--relative-change", nargs=2, type=_span, metavar=("FIRST", "LAST"), help="that, less the whole region's")
    add("--difference", action="store_true", help="each area less the whole region")
    add("--rank", action="store_true", help="ranks, and the probability of being in the worst tenth")
    add("--inequality", metavar="COLUMN", help="the slope and relative indices over this score")
    add("--shock-effect", action="store_true", help="shock years against the trend")
    add("--excess", metavar="FILE", help="later deaths against a forecast: counts, or a fit to them (confidential)")
    add("--direct", action="store_true", help="modelled beside direct life expectancy (confidential)")
    add("--compare-areas", action="store_true", help="each area's deaths beside the fitted ones (confidential)")
    add("--exceeds", type=float, metavar="VALUE", help="the probability that the measure is above this")
    add("--checks", action="store_true", help="the fit's checks of itself (confidential)")
    add = group.add_argument
    add("--gap", nargs=3, metavar=("KIND", "FIRST", "SECOND"), help="between two strata; with --change, its change")
    add("--decompose", action="store_true", help="take --change, --gap or --difference apart by age and cause")
    add = parser.add_argument_group("methods").add_argument
    add("--level", type=float, help="of the intervals (default: 0.95)")
    add("--simultaneous", nargs="+", choices=("area", "year", "age"), help="intervals that hold together over these")
    add("--rule", choices=("difference", "overlap"), help="for verdicts (default: difference)")
    add("--method", choices=("delta", "bootstrap", "posterior"), help="for life expectancy (default: delta)")
    add("--draws", type=int, metavar="N", help="how many, where a table draws")
    add("--seed", type=int, metavar="N", help="of those draws")
    add("--closure", choices=("chiang", "silcocks", "brass"), help="of the life table (default: chiang)")
    add("--standard", metavar="FILE", help="a life table, for Brass's closure")
    add("--brass-ages", nargs=3, type=float, metavar="AGE", help="where Brass's fit starts, takes over and ends")
    add("--ax", nargs="+", type=float, metavar="YEARS", help="lived in each age group by those who die in it")
    add("--weights", nargs="+", type=_weight, metavar="N", help="esp2013, who, us2000, or the people of each age group")
    add("--deciles", metavar="COLUMN", help="standardise a rate for these classes too")
    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="FILE", help="a .csv or .xlsx file (default: CSV on standard output)")
    add("--overwrite", action="store_true", help="replace that file")


def run(options: Namespace) -> None:
    import pandas as pd

    from spmort.cli.commands import questions
    from spmort.data.sexes import chosen_sex

    files, wanted, out = saved.paths(options.fit), chosen_sex(options.sex), options.out
    if out is not None:
        output.prepare_table(out, [*originals.named(options), *files], overwrite=options.overwrite)
    tables, reason, sexes = [], "", []
    for _, fit in saved.each(files):
        sexes.append(fit.data.sex)
        if wanted in (None, fit.data.sex) or (fit.data.strata is not None and "sex" in fit.data.strata.kinds):
            with about(fit.data.sex):
                table, confidential = questions.answer(fit, options)
            tables.append(table)
            reason = reason or confidential
    if not tables:
        both = "; or fit again with --strata sex, or with --sex total" * (wanted == "total")
        raise DataError(
            f"{options.fit} has no fit for sex {wanted!r}, only for {listing(sexes)}. Leave out --sex{both}."
        )
    table = pd.concat(tables)
    if reason:
        warn(f"{out or 'This table'} is confidential, and not for publication. {reason}")
    if out is None:
        output.inert(table).to_csv(sys.stdout, index=False, lineterminator="\n")
    elif reason or (out.parent / RECORD).exists():
        with Folder(out.parent, options, files) as folder:
            output.write_table(table, folder.path(out.name, confidential=reason))
    else:
        with settled(out.parent):
            output.refuse_earlier(out, overwrite=options.overwrite)
            output.write_table(table, out)
    if out is not None:
        print(f"Wrote {len(table):,} rows to {out}")


def _hyphenated(text: str) -> str:
    """Normalise the value of --measure, which may also be the name of a method."""
    return text.lower().replace("_", "-").replace("standardized", "standardised")


def _weight(text: str) -> float | str:
    """A number, or else the name of a standard population."""
    return text if text[:1].isalpha() and text.lower() not in ("nan", "inf") else float(text)


def _span(text: str) -> tuple[int, int]:
    """Parse a year or a period into its first and last year.

    >>> _span("2019"), _span("2021-23"), _span("1999-01"), _span("2015-2019")
    ((2019, 2019), (2021, 2023), (1999, 2001), (2015, 2019))
    """
    start, dash, end = text.replace("\N{EN DASH}", "-").partition("-")
    if not start.isdecimal() or (dash and not end.isdecimal()):
        raise ArgumentTypeError(f"{text!r} is not a year, or a period such as 2021-2023")
    first, last = int(start), int(end or start)
    if len(start) == 4 and len(end) == 2:
        last = first + (last - first) % 100
    if not 0 <= last - first < 1000:
        raise ArgumentTypeError(f"{text!r} does not run from one year to a later one")
    return first, last
