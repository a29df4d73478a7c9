"""What do both stages of relative risk cost at the size of England's 32,844 LSOAs?"""

import numpy as np
import pandas as pd

import spmort
from bench.harness import peak_gb, seconds

# Simulated classes: their shares of the areas, and the paper's distance scales.
SHARES = [0.21, 0.44, 0.10, 0.10, 0.15]
SCALES = {1: 1.5, 2: 1.5, 3: 5, 4: 25, 5: 1}


def simulate(count, rng):
    """Areas clustered in towns, with nine correlated covariates, two care-home shares and five classes."""
    z = 0.7 * rng.normal(size=(count, 1)) + 0.7 * rng.normal(size=(count, 9))
    frame = pd.DataFrame(z, columns=[f"z{k}" for k in range(9)])
    frame[["nursing", "residential"]] = rng.uniform(0, 0.2, (count, 2)) * (rng.random((count, 2)) < 0.15)
    frame["class"] = rng.choice(list(SCALES), count, p=SHARES)
    towns = rng.uniform(0, 500, (100, 2))
    spread = 5 * np.sqrt(frame["class"].map(SCALES).to_numpy())[:, None]
    frame[["x", "y"]] = towns[rng.integers(100, size=count)] + spread * rng.normal(size=(count, 2))
    frame["expected"] = rng.uniform(20, 60, count)
    risk = np.exp(0.2 * z[:, 0] + 0.1 * np.tanh(z[:, 1] * z[:, 2])) + 3 * frame.nursing + frame.residential
    frame["observed"] = rng.poisson(frame.expected * risk)
    return frame


def run(record, quick):
    count, k1, k2 = (3000, 250, 50) if quick else (32_844, 2500, 250)
    frame = simulate(count, np.random.default_rng(0))
    model = {"covariates": [f"z{k}" for k in range(9)], "nuisance": ["nursing", "residential"]}
    classes = {"group": "class", "scales": SCALES}

    def timed(repeats, **options):
        return seconds(lambda: spmort.relative_risk(frame, **model, k1=k1, **options), repeats)

    spmort.relative_risk(frame[:500], **model, k1=100, k2=20)  # Compiles the kernels.
    both = timed(1 if quick else 3, k2=k2, **classes)
    first, pooled = timed(1, k2=None, **classes), timed(1, k2=k2)
    memory = peak_gb()  # Read before G is measured, whose matrices would count.
    record.add_time(f"both stages, {count:,} simulated areas in 5 classes", both, at_most=25)
    record.add_time("stage 1 alone", first)
    record.add_time("both stages, all areas in one class", pooled)
    record.add("peak memory of the process", memory, "GB", at_most=1)
