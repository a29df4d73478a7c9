"""What do disease mapping's usual models cost, with their hyperparameters' intervals and their WAIC?"""

import warnings

import numpy as np

import spmort
from bench._cases import country, warm_up
from bench.harness import in_g, peak_gb, reference
from spmort.priors import AR1, BYM2, ICAR, RW, Leroux, Uniform
from spmort.terms import Effect, Term

TYPE_IV = [
    Term("intercept"),
    Effect("age", age=RW(2)),
    Effect("place", space=BYM2()),
    Effect("time", year=RW(1)),
    Effect("place_time", space=ICAR(), year=RW(1)),
]


def timed(record, label, effects, data, target=None):
    def whole():
        fit = spmort.Additive(effects).fit(data)
        assert fit.converged
        assert np.isfinite(fit.hyperparameters()).all(axis=None) and np.isfinite(fit.information_criteria()["waic"])

    seconds, g = in_g(whole, 1 if record.quick else 3, record.quick)
    record.add(label, seconds, "s")
    record.add("", g, "G", at_most=target)
    record.add("  peak memory so far", peak_gb(), "GB")


def run(record, quick):
    warnings.simplefilter("ignore", spmort.SpmortWarning)
    warm_up()
    folder = reference() / "known" / "spain_icar_bym2_inla"
    spain, portugal = (
        spmort.read(folder / "input.csv", neighbours=folder / "neighbours.csv"),
        country("Portugal", "male")[0],
    )
    if quick:
        spain, portugal = (data.select(areas=data.areas.index[:30]) for data in (spain, portugal))
    flat = Effect("place", space=BYM2(phi=Uniform(0, 1)), sd=Uniform(0, np.inf))
    timed(record, f"BYM2, Spain's {spain.shape[0]:,} municipalities", [Term("intercept"), flat], spain, 5)
    timed(record, f"type IV, Portuguese men, {' x '.join(map(str, portugal.shape))}", TYPE_IV, portugal, 20)

    city = spmort.simulate(30 if quick else 33_000, range(2015, 2020), [0, 65], people=1500, local=True).data
    expected = city.exposure @ (city.deaths.sum(axis=(0, 1)) / city.exposure.sum(axis=(0, 1)))
    large = spmort.MortalityData(city.deaths.sum(axis=2), expected, years=city.years, areas=city.areas, expected=True)
    label = f"{large.shape[0]:,} simulated areas"
    timed(record, f"BYM2, {label}", [Term("intercept"), Effect("place", space=BYM2())], large.select(years=2019))
    timed(
        record,
        f"Leroux by AR1, {label} x 5 years",
        [Term("intercept"), Effect("both", space=Leroux(), year=AR1())],
        large,
    )
