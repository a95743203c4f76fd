"""The bootstrap: what is resampled, and whether the intervals hold."""

from dataclasses import replace

import numpy as np
import pytest

from mixliu_cli.engine.streams import key_for, numbered
from mixliu_cli.fitting.bootstrap import resamples
from mixliu_cli.fitting.findings import Request
from tests.fitting.made_up import analysed, clinic, fit_json, one_sample, saved, two_lines

KEYS = numbered(key_for(0), np.arange(200))[0]


def test_errors_match_theory_even_when_labels_could_switch():
    covariates, response = two_lines(n=600, weight=0.5)
    request = Request(intervals=False, level=0.9, resamples=300)
    for method in ("ml", "eb"):
        found = analysed(covariates, response, 2, method, request, starts=10)
        fit, result = found.solution.fits[0], found.bootstrap.intervals
        for j, rows in enumerate(found.solution.responsibilities[0] > 0.5):
            design = np.column_stack([np.ones(rows.sum()), covariates[rows]])
            theory = np.sqrt(fit.variances[j] * np.diag(np.linalg.inv(design.T @ design)))
            width = (result.upper.coefficients - result.lower.coefficients)[j]
            np.testing.assert_allclose(result.standard_error.coefficients[j], theory, rtol=0.25)
            np.testing.assert_allclose(width, 2 * 1.645 * theory, rtol=0.25)


def test_variances_are_covered_in_small_samples():
    """Percentile intervals cover about half of these."""
    random, covered = np.random.default_rng(0), []
    request = Request(intervals=False, checks=False, resamples=100)
    for _ in range(40):  # the paper's design with J = 2, n = 60 and ρ = 0.9
        x = 0.9 * random.normal(size=(60, 1)) + np.sqrt(0.19) * random.normal(size=(60, 4))
        lines = np.where(random.random(60) < 0.7, 1 + x @ [3, 4, 5, 6], -1 - x @ [1, 2, 3, 5])
        found = analysed(x, lines + random.normal(size=60), request=request, starts=10).bootstrap
        covered += [(found.intervals.lower.variances < 1) & (found.intervals.upper.variances > 1)]
    assert np.mean(covered) > 0.88


def test_whole_groups_are_drawn_and_one_drawn_twice_is_two():
    groups = np.array([2, 0, 1, 2, 2, 1, 3])
    sample = one_sample(np.zeros((7, 1)), np.arange(7.0))
    drawn = resamples(replace(sample, groups=groups[None], frequencies=1 + sample.response), KEYS)
    originals, seen = [np.flatnonzero(groups == group).tolist() for group in range(4)], []
    for rows, labels, copies in zip(drawn.response, drawn.groups, drawn.frequencies, strict=True):
        assert ((copies == 0) | (copies == rows + 1)).all()
        seen += [originals.index(rows[(labels == g) & (copies > 0)].tolist()) for g in range(4)]
    np.testing.assert_allclose(np.bincount(seen), 200, rtol=0.2)


def test_frequencies_are_resampled_as_copies():
    sample = one_sample(np.zeros((3, 1)), np.arange(3.0))
    counts = resamples(replace(sample, frequencies=np.array([[0.0, 30, 70]])), KEYS).frequencies
    assert (counts.sum(axis=1) == 100).all()
    np.testing.assert_allclose(counts.std(axis=0), [0, 21**0.5, 21**0.5], rtol=0.15)


@pytest.mark.parametrize(
    "options",
    [
        "--response noisy --family t --weights-on age --equal-variances",
        "--response falls --family poisson --exposure days --groups patient",
        "--response passed --family binomial --trials tests --row-weights copies",
    ],
)
def test_errors_are_near_those_of_the_information(tmp_path, options):
    line = f"{options} --covariates log(dose) --components 2 --method ml --starts 20"
    found = fit_json(saved(clinic(), tmp_path), line, "--bootstrap", 100)
    for name, errors in found["intervals"]["standard_error"].items():
        if errors is not None and name != "df":
            np.testing.assert_allclose(
                found["bootstrap"]["standard_error"][name], errors, rtol=0.45
            )


def test_a_shrinkage_method_is_told_where_the_intervals_fail():
    doubts = analysed(*two_lines(), 2, "lt-hkp", Request(resamples=20), starts=10).warnings
    assert any("only part of their bias" in doubt for doubt in doubts)
