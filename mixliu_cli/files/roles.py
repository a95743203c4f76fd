"""`Roles`, the user's statement of what each column is for, and the terms that follow from it."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass, replace

from mixliu_cli.engine import FAMILIES
from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Table
from mixliu_cli.files.columns import find_kind
from mixliu_cli.files.terms import Term, explain_unknown, names_within, parse_term
from mixliu_cli.words import option

log = logging.getLogger(__name__)

MOST_COVARIATES = 1000
_MOST_NAMED = 20
_SAVED_INDEX = "Unnamed: 0"  # What row names become after two trips through pandas.
_LEFT_OUT = {
    "empty": "Left out %s: empty.",
    "text": "Left out %s: text. Name such a column as a covariate to use it as a factor.",
    "categories": "Left out %s: categories, by the file's value labels or levels. Name such a "
    "column as a covariate to use it as a factor.",
    "matrix": "Left out %s: a matrix. Name it as a covariate to use all its columns.",
    "dates": "Left out %s: dates. Name such a column as a covariate to use it as time.",
}


@dataclass(frozen=True)
class Roles:
    """What the user says each column of a table is for: response, covariates, groups and so on."""

    response: str | None = None
    covariates: Sequence[str] | None = None  # terms; None for each numeric column without a role
    intercept: bool = True
    _: KW_ONLY
    family: str = "gaussian"
    log_response: bool = False
    factors: Sequence[str] = ()  # categories, even if they hold numbers or dates
    missing: Sequence[str] = ()  # more codes for a missing value
    trials: str | None = None  # a column, or one number for all rows
    exposure: str | None = None
    groups: str | None = None
    row_weights: str | None = None
    weights_on: Sequence[str] = ()  # terms

    def __post_init__(self) -> None:
        for role, name in {"trials": self.trials, "exposure": self.exposure}.items():
            if name is not None and role != FAMILIES[self.family].size:
                raise InputError(f"A {self.family} response has no {role}. Leave '{name}' out.")

    @property
    def special(self) -> dict[str, str]:
        """The names of the columns that are not covariates, by role, such as 'response'."""
        roles = {
            "response": self.response,
            "trials": self.trials,
            "exposure": self.exposure,
            "groups": self.groups,
            "row weights": self.row_weights,
        }
        return {role: name for role, name in roles.items() if name is not None}

    @property
    def wanted(self) -> list[str]:
        """The column names that the data file should have.

        They help to find its header row, and the right sheet of a workbook.
        """
        terms = [*filter(None, [self.response]), *(self.covariates or ()), *self.weights_on]
        # 1 stands for the intercept, and would be found in any row of numbers.
        within = [name for term in terms if term != "1" for name in names_within(term)]
        return list(dict.fromkeys([*self.special.values(), *within, *self.factors]))


def choose_terms(table: Table, roles: Roles) -> tuple[list[Term], list[Term]]:
    """Return the covariates of the regressions, and those of the mixing weights, as terms.

    If the user named no covariates, every numeric column without another role is one. The terms do
    not yet know their factors' levels or their dates' origins.
    """
    _check_one_role_each(table, roles)
    weights_on = _parse(table, roles.weights_on, roles.response)
    if roles.covariates is None:
        names = _default_covariates(table, roles, weights_on)
        return _parse(table, names, roles.response), weights_on
    # As in R's formulas, 1 stands for the intercept.
    names = [name for name in roles.covariates if name != "1" or table.has(name)]
    if not names and not roles.intercept:
        raise InputError("There is nothing to estimate. Name a covariate, or keep the intercept.")
    return _parse(table, names, roles.response), weights_on


def with_response_read(table: Table, roles: Roles) -> Roles:
    """Return the roles with a response written as 'log(y)' turned into y and `log_response`."""
    column = parse_term(roles.response or "", table.has).logged_column
    return roles if column is None else replace(roles, response=column, log_response=True)


def declared_factors(table: Table, roles: Roles, names: Collection[str]) -> list[str]:
    """Return those of the columns `names` that the user declared to be factors.

    A declared factor that the model does not use gets a warning.
    """
    used = {table.position(name) for name in [*names, *roles.special.values()] if table.has(name)}
    for name in roles.factors:
        if table.position(name) not in used:
            log.warning("'%s' is named as a factor, but is not among the covariates.", name)
    declared = set(map(table.position, roles.factors))
    return [name for name in names if table.position(name) in declared]


def check_width(table: Table, count: int) -> None:
    """Raise `InputError` if a file would give over 1,000 covariates, which is seldom meant.

    A data frame from Python has no such limit.
    """
    if count > MOST_COVARIATES and not table.is_frame:
        raise InputError(
            f"{table.source} would give {count:,} covariates, and the limit is "
            f"{MOST_COVARIATES:,}. Name those that you need with {option('covariates')}."
        )


def with_sources(term: Term, sources: dict[str, Term]) -> Term:
    """Return the term with each of its columns replaced by the full description in `sources`.

    Such a description has a factor's levels, or the origin of a column of dates.
    """
    parts = tuple(with_sources(part, sources) for part in term.parts)
    if term.operation in ("log", "power") and parts[0].levels:
        raise InputError(f"{term.column} needs numbers, but '{parts[0].column}' is a factor.")
    return replace(term, parts=parts) if parts else sources[term.column]


def _parse(table: Table, texts: Sequence[str], response: str | None) -> list[Term]:
    check_width(table, len(texts := table.spread(texts)))
    taken = None if response is None else table.position(response)
    terms: dict[object, Term] = {}
    for text in texts:
        term = parse_term(text, table.has)
        for source in term.sources:
            try:
                position = table.position(source.column)
            except InputError as error:
                raise explain_unknown(term, source.column, error) from None
            if position == taken:
                raise InputError(
                    f"'{source.column}' is the response. Remove '{text}' from the covariates."
                )
        if terms.setdefault(term if term.parts else position, term) is not term:
            raise InputError(f"The covariates name '{text}' twice. Name each once.")
    return list(terms.values())


def _default_covariates(table: Table, roles: Roles, weights_on: list[Term]) -> list[str]:
    taken = {table.position(name) for name in roles.special.values() if table.has(name)}
    declared = {table.position(name) for name in roles.factors}
    owners = {member: name for name, members in table.matrices.items() for member in members}
    by_kind: dict[str, list[str]] = {}
    for position, name in enumerate(table.names):
        if position not in taken and name not in ("", _SAVED_INDEX):
            if position in declared:
                kind = "numbers"
            elif table.columns[position].categories:
                kind = "categories"
            else:
                kind = find_kind(table, name, roles.missing)
            is_inner = kind == "numbers" and name in owners
            by_kind.setdefault("matrix" if is_inner else kind, []).append(name)
    # A matrix beside plain columns is often made from them, as by poly() or predict().
    usable = by_kind.pop("numbers", None) or by_kind.pop("matrix", [])
    for kind, names in by_kind.items():
        wholes = dict.fromkeys(owners.get(name, name) for name in names)
        log.info(_LEFT_OUT[kind], _listed([f"'{name}'" for name in wholes]))
    if not usable:
        raise InputError(
            f"{table.source} has no numeric column to use as a covariate. Name the covariates, or "
            f"fit intercepts alone with {option('covariates', ['1'])}."
        )
    for_weights = {table.position(part.column) for term in weights_on for part in term.sources}
    chosen = [name for name in usable if table.position(name) not in for_weights] or usable
    check_width(table, len(chosen))
    log.info("Covariates: %s. Choose others with %s.", _listed(chosen), option("covariates"))
    return chosen


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _check_one_role_each(table: Table, roles: Roles) -> None:
    taken: dict[int, str] = {}
    for role, name in roles.special.items():
        if table.has(name) and (other := taken.setdefault(table.position(name), role)) != role:
            raise InputError(f"'{name}' cannot be both the {other} and the {role}.")
