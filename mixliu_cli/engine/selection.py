"""Choose the number of components: by the Bayesian evidence, a criterion, or bootstrap tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import lgamma, log, pi

import numpy as np
from scipy import special

from mixliu_cli.engine.degeneracy import Grade
from mixliu_cli.engine.empirical_bayes import (
    EVIDENCE_WEIGHT_COUNT,
    evidence_prior,
    exponents_log_prior,
    learned_precision,
    refitted,
)
from mixliu_cli.engine.estimation import Solution, Solver
from mixliu_cli.engine.kernels.state import Hyperprior
from mixliu_cli.engine.parameters import Fits, Model
from mixliu_cli.engine.samples import Floats, Integers, Samples
from mixliu_cli.engine.scaling import Scaling
from mixliu_cli.engine.streams import numbered, substreams
from mixliu_cli.engine.uncertainty.information import (
    Layout,
    information,
    inverse_root,
    prior_information,
    tied,
)

TEST_SIZE = 0.05
SIMULATIONS = 199
# With this many statistics above the observed one, the test can no longer reject.
ENOUGH = round(TEST_SIZE * (SIMULATIONS + 1))
CELLS_PER_BATCH = 2_000_000


@dataclass(frozen=True)
class Choice:
    """Which of C candidate numbers of components each of B samples chose, with their scores."""

    index: Integers  # (B,), among the candidates
    # (B, C), on the scale of −2 log-likelihood. For `lrt`, the p-value of each candidate against
    # the next; NaN for the last, and after the first that is not rejected.
    scores: Floats
    # The fits that were scored. Trimmed candidates are fitted again, to the rows that all keep.
    compared: Sequence[Solution]


@np.errstate(all="ignore")
def choose_components(
    solver: Solver, candidates: Sequence[Solution], criterion: str | None = None
) -> Choice:
    """Choose each sample's number of components among the `candidates`.

    The candidates are one analysis's fits, for rising numbers of components. The analysis's own
    criterion is used unless `criterion` names another. `solver` makes any further fits that the
    criterion needs.
    """
    size, analysis = len(solver.samples), candidates[0].analysis
    criterion = criterion or analysis.criterion
    if len(candidates) == 1:
        return Choice(np.zeros(size, np.int64), np.full((size, 1), np.nan), candidates)
    if analysis.trim:
        common = np.minimum.reduce([each.samples.frequency_weights for each in candidates])
        solver = Solver(replace(solver.samples, frequencies=common))
        analysis = replace(analysis, trim=0.0)
        candidates = [solver.solve(replace(analysis, start=c.fits), c.model.J) for c in candidates]
    counts = [each.model.J for each in candidates]
    if criterion == "lrt":
        # A longer search in the data than in the simulated samples would reject too often.
        scores = _p_values([solver.solve(analysis.brief(), J) for J in counts])
        return Choice((scores <= TEST_SIZE).sum(axis=1), scores, candidates)
    if criterion == "evidence":
        # The evidence belongs to a model, not to a method, so it always comes from `eb`'s fits.
        bayesian = candidates
        if not analysis.method.bayesian:
            bayesian = [solver.solve(analysis.by_empirical_bayes(), J) for J in counts]
        scores = np.column_stack([*map(evidence, bayesian)])
        barred = [each.scaled.broken for each in candidates]
    else:  # a degenerate fit would win by its flaw
        scores = np.column_stack([*map(INFORMATION_CRITERIA[criterion], candidates)])
        barred = [each.grades != Grade.SOUND for each in candidates]
    return Choice(np.lexsort((scores, np.column_stack(barred)))[:, 0], scores, candidates)


def count_parameters(solution: Solution) -> Integers:
    """Count each fit's free parameters."""
    coefficients = solution.scaled.coefficient_counts.sum(axis=1)
    return coefficients + solution.model.count_other_parameters(solution.samples)


