"""What captions and the methods paragraph say is true of the cells that they describe."""

import re
from itertools import product
from pathlib import Path

import pytest

from mixliu_cli.engine.canonical import K_RULES
from mixliu_cli.reports.study.descriptions import Description
from mixliu_cli.reports.study.dimensions import Dimensions
from mixliu_cli.reports.study.methods_paragraph import methods_paragraph
from mixliu_cli.studies.config.shipped import shipped_config, shipped_names
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.studies.study import load_studies

BASE = {"J": 2, "p": 2, "n": 100, "rho": 0.5, "methods": "ml", "algorithms": "em", "folds": 0}
START = {"coefficients": [[1, 1, 1], [0, 0, 0]]}
T3 = {"distribution": "t", "df": 3}
PLUGINS = """
def mine(n, p, rng):
    return {"covariates": rng.normal(size=(n, p))}

def fitter(X, y, J, rng):
    raise NotImplementedError
"""


def unrun(source, plugins=()):
    """Words need no rows."""
    (study,) = load_studies([source], plugins)
    return StoredStudy(Path(), Record.of(study), [])


def study_of(plugins=(), **keys):
    return unrun({key: value for key, value in (BASE | keys).items() if value is not None}, plugins)


def setting(study, cells=None, shown=()):
    return " ".join(Description.of(study, cells or study.cells, shown).setting())


def both(study):
    return f"{setting(study)} {methods_paragraph(study)}"


DESIGNS = [
    {},
    {"p": 1, "rho": None},
    {"rho": 0},
    {"p": [1, 3], "correlation": ["equal", "ar1"]},
    {"errors": ["normal", T3, T3 | {"standardize": False}], "sigma": 2},
    {"outliers": ["none", {"share": 0.1, "shift": 5}], "fixed_x": [True, False]},
    {"covariate_law": ["normal", "uniform"], "weights": [[0.5, 0.5], [0.2, 0.8]]},
    {"J": [1, 2], "intercept": [True, False]},
]
ANALYSES = [
    {},
    {"family": ["gaussian", "t"], "equal_variances": True},
    {"family": "t", "df": [4, "estimated"]},
    {"fitted_J": [2, "1-3"], "criterion": ["bic", "evidence"]},
    {"methods": ["ml", "eb", "ridge"], "standardize": [True, False], "algorithms": ["em", "cem"]},
    {"methods": ["ml", "eb"], "start": "truth"},
    {"methods": ["ml", {"name": "T", "method": "ml", "family": "t", "trim": 0.1}]},
    {"methods": ["eb", {"method": "ridge", "k": [0.5, "gcv"]}], "trim": [0, 0.2]},
]
# Each statement, with what must hold of a cell for it to be made of that cell alone.
STATEMENTS = {
    "normal errors": lambda c: c.scenario.errors.distribution == "normal",
    "t errors with 3": lambda c: c.scenario.errors.distribution == "t",
    "rescaled to the true variance": lambda c: c.scenario.errors.label == "t(3)",
    "correlate by ρ²|equally correlated": lambda c: (
        c.scenario.p > 1 and c.scenario.rho and c.scenario.correlation == "equal"
    ),
    r"AR\(1\)": lambda c: c.scenario.p > 1 and c.scenario.correlation == "ar1",
    "independent covariates": lambda c: c.scenario.p > 1 and not c.scenario.rho,
    "uniform on": lambda c: c.scenario.covariate_law.distribution == "uniform",
    "10% outliers": lambda c: c.scenario.outliers.share,
    "one X for all": lambda c: c.scenario.fixed_x,
    "no intercept": lambda c: not c.scenario.intercept,
    "t components": lambda c: c.fitted.family == "t",
    "ν estimated": lambda c: c.fitted.family == "t" and c.fitted.df == "estimated",
    "ν = 4": lambda c: c.fitted.df == 4,
    "one fitted variance": lambda c: c.fitted.equal_variances,
    "chosen by BIC": lambda c: c.fitted.criterion == "bic",
    "chosen by the Bayesian": lambda c: (
        len(c.fitted.candidates) > 1 and c.fitted.criterion == "evidence"
    ),
    "standardised scale": lambda c: c.fitted.standardize and c.entry.method not in ("ml", "eb"),
    r"0\.[12] trimmed|[12]0% of the rows trimmed": lambda c: c.fitted.trim,
    "taken back": lambda c: c.fitted.trim,
    "CEM": lambda c: c.estimator.algorithm == "cem",
    "from which the others are made|made from normal ones": lambda c: (
        c.scenario.covariate_law.distribution == "uniform" and c.scenario.rho
    ),
    "begin at the true values": lambda c: (
        c.config.start == "truth" and c.entry.method != "eb" and c.scenario.J > 1
    ),
    r"k = 0\.5": lambda c: c.entry.k == 0.5,
}


