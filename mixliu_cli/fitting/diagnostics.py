"""Warnings about a finished fit: what is doubtful in it, and where its model fails the data."""

from collections.abc import Iterator, Sequence
from itertools import combinations, compress, islice

import numpy as np
from scipy import special

from mixliu_cli.engine import (
    BLOCKS,
    GAUSSIAN,
    Booleans,
    Fits,
    Floats,
    Integers,
    Samples,
    Solution,
    Status,
    Uncertainty,
)
from mixliu_cli.engine.degeneracy import LEAST_VARIANCE_RATIO, coinciding
from mixliu_cli.engine.selection import count_parameters
from mixliu_cli.engine.streams import substreams, uniforms
from mixliu_cli.words import abridged, counted, joined, option

LEAST_DECIDING_ROWS = 2.5
_MANY_COLLAPSED = 0.1  # of the starts
_GROUPS_FOR_A_SANDWICH = 8  # it estimates a covariance from one score for each group
_MUCH_OF_A_LEVEL = 1 / 3
_ROWS_AT_A_TIME = 16384
_CLEAR = 3.5  # standard errors; a sound model should hardly ever get a warning
_OVERDISPERSED, _CORRELATED = 1.2, 0.05  # less would hardly change an interval
_STATUS_ADVICE = {
    Status.ITERATION_LIMIT: "The fit had not settled at the iteration limit. Raise the limit, or "
    "use fewer components.",
    Status.EMPTIED_COMPONENT: "A component lost its rows, so the fit stopped early. Use fewer "
    "components.",
    Status.COLLAPSED_VARIANCE: "A component's variance collapsed: its rows lie exactly on its "
    "line, and the likelihood has no maximum. Look for repeated values, or use fewer components.",
    Status.SINGULAR: "A component's rows do not determine its coefficients, so the fit stopped "
    "early. Use fewer components or covariates, or a method that shrinks more.",
    Status.SEPARATED: "The fit is separated: {separation}. The likelihood keeps rising as some "
    "coefficients grow without end, so their size means nothing. Use fewer components or "
    "covariates, or a method that shrinks more.",
}


def has_finished(solution: Solution) -> bool:
    """Tell whether the fit stopped normally: it converged or, under SEM, ran all iterations."""
    status = solution.scaled.status[0]
    wandered = status == Status.ITERATION_LIMIT and solution.analysis.algorithm == "sem"
    return bool(status == Status.CONVERGED or wandered)


def doubt_fit(solution: Solution, names: Sequence[str], weak: Booleans) -> Iterator[str]:
    """Yield warnings about the fit itself, such as a tiny, collapsed or duplicate component.

    `names` are the coefficients' names, and `weak` (J, q) marks those that a few rows decide.
    """
    alike = np.argwhere(coinciding(solution.scaled, solution.scaling.samples)[0]) + 1
    yield from _doubt_search(solution, distinct=not len(alike))
    if (dropped := solution.scaling.dropped) is not None:
        listed = joined([f"'{name}'" for name in compress(names, dropped)])
        yield f"The other covariates determine {listed}, whose coefficients are therefore set to 0."
    yield from _unidentifiable(solution)
    yield from _trimmed_levels(solution, names)
    rows, parameters = _component_rows(solution), _component_parameters(solution)
    for j in np.flatnonzero(_tiny(solution)):
        size = f"{rows[j]:.1f} rows for {parameters[j]} parameters"
        if rows[j] < rows.mean():
            yield f"Component {j + 1} is tiny: {size}. It may only describe a few outliers."
        else:
            yield f"Component {j + 1} has only {size}, so it may fit noise. Use fewer covariates."
    for j in np.flatnonzero(weak.any(axis=1)):
        listed = ", ".join(f"'{name}'" for name in compress(names, weak[j]))
        yield (
            f"The rows of component {j + 1} hardly determine {listed}: two rows or fewer decide "
            "the estimate, so trust neither it nor its interval. Merge a rare level with another, "
            "or check the extreme rows."
        )
    variances = solution.scaled.variances[0]
    for number, ratio in enumerate(variances / variances.max(), start=1):
        if ratio < LEAST_VARIANCE_RATIO:
            yield (
                f"Component {number} may have collapsed: its variance is {ratio:.1g} of the "
                "largest. Check whether its rows are repeated, rounded or computed values."
            )
    for a, b in alike:
        yield f"Components {a} and {b} coincide. Fewer components would fit as well."


