"""Everything that `mixliu fit` and `MixtureRegression` find out about one data set."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, compress, product
from typing import Any

import numpy as np

from mixliu_cli.engine import (
    BLOCKS,
    CRITERIA,
    DEFAULT_CRITERION,
    Analysis,
    Booleans,
    Floats,
    Integers,
    Intervals,
    Samples,
    Solution,
    Solver,
    Status,
    Uncertainty,
)
from mixliu_cli.engine.analysis import check_count
from mixliu_cli.engine.fit import Result, fit
from mixliu_cli.engine.selection import Choice, choose_components, classification_entropy
from mixliu_cli.engine.streams import key_for
from mixliu_cli.engine.uncertainty.intervals import assess, coefficient_differences
from mixliu_cli.errors import InputError, RunError
from mixliu_cli.files.dataset import Dataset
from mixliu_cli.files.encoding import Encoding
from mixliu_cli.fitting.bootstrap import LEAST_RESAMPLES, Bootstrap, bootstrap, doubt_bootstrap
from mixliu_cli.fitting.cross_validation import Score, assign_folds, compare_methods
from mixliu_cli.fitting.data_checks import (
    Collinearity,
    doubt_columns,
    doubt_response,
    list_faults,
    measure_collinearity,
    shortage,
)
from mixliu_cli.fitting.diagnostics import (
    doubt_fit,
    doubt_intervals,
    doubt_model,
    hardly_determined,
)
from mixliu_cli.fitting.one_population import OnePopulation, check_one_population
from mixliu_cli.words import abridged, counted, joined, option

log = logging.getLogger(__name__)

_THRIFTY_METHODS = "a method that needs fewer rows: eb, a sparse one, or ridge with a fixed k"


@dataclass(frozen=True)
class Request:
    """What the user wants besides the fit: intervals, checks, a bootstrap, cross-validation."""

    seed: int = 0
    intervals: bool = True
    level: float = 0.95
    checks: bool = True
    resamples: int | None = None
    folds: int | None = None
    # Whether data that make the fit meaningless are refused. Within scikit-learn's searches, where
    # a fold may lack a level, they only get a warning.
    strict: bool = True

    def __post_init__(self) -> None:
        check_level(self.level)
        if self.resamples is not None:
            check_count("bootstrap", "number of resamples", self.resamples, 10**6, LEAST_RESAMPLES)


@dataclass(frozen=True)
class Difference:
    """The difference of one coefficient between two components, with its confidence interval."""

    components: tuple[int, int]  # from 1
    name: str
    estimate: float
    standard_error: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The fit to one data set, with its intervals, checks and warnings.

    It holds everything that `mixliu fit` prints and `MixtureRegression` exposes.
    """

    request: Request
    encoding: Encoding
    rows: Integers  # (n,): each row's position in the table, from 0
    sample: Samples
    analysis: Analysis  # as it was asked for
    choice: Choice
    solution: Solution  # the chosen fit, with the heaviest component first
    collinearity: Collinearity
    weak: Booleans  # (J, q): the coefficients that a component's rows hardly determine
    warnings: list[str]
    uncertainty: Uncertainty | None  # None if it was not asked for
    one_population: OnePopulation | None
    bootstrap: Bootstrap | None
    scores: list[Score] | None

    @property
    def intervals(self) -> Intervals | None:
        """The standard errors and limits of the fit's parameters, or None if none are valid."""
        if self.uncertainty is None or (found := self.uncertainty.intervals) is None:
            return None
        # A plug-in's limits have no method, and may leave out the coefficients.
        if self.uncertainty.method and found.missing[0]:
            return None
        return found.mapped(lambda kind: kind[0])

    @property
    def intervals_note(self) -> str:
        """Sentences saying how the confidence intervals were made, or why there are none."""
        assert self.uncertainty is not None
        if self.uncertainty.method and not self.intervals:
            return "The fit is not at a maximum that the data determine."
        note = self.uncertainty.description
        if self.analysis.robust and self.sample.groups is not None:
            note += " They are clustered by group."
        if self.intervals and self.analysis.trim:
            note += " They take the kept rows as given, and ignore that the fit chose them."
        if not self.intervals:
            return note
        if self.analysis.method.bayesian:
            note += (
                " The estimates are shrunk and the intervals are not, so estimate / std. error is "
                "no test: see whether the interval holds 0."
            )
            cause = "the estimates' priors pull further than the data alone would go"
        elif self.uncertainty.method:
            cause = "the intervals allow for ML's bias in a small sample"
        else:
            cause = "the plug-in gave these limits"
        names = self._outside(self.intervals)
        names += [
            "the difference in '{}' of components {} and {}".format(each.name, *each.components)
            for each in self.differences or ()
            if each.estimate < each.lower or each.estimate > each.upper
        ]
        return note + _lying_outside(names, cause)

    @property
    def bootstrap_note(self) -> str:
        """A sentence on any estimates that lie outside their bootstrap intervals, or else ""."""
        if not (self.bootstrap and self.bootstrap.intervals):
            return ""
        names = self._outside(self.bootstrap.intervals)
        return _lying_outside(names, "the intervals take off the estimates' bias").strip()

    def _outside(self, intervals: Intervals) -> list[str]:
        """Name the parameters whose estimates lie outside these intervals."""
        names, estimates, J = [], self.solution.fits[0], self.solution.model.J
        for block, lower in intervals.lower.blocks().items():
            values, upper = getattr(estimates, block), getattr(intervals.upper, block)
            # An estimate at a bound of its range, or one that the model fixes, is also a limit.
            rounding = 1e-9 * abs(values)
            outside = np.atleast_1d((values < lower - rounding) | (values > upper + rounding))
            for j, row in enumerate(outside.reshape(len(outside), -1), start=1):
                owner = f" in component {j}" if J > 1 and BLOCKS[block].axes else ""
                names += [f"'{title}'{owner}" for title in compress(self.titles(block), row)]
        return names

    @property
    def notes(self) -> list[str]:
        """Sentences that are needed to interpret the coefficients, such as the reference levels."""
        notes, method = self.encoding.notes(), self.analysis.method
        is_standard = self.solution.scaling.is_standard
        # Standardising makes the two codings of a factor with two levels the same, but not the
        # two codings of its products.
        factors = [
            part.column
            for term in self.encoding.covariates
            for part in term.sources
            if part.reference is not None
            and (len(part.levels) > 2 or term.parts or not is_standard)
        ]
        if factors and method.shrinks and method.role != "fitter":
            change = "keep other levels" if method.is_sparse else "differ"
            notes.append(
                f"The levels of {joined(list(dict.fromkeys(factors)))} are shrunk towards the "
                f"reference, so a fit with another reference may {change}"
            )
        return notes

    @property
    def trimmed_rows(self) -> Integers:
        """The positions in the table, from 0, of the rows that trimming left out of the fit."""
        return self.rows[self.solution.trimmed[0]]

    def sizes(self, weights: Floats) -> Floats:
        """Sum the rows' `weights` (1, n) within each component, and return the totals (J,).

        Each row counts in its likeliest component.
        """
        likeliest = self.solution.responsibilities[0].argmax(axis=0)
        return np.bincount(likeliest, weights[0], self.solution.model.J).astype(float).round(9)

    @property
    @np.errstate(invalid="ignore")
    def classification(self) -> Floats:
        """The classification table (J, J), which shows how well the components are separated.

        Entry (a, b) is the mean probability of component b among the rows, or groups, whose
        likeliest component is a.
        """
        units = self.solution.samples.unit_shares
        totals = [self.sizes(units * each) for each in self.solution.responsibilities[0]]
        return np.transpose(totals) / self.sizes(units)[:, None]

    @property
    def entropy(self) -> float:
        """The relative entropy of the classification, from 0 to 1, or NaN for one component.

        It is 1 if every row's component is certain, and 0 if all components are equally likely.
        """
        most = self.solution.samples.unit_shares.sum() * np.log(self.solution.model.J)
        return float(1 - classification_entropy(self.solution)[0] / most) if most else np.nan

    @property
    def differences(self) -> list[Difference] | None:
        """Each coefficient's difference in each pair of components, if there are intervals."""
        if not (self.intervals and self.uncertainty and (found := self.uncertainty.differences)):
            return None
        estimates = coefficient_differences(self.solution.fits.coefficients)
        columns = [estimates, found.standard_error, found.lower, found.upper]
        numbers = np.reshape(columns, (4, -1)).T.tolist()
        pairs = combinations(range(1, self.solution.model.J + 1), 2)
        labels = product(pairs, self.encoding.coefficient_names)
        return [Difference(*label, *row) for label, row in zip(labels, numbers, strict=True)]

    @property
    def covariance(self) -> dict[str, Any] | None:
        """The estimates' covariance, as a dict of its `matrix` and its rows' `names`, or None."""
        if not (self.intervals and self.uncertainty) or self.uncertainty.covariance is None:
            return None
        names, numbers = [], range(1, self.solution.model.J + 1)
        for block in self.intervals.lower.blocks():
            titles = self.titles(block)
            by_component = [f"{number}: {title}" for number in numbers for title in titles]
            names += by_component if BLOCKS[block].axes else titles
        return {"names": names, "matrix": self.uncertainty.covariance[0]}

    def titles(self, block: str) -> list[str]:
        """Return the printed names of a component's parameters of one kind, such as 'variances'.

        A kind that the model does not estimate has none. Covariates keep their own names. So beside
        a covariate called weight, the mixing weight is called 'component weight', and likewise for
        the other parameters.
        """
        encoding, model = self.encoding, self.solution.model
        if block == "coefficients":
            return encoding.coefficient_names
        if block == "weight_coefficients":
            return [f"{self.weights_heading}: {name}" for name in encoding.weight_coefficient_names]
        titles = {name: [BLOCKS[name].singular] for name in model.free_blocks}
        if "variances" in titles:
            titles["variances"] = [model.family.variance_title]
        titles["weights"] = ["mean weight" if encoding.weights_on else "weight"]
        own, taken = titles.get(block, []), set(encoding.coefficient_names)
        while taken.intersection(own):
            own = [f"component {title}" for title in own]
        return own

    @property
    def weights_heading(self) -> str:
        """The word, usually 'weight', before the names of the mixing weights' own coefficients.

        It is lengthened if a name such as 'weight: age' is already that of a covariate.
        """
        heading, names = "weight", self.encoding.weight_coefficient_names
        while any(f"{heading}: {name}" in self.encoding.coefficient_names for name in names):
            heading = f"component {heading}"
        return heading


