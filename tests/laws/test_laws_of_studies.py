"""Laws that hold for any config: it draws what it says, and no key of it is silently idle."""

import logging
from contextlib import contextmanager, suppress
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from mixliu_cli.engine import FAMILIES, METHODS
from mixliu_cli.errors import InputError
from mixliu_cli.reports.study.methods_paragraph import methods_paragraph
from mixliu_cli.studies.config.entries import MethodEntry
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.draw import draw
from mixliu_cli.studies.running.replicates import compute
from mixliu_cli.studies.storage.batches import Batch
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.studies.study import load_studies

MATRIX = [[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]]
LINES = [[1.0, 0.3, 0.2, 0.1], [-0.5, -0.2, 0.1, -0.3]]
LOGIT = [[0, 0], [-0.5, 1.5]]
LISTING = {"values": {"k": "1"}, "first": True}
# A value other than the default for each key that a test can change alone.
OF_THE_DATA = {
    "sigma": 2,
    "correlation": "ar1",
    "correlation_matrix": MATRIX,
    "covariate_law": "uniform",
    "errors": "laplace",
    "outliers": {"share": 0.1, "shift": 5},
    "trials": 20,
    "dispersion": 0.3,
    "group_size": 4,
    "group_sd": 0.5,
    "fixed_x": True,
    "fixed_sizes": True,
    "weights": [0.3, 0.7],
    "weights_on": "x1",
    "log_response": True,
}
OF_THE_FIT = {
    "fitted_J": 3,
    "criterion": "aic",
    "family": "t",
    "df": 3,
    "standardize": True,
    "equal_variances": True,
    "log_response": True,
    "random_intercept": True,
    "robust": True,
    "trim": 0.2,
    "algorithms": "cem",
    "start": "truth",
    "starts": 1,
    "tolerance": 1.0,
    "max_iterations": 1,
}
OF_THE_STUDY = {"seed": 2, "folds": 2, "intervals": 0.8, "protocol": "published"}
OF_A_METHOD = {"k": 0.7, "d": 0.3, "pilot": "ml", "penalty": 0.2, "options": {"a": 1}, "timeout": 5}
TOP_LEVEL, IN_AN_ENTRY = OF_THE_DATA | OF_THE_FIT | OF_THE_STUDY, OF_THE_FIT | OF_A_METHOD
# The deliberate exceptions. docs/config.md lists the same ones, under "Keys that change nothing".
# These keys say how to reach an answer that may be the same either way, above all with one
# component. So they are changed in a hard mixture only.
WAYS_TO_AN_ANSWER = (
    *("start", "starts", "tolerance", "max_iterations"),
    *("algorithms", "criterion", "protocol"),
)
HARD_MIXTURE = {"J": 2, "p": 3, "n": 60, "rho": 0.5, "sigma": 8, "algorithms": "em", "folds": 0}

seeds = st.integers(0, 2**32)
law = settings(suppress_health_check=list(HealthCheck))


def some_config(random, options, chance):
    """Draw a config that is accepted: each option is tried in turn, and kept if it is."""
    J = random.choice([1, 2, 2])
    config = {"J": J, "p": 3, "n": 60, "rho": random.choice([0.5, 0.99]), "folds": 0, "starts": 6}
    config |= {
        "family": random.choice([*FAMILIES]),
        "methods": {"method": random.choice([*METHODS])},
    }
    config |= {"truth": {"coefficients": LINES[:J]}, "algorithms": "em"}
    for key in options:
        if random.random() < chance and loaded(config | {key: options[key]})[0]:
            config[key] = options[key]
    return config


def loaded(config):
    """Return the study, or None if it is refused, and all that its user is told."""
    with listening() as said:
        try:
            return load_studies([config])[0], said
        except InputError as error:
            return None, [str(error)]


@contextmanager
def listening():
    said, handler, log = [], logging.Handler(), logging.getLogger("mixliu_cli")
    handler.emit = lambda record: said.append(record.getMessage())
    log.addHandler(handler)
    try:
        yield said
    finally:
        log.removeHandler(handler)


