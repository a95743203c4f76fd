"""The items of a config's lists `methods` and `tables`."""

from collections.abc import Collection, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError, create_model
from pydantic.json_schema import SkipJsonSchema

from mixliu_cli.engine import METHODS, Algorithm
from mixliu_cli.engine.analysis import MOST_ITERATIONS, MOST_STARTS
from mixliu_cli.engine.canonical import K_RULES
from mixliu_cli.method_options import METHOD_OPTIONS, Option
from mixliu_cli.plugins.catalogue import RESERVED
from mixliu_cli.studies.config.crossing import level_labels
from mixliu_cli.studies.config.fields import (
    LARGEST,
    ConfigError,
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
    refuse_unknown_keys,
    word_or,
)
from mixliu_cli.studies.config.functions import Options, named
from mixliu_cli.studies.config.grids import GRID, Grid, Listing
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
EFFORT = ("starts", "tolerance", "max_iterations")
LISTABLE = (*METHOD_OPTIONS, *FIT_FACTORS, "start", *EFFORT)

Start: Any = word_or(Annotated[Literal["truth", "search", "random"], Word], GivenMixture)
Starts = Annotated[int, Field(ge=1, le=MOST_STARTS), Whole]
Tolerance = Annotated[float, Field(ge=0)]
Iterations = Annotated[int, Field(ge=1, le=MOST_ITERATIONS), Whole]
Algorithms = Annotated[list[Annotated[Algorithm, Word]], *Several]


def _as_at_the_top() -> Any:
    return described(None, "As at the top level, for this method alone.")


def _key_for(option: Option) -> Any:
    """Return the pydantic type and field of the config key for a method's option, such as k."""
    kind: Any = Annotated[Literal[*option.words], Word] if option.words else None
    if option.least is not None:
        number = Annotated[float, Field(ge=max(option.least, -LARGEST), le=LARGEST)]
        # `Analysis` refuses a wrong word, and can say that a number would do too.
        kind = word_or(Annotated[str, Word], number) if option.words else number
    return kind if option.default else kind | None, described(option.default, option.help)


class _NamingMethod(Part):
    """The one key that every item under `methods` must have: the method's name."""

    method: Annotated[str, Word] = Field(description="A built-in method, or a plug-in's function.")


if TYPE_CHECKING:
    _WithOptions = _NamingMethod
else:
    _keys = {name: _key_for(option) for name, option in METHOD_OPTIONS.items()}
    _WithOptions = create_model("_WithOptions", __base__=_NamingMethod, **_keys)


class MethodEntry(_WithOptions):
    """One item under `methods`: a method's name, or a method with options of its own.

    An option with a list of values stands for one method at each value.
    """

    word_key = "method"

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
    # mixliu sets this, in each entry that it makes from one with lists.
    listing: SkipJsonSchema[Listing | None] = None

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = {"algorithms" if key == "algorithm" else key: value for key, value in given.items()}
        refuse_unknown_keys(given, [*cls.model_fields, GRID])  # so that `grid` is suggested
        return named(given, str(spelling(given.get("method"))), LISTABLE)

    @property
    def row_name(self) -> str:
        """The method's name in the results, with any values from a grid, as in 'ridge[k=0.1]'."""
        return self.name + self.listing.suffix if self.listing else self.name

    @property
    def listed(self) -> dict[str, str]:
        """This method's value, as tables print it, of each option that was given as a list."""
        return self.listing.rounded if self.listing else {}

    @property
    def grid_name(self) -> str:
        """The name of the grid of methods that this one is part of, such as 'ridge[k]'."""
        return f"{self.name}[{','.join(self.listed)}]"

    @property
    def is_named_after_options(self) -> bool:
        """Whether its name is the one that mixliu makes of its options, such as 'ml trim=0.1'."""

        def as_written(values: dict[str, Any]) -> dict[str, Any]:
            return {
                key: value if isinstance(value, list | dict) else label_text(value)
                for key, value in values.items()
                if key not in self.listed
            }

        own = as_written(self.model_dump(include={*LISTABLE}, exclude_defaults=True))
        usual = named(own | {"options": as_written(self.options)}, self.method, LISTABLE)["name"]
        return self.name == usual != self.method

    def gives_plugin(self, key: str) -> bool:
        """Tell whether `key` is an option of the user's function, and not a key of mixliu's own."""
        is_own = key in LISTABLE and getattr(self, key) != MethodEntry.model_fields[key].default
        return key in self.options and not is_own

    def value_of(self, key: str) -> Any:
        """Return this method's value of `key`, which may be an option of the user's function."""
        return self.options[key] if self.gives_plugin(key) else getattr(self, key, None)

    @property
    def method_options(self) -> dict[str, Any]:
        """The options of a built-in method, such as k, that this entry sets, by name."""
        given = {name: getattr(self, name) for name in METHOD_OPTIONS}
        return {name: each for name, each in given.items() if METHOD_OPTIONS[name].is_set(each)}

    @property
    def fit_levels(self) -> dict[str, Any]:
        """The factors, such as `family`, that this method sets for itself, with their levels."""
        return {name: level for name in FIT_FACTORS if (level := getattr(self, name)) is not None}


