"""`Scenario`, whose fields are the factors: the config keys that can take a list of levels.

A field of `Scenario` is all that a factor needs in order to be a config key, a column of the
results, and a dimension of every table. What the factor does is up to the code that reads it.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields, replace
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, Field

from mixliu_cli.engine import CRITERIA, DEFAULT_CRITERION, FAMILIES, Family
from mixliu_cli.engine.analysis import MOST_COMPONENTS, parse_components
from mixliu_cli.studies.config.fields import Whole, Word, in_brackets, label_text, word_or
from mixliu_cli.studies.config.functions import Generator
from mixliu_cli.studies.config.laws import ERROR_LAWS, NO_OUTLIERS, Covariates, Errors, Outliers
from mixliu_cli.studies.config.truths import Truth
from mixliu_cli.words import counted, shorten_numbers

# `factor` gives a dataclass field, not a shared default.
# ruff: noqa: RUF009

Label = bool | int | float | str | None  # a level, as a column holds it


class Condition(NamedTuple):
    """The condition under which a factor has any effect, as a test of a scenario and in words.

    In other scenarios the factor stays at its default.
    """

    holds: Callable[["Scenario"], bool]
    needs: str


@dataclass(frozen=True)
class Factor:
    """The description of a factor, a config key such as n or ρ that can take a list of levels.

    It gives the factor's names and default, and says when it has any effect.
    """

    title: str
    default: Any = None
    # A level in a sentence: each level's words, or a function of the level.
    words: Mapping[Any, str] | Callable[[Any], str] | None = None
    _: KW_ONLY
    symbol: str = ""
    # How tables print the word that a level begins with, if not as a config does.
    titles: Mapping[str, str] = field(default_factory=dict)
    only: Condition | None = None
    applies_to: str = ""  # follows a level's words to say where it has an effect, if that is short
    stored_as: type = int  # the type of its column while no scenario has a level
    column: str = ""  # in the replicates' files, if not its name
    of_the_fit: bool = False  # whether a method's entry can set it
    # Whether its column exists only in studies that set it. A plug-in may have the same name.
    optional: bool = False

    @property
    def is_yes_or_no(self) -> bool:
        """Whether the factor's levels are true and false, as those of `intercept` are."""
        return isinstance(self.default, bool)

    def applies(self, scenario: "Scenario") -> bool:
        """Tell whether the factor has any effect in this scenario, as `df` has for t only."""
        return self.only is None or self.only.holds(scenario)


def factor(*arguments: Any, **options: Any) -> Any:
    """Declare a factor as a field of `Scenario`. The arguments are those of `Factor`."""
    declared = Factor(*arguments, **options)
    return field(default=declared.default, metadata={"factor": declared})


def _range_of_J(text: str) -> int | str:
    counts = parse_components(text)
    if "," in text:
        raise ValueError(f"'{text}' will not do. Write a number, or a range such as 1-4.")
    return counts[0] if len(counts) == 1 else f"{counts[0]}-{counts[-1]}"


def _summing_to_1(weights: tuple[float, ...]) -> tuple[float, ...]:
    if abs(sum(weights) - 1) > 1e-6:
        raise ValueError(f"they sum to {sum(weights):.8g}. Make them sum to 1.")
    return weights


_Count = Annotated[int, Field(ge=1, le=10_000_000), Whole]
_Size = Annotated[int, Field(ge=2, le=10_000_000), Whole]
_J = Annotated[int, Field(ge=1, le=MOST_COMPONENTS), Whole]
_Rho = Annotated[float, Field(gt=-1, lt=1), AfterValidator(lambda rho: rho + 0.0)]  # no −0
FittedJ: Any = word_or(Annotated[str, AfterValidator(_range_of_J)], _J)
Df: Any = word_or(Annotated[Literal["estimated"], Word], Annotated[float, Field(ge=0.1, le=1e6)])
_Criterion: Any = Literal[*CRITERIA]
_Family: Any = Literal[*FAMILIES]
CriterionName = Annotated[_Criterion, Word]
FamilyName = Annotated[_Family, Word]
Trim = Annotated[float, Field(ge=0, le=0.5)]
_Weights = Annotated[tuple[Annotated[float, Field(gt=0)], ...], AfterValidator(_summing_to_1)]

