"""Fits that would mislead without a word, and the word that they get."""

import numpy as np
import pytest

from mixliu_cli.engine import METHODS
from tests.conftest import mixliu
from tests.fitting.made_up import fit_json, saved

TWO = "--response y --components 2"


def two_lines(n=120):
    random = np.random.default_rng(2)
    x, first = random.uniform(0, 10, n), np.arange(n) % 5 < 3
    return x, first, np.where(first, 2 + 2 * x, 35 - x) + random.normal(size=n)


def said(fit, words):
    return any(words in warning for warning in fit["warnings"])


def test_a_plain_fit_has_no_warning_and_names_its_covariates(tmp_path):
    x, _, y = two_lines()
    done = mixliu("fit", saved({"x": x, "y": y}, tmp_path), *TWO.split())
    assert "Covariates: x" in done.stderr
    assert "Warning" not in done.stderr


@pytest.mark.parametrize("method", ["ml", "eb"])
@pytest.mark.parametrize("rows", [0, 1, 10])
def test_a_level_that_is_rare_in_one_component_is_flagged(rows, method, tmp_path):
    x, first, y = two_lines()
    level = np.where(np.arange(len(x)) % 2, "a", "b")
    level[np.flatnonzero(first)[:12]] = level[np.flatnonzero(~first)[:rows]] = "c"
    path = saved({"x": x, "g": level, "y": y}, tmp_path)
    fit = fit_json(path, f"{TWO} --covariates x,g --method {method} --starts 40")
    if fit["status"] == "singular":  # ML has no estimate at all for a level that is absent
        assert (rows, method) == (0, "ml")
        return
    assert fit["hardly_determined"] == [[False] * 4, [False] * 3 + [rows < 10]]
    assert said(fit, "component 2 hardly determine 'g[c]'") == (rows < 10)


def test_a_binary_response_is_sent_to_the_binomial_family(tmp_path):
    x, first, _ = two_lines()
    path = saved({"x": x, "y": first * 1}, tmp_path)
    assert "Use --family binomial" in mixliu("fit", path, *TWO.split(), expect=2).stderr
    assert said(fit_json(path, "--response y --components 1"), "Use --family binomial")


def test_ml_says_that_the_better_starts_collapsed_onto_zeros(tmp_path):
    x, first, y = two_lines(60)
    fit = fit_json(saved({"x": x, "y": np.where(first, 0, y)}, tmp_path), f"{TWO} --method ml")
    assert said(fit, "is 0 in 36 of 60 rows")
    assert said(fit, "collapsed")


# A sparse method penalises the powers as they are given, since those are what may be 0.
@pytest.mark.parametrize(
    "method", [name for name in METHODS if not hasattr(METHODS[name], "penalty")]
)
def test_powers_of_a_year_fit_as_those_of_the_centred_year(method, tmp_path):
    x, _, y = two_lines()
    year = 1995 + (3 * x).round()
    line = f"{TWO} --covariates t,t^2,t^3 --method {method} --starts 20"
    far = fit_json(saved({"t": year, "y": y}, tmp_path), line)
    near = fit_json(saved({"t": year - year.mean(), "y": y}, tmp_path), line)
    assert far["log_likelihood"] == pytest.approx(near["log_likelihood"], abs=1e-5)
    if near["intervals"]:
        cubes = [fit["intervals"]["standard_error"]["coefficients"][0][3] for fit in (far, near)]
        assert cubes[0] == pytest.approx(cubes[1], rel=1e-3 if method == "ml" else 0.2)


def test_a_rival_maximum_is_shown_with_the_seed(tmp_path):
    """Two lines that cross can be paired as an X, or as a V above a Λ."""
    random = np.random.default_rng(3)
    x = np.repeat([-1.0, 1.0], 40) + 0.01 * random.normal(size=80)
    path = saved({"x": x, "y": np.tile([-5, 5], 40) + random.normal(size=80)}, tmp_path)
    fit = fit_json(path, f"{TWO} --method ml --seed 7")
    rival = fit["other_maxima"][0]
    slopes = sorted(abs(each["coefficients"][0][1]) for each in (fit, rival))
    assert slopes == pytest.approx([0, 5], abs=0.5)
    assert rival["gap"] == pytest.approx(fit["log_likelihood"] - rival["log_likelihood"], abs=0.01)
    summary = mixliu("fit", path, *TWO.split(), "--method", "ml", "--seed", 7).stdout
    assert "(seed 7)" in summary
    assert f"{rival['log_likelihood']:.3f}" in summary.partition("Another maximum")[2]


def test_a_criterion_that_finds_more_components_than_the_evidence_is_doubted(tmp_path):
    random = np.random.default_rng(0)
    columns = dict(zip("abcdy", random.normal(size=(5, 50)), strict=True))
    line = "--response y --components 1-3 --method ml --criterion aic"
    fit = fit_json(saved(columns, tmp_path), line)
    assert len(fit["weights"]) > 1
    assert said(fit, "by the Bayesian evidence only 1")


@pytest.mark.parametrize("twin", ["Clay", "clay.", "ｃｌａｙ"])
def test_a_level_that_is_spelled_in_two_ways_is_named(tmp_path, twin):
    x, _, y = two_lines()
    path = saved({"x": x, "soil": ["clay", "loam", twin] * 40, "y": y}, tmp_path)
    done = mixliu("fit", path, *TWO.split(), "--covariates", "x,soil")
    assert "taken as different levels" in done.stderr
