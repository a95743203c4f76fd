"""From a config's lists to its scenarios."""

import pickle
import unicodedata
from itertools import product

import numpy as np
import pytest

from mixliu_cli import InputError
from mixliu_cli.studies.config.reader import read_config
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.config.schema import Config

BASE = {"J": 2, "p": 2, "n": 60, "rho": 0.9}
APART = {"name": "apart", "coefficients": [[0, 1, 1], [5, -1, -1]]}
CLOSE = {"name": "close", "coefficients": [[0, 1, 1], [1, 0, 0]]}
T3 = {"distribution": "t", "df": 3}
FILE = {"p": None, "rho": None, "data": "x.csv", "covariates": ["a", "b"], "truth": APART}
# Two levels of each factor, and the other keys that they need.
LEVELS = {
    "J": ([1, 3], {}),
    "p": ([0, 6], {}),
    "n": ([50, 70], {}),
    "rho": ([0, 0.5], {}),
    "sigma": ([1, 5], {}),
    "correlation": (["equal", "AR(1)"], {}),
    "errors": (["laplace", T3], {}),
    "outliers": (["none", {"share": 0.1, "shift": 10}], {}),
    "truth": ([APART, CLOSE], {}),
    "fitted_J": ([3, "1-4"], {}),
    "criterion": (["aic", "lrt"], {"fitted_J": "1-3"}),
    "family": (["t", "poisson"], {}),
    "df": ([4, "estimated"], {"family": "t"}),
    "trials": ([5, 10], {"family": "binomial"}),
    "group_size": ([1, 4], {}),
    "intercept": ([True, False], {}),
    "fixed_x": ([True, False], {}),
    "standardize": ([True, False], {}),
    "equal_variances": ([True, False], {}),
    "generator": (["none", {"generator": "mine", "options": {"width": 2}}], {}),
    "covariate_law": (["normal", {"distribution": "uniform", "low": -1}], {}),
    "weights": ([[0.5, 0.5], [0.2, 0.8]], {}),
    "fixed_sizes": ([True, False], {}),
    "dispersion": ([0.5, 2], {"family": "negbin"}),
    "group_sd": ([0, 2], {"group_size": 4}),
    "log_response": ([True, False], {}),
    "random_intercept": ([True, False], {"group_size": 4}),
    "robust": ([True, False], {"intervals": 0.9}),
    "trim": ([0, 0.1], {}),
}


def read(**changes):
    return read_config(BASE | changes)


@pytest.mark.parametrize("name", FACTORS)
def test_every_factor_takes_a_list_and_is_a_column(name):
    levels, others = LEVELS[name]
    config = read(**{name: levels}, **others)
    first, second = (config.labels(scenario)[name] for scenario in config.scenarios)
    assert first != second
    assert type(first) is type(second)
    assert set(config.factor_columns) == {"n", "rho", name}
    assert config.varying == [name]
    assert len({scenario.phrase(name) for scenario in config.scenarios}) == 2
    assert read(**{name: levels[1]}, **others).scenarios == config.scenarios[1:]
    assert Config.model_validate(config.resolved()).scenarios == config.scenarios
    for level in (levels[0], first):
        assert read(**{name: levels}, **others, exclude={name: level}).scenarios == [
            config.scenarios[1]
        ]


def test_scenarios_are_the_crossing_less_the_excluded():
    exclude = [{"J": 3, "n": 100}, {"sigma": [2, 5], "J": 2}]
    config = read(J=[2, 3], n=[100, 200], sigma=[1, 2, 5], exclude=exclude)
    assert [(s.J, s.n, s.sigma) for s in config.scenarios] == [
        (J, n, sigma)
        for J, n, sigma in product([2, 3], [100, 200], [1, 2, 5])
        if (J, n) != (3, 100) and not (J == 2 and sigma > 1)
    ]
    assert config.describe(config.scenarios[-1]) == "n = 200, ρ = 0.9, J = 3, σ = 5"


def test_a_factor_without_effect_makes_no_twin():
    config = read(family=["gaussian", "t", "poisson"], df=[3, 5], sigma=[1, 2])
    assert [s.family for s in config.scenarios].count("poisson") == 1
    assert len(config.scenarios) == 2 + 4 + 1


