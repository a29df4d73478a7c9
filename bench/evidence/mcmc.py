"""Do the Laplace fits of Topals and Hierarchical agree with MCMC, which samples their hyperparameters too?"""

import shutil
import subprocess
import time
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

import spmort
from bench.harness import Skip
from spmort.demography import measures

CHAINS = 2
KNOTS = (0, 1, 10, 20, 40, 70, 85)


class Case(NamedTuple):
    """A model and its simulated data, and the same for JAGS. `names` are those of the elements of its ``sd``."""

    model: spmort.Model
    data: spmort.MortalityData
    file: str
    constants: dict
    starts: list[dict]
    names: list[str]
    iterations: int


def city(areas, years, ages, **options):
    """Simulated data, with districts of about four areas and Delaunay neighbours; and a basis for an ICAR effect."""
    data = spmort.simulate(areas, years, ages, **options).data
    table, ids = data.areas, data.areas.index
    table["district"] = pd.qcut(np.arctan2(table["y"], table["x"]), areas // 4, labels=False)
    adjacent, triangles = np.zeros((areas, areas)), Delaunay(table[["x", "y"]]).simplices
    adjacent[triangles, np.roll(triangles, 1, axis=1)] = 1
    adjacent = np.maximum(adjacent, adjacent.T)
    pairs = pd.DataFrame(ids.to_numpy()[np.argwhere(adjacent)], columns=["area", "neighbour"])
    values, vectors = np.linalg.eigh(np.diag(adjacent.sum(axis=1)) - adjacent)
    data = spmort.MortalityData(data.deaths, data.exposure, ages=ages, years=years, areas=table, neighbours=pairs)
    return data, vectors[:, 1:] / np.sqrt(values[1:])


def topals(areas, people=20_000, seed=1):
    """One period of about 150 deaths an area."""
    data, _ = city(areas, [2018], [0, 1, *range(5, 90, 5)], people=people, seed=seed)
    standard = spmort.Topals().offset(data)
    # A group stands at the mean of its single ages, and the offsets are level beyond the last knot.
    place = np.interp((data.ages + np.append(data.ages[1:], 90) - 1) / 2, KNOTS, range(len(KNOTS)))
    left = np.minimum(place.astype(int), len(KNOTS) - 2)
    pairs = 1 + data.neighbours.apply(data.areas.index.get_indexer).query("area < neighbour")
    constants = {"pairs": pairs, "zeros": np.zeros((len(pairs), 7))}
    constants |= {"standard": standard[0], "left": left + 1, "share": left + 1 - place, "knots": 7}
    starts = [{"spatial": np.full(7, precision), "area": np.full(7, 10 * precision)} for precision in (2.0, 100.0)]
    names = [f"{kind}_{knot}" for kind in ("spatial", "area") for knot in KNOTS]
    return Case(spmort.Topals(standard=np.exp(standard)), data, "mcmc_topals.jags", constants, starts, names, 20_000)


def hierarchical(areas, spatial, people=4_000, seed=1):
    """Four years, each with about 35 overdispersed deaths an area."""
    data, icar = city(areas, range(2016, 2020), [0, 45, 65, 75, 85], people=people, size=15, seed=seed)
    if spatial == "bym":
        model, level, space = spmort.Hierarchical(spatial="bym"), "spatial", icar
    else:
        model, level, space = spmort.Hierarchical(levels="district"), "district", pd.get_dummies(data.areas["district"])
    constants = {"space": space, "columns": space.shape[1], "years": data.shape[1]}
    starts = [
        {"sd": np.array([1.5, *[sd] * 8]), "size": size, "intercept": -5.0, "frailty": np.ones(data.shape)}
        for sd, size in ((0.01, 5), (0.1, 45))
    ]
    names = ["age_intercept", "age_slope", "age_walk", f"{level}_intercept", f"{level}_slope"]
    names += ["area_intercept", "area_slope", "area_age", "area_walk"]
    return Case(model, data, "mcmc_hierarchical.jags", constants, starts, names, 16_000)


def dump(values):
    """Arrays in R's notation, which JAGS reads."""
    lines = []
    for name, value in values.items():
        if isinstance(value, str):
            text = f'"{value}"'
        else:
            array = np.atleast_1d(np.asarray(value, dtype=float))
            numbers = ", ".join(map(repr, array.ravel("F").tolist()))
            text = f"structure(c({numbers}), .Dim = c({', '.join(map(str, array.shape))}))"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def sample(case, iterations):
    """Draws (chain, draw, ...) of the log rates ``eta``, of ``sd`` and of any ``size``, after a burn-in of a tenth."""
    data, thin = case.data, max(1, iterations // 2_500)
    known = {"deaths": data.deaths, "exposure": data.exposure, "areas": data.shape[0], "ages": data.shape[2]}
    shapes = {"eta": data.shape, "sd": (len(case.names),)} | ({"size": ()} if "size" in case.starts[0] else {})
    script = ["load glm"] if "size" in shapes else []
    script += ['model in "model"', 'data in "data"', f"compile, nchains({CHAINS})"]
    script += [f'parameters in "start{chain}", chain({chain})' for chain in range(1, CHAINS + 1)]
    script += ["initialize", f"adapt {iterations // 20}", f"update {iterations // 20}"]
    script += [f"monitor {name}, thin({thin})" for name in shapes] + [f"update {iterations}"]
    script += [f"coda {name}, stem({name})" for name in shapes] + ["exit\n"]
    with TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(Path(__file__).with_name(case.file), folder / "model")
        (folder / "data").write_text(dump(known | case.constants))
        (folder / "script").write_text("\n".join(script))
        for chain, start in enumerate(case.starts, 1):
            stream = {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": chain}
            (folder / f"start{chain}").write_text(dump(start | stream))
        run = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL)
        if run.returncode or not (folder / "etachain1.txt").exists():
            raise RuntimeError(f"JAGS failed: {run.stdout[-1000:]}{run.stderr}")

        def read(name, chain):
            values = pd.read_csv(folder / f"{name}chain{chain}.txt", sep=r"\s+", header=None, usecols=[1])
            return values.to_numpy().reshape((-1, *shapes[name]), order="F")

        return {name: np.array([read(name, chain) for chain in range(1, CHAINS + 1)]) for name in shapes}


def diagnostics(draws):
    """R-hat and the effective sample size of each quantity in (chain, draw, ...)."""
    import arviz

    dataset = arviz.convert_to_dataset(draws)
    return arviz.rhat(dataset)["x"], arviz.ess(dataset)["x"]


def report(record, label, case, fit, draws):
    e0 = measures.life_expectancy(case.data.ages).value(np.exp(draws["eta"]))
    hyper = np.dstack([draws[name] for name in draws if name != "eta"])
    for name, values, enough in (("life expectancy", e0, 400), ("hyperparameters", hyper, 100)):
        r_hat, size = diagnostics(values)
        record.add(f"{label}, MCMC, {name}: largest R-hat", r_hat.max(), at_most=1.05)
        record.add(f"{label}, MCMC, {name}: least effective size", size.min(), at_least=enough)

    e0 = e0.reshape(-1, np.prod(case.data.shape[:2]))
    record.add(f"{label}: posterior SD of life expectancy", e0.std(axis=0).mean(), "years")
    for method in ("delta", "posterior"):
        laplace = fit.life_expectancy(method=method, draws=20_000)
        gap = (laplace["ex"] - e0.mean(axis=0)) / e0.std(axis=0)
        ratio = (laplace["upper"] - laplace["lower"]) / np.ptp(np.quantile(e0, [0.025, 0.975], axis=0), axis=0)
        record.add(f"{label}, {method}: Laplace less MCMC, mean", gap.mean(), "SD")
        record.add(f"{label}, {method}: Laplace less MCMC, largest in size", gap.abs().max(), "SD", at_most=0.25)
        record.add(f"{label}, {method}: width over MCMC's, least", ratio.min(), at_least=0.85)
        record.add(f"{label}, {method}: width over MCMC's, greatest", ratio.max(), at_most=1.15)
    estimates = [fit.standard_deviations[name] for name in case.names] + [fit.smoothing.get("size")]
    percentiles = [100 * np.mean(hyper[..., j] < estimates[j]) for j in range(hyper.shape[-1])]
    record.add(f"{label}: percentiles of Laplace's hyperparameters", percentiles, "%")


def run(record, quick):
    if not shutil.which("jags") or not find_spec("arviz"):
        raise Skip("needs JAGS and ArviZ: apt install jags; pip install 'arviz<1'")
    cases = {
        "Topals": topals(8 if quick else 30),
        "nested": hierarchical(8 if quick else 20, "nested"),
        "BYM": hierarchical(8 if quick else 20, "bym"),
    }
    for label, case in cases.items():
        start = time.perf_counter()
        draws = sample(case, 60 if quick else case.iterations)
        record.add(f"{label}, MCMC: time", time.perf_counter() - start, "s")
        report(record, label, case, case.model.fit(case.data), draws)
