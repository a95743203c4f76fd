"""Refuse data that no mixture can be fitted to, and warn of data that are probably not as meant."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import cast

import numpy as np

from mixliu_cli.engine import Analysis, Family, Samples
from mixliu_cli.engine.em import rows_to_keep
from mixliu_cli.engine.scaling import aliased_columns, correlation_root
from mixliu_cli.files.dataset import Dataset
from mixliu_cli.files.terms import Term
from mixliu_cli.fitting.leverage import explain_far_rows, extreme_leverage, hat_values
from mixliu_cli.words import abridged, counted, in_python, option

# The bootstrap squares variances and slopes, and they must stay within the range of a float.
_LARGEST, _SMALLEST = 1e60, 1e-60
_FEW_VALUES = 7  # as on a rating scale
_ID_WORDS = {"id", "ids", "idno", "seqn", "identifier", "uid", "pid", "subject", "participant"}
_ROW_NAMES = {"row", "rownum", "rownames", "row number", "row names", "index", "obs", "case"}
_ANY_WEIGHT = re.compile(r"w|weights?|wts?|wgt|wght")
_ROW_WEIGHT = re.compile(
    r"(row|case|obs|survey|samp(le|ling)?|freq|[fpai]) ?(weights?|wts?|wgt|wght)|freq(uency)?"
)
_FACTOR_WORDS = {
    *("region", "site", "centre", "center", "group", "category", "type", "class", "code", "state"),
    *("country", "district", "race", "ethnicity", "treatment", "arm", "batch", "block", "diet"),
    *("species", "brand", "occupation", "school", "hospital", "clinic", "zip", "postcode"),
}
_TIME_WORDS = {"year", "month", "week", "day", "time", "visit", "wave"}
_USUAL_CODE = re.compile(r"-?(9+|9+[678]|88+|77+)(\.9+)?|-1|-[78]")
_FEWEST_ROWS = 10
_MOST_CODES = 6


@dataclass(frozen=True)
class Collinearity:
    """How collinear the covariates are, in measures that do not depend on their units."""

    condition_number: float  # largest over smallest singular value of the standardised covariates
    vif: np.ndarray  # (p,)


def measure_collinearity(dataset: Dataset) -> Collinearity:
    """Return the condition number and variance inflation factors of the data set's covariates.

    Both are infinite where the covariates outnumber the rows.
    """
    (n, p), intercept = dataset.covariates.shape, dataset.encoding.intercept
    if p == 0 or n - intercept < p:
        return Collinearity(np.inf if p else 1.0, np.full(p, np.inf))
    root = correlation_root(dataset.covariates, intercept, dataset.frequencies)
    _, singular_values, directions = np.linalg.svd(root)
    singular_values = np.maximum(singular_values, 1e-100)
    vif = np.square(directions / singular_values[:, None]).sum(axis=0)
    return Collinearity(float(singular_values[0] / singular_values[-1]), vif)


def list_faults(dataset: Dataset, J: int, family: Family) -> Iterator[str]:
    """Yield a message for each fault that makes a fit of up to J components meaningless.

    Examples are a constant response and a duplicated covariate. Each message gives a remedy.
    """
    response, name = cast(np.ndarray, dataset.response), dataset.encoding.response or ""
    if (of_weights := dataset.weight_covariates) is not None:
        yield from _faulty_covariates(of_weights, dataset.weight_names, True, "weights_on")
    # The same count in every row still tells something if the exposures differ.
    rate = response if dataset.exposure is None else response / dataset.exposure
    if np.ptp(response) == np.ptp(rate) == 0:
        yield f"The response '{name}' is constant ({response[0]:g}): nothing to fit."
    yield from _extreme(response, name)
    intercept = dataset.encoding.intercept
    yield from _faulty_covariates(dataset.covariates, dataset.names, intercept, "covariates")
    if J > 1 and not family.discrete and (binary := _binary(response, name)):
        yield f"{binary[0]}, and a component would collapse onto each. {binary[1]}"


def shortage(sample: Samples, analysis: Analysis, J: int) -> str | None:
    """Return a phrase saying that the sample has too few rows or groups for J components.

    Returns None if it has enough for the analysis's method.
    """
    q, needed = sample.design.shape[2], analysis.method.least_rows(J, sample.design.shape[2])
    rows = rows_to_keep(replace(sample, groups=None), analysis.trim)[0]
    if rows < needed:
        count = f"{rows:,.10g}{' once trimmed' if analysis.trim else ''}"
        return (
            f"fewer rows ({count}) than the {needed:,} "
            f"that {analysis.method.name} needs for J = {J} with {counted(q, 'coefficient')} each"
        )
    if sample.groups is not None and (groups := sample.groups.max() + 1) < J:
        return f"fewer groups ({groups}) than components ({J})"
    return None


def _faulty_covariates(
    covariates: np.ndarray, names: Sequence[str], intercept: bool, role: str
) -> Iterator[str]:
    for name, column in zip(names, covariates.T, strict=True):
        yield from _extreme(column, name)
    # With more columns than rows, some are bound to be combinations; only shrinkage gets this far.
    crowded = len(names) + intercept > len(covariates)
    for at, others in aliased_columns(covariates, intercept).items():
        partners = ", ".join(f"'{names[other]}'" for other in others)
        if not others:
            fault = "is constant"
        elif crowded:
            continue
        elif len(others) == 1:
            fault = f"duplicates {partners}, apart perhaps from its units"
        else:
            fault = f"is, to six digits, a linear combination of {partners}"
        yield (
            f"The covariate '{names[at]}' {fault}, so its effect cannot be estimated. "
            f"Leave it out of {option(role)}."
        )


def _extreme(values: np.ndarray, name: str) -> Iterator[str]:
    largest = np.abs(values).max()
    if largest > _LARGEST or 0 < largest < _SMALLEST:
        yield (
            f"The largest value of '{name}' is {largest:.3g} in size, too extreme to compute "
            "with. Correct it, or change the column's units."
        )


def has_three_values(values: np.ndarray) -> bool:
    """Tell whether there are at least three different values, as a measurement has."""
    return bool(((values > values.min()) & (values < values.max())).any())


def _binary(response: np.ndarray, name: str) -> tuple[str, str] | None:
    """If the response has just two values, return a sentence that says so, and a remedy."""
    low, high = response.min(), response.max()
    if low == high or len(response) == 2 or has_three_values(response):
        return None
    use = "Use" if (low, high) == (0, 1) else "Code them as 0 and 1, and use"
    fault = f"The response '{name}' has only two values, {low:g} and {high:g}"
    return fault, f"{use} {option('family', 'binomial')}."


def doubt_response(dataset: Dataset, J: int, family: Family) -> Iterator[str]:
    """Yield warnings if the response has too few distinct values for a continuous family.

    A mixture of J components could then follow those values and not the covariates.
    """
    if family.discrete:
        return
    response, name = cast(np.ndarray, dataset.response), dataset.encoding.response or ""
    if binary := _binary(response, name):
        yield from [f"{binary[0]}, so its errors cannot be normal. {binary[1]}"] if J == 1 else []
        return
    values, codes = np.unique(response, return_inverse=True)
    counts, n = np.bincount(codes, dataset.counts), dataset.counts.sum()
    whole = values[0] >= 0 and (values == values.round()).all()
    remedy = f" If it is a count, use {option('family', 'poisson')} or binomial." if whole else ""
    if len(values) > 1 and counts.max() > max(2, n / 3):
        yield (
            f"The response '{name}' is {values[counts.argmax()]:g} in {counts.max():,.10g} of "
            f"{n:,.10g} rows, and a component can collapse onto that one value."
            + (remedy or " Consider fitting the other rows alone.")
        )
    elif 1 < len(values) <= min(_FEW_VALUES, n / 5) and J > 1:
        yield (
            f"The response '{name}' has only {len(values)} different values, so components "
            f"may follow those values rather than the covariates.{remedy}"
        )


def doubt_columns(dataset: Dataset) -> Iterator[str]:
    """Yield warnings about columns that are about to be fitted as measurements but may not be.

    They may be IDs, codes for categories or missing values, dates, or hold stray values.
    """
    plain = _plain_columns(dataset)
    for name, values in plain.items():
        misplaced = _misplaced(name, values) if dataset.defaulted else None
        doubts = [
            misplaced or _categories(name, values, dataset.counts.sum()),
            _numbered_dates(name, values),
        ]
        yield from filter(None, doubts)
    if dataset.response is not None:
        plain[dataset.encoding.response or "response"] = dataset.response
    coded = np.zeros(len(dataset.rows), dtype=bool)
    for name, values in plain.items():
        if codes := [f"{code:.15g}" for code in _missing_codes(values, dataset.counts)]:
            rows = np.isin(values, [*map(float, codes)])
            coded |= rows
            # A second --missing would replace the first.
            declared = option("missing", [*dataset.encoding.missing, *codes])
            remedy = "drop those rows" if in_python() else f"add {declared}"
            yield (
                f"'{name}' is {' or '.join(codes)} in {name_rows(dataset.rows[rows])}, apart from "
                f"all its other values. If that is a code for a missing value, {remedy}."
            )
    yield from _leverage(dataset, coded)
    yield from _fractional_weights(dataset)


def _plain_columns(dataset: Dataset) -> dict[str, np.ndarray]:
    """Return the covariates that are untransformed numeric columns, by name."""
    encoding = dataset.encoding
    terms = [term for term in (*encoding.covariates, *encoding.weights_on) for _ in term.names]
    of_weights = () if dataset.weight_covariates is None else dataset.weight_covariates.T
    return {
        term.column: values
        for term, values in zip(terms, [*dataset.covariates.T, *of_weights], strict=True)
        if not (term.levels or term.time or term.parts)
    }


def _misplaced(name: str, values: np.ndarray) -> str | None:
    """Return a warning if a column looks like an ID, a row number or a row weight, or else None.

    It is for columns that became covariates by default, because the user named none.
    """
    words = _words(name)
    taken = f"'{name}' was taken as a covariate, but looks like"
    omit = f"To leave it out, name the others with {option('covariates')}."
    if _weighs_rows(" ".join(words), values):
        return f"{taken} a weight. If it says how often a row counts, {_give('row_weights', name)}."
    if (values % 1).any():
        return None
    distinct, n = np.unique(values), len(values)
    if _ID_WORDS.intersection(words) or _runs_like_subjects(values) or _is_serial(distinct, n):
        groups = f" If it marks repeated measures, {_give('groups', name)}."
        return f"{taken} an ID. {omit}{groups if len(distinct) < n else ''}"
    counts_rows = len(distinct) == n >= _FEWEST_ROWS and np.ptp(distinct) < 1.25 * n
    if (counts_rows or " ".join(words) in _ROW_NAMES) and not _TIME_WORDS.intersection(words):
        return f"{taken} a row number or an ID. {omit}"
    return None


def _weighs_rows(name: str, values: np.ndarray) -> bool:
    """Tell whether a column may hold frequencies or survey weights, by its name and values.

    The name 'weight' may also mean body weight. Such a column counts only if its values are unlike
    those of bodies, which keep well away from 0 and vary little about their mean.
    """
    if values.min() < 0 or not (mean := values.mean()):
        return False
    if not _ANY_WEIGHT.fullmatch(name):
        return bool(_ROW_WEIGHT.fullmatch(name))
    are_counts = values.min() <= max(1, min(2, values.max() / 5)) and not (values % 1).any()
    are_normalised = abs(mean - 1) < 0.02 or abs(values.sum() - 1) < 0.02
    # Growing bodies vary as much as survey weights do, but in kilograms or pounds they lie
    # between these bounds, and have many different values.
    median, by_strata = np.median(values), len(np.unique(values)) <= min(10, len(values) / 5)
    most_spread = 0.2 if median < 2.5 else 1 / 3 if median > 500 or by_strata else 0.7
    return bool(are_counts or are_normalised or values.std() > most_spread * mean)


def _give(role: str, name: str) -> str:
    """Return a phrase that tells the user how to give the column `name` this role."""
    return f"give it to `fit` as {option(role)}" if in_python() else f"use {option(role, name)}"


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _categories(name: str, values: np.ndarray, n: float) -> str | None:
    """Return a warning if a covariate's whole numbers may be codes for categories, or else None.

    The signs are a name such as 'region', or a few values that run from 1. `n` counts the rows.
    """
    if (values % 1).any():
        return None
    words, distinct = _words(name), np.unique(values)
    named = _FACTOR_WORDS.intersection(words) and len(distinct) <= max(12, n // 10)
    from_one = distinct[0] == 1 and distinct[-1] == len(distinct) <= min(_MOST_CODES, n // 5)
    if len(distinct) > 2 and (named or from_one) and not _TIME_WORDS.intersection(words):
        return (
            f"'{name}' gets one slope, but its {len(distinct)} values may be codes for "
            f"categories. If they are, add {option('factors', [name])}."
        )
    return None


def _numbered_dates(name: str, values: np.ndarray) -> str | None:
    """Return a warning if a column's numbers look like dates such as 20230131, or else None.

    As numbers, 20230131 and 20230201 differ by 70, although they are a day apart.
    """
    if not 19_000_101 <= values.min() <= values.max() <= 21_001_231:
        return None
    months, days = np.divmod(values % 10_000, 100)
    if np.isin(months, range(1, 13)).all() and np.isin(days, range(1, 32)).all():
        return (
            f"'{name}' looks like dates, but {values[0]:.0f} is read as a number, so the steps "
            "between days are unequal. Write the dates as in 2023-01-31."
        )
    return None


def _runs_like_subjects(values: np.ndarray) -> bool:
    """Tell whether a column looks like subjects' IDs: sorted, consecutive, and each repeated."""
    steps = np.diff(values)
    changes = steps[steps != 0]
    return 2 * _FEWEST_ROWS <= len(changes) <= len(steps) / 2 and bool((changes == 1).all())