def analyse(dataset: Dataset, analysis: Analysis, request: Request) -> Findings:
    """Check one data set, fit the mixture to it, and work out all that is to be reported.

    Parameters:
        dataset: the n rows to fit.
        analysis: the method, the algorithm, the family and the numbers of components to try.
        request: the seed, and which intervals, checks, resamples and folds are wanted.

    Returns:
        The chosen fit, with its heaviest component first, and its intervals and warnings.

    Raises:
        InputError: the data cannot be fitted, for example because they have too few rows.
        RunError: a user's own method failed.
    """
    encoding, sample = dataset.encoding, dataset.as_sample(key_for(request.seed, "fit"))
    analysis = replace(analysis, intercept=encoding.intercept, log_response=encoding.log_response)
    possible, warnings = _screen(dataset, sample, analysis, request)
    folds = uncertainty = one_population = resampled = None
    if request.folds is not None:
        folds = assign_folds(sample, possible, request.folds, request.seed)

    (result,) = fit(sample, [possible])
    solution = in_stable_order(result.candidates[result.choice.index[0]])
    if solution.scaled.status[0] == Status.PLUGIN_ERROR:
        raise RunError(f"The plug-in '{analysis.method.name}' failed, so there is no fit to show.")
    weak, kept = hardly_determined(solution), solution.samples.frequency_weights[0]
    warnings += _plugin_warnings(solution)
    warnings += _doubt_choice(result, sample)
    warnings += doubt_fit(solution, encoding.coefficient_names, weak)
    if request.checks:
        one_population = check_one_population(solution, encoding)
        if one_population and one_population.warning:
            warnings.insert(0, one_population.warning)
        warnings += doubt_model(solution, encoding.response or "")
    if request.intervals:
        uncertainty = assess(solution, request.level, jointly=True)
        if not solution.scaled.failed[0]:
            warnings += doubt_intervals(solution, uncertainty, encoding.coefficient_names)
    if request.resamples is not None:
        resampled = bootstrap(solution, sample, request.resamples, request.level, request.seed)
        warnings += doubt_bootstrap(resampled, analysis)
    return Findings(
        request=request,
        encoding=encoding,
        rows=dataset.rows,
        sample=sample,
        analysis=analysis,
        choice=result.choice,
        solution=solution,
        collinearity=measure_collinearity(replace(dataset, frequencies=kept)),
        weak=weak,
        warnings=warnings,
        uncertainty=uncertainty,
        one_population=one_population,
        bootstrap=resampled,
        scores=None if folds is None else compare_methods(folds, possible),
    )


