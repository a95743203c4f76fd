"""The measures that score a fit in a study, such as SSE(β) and RMSEP.

A new measure is a line in `MEASURES`, which says how it is computed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from mixliu_cli.engine import METHODS, Booleans, Floats, Integers, Method, Mixtures
from mixliu_cli.engine.degeneracy import coinciding
from mixliu_cli.engine.parameters import cheapest_order
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.draw import Draw, truth_for
from mixliu_cli.studies.study import Cell

# Gives one cell's stored column by its name, with a row for each replicate.
Column = Callable[[str], Any]
SSES = ("sse_beta", "sse_pi", "sse_sigma2")
PAPER_MEASURES = ("rmsep", *SSES)
WARNINGS = "warnings"


@dataclass(frozen=True)
class Scored:
    """One estimator's fits, with the samples and the truth against which they are scored.

    The fits' components have already been matched to the true ones.
    """

    fits: Mixtures
    data: Draw
    cell: Cell

    @cached_property
    def truth(self) -> Mixtures:
        return truth_for(self.fits.family, self.data.truth, self.cell.scenario)

    @property
    def matched(self) -> bool:
        """Whether the fits have as many components as the truth."""
        return self.fits.weights.shape[1] == self.cell.scenario.J

    def error(self, block: str) -> Floats:
        """Return the estimates of one kind of parameter, such as 'weights', less the truth."""
        return getattr(self.fits, block) - getattr(self.truth, block)

    @cached_property
    def likeliest(self) -> Integers:
        """The likeliest component of each row under its sample's fit, as (B, n)."""
        return self.fits.log_joint(self.data.samples).argmax(axis=1)


@dataclass(frozen=True)
class Measure:
    """A number that scores each fit of a study, such as SSE(β): how to compute and show it.

    With `score`, it is computed from the fit and stored. With `derive`, it is computed from stored
    columns when it is needed. With neither, the code that fits a replicate stores it.
    """

    title: str  # only the wording of reports depends on it

    # How it is computed.
    score: Callable[[Scored], Any] | None = None  # from each fit; it is stored as a column
    derive: Callable[[Column, Cell], Floats] | None = None  # from the stored columns
    is_defined: Callable[[Cell], Any] = lambda cell: True  # for this estimator and scenario
    needs_true_J: bool = False  # whether only a fit with as many components as the truth has it

    # What kind of number it is.
    of_mixtures: bool = False  # whether it says nothing when there is one component
    of_intervals: bool = False  # whether it scores the confidence intervals
    is_share: bool = False  # whether its mean is a share, which captions do not call a mean
    signed: bool = False  # whether it can be negative, so that differences replace ratios
    root_of: str | None = None  # the measure whose square root it is
    choice_of_J: int | None = None  # the J, if it is the share of fits that chose this one

    # Which value is the best.
    ranked: bool = True  # whether a lower or a higher value is better, so that it ranks estimators
    higher_is_better: bool = False
    target: Callable[[Config], float | None] = lambda config: None  # such as a coverage of 0.95

    # How it is shown.
    keeps_case: bool = False  # whether the title is a symbol or a name, even within a sentence
    statistic: Literal["median", "mean"] = "median"  # the one to show unless another is asked for
    summarised: Callable[[Config], bool] = lambda config: True  # otherwise only `table` shows it
    has_preset: bool = True  # whether a summary gives it a table and a figure of its own
    hidden_if_zero: bool = False  # whether those leave out an estimator for which it is always 0

    @property
    def noun(self) -> str:
        """The measure's title as it stands within a sentence, such as 'model error' or 'RMSEP'."""
        return self.title if self.keeps_case else self.title[0].lower() + self.title[1:]

    def has_values(self, cell: Cell) -> bool:
        """Tell whether the measure can be computed for this estimator in this scenario."""
        return bool(self.is_defined(cell)) and (cell.matched or not self.needs_true_J)

    def applies(self, cell: Cell) -> bool:
        """Tell whether the measure is worth showing for this estimator in this scenario.

        It must have values, and a measure of mixtures, such as SSE(π), needs two true components.
        """
        return self.has_values(cell) and not (self.of_mixtures and cell.scenario.J == 1)

    def aim(self, config: Config) -> float | None:
        """Return the measure's ideal value, or None if no value is better than another.

        That is −∞ if lower is better, +∞ if higher is, or a target such as a coverage of 0.95.
        """
        if (target := self.target(config)) is not None or not self.ranked:
            return target
        return math.inf if self.higher_is_better else -math.inf


