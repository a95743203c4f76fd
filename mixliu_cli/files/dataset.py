"""Turn a table's columns into the arrays of a regression."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files import columns
from mixliu_cli.files.table import Table, fold, read_table

logger = logging.getLogger(__name__)

_MOST_LEVELS = 100
_SAVED_INDEX = "Unnamed: 0"  # What row names become after two trips through pandas.


@dataclass(frozen=True)
class Term:
    """A covariate: a numeric column, or a factor with a dummy for each level but the reference."""

    column: str
    levels: tuple[str, ...] = ()
    reference: str | None = None

    @property
    def names(self) -> list[str]:
        if not self.levels:
            return [self.column]
        return [f"{self.column}[{level}]" for level in self.levels if level != self.reference]


@dataclass(frozen=True)
class Dataset:
    covariates: np.ndarray  # (n, p), dummy-coded, without an intercept column
    response: np.ndarray | None  # (n,)
    terms: tuple[Term, ...]
    rows: np.ndarray  # (n,) each row's position in the table, from 0

    @property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.names]


def read_dataset(
    path: Path, response: str | None, covariates: Sequence[str] | None, intercept: bool = True
) -> Dataset:
    """The complete rows of a file. With no `covariates`, every other numeric column is one."""
    wanted = [*([response] if response else []), *(covariates or [])]
    return build_dataset(read_table(path, wanted), response, covariates, intercept)


def build_dataset(
    table: Table, response: str | None, covariates: Sequence[str] | None, intercept: bool = True
) -> Dataset:
    """The complete rows of a table, with each factor's levels taken from those rows."""
    outcome = None if response is None else columns.read_numbers(table, response)
    if covariates is None:
        covariates = _numeric_columns(table, response)
    _check_distinct(table, response, covariates)
    factors = {
        name: columns.read_levels(table, name)
        for name in covariates
        if columns.is_text(table, name)
    }
    values = {name: columns.read_numbers(table, name) for name in covariates if name not in factors}
    missing = {name: np.isnan(column) for name, column in values.items()}
    missing |= {name: labels.isna().to_numpy() for name, labels in factors.items()}
    if response is not None and outcome is not None:
        missing[response] = np.isnan(outcome)
    rows = _complete_rows(table, missing)

    terms = {name: Term(name) for name in covariates}
    for count, (name, labels) in enumerate(factors.items()):
        levels = tuple(sorted(labels.iloc[rows].unique()))
        _check_levels(table, name, levels, len(rows))
        # As in R, the first factor stands in for a missing intercept by keeping every level.
        terms[name] = Term(name, levels, levels[0] if intercept or count else None)
        codes = {level: code for code, level in enumerate(levels)}
        values[name] = labels.map(codes).to_numpy(float, na_value=np.nan)
    chosen = tuple(terms.values())
    return Dataset(
        _encode(chosen, values, rows), None if outcome is None else outcome[rows], chosen, rows
    )


def match_dataset(table: Table, terms: Sequence[Term]) -> Dataset:
    """The rows of a table that have every covariate of a fitted model, coded as in the fit."""
    values = {
        term.column: columns.read_level_codes(table, term.column, term.levels)
        if term.levels
        else columns.read_numbers(table, term.column)
        for term in terms
    }
    rows = _complete_rows(table, {name: np.isnan(column) for name, column in values.items()})
    return Dataset(_encode(terms, values, rows), None, tuple(terms), rows)


def _numeric_columns(table: Table, response: str | None) -> list[str]:
    taken = None if response is None else table.position(response)
    numeric = []
    for position, name in enumerate(table.names):
        if position == taken or name in ("", _SAVED_INDEX):
            continue
        if columns.is_blank(table, name):
            logger.info("Left out '%s', which is empty.", name)
        elif columns.is_text(table, name):
            logger.info("Left out '%s', which is text. Name it as a covariate to use it.", name)
        else:
            numeric.append(name)
    if not numeric:
        raise InputError(
            f"{table.path} has no numeric column to use as a covariate. Name the covariates."
        )
    return numeric


def _check_distinct(table: Table, response: str | None, covariates: Sequence[str]) -> None:
    positions = [table.position(name) for name in covariates]
    for name, position in zip(covariates, positions, strict=True):
        if response is not None and position == table.position(response):
            raise InputError(f"'{name}' is the response. Remove it from the covariates.")
        if positions.count(position) > 1:
            raise InputError(f"The covariates name '{name}' twice. Name each column once.")


def _complete_rows(table: Table, missing: dict[str, np.ndarray]) -> np.ndarray:
    incomplete = np.zeros(len(table), dtype=bool)
    for gaps in missing.values():
        incomplete |= gaps
    counts = ", ".join(
        f"{gaps.sum():,} in '{name}'" for name, gaps in missing.items() if gaps.any()
    )
    if incomplete.all():
        raise InputError(
            f"{table.path}: every row has a missing value ({counts}). "
            "Fill in those columns, or leave them out."
        )
    if incomplete.any():
        dropped = f"{incomplete.sum():,} of {len(table):,}"
        logger.warning("Dropped %s rows for missing values (%s).", dropped, counts)
    return np.flatnonzero(~incomplete)


def _check_levels(table: Table, name: str, levels: tuple[str, ...], n_rows: int) -> None:
    if len(levels) == 1:
        raise InputError(f"{table.path}: '{name}' is constant ('{levels[0]}'). Leave it out.")
    if len(levels) > min(_MOST_LEVELS, max(2, n_rows // 2)):
        raise InputError(
            f"{table.path}: '{name}' is text such as '{levels[0][:60]}', with {len(levels):,} "
            f"different values in {n_rows:,} rows: too many for a factor. "
            "Write it as plain numbers, group its values, or leave it out."
        )
    seen: dict[str, str] = {}
    for level in levels:
        # Not merged, because case can matter: the genotypes AA, Aa and aa differ in nothing else.
        twin = seen.setdefault(fold(level), level)
        if twin != level:
            logger.warning(
                "'%s' has both '%s' and '%s', taken as different levels. "
                "If they are the same, spell them alike.",
                *(name, twin, level),
            )


def _encode(terms: Sequence[Term], values: dict[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """The covariates' matrix. `values` holds a factor as positions in its levels."""
    encoded = np.empty((len(rows), sum(len(term.names) for term in terms)))
    targets = iter(encoded.T)
    for term in terms:
        column = values[term.column][rows]
        if not term.levels:
            next(targets)[:] = column
        for code, level in enumerate(term.levels):
            if level != term.reference:
                next(targets)[:] = column == code
    return encoded
