"""Describe a study in words: the setting and caveats of a table, and a summary's warnings.

People paste these into manuscripts, so each statement is derived from the cells that are shown.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import PureWindowsPath
from typing import Any

from mixliu_cli.engine import CRITERIA, Method
from mixliu_cli.engine.estimation import LEAST_TAIL
from mixliu_cli.engine.selection import INFORMATION_CRITERIA
from mixliu_cli.method_options import METHOD_OPTIONS
from mixliu_cli.reports.study.dimensions import Dimensions, key_symbol, method_title
from mixliu_cli.studies.config.entries import FIT_FACTORS, MethodEntry
from mixliu_cli.studies.config.fields import label_text
from mixliu_cli.studies.config.grids import OPTION, dimension_of
from mixliu_cli.studies.config.laws import Errors
from mixliu_cli.studies.config.protocols import PROTOCOLS
from mixliu_cli.studies.config.scenario import FACTORS, Scenario
from mixliu_cli.studies.config.schema import BONE, Config
from mixliu_cli.studies.statistics.summary import (
    DOUBTFUL_SHARE,
    Summary,
    level_of,
    stored_fits,
    troubled,
)
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.studies.study import Cell
from mixliu_cli.words import counted, joined, shorten_numbers

TROUBLE = f"at least {DOUBTFUL_SHARE:.0%} of the fits failed or have coinciding components"
ROWS_TAKEN_BACK = f"Trimmed rows within a {1 - 2 * LEAST_TAIL:.1%} prediction interval of the fit"
_SAID_EVEN_BY_DEFAULT = ("errors", "correlation", "trials", "dispersion", "criterion", "df")
_LEFT_TO_A_GENERATOR = (
    "errors",
    "sigma",
    "correlation",
    "covariate_law",
    "fixed_sizes",
    "group_sd",
)
_OF_VARIANCES = {"sse_sigma2", "root_sse_sigma2", "coverage_sigma2", "variances"}
_STARTS = {"truth": "at the true values", "random": "at one random start, with no search"}
_OF_WEIGHTS = {"sse_pi", "root_sse_pi", "coverage_pi", "weights"}


@dataclass(frozen=True)
class Description:
    """Writes sentences on the data and the fits behind a table, or behind a whole study.

    It is given the *cells* to describe, each of which is one estimator in one scenario.
    """

    study: StoredStudy
    cells: list[Cell]  # one for each scenario and method
    algorithms: Collection[str]
    shown: Collection[str]  # the dimensions that a table gives, and so need no words

    @staticmethod
    def of(study: StoredStudy, cells: Iterable[Cell], shown: Collection[str] = ()) -> "Description":
        """Make the description of these estimators and scenarios, which may be repeated.

        `shown` names the dimensions that the table displays, which need no words.
        """
        cells = [*cells]
        distinct = {(id(cell.scenario), cell.estimator.method): cell for cell in cells}
        algorithms = {cell.estimator.algorithm for cell in cells}
        return Description(study, [*distinct.values()], algorithms, shown)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return [*{id(cell.scenario): cell.scenario for cell in self.cells}.values()]

    @cached_property
    def by_method(self) -> dict[str, list[Cell]]:
        """The cells (an estimator in a scenario) of each method, by the method's name."""
        groups = defaultdict(list)
        for cell in self.cells:
            groups[cell.entry.name].append(cell)
        return groups

    def setting(self) -> Iterator[str]:
        """Yield a table's notes on what is the same throughout it: the data, then the fits."""
        config, first = self.study.config, self.cells[0]
        phrases = [*self.of_the_data().values()]
        if config.data:
            drawn = "rows" if config.response else "covariates"
            phrases.append(f"{drawn} drawn from {data_name(config)}")
        if phrases:
            yield f"The data have {joined(phrases)}."
        yield from self._of_labels()
        ways = []
        if "method" not in self.shown and len(self.by_method) == 1:
            ways.append(method_title(first.entry.name))
        if (
            "algorithm" not in self.shown
            and len(self.algorithms) == 1
            and self._algorithm_matters()
        ):
            ways.append(first.estimator.algorithm.upper())
        yield from self._of_the_fits(" under ".join(ways))
        yield from self._of_starts()
        if config.protocol != "standard" or config.overrides:
            yield f"The study follows the {protocol_text(config, ' protocol')}."

    def _of_starts(self) -> Iterator[str]:
        """Write a table's note on fits that begin at the truth, or at one random start.

        Nothing is said of a method that the table shows from several starts.
        """
        starts, started = {title: self._starts(title) for title in self.by_method}, []
        for start, where in _STARTS.items():
            if titles := [title for title in starts if starts[title] == [start]]:
                yield f"Fits{self.by_some(titles)} begin {where}."
                started += [cell for title in titles for cell in self.by_method[title]]
        methods = [self.study.method(cell.estimator.method) for cell in started if cell.fitted.trim]
        if methods and (self.algorithms != {"em"} or any(method.shrinks for method in methods)):
            yield "But trimmed fits go on from the fit by EM that chose their rows."

    def by_some(self, titles: Collection[str]) -> str:
        """Return words such as ' by ML and Ridge' for these methods, or "" if they are all."""
        are_all = len(titles) == len(self.by_method)
        return "" if are_all else f" by {joined([*map(method_title, titles)])}"

    def _of_labels(self) -> Iterator[str]:
        """Yield notes that explain a table's labels for covariates, errors and outliers.

        An example says that a shift of outliers is measured in standard deviations.
        """
        has_matrix = self.study.config.correlation_matrix
        others = [
            s
            for s in self.scenarios
            if (s.p or 0) > 1 and not (s.generator or has_normal_covariates(s))
        ]
        patterns = {scenario.correlation for scenario in others if scenario.rho}
        if patterns == {"equal"} and has_unit_variance(self.study.config):
            yield "The covariates are made from normal ones, which correlate by ρ²."
        elif patterns or (others and has_matrix):
            yield "The correlations are those of normal covariates, from which the others are made."
        errors = {s.errors for s in self.scenarios if _matters(self.study.config, "errors", s)}
        is_rescaled = any(each.standardize and each.natural_variance != 1 for each in errors)
        if is_rescaled and (len(errors) > 1 or "errors" in self.shown):
            unless = [] if all(each.standardize for each in errors) else ["is marked unscaled"]
            unless += ["has no variance"] if any(map(_has_no_variance, errors)) else []
            but = f", unless it {joined(unless, 'or')}" if unless else ""
            yield f"Each law of the errors is rescaled to the true variance{but}."
        outliers = {scenario.outliers for scenario in self.scenarios}
        is_moved = any(each.shift or each.leverage for each in outliers)
        if is_moved and (len(outliers) > 1 or "outliers" in self.shown):
            yield "A shift moves y, and leverage each covariate, by so many standard deviations."

    def of_the_data(self) -> dict[str, str]:
        """Return a phrase, such as 'normal errors', for each fixed factor of the data, by name.

        Factors that the table shows, and most that are at their defaults, are left out.
        """
        config, phrases = self.study.config, {}
        for name, factor in FACTORS.items():
            is_said = getattr(config, name) != [factor.default] or name in _SAID_EVEN_BY_DEFAULT
            if name in self.shown or not is_said or config.describes_only_the_fit(name):
                continue
            some = [scenario for scenario in self.scenarios if _matters(config, name, scenario)]
            if some and (name not in config.varying or len({s.label(name) for s in some}) == 1):
                only = " where that applies" if len(some) < len(self.scenarios) else ""
                phrases[name] = _data_phrase(config, name, some) + only
        correlated = (s.rho for s in self.scenarios if _matters(config, "correlation", s))
        if "correlation" in phrases and not any(correlated):  # 'independent' says that ρ = 0
            phrases.pop("rho", None)
        if is_one_regression(self.study):
            phrases.pop("J", None)
        if config.correlation_matrix and not any(s.generator for s in self.scenarios):
            phrases["correlation"] = "covariates with a given correlation matrix"
        return phrases

    def models(self, unsaid: Collection[str] = ()) -> tuple[list[str], dict[str, list[str]]]:
        """Describe the fitted models, in phrases such as '10% of the rows trimmed'.

        Returns the phrases that hold for all methods, and then each method's own, by its name.
        The factors in `unsaid` are left out.
        """
        config, titles = self.study.config, [*self.by_method]
        phrases = {title: self._lone_options(title) for title in titles}
        for name in (name for name in FIT_FACTORS if name not in unsaid):
            by_entries = any(name in cells[0].entry.fit_levels for cells in self.by_method.values())
            is_given = getattr(config, name) != [FACTORS[name].default]
            is_said = is_given and config.describes_only_the_fit(name) and name not in self.shown
            if by_entries or is_said or name in {*_SAID_EVEN_BY_DEFAULT} - {*self.shown}:
                for title in titles:
                    phrases[title] += self._fit_phrase(title, name, by_entries)
        common = [each for each in phrases[titles[0]] if all(each in p for p in phrases.values())]
        return common, {t: [each for each in phrases[t] if each not in common] for t in titles}

    def _of_the_fits(self, by: str) -> Iterator[str]:
        """Yield a table's notes on the fitted models, such as 'Fits have t components.'

        `by` names the method and algorithm, if the table has only one and does not show it.
        """
        common, own = self.models()
        if by:
            yield f"Fits are by {by}{f', with {joined(common)}' if common else ''}."
        elif common:
            yield f"Fits have {joined(common)}."
        alike = defaultdict(list)
        for title, phrases in own.items():
            alike[joined(phrases)].append(method_title(title))
        clauses = [f"{joined(names)} with {words}" for words, names in alike.items() if words]
        if clauses:
            yield f"We fit {'; '.join(clauses)}."
        if any(cell.fitted.trim for cell in self.cells):
            yield f"{ROWS_TAKEN_BACK} are taken back."

    def _lone_options(self, title: str) -> list[str]:
        """Return phrases such as 'k = 1' for a caption, about the method named `title`.

        A config may try several values of an option, as in k: [1, 2], while the table being
        described keeps only one of them and has no row or column for k. The caption must then give
        that value.
        """
        entry, *others = (cell.entry for cell in self.by_method[title])
        return [
            option_text(entry, key, [value])
            for key, value in entry.listed.items()
            if OPTION not in self.shown and dimension_of(key) not in self.shown
            if all(other.listed.get(key) == value for other in others)
            if key not in FIT_FACTORS or entry.gives_plugin(key)
        ]

    def _fit_phrase(self, title: str, name: str, by_entries: bool) -> list[str]:
        """Return a phrase for a method's level of the fitting option `name`, in a list of one.

        An example is '10% of the rows trimmed'. The list is empty if the level varies, is shown in
        the table, or goes without saying. `title` names the method, and `by_entries` says that some
        method sets this option for itself.
        """
        cells, factor = self.by_method[title], FACTORS[name]
        entry, method = cells[0].entry, self.study.method(cells[0].estimator.method)
        is_own = name in entry.fit_levels
        if not is_own and (name in self.shown or not _bears_on(name, method)):
            return []
        fits = [cell.fitted for cell in cells if factor.applies(cell.fitted)]
        if len({fitted.label(name) for fitted in fits}) != 1:
            return []
        # Where other methods set it for themselves, a family or a J is news even at its default.
        is_usual = getattr(fits[0], name) == factor.default or name == "fitted_J"
        is_news = name in (*_SAID_EVEN_BY_DEFAULT, "family", "fitted_J")
        if is_usual and by_entries and not (is_own or is_news):
            return []
        words = fits[0].words(name) or fits[0].equation(name)
        if len(fits) == len(cells):
            return [words]
        return [f"{words} {factor.applies_to or 'where that applies'}"]

    def _algorithm_matters(self) -> bool:
        """Tell whether EM, CEM and SEM could differ here: mixliu itself fits some mixture."""
        return any(
            self.study.method(cells[0].estimator.method).role != "fitter" and has_mixtures(cells)
            for cells in self.by_method.values()
        )

    def caveats(self, measures: Collection[str] = ()) -> Iterator[str]:
        """Yield the caveats that a reader needs for these measures or kinds of parameter.

        An example is that only the fits which chose the true number of components are scored.
        """
        study, cells = self.study, self.cells
        if any(scenario.fixed_x for scenario in self.scenarios):
            yield "Where X is drawn only once, the Monte Carlo errors leave out that draw."
        if "iterations" in measures and any("search" in self._starts(t) for t in self.by_method):
            yield (
                "Without a given start, iterations count from the maximum that a search by EM "
                "found, so they do not compare the algorithms' speeds."
            )
        choosing = [cell for cell in cells if len(cell.fitted.candidates) > 1]
        criteria = {cell.fitted.criterion for cell in choosing}
        if passing := [CRITERIA[name].title for name in INFORMATION_CRITERIA if name in criteria]:
            yield (
                f"In choosing J, {joined(passing)} {'pass' if passing[1:] else 'passes'} over fits "
                "that failed or are spurious, with a component on very few rows."
            )
        matched = any(
            name not in study.measures or study.measures[name].needs_true_J for name in measures
        )
        if matched and any(cell.matched for cell in choosing):
            yield "Only the fits that chose the true J are set against the truth."
        if _OF_VARIANCES.intersection(measures):
            yield from self._of_variances()
        if _OF_WEIGHTS.intersection(measures) and any(map(_has_rounded_sizes, self.scenarios)):
            yield (
                "Fixed sizes are rounded to whole numbers, so a component's share differs from "
                "its true weight, and that counts as error."
            )

    def _starts(self, title: str) -> list[Any]:
        """List a method's starting values: 'truth', 'random', 'search', or given numbers.

        There are several if its entry lists `start`. There are none for a single regression, for
        `eb` and for a user's whole fitter, whose fits need not begin at the config's start.
        """
        cells, starts = self.by_method[title], []
        method = self.study.method(cells[0].estimator.method)
        if method.takes_start and method.role != "fitter" and has_mixtures(cells):
            for entry in {cell.estimator.method: cell.entry for cell in cells}.values():
                start = self.study.config.start_of(entry, method) or "search"
                starts += [] if start in starts else [start]
        return starts

    def _of_variances(self) -> Iterator[str]:
        errors = {cell.scenario.errors for cell in self.cells if "df" in cell.family.blocks}
        if any(each.squared_t_scale != 1 for each in errors):
            yield "For t components, σ² is the squared scale, and is set against that of t errors."
        if any(each.distribution != "t" for each in errors):
            yield (
                "A t component's σ² is its squared scale, which is less than its variance. Where "
                "the errors are not t, it is set against their variance all the same."
            )
        if any(_has_no_variance(scenario.errors) for scenario in self.scenarios):
            yield "With ν ≤ 2, t errors have no variance, and their squared scale stands for σ²."


