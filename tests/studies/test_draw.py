"""What each factor does to the data."""

import numpy as np
import pytest
from scipy import special, stats

from tests.small_studies import first_scenario

BASE = {"J": 2, "p": 3, "n": 50, "rho": 0.6}
MATRIX = [[1, -0.5, 0.2], [-0.5, 1, 0], [0.2, 0, 1]]
UNIFORM = {"distribution": "uniform", "low": -1, "high": 3}
BERNOULLI = {"distribution": "bernoulli", "share": 0.3}
T4 = {"distribution": "t", "df": 4}
CONTAMINATED = {"distribution": "contaminated", "share": 0.2, "scale": 4}


def drawn(replicates=range(200), **changes):
    return first_scenario(BASE | changes, replicates)


def predictors(data):
    of_each = data.truth.coefficients @ data.samples.design.mT
    return np.take_along_axis(of_each, data.components[:, None], axis=1)[:, 0]


def contaminated_cdf(z):
    return 0.8 * stats.norm.cdf(z) + 0.2 * stats.norm.cdf(z / 4)


@pytest.mark.parametrize(
    ("changes", "covariance"),
    [
        ({}, 0.64 + 0.36 * np.eye(3)),
        ({"protocol": "published"}, 0.64 + 0.36**2 * np.eye(3)),
        ({"correlation": "ar1"}, 0.8 ** abs(np.subtract.outer(range(3), range(3)))),
        ({"rho": None, "correlation_matrix": MATRIX}, MATRIX),
    ],
)
def test_covariates_have_the_stated_covariance(changes, covariance):
    design = drawn(range(800), **{"rho": 0.8} | changes).samples.design.reshape(-1, 4)
    np.testing.assert_allclose(np.cov(design[:, 1:].T), covariance, atol=0.03)


@pytest.mark.parametrize("changes", [{}, {"protocol": "published"}, {"correlation": "ar1"}])
def test_other_covariates_are_the_normal_ones_through_a_quantile_function(changes):
    normal = drawn(**changes).samples.design[:, :, 1:]
    deviation = np.hypot(0.6, 0.64) if "protocol" in changes else 1
    chances = stats.norm.cdf(normal / deviation)
    for keys, law in [(UNIFORM, stats.uniform(-1, 4)), (BERNOULLI, stats.bernoulli(0.3))]:
        found = drawn(covariate_law=keys, **changes).samples.design[:, :, 1:]
        np.testing.assert_allclose(found, law.ppf(chances), atol=1e-12)
        assert found[:, :, 0].mean() == pytest.approx(law.mean(), abs=4 * law.std() / 100)


@pytest.mark.parametrize(
    ("errors", "cdf"),
    [
        ("normal", stats.norm.cdf),
        ("laplace", stats.laplace(scale=np.sqrt(0.5)).cdf),
        ({"distribution": "chi2", "df": 4}, stats.chi2(4, -4 / np.sqrt(8), 1 / np.sqrt(8)).cdf),
        ({"distribution": "t", "df": 1}, stats.cauchy.cdf),
        ({"distribution": "t", "df": 2}, stats.t(2).cdf),
        (T4, stats.t(4, scale=np.sqrt(0.5)).cdf),
        (CONTAMINATED, lambda z: contaminated_cdf(2 * z)),
    ],
)
def test_errors_follow_their_law_times_sigma(errors, cdf):
    data = drawn(range(800), errors=errors, sigma=5)
    assert stats.kstest((data.samples.response - predictors(data)).ravel() / 5, cdf).pvalue > 1e-4
    assert (data.truth.variances == 25).all()