def _plugin_warnings(solution: Solution) -> list[str]:
    """Return a list of one sentence on the warnings that a user's method raised, or else none."""
    counts, messages = solution.scaled.warnings, solution.scaled.first_warning
    if counts is None or messages is None or not counts[0]:
        return []
    name, raised = solution.analysis.method.name, counted(counts[0], "warning")
    return [f"The plug-in '{name}' raised {raised}. The first was \"{messages[0]}\"."]


def _lying_outside(names: list[str], cause: str) -> str:
    """Return a sentence saying that the named estimates lie outside their intervals, and why.

    It begins with a space, to follow another. Without names, the result is empty.
    """
    if not names:
        return ""
    return f" The estimate lies outside its interval for {abridged(names)}, because {cause}."


def check_level(level: float) -> None:
    """Raise `InputError` unless the confidence level lies between 0 and 1."""
    if not 0 < level < 1:
        raise InputError(f"The level must be between 0 and 1, such as 0.95, not {level:g}.")


def in_stable_order(solution: Solution) -> Solution:
    """Return the fit with its components ordered from the heaviest weight to the lightest.

    Components of equal weight are ordered by their mean linear predictor.
    """
    fits = solution.scaled
    heights = fits.coefficients @ solution.scaling.samples.design[0].mean(axis=0)
    return solution.reordered(np.lexsort((heights, -fits.weights.round(6))))