def has_mixtures(cells: Iterable[Cell]) -> bool:
    """Tell whether any of these estimators, in its scenario, fits more than one component."""
    return any(cell.fitted.candidates[-1] > 1 for cell in cells)


def is_one_regression(study: StoredStudy) -> bool:
    """Tell whether a study's data and fits all have one component, so it has no mixture."""
    config = study.config
    models = (each for scenario in config.scenarios for each in config.fitted(scenario))
    return all(model.J == 1 == model.candidates[-1] for model in models)


def _has_no_variance(errors: Errors) -> bool:
    return errors.distribution == "t" and errors.df <= 2


def _has_rounded_sizes(scenario: Scenario) -> bool:
    sizes = (weight * scenario.units for weight in scenario.weights or scenario.truth.weights)
    return scenario.fixed_sizes and any(abs(size - round(size)) > 1e-6 for size in sizes)


def _bears_on(name: str, method: Method) -> bool:
    """Tell whether the fitting option `name`, such as 'standardize', affects this method."""
    if method.role == "fitter":  # it may ignore what it is told of the model
        return name in ("fitted_J", "criterion", "trim")
    if name == "robust":
        return not method.why_no_intervals
    return name != "standardize" or (method.shrinks and not method.always_standardises)


def _matters(config: Config, name: str, scenario: Scenario) -> bool:
    """Tell whether the factor `name` is known to affect the data drawn in this scenario."""
    if name in _LEFT_TO_A_GENERATOR and (scenario.generator or config.response):
        return False
    if name == "truth":
        return scenario.truth.name not in ("given", "default")
    least = {"correlation": 2, "rho": 2 if has_unit_variance(config) else 1, "covariate_law": 1}
    return (scenario.p or 0) >= least.get(name, 0) and FACTORS[name].applies(scenario)


