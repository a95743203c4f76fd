"""Covariate terms such as log(x), x^2 and a:b: parsing them, and making design columns of them.

Nothing that a user writes is ever evaluated.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from itertools import product
from typing import Any, Literal, Self

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.files.dates import EPOCH, format_date
from mixliu_cli.words import option

SECONDS_IN = {"days": 86_400, "hours": 3_600}
_FEWEST_DAYS = 2  # a shorter span is counted in hours

Place = Callable[[int, str], str]  # from a row and a column's name, for a message

_LOG = re.compile(r"(?:log|ln)\s*\((.+)\)", re.IGNORECASE)
_POWER = re.compile(r"(.+?)\s*(?:\^|\*\*)\s*([2-9])")
_BRACKETS = re.compile(r"I?\((.+)\)")  # R's formulas need I(x^2).
_OPERATOR = re.compile(r"[()^*+]")
_FACTOR = re.compile(r"(?:as\.factor|factor|C)\s*\(([^()]+)\)")
_LONGEST = 200


@dataclass(frozen=True)
class Time:
    """How a column of dates becomes a covariate: as the days or hours since an origin."""

    origin: str  # ISO 8601
    unit: Literal["days", "hours"] = "days"
    day_first: bool | None = None  # how the fitted file wrote a date such as 01/02/2023

    def __post_init__(self) -> None:
        if self.unit not in SECONDS_IN or datetime.fromisoformat(self.origin).tzinfo:
            raise ValueError(
                f"a date needs an origin without a zone, and {' or '.join(SECONDS_IN)}"
            )

    @classmethod
    def spanning(cls, seconds: np.ndarray, day_first: bool | None) -> Self:
        """Choose the origin and unit for these dates, given as seconds since 1970.

        The origin is the midnight before the earliest. The unit is hours for a span under two days.
        """
        day = SECONDS_IN["days"]
        origin = EPOCH + timedelta(days=np.nanmin(seconds) // day)
        brief = np.nanmax(seconds) - np.nanmin(seconds) < _FEWEST_DAYS * day
        timed = np.nansum(seconds % day) > 0
        return cls(format_date(origin), "hours" if brief and timed else "days", day_first)

    def measure(self, seconds: np.ndarray) -> np.ndarray:
        origin = (datetime.fromisoformat(self.origin) - EPOCH).total_seconds()
        return (seconds - origin) / SECONDS_IN[self.unit]


@dataclass(frozen=True)
class Term:
    """A covariate as the user names it: a column, or a logarithm, power or product of terms.

    A column may hold numbers, dates or the levels of a factor.
    """

    column: str  # as the user writes it: x, log(x), x^2 or a:b
    levels: tuple[str, ...] = ()  # of a factor
    reference: str | None = None  # the level, or the cell of a product, that gets no coefficient
    time: Time | None = None
    operation: Literal["log", "power", "product"] | None = None
    parts: tuple["Term", ...] = ()
    exponent: int = 1

    def __post_init__(self) -> None:
        texts = (self.column, self.reference or "", *self.levels)
        if not all(isinstance(text, str) for text in texts):
            raise ValueError("a covariate's column and levels must be text")
        if self.operation == "product":
            sound = len(self.parts) > 1
        elif self.operation in ("log", "power"):
            sound = (
                len(self.parts) == 1 and not self.parts[0].levels and self.exponent in range(100)
            )
        else:
            sound = self.operation is None and not self.parts and not (self.levels and self.time)
        if not sound or (self.levels and self.reference not in (None, *self.levels)):
            raise ValueError(f"the covariate '{self.column}' contradicts itself")

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        return cls(
            fields["column"],
            tuple(fields.get("levels", ())),
            fields.get("reference"),
            Time(**fields["time"]) if fields.get("time") else None,
            fields.get("operation"),
            tuple(map(cls.from_dict, fields.get("parts", ()))),
            fields.get("exponent", 1),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the term as plain lists and dicts, without the fields that do not apply."""
        fields = {"column": self.column, "levels": list(self.levels), "reference": self.reference}
        return (
            fields
            | ({"time": asdict(self.time)} if self.time else {})
            | ({"operation": self.operation} if self.operation else {})
            | ({"parts": [part.to_dict() for part in self.parts]} if self.parts else {})
            | ({"exponent": self.exponent} if self.operation == "power" else {})
        )

    @property
    def logged_column(self) -> str | None:
        """The name y if this term is log(y) of a plain column, and otherwise None."""
        is_plain_logarithm = self.operation == "log" and not self.parts[0].parts
        return self.parts[0].column if is_plain_logarithm else None

    @property
    def names(self) -> list[str]:
        """The names of the term's coefficients, such as 'g[b]' and 'g[c]' for a factor g."""
        if self.operation == "product":
            cells = map(":".join, product(*(part.names for part in self.parts)))
            return [cell for cell in cells if cell != self.reference]
        if self.levels:
            return [f"{self.column}[{level}]" for level in self.levels if level != self.reference]
        return [self.column]

    @property
    def sources(self) -> list["Term"]:
        """The table's columns that the term is computed from, each as a `Term`."""
        return [source for part in self.parts for source in part.sources] or [self]

    def with_logarithms(self, columns: Collection[str]) -> str:
        """Write the term as a user would, with each of these columns replaced by its logarithm."""
        parts = [part.with_logarithms(columns) for part in self.parts]
        if self.operation == "product":
            return ":".join(parts)
        if self.operation == "power":
            return f"{parts[0]}^{self.exponent}"
        return f"log({self.column})" if self.column in columns else self.column

    def encode(self, values: Mapping[str, np.ndarray], place: Place) -> Iterator[np.ndarray]:
        """Yield the term's columns of the design matrix, one for each of its `names`.

        `values` holds the table's columns by name, with dates as seconds and levels as indices.
        `place` describes a cell for an error message.
        """
        inputs = [list(part.encode(values, place)) for part in self.parts]
        if self.operation == "product":
            cells = product(*inputs)
            if self.reference is not None:
                next(cells)
            yield from (np.prod(cell, axis=0) for cell in cells)
        elif self.operation == "power":
            yield inputs[0][0] ** self.exponent
        elif self.operation == "log":
            yield self._log(inputs[0][0], place)
        elif self.levels:
            codes = (code for code, level in enumerate(self.levels) if level != self.reference)
            yield from (values[self.column] == code for code in codes)
        else:
            yield self.time.measure(values[self.column]) if self.time else values[self.column]

    def _log(self, values: np.ndarray, place: Place) -> np.ndarray:
        if (values <= 0).any():
            row = int(np.argmax(values <= 0))
            raise InputError(
                f"{place(row, self.sources[0].column)}: {self.column} needs a positive number, "
                f"not {values[row]:.15g}. Correct the value, or use the column without log."
            )
        return np.log(values)


