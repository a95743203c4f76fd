"""A study ready to run: a config, with the data and plug-ins that it refers to."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypedDict

from mixliu_cli.engine import BLOCKS, METHODS, Algorithm, Family, Method
from mixliu_cli.engine.families import find_family
from mixliu_cli.engine.methods import Lasso
from mixliu_cli.errors import InputError
from mixliu_cli.plugins.catalogue import (
    Given,
    as_method,
    description,
    fingerprint,
    method_roles,
    read_plugins,
)
from mixliu_cli.plugins.source import Plugin
from mixliu_cli.plugins.study_functions import as_generator, as_measure
from mixliu_cli.studies.config.entries import MethodEntry
from mixliu_cli.studies.config.reader import Source, read_config
from mixliu_cli.studies.config.scenario import FACTORS, Scenario
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.population import Population, read_population
from mixliu_cli.words import speaking_to

# Raise this with a change that alters every fit or sample. A method's `revisions_under` is for one
# that alters only its numbers.
NUMERICAL_VERSION = 1
# Keys that choose which rows to compute, or are covered otherwise. Any other key alters numbers.
_NOT_IDENTITY = {"name", "replicates", "exclude", "methods", "algorithms", "starts", *FACTORS}
_NOT_IDENTITY |= {"tables", "data", "sheet", "factors", "missing", "row_weights", "skip_rows"}


class Estimator(NamedTuple):
    """A method, by its name in the rows, and an algorithm."""

    method: str
    algorithm: Algorithm


class PluginRecord(TypedDict):
    """What a stored study says of one of the user's functions. It opens without their code."""

    role: str  # rule, fitter, generator or measure
    description: str  # its docstring's first sentence
    helpers: dict[str, str] | None  # a digest of each file that it imports or sources, if known
    older_code: list[str]  # the digests that formats 1 to 3 may hold for the same code


@dataclass(frozen=True)
class Cell:
    """One estimator in one scenario."""

    config: Config
    scenario: Scenario
    estimator: Estimator

    @property
    def entry(self) -> MethodEntry:
        return self.config.entries[self.estimator.method]

    @cached_property
    def fitted(self) -> Scenario:
        """The scenario with the levels that the method's entry sets: what is fitted."""
        return self.scenario.changed(**self.entry.fit_levels)

    @property
    def family(self) -> Family:
        """The family that is fitted."""
        return find_family(self.fitted.family, self.fitted.random_intercept)

    @property
    def matched(self) -> bool:
        """Whether a fit can have as many components as the truth."""
        return self.scenario.J in self.fitted.candidates

    @property
    def scored_blocks(self) -> list[str]:
        """The blocks of parameters that have a truth. Normal fits to counts have no true σ²."""
        blocks = () if self.scenario.law.discrete > self.family.discrete else self.family.blocks
        return ["weights", "coefficients", *(name for name in blocks if BLOCKS[name].axes)]

    def revisions(self, method: Method) -> dict[str, int]:
        """Return version numbers for the corrected computations that this cell's results use.

        An example is {"trimming": 2}. A computation that never changed is left out.
        """
        config, scenario, algorithm = self.config, self.scenario, self.estimator.algorithm
        analysis = config.analysis(scenario, self.entry, method, algorithm)
        family, is_mixture = analysis.family, analysis.components[-1] > 1
        searches = (
            is_mixture and method.role != "fitter" and not config.start_of(self.entry, method)
        )
        has_intervals = config.intervals and not analysis.why_no_intervals
        weighs_evidence = len(analysis.components) > 1 and analysis.criterion == "evidence"
        shrinks_intercept = method.shrinks and not method.always_standardises
        chooses_penalty = isinstance(analysis.method, Lasso) and analysis.method.penalty is None
        penalty_follows_row_weights = chooses_penalty and family.name != "gaussian"
        is_continuous = scenario.p and scenario.covariate_law.distribution != "bernoulli"
        is_given = config.data or scenario.generator or scenario.outliers.y is not None
        rows_may_repeat = is_given or not is_continuous
        used = {
            ("search for starts", 2): searches,
            ("starts of t components", 2): searches and "df" in family.blocks,
            ("starts of eb with few rows", 2): (
                method.bayesian and scenario.training_rows(config.folds) <= scenario.q
            ),
            ("evidence", 2): weighs_evidence,
            # ML's intervals in a mixture are checked against eb's, and may be widened.
            ("intervals of eb", 2): has_intervals and (method.bayesian or is_mixture),
            ("centring of counts", 2): (
                shrinks_intercept
                and analysis.scale.columns == "standard"
                and family.size == "exposure"
            ),
            ("trimming", 2): analysis.trim and (rows_may_repeat or penalty_follows_row_weights),
            ("covariates within groups", 2): (
                scenario.group_size > 1 and 0 < len(config.weights_on or ()) < (scenario.p or 0)
            ),
            ("matching of labels", 2): (
                config.settings.labels == "matched" and scenario.truth.differing_only_in_variance()
            ),
        }
        own = analysis.method.revisions_under(algorithm, analysis.standardize)
        return own | dict(part for part in used if used[part])