def aic(solution: Solution) -> Floats:
    """Return Akaike's criterion (AIC) for each fit. A lower value is better."""
    return -2 * solution.fits.log_likelihood + 2 * count_parameters(solution)


def bic(solution: Solution) -> Floats:
    """Return Schwarz's criterion (BIC) for each fit. A lower value is better.

    Its sample size is the number of rows, even where the rows are in groups.
    """
    rows = solution.samples.sizes
    return -2 * solution.fits.log_likelihood + count_parameters(solution) * np.log(rows)


def icl(solution: Solution) -> Floats:
    """Return the ICL criterion for each fit (Biernacki, Celeux and Govaert, 2000).

    It is BIC plus twice the classification entropy, which penalises components that overlap.
    """
    return bic(solution) + 2 * classification_entropy(solution)


def classification_entropy(solution: Solution) -> Floats:
    """Return each fit's entropy −Σ τ log τ, over the posterior probabilities τ of components.

    The sum is over rows, or over groups where there are any. It is 0 when every one's component is
    certain.
    """
    by_row = special.entr(solution.responsibilities).sum(axis=1)
    return (by_row * solution.samples.unit_shares).sum(axis=1)


INFORMATION_CRITERIA = {"bic": bic, "aic": aic, "icl": icl}


def evidence(solution: Solution) -> Floats:
    """Return −2 log of the data's marginal likelihood under the empirical Bayes model.

    A lower value is better, and a fit that broke down gets NaN.

    BIC charges every component the same, so a few rows that happen to lie on a line can pay for
    one. The evidence averages the likelihood over the priors, where such a spike counts for little.

    The objective of an empirical Bayes fit has the coefficients integrated out, but lacks the
    priors' constants, which depend on J. The other parameters are integrated out by Laplace's
    method.
    """
    axes, model = solution.scaling, solution.model
    priors = evidence_prior(axes, model)
    fits = refitted(axes, model, solution.scaled, priors)
    rows, q = axes.samples.sizes, fits.coefficients.shape[2]
    total = fits.objective + axes.log_jacobian + _of_overlap(axes, model, fits)
    total += _of_coefficients(priors.hyperprior, model, q)
    total += _of_weights(axes.samples, model, fits.weights)
    for name in model.free_blocks:
        shares = np.ones((len(fits), 1)) if model.is_shared(name) else fits.weights
        if name == "variances":
            total += _of_variances(priors.hyperprior, rows[:, None] * shares)
        elif not model.is_shared(name):  # it has no prior, and is charged as BIC charges it
            units = axes.samples.unit_shares.sum(axis=1, keepdims=True)
            total -= np.log1p(units * shares).sum(axis=1) / 2
    total += lgamma(model.J + 1)  # the components can be labelled in J! ways
    return np.where(fits.broken | solution.scaled.broken, np.nan, -2 * total)


def _of_overlap(axes: Scaling, model: Model, fits: Fits) -> Floats:
    """Return the term of the log evidence that allows for not knowing the rows' components.

    The other terms take each row's component as known, and so make the posterior too narrow. If M
    is the share of the information that is missing, they lack −½ log|I − M|. This returns the first
    term of that series, ½ tr M, which stays small where a needless component makes I − M singular.
    """
    parts = information(axes.samples, model, fits)
    precision = learned_precision(axes, fits)
    complete = parts.complete + prior_information(axes.samples, model, parts, precision)
    free = Layout(model, axes.samples).free_parameters()
    root = inverse_root(tied(complete, free))[0]
    shares = np.linalg.eigvalsh(np.nan_to_num(root.mT @ tied(parts.missing, free) @ root))
    return shares.clip(0, 1).sum(axis=1) / 2


def _of_coefficients(hyperprior: Hyperprior, model: Model, q: int) -> float:
    J = model.J
    shape = hyperprior.scale_shape + J * (q - model.intercept) / 2
    scale = (
        lgamma(shape)
        - lgamma(hyperprior.scale_shape)
        + hyperprior.scale_shape * log(hyperprior.scale_rate)
    )
    intercepts = J * model.intercept * log(hyperprior.intercept_precision) / 2
    return J * q / 2 + scale + intercepts - np.logaddexp.reduce(exponents_log_prior())