def read_methods(given: Any) -> Any:
    """Parse the config's `methods` into a list of `MethodEntry`.

    An item whose options are lists, such as {method: ridge, k: [1, 2]}, gives one entry for each
    combination of their values.
    """
    entries = []
    for place, entry in enumerate(listed(given)):
        try:
            entries += _read_entry(entry)
        except (ValidationError, ConfigError) as error:
            within, problem = explain(error)
            raise ConfigError(problem, place, *within) from None
    return entries


def _read_entry(written: Any) -> list[MethodEntry]:
    if not isinstance(written, dict):
        return [MethodEntry.model_validate(written)]
    grid = Grid(written, LISTABLE)
    plain = MethodEntry.model_validate(grid.rest)
    if not grid:
        return [plain]
    entries: list[MethodEntry] = []
    for one in grid.entries():
        each = MethodEntry.model_validate(one | {"name": plain.name})
        values = {key: _value_text(each.value_of(key)) for key in grid.own | grid.of_plugin}
        listing = Listing(values=values, first=not entries)
        entries.append(each.model_copy(update={"listing": listing}))
    return entries


def _value_text(value: Any) -> str:
    if isinstance(value, GivenMixture):
        return "given"
    return "default" if value is None else label_text(value)


def places_in_config(entries: Sequence[MethodEntry]) -> list[int]:
    """Return the index, under `methods` in the config, of the item that each entry came from.

    All the entries that were made from one item's lists share an index.
    """
    counts = accumulate(int(not entry.listing or entry.listing.first) for entry in entries)
    return [count - 1 for count in counts]


def check_methods(entries: list[MethodEntry], plugins: Collection[str]) -> None:
    """Raise `ConfigError` for a method that does not exist, or whose name is already in use."""
    known, names, lists = [*METHODS, *plugins], set(), dict[str, int]()
    for place, entry in zip(places_in_config(entries), entries, strict=True):
        if entry.method not in known and entry.method in K_RULES:
            remedy = f"Write {{method: ridge, k: {entry.method}}}."
            raise ConfigError(f"'{entry.method}' is a rule for k, not a method. {remedy}", place)
        if entry.method not in known:
            remedy = f"{suggest(entry.method, known)} Your own need --plugin FILE, "
            remedy += "and take either (step) or (X, y, J, rng)."
            raise ConfigError(f"unknown method '{entry.method}'. {remedy}", place)
        _check_place_of_options(entry, place, entry.method in plugins)
        plain, is_variant = spelling(entry.name), bool(entry.method_options)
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


def _check_place_of_options(entry: MethodEntry, place: int, is_plugin: bool) -> None:
    """Raise `ConfigError` if a method's options are written in the wrong place.

    A plug-in's options go under `options` or `grid`, and a built-in method's beside `method`.
    `place` is the item's index under `methods`.
    """
    if is_plugin and (key := next(iter(entry.method_options), None)):
        where = GRID if key in entry.listed else "options"
        problem = f"a plug-in's own {key} goes under '{where}', as in '{where}: {{{key}: ...}}'."
        raise ConfigError(problem, place, key)
    if not is_plugin and entry.options:
        problem = f"these go to a plug-in, and '{entry.method}' is built in."
        if entry.options.keys() & entry.listed:
            remedy = "Write its lists beside 'method', as in 'k: [1, 2]'."
            raise ConfigError(f"{problem} {remedy}", place, GRID)
        raise ConfigError(f"{problem} Remove them.", place, "options")


def _conditions(given: Any) -> Any:
    """Convert a table's `where` to a list of conditions such as 'rho=0.9'.

    It may be written as one such text, as a list of them, or as a mapping like {rho: [0.9, 0.99]}.
    """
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
    """A table to write with each summary. Each key is an option of `mixliu table`."""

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
    notes: bool = described(True, "Whether to write notes under the table.")
    caption: str | None = described(None, "In place of the usual caption.")
    label: str | None = described(None, "LaTeX's label.")

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        return super().completed({str(key).replace("-", "_"): given[key] for key in given})