def parse_term(text: str, is_column: Callable[[str], bool]) -> Term:
    """Parse a covariate such as 'x', 'log(x)', 'x^2' or 'a:b' into a `Term`.

    Text that is the name of a column, as `is_column` tells, is never parsed further. Text that is
    neither a column nor an operation is taken for a column's name, and fails when it is looked up.
    """
    if is_column(text) or len(text) > _LONGEST:
        return Term(text)
    pieces, parts = text.split(":"), []
    while pieces:
        # A name may itself hold a colon, so the longest run of pieces that is known comes first.
        runs = [_parse_part(":".join(pieces[:end]), is_column) for end in range(len(pieces), 0, -1)]
        known = (at for at, run in enumerate(runs) if is_column(run.sources[0].column))
        at = next(known, len(runs) - 1)
        parts.append(runs[at])
        pieces = pieces[len(pieces) - at :]
    return parts[0] if len(parts) == 1 else Term(text, operation="product", parts=tuple(parts))


def names_within(text: str) -> list[str]:
    """List the column names that a term such as 'log(x)' may refer to: itself, and 'x'."""
    sources = parse_term(text, lambda name: False).sources
    return list(dict.fromkeys([text, *(source.column for source in sources)]))


def explain_unknown(term: Term, name: str, error: InputError) -> InputError:
    """Return the `error` for an unknown column, with advice added where the name looks like code.

    For a name such as 'factor(g)' or 'x*z', the advice says which terms mixliu understands.
    """
    if match := _FACTOR.fullmatch(name):
        column = match[1].strip()
        return InputError(
            f"{error} To use '{column}' as categories, name it as a covariate and add "
            f"{option('factors', [column])}."
        )
    if not _OPERATOR.search(name) and name:
        return error
    return InputError(
        f"{error} Besides columns, a covariate may be log(x), x^2 (up to x^9) or a product a:b. "
        f"For '{term.column}', add a column to the file, or list each term with commas between."
    )


def _parse_part(text: str, is_column: Callable[[str], bool]) -> Term:
    text = text.strip()
    if is_column(text):
        return Term(text)
    if match := _POWER.fullmatch(text):
        base = _parse_part(match[1], is_column)
        return Term(text, operation="power", parts=(base,), exponent=int(match[2]))
    if match := _LOG.fullmatch(text):
        return Term(text, operation="log", parts=(_parse_part(match[1], is_column),))
    if match := _BRACKETS.fullmatch(text):
        return _parse_part(match[1], is_column)
    return Term(text)
