"""Translate the options of `spmort table` into a call of one of `Fit`'s methods.

`answer` chooses the method, gathers its arguments, calls it, and adds the columns that describe the result.
"""

import inspect
from argparse import Namespace
from collections import Counter
from typing import Any

import pandas as pd

import spmort
from spmort import Fit, MortalityData
from spmort.cli.arguments import inputs
from spmort.cli.arguments.rivals import COMPARISONS
from spmort.cli.writers.columns import annotated
from spmort.data.container import as_strata, observed_years
from spmort.data.sexes import sex_of
from spmort.data.strata import population_kinds
from spmort.demography import measures
from spmort.errors import DataError, listing
from spmort.publish.disclosure import gives_away

# The comparisons whose method has another name than their option.
_METHODS = {"excess": "excess_deaths", "direct": "compare_direct", "exceeds": "exceedance"}
_RAW = ("excess_deaths", "compare_direct", "compare_areas", "checks")
_COUNTS = "It holds raw counts, or figures that give them away."
_COMPARABLE = ("life_expectancy", "standardised_rate", "death_probability", "life_disparity")
_AS_GIVEN = ("level", "simultaneous", "rule", "method", "draws", "seed", "closure", "brass_ages", "ax")
_FLAGS = {"start": "age", "end": "to_age", "ages": "bands", "standard": "standard or --weights", "causes": "without"}
_FLAGS |= {"population": "among", "chance": "expectation"}


def answer(fit: Fit, options: Namespace) -> tuple[pd.DataFrame, str]:
    """The table that the options ask for, and the reason why it is confidential: empty if it is not."""
    measure = (options.measure or ("relative-risk" if fit.data.expected else "life-expectancy")).replace("-", "_")
    method, labels = _method(options, measure), _labels(fit, options)
    whole, fit = fit, _of_chosen_strata(fit, options, labels, deleting=method != "cause_deleted")
    arguments = _row_arguments(fit, options) | _measure_arguments(fit, options, measure, method)
    grouped = {"by": arguments.get("by"), "periods": options.periods or options.change, "bands": options.bands}
    arguments |= {name: value for name in _AS_GIVEN if (value := getattr(options, name)) is not None}
    arguments |= ({"population": options.among} if options.among else {}) | (
        {"chance": False} if options.expectation else {}
    )
    arguments |= _comparison_arguments(whole, options, method, arguments)
    if method == "life_expectancy" and options.method in (None, "delta") and arguments.keys() & {"draws", "seed"}:
        raise DataError("The delta method draws nothing. Leave out --draws and --seed, or give --method bootstrap.")
    accepted = [] if method == "checks" else list(inspect.signature(getattr(fit, method)).parameters)
    if unused := [name for name in arguments if name not in accepted]:
        flag = _FLAGS.get(unused[0], unused[0]).replace("_", "-")
        raise DataError(f"A table of {method.replace('_', ' ')} takes no --{flag}. Leave it out.")
    if method == "checks":
        return annotated(fit.checks.reset_index(), None, {}, fit.data.sex), _COUNTS
    pair = {options.gap[0]: tuple(options.gap[1:])} if options.gap else {}
    if pair.keys() & set(accepted):
        raise DataError(f"Strata named {options.gap[0]!r} cannot be compared. Rename that column, and fit again.")
    table = getattr(fit, method)(**arguments, **pair)
    constants = _constant_columns(options, measure, method, arguments)
    constants |= {factor: "+".join(chosen) for factor, chosen in labels.items()}
    table = annotated(table, _shares(fit, method, measure, arguments, pair), constants, fit.data.sex)
    return table, _COUNTS if method in _RAW else gives_away(whole, **grouped)


def _method(options: Namespace, measure: str) -> str:
    """The name of the method of `Fit` that makes the table."""
    asked = [name for name in COMPARISONS if getattr(options, name) is not None and getattr(options, name) is not False]
    if len(asked) > 1:
        raise DataError(f"Both {asked[0]} and {asked[1]} are asked for. Make a table of each.")
    comparison = asked[0] if asked else None
    if options.gap and comparison not in (None, "change"):
        raise DataError(f"--gap does not go with --{str(comparison).replace('_', '-')}. Make a table of each.")
    if options.decompose:
        if (comparison, bool(options.gap)) not in (("change", False), ("difference", False), (None, True)):
            raise DataError("--decompose takes one figure apart. Give one of --change, --gap and --difference.")
        return "decompose"
    if options.gap:
        return "gap_change" if comparison else "gap"
    if comparison:
        return _METHODS.get(comparison, comparison)
    if measure == "life_expectancy" and options.without:
        return "cause_deleted"
    return "predicted_deaths" if measure == "deaths" else measure


