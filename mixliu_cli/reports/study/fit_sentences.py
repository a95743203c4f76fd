"""The sentences of a study's methods paragraph that say how its samples were fitted.

Each statement is read from the `Analysis` that the engine is given for that method.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mixliu_cli.engine import Analysis, Method, Samples
from mixliu_cli.engine.families import GAUSSIAN
from mixliu_cli.engine.methods import MaximumLikelihood, Ridge
from mixliu_cli.reports.study.descriptions import (
    ROWS_TAKEN_BACK,
    Description,
    factor_text,
    option_text,
    with_description,
)
from mixliu_cli.reports.study.dimensions import method_title
from mixliu_cli.studies.config.entries import FIT_FACTORS, MethodEntry
from mixliu_cli.studies.config.fields import label_text
from mixliu_cli.studies.config.grids import OPTION
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.studies.study import Cell
from mixliu_cli.words import joined

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PARTITIONS = {
    "CEM": "CEM (classification EM) chose its likeliest component.",
    "SEM": "SEM (stochastic EM) drew the component at random, and reported its last iterate.",
}


@dataclass(frozen=True)
class _Fit:
    """One method in one scenario, as the engine is asked to fit it."""

    cell: Cell
    analysis: Analysis
    algorithms: Sequence[str]

    @property
    def method(self) -> Method:
        return self.analysis.method

    @property
    def is_iterated(self) -> bool:
        """Whether this fit is of a mixture, by mixliu's own EM, CEM or SEM."""
        return self.analysis.components[-1] > 1 and self.method.role != "fitter"

    @property
    def is_linear_regression(self) -> bool:
        """Whether this fit has one normal component, so that ML is least squares."""
        return self.analysis.components[-1] == 1 and self.analysis.family == GAUSSIAN


def fit_sentences(whole: Description) -> Iterator[str]:
    """Yield the sentences on how a whole study's samples were fitted."""
    study, config, fits = whole.study, whole.study.config, _distinct_fits(whole)
    # Listed keys are told with their method, and the scale with what is shrunk.
    common, own = replace(whole, shown=[*whole.shown, OPTION]).models(unsaid=["standardize"])
    yield from _methods(study, fits, own)
    if factors := [factor_text(config, name) for name in config.fit_factors]:
        yield f"The fits varied in {joined(factors)}."
    if common:
        yield f"Fits had {joined(common)}."
    if any(fit.analysis.trim for fit in fits):
        yield "Trimming left out the rows that were least likely under the fit."
        yield f"{ROWS_TAKEN_BACK} were taken back, and the model was fitted again."
    yield from _shrinkage(fits)
    yield from _starts(fits)
    yield from _iterations(fits)


def _distinct_fits(whole: Description) -> list[_Fit]:
    """List the distinct ways in which each method of a study is fitted.

    Scenarios count as one if they have the same model and sample size.
    """
    study, algorithms = whole.study, defaultdict(list)
    for method, algorithm in study.estimators:
        algorithms[method].append(algorithm)
    model_and_size = attrgetter("J", "intercept", "n", "q", *FIT_FACTORS)
    cells = {(cell.estimator.method, model_and_size(cell.scenario)): cell for cell in whole.cells}
    analysis = study.config.analysis
    return [
        _Fit(cell, analysis(cell.scenario, cell.entry, study.method(name)), algorithms[name])
        for (name, _), cell in cells.items()
    ]


def _names(some: Collection[_Fit], among: Collection[_Fit]) -> list[str]:
    """Return the printed names of the methods behind `some` of the fits `among` a study's.

    A grid is named once, as 'Ridge', if all its values are meant. Otherwise each value is named,
    as 'Ridge[k=1]'.
    """
    rows = {fit.cell.entry.row_name for fit in some}
    partly = {fit.cell.entry.name for fit in among if fit.cell.entry.row_name not in rows}
    entries = (fit.cell.entry for fit in some)
    names = (entry.row_name if entry.name in partly else entry.name for entry in entries)
    return [*map(method_title, dict.fromkeys(names))]


def _by(some: Collection[_Fit], among: Collection[_Fit]) -> str:
    """Return words such as ' by ML and Ridge' for `some` fits, or nothing if all are meant."""
    names = _names(some, among)
    return "" if {*names} == {*_names(among, among)} else f" by {joined(names)}"