def test_errors_have_their_components_variance():
    data = drawn(truth={"coefficients": np.eye(2, 4), "variances": [4, 0.25]})
    scaled = (data.samples.response - predictors(data)) / np.array([2, 0.5])[data.components]
    assert stats.kstest(scaled.ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    ("errors", "cdf", "variance"),
    [
        (T4, stats.t(4).cdf, 2),
        ({"distribution": "t", "df": 1}, stats.cauchy.cdf, 1),
        ({"distribution": "laplace"}, stats.laplace.cdf, 2),
        ({"distribution": "chi2", "df": 4}, stats.chi2(4, -4).cdf, 8),
        (CONTAMINATED, contaminated_cdf, 4),
    ],
)
def test_errors_that_are_not_rescaled_follow_the_law_as_it_stands(errors, cdf, variance):
    data = drawn(errors=errors | {"standardize": False})
    assert stats.kstest((data.samples.response - predictors(data)).ravel(), cdf).pvalue > 1e-4
    np.testing.assert_allclose(data.truth.variances, variance)


@pytest.mark.parametrize(("standardize", "squared_scale"), [(True, 0.5), (False, 1)])
def test_t_components_aim_at_the_squared_scale_of_t_errors(standardize, squared_scale):
    truth = drawn(family="t", errors=T4 | {"standardize": standardize}).truth
    assert (truth.variances == squared_scale).all()


@pytest.mark.parametrize(
    ("protocol", "shares"), [("standard", [0.3, 0.4, 0.3]), ("published", [0.3, 0.7, 0])]
)
def test_the_third_component_is_drawn_only_under_standard(protocol, shares):
    components = drawn(range(1000), J=3, p=2, n=60, rho=0.9, protocol=protocol).components
    np.testing.assert_allclose([(components == j).mean() for j in range(3)], shares, atol=0.01)


def test_weights_take_the_place_of_the_truths():
    data = drawn(weights=[0.2, 0.8])
    assert (data.truth.weights == [0.2, 0.8]).all()
    assert stats.binomtest(data.components.sum(), data.components.size, 0.8).pvalue > 1e-4


@pytest.mark.parametrize(
    ("keys", "sizes"),
    [
        ({"weights": [0.2, 0.8]}, [10, 40]),
        ({"J": 3, "weights": [0.14, 0.28, 0.58]}, [7, 14, 29]),
        ({"weights": [0.333, 0.667]}, [17, 33]),
        ({"weights": [0.3, 0.7], "group_size": 5}, [15, 35]),
    ],
)
def test_fixed_sizes_give_each_component_its_share_in_a_random_order(keys, sizes):
    components = drawn(range(1000), fixed_sizes=True, **keys).components
    assert {tuple(np.bincount(each)) for each in components} == {tuple(sizes)}
    np.testing.assert_allclose((components == 0).mean(axis=0), sizes[0] / 50, atol=0.06)


def test_outliers_are_a_share_of_the_clean_rows_moved():
    clean = drawn(sigma=2).samples
    dirty = drawn(sigma=2, outliers={"share": 0.1, "shift": 10, "leverage": 5}).samples
    moved = dirty.response != clean.response
    assert (moved.sum(axis=1) == 5).all()
    assert moved.any(axis=0).all()
    np.testing.assert_allclose(dirty.response - clean.response, 20 * moved)
    np.testing.assert_allclose(dirty.design - clean.design, moved[:, :, None] * [0, 5, 5, 5])


@pytest.mark.parametrize("point", [{"x": 20, "y": 100}, {"x": 0}, {"y": 0}])
def test_outliers_at_a_point_replace_a_share_of_the_clean_rows(point):
    clean, dirty = drawn().samples, drawn(outliers={"share": 0.1, **point}).samples
    moved = (dirty.response != clean.response) | (dirty.design != clean.design).any(axis=2)
    assert (moved.sum(axis=1) == 5).all()
    assert (dirty.design[:, :, 0] == 1).all()
    assert (dirty.design[moved, 1:] == point.get("x", clean.design[moved, 1:])).all()
    assert (dirty.response[moved] == point.get("y", clean.response[moved])).all()


