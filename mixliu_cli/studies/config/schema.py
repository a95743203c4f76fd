"""A study's config: its keys, their defaults, and the scenarios that it asks for."""

from collections import defaultdict
from dataclasses import fields, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from mixliu_cli.engine import ALGORITHMS, FAMILIES, STUDY, Algorithm, Analysis, Method, Rules
from mixliu_cli.method_options import METHOD_OPTIONS
from mixliu_cli.studies.config.crossing import (
    Exclusion,
    cross,
    matches,
    read_exclusion,
    with_one_type,
)
from mixliu_cli.studies.config.entries import (
    EFFORT,
    PAPER_METHODS,
    Algorithms,
    Iterations,
    MethodEntry,
    Start,
    Starts,
    TableEntry,
    Tolerance,
    check_methods,
    read_methods,
)
from mixliu_cli.studies.config.fields import (
    MAX_LIST,
    ConfigError,
    Listed,
    Name,
    Part,
    Several,
    Text,
    Whole,
    Word,
    described,
    is_list,
    refuse_unknown_keys,
)
from mixliu_cli.studies.config.functions import MeasureEntry
from mixliu_cli.studies.config.grids import OPTION, dimension_of
from mixliu_cli.studies.config.protocols import PROTOCOLS, Settings
from mixliu_cli.studies.config.scenario import FACTORS, FIT_FACTORS, Label, Scenario
from mixliu_cli.studies.config.truths import GivenMixture, Truth
from mixliu_cli.words import spelling

if TYPE_CHECKING:
    Levels = Part  # so that a factor is read from a scenario, never from the config
else:
    from mixliu_cli.studies.config.crossing import Levels

BONE = "bone"  # the value of `data` that means the paper's 182 women
ALWAYS_SHOWN = ("n", "rho")

_Words = Annotated[list[Text], *Several]
_Rows = Annotated[list[Annotated[int, Field(ge=1, lt=2**63), Whole]], Listed]
_Protocol = Annotated[Literal["standard", "published"], Word]
_Exclusions = Annotated[list[Annotated[Exclusion, BeforeValidator(read_exclusion)]], Listed]
_Correlations = list[list[Annotated[float, Field(ge=-1, le=1)]]]
_Methods = Annotated[list[MethodEntry], BeforeValidator(read_methods)]
_Measures = Annotated[list[MeasureEntry], *Several]
_Tables = Annotated[list[TableEntry], *Several]
_Seed = Annotated[int, Field(ge=0, lt=2**63), Whole]
_Replicates = Annotated[int, Field(ge=1, le=10**7), Whole]
_Folds = Annotated[int, Field(ge=0, le=1000), Whole]


