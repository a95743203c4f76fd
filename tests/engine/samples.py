"""Small collinear data sets for the engine's tests, and short ways to fit them."""

from dataclasses import replace

import numpy as np
import pytest

from mixliu_cli.engine import FAMILIES, METHODS, Analysis, Mixtures, Model, Rules, Samples, Solver
from mixliu_cli.engine.families import RandomIntercept
from mixliu_cli.engine.parameters import cheapest_order

STANDARD = Rules()
PUBLISHED = Rules("shrunk-twice", "keep", "likelihood", "previous", "previous")
TIGHT = Rules(tolerance=1e-12, max_iterations=20_000)
ML, EB = (METHODS["ml"](), "em"), (METHODS["eb"](), "em")
ALL_FAMILIES = FAMILIES | {"random intercept": RandomIntercept()}

both_protocols = pytest.mark.parametrize(
    "rules", [STANDARD, PUBLISHED], ids=["standard", "published"]
)
every_family = pytest.mark.parametrize("family", ALL_FAMILIES)


def named(name, *values, **options):
    return METHODS[name](*values, **options)


def analysis_of(model, estimator, rules=STANDARD, start=None, **options):
    chosen, algorithm = estimator
    of_model = {name: value for name, value in vars(model).items() if name != "J"}
    stopping = {"tolerance": rules.tolerance, "max_iterations": rules.max_iterations}
    options |= {"protocol": rules, "start": start if chosen.takes_start else None}
    return Analysis(chosen, (model.J,), algorithm, **of_model | stopping | options)


def solve(samples, model, estimator, *rules, **options):
    return Solver(samples).solve(analysis_of(model, estimator, *rules, **options), model.J)


def estimate(samples, model, estimators, *rules, **options):
    """The fits of several estimators, which share their work as in a study."""
    solver = Solver(samples)
    analyses = [analysis_of(model, each, *rules, **options) for each in estimators]
    return [solver.solve(analysis, model.J).fits for analysis in analyses]


def matched(fits, lines):
    gaps = lines[:, None] - fits.coefficients[:, None]
    return fits.reordered(cheapest_order((gaps**2).sum(axis=3)))


def draw_lines(lines, weights, covariates, rng):
    """Samples with these covariates (B, n, p), and errors of variance 1."""
    count, n, _ = covariates.shape
    design = np.dstack([np.ones((count, n)), covariates])
    means = (design * lines[rng.choice(len(lines), (count, n), p=weights)]).sum(axis=2)
    keys = rng.integers(2**63, size=count).astype(np.uint64)
    return Samples(design, means + rng.normal(size=(count, n)), keys)


def make_samples(count=6, n=60, J=2, p=3, rho=0.95, seed=0, offset=0.5):
    """Samples, and a start for each that lies `offset` from the truth."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(scale=3, size=(J, p + 1))
    design = np.sqrt(1 - rho**2) * rng.normal(size=(count, n, p + 1))
    design += rho * rng.normal(size=(count, n, 1))
    design[:, :, 0] = 1
    lines = (design * truth[rng.integers(J, size=(count, n))]).sum(axis=2)
    keys = rng.integers(2**63, size=count).astype(np.uint64)
    start = Mixtures.repeated(np.full(J, 1 / J), truth + offset, np.ones(J), count)
    return Samples(design, lines + rng.normal(size=(count, n)), keys), start


def make_family_samples(family, count=3, n=80, J=2, group_size=1, rho=0.8, seed=0):
    """Samples of a family, with exposures if it counts; the model; and the truth as a start."""
    rng, family = np.random.default_rng(seed), ALL_FAMILIES[family]
    samples, _ = make_samples(count, n, J, p=2, rho=rho, seed=seed)
    blocks = {"df": 4.0, "dispersions": np.full(J, 0.05), "group_variances": np.full(J, 0.1)}
    blocks = {name: values for name, values in blocks.items() if name in family.blocks}
    lines = np.array([[1.0, 0.5, 0.3], [-0.7, -0.4, -0.2], [0.0, 0.9, -0.9]])[:J]
    variances = np.full(J, 1.0 if family.discrete else 0.2)
    truth = Mixtures.repeated(np.full(J, 1 / J), lines, variances, count, family, **blocks)
    group_size = max(group_size, 4 if family.needs_groups else 1)
    groups = np.tile(np.arange(n) // group_size, (count, 1))
    samples = replace(
        samples,
        groups=groups if group_size > 1 else None,
        exposure=rng.integers(5, 15, (count, n)).astype(float) if family.discrete else None,
    )
    at = truth.components(samples)
    chances = rng.uniform(size=(count, 1, n))
    drawn = family.draw(samples, at) if family.needs_groups else family.quantile(chances, at)
    component = np.take_along_axis(rng.integers(J, size=(count, n)), groups, axis=1)
    response = np.take_along_axis(drawn, component[:, None], axis=1)[:, 0]
    return replace(samples, response=response), Model(J, True, family, blocks.get("df")), truth


def assert_identical(left, right):
    for name, array in left.arrays().items():
        np.testing.assert_array_equal(array, getattr(right, name), err_msg=name)
