"""A whole study in one paragraph, for the methods section of a paper."""

from collections import defaultdict
from collections.abc import Iterator

from mixliu_cli.engine import METHODS, Method
from mixliu_cli.engine.methods import options_of
from mixliu_cli.reports.study.descriptions import (
    Description,
    data_name,
    has_mixtures,
    has_normal_covariates,
    has_unit_variance,
    option_text,
    protocol_text,
)
from mixliu_cli.reports.study.dimensions import method_title
from mixliu_cli.studies.config.entries import FIT_FACTORS, MethodEntry
from mixliu_cli.studies.config.fields import label_text
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import SSES
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.words import counted, joined

_MOST_TRUTHS = 4


def methods_paragraph(study: StoredStudy) -> str:
    """Describe the whole study, for the methods section of a paper."""
    config = study.config
    whole = Description.of(study, study.cells, config.varying)
    scored = [name for name in SSES if name in study.measures]
    data = [*_design(whole), *_covariates(config), *_truths(config)]
    return " ".join([*data, *_fits(whole), *whole.caveats(scored), *_scores(study)])


def _design(whole: Description) -> Iterator[str]:
    config = whole.study.config
    count, factors = len(config.designs), [n for n in config.varying if n in config.design_factors]
    each = f" in each of {count:,} scenarios" if count > 1 else ""
    rivals = whole.study.estimators[1:] or config.fit_factors
    same = ", and gave the same ones to every estimator" if rivals else ""
    yield f"We drew {counted(config.replicates, 'sample')}{each}{same}."
    if factors:
        verb = "crossed" if factors[1:] else "varied"
        less = ", in some of their combinations" if config.crossing != config.scenarios else ""
        yield f"The scenarios {verb} {joined([_factor(config, name) for name in factors])}{less}."
    fixed = whole.of_the_data()
    fixed.pop("truth", None)  # it has a sentence of its own, and so has the next
    fixed.pop("correlation", None)
    for name, noun in {"J": "component", "p": "covariate", "n": "row"}.items():
        if name in fixed:
            fixed[name] = f"{name} = {counted(getattr(config, name)[0], noun)}"
    if fixed:
        yield f"Throughout, the data had {joined([*fixed.values()])}."


def _factor(config: Config, name: str) -> str:
    """Name a factor that varies, and list its levels."""
    factor = FACTORS[name]
    examples = {s.label(name): s for s in config.scenarios if factor.applies(s)}
    examples = examples or {s.label(name): s for s in config.scenarios}  # only entries use it
    are_numbers = all(type(label) in (int, float) for label in examples)
    if are_numbers or all(s.phrase(name) == s.equation(name) for s in examples.values()):
        levels = f"{factor.symbol} = {', '.join(map(label_text, examples))}"
    elif name == "truth":
        levels = "; ".join(map(label_text, examples))
    else:
        levels = "; ".join(scenario.phrase(name) for scenario in examples.values())
    return f"{'' if factor.title.startswith('whether') else 'the '}{factor.title} ({levels})"


