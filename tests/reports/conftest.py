import pytest

from mixliu_cli import run_study
from tests.conftest import mixliu

RIDGE_STUDY = {
    "name": "grid",
    "J": 1,
    "p": 2,
    "n": [15, 40],
    "rho": [0.5, 0.9, 0.99],
    "sigma": [1, 5],
    "errors": "laplace",
    "replicates": 200,
    "folds": 0,
    "intervals": 0.9,
    "algorithms": "em",
    "methods": [
        "ml",
        {"name": "φ-ridge", "method": "ridge", "k": 0.5},
        {"name": "twin", "method": "ridge", "k": 0.5},
        {"name": "heavy", "method": "ridge", "k": 500},
    ],
}
CHOICE_STUDY = {
    "name": "choice",
    "J": 2,
    "p": 1,
    "n": 40,
    "rho": 0.5,
    "sigma": [1, 3],
    "fitted_J": [1, "1-3"],
    "replicates": 20,
    "starts": 2,
    "folds": 0,
    "methods": ["ml", "ridge"],
    "algorithms": ["em", "cem"],
}
FLAKY_PLUGINS = """
import numpy as np

def always(X, y, J, rng):
    beta, (rss,), *_ = np.linalg.lstsq(X, y)
    variance = rss / (len(y) - len(beta))
    reach = 2 * np.sqrt(variance * np.linalg.inv(X.T @ X).diagonal())
    bounds = {"coefficients_lower": [beta - reach], "coefficients_upper": [beta + reach]}
    return {"weights": [1], "coefficients": [beta], "variances": [variance]} | bounds

def _is_hard(fit):
    return abs(fit["coefficients"][0][1] - 1) > 0.15

def gives_up(X, y, J, rng):
    if _is_hard(fit := always(X, y, J, rng)):
        raise RuntimeError("too hard")
    return fit

def no_se(X, y, J, rng):
    if _is_hard(fit := always(X, y, J, rng)):
        fit["coefficients_lower"] = fit["coefficients_upper"] = [[np.nan, np.nan]]
    return fit
"""


@pytest.fixture(scope="session")
def flaky(tmp_path_factory):
    """Least squares as it is, failing in its worst samples, and without intervals in them."""
    out = tmp_path_factory.mktemp("flaky")
    (out / "flaky.py").write_text(FLAKY_PLUGINS)
    config = {"J": 1, "p": 1, "n": 40, "truth": {"coefficients": [[2, 1]]}, "replicates": 200}
    config |= {"methods": ["always", "gives_up", "no_se"], "folds": 0, "intervals": 0.95}
    return run_study(config, out, jobs=1, plugins=out / "flaky.py")


@pytest.fixture(scope="session")
def heavy(tmp_path_factory):
    """Normal and t fits as levels of a factor, with errors that have no variance."""
    config = {"J": 1, "p": 1, "n": 50, "errors": ["normal", {"distribution": "t", "df": 1}]}
    config |= {"family": ["gaussian", "t"], "methods": "ml", "algorithms": "em"}
    return run_study(config | {"replicates": 200, "folds": 0}, tmp_path_factory.mktemp("t"), jobs=1)


@pytest.fixture(scope="session")
def grid(tmp_path_factory):
    """Three factors, one line, and intervals."""
    return run_study(RIDGE_STUDY, tmp_path_factory.mktemp("grid"), jobs=1)


@pytest.fixture(scope="session")
def grid_page(grid):
    mixliu("report", grid.path)
    return grid.path / "report.html"


@pytest.fixture(scope="session")
def choice(tmp_path_factory):
    """A J that is wrong on purpose, and one that is chosen."""
    return run_study(CHOICE_STUDY, tmp_path_factory.mktemp("choice"), jobs=1)