@pytest.mark.parametrize(("design", "analysis"), [*product(DESIGNS, ANALYSES)], ids=str)
def test_a_setting_says_just_what_holds_of_its_cells(design, analysis):
    study = study_of(**design, **analysis)
    for cell in study.cells:
        said = setting(study, [cell])
        for words, holds in STATEMENTS.items():
            is_moot = words == "CEM" and cell.fitted.candidates[-1] == 1
            assert is_moot or bool(re.search(words, said)) == bool(holds(cell)), (words, said)
    # Of the whole study, nothing is said that holds of no cell.
    said = both(study)
    for words, holds in STATEMENTS.items():
        assert not re.search(words, said) or any(map(holds, study.cells)), (words, said)
    assert not re.search(r"None|null|nan\b|  |\.\.| \.|\b1 \w+s\b", said.replace("1 is", "")), said


def test_what_differs_or_is_shown_is_left_out():
    study = study_of(errors=["normal", T3], family=["gaussian", "t"], sigma=2)
    assert not re.search("(normal|t) errors|normal components", setting(study))
    assert "rescaled to the true variance" in setting(study, shown=["errors"])
    normal = [cell for cell in study.cells if cell.scenario.family == "gaussian"]
    assert "normal components" in setting(study, normal)
    assert not re.search("t components|ν", setting(study, normal))
    assert "σ = 2" in setting(study)
    assert "σ" not in setting(study, shown=["sigma"])


def test_each_entry_has_its_own_model():
    by_bic = {"name": "B", "method": "ml", "fitted_J": "1-3", "criterion": "bic"}
    wrong = {"name": "P", "method": "ml", "family": "poisson"}
    said = setting(study_of(family="negbin", methods=["ml", by_bic, wrong]))
    assert "negative binomial counts" in said
    assert "B with fitted J = 1-3, J chosen by BIC and negative binomial components" in said
    assert "P with fitted J = 2 and Poisson components" in said


def test_eb_has_its_own_algorithm_and_start():
    said = methods_paragraph(study_of(methods=["ml", "eb"], algorithms=["em", "sem"], start=START))
    assert "We compared maximum likelihood (ML) and empirical Bayes (EB)." in said
    assert "ML was fitted by EM and SEM. EB was fitted by EM." in said
    assert "Fits by ML began at given values" in said
    assert "For fits by EB, EM maximised its own objective from up to 40 random starts" in said


def test_one_regression_has_no_algorithm_start_or_weights():
    said = both(study_of(J=1, algorithms=None, folds=5))
    assert not re.search(r"EM\b|began|weights|matching|component|mixture|J =|likelihood", said)
    assert "least squares" in said
    assert "least squares" not in both(study_of(J=1, family="t"))


def test_nothing_is_said_of_what_a_plugin_may_do_in_its_own_way(tmp_path):
    (plugins := tmp_path / "mine.py").write_text(PLUGINS, encoding="utf-8")
    said = both(study_of([plugins], generator="mine", methods="fitter", equal_variances=True))
    assert "mine" in said
    assert not re.search(r"correlate|normal|\bEM\b|began|one fitted variance", said)


@pytest.mark.parametrize("rule", K_RULES)
def test_a_rule_for_k_is_named_in_words(rule):
    said = methods_paragraph(study_of(methods={"name": "R", "method": "lt-hkp", "k": rule}))
    assert re.search(r"Liu-type estimator with [^=]*\bk\b[^=]*\(R\)", said)
    assert rule not in said
    assert ("Baldwin" in said) == (rule == "hkb")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "so that any two correlate by ρ²"),
        ({"settings": {"covariate_noise": "no-square-root"}}, "was (1 − ρ²) w"),
        ({"settings": {"labels": "as-fitted"}}, "standard protocol, with labels: as-fitted"),
        ({"p": 1, "rho": None}, "p = 1 covariate,"),
        ({"errors": "contaminated"}, "rescaled to the true variance"),
        ({"errors": T3 | {"standardize": False}}, "variances (1, 1) times the errors' variance"),
        ({"family": ["gaussian", "t"], "n": [50, 60]}, "in each of 2 scenarios"),
        ({"start": "truth"}, "began at the true values"),
        ({"methods": {"method": "liu", "d": [0.1, 0.5]}}, "estimator with d = 0.1 or 0.5"),
        ({"methods": {"method": "lasso", "penalty": 0.1}}, "lasso with λ = 0.1"),
        ({"methods": "scad"}, "with λ chosen by BIC"),
        ({"algorithms": ["em", "sem"]}, "Under SEM, a row counted in one component only"),
        ({"family": "t"}, "Fits had t components"),
        ({"errors": T3 | {"df": 1}}, "their squared scale stands for σ²"),
    ],
)
def test_the_paragraph_has(keys, words):
    assert words in methods_paragraph(study_of(**keys))