def matching_order(fits: Mixtures, cell: Cell) -> Integers | None:
    """Return the order (B, J) that matches each fit's components to the true ones.

    It is the order with the least SSE(β). Returns None where the components stay as fitted: if the
    protocol says so, if there is only one, or if the fit has another number than the truth.
    """
    truth, J = cell.scenario.truth, cell.scenario.J
    if cell.config.settings.labels == "as-fitted" or J == 1 or fits.weights.shape[1] != J:
        return None
    with np.errstate(over="ignore"):
        gaps = np.array(truth.coefficients)[:, None] - fits.coefficients[:, None]
        order = cheapest_order((gaps**2).sum(axis=-1))
    # Where true lines are the same, they cannot settle the order, and the variances do.
    for same in truth.differing_only_in_variance():
        rising = np.take_along_axis(fits.variances, order[:, same], axis=1).argsort(kind="stable")
        order[:, same] = np.take_along_axis(order[:, same], rising, axis=1)
    return order


# Each parameter's part in a replicate. All have the shape (replicates, parameters of the block).


def true_values(column: Column, block: str) -> Floats:
    """Return the true values of one kind of parameter, as (replicates, parameters).

    `block` names the kind, such as 'coefficients'. `column` reads a stored column by its name.
    """
    values = column(f"true_{block}")
    return values.reshape(len(values), -1)


def estimates_of(column: Column, cell: Cell, block: str, end: str = "") -> Floats:
    """Return the stored estimates of one kind of parameter, as (replicates, parameters).

    With `end` as 'lower' or 'upper', that confidence limit is returned in their place. A fit with
    another number of components than the truth has NaN.
    """
    shape, J = true_values(column, block).shape, cell.scenario.J
    if not cell.matched:
        return np.full(shape, np.nan)
    stored = column(f"{block}_{end}" if end else block)[:, :J].reshape(shape)
    return np.where((column("chosen_J") == J)[:, None], stored, np.nan)


@np.errstate(all="ignore")
def errors_of(column: Column, cell: Cell, block: str) -> Floats:
    """Return the estimates of one kind of parameter less the truth, in each replicate."""
    return estimates_of(column, cell, block) - true_values(column, block)


def _holds(column: Column, cell: Cell, block: str, values: Floats | float) -> Floats:
    lower, upper = (estimates_of(column, cell, block, end) for end in ("lower", "upper"))
    inside = (lower <= values) & (values <= upper)
    return np.where(np.isnan(lower) | np.isnan(upper), np.nan, inside)


def coverage_of(column: Column, cell: Cell, block: str) -> Floats:
    """Return 1 where a parameter's interval holds its true value, and 0 where it does not.

    The shape is (replicates, parameters of the kind `block`), with NaN for a missing interval.
    """
    return _holds(column, cell, block, true_values(column, block))


def rejections_of(column: Column, cell: Cell, block: str) -> Floats:
    """Return 1 where a parameter's interval excludes 0, and 0 where it holds 0.

    The shape is (replicates, parameters of the kind `block`), with NaN for a missing interval.
    """
    return 1 - _holds(column, cell, block, 0.0)


@np.errstate(all="ignore")
def widths_of(column: Column, cell: Cell, block: str) -> Floats:
    """Return the width of each parameter's confidence interval, as (replicates, parameters)."""
    return estimates_of(column, cell, block, "upper") - estimates_of(column, cell, block, "lower")


# The measures


def sse_beta(scored: Scored) -> Floats:
    """Sum the coefficients' squared errors over all components."""
    return (scored.error("coefficients") ** 2).sum(axis=2).sum(axis=1)


def _model_error(scored: Scored) -> Floats:
    errors = scored.error("coefficients")
    return ((errors @ scored.data.moments) * errors).sum(axis=2).sum(axis=1)


def _ari(scored: Scored) -> Floats:
    if scored.data.components is None:  # a plug-in drew the response alone
        return np.full(len(scored.fits), np.nan)
    most = max(scored.fits.weights.shape[1], scored.data.truth.weights.shape[1])
    return adjusted_rand_index(scored.data.components, scored.likeliest, most)


def _misclassification(scored: Scored) -> Floats:
    if scored.data.components is None:
        return np.full(len(scored.fits), np.nan)
    return (scored.likeliest != scored.data.components).mean(axis=1)


def adjusted_rand_index(first: Integers, second: Integers, J: int) -> Floats:
    """Return Hubert and Arabie's (1985) index for each row of two (B, n) labellings."""
    size, n = first.shape
    cells = (np.arange(size)[:, None] * J + first) * J + second
    table = np.bincount(cells.ravel(), minlength=size * J * J).reshape(size, J, J)

    def pairs(counts: Integers) -> Floats:
        return (counts * (counts - 1) / 2).reshape(size, -1).sum(axis=1)

    in_first, in_second = pairs(table.sum(axis=2)), pairs(table.sum(axis=1))
    expected = in_first * in_second / (n * (n - 1) / 2)
    room = (in_first + in_second) / 2 - expected
    return np.divide(pairs(table) - expected, room, out=np.ones(size), where=room > 1e-9 * expected)


