"""The statistics behind `mixliu fit`, against independent references."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

from mixliu_cli.engine import METHODS, ONE_DATA_SET, Analysis, Mixtures, Solver, Status
from mixliu_cli.errors import InputError
from mixliu_cli.files.dataset import read_dataset
from mixliu_cli.files.roles import Roles
from mixliu_cli.fitting.diagnostics import doubt_fit
from mixliu_cli.fitting.findings import Request, assign_folds, compare_methods
from mixliu_cli.reports.fit.as_json import format_json
from tests.fitting.made_up import analysed, fit_json, fitted, one_sample, saved, two_lines

ESTIMATORS = [(name, each) for name, method in METHODS.items() for each in method.algorithms]


def with_ones(covariates):
    return np.column_stack([np.ones(len(covariates)), covariates])


@pytest.mark.parametrize("name", ["tone", "no", "bone"])
def test_ml_reaches_mixtools_from_any_seed(reference_data, name):
    case = json.loads((reference_data / "mixtools_fits.json").read_text())[name]
    data = read_dataset(reference_data / case["file"], Roles(case["response"], case["covariates"]))
    for seed in range(10):
        fit = fitted(data.covariates, data.response, seed=seed, intercept=case["intercept"]).fits[0]
        assert fit.log_likelihood >= case["fit"]["loglik"] - 1e-8
        assert fit.status == Status.CONVERGED
        assert len(data.rows) * fit.weights.min() >= fit.coefficients.shape[1] + 2
        assert fit.variances.min() >= 1e-3 * fit.variances.max()


def test_one_component_is_least_squares_on_longley(reference_data):
    data = read_dataset(reference_data / "longley.csv", Roles("Employed"))
    expected, (squares,), *_ = np.linalg.lstsq(with_ones(data.covariates), data.response)
    mixture = fitted(data.covariates, data.response, 1).fits[0]
    np.testing.assert_allclose(mixture.coefficients[0], expected, rtol=1e-8)
    np.testing.assert_allclose(mixture.variances, squares / 16, rtol=1e-8)


@pytest.mark.parametrize("k", [0.01, 1, 100])
def test_ridge_with_a_fixed_k_is_scikit_learns(k):
    covariates, response = two_lines()
    covariates = covariates * [1, 50] + [3, -20]

    scaler = StandardScaler().fit(covariates)
    ridge = Ridge(alpha=k).fit(scaler.transform(covariates), response)
    slopes = ridge.coef_ / scaler.scale_
    fit = fitted(covariates, response, 1, "ridge", k=k)
    expected = [ridge.intercept_ - slopes @ scaler.mean_, *slopes]
    np.testing.assert_allclose(fit.fits.coefficients[0, 0], expected, rtol=1e-9)

    ridge = Ridge(alpha=k, fit_intercept=False).fit(with_ones(covariates), response)
    fit = fitted(covariates, response, 1, "ridge", k=k, standardize=False)
    np.testing.assert_allclose(fit.fits.coefficients[0, 0], ridge.coef_, rtol=1e-9)


@pytest.mark.parametrize(("method", "algorithm"), ESTIMATORS)
def test_every_estimator_finds_both_lines_heaviest_first(method, algorithm):
    covariates, response = two_lines()
    mixture = fitted(covariates, response, 2, method, algorithm=algorithm).fits
    assert mixture.weights[0] == pytest.approx([0.7, 0.3], abs=0.02)
    assert mixture.means(one_sample(np.zeros((1, 2))))[0, :, 0] == pytest.approx([10, -10], abs=1)


UNITS = st.tuples(st.sampled_from([-1, 1]), st.floats(-9, 9)).map(lambda u: u[0] * 10 ** u[1])


@given(
    st.sampled_from(list(METHODS)),
    st.lists(UNITS, min_size=3, max_size=3).map(np.array),
    st.lists(st.floats(-1e4, 1e4), min_size=3, max_size=3).map(np.array),
)
def test_a_fit_does_not_depend_on_units_or_origins(method, units, origins):
    covariates, response = two_lines()
    moved = (np.column_stack([covariates, response]) + origins) * units
    before = fitted(covariates, response, 2, method, starts=20).fits
    after = fitted(moved[:, :2], moved[:, 2], 2, method, starts=20).fits
    lines = after.means(one_sample(moved[:, :2])) / units[2] - origins[2]
    np.testing.assert_allclose(lines, before.means(one_sample(covariates)), atol=1e-6)
    np.testing.assert_allclose(after.variances / units[2] ** 2, before.variances, rtol=1e-6)
    np.testing.assert_allclose(after.weights, before.weights, rtol=1e-6)


def test_memory_is_a_small_multiple_of_the_data():
    fitted(*two_lines())  # Loading the engine is not the fit's memory.
    covariates, response = two_lines(n=300_000)
    tracemalloc.start()
    analysed(covariates, response, method="eb")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 12 * (covariates.nbytes + response.nbytes)


def test_a_held_out_group_is_scored_as_a_whole_by_a_fit_that_never_saw_it():
    covariates, response = two_lines(n=80)
    groups = np.arange(80) // 4
    sample = one_sample(covariates, response, groups=groups)
    analysis = Analysis.of(ONE_DATA_SET, "ml", [2], starts=8, max_iterations=100)
    folds = assign_folds(sample, analysis, 5, 0)
    fold_of = folds.of_rows
    assert (fold_of.reshape(20, 4) == fold_of[::4, None]).all()

    total = 0
    for held in fold_of == np.arange(5)[:, None]:
        kept = np.unique(groups[~held], return_inverse=True)[1]
        training = one_sample(covariates[~held], response[~held], groups=kept)
        fit = Solver(training).solve(analysis, 2).fits[0]
        lines = with_ones(covariates[held]) @ fit.coefficients.T
        densities = norm.pdf(response[held, None], lines, np.sqrt(fit.variances))
        total += np.log(densities.reshape(-1, 4, 2).prod(axis=1) @ fit.weights).sum()
    scores = compare_methods(folds, analysis)
    assert scores[0].log_likelihood == pytest.approx(total / 80, rel=1e-5)


def test_leave_one_out_error_is_the_press_statistic():
    covariates, response = two_lines(n=15)
    design = with_ones(covariates)
    hat = design @ np.linalg.pinv(design)
    press = (response - hat @ response) / (1 - np.diag(hat))
    found = analysed(covariates, response, 1, request=Request(folds=15))
    scores = {score.method: score for score in found.scores}
    assert set(scores) == set(METHODS)
    assert scores["ml"].rmsep == pytest.approx(np.sqrt(np.mean(press**2)))


@pytest.mark.parametrize(
    ("weights", "intercepts", "variances", "doubt"),
    [
        ([0.7, 0.3], [0, 5], [1, 1], None),
        ([0.97, 0.03], [0, 5], [1, 1], "Component 2 is tiny"),
        ([0.7, 0.3], [0, 5], [1e-5, 1], "Component 1 may have collapsed"),
        ([0.7, 0.3], [0, 0.1], [1, 1.1], "Components 1 and 2 coincide"),
    ],
)
def test_doubtful_components_are_named(weights, intercepts, variances, doubt):
    covariates, response = two_lines()
    coefficients = np.column_stack([intercepts, np.ones((2, 2))])
    fit = fitted(covariates, response)
    given = Mixtures.repeated(weights, coefficients, variances)
    scaled = replace(fit.scaled, **fit.scaling.convert(given).blocks())
    fit = replace(fit, scaled=scaled)
    vars(fit)["responsibilities"] = np.array(weights)[None, :, None].repeat(len(response), axis=2)
    doubts = doubt_fit(fit, ["(intercept)", "x1", "x2"], np.zeros((2, 3), dtype=bool))
    assert [text.startswith(doubt) for text in doubts] == ([True] if doubt else [])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda x: np.full(len(x), 0.1), "'x3' is constant"),
        (lambda x: 2.54 * x[:, 1] + 3, "'x3' duplicates 'x2'"),
        (lambda x: x.sum(axis=1), "'x3' is, to six digits, a linear combination of 'x1', 'x2'"),
        (lambda x: 1e200 * x[:, 0] ** 2, "'x3'.*too extreme"),
    ],
)
def test_a_useless_covariate_is_named(column, message):
    covariates, response = two_lines()
    with pytest.raises(InputError, match=message):
        analysed(np.column_stack([covariates, column(covariates)]), response)


def test_a_constant_response_is_refused():
    covariates, response = two_lines()
    with pytest.raises(InputError, match="'y' is constant"):
        analysed(covariates, np.ones_like(response))


HARD_RESPONSES = {
    "mostly zero": lambda x, y: np.where(np.arange(len(y)) % 10, 0, y),
    "a rating": lambda x, y: np.digitize(y, [-10, 0, 10]).astype(float),
    "an exact line": lambda x, y: x @ [1, 2],
    "a wild outlier": lambda x, y: np.where(np.arange(len(y)), y, 1e12),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", HARD_RESPONSES)
def test_a_hard_response_gets_a_warning_and_finite_numbers(kind, method):
    covariates, response = two_lines(n=60)
    response = HARD_RESPONSES[kind](covariates, response)
    request = Request(resamples=10, folds=2)
    found = analysed(covariates, response, 2, method, request, starts=10, max_iterations=1000)
    json.loads(format_json(found), parse_constant=pytest.fail)
    assert found.warnings


@pytest.mark.parametrize(
    ("flags", "matters"),
    [
        ("--covariates x,g", False),
        ("--covariates x,g,x:g", True),
        ("--covariates x,g --raw-scale", True),
    ],
)
def test_a_factor_of_two_levels_gets_a_note_just_where_its_reference_matters(
    flags, matters, tmp_path
):
    covariates, response = two_lines()
    line, fits = f"--response y --components 1 --method ridge --k 20 {flags}", []
    for levels in (["a", "b", "b"], ["b", "a", "a"]):
        data = {"x": covariates[:, 0], "g": levels * 40, "y": response}
        fits.append(fit_json(saved(data, tmp_path), line))
    assert (fits[0]["log_likelihood"] != pytest.approx(fits[1]["log_likelihood"], 1e-9)) == matters
    assert ("shrunk towards the reference" in " ".join(fits[0]["notes"])) == matters