# The methods


def _methods(study: StoredStudy, fits: list[_Fit], models: dict[str, list[str]]) -> Iterator[str]:
    """Yield the sentences that list a study's methods and the algorithms that fit them.

    `models` holds, by method, any phrases that set its model apart from the others'.
    """
    by_name, by_algorithms = defaultdict(list), defaultdict(list)
    for fit in fits:
        by_name[fit.cell.entry.name].append(fit)
        if fit.is_iterated:
            by_algorithms[joined(_algorithms([fit]))].append(fit)
    # Methods that differ only in their start or algorithm are described once, with all their names.
    titles = defaultdict(list)
    for name, own in by_name.items():
        noun, entry = _noun(study, own), own[0].cell.entry
        phrases = joined([*_options(study, own), *models[name]])
        titles[noun + (phrases and f" with {phrases}")].append(_title_unless_apparent(entry, noun))
    methods = [_with_titles(words, [*filter(None, each)]) for words, each in titles.items()]
    verb = "compared" if len(study.config.entries) > 1 else "studied"
    if len(by_algorithms) == 1 and not _by([fit for fit in fits if fit.is_iterated], fits):
        each = "each " if len(by_name) > 1 else ""
        yield f"We {verb} {_listed(methods)}, {each}fitted by {next(iter(by_algorithms))}."
        return
    yield f"We {verb} {_listed(methods)}."
    for algorithms, some in by_algorithms.items():
        names = _names(some, fits)
        yield f"{joined(names)} {'were' if names[1:] else 'was'} fitted by {algorithms}."


def _noun(study: StoredStudy, fits: list[_Fit]) -> str:
    """Say what kind of estimator one method is, such as 'ridge regression'."""
    entry, method = fits[0].cell.entry, fits[0].method
    if method.role != "built-in":
        return _plugin_noun(entry, method, study.plugin_description(entry.method))
    if isinstance(method, MaximumLikelihood) and all(fit.is_linear_regression for fit in fits):
        return "least squares"
    return method.description


def _plugin_noun(entry: MethodEntry, method: Method, sentence: str) -> str:
    """Return a noun phrase for a user's method, using the first `sentence` of its docstring.

    A fitter's sentence that begins with an article, such as 'The median line', names the estimator
    and is used alone.
    """
    article, _, rest = sentence.removesuffix(".").partition(" ")
    if method.role == "fitter" and article in ("The", "A", "An") and rest:
        return f"{article.lower()} {rest}"
    name = entry.name if sentence and not entry.is_named_after_options else entry.method
    kind = "the estimator" if method.role == "fitter" else "shrinkage by the rule"
    return with_description(f"{kind} {name}", sentence)


def _options(study: StoredStudy, fits: list[_Fit]) -> list[str]:
    """Return phrases for one method's options, such as 'k = 1 or 2'.

    An option that the user left to the method is described by how the method chooses it.
    """
    entry = fits[0].cell.entry
    given = entry.method_options | entry.options
    options = {name: [label_text(value)] for name, value in given.items() if value is not None}
    factors = [key for key in entry.listed if key in FIT_FACTORS and not entry.gives_plugin(key)]
    options |= {k: _values_of(study.config, entry, k) for k in entry.listed if k not in factors}
    phrases = [words for name, words in fits[0].method.unless_given.items() if name not in options]
    phrases += [option_text(entry, name, values) for name, values in options.items()]
    levels = ([*dict.fromkeys(fit.cell.fitted.phrase(key) for fit in fits)] for key in factors)
    # A factor with a single level is among the phrases of the method's model.
    return phrases + [joined(each, "or") for each in levels if each[1:]]


def _values_of(config: Config, entry: MethodEntry, key: str) -> list[str]:
    """List every value that the grid of this method's entry has for the option `key`."""
    grid = (each for each in config.methods if each.listing and each.name == entry.name)
    return [*dict.fromkeys(each.listed[key] for each in grid)]