def _is_serial(distinct: np.ndarray, n: int) -> bool:
    """Tell whether a column's `distinct` values in n rows look like serial numbers.

    They do if every row has its own, and all are large and close together.
    """
    return len(distinct) == n >= _FEWEST_ROWS and distinct[0] > max(1e5, 20 * np.ptp(distinct))


def _missing_codes(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """Return the values in a column that look like codes for missing, such as -99 or 999.

    They must be usual codes, and lie well apart from the column's other values.
    """
    distinct = np.unique(values)
    low, high = 0, len(distinct)
    while low < high - 1 and distinct[low] < 0 and _is_usual_code(distinct[low]):
        low += 1
    while high > low + 1 and distinct[high - 1] > 0 and _is_usual_code(distinct[high - 1]):
        high -= 1
    rest = distinct[low:high]
    if len(rest) < 2:
        return []
    span, step = rest[-1] - rest[0], np.diff(rest).max()
    codes = []
    for code in (*distinct[:low], *distinct[high:]):
        gap, repeats = max(rest[0] - code, code - rest[-1]), counts[values == code].sum()
        # One 9 after counts from 0 to 4 is no surprise, but several are, and so is one 99.
        apart = gap > max(span / (2 if repeats > 1 else 1), 3 * step)
        far = apart and (repeats > 2 or abs(code) > 9)
        # So is a -9, or a repeated -99, among ages.
        out_of_sign = code < -1 and rest[0] >= 0 and len(rest) >= _FEWEST_ROWS
        if far or (out_of_sign and (repeats > 1 or code <= -99)):
            codes.append(float(code))
    return codes


def _is_usual_code(value: float) -> bool:
    return bool(_USUAL_CODE.fullmatch(f"{value:.7g}"))


def _leverage(dataset: Dataset, explained: np.ndarray) -> Iterator[str]:
    """Yield warnings about rows whose covariates are so extreme that they decide a slope alone.

    Rows that `explained` marks have had a warning already, and are passed over.
    """
    # The few rows of a rare level have a high leverage too, but are not far from anything.
    measured = {
        at: term
        for at, term in enumerate(term for term in dataset.terms for _ in term.names)
        if not any(part.levels for part in term.sources)
        and has_three_values(dataset.covariates[:, at])
    }
    n, p = dataset.counts.sum(), len(measured)
    if not p or n < max(_FEWEST_ROWS, 5 * p):
        return
    leverage, mean = hat_values(dataset.covariates[:, [*measured]], dataset.counts), (p + 1) / n
    far = ~explained & (leverage > extreme_leverage(mean))
    if not far.any():
        return
    # A wrong value shows in its own column. Powers and products only stretch sound ones.
    judged = {
        at: term
        for at, term in measured.items()
        if not (term.parts and {*term.sources} <= {*measured.values()})
    }
    stray, sound = np.zeros_like(far), ~explained
    columns = dataset.covariates[:, list(judged)][sound]
    stray[sound], tailed = explain_far_rows(columns, dataset.counts[sound], far[sound])
    remedies = [
        (stray, "Look for a typing error or a code for a missing value."),
        (far & ~stray, _remedy_for_tails(dataset, dict(compress(judged.items(), tailed)))),
    ]
    for rows, remedy in remedies:
        if rows.any():
            yield (
                f"The covariates in {name_rows(dataset.rows[rows])} lie far from all the others "
                f"(leverage up to {leverage[rows].max():.2f}, against a mean of {mean:.2g}), "
                f"and can decide a slope alone. {remedy}"
            )


def _remedy_for_tails(dataset: Dataset, skewed: dict[int, Term]) -> str:
    """Advise on rows of high leverage whose values may be right, such as by suggesting log(x).

    `skewed` holds the covariates with a long tail, by their position among all covariates.
    """
    if not skewed:
        return "If the values are right, compare a fit without those rows."
    names = abridged([f"'{term.column}'" for term in skewed.values()])
    cause = f"They may be just the long tail of {names}. If the values are right,"
    positive = (term for at, term in skewed.items() if dataset.covariates[:, at].min() > 0)
    if not (logged := {term.column for term in positive if not (term.parts or term.time)}):
        return f"{cause} consider a scale that shortens the tail, such as the square root."
    terms = list(dict.fromkeys(term.with_logarithms(logged) for term in dataset.terms))
    return f"{cause} try {option('covariates', terms)}"


def _fractional_weights(dataset: Dataset) -> Iterator[str]:
    weights = dataset.frequencies
    if weights is not None and (weights % 1).any():
        yield (
            f"The row weights in '{dataset.encoding.row_weights}' are not all whole. They count "
            f"as counts of rows, {weights.sum():,.6g} in all, so for sampling weights the "
            "intervals and the criteria are not valid."
        )


def name_rows(rows: np.ndarray, most: int = 5) -> str:
    """Name the first few of these row indices, counted from 1, as in 'rows 3, 8 and 2 more'."""
    named = ", ".join(str(row + 1) for row in rows[:most])
    more = f" and {len(rows) - most:,} more" if len(rows) > most else ""
    return f"{'rows' if len(rows) > 1 else 'row'} {named}{more}"