def correlations_said(paragraph, rho):
    """Read the covariates' correlations from the paragraph."""
    if "a given correlation matrix" in paragraph:
        return np.array(MATRIX)
    if "correlation ρ between neighbours" in paragraph:
        return rho ** abs(np.subtract.outer(range(3), range(3)))
    assert "any two correlate by ρ²" in paragraph
    return rho**2 + (1 - rho**2) * np.eye(3)


@settings(law, max_examples=60)
@given(seeds)
def test_a_study_draws_what_its_paragraph_says(seed):
    random = Random(seed)
    config = some_config(random, OF_THE_DATA, 0.4) | {"n": 40_000}
    if "weights_on" in config and config["J"] == 2 and not {"weights", "fixed_sizes"} & {*config}:
        config["truth"]["weight_coefficients"] = LOGIT
    config |= {"rho": None} if "correlation_matrix" in config else {}
    study = loaded({key: value for key, value in config.items() if value})[0] or reject()
    paragraph = methods_paragraph(StoredStudy(Path(), Record.of(study), []))
    drawn = draw(study, study.config.scenarios[0], [0, 1])
    X, y, component = drawn.samples.design[0], drawn.samples.response[0], drawn.components[0]
    size, is_discrete = config.get("group_size", 1), FAMILIES[config["family"]].discrete

    normal = special.ndtri(X[:, 1:]) if "quantile function" in paragraph else X[:, 1:]
    assert_allclose(np.cov(normal.T), correlations_said(paragraph, config["rho"]), atol=0.06)
    assert np.array_equal(*drawn.samples.design) == ("fixed_x" in config)
    is_shared = size > 1 and not np.ptp(X[:, 1].reshape(-1, size), axis=1).any()
    assert is_shared == ("which the rows of a group shared" in paragraph)

    assert not np.ptp(component.reshape(-1, size), axis=1).any()
    chance = np.full(len(y), config.get("weights", [0.5, 0.5])[1] * (config["J"] == 2))
    if "The weights followed a multinomial logit in x1" in paragraph:
        chance = special.expit(X[:, :2] @ LOGIT[1])
    assert_allclose(X.T @ (component - chance) / len(y), 0, atol=0.025)

    line = (X * np.array(LINES)[component]).sum(axis=1)
    group_variance, sigma = config.get("group_sd", 0) ** 2, config.get("sigma", 1)
    if is_discrete:
        return assert_counts(y, line, config)
    errors = (np.log(y) if "log y" in paragraph else y) - line
    share = config.get("outliers", {}).get("share", 0)
    assert ("10% " in paragraph) == bool(share)
    assert errors.mean() == pytest.approx(share * 5 * sigma, abs=0.05 * sigma)
    variance = sigma**2 * (1 + share * (1 - share) * 25) + group_variance
    assert errors.var() == pytest.approx(variance, 0.05)
    if size > 1:
        assert np.cov(errors[::size], errors[1::size])[0, 1] == pytest.approx(
            group_variance, abs=0.05 * variance
        )
    if not (share or group_variance):
        assert (stats.kurtosis(errors) > 1.5) == ("laplace" in paragraph.lower())


def test_covariates_that_a_group_shares_keep_their_correlations():
    config = {"J": 2, "p": 2, "n": 40_000, "rho": 0.99, "weights_on": "x1", "group_size": 4}
    study = loaded(config)[0]
    X = draw(study, study.config.scenarios[0], [0]).samples.design[0]
    assert np.corrcoef(X[:, 1:].T)[0, 1] == pytest.approx(0.99**2, abs=0.002)


