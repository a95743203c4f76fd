"""What holds for any sample: no exception, honest statuses, no dependence on the batch."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

from mixliu_cli.engine import (
    ALGORITHMS,
    STUDY,
    Analysis,
    Mixtures,
    Model,
    Rules,
    Samples,
    Solver,
    Status,
)
from mixliu_cli.engine.fit import fit
from mixliu_cli.engine.streams import key_for, numbered, substreams, uniforms
from mixliu_cli.errors import OptionError
from tests.conftest import ROOT
from tests.engine.samples import (
    EB,
    ML,
    PUBLISHED,
    STANDARD,
    assert_identical,
    estimate,
    make_samples,
    named,
    solve,
)

EVERY_ESTIMATOR = [
    (named(family), algorithm)
    for family in ("ml", "ridge", "lt-hkp", "lt-itr")
    for algorithm in ALGORITHMS
] + [EB, *((named(name), "em") for name in ("lasso", "adaptive-lasso", "scad"))]


def spoil(samples, fault):
    design, response = samples.design, samples.response
    match fault:
        case "duplicate column":
            design[:, :, -1] = design[:, :, 0]
        case "zero column":
            design[:, :, -1] = 0
        case "constant response":
            response[:] = 3
        case "zero response":
            response[:] = 0
        case "exact line":
            response[:] = design.sum(axis=2)
        case "outlier":
            response[:, 0] = 1e9
        case "huge":
            design *= 1e160
        case "nan":
            response[:, 0] = np.nan
        case "infinite":
            (design[:, :, -1] if design.shape[2] > 1 else response)[:, 0] = np.inf


FAULTS = ["none", "duplicate column", "zero column", "constant response", "zero response"]
FAULTS += ["exact line", "outlier", "huge", "nan", "infinite"]


@pytest.mark.parametrize("fault", FAULTS)
@settings(max_examples=12)
@given(
    n=st.integers(1, 25),
    J=st.integers(1, 4),
    p=st.integers(0, 4),
    rules=st.sampled_from([STANDARD, PUBLISHED]),
    given_start=st.booleans(),
    trim=st.sampled_from([0.0, 0.0, 0.2]),
)
def test_a_hard_sample_gets_a_status_and_no_nan_converges(fault, n, J, p, rules, given_start, trim):
    samples, start = make_samples(count=2, n=n, J=J, p=p)
    spoil(samples, fault)
    start = start if given_start else None
    for fits in estimate(
        samples, Model(J, trim=trim), EVERY_ESTIMATOR, rules, start=start, starts=3
    ):
        assert fits.weights.shape == (2, J)
        good = fits[~fits.failed]
        for values in (good.coefficients, good.variances, good.k, good.d, good.log_likelihood):
            assert np.isfinite(values).all()
        np.testing.assert_allclose(fits.weights.sum(axis=1), 1)
        assert fault not in ("nan", "infinite") or fits.failed.all() or trim


@pytest.mark.parametrize(
    ("fault", "status"),
    [("duplicate column", Status.SINGULAR), ("exact line", Status.COLLAPSED_VARIANCE)],
)
def test_statuses_name_the_cause(fault, status):
    samples, start = make_samples(J=1)
    spoil(samples, fault)
    assert (estimate(samples, Model(1), [ML], start=start)[0].status == status).all()


@pytest.mark.parametrize("given_start", [True, False])
@pytest.mark.parametrize(("n", "trim"), [(40, 0.0), (410, 0.0), (50, 0.1)])
def test_a_fit_does_not_depend_on_its_neighbours_or_on_the_other_estimators(n, trim, given_start):
    samples, start = make_samples(count=19, n=n, J=3)
    spoil(samples[4:5], "nan")

    def fit_to(members, estimators):
        own_start = start[members] if given_start else None
        return estimate(
            samples[members], Model(3, trim=trim), estimators, PUBLISHED, start=own_start, starts=4
        )

    together = fit_to(slice(None), EVERY_ESTIMATOR)
    for members in (np.array([11]), np.array([18, 3, 7])):
        for estimator, fits in zip(EVERY_ESTIMATOR, together, strict=True):
            assert_identical(fit_to(members, [estimator])[0], fits[members])


@given(seed=st.integers(0, 1000), J=st.integers(1, 3))
def test_ml_by_em_never_lowers_the_likelihood(seed, J):
    samples, start = make_samples(count=1, J=J, seed=seed)
    path = solve(samples, Model(J), ML, Rules(max_iterations=8), start=start).iterates()
    assert len(path) > 1
    assert (np.diff(path.log_likelihood) > -1e-6).all()


def test_the_singular_status_does_not_depend_on_units():
    samples, start = make_samples()
    units = np.array([1, 1e-9, 1e9, 1])
    rescaled = Samples(samples.design * units, samples.response, samples.keys)
    rescaled_start = Mixtures(start.weights, start.coefficients / units, start.variances)
    (plain,) = estimate(samples, Model(2), [ML], start=start)
    (scaled,) = estimate(rescaled, Model(2), [ML], start=rescaled_start)
    assert (scaled.status == Status.CONVERGED).all()
    np.testing.assert_allclose(scaled.coefficients * units, plain.coefficients, rtol=1e-7)


def test_streams_are_uniform_and_unrelated():
    draws = uniforms(numbered(key_for("test"), np.arange(200))[0], 500)
    assert kstest(draws.ravel(), "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(draws) - np.eye(200)).max() < 6 / np.sqrt(500)


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_gives_the_same_answers(monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    command += [
        "tests/engine/test_em.py",
        "-k",
        "(twelve and 2-4-60) or near_singular",
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_cross_validation_repeats_the_whole_analysis_without_each_fold():
    samples, _ = make_samples(count=3, n=45, p=1)
    folds = np.arange(45) % 4
    analysis = Analysis.of(
        STUDY, "ridge", [1, 2], criterion="bic", standardize=True, tolerance=1e-12
    )
    (result,) = fit(samples, [analysis], folds)
    for fold in range(4):
        keyed = replace(samples, keys=substreams(samples.keys, f"fold {fold}"))  # for its starts
        training, unseen = (
            keyed.rows(np.flatnonzero(rows)) for rows in (folds != fold, folds == fold)
        )
        for members, solution in fit(training, [analysis])[0].chosen():
            errors = unseen[members].response - solution.fits.mean(unseen[members])
            np.testing.assert_allclose(
                result.held_out.errors[members][:, folds == fold], errors, atol=1e-4
            )


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("rigde", {}, "Did you mean 'ridge'"),
        ("ml", {"k": 1}, "has no k"),
        ("ridge", {"penalty": 1}, "lasso, adaptive-lasso, scad"),
        ("lasso", {"penalty": -1}, "at least 0"),
        ("lasso", {"robust": True}, "this fit has none"),
        ("eb", {"algorithm": "cem"}, "no CEM form"),
        ("ml", {"trim": 10}, "from 0 to 0.5"),
        ("ml", {"family": "t", "random_intercept": True}, "Only normal components"),
        ("ml", {"family": "poisson", "log_response": True}, "takes no logarithm"),
        ("ml", {"df": 3}, "Only t components"),
    ],
)
def test_an_impossible_analysis_is_refused_before_any_arithmetic(method, options, words):
    with pytest.raises(OptionError, match=words):
        Analysis.of(STUDY, method, [2], **options)


def test_methods_share_their_retries_and_get_the_fits_that_they_would_alone():
    """Three components are too many here, so fits often fail and are tried from another maximum."""
    samples, _ = make_samples(count=40, n=30, p=1)
    names = ("ml", "ridge", "lt-hkp", "lt-itr")
    analyses = [Analysis.of(STUDY, name, [3], algorithm="sem") for name in names]
    solver = Solver(samples)
    together = [solver.solve(analysis, 3) for analysis in analyses]
    assert (together[0].start.objective != together[-1].start.objective).any()
    for analysis, shared in zip(analyses, together, strict=True):
        alone = Solver(samples).solve(analysis, 3)
        np.testing.assert_array_equal(shared.fits.coefficients, alone.fits.coefficients)