def has_normal_covariates(scenario: Scenario) -> bool:
    """Tell whether the scenario's covariates are drawn from the normal distribution."""
    return scenario.covariate_law.distribution == "normal"


def has_unit_variance(config: Config) -> bool:
    """Tell whether the protocol gives equally correlated covariates a variance of 1.

    They then correlate by ρ². Under the `published` protocol, neither holds.
    """
    return config.settings.covariate_noise == "square-root"


def _data_phrase(config: Config, name: str, scenarios: list[Scenario]) -> str:
    """Return a phrase, such as 'Poisson counts', for the scenarios' level of the factor `name`."""
    first = scenarios[0]
    if name == "family" and first.law.discrete:
        return f"{first.law.title} counts"
    if name == "correlation" and not any(scenario.rho for scenario in scenarios):
        return "independent covariates"
    is_normal = all(map(has_normal_covariates, scenarios))
    if name == "correlation" and first.correlation == "equal" and has_unit_variance(config):
        return "covariates that correlate by ρ²" if is_normal else first.phrase(name)
    return first.phrase(name)


def factor_text(config: Config, name: str) -> str:
    """Describe a factor of the study with its values, as in 'the number of rows (n = 50, 100)'."""
    factor = FACTORS[name]
    examples = {s.label(name): s for s in config.scenarios if factor.applies(s)}
    examples = examples or {s.label(name): s for s in config.scenarios}  # only entries use it
    are_numbers = all(type(label) in (int, float) for label in examples)
    if are_numbers or not any(s.words(name) for s in examples.values()):
        levels = shorten_numbers(f"{factor.symbol} = {', '.join(map(label_text, examples))}")
    elif name == "truth":
        levels = "; ".join(map(label_text, examples))
    else:
        levels = "; ".join(scenario.phrase(name) for scenario in examples.values())
    return f"{'' if factor.is_yes_or_no else 'the '}{factor.title} ({levels})"