def _of_weights(samples: Samples, model: Model, weights: Floats) -> Floats:
    """Return the mixing weights' term of the log evidence, under their Dirichlet prior.

    It comes from Laplace's method. If the weights depend on covariates, each slope of that model is
    charged as in BIC.
    """
    pseudo_count, J = EVIDENCE_WEIGHT_COUNT, model.J
    units = samples.unit_shares.sum(axis=1)
    slopes = 0 if samples.weight_design is None else samples.weight_design.shape[2] - 1
    volume = (J - 1) * np.log(2 * pi / (units + J * pseudo_count)) - np.log(weights).sum(axis=1)
    volume -= (J - 1) * slopes * np.log(units)
    return lgamma(J * pseudo_count) - J * lgamma(pseudo_count) + volume / 2


def _of_variances(hyperprior: Hyperprior, rows: Floats) -> Floats:
    """Return the variances' term of the log evidence, by Laplace's method.

    `rows` (B, J) counts the rows behind each variance. The variances have inverse-χ² priors about a
    common value, whose logarithm has a flat prior.
    """
    half, count = hyperprior.variance_count / 2, rows.shape[1]
    curvature = rows[:, :, None] / 2 * np.eye(count) + half * (np.eye(count) - 1 / count)
    volume = count * log(2 * pi) - np.linalg.slogdet(curvature)[1]
    return lgamma(count * half) - count * (lgamma(half) + half * log(count)) + volume / 2


def _p_values(candidates: Sequence[Solution]) -> Floats:
    """Return the p-values of bootstrap tests of each number of components against the next.

    The shape is (samples, candidates). A sample's tests end at the first that does not reject, and
    its remaining entries are NaN.
    """
    found = np.full((len(candidates[0].samples), len(candidates)), np.nan)
    for i in range(len(found)):
        for index, (smaller, larger) in enumerate(pairwise(candidates)):
            found[i, index] = p_value(smaller[i : i + 1], larger[i : i + 1])
            if found[i, index] > TEST_SIZE:
                break
    return found


def p_value(smaller: Solution, larger: Solution) -> float:
    """Test one sample's mixture against a larger one by the parametric bootstrap (McLachlan, 1987).

    Simulation stops once the test cannot reject, with the p-value of Besag and Clifford (1991).
    """
    sample, counts = smaller.samples, (smaller.model.J, larger.model.J)
    observed = _likelihood_ratio(smaller, larger)[0]
    keys = numbered(substreams(sample.keys, f"test of {counts[0]}"), np.arange(SIMULATIONS))[0]
    cells = sample.frequency_weights.sum() * sample.design.shape[2]
    size = int(np.clip(CELLS_PER_BATCH // cells, 1, 2 * ENOUGH))
    above: list[int] = []
    for first in range(0, SIMULATIONS, size):
        solver = Solver(smaller.fits.draw(sample, keys[first : first + size]))
        ratios = _likelihood_ratio(*(solver.solve(smaller.analysis, J) for J in counts))
        above.extend(first + np.flatnonzero(ratios >= observed))
        if len(above) >= ENOUGH:
            return max(ENOUGH / (above[ENOUGH - 1] + 1), (ENOUGH + 1) / (SIMULATIONS + 1))
    return (len(above) + 1) / (SIMULATIONS + 1)


def _likelihood_ratio(smaller: Solution, larger: Solution) -> Floats:
    """Return the likelihood-ratio statistic of the larger mixture against the smaller.

    That is twice the gain in log-likelihood, or −∞ where the larger mixture's fit failed.
    """
    gain = 2 * (larger.fits.log_likelihood - smaller.fits.log_likelihood)
    return np.where(larger.fits.failed, -np.inf, np.nan_to_num(gain, nan=-np.inf))
