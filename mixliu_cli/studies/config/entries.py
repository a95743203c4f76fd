"""A config's entries under `methods`, each of which describes a fit, and under `tables`."""

from collections.abc import Collection, Sequence
from itertools import accumulate
from types import SimpleNamespace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError
from pydantic.json_schema import SkipJsonSchema

from mixliu_cli.engine import METHODS, Algorithm, Method
from mixliu_cli.engine.analysis import MOST_STARTS
from mixliu_cli.engine.canonical import K_RULES
from mixliu_cli.plugins.catalogue import RESERVED
from mixliu_cli.plugins.fitters import UserFitter
from mixliu_cli.studies.config.crossing import level_labels
from mixliu_cli.studies.config.fields import (
    MAX_LIST,
    ConfigError,
    Moderate,
    Name,
    Part,
    Several,
    Whole,
    Word,
    described,
    explain,
    is_list,
    label_text,
    listed,
    word_or,
)
from mixliu_cli.studies.config.functions import Options, named
from mixliu_cli.studies.config.scenario import (
    FACTORS,
    FIT_FACTORS,
    CriterionName,
    Df,
    FamilyName,
    FittedJ,
    Trim,
)
from mixliu_cli.studies.config.truths import GivenMixture
from mixliu_cli.words import spelling, suggest

PAPER_METHODS = ("ml", "ridge", "lt-hkp", "lt-itr")
METHOD_OPTIONS = ("k", "d", "pilot", "penalty")
EFFORT = ("starts", "tolerance", "max_iterations")
LISTABLE = (*METHOD_OPTIONS, *FIT_FACTORS, "start", *EFFORT)

_Penalty = Annotated[float, Field(ge=0, le=1e50)]
_K: Any = word_or(Annotated[str, Word], _Penalty)
_Pilot = Annotated[Literal["ridge", "ml"], Word]
Start: Any = word_or(Annotated[Literal["truth", "search"], Word], GivenMixture)
Starts = Annotated[int, Field(ge=1, le=MOST_STARTS), Whole]
Tolerance = Annotated[float, Field(ge=0)]
Iterations = Annotated[int, Field(ge=1, le=10**6), Whole]
Algorithms = Annotated[list[Annotated[Algorithm, Word]], *Several]


def _as_at_the_top() -> Any:
    return described(None, "As at the top level, for this method alone.")


class Listing(Part):
    """The option of an entry that is a list, which gives one method for each value."""

    option: str
    value: str
    first: bool  # whether this value begins the list


class MethodEntry(Part):
    """A method's name, or a variant of it with a name of its own. One option may be a list."""

    word_key = "method"

    method: Annotated[str, Word] = Field(description="A built-in method, or a plug-in's function.")
    k: _K | None = described(None, "A fixed k, or the name of a rule for it.")
    d: Moderate | None = described(None, "A fixed d.")
    pilot: _Pilot = described("ridge", "The estimate inside the Liu-type penalty.")
    penalty: _Penalty | None = described(None, "A fixed λ of a sparse method.")
    options: Options = {}  # noqa: RUF012 (pydantic copies it)
    timeout: float | None = described(None, "Seconds for a fit by an R plug-in.", gt=0)
    fitted_J: FittedJ | None = _as_at_the_top()
    criterion: CriterionName | None = _as_at_the_top()
    family: FamilyName | None = _as_at_the_top()
    df: Df | None = _as_at_the_top()
    standardize: bool | None = _as_at_the_top()
    equal_variances: bool | None = _as_at_the_top()
    log_response: bool | None = _as_at_the_top()
    random_intercept: bool | None = _as_at_the_top()
    robust: bool | None = _as_at_the_top()
    trim: Trim | None = _as_at_the_top()
    algorithms: Algorithms | None = _as_at_the_top()
    start: Start | None = _as_at_the_top()
    starts: Starts | None = _as_at_the_top()
    tolerance: Tolerance | None = _as_at_the_top()
    max_iterations: Iterations | None = _as_at_the_top()
    # Last, so that a fault in what it is made from is reported first.
    name: Name = described("", "The name in tables. By default, the method and its options.")
    # mixliu sets this, in each entry that it makes from one with a list.
    listing: SkipJsonSchema[Listing | None] = None

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = {"algorithms" if key == "algorithm" else key: value for key, value in given.items()}
        return named(super().completed(given), str(spelling(given.get("method"))), LISTABLE)

    @property
    def row_name(self) -> str:
        """Its name in the rows, such as 'ridge[k=0.1]'."""
        listing = self.listing
        return f"{self.name}[{listing.option}={listing.value}]" if listing else self.name

    @property
    def fit_levels(self) -> dict[str, Any]:
        """The factors that it sets for itself."""
        return {name: level for name in FIT_FACTORS if (level := getattr(self, name)) is not None}

    def stand_in(self, is_plugin: bool) -> str | Method:
        """Return the method's name, or for a plug-in a method that has only the function's name."""
        return UserFitter(SimpleNamespace(__name__=self.method)) if is_plugin else self.method