def with_description(name: str, sentence: str) -> str:
    """Write a plug-in's name, and in brackets the first sentence of its docstring, if any."""
    return f"{name} ({sentence.removesuffix('.')})" if sentence else name


def data_name(config: Config) -> str:
    """Name the file that rows are drawn from, without its folders."""
    return "the bone data" if config.data == BONE else PureWindowsPath(config.data or "").name


def protocol_text(config: Config, noun: str = "") -> str:
    """Return the protocol's name followed by `noun`, and any settings that the config changes."""
    changes = (f", with {key}: {value}" for key, value in config.overrides.items())
    return "".join([config.protocol, noun, *changes])


def replicates_text(counts: Iterable[int]) -> str:
    """Return a phrase for the range of these counts, as in '180 to 200 replicates'."""
    least, *more = sorted({*counts} - {0}) or [0]
    return f"{least:,} to {more[-1]:,} replicates" if more else counted(least, "replicate")


def flattery_notice(estimators: Iterable[str]) -> Iterator[str]:
    """Yield a caveat that these estimators lack some replicates, unless there are none.

    Leaving out the replicates in which an estimator failed may make it look better than it is.
    """
    if names := [*dict.fromkeys(estimators)]:
        yield f"Replicates without a value are left out, which may flatter {joined(names)}."