def doubt_intervals(
    solution: Solution, uncertainty: Uncertainty, names: Sequence[str]
) -> Iterator[str]:
    """Yield warnings about the reliability of one fit's intervals.

    `names` are the coefficients' names.
    """
    for j, resting in enumerate(uncertainty.resting_on_prior[0], start=1):
        if listed := abridged([f"'{name}'" for name in compress(names, resting)]):
            yield (
                f"The rows{f' of component {j}' if solution.model.J > 1 else ''} cannot determine "
                f"{listed}. Such an interval rests on the prior of eb: it is finite only because "
                "the prior is. Use fewer covariates, or more rows."
            )
    if solution.analysis.robust and solution.samples.groups is not None:
        groups = solution.responsibilities[0] @ solution.samples.unit_shares[0]
        if groups.min() < _GROUPS_FOR_A_SANDWICH:
            yield (
                f"Component {groups.argmin() + 1} has only {counted(round(groups.min()), 'group')}"
                ", too few for the sandwich. Its intervals may be far too narrow."
            )
    if uncertainty.method and uncertainty.intervals and uncertainty.intervals.missing[0]:
        yield (
            "There are no intervals: this fit is not at a maximum that the data determine. "
            "Use fewer components or covariates."
        )
    elif uncertainty.unmixed[0]:
        yield (
            "The sampler's chains have not mixed, so the intervals are rough. The data may "
            "allow several groupings of the rows, or fewer components."
        )
    elif uncertainty.disputed[0]:
        yield (
            "The data also allow another grouping of the rows, which the method eb prefers. "
            "The intervals are widened to hold eb's, but the standard errors are too small."
        )


@np.errstate(all="ignore")
def doubt_model(solution: Solution, response: str) -> list[str]:
    """Return warnings where the data contradict the fitted model, as by overdispersion.

    `response` is the response's name.
    """
    doubts = [*_piled_up(solution, response)]
    if not solution.scaled.failed[0]:
        doubts += [*_overdispersed(solution), *_correlated(solution)]
        doubts += islice(_one_mode(solution), 1)
    *smaller, largest = solution.analysis.components
    if smaller and largest == solution.model.J:
        doubts.append(
            f"The chosen J = {largest} is the largest that was tried, so a larger one may fit "
            f"better. Widen {option('components')}."
        )
    return doubts


@np.errstate(all="ignore")
def quantile_residuals(fits: Fits, sample: Samples) -> Floats:
    """Return each row's normal score under the mixture (Dunn and Smyth, 1996).

    If the model is right they are standard normal. A count's is drawn within its step.
    """
    at, weights = fits.components(sample), fits.mixing_probabilities(sample)
    tails = fits.family.tails(fits.modelled(sample).response[:, None], at)
    below, at_most = ((weights * tail).sum(axis=1)[0] for tail in tails)
    within = uniforms(substreams(sample.keys, "quantile residuals"), len(below))[0]
    return special.ndtri((below + within * (at_most - below)).clip(1e-15, 1 - 1e-15))


def hardly_determined(solution: Solution) -> Booleans:
    """Mark the coefficients (J, q) whose estimates are decided by only one or two rows.

    Tiny components are passed over, since they get a warning of their own.
    """
    estimates = solution.fits.coefficients[0]
    if solution.scaled.failed[0]:
        return np.zeros(estimates.shape, dtype=bool)
    few = deciding_rows(solution) < LEAST_DECIDING_ROWS
    return few & ~_tiny(solution)[:, None] & (estimates != 0)