def _title_unless_apparent(entry: MethodEntry, noun: str) -> str:
    """Return a method's name in tables, or "" if its description `noun` already says it."""
    title = method_title(entry.name)
    is_in_noun = f" {title} ".casefold() in f" {noun} ".casefold().replace("'s ", " ")
    return "" if entry.is_named_after_options or is_in_noun else title


def _with_titles(words: str, titles: list[str]) -> str:
    return f"{words} ({joined(titles)})" if titles else words


def _listed(phrases: list[str]) -> str:
    """Join phrases into a list, with semicolons if they have commas or an 'and' of their own."""
    if phrases[2:] and any("," in phrase or " and " in phrase for phrase in phrases):
        return f"{'; '.join(phrases[:-1])}; and {phrases[-1]}"
    return joined(phrases)


# What is shrunk, and on which scale


def _shrinkage(fits: list[_Fit]) -> Iterator[str]:
    """Yield sentences on whether each shrinkage method standardises, and shrinks the intercept."""
    shrinking = [fit for fit in fits if fit.method.shrinks and fit.method.role != "fitter"]
    with_intercept = [fit for fit in shrinking if fit.analysis.intercept]
    are_linear = all(fit.is_linear_regression for fit in shrinking)
    by_scale = {each: [f for f in fits if _is_standardised(f) == each] for each in (False, True)}
    raw, standard = ({fit.cell.entry.name for fit in some} for some in by_scale.values())
    alike, on_both_scales = defaultdict(list), raw & standard
    for fit in with_intercept or shrinking:
        varies = fit.cell.entry.name in on_both_scales
        alike[_is_standardised(fit), varies, _of_intercept(fit, are_linear)].append(fit)
    for (standardised, varies, intercept), some in alike.items():
        names = joined(_names(some, by_scale[standardised]))
        scale = f"the covariates were {'' if standardised else 'not '}standardised"
        if not varies:
            yield f"For {names}, {scale}{intercept and f', and the intercept {intercept}'}."
        elif intercept:
            yield f"For {names}, where {scale}, the intercept {intercept}."
        elif standardised:
            yield f"For {names}, {scale} in some fits, and not in others."


def _is_standardised(fit: _Fit) -> bool:
    return fit.analysis.scale.columns in ("standard", "principal")


def _of_intercept(fit: _Fit, are_linear: bool) -> str:
    """Return a phrase such as 'was not shrunk' for what a method does to the intercept.

    It is "" if the model has none. `are_linear` says that every fit is one normal regression, whose
    intercept is 0 already once the data are centred.
    """
    method, family = fit.method, fit.analysis.family
    if not fit.analysis.intercept:
        return ""
    if method.bayesian:
        return "had a wide prior"
    if not _is_standardised(fit):
        return "was shrunk along with the slopes"
    if method.follows_textbook or method.is_sparse or are_linear:
        return "was not shrunk"
    centre = "the overall rate" if family.discrete else "the mean response"
    return f"was shrunk towards {'0' if family.bounded else centre}"


# Where the fits of mixtures begin and end


class _Search(NamedTuple):
    """A search for the best maximum, in which EM is run from several random starts.

    Fits with equal searches are described in one sentence.
    """

    aim: str  # what it maximises
    starts: str  # how many there are at most


def _starts(fits: list[_Fit]) -> Iterator[str]:
    """Yield sentences on where the fits began: at given values, at random, or after a search.

    After a search, the other algorithms and the methods that shrink begin only where EM finished.
    """
    iterated = [fit for fit in fits if fit.is_iterated]
    by_start: dict[str | _Search, list[_Fit]] = defaultdict(list)
    for fit in iterated:
        start = fit.cell.config.start_of(fit.cell.entry, fit.method)
        if start is None:
            by_start[_Search(_aim(_searcher(fit)), _effort(fit, "starts"))].append(fit)
        else:
            by_start[start if isinstance(start, str) else "given"].append(fit)
    for begun, some in by_start.items():
        by, algorithms = _by(some, fits), _algorithms(some)
        opening = f"For fits{by}," if by else "In each sample,"
        if isinstance(begun, _Search):
            yield f"{opening} {_search_text(begun)}."
            later = [name for name in algorithms if name != "EM"]
            if later := later + _names([fit for fit in some if _searcher(fit) != fit.method], fits):
                who = f"{'In those fits, ' if by else ''}{joined(later)}"
                yield f"{who} began at EM's finished maximum, and not at a random start."
        elif begun == "random":
            who = "all algorithms" if algorithms[1:] else algorithms[0]
            which = "the same" if algorithms[1:] else "a"
            yield f"{opening} {who} set out from {which} single random start, with no search."
        else:
            yield f"Fits{by} began at {'the true' if begun == 'truth' else 'given'} values."
    yield from _detours(iterated)