def test_only_excluded_scenarios_may_be_impossible():
    three = {"name": "three", "coefficients": [[0, 0, 0], [1, 1, 1], [2, 2, 2]]}
    exclude = [{"J": 2, "truth": "three"}, {"J": 3, "truth": "apart"}]
    assert len(read(J=[2, 3], truth=[APART, three], exclude=exclude).scenarios) == 2
    with pytest.raises(InputError, match=r"2 given, but J is 3.* J = 3, truth = apart; 'exclude'"):
        read(J=[2, 3], truth=[APART, three], exclude=exclude[0])


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_default_truths_have_distinct_components_and_depend_on_J_and_p_alone(family):
    grid = {"J": [1, 2, 3, 7], "p": [1, 2, 4, 9], "n": 500, "family": family}
    for s in read(**grid, intercept=[True, False]).scenarios:
        assert len({tuple(row) for row in s.truth.coefficients}) == s.J
    assert read(**grid).truths == read(**grid | {"n": 999}, rho=0, seed=5).truths


def test_the_default_truth_is_the_documented_one_and_the_papers_keep_theirs():
    assert read(J=3, p=4).truths[0].coefficients == [
        [2, 1, 2, 3, 1],
        [-2, -1, -2, -3, -1],
        [6, 3, 6, 9, 3],
    ]
    assert read(p=4).resolved()["truth"]["weights"] == [0.7, 0.3]