def protocol_notes(config: Config) -> Iterator[str]:
    """Yield how a study was run: its protocol, replicates and seed, and the protocol's caveat."""
    replicates = counted(config.replicates, "replicate")
    yield f"Protocol: {protocol_text(config)}. {replicates}, seed {config.seed}."
    yield from filter(None, [PROTOCOLS[config.protocol].caveat])


def summary_notes(summary: Summary) -> list[str]:
    """Return the sentences that stand above a study's tables.

    They give its protocol, replicates and seed, and warn of results that are missing or unused.
    """
    return [*protocol_notes(summary.study.config), *row_warnings(summary)]


def row_warnings(summary: Summary) -> Iterator[str]:
    """Yield warnings if a study is incomplete, has unused rows, or has fits without estimates."""
    study, rows = summary.study, summary.statistics
    if summary.partial:
        yield (
            f"This study is partial: {summary.stored_rows:,} of {summary.expected_rows:,} rows are "
            "stored. `mixliu simulate` completes it."
        )
    if beyond := sum(part.batch.rows for part in study.parts) - summary.stored_rows:
        yield f"The folder also keeps {beyond:,} rows that this config does not ask for."
    lacking = (rows["measure"] == "rmsep") & (rows["replicates"] < stored_fits(rows))
    failed = (lacking & (rows["failed_folds"] > 0)) | (rows["plugin_error"] > 0)
    if short := [*rows["method"][failed].unique()]:
        yield (
            f"Some fits of {', '.join(short)} failed and left no estimates. "
            "Their statistics omit those replicates, so they may flatter."
        )


