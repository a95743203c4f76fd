"""Check that a config's keys make sense together, before any work is done."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

import numpy as np

from mixliu_cli.engine import Analysis
from mixliu_cli.engine.methods import Role
from mixliu_cli.errors import OptionError
from mixliu_cli.files.file_names import device_in
from mixliu_cli.files.yaml_document import KeyPath
from mixliu_cli.method_options import METHOD_OPTIONS
from mixliu_cli.plugins.catalogue import stand_in
from mixliu_cli.studies.config.covariates import covariate_moments, weight_columns
from mixliu_cli.studies.config.entries import MethodEntry, places_in_config
from mixliu_cli.studies.config.fields import ConfigError
from mixliu_cli.studies.config.laws import Covariates
from mixliu_cli.studies.config.scenario import FACTORS, FIT_FACTORS, Scenario
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.config.truths import GivenMixture
from mixliu_cli.words import counted

MAX_CELLS = 200_000_000  # numbers in one replicate's design, over all its folds
_OF_A_FILE = ("response", "covariates", "sheet", "factors", "missing", "row_weights", "skip_rows")
_OF_DRAWN_COVARIATES = ("p", "rho", "correlation", "correlation_matrix", "generator")
_OF_A_DRAWN_RESPONSE = ("errors", "sigma", "outliers", "fixed_x", "group_size", "fixed_sizes")
# All that a scenario's analyses depend on.
_WAY_OF_FITTING = (*FIT_FACTORS, "J", "q", "intercept", "group_size")


def check_keys(config: Config) -> None:
    """Raise `ConfigError` if a needed key is missing, or if two keys contradict each other.

    These are the checks that do not depend on the single scenarios.
    """
    if config.data is None:
        _check_simulated(config)
    else:
        _check_resampled(config)
    if config.weights_on:
        problem = "with 'weights_on' the weights differ between rows. Remove one of the two."
        _refuse(config, ["weights", "fixed_sizes"], problem)
    _refuse_twins([table.name.casefold() for table in config.tables or ()], "table", "tables")
    _refuse_twins([truth.name for truth in config.levels["truth"] if truth], "truth", "truth")
    # Here and not in the type of a name, since a study stored under such a name must still open.
    _refuse_device(config.name, "Choose another, and give it to any folder of results too.", "name")
    for place, table in enumerate(config.tables or ()):
        _refuse_device(table.name, "Choose another.", "tables", place, "name")


def _refuse_device(name: str, remedy: str, *keys: str | int) -> None:
    if device := device_in(name):
        problem = f"'{name}' cannot name a file on Windows, which takes it for the device {device}."
        raise ConfigError(f"{problem} {remedy}", *keys)


def _refuse_twins(names: list[str], what: str, key: str) -> None:
    for place, name in enumerate(names):
        if name in names[:place]:
            raise ConfigError(f"give each {what} a 'name' of its own.", key, place)


def _refuse(config: Config, keys: Sequence[str], problem: str) -> None:
    for key in keys:
        if config.is_given(key):
            raise ConfigError(problem, key)


def _require(config: Config, key: str, remedy: str) -> None:
    if not config.is_given(key):
        raise ConfigError(f"missing. {remedy}", key)


def _check_simulated(config: Config) -> None:
    _refuse(config, _OF_A_FILE, "this is for rows from a file. Add 'data: FILE'.")
    _require(config, "p", "Give the number of covariates, or a 'data' file.")
    if config.correlation_matrix is None:
        if not all(config.levels["generator"]) and max(config.levels["p"]) > 1:
            _require(config, "rho", "Give one value or a list, as in 'rho: [0.9, 0.99]'.")
        return
    _refuse(config, ["rho", "correlation"], "'correlation_matrix' settles this. Remove one.")
    for p in config.levels["p"]:
        if [len(row) for row in config.correlation_matrix] != [p] * p or not p:
            raise ConfigError(f"give p = {p} rows of {p} numbers.", "correlation_matrix")
    matrix = np.array(config.correlation_matrix)
    if (matrix != matrix.T).any() or (matrix.diagonal() != 1).any():
        raise ConfigError("make it symmetric, with ones on the diagonal.", "correlation_matrix")
    if np.linalg.eigvalsh(matrix)[0] < 1e-12:
        problem = "not positive definite: no covariates have these correlations. Weaken some."
        raise ConfigError(problem, "correlation_matrix")


def _check_resampled(config: Config) -> None:
    problem = "the 'data' file gives the covariates. Remove one of the two."
    _refuse(config, [*_OF_DRAWN_COVARIATES, "covariate_law"], problem)
    _require(config, "covariates", "List the columns of the 'data' file to use.")
    _require(config, "truth", "Give weights, coefficients and variances, to measure errors from.")
    if any(truth.eigenvector or not truth.coefficients for truth in config.levels["truth"]):
        raise ConfigError("with a 'data' file, give a row of numbers for each component.", "truth")
    if config.response is not None:
        problem = "this shapes a simulated response, and 'response' is the file's. Remove one."
        _refuse(config, [*_OF_A_DRAWN_RESPONSE, "weights"], problem)
    if config.weights_on:
        problem = "rows drawn from a file differ within a group, so 'weights_on' cannot apply."
        _refuse(config, ["group_size"], f"{problem} Remove one of the two.")


def check_scenarios(config: Config, plugins: Mapping[str, Role]) -> None:
    """Raise `ConfigError` if a scenario cannot be drawn, or if some method cannot fit it.

    `plugins` gives the role, rule or fitter, of each of the user's own methods.
    """
    if not config.scenarios:
        raise ConfigError("this leaves no scenario. Remove an entry.", "exclude")
    truths = {truth: place for place, truth in enumerate(config.levels["truth"])}
    # There may be many scenarios, but they are fitted in few ways.
    analyses: dict[tuple[Any, ...], list[Analysis]] = {}
    for scenario in config.scenarios:
        try:
            _check_truth(config, scenario, ("truth", truths.get(scenario.truth, 0)))
            way = tuple(getattr(scenario, name) for name in _WAY_OF_FITTING)
            if way not in analyses:
                analyses[way] = [
                    _checked_analysis(config, scenario, entry, place, plugins.get(entry.method))
                    for place, entry in _placed(config)
                ]
            _check_rows(config, scenario, dict(zip(config.entries, analyses[way], strict=True)))
        except ConfigError as error:
            if len(config.scenarios) == 1 or error.keys[0] in ("folds", "weights_on", "methods"):
                raise
            where = f"The first scenario at fault has {config.describe(scenario)}"
            problem = f"{error} {where}; 'exclude' can leave it out."
            raise ConfigError(problem, *error.keys) from None
    for place, entries in groupby(_placed(config), itemgetter(0)):  # a list makes several of one
        ways = [entry.fit_levels for _, entry in entries]
        for name in dict.fromkeys(chain(*ways)):
            anywhere = (replace(each, **way) for way in ways for each in config.scenarios)
            if (needed := FACTORS[name].only) and not any(map(needed.holds, anywhere)):
                raise ConfigError(f"this needs {needed.needs}. Remove it.", "methods", place, name)


def _placed(config: Config) -> Iterator[tuple[int, MethodEntry]]:
    return zip(places_in_config(config.methods), config.methods, strict=True)


def _checked_analysis(
    config: Config, s: Scenario, entry: MethodEntry, place: int, role: Role | None
) -> Analysis:
    def keys(option: str) -> KeyPath:
        option = "algorithms" if option == "algorithm" else option
        in_entry = option in METHOD_OPTIONS or getattr(entry, option, None) is not None
        return ("methods", place, option) if in_entry else (option,)

    try:
        analysis = config.analysis(s, entry, stand_in(entry.method, role) if role else entry.method)
        analysis.check_groups(s.group_size > 1, "'group_size'")
        for algorithm in () if role else entry.algorithms or ():
            replace(analysis, algorithm=algorithm, robust=False)
    except OptionError as error:
        raise ConfigError(str(error), *keys(error.option)) from None
    fitted, drawn = analysis.family, s.law
    beyond_its_support = not drawn.discrete or (fitted.bounded and not drawn.bounded)
    if fitted.discrete and beyond_its_support and config.response is None:
        problem = f"{fitted.title} components cannot be fitted to {drawn.title} data."
        remedy = "The top level's 'family' says what is drawn."
        raise ConfigError(f"{problem} {remedy}", *keys("family"))
    if entry.start not in (None, "search") and not analysis.method.takes_start:
        raise ConfigError(f"'{entry.method}' always searches. Remove it.", *keys("start"))
    if (start := config.start_of(entry, analysis.method)) and not analysis.random_start:
        _check_start(config, s, s.changed(**entry.fit_levels), start, keys("start"))
    return analysis


def _check_start(
    config: Config, s: Scenario, fitted: Scenario, start: GivenMixture | str, keys: KeyPath
) -> None:
    remedy = "Remove one of the two, or give that method 'start: search'."
    if len(fitted.candidates) > 1:
        raise ConfigError(f"it cannot serve a range of fitted_J. {remedy}", *keys)
    if isinstance(start, GivenMixture):
        _check_shape(config, fitted, start, fitted.candidates[0], keys)
    elif fitted.candidates[0] != s.J:
        problem = f"the truth has {counted(s.J, 'component')}, and the fit {fitted.fitted_J}."
        raise ConfigError(f"{problem} {remedy}", *keys)


def _check_truth(config: Config, s: Scenario, keys: KeyPath) -> None:
    if s.q == 0:
        raise ConfigError("nothing to estimate. Add a covariate or the intercept.", "p")
    if config.data is None and config.weights_on:
        weight_columns(config.weights_on, s.p or 0)
    if s.truth.eigenvector and (s.J > 1 or not s.p or s.generator):
        problem = f"'{s.truth.eigenvector}' needs J = 1 and covariates that mixliu draws."
        raise ConfigError(f"{problem} Give numbers.", *keys, "coefficients")
    _check_shape(config, s, s.truth, s.J, keys)
    _check_count(s.weights or s.truth.weights, s.J, "weights")
    if s.log_response and s.outliers.y is not None and s.outliers.y <= 0:
        raise ConfigError("with 'log_response', y must be above 0.", "outliers")
    if s.law.largest_predictor and s.p is not None and not (s.truth.eigenvector or s.generator):
        _check_reach(config, s, s.law.largest_predictor, keys)


def _check_reach(config: Config, s: Scenario, largest: float, keys: KeyPath) -> None:
    """Raise `ConfigError` if the true coefficients would give counts too large to draw.

    That is so if the linear predictor can exceed `largest` within five standard deviations.
    """
    rows = np.array(s.truth.coefficients)
    bound = 5 * (abs(rows).sum(axis=1).max() + s.group_sd)
    if bound <= largest and s.covariate_law == Covariates():
        return  # whatever the covariance, which takes long to work out for many scenarios
    mean, covariance = covariate_moments(config, s)
    slopes = rows[:, s.intercept :]
    variances = ((slopes @ covariance) * slopes).sum(axis=1).clip(0) + s.group_sd**2
    reach = rows[:, 0] * s.intercept + mean * slopes.sum(axis=1) + 5 * np.sqrt(variances)
    if reach.max() > largest:
        problem = f"these are on the log scale, and give counts up to e^{reach.max():.0f}."
        raise ConfigError(f"{problem} Make them smaller.", *keys, "coefficients")


def _check_count(values: Sequence[Any], J: int, *keys: str | int) -> None:
    if len(values) != J:
        raise ConfigError(f"{len(values)} given, but J is {J}. Give one per component.", *keys)


def _check_shape(config: Config, s: Scenario, given: GivenMixture, J: int, keys: KeyPath) -> None:
    for part in ("coefficients", "weights", "variances", "weight_coefficients"):
        if isinstance(values := getattr(given, part), list):
            _check_count(values, J, *keys, part)
    needed = f"the intercept, then p = {s.q - 1} slopes" if s.intercept else f"p = {s.q} slopes"
    for j, row in enumerate(given.coefficients if isinstance(given.coefficients, list) else []):
        if len(row) != s.q:
            problem = f"{len(row)} numbers in a row. Give {s.q}: {needed}."
            raise ConfigError(problem, *keys, "coefficients", j)
    if s.law.discrete and set(given.variances) != {1}:
        raise ConfigError("a count's mean settles its variance. Remove them.", *keys, "variances")
    if logits := given.weight_coefficients:
        if not config.weights_on:
            raise ConfigError("these need 'weights_on'. Add it.", *keys, "weight_coefficients")
        # A file's text column makes several, so that the number is checked on reading it.
        count = len(logits[0]) if config.data else len(config.weights_on) + 1
        if any(len(row) != count for row in logits):
            problem = f"give {count} numbers in each row: the intercept, then 'weights_on'."
            raise ConfigError(problem, *keys, "weight_coefficients")


def _check_rows(config: Config, s: Scenario, analyses: dict[str, Analysis]) -> None:
    folds, J = config.folds, max(each.components[-1] for each in analyses.values())
    needs = {
        name: math.ceil(each.method.least_rows(each.components[-1], s.q) / (1 - each.trim))
        for name, each in analyses.items()
    }
    name = max(needs, key=needs.__getitem__)
    fitted = counted(analyses[name].components[-1], "component")
    why = f"'{name}' needs {needs[name]} for {fitted} of {counted(s.q, 'coefficient')}"
    fewer = " Ridge with a fixed k, eb, the sparse methods and whole fitters need fewer."
    others = fewer if analyses[name].method.needs_ml else ""
    if s.n < needs[name]:
        raise ConfigError(f"{s.n} rows are too few: {why}. Raise n.{others}", "n")
    if folds == 1 or folds > s.units:
        most = f"n = {s.n}" if s.group_size == 1 else f"the {s.units} groups"
        raise ConfigError(f"use 0 for no cross-validation, or from 2 to {most}.", "folds")
    if (kept := s.training_rows(folds)) < needs[name]:
        remedy = f"Raise n or folds, or set 'folds: 0'.{others}"
        raise ConfigError(f"{folds} folds leave {kept} of {s.n} rows, but {why}. {remedy}", "n")
    if (groups := s.units - s.held_out_units(folds)) < J:
        problem = f"a fit would have {groups} groups for {J} components."
        raise ConfigError(f"{problem} Lower it, or raise n.", "group_size")
    if s.n * (s.q + J) * max(folds, 1) > MAX_CELLS:
        problem = f"n × (coefficients + J) × folds is over {MAX_CELLS:,}. Lower n or folds."
        raise ConfigError(problem, "n")