class Config(Levels):
    """A simulation study. Its scenarios are the crossing of the keys that take a list of levels."""

    name: Name = described("study", "The study's folder. By default, the file's name.")
    protocol: _Protocol = described("standard", "The paper's text, or its tables' procedure.")
    settings: Settings = described(Settings(), "Overrides of single settings of the protocol.")
    seed: _Seed = described(1, "The seed of all random numbers.")
    replicates: _Replicates = described(2000, "Samples in each scenario.")
    exclude: _Exclusions = described([], "Levels to leave out together.", max_length=MAX_LIST)

    correlation_matrix: _Correlations | None = described(None, "Correlations, in place of rho.")
    data: str | None = described(None, "A file to draw rows from, relative to the config; or bone.")
    sheet: str | None = described(None, "The sheet of a workbook, or the object of an R file.")
    response: str | None = described(None, "A column, or log(COLUMN). Left out, it is simulated.")
    covariates: _Words | None = described(None, "The file's columns, or terms: log(x), x^2, a:b.")
    factors: _Words | None = described(None, "Columns that are categories, even if of numbers.")
    missing: _Words | None = described(None, "More codes for a missing value.")
    row_weights: str | None = described(None, "A column that says how often each row counts.")
    skip_rows: _Rows | None = described(None, "Rows that are never drawn, numbered from 1.")
    weights_on: _Words | None = described(None, "The weights' covariates: x1, x2, ... or columns.")

    methods: _Methods = described(
        PAPER_METHODS,
        "The estimators to compare.",
        min_length=1,
        max_length=MAX_LIST,
        validate_default=True,
    )
    algorithms: Algorithms = described(list(ALGORITHMS), "Each method is fitted by each of these.")
    start: Start | None = described(None, "Where fits start: search, random, truth or numbers.")
    starts: Starts = described(STUDY.starts, "Starts in a search.")
    tolerance: Tolerance = described(STUDY.tolerance, "On the change in log-likelihood.")
    max_iterations: Iterations = described(STUDY.max_iterations, "Of each fit.")
    folds: _Folds = described(5, "Of cross-validation; 0 for none.")
    intervals: float | None = described(None, "The level of intervals, such as 0.95.", gt=0, lt=1)
    measures: _Measures | None = described(None, "Measures that plug-ins define.")
    tables: _Tables | None = described(None, "Tables to write with each summary.")

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        if "coefficients" in given and "truth" not in given:
            given["truth"] = given.pop("coefficients")
        protocol = PROTOCOLS.get(spelling(str(given.get("protocol"))), PROTOCOLS["standard"])
        settings = super().completed(given).get("settings") or {}
        if isinstance(settings, dict):
            refuse_unknown_keys(settings, Settings.model_fields, "settings")
            settings = dict(protocol.settings) | {k: spelling(v) for k, v in settings.items()}
        if isinstance(truth := given.get("truth"), dict | list) and not truth:
            del given["truth"]  # an empty block stands for the default
        for key in ("start", *EFFORT):
            if is_list(given.get(key)):
                remedy = f"To compare several, write {{method: ml, {key}: [...]}} under 'methods'."
                raise ConfigError(f"give one value here, not a list. {remedy}", key)
        if spelling(str(given.get("start"))) == "search":
            del given["start"]
        return given | {"settings": settings}

    @field_validator("methods")
    @classmethod
    def _check_methods(cls, entries: list[MethodEntry], info: ValidationInfo) -> list[MethodEntry]:
        check_methods(entries, (info.context or {}).get("plugins", ()))
        return entries

    def __getstate__(self) -> dict[Any, Any]:
        """Return the state to pickle, without the cached scenarios.

        The config is sent to a worker with every batch, and there may be thousands of scenarios.
        """
        each = {key: getattr(self, key) for key in Config.model_fields}
        return super().__getstate__() | {"__dict__": each}

    def is_given(self, key: str) -> bool:
        """Tell whether a key has another value than its default."""
        return getattr(self, key) != Config.model_fields[key].default

    @property
    def levels(self) -> dict[str, list[Any]]:
        """The list of levels that the config gives for each factor, by the factor's name."""
        return {name: getattr(self, name) for name in FACTORS}

    @cached_property
    def crossing(self) -> list[Scenario]:
        """A scenario for every combination of the factors' levels, before `exclude` is applied."""
        return cross(self.levels, self.protocol, self.fit_levels)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """The scenarios that are run: every combination of levels that is not excluded."""
        excluded = reduce(set.union, matches(self.crossing, self.exclude), set[int]())
        return [scenario for place, scenario in enumerate(self.crossing) if place not in excluded]

    @property
    def truths(self) -> list[Truth]:
        """The distinct sets of true parameters among the scenarios."""
        return list(dict.fromkeys(scenario.truth for scenario in self.scenarios))

    @cached_property
    def varying(self) -> list[str]:
        """The names of the factors for which the config gives more than one level."""
        return [name for name, each in self.levels.items() if len(each) > 1]

    @cached_property
    def factor_columns(self) -> list[str]:
        """The factors that label a scenario in a summary: n, ρ, and any other that varies."""
        return list(dict.fromkeys([*ALWAYS_SHOWN, *self.varying]))

    @cached_property
    def fit_factors(self) -> list[str]:
        """The factors that vary but affect only the fitting, such as `criterion`.

        Their levels are fitted to the same samples, and so can be compared in pairs as methods are.
        """
        return [name for name in self.varying if self.describes_only_the_fit(name)]

    @property
    def design_factors(self) -> list[str]:
        """Those of the `factor_columns` that affect how the samples are drawn."""
        return [name for name in self.factor_columns if name not in self.fit_factors]

    @cached_property
    def designs(self) -> list[list[Scenario]]:
        """The scenarios, grouped so that those in one group are fitted to the same samples."""
        groups = defaultdict(list)
        for scenario in self.scenarios:
            groups[tuple(map(scenario.label, self.design_factors))].append(scenario)
        return list(groups.values())

    def describes_only_the_fit(self, name: str) -> bool:
        """Tell whether the factor `name` affects only the fitting, and not how the data are drawn.

        `family` does affect the data if any of its levels is a family of counts.
        """
        if name == "family":
            return not any(FAMILIES[level].discrete for level in self.levels[name])
        return FACTORS[name].of_the_fit and (name != "log_response" or self.response is not None)

    @cached_property
    def stored_factors(self) -> list[str]:
        """The factors that have a column in the replicates' files."""
        given = {name for levels in self.fit_levels for name in levels}
        given |= {name for name, levels in self.levels.items() if levels != [FACTORS[name].default]}
        return [name for name, factor in FACTORS.items() if name in given or not factor.optional]

    @cached_property
    def fit_levels(self) -> list[dict[str, Any]]:
        """The distinct ways in which the methods override factors, such as {'family': 't'}.

        A method that overrides none gives an empty dict.
        """
        return [*{repr(entry.fit_levels): entry.fit_levels for entry in self.methods}.values()]

    def fitted(self, scenario: Scenario) -> list[Scenario]:
        """List the scenario as it is fitted, once for each way that methods override factors."""
        return [scenario.changed(**levels) for levels in self.fit_levels]

    @cached_property
    def fitted_blocks(self) -> set[str]:
        """The kinds of parameter, such as 'variances' or 'df', that some fit of the study may have.

        The weights and coefficients, which every fit has, are not listed.
        """
        families = {*self.levels["family"], *filter(None, (e.family for e in self.methods))}
        blocks = {block for name in families for block in FAMILIES[name].blocks}
        if "random_intercept" in self.stored_factors:
            blocks.add("group_variances")
        return blocks

    @cached_property
    def entries(self) -> dict[str, MethodEntry]:
        """The config's methods, by their names in the results, such as 'ridge[k=1]'."""
        return {entry.row_name: entry for entry in self.methods}

    @cached_property
    def listed_keys(self) -> dict[str, str]:
        """The options that some method gives as a list, by their names as dimensions of a table.

        An example is {'option.k': 'k'}.
        """
        return {dimension_of(key): key for entry in self.methods for key in entry.listed}

    def option_levels(self, entry: MethodEntry) -> dict[str, str]:
        """Return a method's value of every option that any method gives as a list, by dimension.

        The value is "" for an option that this method does not list.
        """
        levels = dict.fromkeys([OPTION, *self.listed_keys], "")
        return levels | entry.listing.levels if entry.listing else levels

    def start_of(self, entry: MethodEntry, method: Method) -> GivenMixture | str | None:
        """Return the starting values that a method is given, or None if it searches for its own.

        They are a `GivenMixture`, or the word 'truth' or 'random'.
        """
        start = entry.start or self.start
        return start if method.takes_start and start != "search" else None

    def analysis(
        self,
        scenario: Scenario,
        entry: MethodEntry,
        method: str | Method,
        algorithm: Algorithm = "em",
    ) -> Analysis:
        """Return the `Analysis` by which a method of the config fits this scenario's samples.

        Given starting values are not yet included, since they may depend on the samples.
        """
        fitted = scenario.changed(**entry.fit_levels)
        options = {name: getattr(fitted, name) for name in FIT_FACTORS}
        options |= {name: getattr(entry, name) for name in METHOD_OPTIONS}
        for name in EFFORT:
            options[name] = getattr(self if getattr(entry, name) is None else entry, name)
        options["df"] = None if fitted.df == "estimated" else fitted.df
        del options["fitted_J"], options["robust"]
        rules = self.settings.model_dump(include={each.name for each in fields(Rules)})
        options |= {"intercept": scenario.intercept, "protocol": Rules(**rules)}
        analysis = Analysis.of(STUDY, method, fitted.candidates, algorithm=algorithm, **options)
        if self.start_of(entry, analysis.method) == "random":
            analysis = replace(analysis, random_start=True)
        # `robust` passes over fits without intervals, but an entry that has none cannot ask for it.
        insists = entry.robust and algorithm == "em"
        robust = insists or (fitted.robust and not analysis.why_no_intervals)
        return replace(analysis, robust=True) if robust else analysis

    def labels(self, scenario: Scenario) -> dict[str, Label]:
        """Return what identifies a scenario in a summary, such as {'n': 60, 'rho': 0.9}."""
        return self._labels[scenario]

    @cached_property
    def _labels(self) -> dict[Scenario, dict[str, Label]]:
        names = self.factor_columns
        columns = [with_one_type([s.label(name) for s in self.scenarios]) for name in names]
        rows = zip(self.scenarios, *columns, strict=True)
        return {scenario: dict(zip(names, row, strict=True)) for scenario, *row in rows}

    def describe(self, scenario: Scenario) -> str:
        """Name a scenario, as in 'n = 60, ρ = 0.9, σ = 5'."""
        shown = [name for name in self.factor_columns if scenario.label(name) is not None]
        return ", ".join(map(scenario.equation, shown))

    @property
    def overrides(self) -> dict[str, str]:
        """The settings that differ from the protocol's."""
        each = PROTOCOLS[self.protocol].settings
        return {key: value for key, value in self.settings if value != getattr(each, key)}

    def resolved(self) -> dict[str, Any]:
        """Return the config as a plain dict for JSON, with every default filled in.

        Reading that dict back gives the same study.
        """
        filled = len(self.truths) == 1 and self.levels["truth"] == [None]
        config = self.model_copy(update={"truth": self.truths}) if filled else self
        absent = {name for name, each in config.levels.items() if each == [None]}
        absent |= FACTORS.keys() - {*self.stored_factors}
        written = config.model_dump(mode="json", exclude=absent, exclude_none=True)
        lone = FACTORS.keys() - absent - {*self.factor_columns}
        return {key: value[0] if key in lone else value for key, value in written.items()}