def _root_sse_sigma2(column: Column, cell: Cell) -> Floats:
    """Return each replicate's √SSE(σ²), the root of the variances' summed squared errors.

    The `published` protocol has each component's absolute error in its place, on a further axis.
    """
    roots = np.sqrt(column("sse_sigma2"))
    if cell.config.settings.root_sse_sigma2 == "summed":
        return roots
    return np.where(np.isnan(roots)[:, None], np.nan, abs(errors_of(column, cell, "variances")))


def _cross_validated(cell: Cell) -> bool:
    return cell.config.folds > 0


def _simulated(cell: Cell) -> bool:
    return cell.config.response is None


def _has_variances(cell: Cell) -> bool:
    return "variances" in cell.scored_blocks


def _choosing(cell: Cell) -> bool:
    return len(cell.fitted.candidates) > 1


_Mean = partial(Measure, statistic="mean")
_Share = partial(_Mean, is_share=True)
_UsersOwn = partial(_Mean, keeps_case=True)
_Setting = partial(Measure, ranked=False, summarised=lambda config: False)  # such as a fit's k


@np.errstate(invalid="ignore")
def _row_means(values: Floats) -> Floats:
    return np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)


def _of_intervals(title: str, score: Callable[..., Floats], block: str, **more: Any) -> Measure:
    """Make a measure that averages a `score` of the intervals, such as coverage, within a fit.

    The average is over the parameters of the kind `block`, such as 'coefficients'.
    """
    return _Mean(
        title,
        derive=lambda column, cell: _row_means(score(column, cell, block)),
        is_defined=lambda cell: cell.config.intervals and block in cell.scored_blocks,
        needs_true_J=True,
        of_mixtures=block == "weights",
        of_intervals=True,
        ranked=False,
        **more,
    )


def _of_zeros(title: str, count: Callable[[Booleans, Booleans], Any], **more: Any) -> Measure:
    """Make a measure of how well a sparse fit finds the slopes that are truly 0.

    `count` gets two masks (replicates, slopes), of the fitted zeros and of the true ones.
    """

    def derive(column: Column, cell: Cell) -> Floats:
        fitted = estimates_of(column, cell, "coefficients")
        slopes = np.arange(fitted.shape[1]) % cell.scenario.q >= cell.scenario.intercept
        found = count(fitted[:, slopes] == 0, true_values(column, "coefficients")[:, slopes] == 0)
        return np.where(np.isnan(fitted).any(axis=1), np.nan, found)

    return _Mean(title, derive=derive, needs_true_J=True, summarised=_has_a_sparse_method, **more)


def _has_a_sparse_method(config: Config) -> bool:
    return any(METHODS.get(entry.method, Method).is_sparse for entry in config.methods)


def _chose(column: Column, cell: Cell, J: int | None = None) -> Floats:
    """Return 1 for each replicate that chose J components, and otherwise 0.

    By default J is the true number.
    """
    chosen = column("chosen_J")
    return np.where(np.isnan(chosen), np.nan, chosen == (J or cell.scenario.J))


def share_choosing(J: int) -> str:
    """Return the name of the measure that is the share of fits which chose J components."""
    return f"chose_{J}"


def _root(title: str, name: str, derive: Any = None, **more: Any) -> Measure:
    """Make a measure that is the square root of the measure `name`, such as √SSE(β)."""
    derive = derive or (lambda column, cell: np.sqrt(column(name)))
    return Measure(title, derive=derive, needs_true_J=True, has_preset=False, root_of=name, **more)


def _mean_over_components(name: str) -> Measure:
    return _Setting(name, derive=lambda column, cell: _row_means(column(name)))


_coverage = partial(
    _of_intervals, score=coverage_of, is_share=True, target=lambda config: config.intervals
)
_width = partial(_of_intervals, score=widths_of)

