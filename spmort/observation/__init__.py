"""Observation models: how death rates become the counts that are published.

A `family.Family` is the distribution of one cell's deaths. `counts.Counts` joins it to the data, and is all that the
engine, the results and the checks see; `censored.CensoredCounts` does the same for hidden and rounded counts.
A `link.Link` says which cells a count is of: one, or with `composite.CompositeLink` a group of ages.
"""

#: The families by name, each with its module and class. They load on first use, so the command line starts quickly.
FAMILIES = {
    "poisson": "spmort.observation.poisson:Poisson",
    "negative_binomial": "spmort.observation.negative_binomial:NegativeBinomial",
    "binomial": "spmort.observation.binomial:Binomial",
}