def read_methods(given: Any) -> Any:
    """Read `methods`, and make one entry for each value of an option that is a list."""
    entries = []
    for place, entry in enumerate(listed(given)):
        lists = [key for key in LISTABLE if isinstance(entry, dict) and is_list(entry.get(key))]
        if len(lists) > 1:
            problem = f"only one option can be a list, and '{lists[0]}' is one."
            raise ConfigError(f"{problem} Write an entry for each value.", place, lists[1])
        entries += _one_for_each_value(entry, place, lists[0]) if lists else [_read(entry, place)]
    return entries


def _read(entry: Any, *keys: str | int) -> MethodEntry:
    try:
        return MethodEntry.model_validate(entry)
    except ValidationError as error:
        within, problem = explain(error)
        raise ConfigError(problem, *keys, *within) from None


def _one_for_each_value(entry: dict[str, Any], place: int, key: str) -> list[MethodEntry]:
    if not 0 < len(values := listed(entry[key])) <= MAX_LIST:
        raise ConfigError(f"give from 1 to {MAX_LIST:,} values.", place, key)
    name = _read({other: value for other, value in entry.items() if other != key}, place).name
    entries: list[MethodEntry] = []
    for value in values:
        each = _read(entry | {key: value, "name": name}, place)
        listing = Listing(option=key, value=_value_text(getattr(each, key)), first=not entries)
        entries.append(each.model_copy(update={"listing": listing}))
    return entries


def _value_text(value: Any) -> str:
    if isinstance(value, GivenMixture):
        return "given"
    return "default" if value is None else label_text(value)


def places_in_config(entries: Sequence[MethodEntry]) -> list[int]:
    """Return each entry's place under `methods`, where those made from one list stood as one."""
    counts = accumulate(int(not entry.listing or entry.listing.first) for entry in entries)
    return [count - 1 for count in counts]


def check_methods(entries: list[MethodEntry], plugins: Collection[str]) -> None:
    """Refuse a method that does not exist, and a name that is taken."""
    known, names, lists = [*METHODS, *plugins], set(), dict[str, int]()
    for place, entry in zip(places_in_config(entries), entries, strict=True):
        if entry.method not in known and entry.method in K_RULES:
            remedy = f"Write {{method: ridge, k: {entry.method}}}."
            raise ConfigError(f"'{entry.method}' is a rule for k, not a method. {remedy}", place)
        if entry.method not in known:
            remedy = f"{suggest(entry.method, known)} Your own need --plugin FILE, "
            remedy += "and take either (step) or (X, y, J, rng)."
            raise ConfigError(f"unknown method '{entry.method}'. {remedy}", place)
        if entry.options and entry.method not in plugins:
            problem = f"these go to a plug-in, and '{entry.method}' is built in. Remove them."
            raise ConfigError(problem, place, "options")
        plain, keys = spelling(entry.name), MethodEntry.model_fields
        is_variant = any(getattr(entry, key) != keys[key].default for key in METHOD_OPTIONS)
        if plain in RESERVED and (entry.method != plain or (is_variant and not entry.listing)):
            problem = f"'{entry.name}' is taken, by the built-in method with its usual options."
            raise ConfigError(f"{problem} Give this variant another name.", place)
        # A table would show two lists of one name as one method.
        other_list = entry.listing and lists.setdefault(entry.name.casefold(), place) != place
        if other_list or entry.row_name.casefold() in names:
            twice = entry.name if other_list else entry.row_name
            problem = f"'{twice}' is in the list twice. Remove one, or give it another 'name'."
            raise ConfigError(problem, place)
        names.add(entry.row_name.casefold())


def _conditions(given: Any) -> Any:
    """Let {rho: [0.9, 0.99]} stand for 'rho=0.9,0.99'."""
    if not isinstance(given, dict):
        return [given] if isinstance(given, str) else given
    conditions = []
    for name, levels in given.items():
        if name in FACTORS and not isinstance(levels, str):
            levels = level_labels(name, levels)
        each = levels if is_list(levels) else [levels]
        conditions += [f"{name}={label_text(level)}" for level in each]
    return conditions


def _words(given: Any) -> Any:
    return [word.strip() for word in given.split(",")] if isinstance(given, str) else given


_Words = Annotated[list[str], BeforeValidator(_words)]


class TableEntry(Part):
    """A table, as `mixliu table` is asked for one. Each key means what its option does."""

    name: Name = Field(description="The table is written to tables/NAME.tex, .md and .csv.")
    measure: _Words = described([], "One measure, or several.")
    statistic: _Words = described([], "One statistic, or several.")
    brackets: str | None = described(None, "A statistic to put in brackets.")
    rows: _Words = described([], "The dimensions down the side.")
    columns: _Words = described([], "The dimensions across the top.")
    relative_to: str | None = described(None, "Show ratios to this method, or other rival.")
    where: Annotated[list[str], BeforeValidator(_conditions)] = described([], "The levels to keep.")
    solve: str | None = described(None, "The factor to solve for: n.")
    at: float | None = described(None, "The value that the statistic is to reach.")
    digits: int | None = described(None, "Decimal places.", ge=0, le=15)
    errors: bool = described(True, "Whether to show Monte Carlo errors.")
    marks: bool = described(True, "Whether to mark the best.")
    caption: str | None = described(None, "In place of the usual caption.")
    label: str | None = described(None, "LaTeX's label.")

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        return super().completed({str(key).replace("-", "_"): given[key] for key in given})