@np.errstate(all="ignore")
def deciding_rows(solution: Solution) -> Floats:
    """Return the effective number of rows behind each coefficient of each component, as (J, q).

    A least-squares coefficient is Σ u_i y_i, so row i adds u_i² to its variance. The count is
    Kish's, (Σ u²)² / Σ u⁴. It is 1 where a single row decides the coefficient, as for a rare level.
    """
    sample, fits, basis = solution.scaling.samples, solution.scaled, solution.scaling.basis
    # With this floor, a level that a component lacks counts as next to no rows.
    shares = (solution.responsibilities[0] + 1e-6) * sample.frequency_weights
    working = fits.family.regressions(sample, fits.components(sample))[0].weights
    working = np.broadcast_to(working, shares[None].shape)[0]
    contrasts = np.eye(sample.design.shape[2]) if basis is None else basis[0]
    contrasts = contrasts / abs(contrasts).max(axis=1, keepdims=True)
    counts = []
    for beta, share, weight in zip(fits.coefficients[0], shares, working, strict=True):
        used = beta != 0 if solution.analysis.method.is_sparse else slice(None)
        counts.append(_kish_counts(sample.design[0][:, used], share, weight, contrasts[:, used]))
    return np.array(counts)


def _kish_counts(
    design: np.ndarray, shares: np.ndarray, working: np.ndarray, contrasts: np.ndarray
) -> np.ndarray:
    pieces = [slice(i, i + _ROWS_AT_A_TIME) for i in range(0, len(design), _ROWS_AT_A_TIME)]
    weights = shares * working
    gram = sum((design[rows].T * weights[rows]) @ design[rows] for rows in pieces)
    pull = np.linalg.pinv(np.nan_to_num(gram, posinf=0, neginf=0), hermitian=True) @ contrasts.T
    squares, fourths = np.zeros((2, len(contrasts)))
    for rows in pieces:
        powers = np.square(design[rows] @ pull)
        squares += weights[rows] @ powers
        fourths += (weights[rows] * working[rows]) @ np.square(powers, out=powers)
    return squares**2 / fourths


def _component_rows(solution: Solution) -> Floats:
    return solution.responsibilities[0] @ solution.samples.frequency_weights[0]


def _component_parameters(solution: Solution) -> Integers:
    separate = [name for name in solution.model.family.blocks if BLOCKS[name].axes]
    return solution.scaled.coefficient_counts[0] + len(separate)


def _tiny(solution: Solution) -> Booleans:
    """Mark the components that hold fewer than two rows for each of their parameters."""
    small = _component_rows(solution) < 2 * _component_parameters(solution)
    return small & (solution.model.J > 1)


def _doubt_search(solution: Solution, distinct: bool) -> Iterator[str]:
    search, ways = solution.search, [solution.model.family.separation]
    if solution.scaled.weight_coefficients is not None:
        ways.append("the weights' covariates tell without fail which rows are in a component")
    if not has_finished(solution):
        advice = _STATUS_ADVICE[Status(solution.scaled.status[0])]
        yield advice.format(separation=", or ".join(filter(None, ways)))
    # Components that coincide lie on a ridge, where each start ends at a place of its own.
    elif search.reached == 1 < search.followed and distinct:
        yield "Only one start reached this fit, so a better one may exist. Try more starts."
    if search.collapsed > min(search.reached, _MANY_COLLAPSED * search.followed):
        yield (
            f"{search.collapsed:,} of {search.followed:,} starts rose to a higher likelihood and "
            "then collapsed, with a component on rows that it fits exactly. This fit is only the "
            "best of the rest, and may mean little. Look for repeated values, or use fewer "
            "components."
        )


