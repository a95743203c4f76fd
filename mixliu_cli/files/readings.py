"""Read the columns that a model needs, and code each factor by its levels."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files import columns
from mixliu_cli.files.cells import Labels, Table, fold
from mixliu_cli.files.columns import tidy
from mixliu_cli.files.numerals import is_missing, is_number, parse_number
from mixliu_cli.files.terms import Term, Time
from mixliu_cli.words import suggest

log = logging.getLogger(__name__)

RowPlace = Callable[[int], str]  # words a row's position for a message

MOST_LEVELS = 100

# A binary response's words for a failure and for a success, as a level begins.
_NO = re.compile(r"no|n|false|f|nein|nee|nej|non|não|failure|fail|absent|negative|neg|control")
_YES = re.compile(r"yes|y|true|t|ja|oui|s[iíì]|sim|success|pass|present|positive|pos|case")


class Readings:
    """The columns that have been read from one table so far, each as an array of numbers.

    It reads columns on request, finds the complete rows, and builds design matrices from them.
    """

    def __init__(self, table: Table, missing: Sequence[str]) -> None:
        self.table, self.missing = table, missing
        # For all the table's rows, with NaN where missing. Dates are seconds, and levels codes.
        self.values: dict[str, np.ndarray] = {}
        self.factors: dict[str, Labels] = {}
        self.dates: dict[str, bool | None] = {}  # whether each has the day first
        self.groups: dict[str, np.ndarray] = {}  # apart, since the column may be a covariate too

    def read(self, name: str, kind: columns.Kind) -> None:
        """Read and keep the column `name` as numbers, as dates or as a factor, as `kind` says."""
        if kind == "text":
            self.factors[name] = columns.read_levels(self.table, name, self.missing)
            self.values[name] = _codes(self.factors[name])
        elif kind == "dates":
            self.values[name], self.dates[name] = columns.read_dates(self.table, name, self.missing)
        elif name not in self.values:
            self.values[name] = columns.read_numbers(self.table, name, self.missing)

    def read_as(self, source: Term) -> None:
        """Read and keep a column of new rows in the way that a fitted model read it.

        `source` names the column, and gives the levels or the order of dates that the fit had.
        """
        table, name = self.table, source.column
        if source.levels:
            labels = columns.read_levels(table, name, self.missing)
            self.values[name] = level_codes(table, name, labels, source.levels)
        elif source.time:
            day_first = source.time.day_first
            self.values[name], _ = columns.read_dates(table, name, self.missing, day_first)
        else:
            self.read(name, "numbers")

    def read_groups(self, name: str) -> None:
        """Read the column that says which group each row is in."""
        self.groups[name] = _codes(columns.read_levels(self.table, name, self.missing))

    def describe(self, name: str, rows: np.ndarray, any_case: bool = False) -> Term:
        """Return a `Term` that describes a column already read: numbers, dates or a factor.

        A factor's levels are those that occur in `rows`, and its stored values are recoded to
        match. `any_case` is for a binary response: letter case is ignored, and a yes is put after a
        no.
        """
        if name in self.dates:
            return Term(name, time=Time.spanning(self.values[name], self.dates[name]))
        if name not in self.factors:
            return Term(name)
        labels = self.factors[name]
        levels = find_levels(self.table, name, labels, rows, any_case)
        if any_case and len(levels) == 2 and _are_yes_and_no(*levels):
            levels = levels[::-1]
            if self.table.column(name).categories:
                message = "The success in '%s' is '%s', although its codes or levels put '%s' last."
                log.warning(message, name, levels[1], levels[0])
        positions = {level: at for at, level in enumerate(levels)}
        self.values[name] = np.array([positions.get(x, np.nan) for x in labels.texts])[labels.codes]
        return Term(name, levels)

    def complete_rows(self) -> np.ndarray:
        """Return the positions of the rows with no missing value in any column read so far.

        A file's other rows are dropped with a warning. In a data frame they raise `InputError`.
        """
        incomplete, counts = np.zeros(len(self.table), dtype=bool), []
        for name, values in (self.groups | self.values).items():
            if (gaps := np.isnan(values)).any():
                incomplete |= gaps
                counts.append(f"{gaps.sum():,} in '{name}'{self._spelling(name, gaps)}")
        if incomplete.any() and self.table.is_frame:
            raise InputError(
                f"The data have missing values (NaN): {', '.join(counts)}. "
                "Fill them in, or drop their rows."
            )
        if incomplete.all():
            raise InputError(
                f"{self.table.source}: every row has a missing value ({', '.join(counts)}). "
                "Fill in those columns, or leave them out."
            )
        if incomplete.any():
            dropped = f"{incomplete.sum():,} of {len(self.table):,}"
            log.warning("Dropped %s rows for missing values (%s).", dropped, ", ".join(counts))
        return np.flatnonzero(~incomplete)

    def matrix(self, terms: Sequence[Term], rows: np.ndarray) -> np.ndarray:
        """Return the design matrix of the terms in these rows, without an intercept."""
        matrix = np.empty((len(rows), sum(len(term.names) for term in terms)))
        targets = iter(matrix.T)
        for term in terms:
            values = {source.column: self.values[source.column][rows] for source in term.sources}
            with np.errstate(over="ignore", invalid="ignore"):
                for column in term.encode(values, lambda at, name: self.place(rows, name)(at)):
                    if len(overflowing := rows[~np.isfinite(column)]):
                        place = self.table.place(overflowing[0], term.sources[0].column)
                        raise InputError(f"{place}: {term.column} overflows. Check the value.")
                    next(targets)[:] = column
        return matrix

    def group_numbers(self, rows: np.ndarray) -> np.ndarray | None:
        """Return the group of each of these rows, numbered from 0, or None if there are no groups.

        A row whose group is missing forms a group of its own.
        """
        for codes in self.groups.values():
            labels = np.where(np.isnan(codes[rows]), -1 - rows, codes[rows])
            _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
            return firsts.argsort().argsort()[numbers]
        return None

    def place(self, rows: np.ndarray, name: str) -> RowPlace:
        """Return a function that describes a cell of the column `name`, for an error message.

        The function takes the cell's index in `rows`.
        """
        return lambda at: self.table.place(rows[at], name)

    def _spelling(self, name: str, gaps: np.ndarray) -> str:
        """Return a phrase such as ', written NA' that says how a factor's missing cells were spelt.

        It goes into a warning, since NA in a factor may have meant North America.
        """
        if name not in self.factors:
            return ""
        texts, codes = self.table.column(name).labels
        words = [texts[code] for code in np.unique(codes[gaps]) if texts[code]]
        return f", written {' or '.join(words[:5])}" if words else ""


def _codes(labels: Labels) -> np.ndarray:
    return np.array([at if text else np.nan for at, text in enumerate(labels.texts)])[labels.codes]


def _are_yes_and_no(first: str, second: str) -> bool:
    """Tell whether the first level means yes and the second no.

    Examples are "1. Yes" and "2. No", or "event" and "no event".
    """
    yes, no = (re.findall(r"[^\W\d_]+", level.casefold()) or [""] for level in (first, second))
    if no[0] in ("no", "non", "not") and no[1:] == yes:
        return True
    return bool(_YES.fullmatch(yes[0]) and _NO.fullmatch(no[0]))


def find_levels(
    table: Table, name: str, labels: Labels, rows: np.ndarray, any_case: bool
) -> tuple[str, ...]:
    """Return the levels of a factor that occur in `rows`.

    They are in the order that the file declares, or else sorted; with `any_case`, ignoring case.
    """
    column = table.column(name)
    codes, firsts = np.unique(labels.codes[rows], return_index=True)
    levels = [labels.texts[code] for code in codes]
    if column.numbers is not None:
        order = np.argsort(column.numbers[rows[firsts]])
        return tuple(levels[at] for at in order)
    if column.categories:
        ranks = {tidy(category): rank for rank, category in enumerate(column.categories)}
        return tuple(sorted(levels, key=lambda level: (ranks.get(level, -1), parse_number(level))))
    if all(map(is_number, levels)):
        return tuple(sorted(levels, key=parse_number))
    return tuple(sorted(levels, key=str.casefold if any_case else None))


def check_levels(table: Table, name: str, levels: Sequence[str], n_rows: float) -> None:
    """Raise `InputError` for a factor with one level or too many for `n_rows`.

    Levels that differ only in case or spacing get a warning.
    """
    if len(levels) == 1:
        raise InputError(f"{table.source}: '{name}' is constant ('{levels[0]}'). Leave it out.")
    if len(levels) > min(MOST_LEVELS, max(2, n_rows // 2)):
        raise InputError(
            f"{table.source}: '{name}' has {len(levels):,} different values, such as "
            f"'{levels[0][:60]}', in {n_rows:,.0f} rows: too many for a factor. "
            "Give it as plain numbers, group its values, or leave it out."
        )
    seen: dict[str, str] = {}
    for level in levels:
        # Not merged, because case can matter: the genotypes AA, Aa and aa differ in nothing else.
        twin = seen.setdefault(fold(level), level)
        if twin != level:
            log.warning(
                "'%s' has both '%s' and '%s', taken as different levels. "
                "If they are the same, spell them alike.",
                *(name, twin, level),
            )


def level_codes(table: Table, name: str, labels: Labels, levels: Sequence[str]) -> np.ndarray:
    """Return each cell's index among a fitted model's `levels`, or NaN where it is missing.

    A level that the model does not know raises `InputError`.
    """
    codes = np.full(len(labels.texts), np.nan)
    spellings: list[Callable[[str], object]] = [str, fold, parse_number]
    for code in np.unique(labels.codes):
        label = labels.texts[code]
        matches = (
            [at for at, level in enumerate(levels) if spelt(level) == spelt(label)]
            for spelt in spellings
        )
        if label and len(found := next(filter(None, matches), [])) == 1:
            codes[code] = found[0]
        elif not is_missing(label):
            raise InputError(
                f"{table.place(int(np.argmax(labels.codes == code)), name)}: the model was not "
                f"fitted to a level '{label[:60]}'. {suggest(label, levels)}"
            )
    return codes[labels.codes]


def with_references(terms: Sequence[Term], intercept: bool) -> tuple[Term, ...]:
    """Return the terms with their reference levels, chosen as in R.

    A factor loses its first level where the model has the term without that factor.

    So x and x:g give differences from the reference's slope, and x:g alone a slope for each level.
    """
    present = {_identity(_parts(term)) for term in terms}
    constant = intercept  # whether the terms so far can add up to a column of ones
    chosen = []
    # Single factors come first, so that the first of them stands in for a missing intercept.
    for term in sorted(terms, key=lambda term: len(_parts(term))):
        parts = list(_parts(term))
        for at, part in enumerate(parts):
            others = _identity([*parts[:at], *parts[at + 1 :]])
            if part.levels and (others in present if others else constant):
                parts[at] = replace(part, reference=part.levels[0])
        coded = replace(term, parts=tuple(parts)) if len(parts) > 1 else parts[0]
        if all(part.levels and part.reference is None for part in parts):
            coded = replace(coded, reference=coded.names[0] if constant else None)
            constant = True
        chosen.append((terms.index(term), coded))
    return tuple(coded for _, coded in sorted(chosen, key=lambda pair: pair[0]))


def _parts(term: Term) -> tuple[Term, ...]:
    return term.parts if term.operation == "product" else (term,)


def _identity(parts: Sequence[Term]) -> tuple[str, ...]:
    return tuple(sorted(fold(part.column) for part in parts))
