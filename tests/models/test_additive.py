"""Lists of effects, covariates and offsets against a dense fit, and crossed with the other features."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.linalg import block_diag
from scipy.special import xlogy

import spmort
from spmort import Additive, Covariate, DataError, FitError
from spmort.engine.hessian import system
from spmort.errors import noting
from spmort.priors import AR1, BYM2, ICAR, IID, PC, RW, Leroux, Uniform
from spmort.terms import Effect, Offset, Penalty, Term, cohort, icar, identity
from tests import oracle
from tests.priors.conftest import AGES, MIDPOINTS, YEARS, covariance_of, graph, town

pytestmark = pytest.mark.usefixtures("unchecked")
ADJACENCY, RNG = graph((5, 1, 3)), np.random.default_rng(0)
DATA = town(ADJACENCY)
DATA.areas["region"] = list("aaabbbccc")
Z, BASE = RNG.normal(size=(2, 9, 5)), [Term("intercept"), Effect("age", age=RW(2))]
MAIN = [*BASE, Effect("place", space=BYM2()), Effect("time", year=RW(1))]
MODELS = {
    "type I": Additive([*MAIN, Effect("both", space=IID(), year=IID())]),
    "type II": Additive([*MAIN, Effect("both", space=IID(), year=RW(1))], family="negative_binomial"),
    "type III": Additive([*MAIN, Effect("both", space=ICAR(), year=IID())], criterion="aic"),
    "type IV": Additive([*MAIN, Effect("both", space=ICAR(), year=RW(2)), Effect("own", space=IID(), age=AR1())]),
    "proper": Additive(
        [*BASE, Effect("drift", space=Leroux(), year=AR1(stationary=False)), Effect("r", space=IID(), by="region")]
    ),
    "covariates": Additive(
        [
            *MAIN,
            Covariate("line", values=Z[0], standardise=False),
            Covariate("curve", values=Z[1], smooth=True, by_age=True),
            Covariate("kind", values=np.where(Z[0] * Z[1] > 0, "like", "unlike")),
            Covariate("region", by_age=True),
            Effect("noise", space=IID(), year=AR1(rho=0.5), sd=0.1),
            Offset(RNG.normal(0, 0.1, DATA.shape)),
        ]
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return MODELS[request.param]


@pytest.fixture(scope="module")
def fit(model):
    with noting(quietly=True), pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "CHUNK", 3000)  # Several chunks of areas.
        return model.fit(DATA)


def test_a_fit_is_the_dense_one(model, fit):
    dense = oracle.refit(model, fit)
    assert fit.converged
    assert_allclose(fit.log_rate, dense.log_rate, atol=1e-6)
    assert_allclose(fit.log_rate_se, dense.se, rtol=1e-5)
    assert fit.ed == pytest.approx(dense.leverage.sum(), rel=1e-6)
    se = oracle.standard_error(dense, lambda eta: oracle.life_expectancy(np.exp(eta), AGES))
    assert_allclose(fit.life_expectancy()["se"], se.ravel(), rtol=1e-4)

    def less_whole(eta):
        whole = (np.exp(eta) * DATA.exposure).sum(axis=0) / DATA.exposure.sum(axis=0)
        return oracle.life_expectancy(np.exp(eta), AGES) - oracle.life_expectancy(whole, AGES)

    assert_allclose(fit.difference()["se"], oracle.standard_error(dense, less_whole).ravel(), rtol=1e-4)
    x, covariance = (
        oracle.matrices(fit.terms, DATA.shape, oracle.weights_of(fit), 0)[0],
        dense.free @ dense.widened @ dense.free.T,
    )
    for name, columns in dense.columns.items():
        variance = (x[:, columns] @ covariance[columns, columns] * x[:, columns]).sum(axis=1)
        assert_allclose(fit.component_se(name).ravel(), np.sqrt(variance), rtol=1e-4, atol=1e-9)
    assert_allclose(np.log(list(fit.draw_rates(4000))).std(axis=0), dense.se, rtol=0.06)


def test_the_selection_is_a_minimum_of_the_exact_criterion(model, fit):
    name = "drift.rho_year" if "drift" in fit.ed_by_term else "place.sd"
    with noting(quietly=True):
        moved = [
            replace(model, smoothing=fit.smoothing | {name: fit.smoothing[name] * by}).fit(DATA) for by in (0.93, 1.07)
        ]
    assert min(each.criterion_value for each in moved) > fit.criterion_value - (
        0.001 if fit.criterion == "reml" else 0.02
    )


@pytest.mark.parametrize("way", ["file", "pickle"])
def test_a_fit_survives(fit, way, tmp_path):
    fit.save(tmp_path / "fit")
    with noting(quietly=True):
        other = spmort.load(tmp_path / "fit") if way == "file" else pickle.loads(pickle.dumps(fit))
        assert other.summary() == fit.summary()
        for table in ("hyperparameters", "fixed_effects", "life_expectancy", "log_likelihood", "own_share"):
            assert_frame_equal(getattr(other, table)(), getattr(fit, table)(), rtol=1e-7)


def test_a_fit_is_reported_and_plotted(tmp_path, undrawn):
    with noting(quietly=True):
        fit = Additive([*MAIN, Covariate("z", values=Z[0])]).fit(DATA)
        fit.report(tmp_path / "report.html")
        fit.explore(tmp_path / "explore.html")
        assert len(fit.difference(rule="overlap", years=2008)) == 9
    assert "place.phi" in (tmp_path / "report.html").read_text() and "place.phi" in fit.summary()
    ax, table = spmort.plot.parameters(fit, ax=Figure().subplots()), fit.hyperparameters()
    assert [label.get_text() for label in ax.get_yticklabels()] == table.index.tolist()
    assert_allclose([line[:, 0] for line in ax.collections[0].get_segments()], table[["lower", "upper"]])
    assert all(fit.standard_deviations[name] == fit.smoothing[name] for name in ("age.sd", "place.sd", "time.sd"))


def test_the_criterion_is_that_of_the_textbook_covariances():
    """With proper priors the coefficients can be the log rates themselves, and nothing of the terms is needed."""
    effects = [
        Term("intercept", penalties=[Penalty("vague", fixed=0.01)]),
        Effect("age", age=RW(1), sd=2),
        Effect("place", space=BYM2(phi=0.3), sd=0.2),
        Effect("both", space=ICAR(), year=RW(1), sd=0.1),
    ]
    fit = Additive(effects).fit(DATA)
    space, ones = {"adjacency": ADJACENCY}, np.ones((5, 5))
    prior = 100 + 4 * np.kron(np.ones((45, 45)), covariance_of(RW(1), None, positions=MIDPOINTS))
    prior += 0.04 * np.kron(covariance_of(BYM2(), 0.3, **space), np.ones((25, 25)))
    prior += 0.01 * np.kron(
        np.kron(covariance_of(ICAR(), None, **space), covariance_of(RW(1), None, positions=YEARS)), ones
    )
    values, vectors = np.linalg.eigh(prior)
    root = vectors[:, values > 1e-8] * np.sqrt(values[values > 1e-8])
    dense = oracle.irls(root, np.eye(root.shape[1]), DATA)
    assert_allclose([fit.log_rate, fit.log_rate_se], [dense.log_rate, dense.se], rtol=1e-6)
    deviance = 2 * (xlogy(dense.deaths, dense.deaths / dense.mu) - dense.deaths + dense.mu).sum()
    assert fit.criterion_value == pytest.approx(
        deviance + dense.coef @ dense.coef + np.linalg.slogdet(dense.hessian)[1]
    )


def test_a_smooth_yearly_covariate_has_few_coefficients_and_finds_its_curve():
    rng = np.random.default_rng(1)
    z, expected = rng.uniform(-2, 2, (60, 30)), np.full((60, 30), 200)
    data = spmort.MortalityData(
        rng.poisson(expected * np.exp(0.3 * np.sin(2 * z))), expected, years=range(1990, 2020), expected=True
    )
    fit = Additive([Term("intercept"), Covariate("z", values=z, smooth=True)]).fit(data)
    assert fit.coefficients["z"].shape == (8, 1, 1)
    assert abs(fit.log_rate[..., 0] - 0.3 * np.sin(2 * z)).max() < 0.03


def test_a_yearly_covariate_is_the_same_tied_or_not_and_beside_a_totals_row():
    covariate = Covariate("z", values=Z[0], by_age=True, standardise=False)
    fits = [
        Additive([*BASE, each], smoothing={"age.sd": 1, "z_age": 30}).fit(DATA)
        for each in (covariate, covariate.term(DATA))
    ]
    assert_allclose(*([fit.log_rate, fit.log_rate_se] for fit in fits), rtol=1e-7)
    data = spmort.simulate(9, YEARS, AGES, people=30_000).data
    model = spmort.PSpline(covariates=[Covariate("z", values=Z[0], smooth=True)], age_segments=(2, 1))
    assert_allclose((fit := model.fit(data)).log_rate_se, oracle.refit(model, fit).se, rtol=1e-4)


def test_categories_are_contrasts_with_the_first_as_in_a_poisson_regression():
    observed, expected, labels = np.array([400, 900, 1500, 700]), np.array([500, 800, 900, 450]), [10, 2, 2, 7]
    data = spmort.MortalityData(
        observed, expected, areas=pd.DataFrame({"area": list("abcd"), "decile": labels}), expected=True
    )
    table = Additive([Term("intercept"), Covariate("decile", categorical=True)]).fit(data).fixed_effects()
    assert table.index.tolist() == ["intercept", "decile[7]", "decile[10]"]
    base = np.log(2400 / 1700)
    assert_allclose(table["mode"], [base, np.log(700 / 450) - base, np.log(400 / 500) - base], atol=2e-4)
    assert_allclose(table["sd"] ** 2, [1 / 2400, 1 / 2400 + 1 / 700, 1 / 2400 + 1 / 400], rtol=1e-3)
    ordered = pd.Series(pd.Categorical(list("xyyz"), list("zyx")), list("abcd"))
    assert Additive([Term("intercept"), Covariate("c", values=ordered)]).fit(data).fixed_effects().index[1] == "c[y]"


def test_an_offset_by_area_is_a_change_of_exposure_that_the_rates_keep():
    offset = RNG.normal(0, 0.3, (9, 5, 1))
    model = Additive([*MAIN, Offset(offset), Offset(np.log([1, 2, 3, 4, 5]))], shocks=[2005])
    scaled = DATA.with_counts(DATA.deaths, DATA.exposure * np.exp(offset) * [1, 2, 3, 4, 5])
    with noting(quietly=True):
        fit, plain = model.fit(DATA), Additive(MAIN).fit(scaled)
        assert len(fit.shock_effect()) == len(fit.difference(rule="overlap", years=2008)) == 9
    assert_allclose(fit.log_rate - model.offset(DATA)[0], plain.log_rate, atol=2e-3)
    assert_allclose(fit.rates(years=2004)["log_rate"], fit.log_rate[:, 2].ravel())


@pytest.mark.parametrize("together", [False, True])
def test_strata_with_hidden_counts(together):
    whole = town(ADJACENCY, strata={"sex": ["female", "male"]}, people=1500)
    deaths = np.where(whole.strata.deaths < 4, np.nan, whole.strata.deaths)
    labels = {"ages": AGES, "years": YEARS, "areas": whole.areas, "neighbours": whole.neighbours}
    effects = [
        *BASE,
        Effect("place", space=BYM2(phi=0.5), year=AR1(0.8), sd=0.3),
        Covariate("z", values=Z[0]),
        Offset(Z[1, ..., None] / 9),
    ]
    shared = [Term("intercept", strata=np.eye(2)), *(replace(e, strata=IID()) for e in effects[1:3]), effects[4]]
    with noting(quietly=True):
        data = spmort.MortalityData(
            deaths, whole.strata.exposure, strata={"sex": ["female", "male"]}, suppressed=(0, 3), **labels
        )
        fixed = {"smoothing": {"age.sd": 0.5}}
        fit = Additive(shared if together else effects, **fixed).fit(data)
        alone = Additive([*effects[:3], effects[4]] if together else effects, **fixed).fit(data.stratum(sex="male"))
    male = fit.stratum(sex="male")
    assert_allclose([male.log_rate, male.log_rate_se], [alone.log_rate, alone.log_rate_se], rtol=1e-5)
    assert_allclose(male.information_criteria(), alone.information_criteria(), rtol=1e-5)
    name = "intercept[male]" if together else "intercept [male]"
    assert_allclose(fit.fixed_effects().loc[name], alone.fixed_effects().loc["intercept"], rtol=1e-5)
    effect = fit.random_effect("place" if together else "place [male]").query("sex == 'male'").drop(columns="sex")
    assert_frame_equal(effect.reset_index(drop=True), alone.random_effect("place"), rtol=1e-4, atol=1e-6)


def test_constraints_beside_tied_coefficients():
    births = cohort(YEARS, AGES, spacing=15)
    effects = [*BASE, Effect("place", space=ICAR(), sd=0.3)]
    fit = Additive([*effects, births], smoothing={"age.sd": 1, births.penalties[0].name: 50}).fit(DATA)
    plain, tied = fit.terms[:3], fit.terms[3]
    x, p, columns = oracle.matrices(plain, DATA.shape, oracle.weights_of(fit)[:2], 0)
    free = oracle.subspace(plain, columns)
    on_ties = sum(fit.smoothing[k.name] * k.age.toarray() for k in tied.penalties)
    x_tied = np.tile(np.kron(tied.year, tied.age), (9, 1)) @ tied.ties.toarray()
    dense = oracle.irls(np.hstack([x @ free, x_tied]), block_diag(free.T @ p @ free, on_ties), DATA)
    assert_allclose([fit.log_rate, fit.log_rate_se], [dense.log_rate, dense.se], rtol=1e-5)


def test_a_penalty_from_icar_sums_to_zero():
    """Its mean would otherwise take up the intercept, and crossed with years the effect of time."""
    data = town(graph((12,)), people=20_000)
    across, each, years = icar(data.areas, data.neighbours), identity(12), np.eye(5)
    terms = [
        Term("age", age=np.eye(5)),
        Term("time", year=years, penalties=[Penalty("time")]),
        Term("place", space=each, penalties=[Penalty("place", space=across)]),
        Term("both", space=each, year=years, penalties=[Penalty("both", space=2 * across)]),
    ]
    fit = Additive(terms).fit(data)
    assert (
        abs(fit.component("place").sum(axis=0)).max() < 1e-10 and abs(fit.component("both").sum(axis=0)).max() < 1e-10
    )
    assert fit.component_se("place").max() < 0.07 and fit.ed_by_term["time"] > 3.5
    # With no common term over the years, its mean is the effect of time, and stays.
    assert Additive([terms[0], terms[3]]).fit(data).terms[1].constraints is None


def test_a_users_own_constraint_and_singular_penalty():
    laplacian = icar(DATA.areas, town(graph((9,))).neighbours).toarray().round()
    two = [Penalty("rough", space=laplacian, fixed=0.5), Penalty("ridge")]
    for penalties in ([], two[:1], two):
        model = Additive([*BASE, Term("place", space=identity(9), penalties=penalties, constraints=np.ones(9))])
        fit = model.fit(DATA)
        assert_allclose(
            [fit.log_rate, fit.log_rate_se], [(dense := oracle.refit(model, fit)).log_rate, dense.se], rtol=1e-5
        )
    moved = [
        replace(model, smoothing={"ridge": fit.smoothing["ridge"] * by}).fit(DATA).criterion_value for by in (0.7, 1.4)
    ]
    assert min(moved) > fit.criterion_value


def test_an_improper_posterior_names_its_term():
    with pytest.raises(FitError, match=r"improper: see the term 'again'"):
        Additive([*BASE, Term("again")]).fit(DATA)
    with pytest.raises(FitError, match=r"improper: see the term '(age|slope)'.*proper prior"):
        Additive([*BASE, Effect("place", space=ICAR()), Term("slope", age=MIDPOINTS)]).fit(DATA)
    with noting(quietly=True), pytest.raises(FitError, match=r"posterior of time\.sd is improper.*PC or HalfNormal"):
        Additive([*BASE, Effect("time", year=RW(1), sd=Uniform(0, np.inf))]).fit(DATA.select(years=[2001, 2002]))
    with noting(quietly=True):
        assert (
            Additive([*BASE, Effect("time", year=RW(1), sd=PC(1, 0.01))]).fit(DATA.select(years=[2001, 2002])).converged
        )


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ([BYM2()], "a structure goes inside an Effect"),
        ([], "nothing to estimate"),
        ([*BASE, BASE[1]], "distinct names"),
        ([*BASE, Offset(np.zeros(9))], r"An Offset has shape \(9,\)"),
        ([*BASE, Offset(np.nan)], "NaN or infinity"),
        ([*BASE, Offset("z")], "holds no numbers"),
        ([*BASE, Offset(pd.Series([0.1, 0.2], ["p", "q"]))], "An Offset has no area .* its labels are 'p'"),
        ([*BASE, spmort.Covariate("z", values=pd.DataFrame(1, DATA.areas.index, DATA.years[1:]))], "has no year"),
        ([Effect("age", age=RW(1), sd=spmort.priors.PC)], "sd=PC lacks its arguments"),
        ([Offset(0.0)], "nothing to estimate"),
        ([Covariate("region", smooth=True)], "cannot be smooth"),
        ([Covariate("z", values=["a", None, *"bbbbbbb"])], "is missing in area 1"),
        ([Term("z", space=np.ones(9), yearly=True)], "a row for each area and year, 45 in all"),
        ([Term("z", space=identity(9), constraints=np.ones(8))], "a column for each of the 9"),
        ([Term("z", space=identity(9), labels=["a"])], "a label for each"),
    ],
)
def test_bad_lists(effects, message):
    with pytest.raises(DataError, match=message):
        Additive(effects).fit(DATA)


def test_categories_keep_their_order_however_they_are_given():
    order, (areas, years, _) = ["low", "mid", "high"], DATA.shape
    plain = pd.Categorical.from_codes(np.arange(areas) % 3, order)
    yearly = pd.DataFrame(dict.fromkeys(DATA.years, plain), DATA.areas.index)
    for values in (plain, pd.Series(plain, DATA.areas.index)[::-1], yearly):
        term = spmort.Covariate("z", values=values).term(DATA)
        assert term.labels == ("mid", "high")
        assert_allclose(term.space @ [1, 2], np.repeat(plain.codes, years if values is yearly else 1))


def test_an_offset_with_labels_follows_its_areas_into_separate_fits():
    values = pd.DataFrame(np.random.default_rng(0).normal(0, 0.1, DATA.shape[:2]), DATA.areas.index, DATA.years)
    part = DATA.select(areas=DATA.areas.index[2:5])
    for labelled, array in (
        (values[::-1], values[2:5].to_numpy()),
        (values.iloc[:, 0], values.iloc[2:5, :1].to_numpy()),
    ):
        assert_allclose(Additive([Term("intercept"), Offset(labelled)]).offset(part)[0], array[..., None])