def _unidentifiable(solution: Solution) -> Iterator[str]:
    """Yield a warning if a binomial mixture has too few trials in a row to be identifiable.

    A mixture of J binomials has 2J − 1 parameters, and m trials can determine only m.
    """
    sample, J = solution.samples, solution.model.J
    if not solution.model.family.bounded:
        return
    trials = sample.exposures
    if sample.groups is not None:
        trials = sample.group_sums((trials * sample.frequency_weights)[:, None])[:, 0]
    enough, design = (trials >= 2 * J - 1)[0], sample.design[0]
    if not enough.all() and (
        not enough.any() or np.linalg.matrix_rank(design[enough]) < design.shape[1]
    ):
        unit = "row" if sample.groups is None else "group"
        yield (
            f"This binomial mixture is not identifiable from its trials: {J} components need "
            f"{2 * J - 1} in a {unit}, and {'too few' if enough.any() else 'no'} {unit}s have "
            "that many. Only the logistic shape tells the components apart, so very different "
            "mixtures may fit equally well. Use fewer components, or give the trials or the "
            "groups that share a component."
        )


def _trimmed_levels(solution: Solution, names: Sequence[str]) -> Iterator[str]:
    """Yield a warning for each rare level of a factor that lost many of its rows to trimming.

    Its few rows may all belong to one component, and be no outliers. `names` are the coefficients'.
    """
    trimmed = solution.trimmed[0]
    if not trimmed.any():
        return
    for name, column in zip(names, solution.samples.design[0].T, strict=True):
        for level in (1, 0) if np.isin(column, (0, 1)).all() else ():
            rows, lost = (column == level).sum(), trimmed[column == level].sum()
            if lost >= max(3, _MUCH_OF_A_LEVEL * rows) and 2 * rows < len(column):
                yield (
                    f"Trimming left out {lost:,} of the {rows:,} rows in which '{name}' is "
                    f"{level}. They may be sound rows of a rare level, so compare its effect "
                    f"with that in a fit without {option('trim')}."
                )


def _pearson_residuals(solution: Solution) -> Floats:
    sample, family = solution.scaling.samples, solution.model.family
    at = solution.scaled.components(sample)
    return ((sample.response[:, None] - family.mean(at)) / np.sqrt(family.variance(at)))[0]


def _overdispersed(solution: Solution) -> Iterator[str]:
    family, sample = solution.model.family, solution.samples
    if family.blocks or (family.bounded and sample.exposure is None):
        return  # it has a parameter for its variance, or single trials, which cannot vary more
    counts = sample.frequency_weights[0]
    squares = np.nansum(solution.responsibilities[0] * _pearson_residuals(solution) ** 2, axis=0)
    ratio = counts @ squares / max(counts.sum() - count_parameters(solution)[0], 1)
    error = np.sqrt(max(np.average((squares - ratio) ** 2, weights=counts), 2) / counts.sum())
    if ratio > max(_OVERDISPERSED, 1 + (_CLEAR - 1) * error):
        fault = f"The counts are overdispersed: they vary {ratio:,.1f} times as much as "
        fault += f"{family.title} counts would"
        yield from _too_noisy(
            solution, fault, None if family.bounded else option("family", "negbin")
        )


def _correlated(solution: Solution) -> Iterator[str]:
    sample, family = solution.samples, solution.model.family
    if sample.groups is None or family.needs_groups:
        return
    groups, counts = sample.groups[0], sample.frequency_weights[0]
    likeliest = solution.responsibilities[0].argmax(axis=0)
    residuals = np.take_along_axis(_pearson_residuals(solution), likeliest[None], 0)[0]
    residuals /= np.sqrt(np.average(residuals**2, weights=counts))
    sizes, sums = np.bincount(groups, counts), np.bincount(groups, counts * residuals)
    pairs = sizes @ (sizes - 1)
    correlation = (sums @ sums - counts.sum()) / pairs
    if pairs > 0 and correlation > max(_CORRELATED, _CLEAR * np.sqrt(2 / pairs)):
        fault = f"The residuals of a group's rows are correlated ({correlation:.2f}), "
        fault += "which this model does not allow"
        remedy = option("random_intercept", True) if family == GAUSSIAN else None
        yield from _too_noisy(solution, fault, remedy)


