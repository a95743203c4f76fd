"""`Encoding`: how a table's columns were turned into a regression's arrays.

A saved model stores it, so that new rows can be coded in the same way.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Self

from mixliu_cli.files.terms import Term
from mixliu_cli.words import told_apart

INTERCEPT = "(intercept)"
_TERM_LISTS = ("covariates", "weights_on")
_TEXT_LISTS = ("response_levels", "missing")


@dataclass(frozen=True)
class Encoding:
    """The role of each column in a fit, and how each covariate was coded.

    The coding includes each factor's levels and reference level, and the origin of each date.
    """

    response: str | None
    covariates: tuple[Term, ...]
    _: KW_ONLY
    weights_on: tuple[Term, ...] = ()
    intercept: bool = True
    family: str = "gaussian"
    log_response: bool = False
    response_levels: tuple[str, ...] = ()  # failure and success, if the response is text
    missing: tuple[str, ...] = ()
    trials: str | None = None
    exposure: str | None = None
    groups: str | None = None
    row_weights: str | None = None

    def __post_init__(self) -> None:
        texts = (self.family, *self.response_levels, *self.missing, *self._special)
        if not all(isinstance(text, str) for text in texts):
            raise ValueError("the names of columns, levels and missing values must be text")
        if not isinstance(self.intercept, bool) or not isinstance(self.log_response, bool):
            raise ValueError("intercept and log_response must be true or false")
        if len(self.response_levels) not in (0, 2):
            raise ValueError("response_levels must hold two levels")

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild an `Encoding` from the dict that `to_dict` wrote, ignoring unknown keys.

        A faulty dict raises ValueError.
        """
        known = {field.name: stored[field.name] for field in fields(cls) if field.name in stored}
        try:
            for key in known.keys() & _TERM_LISTS:
                known[key] = tuple(map(Term.from_dict, known[key]))
            known |= {key: tuple(known[key]) for key in known.keys() & _TEXT_LISTS}
            return cls(**known)
        except (TypeError, KeyError, AttributeError, RecursionError):
            raise ValueError("the response or a covariate is not described in full") from None

    def to_dict(self) -> dict[str, Any]:
        """Return the encoding as plain lists and dicts, to be written as JSON."""
        return (
            vars(self)
            | {key: [term.to_dict() for term in getattr(self, key)] for key in _TERM_LISTS}
            | {key: list(getattr(self, key)) for key in _TEXT_LISTS}
        )

    @property
    def names(self) -> list[str]:
        return self.coefficient_names[self.intercept :]

    @property
    def weight_names(self) -> list[str]:
        return self.weight_coefficient_names[1:]

    @property
    def coefficient_names(self) -> list[str]:
        """The names of a component's regression coefficients, with the intercept first."""
        return _coefficient_names(self.covariates, self.intercept)

    @property
    def weight_coefficient_names(self) -> list[str]:
        """The names of the coefficients in the logit model for a component's mixing weight."""
        return _coefficient_names(self.weights_on, intercept=True)

    @property
    def response_name(self) -> str:
        """The name of the response as it is modelled, such as 'y' or 'log(y)'."""
        return f"log({self.response})" if self.log_response else self.response or ""

    @property
    def sources(self) -> list[Term]:
        """The table's columns that the covariates are made from, each listed once."""
        terms = (*self.covariates, *self.weights_on)
        return list({source.column: source for term in terms for source in term.sources}.values())

    @property
    def wanted(self) -> list[str]:
        """The column names that a file of new rows should have.

        They help to find its header row, and the right sheet of a workbook.
        """
        size = self.trials or self.exposure
        return [source.column for source in self.sources] + ([size] if size else [])

    @property
    def factors(self) -> list[str]:
        return [source.column for source in self.sources if source.levels]

    @property
    def dates(self) -> list[str]:
        return [source.column for source in self.sources if source.time]

    def notes(self) -> list[str]:
        """List the sentences needed to interpret the coefficients, such as the reference levels."""
        roles = {
            "Trials": self.trials,
            "Exposure": self.exposure,
            "Groups": self.groups,
            "Row weights": self.row_weights,
        }
        notes = [f"{role}: {column}" for role, column in roles.items() if column]
        if self.response_levels:
            failure, success = self.response_levels
            notes.append(f"A success in {self.response} is '{success}', and a failure '{failure}'")
        for term in (*self.covariates, *self.weights_on):
            for part in dict.fromkeys([term, *term.sources]):
                if part.reference is not None:
                    notes.append(f"Reference level of {part.column}: {part.reference}")
                if time := part.time:
                    order = {None: "", True: ", read day first", False: ", read month first"}
                    notes.append(
                        f"Time in {part.column}: {time.unit} since {time.origin}"
                        + order[time.day_first]
                    )
        return list(dict.fromkeys(notes))

    @property
    def _special(self) -> list[str]:
        names = (self.response, self.trials, self.exposure, self.groups, self.row_weights)
        return [name for name in names if name is not None]


def _coefficient_names(terms: tuple[Term, ...], intercept: bool) -> list[str]:
    """Return a distinct name for each coefficient of these terms, the intercept first.

    A name that occurs twice, as when a column is itself called 'g[b]', gets a number.
    """
    return told_apart([INTERCEPT] * intercept + [name for term in terms for name in term.names])