def test_only_methods_that_build_on_ml_need_its_rows():
    wide = BASE | {"J": 3, "p": 50, "n": 150}
    methods = [{"method": "ridge", "k": 1}, "eb", "mine"]
    assert read_config(wide | {"methods": methods}, ["mine"]).scenarios
    with pytest.raises(InputError, match="150 rows are too few: 'ridge' needs 156"):
        read_config(wide | {"methods": [*methods, "ridge"]}, ["mine"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": range(100, 1100), "p": range(400), "J": range(1, 51)}, "20,000,000 scenarios"),
        ({"J": range(1, 51), "p": range(100, 400)}, "default truths would have over"),
        ({"exclude": {"J": 2}}, "exclude: this leaves no scenario"),
        ({"exclude": {"sigmas": 2}}, r"exclude.sigmas: unknown key. Did you mean 'sigma'\?"),
        ({"truth": [APART | {"name": None}, CLOSE | {"name": None}]}, "a 'name' of its own"),
        ({"truth": [APART, APART | {"name": "twin"}]}, "twice"),
        ({"truth": "strongest"}, "'strongest' needs J = 1"),
        ({"truth": "stongest", "J": 1}, r"Did you mean 'strongest'\?"),
        ({"fitted_J": "4-1"}, "fitted_J: '4-1' will not do"),
        ({"fitted_J": 0}, "fitted_J: '0' is out of range"),
        ({"fitted_J": "1-3", "start": {"coefficients": APART["coefficients"]}}, "start: it cannot"),
        ({"criterion": "aic"}, "criterion: this needs a range"),
        ({"outliers": {"share": 0.1}}, "say how far they move"),
        ({"outliers": {"shift": 3}}, "outliers.share: missing"),
        ({"errors": {"distribution": "laplace", "df": 3}}, "errors.df: this goes with"),
        ({"df": 4}, "df: this needs 'family: t'"),
        ({"trials": 4, "family": "poisson"}, "trials: this needs 'family: binomial'"),
        ({"family": "poisson", "errors": "laplace"}, "errors: .* counts have no errors"),
        ({"family": "poisson", "equal_variances": True}, "equal_variances: this needs"),
        ({"family": "poisson", "truth": APART | {"variances": [1, 2]}}, "settles its variance"),
        ({"family": "poisson", "truth": {"coefficients": [[1, 9, 9], [0, 0, 0]]}}, "log scale"),
        ({"weights_on": "x3"}, "weights_on: 'x3' will not do"),
        ({"truth": APART | {"weight_coefficients": [[0, 0], [1, 1]]}}, "need 'weights_on'"),
        ({"group_size": 20}, "from 2 to the 3 groups"),
        ({"intervals": 95}, "intervals: '95' is out of range"),
        ({"weights": [0.5, 0.6]}, "weights: they sum to 1.1"),
        ({"weights": [0.2, 0.3, 0.5]}, "weights: 3 given, but J is 2"),
        ({"weights": []}, "weights: they sum to 0"),
        ({"exclude": {"weights": []}}, "no level of 'weights'"),
        ({"weights": [0.5, 0.5], "weights_on": "x1"}, "weights: with 'weights_on'"),
        ({"fixed_sizes": True, "weights_on": "x1"}, "fixed_sizes: with 'weights_on'"),
        ({"covariate_law": {"distribution": "uniform", "low": 2}}, "high: it must be above low"),
        ({"covariate_law": {"low": -2}}, "low: this goes with 'distribution: uniform'"),
        ({"outliers": {"share": 0.1, "y": 3, "shift": 2}}, "outliers.shift: 'y' puts the rows"),
        ({"outliers": {"share": 0.1, "y": -3}, "log_response": True}, "y must be above 0"),
        ({"dispersion": 0.5, "family": "poisson"}, "dispersion: this needs 'family: negbin'"),
        ({"group_sd": 2}, "group_sd: this needs a 'group_size'"),
        ({"random_intercept": True}, "random_intercept: .* Give 'group_size'"),
        ({"random_intercept": True, "group_size": 4, "family": "t"}, "Only normal components"),
        ({"trim": 0.1, "group_size": 4}, "trim: Rows in groups cannot be trimmed"),
        ({"trim": 0.5, "n": 15, "folds": 0}, "15 rows are too few: 'ml' needs 16"),
        ({"log_response": True, "family": "poisson"}, "log_response: this needs"),
        ({"start": "truth", "fitted_J": 3}, "start: the truth has 2 components, and the fit 3"),
        ({"start": "thruth"}, r"Did you mean 'truth'\?"),
        (FILE | {"covariate_law": "uniform"}, "covariate_law: the 'data' file gives"),
        (FILE | {"response": "y", "weights": [0.5, 0.5]}, "weights: this shapes a simulated"),
        ({"sheet": "main"}, "sheet: .* Add 'data: FILE'"),
        (FILE | {"response": "y", "sigma": 2}, "sigma: this shapes a simulated response"),
        (FILE | {"truth": None}, "truth: missing"),
        ({"methods": "hkb"}, r"a rule for k, not a method. Write \{method: ridge, k: hkb\}"),
        ({"methods": {"method": "ridge", "k": "hbk"}}, "methods.k: 'hbk' is neither"),
        ({"methods": {"method": "ridge", "options": {"a": 1}}}, "'ridge' is built in"),
        ({"methods": {"method": "ridge", "name": "a."}}, r"spaces and _ - \. , \+ = .* end with"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_makes_no_sense_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"exclude": {"n": 61}}, "matches no scenario"),
        ({"outliers": {"share": 0.001, "shift": 5}}, "rounds to no row"),
        ({"family": "binomial", "trials": 2}, "may not be identifiable"),
        (
            {"family": "binomial", "trials": 3, "methods": {"method": "ml", "fitted_J": 3}},
            "3 binomial",
        ),
        ({"methods": {"method": "ml", "robust": True}}, "needs 'intervals: 0.95'"),
        (
            {"family": "poisson", "methods": {"method": "ml", "family": "t"}},
            "not on the truth's scale",
        ),
    ],
)
def test_what_may_be_a_slip_gets_a_warning(caplog, changes, doubt):
    read(**changes)
    assert doubt in caplog.text


def test_names_of_later_methods_stay_free_and_options_are_typed():
    options = {"power": "2", "scale": ["1e-3", "True"], "kind": "soft"}
    methods = [{"name": "liu", "method": "lt-hkp"}, {"method": "mine", "options": options}]
    variant, own = read_config(BASE | {"methods": methods}, ["mine"]).methods
    assert (variant.name, variant.method) == ("liu", "lt-hkp")
    assert own.options == {"power": 2, "scale": [0.001, True], "kind": "soft"}


@pytest.mark.parametrize("name", ["Mië Gütö-Roçrüdä", "अध्ययन", "研究"])
def test_a_name_may_be_in_any_script_and_either_normal_form(name):
    assert read(name=unicodedata.normalize("NFD", name)).name == name


def test_scenarios_do_not_travel_with_each_batch():
    config = read(n=range(100, 200), rho=np.linspace(0, 0.9, 10))
    assert len(pickled := pickle.dumps(config)) < 5000
    assert pickle.loads(pickled).scenarios == config.scenarios