def test_counts_have_neither_errors_nor_variances():
    said = both(study_of(family="binomial", J=1))
    assert not re.search("normal errors|variances|1 trials", said)


@pytest.mark.parametrize(
    ("keys", "measure", "words", "applies"),
    [
        ({"fixed_x": True}, "sse_beta", "leave out that draw", True),
        ({}, "sse_beta", "leave out that draw", False),
        ({}, "iterations", "iterations count from", True),
        ({}, "sse_beta", "iterations count from", False),
        ({"start": "truth"}, "iterations", "iterations count from", False),
        ({"J": 1}, "iterations", "iterations count from", False),
        ({"fitted_J": "1-3", "criterion": ["aic", "bic"]}, "right_J", "AIC pass over", True),
        ({"fitted_J": "1-3"}, "right_J", "over fits", False),
        ({"fitted_J": "1-3"}, "sse_beta", "chose the true J", True),
        ({"fitted_J": "1-3"}, "ari", "chose the true J", False),
        ({"errors": T3, "family": "t"}, "sse_sigma2", "squared scale", True),
        ({"errors": T3}, "sse_sigma2", "squared scale", False),
        ({"errors": T3 | {"df": 1}}, "variances", "no variance", True),
    ],
)
def test_a_caveat_stands_where_it_applies(keys, measure, words, applies):
    study = study_of(**keys)
    assert (words in " ".join(Description.of(study, study.cells).caveats([measure]))) == applies


@pytest.mark.parametrize("name", [name for name in shipped_names() if "bone" not in name])
def test_shipped_studies_can_be_described(name):
    assert not re.search(r"None|null|\bk = [a-z]", both(unrun(shipped_config(name))))


@pytest.mark.parametrize(
    ("errors", "heading", "words"),
    [
        ({"distribution": "t", "df": 1}, "t(1)", "t errors with 1 degree of freedom"),
        ({"distribution": "chi2", "df": 11}, "χ²(11)", "χ² errors with 11 degrees of freedom"),
        ({"distribution": "laplace", "standardize": False}, "Laplace unscaled", "Laplace errors"),
    ],
)
def test_a_law_has_its_own_words_in_headings_and_sentences(errors, heading, words):
    study = study_of(errors=errors)
    assert Dimensions(study.config).label("errors", study.scenarios[0].errors.label) == heading
    assert words in setting(study)


def test_a_criterion_has_its_own_heading():
    words = Dimensions(study_of(fitted_J="1-3", criterion=["evidence", "lrt"]).config)
    assert [words.label("criterion", name) for name in ("evidence", "lrt")] == ["Evidence", "LRT"]


@pytest.mark.parametrize(
    ("keys", "block", "words", "said"),
    [
        ({"methods": {"method": "ml", "family": "t"}}, "variances", "squared scale", True),
        ({}, "variances", "squared scale", False),
        ({"fixed_sizes": True, "weights": [0.25, 0.75], "n": 30}, "weights", "rounded", True),
        ({"fixed_sizes": True, "weights": [0.25, 0.75], "n": 40}, "weights", "rounded", False),
    ],
)
def test_a_bias_that_the_design_makes_is_explained(keys, block, words, said):
    study = study_of(**keys)
    assert (words in " ".join(Description.of(study, study.cells).caveats([block]))) == said


def test_other_laws_of_covariates_are_said_to_come_from_a_correlation_of_rho_squared():
    assert "normal ones, which correlate by ρ²" in setting(study_of(covariate_law="uniform"))


def test_a_listed_factor_of_the_fit_is_put_in_words_and_ml_is_not_said_to_shrink():
    methods = {"name": "mine", "method": "ml", "random_intercept": [False, True]}
    paragraph = methods_paragraph(study_of(methods=methods, group_size=5, standardize=True))
    assert "with no fitted random intercept or a fitted random intercept" in paragraph
    assert "shrinkage" not in paragraph