@np.errstate(all="ignore")
def _screen(
    dataset: Dataset, sample: Samples, analysis: Analysis, request: Request
) -> tuple[Analysis, list[str]]:
    """Check the data before they are fitted. Return the analysis to run, and warnings.

    The analysis loses any numbers of components for which there are too few rows. A fault that
    makes the fit meaningless raises `InputError`, unless the request is not `strict`.
    """
    analysis.check_groups(sample.groups is not None, option("groups"))
    if analysis.family.needs_groups:
        analysis.check_groups(sample.group_sizes.max() > 1, "groups that have several rows")
    if dataset.frequencies is not None and analysis.method.role == "fitter":
        raise InputError("A plug-in fitter cannot be given row weights. Repeat the rows instead.")
    counts, faults = analysis.components, []
    shortages = [shortage(sample, analysis, J) for J in counts]
    if shortages[0]:
        thrifty = not shortage(sample, analysis.by_empirical_bayes(), counts[0])
        remedy = _THRIFTY_METHODS if thrifty else "more data"
        faults.append(f"There are {shortages[0]}. Use fewer components or covariates, or {remedy}.")
        if sample.design.shape[1] < max(2, counts[0]):
            raise InputError(faults[0])
    kept = tuple(J for J, short in zip(counts, shortages, strict=True) if not short) or counts[:1]
    faults += list_faults(dataset, kept[-1], analysis.family)
    if faults and request.strict:
        raise InputError(faults[0])
    if len(kept) < len(counts):
        log.warning("Skipped J = %d and above: %s.", counts[len(kept)], shortages[len(kept)])
    doubts = [*doubt_response(dataset, kept[-1], analysis.family), *doubt_columns(dataset)]
    return replace(analysis, components=kept), faults + doubts


def _doubt_choice(result: Result, sample: Samples) -> Iterator[str]:
    """Yield a warning if a better-suited criterion would choose another number of components."""
    analysis, index = result.candidates[0].analysis, result.choice.index[0]
    counts, criterion = analysis.components, analysis.criterion
    sparse = analysis.method.is_sparse

    def chosen_by(other: str) -> int:
        return counts[choose_components(Solver(sample), result.candidates, other).index[0]]

    if criterion != DEFAULT_CRITERION:
        # The evidence would charge a sparse fit for the covariates that it leaves out.
        if index > 0 and not sparse and (fewer := chosen_by(DEFAULT_CRITERION)) < counts[index]:
            yield (
                f"By {CRITERIA[criterion].description} there are {counts[index]} components, but "
                f"by {CRITERIA[DEFAULT_CRITERION].description} only {fewer}. In a small sample, a "
                "few rows that happen to lie on a line can pass for a component."
            )
    elif sparse and (J := chosen_by("bic")) > counts[index]:
        yield (
            f"The evidence chose J = {counts[index]}, but it charges each component for every "
            f"covariate. BIC counts only those that a sparse fit keeps, and chooses J = {J}. If "
            f"few of the covariates matter, use {option('criterion', 'bic')}."
        )
