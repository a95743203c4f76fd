"""Turn a table's columns into the arrays of a regression, for a fit or for a fitted model."""

import logging
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mixliu_cli.engine import FAMILIES, Samples
from mixliu_cli.engine.streams import Keys
from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Table
from mixliu_cli.files.columns import find_kind, read_levels
from mixliu_cli.files.encoding import Encoding
from mixliu_cli.files.readings import Readings, RowPlace, check_levels, with_references
from mixliu_cli.files.roles import (
    Roles,
    check_width,
    choose_terms,
    declared_factors,
    with_response_read,
    with_sources,
)
from mixliu_cli.files.table import read_table
from mixliu_cli.files.terms import Term
from mixliu_cli.words import in_python, option

log = logging.getLogger(__name__)

_LARGEST_COUNT = 2.0**53  # beyond this a float cannot tell whole numbers from others


@dataclass(frozen=True)
class Dataset:
    """A table's complete rows as numeric arrays, ready to be fitted or predicted."""

    covariates: np.ndarray  # (n, p), dummy-coded, without an intercept column
    response: np.ndarray | None  # (n,)
    encoding: Encoding
    rows: np.ndarray  # (n,) each row's position in the table, from 0
    _: KW_ONLY
    exposure: np.ndarray | None = None  # (n,) a Poisson row's exposure, or a binomial row's trials
    frequencies: np.ndarray | None = None  # (n,)
    groups: np.ndarray | None = None  # (n,) from 0, without gaps
    weight_covariates: np.ndarray | None = None  # (n, r), without an intercept column
    defaulted: bool = False  # whether the covariates were taken without being named

    def as_sample(self, keys: Keys | None = None) -> Samples:
        """Return the data set as the engine's `Samples`, a batch of one sample.

        `keys` holds the key of the random stream for whatever its fit draws, such as starts.
        """
        ones, of_weights = np.ones((len(self.rows), 1)), self.weight_covariates
        optional = {
            "exposure": self.exposure,
            "frequencies": self.frequencies,
            "groups": self.groups,
            "weight_design": None if of_weights is None else np.hstack([ones, of_weights]),
        }
        design = np.hstack([ones, self.covariates]) if self.encoding.intercept else self.covariates
        return Samples(
            design[None],
            (np.nan * ones[:, 0] if self.response is None else self.response)[None],
            np.zeros(1, np.uint64) if keys is None else keys,
            **{name: array[None] for name, array in optional.items() if array is not None},
            stands_alone=True,
        )

    @property
    def counts(self) -> np.ndarray:
        """How many times each row counts, as (n,): its row weight, or 1 if there are none."""
        return np.ones(len(self.rows)) if self.frequencies is None else self.frequencies

    def without_rows(self, positions: np.ndarray) -> "Dataset":
        """Return the data set without the rows at these `positions` in the original table.

        Rows with a weight of 0 are left out too.
        """
        kept = ~np.isin(self.rows, positions) & (self.counts > 0)
        arrays: dict[str, Any] = {
            name: x[kept] for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        if self.groups is not None:
            arrays["groups"] = np.unique(arrays["groups"], return_inverse=True)[1]
        return replace(self, **arrays)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.encoding.covariates

    @property
    def names(self) -> list[str]:
        return self.encoding.names

    @property
    def weight_names(self) -> list[str]:
        return self.encoding.weight_names


def read_dataset(path: Path, roles: Roles, sheet: str | None = None) -> Dataset:
    """Read a data file, and turn its columns into the arrays of a regression.

    Parameters:
        path: a table in any supported format, such as CSV, Excel, parquet or R's.
        roles: which columns are the response, the covariates and so on.
        sheet: the workbook's sheet or the R object to read. By default, the one with those columns.

    Returns:
        The n complete rows, with covariates (n, p) and a response (n,). Factors are dummy-coded.

    Raises:
        InputError: the file cannot be read or a cell cannot be used. The message names the place.
    """
    return build_dataset(read_table(path, roles.wanted, sheet), roles)


def build_dataset(table: Table, roles: Roles) -> Dataset:
    """Turn a table's complete rows into the arrays of a regression, as `roles` describes.

    Each factor is dummy-coded by the levels that occur in those rows.
    """
    roles = with_response_read(table, roles)
    terms, weights_on = choose_terms(table, roles)
    readings = Readings(table, roles.missing)
    names = dict.fromkeys(part.column for term in terms + weights_on for part in term.sources)
    declared = declared_factors(table, roles, names)
    for name in names:
        readings.read(name, "text" if name in declared else find_kind(table, name, roles.missing))
    if roles.response is not None:
        _read_response(readings, roles.response, roles)
    _read_special(readings, roles.trials, roles.exposure, roles.groups, roles.row_weights)

    rows = readings.complete_rows()
    n_rows = float(len(rows))
    if roles.row_weights is not None:
        weights = readings.values[roles.row_weights][rows]
        check_row_weights(weights, readings.place(rows, roles.row_weights))
        rows, n_rows = rows[weights > 0], max(n_rows, weights.sum())
    sources = {name: readings.describe(name, rows) for name in names}
    for name, source in sources.items():
        if source.levels:
            check_levels(table, name, source.levels, n_rows)

    def completed(terms: Sequence[Term], intercept: bool) -> tuple[Term, ...]:
        described = [with_sources(term, sources) for term in terms]
        check_width(table, sum(map(_most_columns, described)) - len(described))
        return with_references(described, intercept)

    encoding = Encoding(
        roles.response,
        completed(terms, roles.intercept),
        weights_on=completed(weights_on, intercept=True),
        intercept=roles.intercept,
        family=roles.family,
        log_response=roles.log_response,
        response_levels=_response_levels(readings, roles.response, rows),
        missing=tuple(roles.missing),
        trials=roles.trials,
        exposure=roles.exposure,
        groups=roles.groups,
        row_weights=roles.row_weights,
    )
    dataset = _encode(readings, encoding, rows)
    _check_weights_within_groups(table, dataset)
    response = _encode_response(readings, dataset)
    return replace(dataset, response=response, defaulted=roles.covariates is None)


def match_dataset(table: Table, encoding: Encoding) -> Dataset:
    """Turn a table of new rows into arrays, coded as the data of a fitted model were.

    Rows that lack a covariate are left out. The response is NaN where it is missing, and None if
    the table has no usable response column.
    """
    readings = Readings(table, encoding.missing)
    for source in encoding.sources:
        readings.read_as(source)
    _read_special(readings, encoding.trials, encoding.exposure)
    rows = readings.complete_rows()
    optional = (encoding.groups, encoding.row_weights)
    _read_special(readings, None, None, *(x if x and table.has(x) else None for x in optional))
    dataset = _encode(readings, encoding, rows)
    if encoding.response is None or not table.has(encoding.response):
        return dataset
    try:
        readings.read_as(Term(encoding.response, encoding.response_levels))
        return replace(dataset, response=_encode_response(readings, dataset))
    except InputError as error:
        if table.is_frame:  # which has a response only if the caller needs it
            raise
        # Predictions do not use the response, so a fault in it must not hold them up.
        log.warning("Memberships are left out. %s", error)
        return dataset


def _read_response(readings: Readings, name: str, roles: Roles) -> None:
    table = readings.table
    is_text = find_kind(table, name, roles.missing) == "text"
    is_declared = table.position(name) in map(table.position, roles.factors)
    is_binary = FAMILIES[roles.family].bounded and roles.trials is None
    if is_binary and (is_text or is_declared):
        readings.read(name, "text")
    elif is_text and table.column(name).numbers is None:
        example = next(filter(None, read_levels(table, name).texts), "")
        kind = "has categories" if table.column(name).categories else "is text"
        raise InputError(
            f"{table.source}: the response '{name}' {kind}, such as '{example[:60]}'. Give "
            f"numbers, or for two levels use {option('family', 'binomial')}, without trials."
        )
    else:
        readings.read(name, "numbers")


def _read_special(
    readings: Readings,
    trials: str | None,
    exposure: str | None,
    groups: str | None = None,
    row_weights: str | None = None,
) -> None:
    for name in filter(None, (trials, exposure, row_weights)):
        if name in readings.factors or name in readings.dates:
            raise InputError(f"'{name}' must be numbers, so it cannot also be a factor or dates.")
        if name == trials and name.isdecimal() and not readings.table.has(name):
            readings.values[name] = np.full(len(readings.table), float(name))
        else:
            readings.read(name, "numbers")
    if groups is not None:
        readings.read_groups(groups)


def _response_levels(readings: Readings, name: str | None, rows: np.ndarray) -> tuple[str, ...]:
    if name is None or name not in readings.factors:
        return ()
    # Whatever their case, no comes before yes, and false before true.
    levels = readings.describe(name, rows, any_case=True).levels
    if len(levels) != 2:
        shown = ", ".join(f"'{level[:30]}'" for level in levels[:5]) + ", ..." * (len(levels) > 5)
        drop = "" if in_python() else f", or name a level to drop with {option('missing')}"
        raise InputError(
            f"{readings.table.source}: a binomial response needs two levels, but '{name}' has "
            f"{len(levels):,} ({shown}). Recode it{drop}."
        )
    return levels


def _encode(readings: Readings, encoding: Encoding, rows: np.ndarray) -> Dataset:
    """Make a `Dataset` of these rows, with all its arrays but the response."""
    size = encoding.trials or encoding.exposure
    exposure = None if size is None else readings.values[size][rows]
    if size is not None and exposure is not None:
        check_exposure(encoding.family, exposure, readings.place(rows, size))
    weights, weights_on = readings.values.get(encoding.row_weights or ""), encoding.weights_on
    return Dataset(
        readings.matrix(encoding.covariates, rows),
        None,
        encoding,
        rows,
        exposure=exposure,
        frequencies=None if weights is None else np.nan_to_num(weights[rows], nan=1),
        groups=readings.group_numbers(rows),
        weight_covariates=readings.matrix(weights_on, rows) if weights_on else None,
    )


def _encode_response(readings: Readings, dataset: Dataset) -> np.ndarray | None:
    name, family = dataset.encoding.response, dataset.encoding.family
    if name is None:
        return None
    response = readings.values[name][dataset.rows]
    place = readings.place(dataset.rows, name)
    check_response(family, response, dataset.exposure, place)
    if dataset.encoding.log_response and not FAMILIES[family].discrete:
        _refuse(response <= 0, response, place, "has no logarithm. Fit the response as it is.")
    return response


def _check_weights_within_groups(table: Table, dataset: Dataset) -> None:
    groups, values = dataset.groups, dataset.weight_covariates
    if groups is None or values is None:
        return
    firsts = np.unique(groups, return_index=True)[1][groups]
    if len(differing := np.argwhere(values != values[firsts])):
        row, at = differing[0]
        raise InputError(
            f"{table.place(dataset.rows[row], dataset.weight_names[at])}: this differs from row "
            f"{dataset.rows[firsts[row]] + 1}, of the same '{dataset.encoding.groups}'. A group "
            "has one component, so what its weights depend on must be constant within it."
        )


def _most_columns(term: Term) -> int:
    return math.prod(len(source.levels) or 1 for source in term.sources)


def check_response(
    family: str, response: np.ndarray, exposure: np.ndarray | None, place: RowPlace
) -> None:
    """Raise `InputError` at the first response that the family cannot have, such as a count of -1.

    NaN passes, as missing. `place` describes a row's place for the message.
    """
    allowed = FAMILIES[family]
    if not allowed.discrete:
        return
    _refuse(response < 0, response, place, "is negative, so it cannot be a count. Correct it.")
    remedy = (
        f"For a proportion, give the number of successes, and the trials with {option('trials')}."
        if allowed.bounded
        else f"For a rate, give the count, and what it was divided by with {option('exposure')}."
    )
    fault = f"is not a whole number, so it cannot be a count. {remedy}"
    _refuse(response % 1 > 0, response, place, fault)
    _refuse(response > _LARGEST_COUNT, response, place, "is too large for a count. Correct it.")
    if allowed.bounded and exposure is None:
        remedy = f"Code the response as 0 and 1, or give {option('trials')}."
        _refuse(response > 1, response, place, f"successes exceed the 1 trial. {remedy}")
    elif allowed.bounded and exposure is not None:
        above = response > exposure
        fault = f"successes exceed the {exposure[above.argmax()]:.15g} trials. Correct the row."
        _refuse(above, response, place, fault)


def check_exposure(family: str, exposure: np.ndarray, place: RowPlace) -> None:
    """Raise `InputError` unless every exposure is positive, or every number of trials is whole.

    `exposure` holds the trials where the family is binomial.
    """
    if FAMILIES[family].bounded:
        faulty = (exposure < 1) | (exposure > _LARGEST_COUNT) | (np.floor(exposure) < exposure)
        fault = "cannot be the trials, which are a whole number from 1. Correct or remove the row."
    else:
        faulty = (exposure <= 0) | np.isinf(exposure)
        fault = "cannot be an exposure, which is positive. Give the exposure, not its logarithm."
    _refuse(faulty, exposure, place, fault)


def check_row_weights(weights: np.ndarray, place: RowPlace) -> None:
    """Raise `InputError` if a row weight is negative or huge, or if all of them are 0."""
    fault = "cannot be a row weight, which is how often the row counts: 0 or more. Correct it."
    _refuse((weights < 0) | (weights > _LARGEST_COUNT), weights, place, fault)
    if not weights.any():
        raise InputError(f"{place(0)}: this row weight is 0, and so is every other. Correct them.")


def _refuse(faulty: np.ndarray, values: np.ndarray, place: RowPlace, fault: str) -> None:
    rows = np.flatnonzero(faulty)
    if len(rows):
        others = f" There are {len(rows):,} such rows." if len(rows) > 1 else ""
        raise InputError(f"{place(int(rows[0]))}: {values[rows[0]]:.15g} {fault}{others}")