MEASURES = {
    "rmsep": Measure("RMSEP", keeps_case=True, is_defined=_cross_validated),
    "sse_beta": Measure("SSE(β)", keeps_case=True, score=sse_beta, needs_true_J=True),
    "sse_pi": Measure(
        "SSE(π)",
        keeps_case=True,
        score=lambda s: (s.error("weights")[:, :-1] ** 2).sum(axis=1),
        needs_true_J=True,
        of_mixtures=True,
    ),
    "sse_sigma2": Measure(
        "SSE(σ²)",
        keeps_case=True,
        score=lambda s: (s.error("variances") ** 2).sum(axis=1),
        is_defined=_has_variances,
        needs_true_J=True,
    ),
    "ari": Measure(
        "Adjusted Rand index",
        score=_ari,
        is_defined=_simulated,
        of_mixtures=True,
        higher_is_better=True,
    ),
    "heldout_log_likelihood": Measure(
        "Held-out log-likelihood per row",
        is_defined=_cross_validated,
        higher_is_better=True,
        signed=True,
    ),
    "root_sse_beta": _root("√SSE(β)", "sse_beta"),
    "root_sse_pi": _root("√SSE(π)", "sse_pi", of_mixtures=True),
    "root_sse_sigma2": _root("√SSE(σ²)", "sse_sigma2", _root_sse_sigma2, is_defined=_has_variances),
    "model_error": Measure("Model error", score=_model_error, needs_true_J=True),
    "misclassification": _Mean(
        "Misclassification rate",
        score=_misclassification,
        is_defined=_simulated,
        needs_true_J=True,
        of_mixtures=True,
    ),
    "iterations": _Mean("Iterations", ranked=False),
    "coinciding": _Share(
        "Share of fits with coinciding components",
        score=lambda s: coinciding(s.fits, s.data.samples).any(axis=(1, 2)),
        is_defined=lambda cell: cell.fitted.candidates[-1] > 1,
        ranked=False,
        has_preset=False,
    ),
    "chosen_J": _Mean("Chosen J", is_defined=_choosing, ranked=False, has_preset=False),
    "right_J": _Share(
        "Share choosing the true J", derive=_chose, is_defined=_choosing, higher_is_better=True
    ),
    "coverage_beta": _coverage("Coverage of β", block="coefficients"),
    "coverage_pi": _coverage("Coverage of π", block="weights"),
    "coverage_sigma2": _coverage("Coverage of σ²", block="variances"),
    "width_beta": _width("Width of the intervals of β", block="coefficients"),
    "width_pi": _width("Width of the intervals of π", block="weights"),
    "width_sigma2": _width("Width of the intervals of σ²", block="variances"),
    "k": _mean_over_components("k"),
    "d": _mean_over_components("d"),
    "fitted_df": _Setting(
        "Fitted degrees of freedom", is_defined=lambda c: "df" in c.family.blocks
    ),
}
# A plug-in's measure of the same name takes the place of one of these. They have no columns of
# their own, so each needs a `derive`, and none may have a `score`.
OPTIONAL_MEASURES = {
    "correct_zeros": _of_zeros(
        "Correct zeros", lambda fit, true: (fit & true).sum(axis=1), higher_is_better=True
    ),
    "incorrect_zeros": _of_zeros("Incorrect zeros", lambda fit, true: (fit & ~true).sum(axis=1)),
    "exact_support": _of_zeros(
        "Share with exactly the true zeros",
        lambda fit, true: (fit == true).all(axis=1),
        higher_is_better=True,
        is_share=True,
    ),
}
# Numbers that only some fits have. They are stored as a plug-in fitter's are.
REPORTED_BY_FITS = {
    "penalty": _Mean("Penalty λ", ranked=False),
    "trimmed": _Share("Share of rows trimmed", ranked=False),
    WARNINGS: _Mean("Warnings", ranked=False, hidden_if_zero=True),
}


def score_fits(scored: Scored) -> dict[str, Floats]:
    """Compute the stored measures, such as SSE(β), for each fit. Return them by name.

    A value is NaN where the fit left no estimates, or the measure does not apply.
    """
    empty = np.isnan(scored.fits.coefficients).any(axis=(1, 2))
    columns = {}
    for name, measure in MEASURES.items():
        if measure.score:
            known = measure.is_defined(scored.cell) and (scored.matched or not measure.needs_true_J)
            columns[name] = np.where(empty, np.nan, measure.score(scored) if known else np.nan)
    return columns


def study_measures(
    config: Config, cells: Sequence[Cell], reported: Sequence[str]
) -> dict[str, Measure]:
    """Return all the measures that a study has, by name.

    The built-in ones that can be computed come first, then the config's own, and last the further
    numbers that its fits `reported`, such as a lasso's penalty.
    """
    built_in = MEASURES | {name: m for name, m in OPTIONAL_MEASURES.items() if name not in reported}
    for J in sorted({J for cell in cells if _choosing(cell) for J in cell.fitted.candidates}):
        title, share = f"Share choosing J = {J}", partial(_chose, J=J)
        built_in[share_choosing(J)] = _Share(
            title, derive=share, is_defined=_choosing, ranked=False, has_preset=False, choice_of_J=J
        )
    measures = {name: each for name, each in built_in.items() if any(map(each.has_values, cells))}
    for entry in config.measures or ():
        measures[entry.name] = _UsersOwn(entry.name, higher_is_better=entry.higher_is_better)
    return measures | {
        name: REPORTED_BY_FITS.get(name) or _UsersOwn(name, ranked=False)
        for name in reported
        if name not in measures
    }