def assert_counts(y, line, config):
    """Compare two moments with the law's, given the line and averaged over a group's intercept."""
    nodes, weights = special.roots_hermitenorm(20)
    predictors = line[:, None] + config.get("group_sd", 0) * nodes
    if config["family"] == "binomial":
        mean = config.get("trials", 1) * special.expit(predictors)
        variance = mean * special.expit(-predictors)
    else:
        mean = np.exp(predictors)
        variance = mean + (config["family"] == "negbin") * config.get("dispersion", 1) * mean**2
    first, second = (moment @ weights / weights.sum() for moment in (mean, variance + mean**2))
    assert np.mean(y / first) == pytest.approx(1, abs=0.04)
    assert np.mean(y**2 / second) == pytest.approx(1, abs=0.1)


def rows_of(study):
    batch = Batch(study.config.scenarios[0], range(4), tuple(study.estimators))
    return {name: np.asarray(column).tobytes() for name, column in compute(study, batch).items()}


@pytest.mark.parametrize(
    ("key", "in_entry"), [(key, False) for key in TOP_LEVEL] + [(key, True) for key in IN_AN_ENTRY]
)
@settings(law, max_examples=4)
@given(seed=seeds)
def test_a_key_has_an_effect_or_its_user_is_told(key, in_entry, seed):
    others = {name: TOP_LEVEL[name] for name in TOP_LEVEL if name not in (key, "max_iterations")}
    config = some_config(Random(f"{key} {seed}"), others, 0.15)
    if key in WAYS_TO_AN_ANSWER:
        config = HARD_MIXTURE | {"methods": config["methods"]}
        config |= {"fitted_J": "1-3"} if key == "criterion" else {}
    config |= {"family": "gaussian"} if key == "family" else {}
    change = {"methods": config["methods"] | {key: IN_AN_ENTRY[key]}} if in_entry else None
    before, said = loaded(config)
    after, said_after = loaded(config | (change or {key: TOP_LEVEL[key]}))
    if before and after and len(said_after) == len(said):
        with suppress(InputError):  # such as the logarithm of a negative response
            is_idle = rows_of(before) == rows_of(after)
            assert not is_idle, str(config)


def test_every_key_is_changed_or_set_aside():
    always_given = {"J", "p", "n", "rho", "truth", "methods", "method"}
    of_a_file = {"data", "sheet", "response", "covariates", "factors", "missing"}
    of_a_file |= {"row_weights", "skip_rows"}
    tested_apart = {
        "generator",
        "measures",
        "tables",
        "exclude",
        "settings",
        "intercept",
        "listing",
    }
    set_aside = always_given | of_a_file | tested_apart | {"name", "replicates"}
    assert {*Config.model_fields} - set_aside == {*TOP_LEVEL}
    assert {*MethodEntry.model_fields} - set_aside == {*IN_AN_ENTRY}


@pytest.mark.parametrize(
    ("keys", "notice"),
    [
        ({"methods": "ridge", "robust": True, "intervals": 0.9}, "robust: this changes nothing"),
        ({"methods": {"method": "ml", "algorithm": "em", "algorithms": "cem"}}, "are one key"),
        ({"start": "truth", "starts": 5}, "starts: this changes nothing"),
        ({"start": "random", "starts": 5}, "starts: this changes nothing"),
        ({"start": "random", "protocol": "published"}, "random starts have no order"),
        ({"rho": [-0.8, 0.8]}, "-0.8 is the same design as 0.8"),
        ({"methods": {"method": "ml", "timeout": 5}}, "'timeout' changes nothing for 'ml'"),
        ({"methods": {"method": "ridge", "k": 1, "listing": LISTING}}, "'listing' is mixliu's own"),
        (
            {"family": ["gaussian", "t"], "methods": {"method": "ml", "family": "t"}},
            "sets its own family",
        ),
        ({"methods": "ml", "settings": {"negative_k": "keep"}}, "It needs lt-itr"),
    ],
)
def test_an_idle_key_gets_a_notice(keys, notice):
    study, said = loaded({"J": 2, "p": 2, "n": 60, "rho": 0.5} | keys)
    assert study
    assert notice in " ".join(said)
