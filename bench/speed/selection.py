"""What does it cost to choose the smoothing at paper scale?"""

import spmort
from bench._cases import SHOCKS, london, warm_up
from bench.harness import peak_gb, seconds


def run(record, quick):
    warm_up()
    data, results = london(quick), {}

    def fit(name, model):
        fitted = model.fit(data)
        assert fitted.converged
        assert fitted.life_expectancy()["se"].notna().all()
        results[name] = fitted.history

    reml = seconds(lambda: fit("REML", spmort.PSpline(shocks=SHOCKS)), 1 if quick else 3)
    memory = peak_gb()
    paper = seconds(lambda: fit("paper()", spmort.PSpline.paper(shocks=SHOCKS)), 1 if quick else 3)
    record.add_time("REML, with intervals for every area and year", reml, at_most=80)
    record.add("  peak memory", memory, "GB", at_most=2.5)
    record.add_time("PSpline.paper(), with intervals", paper, at_most=200)
    for name, history in results.items():
        record.add(f"{name}: iterations", len(history) - 1)
        record.add(f"{name}: factorisations", history["factorisations"].iloc[-1])