def _too_noisy(solution: Solution, fault: str, better_model: str | None) -> Iterator[str]:
    """Yield a warning that the data vary more than the model allows, with the consequences.

    `fault` says what was found, and `better_model` is the option that would allow for it. Robust
    standard errors are suggested too, although they mend only the intervals.
    """
    analysis, harms, remedies = solution.analysis, [], [better_model] if better_model else []
    if not (analysis.robust or analysis.why_no_intervals):
        harms.append("the intervals are too narrow")
        remedies.append(option("robust", True))
    if len(analysis.components) > 1 and solution.model.J > 1:
        harms.append("the chosen J may be too large")
    if harms or not analysis.robust:
        harm = f", so {joined(harms)}" if harms else ""
        yield f"{fault}{harm}." + (f" Use {joined(remedies, 'or')}." if remedies else "")


def _piled_up(solution: Solution, name: str) -> Iterator[str]:
    """Yield a warning if rows are piled up at the response's least or greatest value.

    That suggests censoring or excess zeros. `name` is the response's name.
    """
    sample, fits = solution.samples, solution.fits
    values, codes = np.unique(sample.response[0], return_inverse=True)
    counts = np.bincount(codes, sample.frequency_weights[0])
    values, counts = values[counts > 0], counts[counts > 0]
    if len(values) < 5:
        return
    for word, (end, *beside) in {"floor": (0, 1, 2), "ceiling": (-1, -2, -3)}.items():
        near, far = counts[beside]
        expected = max(near, far)
        if fits.family.discrete:
            # Many counts of 0 may be what the model expects, or what a steep fall leads up to.
            at, weights = fits.components(sample), fits.mixing_probabilities(sample)
            tails = (fits.family.tails(values[place], at) for place in (end, beside[0]))
            here, there = ((weights * (b - a) * sample.frequency_weights).sum() for a, b in tails)
            expected = max(here * max(near / there, 1), near * max(near / far, 1))
        if counts[end] >= max(4, counts.sum() / 100, 1.3 * expected + 3 * np.sqrt(expected)):
            yield (
                f"The response '{name}' is piled up at a {word}: {counts[end]:,.10g} of "
                f"{counts.sum():,.10g} rows are at {values[end]:g}. If it is censored there, the "
                "slopes are too flat, and a component may only describe the pile. mixliu has no "
                "model for censored or zero-inflated responses."
            )


def _one_mode(solution: Solution) -> Iterator[str]:
    """Yield a warning for each pair of parallel components whose densities sum to one mode.

    They may be a single skewed or heavy-tailed population.
    """
    fits, sample = solution.scaled, solution.scaling.samples
    # Whole groups, or covariates of the weights, can tell apart what one row's density cannot.
    if fits.family.discrete or sample.groups is not None or sample.weight_design is not None:
        return
    predictors, variances = fits.components(sample).predictors[0], fits.variances[0]
    rows, alike = _component_rows(solution), coinciding(fits, sample)[0]
    # Slopes that are truly equal still differ by chance. The 3 allows for rows whose component is
    # in doubt, which tell less than known ones would.
    slopes = np.maximum(fits.coefficient_counts[0] - 1, 1)
    chance = 3 * special.chdtri(slopes, 0.01) * variances / rows
    for a, b in combinations(range(len(rows)), 2):
        pair, gaps = [a, b], predictors[a] - predictors[b]
        grid = np.linspace(0, gaps.mean(), 200)[:, None] - [gaps.mean(), 0]
        heights = np.exp(-0.5 * grid**2 / variances[pair]) @ (rows / np.sqrt(variances))[pair]
        dips = ((heights[1:-1] < heights[:-2]) & (heights[1:-1] < heights[2:])).any()
        if gaps.var() < chance[pair].sum() and not dips and not alike[a, b]:
            yield (
                f"As far as the data show, components {a + 1} and {b + 1} differ only in level or "
                "spread, and together have one mode. They may be one skewed group, or one with "
                "heavy tails."
            )