_CONTINUOUS = Condition(
    lambda s: not s.law.discrete, "a gaussian or t family: counts have no errors"
)
_CHOOSING = Condition(lambda s: len(s.candidates) > 1, "a range, as in 'fitted_J: 1-4'")
_T = Condition(lambda s: "df" in s.law.blocks, "'family: t'. The errors' df goes in 'errors'")
_DISPERSED = Condition(lambda s: "dispersions" in s.law.blocks, "'family: negbin' at the top level")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One setting of a simulation study: a single level of every factor, such as n, ρ and J.

    With the seed, it determines each replicate's data and the model that is fitted to them.
    """

    J: _J = factor("number of components", MISSING)
    p: Annotated[int, Field(ge=0, le=500), Whole] | None = factor("number of covariates")
    n: _Size = factor("number of rows in a sample", MISSING)
    rho: _Rho | None = factor("collinearity of the covariates", symbol="ρ", stored_as=float)
    sigma: Annotated[float, Field(ge=1e-25, le=1e25)] = factor(
        "multiple of every standard deviation", 1.0, symbol="σ", only=_CONTINUOUS
    )
    correlation: Annotated[Literal["equal", "ar1"], Word] = factor(
        "pattern of the covariates' correlations",
        "equal",
        {"equal": "equally correlated covariates", "ar1": "AR(1) correlation of the covariates"},
        only=Condition(lambda s: s.rho is not None, "'rho'"),
    )
    errors: Errors = factor(
        "law of the errors",
        Errors(),
        titles={name: law.title for name, law in ERROR_LAWS.items()},
        only=_CONTINUOUS,
    )
    outliers: Outliers = factor("outliers", NO_OUTLIERS, only=_CONTINUOUS)
    truth: Truth = factor("true parameters")
    fitted_J: FittedJ = factor(
        "number of components fitted, or a range to choose from", symbol="fitted J", of_the_fit=True
    )
    criterion: CriterionName = factor(
        "criterion that chooses J",
        DEFAULT_CRITERION,
        {name: f"J chosen by {each.description}" for name, each in CRITERIA.items()},
        titles={name: each.title for name, each in CRITERIA.items()},
        only=_CHOOSING,
        of_the_fit=True,
    )
    family: FamilyName = factor(
        "law of the components",
        "gaussian",
        {name: f"{family.title} components" for name, family in FAMILIES.items()},
        of_the_fit=True,
    )
    df: Df = factor(
        "degrees of freedom of the fitted t components",
        "estimated",
        lambda df: "ν estimated" if df == "estimated" else f"ν = {df:g}",
        applies_to="for t components",
        only=_T,
        of_the_fit=True,
    )
    trials: _Count = factor(
        "number of binomial trials in a row",
        1,
        lambda trials: f"{counted(trials, 'trial')} in each row",
        only=Condition(lambda s: s.law.bounded, "'family: binomial'"),
    )
    group_size: _Count = factor(
        "number of rows that share a component",
        1,
        lambda size: f"groups of size {size}" if size > 1 else "no groups",
        symbol="group size",
    )
    intercept: bool = factor(
        "whether lines have an intercept", True, {True: "an intercept", False: "no intercept"}
    )
    fixed_x: bool = factor(
        "whether all replicates share one X",
        False,
        {True: "one X for all replicates", False: "a new X in each replicate"},
        symbol="fixed X",
    )
    standardize: bool = factor(
        "whether to shrink on the standardised scale",
        False,
        {True: "shrinkage on the standardised scale", False: "shrinkage on the data's scale"},
        of_the_fit=True,
    )
    equal_variances: bool = factor(
        "whether to fit one variance for all components",
        False,
        {True: "one fitted variance for all components", False: "a variance for each component"},
        symbol="equal variances",
        of_the_fit=True,
        only=_CONTINUOUS,
    )
    generator: Generator = factor("plug-in that draws the data", Generator(generator="none"))
    covariate_law: Covariates = factor(
        "law of the covariates", Covariates(), symbol="covariates", optional=True
    )
    weights: _Weights | None = factor(
        "components' weights",
        words=lambda weights: f"the weights {label_of(weights)}",
        stored_as=str,
        column="design_weights",
        optional=True,
    )
    fixed_sizes: bool = factor(
        "whether each component gets exactly its share of the rows",
        False,
        {True: "components of fixed sizes", False: "components of random sizes"},
        symbol="fixed sizes",
        optional=True,
    )
    dispersion: Annotated[float, Field(ge=1e-6, le=100)] = factor(
        "dispersion of negative binomial counts",
        1.0,
        lambda alpha: f"the dispersion α = {alpha:g}",
        symbol="α",
        only=_DISPERSED,
        optional=True,
    )
    group_sd: Annotated[float, Field(ge=0, le=1e25)] = factor(
        "standard deviation of a normal intercept for each group",
        0.0,
        lambda sd: f"a random intercept of standard deviation {sd:g}",
        symbol="group SD",
        only=Condition(lambda s: s.group_size > 1, "a 'group_size' above 1"),
        optional=True,
    )
    log_response: bool = factor(
        "whether the regressions are of log y",
        False,
        {True: "regressions of log y", False: "regressions of y itself"},
        symbol="log y",
        only=_CONTINUOUS,
        of_the_fit=True,
        optional=True,
    )
    random_intercept: bool = factor(
        "whether to fit a random intercept for each group",
        False,
        {True: "a fitted random intercept", False: "no fitted random intercept"},
        symbol="random intercept",
        of_the_fit=True,
        optional=True,
    )
    robust: bool = factor(
        "whether intervals come from the sandwich",
        False,
        {True: "sandwich intervals", False: "model-based intervals"},
        of_the_fit=True,
        optional=True,
    )
    trim: Trim = factor(
        "share of the rows to trim",
        0.0,
        lambda share: f"{100 * share:g}% of the rows trimmed" if share else "no trimming",
        of_the_fit=True,
        optional=True,
    )

    @property
    def law(self) -> Family:
        """The `Family` object of the response's distribution, such as the normal or the Poisson."""
        return FAMILIES[self.family]

    @property
    def q(self) -> int:
        """The number of coefficients in each component, with the intercept.

        With a data file it is read from the true coefficients, since a factor's column makes
        several.
        """
        return len(self.truth.coefficients[0]) if self.p is None else self.p + self.intercept

    @cached_property
    def candidates(self) -> range:
        """The numbers of components that are fitted."""
        ends = str(self.fitted_J or self.J).split("-")
        return range(int(ends[0]), int(ends[-1]) + 1)

    @property
    def units(self) -> int:
        """The number of independent units in a sample: its rows, or its groups of rows."""
        return -(-self.n // self.group_size)

    def held_out_units(self, folds: int) -> int:
        """Count the rows, or groups, in the largest of so many cross-validation `folds`.

        With 0 folds, none are held out.
        """
        return -(-self.units // folds) if folds else 0

    def training_rows(self, folds: int) -> int:
        """Count the rows that are left to fit when the largest of so many `folds` is held out."""
        return self.n - self.held_out_units(folds) * self.group_size

    def changed(self, **levels: Any) -> "Scenario":
        """Return the scenario with these levels in place of its own, as a method may ask.

        An option of the fit that then has no effect, such as `df` without t components, is put back
        to its default.
        """
        new = replace(self, **levels) if levels else self
        idle = {
            name: factor.default
            for name, factor in FIT_FACTORS.items()
            if getattr(new, name) != factor.default and not factor.applies(new)
        }
        return replace(new, **idle) if idle else new

    def label(self, name: str) -> Label:
        """Return the level of the factor `name` as results store it, such as 60 or 't(3)'."""
        return label_of(getattr(self, name))

    def equation(self, name: str) -> str:
        """Write the level of the factor `name` as an equation, such as 'ρ = 0.9'."""
        return f"{FACTORS[name].symbol} = {shorten_numbers(label_text(self.label(name)))}"

    def phrase(self, name: str) -> str:
        """Describe the level of the factor `name` for a caption, as in 'normal errors'."""
        words = self.words(name) or self.equation(name)
        return " ".join(filter(None, [words, FACTORS[name].applies_to]))

    def words(self, name: str) -> str | None:
        """Return the words for the level of the factor `name`, or None if it has only a symbol."""
        level, words = getattr(self, name), FACTORS[name].words
        if words:
            return words(level) if callable(words) else words[level]
        return getattr(level, "phrase", None)


def _named(name: str, declared: Factor) -> Factor:
    return replace(declared, symbol=declared.symbol or name, column=declared.column or name)


FACTORS = {each.name: _named(each.name, each.metadata["factor"]) for each in fields(Scenario)}
FIT_FACTORS = {name: factor for name, factor in FACTORS.items() if factor.of_the_fit}


def label_of(level: Any) -> Label:
    """Return a factor's level as results store it: a number, a boolean, or text like 't(3)'."""
    return in_brackets(level) if isinstance(level, tuple) else getattr(level, "label", level)