def _covariates(config: Config) -> Iterator[str]:
    drawn = [s for s in config.scenarios if s.p and not s.generator]
    laws = {has_normal_covariates(s) for s in drawn}
    subject = "The covariates" if laws == {True} else "Normal covariates"
    several = [s for s in drawn if (s.p or 0) > 1]
    patterns = {s.correlation for s in several if s.rho}
    if config.data:
        response = f", and so was the response, {config.response}" if config.response else ""
        names, source = ", ".join(config.covariates or []), data_name(config)
        source += f", less {counted(len({*config.skip_rows}), 'row')}" if config.skip_rows else ""
        source += f", in proportion to {config.row_weights}" if config.row_weights else ""
        yield f"The covariates ({names}) were drawn with replacement from {source}{response}."
    if drawn and config.correlation_matrix:
        yield f"{subject} had variance 1 and a given correlation matrix."
    elif several and not patterns:
        yield f"The covariates were independent{' and standard normal' if laws == {True} else ''}."
    elif drawn and laws == {True} and not several and has_unit_variance(config):
        yield "The covariate was standard normal."
    if "equal" in patterns:
        root = "√" if has_unit_variance(config) else ""
        each = "Under equal correlation, each" if len(patterns) > 1 else "Each"
        each += " covariate" if laws == {True} else " normal covariate"
        yield (
            f"{each} was {root}(1 − ρ²) w + ρ w₀, where w and the shared "
            f"w₀ are standard normal{root and ', so that any two correlate by ρ²'}."
        )
    if "ar1" in patterns:
        yield "Under AR(1), normal covariates had variance 1, and correlation ρ between neighbours."
    if False in laws and (patterns or config.correlation_matrix):
        yield "Covariates of another law were these, put through that law's quantile function."
    for generator in filter(None, config.levels["generator"]):
        yield f"The function {generator.name} drew its part of each sample in mixliu's place."
    if config.weights_on:
        logit = f"a multinomial logit in {joined(config.weights_on)}"
        if any(s.group_size > 1 for s in config.scenarios):
            logit += ", which the rows of a group shared"
        if any(truth.weight_coefficients for truth in config.truths):
            yield f"The weights followed {logit}."
        else:
            yield f"The true weights were constant, but the fitted ones followed {logit}."


def _truths(config: Config) -> Iterator[str]:
    by_truth = defaultdict(list)
    for scenario in config.scenarios:
        by_truth[scenario.truth].append(scenario)
    if len(by_truth) > _MOST_TRUTHS:
        names = joined([*dict.fromkeys(truth.name for truth in by_truth)])
        yield f"There were {len(by_truth)} sets of true parameters ({names})."
        return
    apart = [n for n in ("truth", "J", "p", "intercept", "family") if n in config.design_factors]
    for truth, alike in by_truth.items():
        first, numbers = alike[0], truth.numbers()
        marks = [first.equation(name) for name in apart if len({s.label(name) for s in alike}) == 1]
        where = f" for {', '.join(marks)}" if len(by_truth) > 1 and marks else ""
        if first.weights or first.J == 1:
            numbers.pop("weights", None)
        if all(scenario.law.discrete for scenario in alike):
            del numbers["variances"]
        else:
            scales = ["σ²"] if any(s.sigma != 1 for s in alike) else []
            scales += ["the errors' variance"] if any(s.errors.variance != 1 for s in alike) else []
            numbers["variances"] += f" times {joined(scales)}" if scales else ""
        if first.intercept and not truth.eigenvector:
            numbers["coefficients"] += ", with the intercept first"
        parts = {name: f"{name} {text}" for name, text in numbers.items()}
        parts |= {"coefficients": truth.phrase} if truth.eigenvector else {}
        what = "Errors were measured from these parameters:"
        what = what if config.response else f"The true parameters{where} were"
        yield f"{what} {'; '.join(parts.values())}."


def _fits(whole: Description) -> Iterator[str]:
    study, config = whole.study, whole.study.config
    by_algorithms, by_start = defaultdict(list), defaultdict(list)
    for title, cells in whole.by_method.items():
        entry, method = cells[0].entry, study.method(cells[0].estimator.method)
        names = [e.algorithm.upper() for e in study.estimators if e.method == entry.row_name]
        is_iterated = has_mixtures(cells) and not method.is_slow
        fitted_by = f"fitted by {joined(names)}" if is_iterated or names != ["EM"] else ""
        by_algorithms[fitted_by].append(_method(study, entry))
        if is_iterated:
            by_start[_start_and_stop(config, entry, method)].append(title)
    groups = [
        _listed(words) + (fitted_by and f", {'each ' if words[1:] else ''}{fitted_by}")
        for fitted_by, words in by_algorithms.items()
    ]
    verb = "compared" if study.estimators[1:] else "studied"
    yield f"We {verb} {'. We also used '.join(groups)}."
    if factors := [_factor(config, name) for name in config.fit_factors]:
        yield f"The fits varied in {joined(factors)}."
    yield from whole.of_the_fits(past=True)
    for how, titles in by_start.items():
        yield f"Fits{whole.by_some(titles)} {how}."
    # Other authors' CEM and SEM give such a row the weight 1.
    if by_start and (partitioning := sorted(map(str.upper, {*whole.algorithms} - {"em"}))):
        yield (
            f"Under {joined(partitioning)}, a row counted in one component only, with its "
            "probability of belonging there as its weight."
        )