@dataclass(frozen=True)
class Study:
    """All that a worker needs to compute any replicate."""

    config: Config
    population: Population | None
    plugins: dict[str, Plugin]

    @property
    def methods(self) -> dict[str, Method]:
        """Each entry's method, by its name in the rows, without the entry's options."""
        level = self.config.intervals
        return {
            name: as_method(self.plugins, entry.method, entry.options, level, entry.timeout)
            if entry.method in self.plugins
            else METHODS[entry.method]()
            for name, entry in self.config.entries.items()
        }

    @property
    def estimators(self) -> list[Estimator]:
        """Each method by each algorithm. One that has only EM is fitted by that."""
        return [
            Estimator(name, algorithm)
            for name, method in self.methods.items()
            for asked in [self.config.entries[name].algorithms or self.config.algorithms]
            for algorithm in (asked if len(method.algorithms) > 1 else method.algorithms)
        ]

    def cells(self, scenario: Scenario, estimators: Iterable[Estimator]) -> list[Cell]:
        """Pair a scenario with these estimators."""
        return [Cell(self.config, scenario, estimator) for estimator in estimators]

    def identity(self) -> dict[str, Any]:
        """Return everything that the numbers in any row depend on, beyond the row's labels."""
        rows = self.population
        return self.config.model_dump(mode="json", exclude=_NOT_IDENTITY) | {
            "data": None if rows is None else rows.fingerprint(),
            "engine's numerical version": NUMERICAL_VERSION,
        }

    def definitions(self) -> dict[str, dict[str, Any]]:
        """Return what each method's name stands for."""
        definitions = {}
        for name, method in self.methods.items():
            entry = self.config.entries[name]
            labels = {"name", "listing", "algorithms"}
            definition = entry.model_dump(mode="json", exclude=labels, exclude_none=True)
            if entry.method in self.plugins:
                definition["plug-in code"] = fingerprint(self.plugins, entry.method).code
            if not self.config.start_of(entry, method):
                definition["starts"] = entry.starts or self.config.starts
            definitions[name] = definition
        return definitions

    def plugin_code(self) -> dict[str, str]:
        """Return a fingerprint of each generator and measure. Refuse one that cannot be called."""
        code = {}
        for level in filter(None, self.config.levels["generator"]):
            as_generator(self.plugins, level.generator, level.options)
            code[f"generator {level.generator}"] = fingerprint(self.plugins, level.generator).code
        for entry in self.config.measures or ():
            as_measure(self.plugins, entry.measure, entry.options)
            code[f"measure {entry.measure}"] = fingerprint(self.plugins, entry.measure).code
        return code

    def plugin_records(self) -> dict[str, PluginRecord]:
        """Describe each of the user's functions that the config names, by that name."""
        config, methods = self.config, self.methods
        generators = filter(None, config.levels["generator"])
        roles = {level.generator: "generator" for level in generators}
        roles |= {entry.measure: "measure" for entry in config.measures or ()}
        for name, entry in config.entries.items():
            if entry.method in self.plugins:
                roles[entry.method] = methods[name].role
        records = {}
        for name, role in roles.items():
            _, older_code, helpers = fingerprint(self.plugins, name)
            sentence = description(self.plugins, name)
            records[name] = PluginRecord(
                role=role, description=sentence, helpers=helpers, older_code=older_code
            )
        return records


def load_studies(
    sources: Iterable[Source], given_plugins: Iterable[Given] = (), **overrides: int | None
) -> list[Study]:
    """Check every config before any data are fetched or any work begins."""
    plugins = read_plugins(given_plugins)
    configs = [read_config(source, method_roles(plugins), **overrides) for source in sources]
    names = [config.name.casefold() for config in configs]
    for config in configs:
        if names.count(config.name.casefold()) > 1:
            raise InputError(f"two configs have the name '{config.name}'. Change 'name' in one.")
    for config in configs:
        without_data = Study(config, None, plugins)
        without_data.plugin_code()
        without_data.estimators  # noqa: B018 (refuses a method that could not be called)
    with speaking_to("config"):
        return [Study(config, read_population(config), plugins) for config in configs]