def test_a_logged_response_is_the_exponential_of_the_usual_one():
    np.testing.assert_allclose(
        np.log(drawn(log_response=True).samples.response), drawn().samples.response
    )
    dirty = drawn(log_response=True, outliers={"share": 0.1, "y": 100}).samples
    assert (np.isclose(dirty.response, 100, rtol=1e-12).sum(axis=1) == 5).all()


def test_a_fixed_x_is_the_same_in_every_replicate_and_batch():
    keys = {"fixed_x": True, "outliers": {"share": 0.1, "leverage": 5}}
    samples = drawn(**keys).samples
    assert (samples.design == drawn([777], **keys).samples.design).all()
    assert len(np.unique(samples.response[:, 0])) == 200


@pytest.mark.parametrize(("which", "place"), [("strongest", -1), ("weakest", 0)])
def test_coefficients_may_be_an_eigenvector(which, place):
    data = drawn(range(5), J=1, truth={"coefficients": which})
    for X, (beta,) in zip(data.samples.design[:, :, 1:], data.truth.coefficients, strict=True):
        value = np.linalg.eigvalsh(X.T @ X)[place]
        np.testing.assert_allclose(X.T @ X @ beta[1:], value * beta[1:])
        assert (beta[0], beta @ beta) == (0, pytest.approx(1))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"correlation": "ar1"},
        {"protocol": "published"},
        {"covariate_law": UNIFORM, "protocol": "published"},
        {"covariate_law": BERNOULLI, "rho": None, "correlation_matrix": MATRIX},
    ],
)
def test_moments_are_those_of_the_design(changes):
    data = drawn(range(4000), **changes)
    X = data.samples.design.reshape(-1, 4)
    np.testing.assert_allclose(data.moments[0], X.T @ X / len(X), atol=0.015)


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"family": "poisson"}, lambda eta: stats.poisson(np.exp(eta))),
        ({"family": "binomial", "trials": 7}, lambda eta: stats.binom(7, special.expit(eta))),
        (
            {"family": "negbin", "dispersion": 0.5},
            lambda eta: stats.nbinom(2, 1 / (1 + np.exp(eta) / 2)),
        ),
    ],
)
def test_counts_follow_their_law(keys, law):
    data = drawn(**keys)
    y, own = data.samples.response, law(predictors(data))
    smoothed = own.cdf(y - 1) + np.random.default_rng(0).random(y.shape) * own.pmf(y)
    assert stats.kstest(smoothed.ravel(), "uniform").pvalue > 1e-4


def test_a_groups_rows_share_a_normal_intercept():
    plain, data = drawn(group_size=5), drawn(group_size=5, group_sd=2)
    effects = (data.samples.response - plain.samples.response).reshape(-1, 5)
    np.testing.assert_allclose(effects, effects[:, :1].repeat(5, axis=1), atol=1e-12)
    assert stats.kstest(effects[:, 0], stats.norm(scale=2).cdf).pvalue > 1e-4
    errors = (plain.samples.response - predictors(plain)).reshape(-1, 5)
    assert stats.pearsonr(effects[:, 0], errors[:, 0]).pvalue > 1e-4
    assert (data.truth.group_variances == 4).all()


def test_groups_share_a_component_that_follows_the_logit():
    truth = {"coefficients": np.eye(2, 4), "weight_coefficients": [[0, 0], [0.5, 2]]}
    data = drawn(range(1000), truth=truth, weights_on="x2", group_size=5)
    components, x = data.components.reshape(-1, 5), data.samples.design[:, :, 2].reshape(-1, 5)
    assert (components == components[:, :1]).all()
    assert (x == x[:, :1]).all()
    chances = special.expit(0.5 + 2 * x[:, 0])
    for half in (x[:, 0] < 0, x[:, 0] > 0):
        assert components[half, 0].mean() == pytest.approx(chances[half].mean(), abs=0.02)
    np.testing.assert_allclose(data.truth.weights[:, 1], chances.reshape(-1, 10).mean(axis=1))