def _listed(phrases: list[str]) -> str:
    """List phrases, with semicolons if they have commas of their own."""
    if phrases[1:] and any("," in phrase for phrase in phrases):
        return f"{'; '.join(phrases[:-1])}; and {phrases[-1]}"
    return joined(phrases)


def _start_and_stop(config: Config, entry: MethodEntry, method: Method) -> str:
    def effort(name: str, form: str) -> str:
        if name in entry.listed and not entry.gives_plugin(name):
            return joined(_values_of(config, entry, name), "or")
        value = getattr(config if getattr(entry, name) is None else entry, name)
        return format(value, form).replace("e-0", "e-")

    start = config.start_of(entry, method)
    began = "at the true values" if start == "truth" else "at given values"
    if start == "random":
        began = "from one random start"
    if start is None:
        began = f"from the best of up to {effort('starts', ',')} random starts"
    return (
        f"began {began}, and stopped when their objective changed by less than "
        f"{effort('tolerance', 'g')}, or after {effort('max_iterations', ',')} iterations"
    )


def _values_of(config: Config, entry: MethodEntry, key: str) -> list[str]:
    """List all the values of one of an entry's listed keys."""
    grid = (each for each in config.methods if each.listing and each.name == entry.name)
    return [*dict.fromkeys(each.listed[key] for each in grid)]


def _method(study: StoredStudy, entry: MethodEntry) -> str:
    """Describe an entry's method, with its options and its name in tables."""
    is_plugin = entry.method in study.record.plugin_methods
    words = entry.method if is_plugin else METHODS[entry.method].description
    given = entry.method_options | entry.options
    options = {name: [label_text(value)] for name, value in given.items() if value is not None}
    factors = [key for key in entry.listed if key in FIT_FACTORS and not entry.gives_plugin(key)]
    options |= {k: _values_of(study.config, entry, k) for k in entry.listed if k not in factors}
    phrases = [option_text(entry, name, values) for name, values in options.items()]
    fits = [cell.fitted for cell in study.cells if factors and cell.entry.name == entry.name]
    phrases += [joined([*dict.fromkeys(f.phrase(key) for f in fits)], "or") for key in factors]
    if not is_plugin and "penalty" in {*options_of(METHODS[entry.method])} - {*options}:
        phrases.append("λ chosen by BIC")
    if phrases:
        words, _, usual_k = words.partition(" with ")
        words += (
            f" with {joined(phrases if 'k' in options or not usual_k else [usual_k, *phrases])}"
        )
    title = method_title(entry.name)
    is_apparent = entry.name.startswith(f"{entry.method} ") and "=" in entry.name
    is_apparent |= f" {title} ".casefold() in f" {words} ".casefold().replace("'s ", " ")
    return words if is_apparent else f"{words} ({title})"


def _scores(study: StoredStudy) -> Iterator[str]:
    config = study.config
    if "sse_beta" in study.measures:
        matched = config.settings.labels != "as-fitted" and any(s.J > 1 for s in config.scenarios)
        after = ", after matching the fitted components to the true ones" if matched else ""
        yield f"We measured the sum of squared errors (SSE) of the parameters{after}."
    if config.folds:
        yield f"Prediction was assessed by {config.folds}-fold cross-validation."
    if config.intervals:
        yield f"We recorded the coverage and width of {100 * config.intervals:g}% intervals."
    version = study.record.versions.get("mixliu", "")
    yield (
        "Results come with Monte Carlo standard errors (Morris, White and Crowther, 2019). "
        f"They were computed with mixliu {version} and seed {config.seed}, under its "
        f"{protocol_text(config, ' protocol')}."
    )
