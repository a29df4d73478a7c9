"""Does a Knorr-Held type IV fit to real deaths agree with NumPyro's Hamiltonian Monte Carlo?"""

import time
import warnings
from importlib.util import find_spec

import numpy as np
from scipy import stats

import spmort
from bench._cases import country
from bench.harness import Skip
from spmort.priors import BYM2, ICAR, RW, Uniform
from spmort.terms import Effect, Penalty, Term

EFFECTS = [
    Term("intercept", penalties=[Penalty("vague", fixed=0.001)]),
    Effect("place", space=BYM2(phi=Uniform(0, 1))),
    Effect("time", year=RW(1)),
    Effect("both", space=ICAR(), year=RW(1)),
]


def about_coimbra(areas, years):
    """Deaths of men under 65 in the nearest municipalities, and those expected at their pooled rates."""
    whole = country("Portugal", "male")[0].select(years=slice(2020 - years, 2019))
    centre = whole.areas[whole.areas["name"] == "Coimbra"].iloc[0]
    distance = np.hypot(whole.areas["x"] - centre["x"], whole.areas["y"] - centre["y"])
    data = whole.select(areas=distance.nsmallest(areas).index)
    deaths, people = (values[:, :, data.ages < 65] for values in (data.deaths, data.exposure))
    expected = people @ (deaths.sum(axis=(0, 1)) / people.sum(axis=(0, 1)))
    return spmort.MortalityData(
        deaths.sum(axis=2), expected, years=data.years, areas=data.areas, neighbours=data.neighbours, expected=True
    )


def root(adjacency):
    """A square root of the scaled intrinsic covariance on a connected graph. Its columns sum to zero."""
    values, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    assert values[1] > 1e-8
    unscaled = vectors[:, 1:] / np.sqrt(values[1:])
    return unscaled / np.exp(np.log((unscaled**2).sum(axis=1)).mean() / 2)


def sample(data, draws):
    """Two chains of the log risks ``eta``, and of each hyperparameter under spmort's name for it."""
    import jax
    import numpyro
    from numpyro import distributions

    areas, years, _ = data.shape
    adjacency = np.zeros((areas, areas))
    adjacency[*data.neighbours.apply(data.areas.index.get_indexer).to_numpy().T] = 1
    space, walk = root(adjacency), root(np.eye(years, k=1) + np.eye(years, k=-1))

    def normal(name, *shape):
        return numpyro.sample(name, distributions.Normal().expand(shape))

    def model():
        exponential = distributions.Exponential(-np.log(0.01))  # PC(1, 0.01)
        place, trend, both = (numpyro.sample(f"{name}.sd", exponential) for name in ("place", "time", "both"))
        phi = numpyro.sample("place.phi", distributions.Uniform(0, 1))
        level = place * (phi**0.5 * (space @ normal("u", areas - 1)) + (1 - phi) ** 0.5 * normal("v", areas))
        eta = numpyro.sample("intercept", distributions.Normal(0, 1000**0.5)) + level[:, None]
        eta += trend * (walk @ normal("w", years - 1)) + both * (space @ normal("z", areas - 1, years - 1) @ walk.T)
        mu = data.exposure * jax.numpy.exp(numpyro.deterministic("eta", eta[..., None]))
        numpyro.sample("deaths", distributions.Poisson(mu), obs=data.deaths.astype(int))

    numpyro.enable_x64()
    options = {"num_warmup": draws // 4, "num_samples": draws, "num_chains": 2, "chain_method": "sequential"}
    chains = numpyro.infer.MCMC(numpyro.infer.NUTS(model, target_accept_prob=0.9), progress_bar=False, **options)
    chains.run(jax.random.PRNGKey(0))
    return {name: np.asarray(values) for name, values in chains.get_samples(group_by_chain=True).items()}


def run(record, quick):
    if not find_spec("numpyro"):
        raise Skip("needs NumPyro: pip install numpyro")
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    warnings.simplefilter("ignore", spmort.SpmortWarning)
    data, start = about_coimbra(*((8, 4) if quick else (40, 15))), time.perf_counter()
    draws = sample(data, 100 if quick else 4000)
    record.add("MCMC: time", time.perf_counter() - start, "s")
    fit = spmort.Additive(EFFECTS).fit(data)
    monitored = [draws[name] for name in ("eta", *fit.hyperparameters().index)]
    record.add("  largest R-hat", max(split_gelman_rubin(each).max() for each in monitored), at_most=1.05)
    record.add("  least effective size", min(effective_sample_size(each).min() for each in monitored), at_least=400)

    ours, theirs = np.log(list(fit.draw_rates(20_000))), np.concatenate(draws["eta"])
    gap, ratio = (ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0), ours.std(axis=0) / theirs.std(axis=0)
    record.add("log risks: Laplace less MCMC, largest in size", abs(gap).max(), "SD", at_most=0.25)
    record.add("  SD over MCMC's, least", ratio.min(), at_least=0.85)
    record.add("  SD over MCMC's, greatest", ratio.max(), at_most=1.15)
    for name, row in fit.hyperparameters().iterrows():
        record.add(f"{name}: mean", row["mean"], f"against {draws[name].mean():.3g}")
        record.add("  its SD over MCMC's", row["sd"] / draws[name].std(), at_least=0.85, at_most=1.15)
    logs = stats.poisson.logpmf(data.deaths, data.exposure * np.exp(theirs))
    waic = 2 * (logs.var(axis=0) - np.log(np.exp(logs).mean(axis=0))).sum()
    record.add("WAIC", fit.information_criteria()["waic"], f"against {waic:.1f}")