def trouble_warning(summary: Summary, marked: bool = True) -> str | None:
    """Return a warning if many fits failed or have coinciding components, or else None.

    It names the worst estimator and scenario. `marked` says whether the tables that go with it put
    a ! on the affected cells.
    """
    outcomes, config = summary.outcomes, summary.study.config
    cells = outcomes[troubled(outcomes)]
    if cells.empty:
        return None
    worst = cells.loc[(cells["failed_or_coinciding"] / stored_fits(cells)).idxmax()]
    where = Dimensions(config).headings({name: level_of(worst[name]) for name in config.varying})
    estimator = f"{method_title(worst['method'])} by {worst['algorithm'].upper()}"
    counts = {"failed": stored_fits(worst) - worst["converged"] - worst["iteration_limit"]}
    counts["have coinciding components"] = worst["coinciding"]
    mark = " marked !," if marked else ""
    return (
        f"In {len(cells):,} of {len(outcomes):,} cells,{mark} {TROUBLE}. The worst is "
        f"{estimator}{where and f' ({where})'}: of {stored_fits(worst):,} fits, "
        f"{joined([f'{count:,} {what}' for what, count in counts.items() if count])}."
    )


def option_text(entry: MethodEntry, key: str, values: list[str]) -> str:
    """Return a phrase for some values of a method's option `key`, as in 'k = 1 or 2'."""
    declared = None if entry.gives_plugin(key) else METHOD_OPTIONS.get(key)
    symbol, words = key_symbol(entry, key), declared.words if declared else {}
    values = [*map(shorten_numbers, values)]
    if any(value in words for value in values):
        return joined([words.get(value, f"{symbol} = {value}") for value in values], "or")
    return f"{symbol} = {joined(values, 'or')}"
