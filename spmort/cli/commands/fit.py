"""`spmort fit`: from files of deaths to tables, a report and a saved fit."""

from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import fields

import spmort
from spmort.cli.arguments import assumptions, inputs
from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder import Folder
from spmort.cli.writers import output
from spmort.cli.writers.results import Results
from spmort.errors import DataError, about, listing, warn
from spmort.observation import FAMILIES

MODELS = ("pspline", "paper", "anova", "topals", "topals-classic", "hierarchical", "bym", "bym2")
_PSPLINE_ONLY = ("x", "y", "shrink")


def add_arguments(parser: Recorder) -> None:
    inputs.add_arguments(parser, expected=True)
    inputs.add_years(parser)
    group = parser.add_argument_group("model")
    group.add_argument("--model", type=_model_name, choices=MODELS, help="default: anova; bym2 for expected counts")
    group.add_argument("--criterion", type=str.lower, choices=("reml", "hqic", "aic", "bic"), help="default: reml")
    group.add_argument("--family", choices=FAMILIES, help="default: the model's own")
    group.add_argument("--smoothing", nargs="+", type=_setting, metavar="NAME=VALUE", help="parameters to fix")
    inputs.add_known_smoothing(group)
    group.add_argument("--shocks", nargs="+", type=int, metavar="YEAR", help="years off the trend (not for TOPALS)")
    inputs.add_local_shocks(group)
    segments = "common and deviation (P-splines)"
    for axis in ("age", "year"):
        group.add_argument(f"--{axis}-segments", nargs=2, type=int, metavar="N", help=segments)
    group.add_argument("--space-segments", type=int, metavar="N", help="along x and along y (P-splines)")
    group.add_argument(
        "--covariates", nargs="+", metavar="COLUMN", help="linear effects of the areas (P-splines, bym2)"
    )
    group.add_argument("--levels", nargs="+", metavar="COLUMN", help="nested groups, largest first (hierarchical)")
    assumptions.add_arguments(parser)
    output.add_arguments(parser)


def run(options: Namespace) -> None:
    chosen, options.model = options.model, options.model or _default_model(options)
    model = _model(options)
    output.prepare(options.out, overwrite=options.overwrite)
    with Folder(options.out, options) as folder:
        sexes = inputs.read_years(options, folder)
        if chosen is None and sexes[0].expected:
            options.model = "bym2"
            model = _model(options)
        models = [assumptions.with_standard(model, options, data) for data in sexes]
        results = Results(folder, several=len(sexes) > 1, rates=options.rates, title=options.title, whole=options.whole)
        results.expect(sexes, shocks=bool(options.shocks))
        for sex_model, data in zip(models, sexes, strict=True):
            with about(data.sex):
                results.add(sex_model.fit(data))
        results.pages.finish()


def _default_model(options: Namespace) -> str:
    """`PSplineAnova`, unless the options are ones that only `PSpline` can take."""
    smoothing = dict(options.smoothing or ())
    if parameters := [name for name in smoothing if name in _PSPLINE_ONLY]:
        reason = f"has the smoothing parameter {listing(parameters)}"
    elif smoothing.get("area") == 0:
        reason = "can leave the areas' levels unpenalised"
    elif clash := spmort.PSplineAnova()._clashes(options.covariates or ()):
        reason = f"can take a covariate named {listing(clash)}"
    else:
        return "anova"
    warn(
        f"Fitting PSpline in place of the default, PSplineAnova, since only PSpline {reason}. On real deaths its "
        "intervals are often too narrow. Drop that option, or confirm the choice with --model pspline."
    )
    return "pspline"


def _model(options: Namespace) -> "spmort.Model":
    """The model that the options describe. An option that it does not have is refused."""
    from spmort.models.additive import DiseaseMap

    makers: dict[str, Callable[..., spmort.Model]] = {
        "pspline": spmort.PSpline,
        "paper": spmort.PSpline.paper,
        "anova": spmort.PSplineAnova,
        "topals": spmort.Topals,
        "topals-classic": spmort.Topals.classic,
        "hierarchical": spmort.Hierarchical,
        "bym": lambda **given: spmort.Hierarchical(spatial="bym", **given),
        "bym2": DiseaseMap,
    }
    make = makers[options.model]
    names = "criterion family smoothing shocks local_shocks covariates levels standard"
    names += " age_segments year_segments space_segments"
    given = {name: getattr(options, name) for name in names.split() if getattr(options, name) is not None}
    for name in given.keys() - {option.name for option in fields(make())}:
        raise DataError(f"--model {options.model} has no --{name.replace('_', '-')}. Drop it, or choose another model.")
    given.pop("standard", None)
    given["errors"] = assumptions.errors(options)
    given |= {"uncertain_smoothing": False} if options.known_smoothing else {}
    return make(**given | {"smoothing": dict(given.get("smoothing", ()))})


def _model_name(text: str) -> str:
    """Normalise the value of --model, which may also be the name of a class."""
    name = text.lower().replace("_", "-")
    return "anova" if name.replace("-", "") == "psplineanova" else name


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name, float(value)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as area=40") from None
