"""At paper scale, what do a Newton step and a selected inverse cost beside the factorisation?"""

import numpy as np

import spmort
from bench._cases import SHOCKS, SMOOTHING, london
from bench.harness import seconds
from spmort.results.core import fitted_of


def run(record, quick):
    fit = spmort.PSpline(shocks=SHOCKS, smoothing=SMOOTHING).fit(london(quick))
    posterior = fitted_of(fit).solution.conditional
    mode, likelihood, system = posterior.mode, posterior.likelihood, posterior.hessian.system
    factor, matrix, repeats = system.factor, system.matrix, 1 if quick else 9

    def step():
        point = likelihood.evaluate(mode.coef, mode.values)
        system.assemble(point.weights.get(), posterior.hessian.lam)
        system.solve(point.score - system.precision.matrix(posterior.hessian.lam) @ mode.coef)

    unit = np.eye(factor.size, 3)
    known, selected = factor.solve(unit), factor.selected_inverse()[:, :3].tocoo()
    np.testing.assert_allclose(selected.data, known[selected.row, selected.col], atol=1e-9 * known.max())

    out = np.empty_like(matrix.data)
    work = [step, lambda: factor.refactor(matrix), lambda: factor.inverse_entries(out), factor.selected_inverse]
    rest, factorise, entries, whole = np.array([[seconds(w, 1)[0] for w in work] for _ in range(repeats)]).T
    record.add_time("a Newton step, but for the factorisation", rest, at_most=0.7)
    record.add_time(f"the factorisation, of order {factor.size:,}", factorise)
    record.add("selected inverse / factorisation", entries / factorise, "x", at_most=1.5)
    record.add("  as a new symmetric SciPy array", whole / factorise, "x")