def _labels(fit: Fit, options: Namespace) -> dict[str, list[str]]:
    """The labels that --stratum and --sex choose, by stratifying factor."""
    labels = inputs.pairs(options.stratum or [], "--stratum", "KIND=LABEL, as in cause=cancer")
    sex = ["sex"] if options.sex and fit.data.sex is None else []
    factors = Counter([*labels, *sex, *(options.split or []), *(options.gap or [])[:1]])
    if options.without and fit.data.strata is not None and options.measure in (None, "life-expectancy"):
        factors[fit.data.strata.cause] += 1
    if twice := [factor for factor, count in factors.items() if count > 1]:
        raise DataError(
            f"Two options choose by {twice[0]}. Keep one of --sex, --stratum, --split, --gap and --without."
        )
    if options.together and options.split:
        raise DataError("--together pools the strata, and --split keeps some apart. Give one.")
    labels |= {factor: [options.sex] for factor in sex}
    if fit.data.strata is None and (labels or options.gap or options.split or options.together):
        raise DataError(
            "--together, --gap, --stratum and --split need groups that were fitted together, and this fit has none. "
            "Fit with --strata, as in --strata sex; or, for one of the sexes that were fitted apart, give --sex."
        )
    return labels


def _of_chosen_strata(fit: Fit, options: Namespace, labels: dict[str, list[str]], *, deleting: bool) -> Fit:
    """The fit restricted to the strata with these `labels`, and without the causes of --without if `deleting`.

    Each other stratifying factor but the cause keeps a row for each of its labels, unless --split says which do.
    """
    if options.without and deleting:
        fit = fit.without(options.without)
    if chosen := {name: each for name, each in labels.items() if name != "sex" or sex_of(each[0]) != "total"}:
        fit = fit.stratum(**chosen)
    if options.split or ((labels or options.together) and fit.data.strata is not None):
        apart = [name for name in population_kinds(fit.data.strata) if name not in labels and not options.together]
        fit = fit.split(*options.split or apart)
    return fit


def _row_arguments(fit: Fit, options: Namespace) -> dict[str, Any]:
    """The arguments that say which rows the table has: groups of areas, years, periods and age bands."""
    found: dict[str, Any] = {"by": options.by, "deciles": options.deciles, "rank": options.inequality}
    if options.areas:
        lookup = inputs.columns_of(options.areas, fit.data.areas.index)
        if not (named := {key: column for key, column in found.items() if column in lookup}):
            raise DataError(
                f"No option names a column of {options.areas}. Give --by, --deciles or --inequality one of "
                f"{listing(lookup, 20)}."
            )
        found |= {key: inputs.labels_in(lookup, column, options.areas) for key, column in named.items()}
    if options.years:
        found["years"] = list(dict.fromkeys(year for first, last in options.years for year in range(first, last + 1)))
    found |= {"periods": options.periods, "ages": options.bands}
    return {name: value for name, value in found.items() if value is not None}


def _measure_arguments(fit: Fit, options: Namespace, measure: str, method: str) -> dict[str, Any]:
    """The arguments that say what is measured: ages and a standard or, for a comparison, a `Measure`."""
    if options.weights and options.standard:
        raise DataError("--weights is for a standardised rate, and --standard for a life table. Give one.")
    if options.standard and measure == "standardised_rate":
        raise DataError("--standard is a life table. For a standard population, give --weights.")
    standard: Any = spmort.read_standard(options.standard, sex=fit.data.sex) if options.standard else options.weights
    if options.weights and any(isinstance(weight, str) for weight in options.weights):
        standard = " ".join(map(str, options.weights))
    has_age = measure in _COMPARABLE and method not in ("excess_deaths", "compare_areas", "checks")
    age = fit.data.ages[0] if options.age is None and has_age else options.age
    found = {"start" if measure in ("standardised_rate", "death_probability") else "age": age}
    found = {k: v for k, v in (found | {"end": options.to_age, "standard": standard}).items() if v is not None}
    if measure == "death_probability" and "end" not in found:
        raise DataError("A probability of dying needs the age before which the deaths fall. Give --to-age.")
    if measure in (method, "life_expectancy", "relative_risk") or (measure, method) == ("deaths", "predicted_deaths"):
        return found
    if measure not in _COMPARABLE:
        choices = listing(name.replace("_", "-") for name in _COMPARABLE)
        raise DataError(f"--measure {options.measure} cannot be compared. Choose from {choices}.")
    make = getattr(measures, measure)
    settings = {name: found.pop(name) for name in list(found) if name in inspect.signature(make).parameters}
    return found | {"measure": make(fit.data.ages, **settings)}


