"""What the methods paragraph says of the fits is what the engine does."""

import re

import numpy as np
import pytest

from mixliu_cli.engine.fit import fit
from mixliu_cli.reports.formats.latex_text import latex_text
from mixliu_cli.reports.study.methods_paragraph import methods_paragraph
from mixliu_cli.studies.draw import draw
from mixliu_cli.studies.running.replicates import analyses_of
from mixliu_cli.studies.study import load_studies
from tests.reports.study.test_descriptions import unrun
from tests.reports.typesetting import typeset

# Two lines that lie far apart, and far from 0.
BASE = {"J": 2, "p": 2, "n": 80, "rho": 0.5, "folds": 0, "algorithms": "em", "methods": "ml"}
BASE["truth"] = {"coefficients": [[40, 1, 1], [20, -1, 1]]}


def said(**keys):
    return methods_paragraph(unrun(BASE | keys))


def fitted(units=1, **keys):
    """Return one sample, with its covariates times `units`, and each estimator's solution."""
    (study,) = load_studies([BASE | keys])
    scenario = study.config.scenarios[0]
    data = draw(study, scenario, [0])
    data.samples.design[:, :, 1:] *= units
    results = fit(data.samples, analyses_of(study, study.cells(scenario, study.estimators), data))
    return data.samples, [result.candidates[0] for result in results]


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    "method",
    [
        {"method": "ridge", "k": 1},
        {"method": "ridge", "k": "hkb"},
        {"method": "lt-hkp"},
        {"method": "liu", "d": 0},
        {"method": "kibria-lukman", "k": 1},
        {"method": "lasso", "penalty": 0.2},
    ],
    ids=str,
)
def test_what_is_said_of_the_scale_and_the_intercept_holds(method, standardize):
    keys = {"methods": method, "standardize": standardize, "tolerance": 1e-12}
    paragraph, (samples, (solution,)) = said(**keys), fitted(**keys)
    _, (rescaled,) = fitted(units=0.25, **keys)
    is_free_of_units = np.allclose(solution.fits.variances, rescaled.fits.variances, rtol=1e-6)
    assert f"the covariates were {'' if is_free_of_units else 'not '}standardised" in paragraph

    # An intercept that is not shrunk leaves each component's residuals with a mean of 0.
    residuals = samples.response[0] - solution.fits.means(samples)[0]
    means = np.average(residuals, axis=1, weights=solution.responsibilities[0])
    fate = "was shrunk along with" if (means > 0).all() else "was shrunk towards the mean response"
    assert f"the intercept {'was not shrunk' if abs(means).max() < 1e-6 else fate}" in paragraph


def test_a_model_without_an_intercept_has_none_to_shrink():
    keys = {"methods": "ridge", "intercept": False, "truth": {"coefficients": [[1, 1], [0, 2]]}}
    assert "For Ridge, the covariates were not standardised." in said(**keys)
    assert "standardised" not in said(methods="ml")


@pytest.mark.parametrize("keys", [{"starts": 1}, {"starts": 5}, {"start": "random"}], ids=str)
def test_what_is_said_of_the_starts_holds(keys):
    keys = keys | {"methods": ["ml", "ridge"], "algorithms": ["em", "cem", "sem"]}
    paragraph, (_, (em, *others)) = said(**keys), fitted(**keys)
    for other in others:
        np.testing.assert_array_equal(other.start.coefficients, em.start.coefficients)
    is_finished = np.allclose(em.start.coefficients, em.fits.coefficients, atol=1e-2)
    assert is_finished == ("CEM, SEM and Ridge began at EM's finished maximum" in paragraph)
    is_shared = "all algorithms set out from the same single random start, with no search"
    assert is_finished != (is_shared in paragraph)


@pytest.mark.parametrize("protocol", ["standard", "published"])
def test_what_is_said_of_prediction_holds(protocol):
    samples, (solution,) = fitted(protocol=protocol)
    predicted = solution.analysis.predict(solution.fits, samples)
    is_on_a_line = np.isclose(predicted[:, None], solution.fits.means(samples)).any(axis=1).all()
    how = "the line of one component, drawn at random" if is_on_a_line else "the mean of the fitted"
    assert f"predicted by {how}" in said(protocol=protocol, folds=5)
    assert is_on_a_line == (protocol == "published")


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"trim": 0.1}, "likelihood (MLE) and maximum likelihood with 10% of the rows trimmed (T)"),
        ({"family": "t", "df": 4}, "maximum likelihood with t components and ν = 4 (T)"),
        ({"start": "truth"}, "We compared maximum likelihood (MLE and T)"),
    ],
)
def test_two_methods_never_have_the_same_description(other, words):
    paragraph = said(
        methods=[{"name": "MLE", "method": "ml"}, {"name": "T", "method": "ml"} | other]
    )
    assert words in paragraph
    assert len(re.findall(r"maximum likelihood \(", paragraph)) <= 1


def test_the_paragraph_can_be_typeset(tmp_path):
    paragraph = said(methods=["ml", "lasso"], algorithms=["em", "sem"], tolerance=2.5e-7)
    assert "less than 2.5 × 10⁻⁷," in paragraph
    assert "U+" not in latex_text(paragraph)
    typeset(rf"\raggedright {latex_text(paragraph)}", tmp_path)