def _detours(iterated: list[_Fit]) -> Iterator[str]:
    """Yield sentences on fits that did not run straight from their starting values.

    They were trimmed first, retried from another maximum, or continued from a pilot fit.
    """
    trimmed = [fit for fit in iterated if fit.analysis.trim]
    if {*_algorithms(trimmed)} - {"EM"} or any(_searcher(fit) != fit.method for fit in trimmed):
        yield "But trimmed fits went on from the fit by EM that had chosen their rows."
    searched = [fit for fit in iterated if not fit.cell.config.start_of(fit.cell.entry, fit.method)]
    if any(fit.method.retries and fit.analysis.starts > 1 for fit in searched):
        yield "A fit that failed or was spurious was tried again from the search's other maxima."
    if any(fit.method.is_sparse for fit in iterated):
        yield "Each sparse fit went on from a pilot fit."


def _algorithms(fits: list[_Fit]) -> list[str]:
    return [*dict.fromkeys(name.upper() for fit in fits for name in fit.algorithms)]


def _searcher(fit: _Fit) -> Method:
    """Return the method whose search gives this fit its start, such as ML for ridge.

    A sparse method's depends on the size of the samples, so it is shown blank ones of that size.
    """
    scenario = fit.cell.scenario
    design = np.broadcast_to(0.0, (1, scenario.n, scenario.q))
    blank = Samples(design, design[:, :, 0], np.zeros(1, np.uint64))
    return fit.method.searcher(blank, fit.analysis.components[-1]) or fit.method


def _aim(searcher: Method) -> str:
    if isinstance(searcher, MaximumLikelihood):
        return "the likelihood"
    if isinstance(searcher, Ridge):
        return "the likelihood with a ridge penalty of the same k"
    return "its own objective" if searcher.bayesian else "the likelihood with a lasso penalty"


def _search_text(search: _Search) -> str:
    if search.starts == "1":
        return f"EM maximised {search.aim} from one random start"
    return (
        f"EM maximised {search.aim} from up to {search.starts} random starts, and the best maximum "
        "that was not spurious was kept"
    )


def _iterations(fits: list[_Fit]) -> Iterator[str]:
    """Write the methods paragraph's sentences on how a mixture's fit iterates.

    They give its tolerance and its limit on iterations, and say how CEM and SEM assign each row
    to one component.
    """
    by_stop, iterated = defaultdict(list), [fit for fit in fits if fit.is_iterated]
    for fit in iterated:
        by_stop[_effort(fit, "tolerance"), _effort(fit, "max_iterations")].append(fit)
    for (tolerance, most), some in by_stop.items():
        yield (
            f"Each fit{_by(some, fits)} stopped when its objective changed by less than "
            f"{tolerance}, or after {most} iterations."
        )
    # Other authors' CEM and SEM give such a row the weight 1.
    if partitioning := [name for name in _PARTITIONS if name in _algorithms(iterated)]:
        yield (
            f"Under {joined(partitioning)}, a row counted in one component only, with its "
            "probability of belonging there as its weight."
        )
        yield from (_PARTITIONS[name] for name in partitioning)


def _effort(fit: _Fit, name: str) -> str:
    """Return a fit's `starts`, `tolerance` or `max_iterations`, as `name` says, for a sentence.

    If the method gives it as a list, all the values are named.
    """
    entry = fit.cell.entry
    if name in entry.listed and not entry.gives_plugin(name):
        return joined(_values_of(fit.cell.config, entry, name), "or")
    value = getattr(fit.analysis, name)
    digits, _, power = (f"{value:,}" if isinstance(value, int) else f"{value:g}").partition("e")
    if not power:
        return digits
    return f"{digits} × 10".removeprefix("1 × ") + str(int(power)).translate(_SUPERSCRIPTS)