def _comparison_arguments(fit: Fit, options: Namespace, method: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments that say what is compared with what.

    `Fit.decompose` takes its years in another form, so for it they are removed from `arguments`.
    """
    spans = options.change or options.relative_change
    if method == "decompose":
        when = [*arguments.pop("years", []), *arguments.pop("periods", [])]
        if len(when) > (0 if spans else 1):
            raise DataError("A decomposition is of one change, or of one year or period. Make a table for each.")
        return {"years": tuple(spans)} if spans else {"period": when[0] if when else observed_years(fit.data)[-1]}
    if spans:
        return {"first": spans[0], "last": spans[1]}
    if method == "exceedance":
        return {"threshold": options.exceeds}
    if method == "cause_deleted":
        return {"causes": options.without}
    return {"observed": _observed(fit, options.excess)} if method == "excess_deaths" else {}


def _observed(fit: Fit, path: str) -> MortalityData:
    """The observed deaths for --excess: a saved fit's data, or a file read with the forecast's sex and strata."""
    data, strata = fit.data, as_strata(fit.data)
    if data.projected is None:
        raise DataError("--excess needs a forecast. Make one with spmort forecast, from earlier --years.")
    if path.endswith(".spmort"):
        observed = spmort.load(path).data
    else:
        factors, cause = population_kinds(strata), strata.cause
        ages = {"open_age": int(data.ages[-1]), "ungroup": data.age_groups is not None}
        observed = spmort.read(path, sex=data.sex, strata=factors, causes=cause, **ages)  # type: ignore[arg-type]
    return observed.select(areas=data.areas.index)


def _shares(
    fit: Fit, method: str, measure: str, arguments: dict[str, Any], pair: dict[str, Any]
) -> pd.DataFrame | None:
    """The own share, or shrinkage weight, of each of the table's rows; None for a table that has none.

    Rates and life tables take that of their life expectancy.
    """
    if method in (*_RAW, "inequality", "dissimilarity") or arguments.keys() & {"deciles", "population"}:
        return None
    if fit.data.expected and len(fit.data.ages) > 1:
        return None
    ages, kept = fit.data.ages, ("age", "measure", "by", "years", "periods")
    options = {name: value for name, value in arguments.items() if name in kept}
    if method in ("standardised_rate", "death_probability", "life_disparity"):
        settings = {name: value for name, value in arguments.items() if name in ("start", "end", "standard")}
        settings |= {"age": options.pop("age")} if "age" in options else {}
        options["measure"] = getattr(measures, measure)(ages, **settings)
    elif method in ("smr", "predicted_deaths"):
        options["measure"] = measures.standardised_rate(ages, standard=fit.data.population.sum(axis=(0, 1)))
    elif method in ("rates", "life_table"):
        options["age"] = ages[0]
    elif method == "shock_effect":
        options["shock"] = True
    elif method == "cause_deleted":
        fit = fit.without(arguments["causes"])
    elif method == "decompose" and "years" in arguments:
        options["change"] = options.pop("years")
    elif method == "decompose":
        options["periods"] = {"": arguments["period"]}
    elif "first" in arguments:
        options["change"] = arguments["first"], arguments["last"]
    return fit.own_share(**options, **pair)


def _constant_columns(options: Namespace, measure: str, method: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Columns with one value each, which say what the table is of: its years, measure, ages and so on."""
    constants: dict[str, Any] = {}
    if spans := options.change or options.relative_change:
        constants["first"], constants["last"] = (first if first == last else f"{first}-{last}" for first, last in spans)
    if isinstance(period := arguments.get("period"), tuple):
        constants["period"] = f"{period[0]}-{period[1]}"
    elif period is not None:
        constants["year"] = period
    if options.gap:
        constants["between"] = f"{options.gap[1]} less {options.gap[2]}"
    if "measure" in arguments:
        constants["measure"] = measure.replace("_", "-")
    if method != "decompose" and (age := options.age or arguments.get("age") or arguments.get("start")):
        constants["age"] = age
    if options.weights and isinstance(options.weights[0], str):
        constants["standard"] = options.weights[0]
    if options.to_age:
        constants["to_age"] = options.to_age
    if options.without:
        constants["without"] = "+".join(options.without)
    return constants
