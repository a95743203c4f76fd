"""A study ready to run: a config, with the data and plug-ins that it refers to."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypedDict

from mixliu_cli.engine import BLOCKS, METHODS, Algorithm, Family, Method
from mixliu_cli.engine.families import GAUSSIAN, find_family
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
    """One of a study's estimators: a method, by its name in the results, and an algorithm."""

    method: str
    algorithm: Algorithm


class PluginRecord(TypedDict):
    """What a stored study records about one of the user's functions, in place of its code."""

    role: str  # rule, fitter, generator or measure
    description: str  # its docstring's first sentence
    helpers: dict[str, str] | None  # a digest of each file that it imports or sources, if known
    older_code: list[str]  # the digests that formats 1 to 3 may hold for the same code


@dataclass(frozen=True)
class Cell:
    """One estimator in one scenario of a study, such as ridge by CEM at n = 60 and ρ = 0.9."""

    config: Config
    scenario: Scenario
    estimator: Estimator

    @property
    def entry(self) -> MethodEntry:
        return self.config.entries[self.estimator.method]

    @cached_property
    def fitted(self) -> Scenario:
        """The scenario as this estimator fits it, with any factors that its method overrides."""
        return self.scenario.changed(**self.entry.fit_levels)

    @property
    def family(self) -> Family:
        """The response distribution that this estimator fits, which need not be the one drawn."""
        return find_family(self.fitted.family, self.fitted.random_intercept)

    @property
    def matched(self) -> bool:
        """Whether the true number of components is among those that this estimator fits."""
        return self.scenario.J in self.fitted.candidates

    @property
    def scored_blocks(self) -> list[str]:
        """The kinds of parameter, such as 'variances', whose estimates have true values to meet.

        Normal components that are fitted to counts, for example, have no true variance.
        """
        is_continuous_fit_to_counts = self.scenario.law.discrete and not self.family.discrete
        blocks = () if is_continuous_fit_to_counts else self.family.blocks
        return ["weights", "coefficients", *(name for name in blocks if BLOCKS[name].axes)]

    def revisions(self, method: Method) -> dict[str, int]:
        """Return version numbers for the corrected computations that this cell's results use.

        An example is {"trimming": 2}. A computation that never changed is left out.

        No condition here may depend on `rho`, `sigma`, `errors` or `weights`. To save time, a
        study's record asks only one of the scenarios that differ in nothing else.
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
        chooses_penalty = method.is_sparse and "penalty" not in self.entry.method_options
        penalty_follows_row_weights = chooses_penalty and family.name != GAUSSIAN.name
        is_continuous = scenario.p and not scenario.covariate_law.discrete
        is_given = config.data or scenario.generator or scenario.outliers.y is not None
        rows_may_repeat = is_given or not is_continuous
        # Stored studies know each part by these names, so they must never be reworded.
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
    """A config with its data file's rows and its plug-ins: all that computing a replicate needs."""

    config: Config
    population: Population | None
    plugins: dict[str, Plugin]

    @property
    def methods(self) -> dict[str, Method]:
        """The `Method` for each of the config's methods, by its name in the results.

        A built-in method's options, such as k, are not yet set.
        """
        level = self.config.intervals
        return {
            name: as_method(self.plugins, entry.method, entry.options, level, entry.timeout)
            if entry.method in self.plugins
            else METHODS[entry.method]()
            for name, entry in self.config.entries.items()
        }

    @property
    def estimators(self) -> list[Estimator]:
        """Every pair of a method and an algorithm that the study fits.

        A method that has only EM is fitted by EM, whichever algorithms the config names.
        """
        return [
            Estimator(name, algorithm)
            for name, method in self.methods.items()
            for asked in [self.config.entries[name].algorithms or self.config.algorithms]
            for algorithm in (asked if len(method.algorithms) > 1 else method.algorithms)
        ]

    def cells(self, scenario: Scenario, estimators: Iterable[Estimator]) -> list[Cell]:
        """Return a `Cell` for each of these estimators in this scenario."""
        return [Cell(self.config, scenario, estimator) for estimator in estimators]

    def identity(self) -> dict[str, Any]:
        """Return the settings that all results depend on, such as the seed and the protocol.

        Rows may be stored together only if these are equal. The factors and the methods are not
        among them, since each row names its own.
        """
        rows = self.population
        return self.config.model_dump(mode="json", exclude=_NOT_IDENTITY) | {
            "data": None if rows is None else rows.fingerprint(),
            "engine's numerical version": NUMERICAL_VERSION,
        }

    def definitions(self) -> dict[str, dict[str, Any]]:
        """Return the settings that define each method, such as its options, by the method's name.

        A stored study compares them, to notice that a name has come to mean something else.
        """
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
        """Return a hash of the code of each of the user's generators and measures.

        The keys, such as 'generator f', are part of the stored format. A function that cannot be
        called raises `InputError`.
        """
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
    """Read and check configs, with their plug-ins and data, and return studies ready to run.

    Every config is checked before any data are fetched.

    Parameters:
        sources: paths of YAML files, or mappings with the same keys.
        given_plugins: the user's Python or R files, or Python functions.
        overrides: values, such as `seed`, that replace each config's own unless they are None.

    Raises:
        InputError: a config, a plug-in or a data file is faulty.
    """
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
