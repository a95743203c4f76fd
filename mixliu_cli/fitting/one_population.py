"""Check whether one population fits the data as well as the mixture does.

Several lines fit a population that is curved, skewed or heteroscedastic better than one normal line
does, so a criterion takes it for a mixture. This check fits single regressions that allow for such
features, and compares the best of them with the mixture by BIC.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations, compress, product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mixliu_cli.engine import GAUSSIAN, Booleans, Family, Floats, Integers, Samples, Solution
from mixliu_cli.engine.scaling import standardised
from mixliu_cli.engine.selection import bic
from mixliu_cli.engine.streams import substreams, uniforms
from mixliu_cli.files.encoding import Encoding
from mixliu_cli.files.terms import Term
from mixliu_cli.fitting.data_checks import has_three_values
from mixliu_cli.fitting.single_regression import (
    ALL_LAWS,
    LAWS_OF_COUNTS,
    LAWS_OF_ERRORS,
    LAWS_OF_SUCCESSES,
    Extra,
    Form,
    Law,
    SingleRegression,
    linear_response,
    orthonormal_basis,
)
from mixliu_cli.words import in_python, joined, option

MOST_ROWS = 10_000  # the regressions are fitted to this many, and only the best is scored on all
MOST_OF_A_GROUP = 50  # of those rows, as long as other groups have some to give
MOST_TERMS = 8  # added to the mean, or to the spread
MOST_CURVED = 30  # covariates whose powers and products are tried
# With fewer rows for each coefficient, a law with a sharp peak gains by passing through rows.
ROWS_FOR_A_SHAPE = 5


@dataclass(frozen=True)
class OnePopulation:
    """The best single regression for the data, and whether it fits better than the mixture."""

    model: str  # in words
    bic: float
    better: bool  # by BIC, than the mixture and than its classes with parallel lines
    warning: str | None


class _View(NamedTuple):
    """The sample with one choice of the covariates that a single regression may use."""

    sample: Samples
    terms: Sequence[Term | None]  # of each column; None for the intercept
    added: list[str]  # the terms that the mixture's lines lack


class _Covariate(NamedTuple):
    """One column of the design, from which a single regression may derive further terms."""

    term: str
    at: int  # its column in the design
    measured: bool  # whether it has over two values
    mean: float
    least: float


@np.errstate(all="ignore")
def check_one_population(solution: Solution, encoding: Encoding) -> OnePopulation | None:
    """Compare a fitted mixture with the best single regression for the same data, by BIC.

    Returns None if the fit has one component, or if the rows are too few for the comparison.
    """
    sample = solution.samples
    if solution.model.J == 1:
        return None
    # A sparse mixture pays nothing for a covariate that it leaves out, so neither may its rival.
    used = solution.fits.coefficients[0].any(axis=0)
    if not (solution.analysis.method.is_sparse and used.any()):
        used[:] = True
    rows = _few_rows(sample)
    if sample.subset(rows).sizes[0] < 2 * used.sum() + 3:  # one regression would fit any rows
        return None
    loggable = not solution.model.family.discrete and bool(sample.response.min() > 0)
    rivals = []
    for view in _views(sample, used, encoding):
        few = view.sample.subset(rows)
        covariates = [*_covariates(few, view.terms)]
        rivals.append((_best_regression(few, covariates, solution.model.family, loggable), view))
    best, view = min(rivals, key=lambda rival: rival[0].bic)
    theirs, ours = best.bic_on(view.sample), float(bic(solution)[0])
    if not math.isfinite(theirs):
        return None
    added = list(dict.fromkeys([*view.added, *_terms(best.form.curves)]))
    features = _features(best.form, added, encoding, grouped=sample.groups is not None)
    model = f"one regression with {joined(features)}" if features else "one plain regression"
    if not theirs < ours or _bic_of_parallel_lines(solution, used, rows) < best.bic:
        return OnePopulation(model, theirs, False, None)
    cause = "only make up for what the model lacks" if features else "be due to chance"
    advice = _advice(best.form, added, solution, encoding)
    warning = (
        f"These data may come from one population. The {solution.model.J} components (BIC "
        f"{ours:.1f}) fit no better than {model} (BIC {theirs:.1f}), so they may {cause}. Real "
        f"components that overlap can look the same. {advice}"
    )
    return OnePopulation(model, theirs, True, warning)


def _views(sample: Samples, used: Booleans, encoding: Encoding) -> Iterator[_View]:
    """Yield the sets of covariates to try in a single regression.

    The first has the mixture's own, which `used` marks. The second adds the covariates of the
    mixing weights, since weights that follow a covariate can mimic its effect on the mean.
    """
    terms = [None] * encoding.intercept + [x for x in encoding.covariates for _ in x.names]
    terms = list(compress(terms, used))
    plain = sample if used.all() else replace(sample, design=sample.design[:, :, used])
    yield _View(plain, terms, [])
    of_weights = [x for x in encoding.weights_on for _ in x.names]
    present = {term.column for term in terms if term}
    new = [x.column not in present for x in of_weights]
    if sample.weight_design is not None and any(new):
        design = np.dstack([plain.design, sample.weight_design[:, :, 1:][:, :, new]])
        added = list(compress(of_weights, new))
        yield _View(replace(sample, design=design), terms + added, [x.column for x in added])


def _bic_of_parallel_lines(solution: Solution, used: Booleans, rows: Integers) -> float:
    """Return the BIC, on these rows, of a mixture whose components differ only in intercept.

    If the true classes are parallel, the full mixture's BIC is charged for slopes and variances
    that it does not need, and could lose to one regression unfairly. Here each row counts in its
    likeliest component alone, so only classes that lie well apart gain.
    """
    sample, family = solution.samples.subset(rows), solution.model.family
    classes = solution.responsibilities[0][:, rows].argmax(axis=0)
    levels = classes[None, :, None] == np.unique(classes)
    of_classes = replace(sample, design=np.dstack([sample.design[:, :, used], levels]))
    law = next(law for law in ALL_LAWS if law.family == family.name)
    form = Form(law, solution.analysis.log_response, random_intercept=family.needs_groups)
    shares = np.bincount(classes, sample.unit_shares[0])
    surprise = -special.xlogy(shares, shares / shares.sum()).sum()
    weights = (levels.shape[2] - 1) * np.log(sample.sizes[0])
    return float(SingleRegression(form, of_classes).bic + 2 * surprise + weights)


def _few_rows(sample: Samples) -> Integers:
    """Return the indices of the rows to which the single regressions are fitted.

    These are all rows with a frequency above 0 or, in a large sample, a random subset of them that
    keeps small groups whole.
    """
    (_, n, q), rows = sample.design.shape, np.flatnonzero(sample.frequency_weights[0])
    order = uniforms(substreams(sample.keys, "one population"), n)[0][rows]
    if sample.groups is not None:
        groups = sample.groups[0, rows]
        rows, groups = rows[by_group := np.lexsort((order, groups))], groups[by_group]
        within = np.arange(len(rows)) - groups.searchsorted(groups)
        order = within // MOST_OF_A_GROUP + order[groups]
    return np.sort(rows[order.argsort(kind="stable")[: max(MOST_ROWS, 20 * q)]])


def _best_regression(
    sample: Samples, covariates: list[_Covariate], family: Family, loggable: bool
) -> SingleRegression:
    """Fit single regressions of many forms, and return the one with the least BIC.

    The forms vary the mean, the spread and the error distribution, and take log y if it is
    `loggable`. A random intercept is slow to fit, so with it only the best mean is tried with every
    distribution.
    """

    def best_of(forms: Sequence[Form]) -> SingleRegression:
        return min((SingleRegression(form, sample) for form in forms), key=attrgetter("bic"))

    laws: Sequence[Law] = LAWS_OF_ERRORS
    if family.discrete:
        laws = LAWS_OF_SUCCESSES if family.bounded else LAWS_OF_COUNTS
    elif sample.sizes[0] < ROWS_FOR_A_SHAPE * sample.design.shape[2]:
        laws = laws[:1]
    means = []
    for plain in (Form(laws[0], logged) for logged in sorted({False, loggable})):
        curves = _choose_curves(plain, sample, covariates)
        means += [plain, replace(plain, curves=curves)] if curves else [plain]

    def variants(mean: Form) -> list[Form]:
        trends = () if family.discrete else _choose_trends(mean, sample, covariates)
        spreads = [(), trends] if trends else [()]
        return [replace(mean, law=law, trends=some) for law, some in product(laws, spreads)]

    found = [best_of(variants(mean)) for mean in means]
    if sample.groups is not None and sample.group_sizes.max() > 1:
        found.append(mixed := best_of([replace(mean, random_intercept=True) for mean in means]))
        others = [form for form in variants(mixed.form) if form != mixed.form]
        found.append(best_of([replace(mixed.form, skewed_intercept=True), *others]))
    elif family.discrete and not (family.bounded and sample.exposure is None):
        found.append(best_of([replace(mean, random_intercept=True) for mean in means]))
    return min(found, key=attrgetter("bic"))


# Further columns, and the choice among them


def _covariates(sample: Samples, terms: Iterable[Term | None]) -> Iterator[_Covariate]:
    for at, term in enumerate(terms):
        values = sample.design[0, :, at]
        if term and term.operation != "product" and np.ptp(values) > 0:
            mean = np.average(values, weights=sample.frequency_weights[0])
            yield _Covariate(term.column, at, has_three_values(values), mean, values.min())


def _product(factors: Sequence[_Covariate], design: Floats) -> Floats:
    return reduce(np.multiply, (design[:, x.at] - x.mean for x in factors))


def _logarithm(x: _Covariate, design: Floats) -> Floats:
    return np.log(np.maximum(design[:, x.at], x.least))  # other rows may go below those fitted


def _choose_curves(form: Form, sample: Samples, covariates: list[_Covariate]) -> tuple[Extra, ...]:
    """Choose, by BIC, which squares, cubes, logarithms and products to add to a regression."""
    design, counts = sample.design[0], sample.frequency_weights[0]
    columns = orthonormal_basis(design, counts, (), with_design=True)(design)
    response = linear_response(form, sample)
    if len(covariates) > MOST_CURVED:
        # A curve or an interaction left out makes the residuals large at a covariate's ends.
        scores = standardised(design.T, counts, centred=True)[0]
        ends = standardised(scores**2, counts, centred=True)[0]
        relevance = ends @ (counts * _residuals(columns, response, sample) ** 2)
        covariates = sorted(covariates, key=lambda x: -relevance[x.at])[:MOST_CURVED]
    extras = []
    for x in (x for x in covariates if x.measured):
        square = Extra(f"{x.term}^2", partial(_product, [x, x]))
        # The cube is centred, and so holds a multiple of the square.
        extras += [square, Extra(f"{x.term}^3", partial(_product, [x, x, x]), (square.term,))]
        extras += [Extra(f"log({x.term})", partial(_logarithm, x))] if x.least > 0 else []
    pairs = (pair for pair in combinations(covariates, 2) if pair[0].term != pair[1].term)
    extras += [Extra(f"{a.term}:{b.term}", partial(_product, [a, b])) for a, b in pairs]
    return _select(extras, columns, response, sample)


def _choose_trends(form: Form, sample: Samples, covariates: list[_Covariate]) -> tuple[Extra, ...]:
    """Choose, by BIC, what a regression's error spread changes with.

    The candidates are the covariates, their logarithms and the fitted mean. Each covariate enters
    once, since a spread that falls and rises again mimics crossing lines.
    """
    design, counts = sample.design[0], sample.frequency_weights[0]
    basis = orthonormal_basis(design, counts, form.curves, with_design=True)
    columns, response = basis(design), linear_response(form, sample)
    line = (counts * response) @ columns / counts.sum()
    extras = [Extra(x.term, partial(_product, [x])) for x in covariates]
    extras += [Extra(x.term, partial(_logarithm, x)) for x in covariates if x.least > 0]
    extras += [Extra("the mean", lambda rows: basis(rows) @ line)] if len(covariates) > 1 else []
    # Cube roots of squares are nearly normal, so that a few large residuals do not decide.
    sizes = np.cbrt((response - columns @ line) ** 2)
    chosen = _select(extras, np.ones((len(design), 1)), sizes, sample)
    return tuple({extra.term: extra for extra in reversed(chosen)}.values())


def _residuals(orthonormal: Floats, values: Floats, sample: Samples) -> Floats:
    shares = sample.frequency_weights[0] / sample.frequency_weights.sum()
    return values - orthonormal @ (orthonormal.T * shares @ values)


def _select(
    extras: Sequence[Extra], orthonormal: Floats, target: Floats, sample: Samples
) -> tuple[Extra, ...]:
    """Choose `extras` to add to a least-squares fit of `target`, by forward selection with BIC.

    `orthonormal` holds the columns that are in the fit already.
    """
    counts = sample.frequency_weights[0]
    columns = np.column_stack([*(extra.values(sample.design[0]) for extra in extras), target])
    columns /= abs(columns).max(axis=0) + 1e-300
    sizes, rows = counts @ columns[:, :-1] ** 2, counts.sum()
    columns = _residuals(orthonormal, columns, sample) * np.sqrt(counts)[:, None]
    # The best of many useless columns would pass BIC's charge, so the choice is charged too.
    charge = np.log(rows) + np.log(max(len(extras), 1))
    chosen: list[Extra] = []
    for _ in range(min(MOST_TERMS, len(extras), int(rows - orthonormal.shape[1]) // 10)):
        left, residuals = (columns[:, :-1] ** 2).sum(axis=0), columns[:, -1]
        gains = np.where(left > 1e-10 * sizes, (residuals @ columns[:, :-1]) ** 2 / left, 0)
        best = int(gains.argmax())
        if not -rows * np.log1p(-min(gains[best] / (residuals @ residuals), 1)) > charge:
            break
        chosen.append(extras[best])
        direction = columns[:, best] / np.sqrt(left[best])
        columns -= np.outer(direction, direction @ columns)
    return tuple(chosen)


# The words


def _terms(extras: Sequence[Extra]) -> list[str]:
    return list(dict.fromkeys(extra.term for extra in extras))


def _features(form: Form, added: list[str], encoding: Encoding, grouped: bool) -> list[str]:
    """List phrases, such as 'skewed errors', for how a single regression differs from a plain one.

    `added` names the terms that it has beyond the mixture's.
    """
    intercept = f"a {'skewed ' if form.skewed_intercept else ''}random intercept for each group"
    features = {
        f"log({encoding.response}) as the response": form.logged,
        f"{encoding.response} itself as the response": encoding.log_response and not form.logged,
        f"{joined(added)} added": added,
        f"a spread that changes with {joined(_terms(form.trends))}": form.trends,
        form.law.words: not form.law.is_plain,
        intercept if grouped else "overdispersed counts": form.random_intercept,
    }
    return [words for words, present in features.items() if present]


def _advice(form: Form, added: list[str], solution: Solution, encoding: Encoding) -> str:
    """Return a sentence that tells the user how to fit the winning single regression.

    It gives the options of the nearest model that mixliu has. If that is exactly the winning
    regression, the advice is to choose the number of components again, since real components can
    have the same feature. Otherwise it is to fit one component, since a criterion would only be
    misled again.
    """
    analysis, family = solution.analysis, solution.model.family
    changes: dict[str, Any] = {}
    if form.logged != encoding.log_response:
        name = f"log({encoding.response})" if form.logged else encoding.response
        changes |= {"log_response": form.logged} if in_python() else {"response": name}
    if added:
        implied = (term for curve in form.curves for term in curve.implies)
        present = (term.column for term in encoding.covariates)
        changes["covariates"] = list(dict.fromkeys([*present, *implied, *added]))

    exact = bool(form.law.family and not form.trends and not form.skewed_intercept)
    nearest = family.name if form.law.is_plain else form.law.family or family.name
    if not family.discrete and (form.random_intercept or family.needs_groups):
        nearest, exact = GAUSSIAN.name, exact and form.law.is_plain
        changes |= {} if family.needs_groups else {"random_intercept": True}
    elif form.random_intercept:
        exact = False
        if solution.samples.groups is None and not family.bounded:
            nearest = LAWS_OF_COUNTS[-1].family or nearest
    changes |= {} if nearest == family.name else {"family": nearest}

    J, again = solution.model.J, exact and bool(changes)
    if not (exact or analysis.robust or analysis.why_no_intervals):
        changes["robust"] = True
    components = (range(1, J + 1) if in_python() else f"1-{J}") if again else 1
    options = [option("components", components), *map(option, changes, changes.values())]
    refused = {
        "weights_on": encoding.weights_on and not again,
        "df": analysis.df and "family" in changes,
    }
    dropped = joined([option(name) for name, given in refused.items() if given])
    start = f"Try the same fit without {dropped}, and with" if dropped else "Try the same fit with"
    return f"{start} {(', ' if in_python() else ' ').join(options)}"
