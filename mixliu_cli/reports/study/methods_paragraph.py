"""Write the paragraph that describes a simulation study in a paper's methods section.

The sentences on how the data were drawn and the estimates scored are made here. Those on how the
models were fitted are made in `fit_sentences.py`.
"""

from collections import defaultdict
from collections.abc import Iterator

from mixliu_cli.reports.study.descriptions import (
    Description,
    data_name,
    factor_text,
    has_mixtures,
    has_normal_covariates,
    has_unit_variance,
    is_one_regression,
    protocol_text,
    with_description,
)
from mixliu_cli.reports.study.fit_sentences import fit_sentences
from mixliu_cli.studies.config.scenario import Scenario
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import SSES
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.words import counted, joined

_MOST_TRUTHS = 4
_PREDICTIONS = {
    "mean": "the mean of the fitted mixture",
    "random-component": "the line of one component, drawn at random with the fitted weights",
}


def methods_paragraph(study: StoredStudy) -> str:
    """Describe the whole study, for the methods section of a paper."""
    config = study.config
    whole = Description.of(study, study.cells, config.varying)
    scored = [name for name in SSES if name in study.measures]
    data = [*_design(whole), *_covariates(study), *_weights(config), *_truths(config)]
    return " ".join([*data, *fit_sentences(whole), *whole.caveats(scored), *_scores(study)])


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
        named = joined([factor_text(config, name) for name in factors])
        yield f"The scenarios {verb} {named}{less}."
    fixed = whole.of_the_data()
    for name in ("truth", "correlation", "generator"):  # these have sentences of their own
        fixed.pop(name, None)
    for name, noun in {"J": "component", "p": "covariate", "n": "row"}.items():
        if name in fixed:
            fixed[name] = f"{name} = {counted(getattr(config, name)[0], noun)}"
    phrases = joined([*fixed.values()])
    if is_one_regression(whole.study) and not config.response:
        yield f"The data came from a regression model{phrases and f' with {phrases}'}."
    elif phrases:
        yield f"Throughout, the data had {phrases}."


def _covariates(study: StoredStudy) -> Iterator[str]:
    """Yield sentences on where the covariates came from: a file, mixliu, or a user's function."""
    config = study.config
    if config.data:
        response = f", and so was the response, {config.response}" if config.response else ""
        names, source = ", ".join(config.covariates or []), data_name(config)
        source += f", less {counted(len({*config.skip_rows}), 'row')}" if config.skip_rows else ""
        source += f", in proportion to {config.row_weights}" if config.row_weights else ""
        yield f"The covariates ({names}) were drawn with replacement from {source}{response}."
    if drawn := [s for s in config.scenarios if s.p and not s.generator]:
        yield from _drawn_covariates(config, drawn)
    for generator in filter(None, config.levels["generator"]):
        function = with_description(generator.name, study.plugin_description(generator.generator))
        yield f"The function {function} drew its part of each sample in mixliu's place."


def _drawn_covariates(config: Config, drawn: list[Scenario]) -> Iterator[str]:
    """Yield sentences on the distribution and correlations of the simulated covariates."""
    are_normal = all(map(has_normal_covariates, drawn))
    several = [scenario for scenario in drawn if (scenario.p or 0) > 1]
    patterns = {scenario.correlation for scenario in several if scenario.rho}
    if config.correlation_matrix:
        subject = "The covariates" if are_normal else "Normal covariates"
        yield f"{subject} had variance 1 and a given correlation matrix."
    elif several and not patterns:
        yield f"The covariates were independent{' and standard normal' if are_normal else ''}."
    elif are_normal and not several and has_unit_variance(config):
        yield "The covariate was standard normal."
    if "equal" in patterns:
        each = "Under equal correlation, each" if len(patterns) > 1 else "Each"
        each += " covariate" if are_normal else " normal covariate"
        yield f"{each} was {_equally_correlated(config)}."
    if "ar1" in patterns:
        yield "Under AR(1), normal covariates had variance 1, and correlation ρ between neighbours."
    if not are_normal and (patterns or config.correlation_matrix):
        yield "Covariates of another law were these, put through that law's quantile function."


def _equally_correlated(config: Config) -> str:
    formula = "(1 − ρ²) w + ρ w₀, where w and the shared w₀ are standard normal"
    return f"√{formula}, so that any two correlate by ρ²" if has_unit_variance(config) else formula


def _weights(config: Config) -> Iterator[str]:
    """Yield sentences on how rows were assigned to components, unless by constant weights."""
    if config.settings.components == "first-two" and max(config.levels["J"]) > 2:
        yield "Wherever a component was drawn, the second stood in for any later one."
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
    for alike in by_truth.values():
        first = alike[0]
        marks = [first.equation(name) for name in apart if len({s.label(name) for s in alike}) == 1]
        where = f" for {', '.join(marks)}" if len(by_truth) > 1 and marks else ""
        what = "Errors were measured from these parameters:"
        what = what if config.response else f"The true parameters{where} were"
        yield f"{what} {'; '.join(_parameters(alike))}."


def _parameters(alike: list[Scenario]) -> list[str]:
    """Return phrases for the true weights, coefficients and variances that scenarios share."""
    first, truth = alike[0], alike[0].truth
    parts = {name: f"{name} {text}" for name, text in truth.numbers().items()}
    if first.weights or first.J == 1:
        parts.pop("weights", None)
    if truth.eigenvector:
        parts["coefficients"] = truth.phrase
    elif first.intercept:
        parts["coefficients"] += ", with the intercept first"
    scales = ["σ²"] if any(s.sigma != 1 for s in alike) else []
    scales += ["the errors' variance"] if any(s.errors.variance != 1 for s in alike) else []
    if first.J == 1:
        is_sigma = truth.variances[0] == 1 and "σ²" in scales
        variance = scales.pop(0) if is_sigma else f"{truth.variances[0]:g}"
        parts["variances"] = f"error variance {variance}"
    parts["variances"] += f" times {joined(scales)}" if scales else ""
    if all(scenario.law.discrete for scenario in alike):
        del parts["variances"]
    return [*parts.values()]


def _scores(study: StoredStudy) -> Iterator[str]:
    config = study.config
    if "sse_beta" in study.measures:
        after = ", after matching the fitted components to the true ones"
        if config.settings.labels == "as-fitted":
            after = ", with the components in the order in which they were fitted"
        after = after if max(config.levels["J"]) > 1 else ""
        yield f"We measured each parameter's error, and the sum of squared errors (SSE){after}."
    if own := config.measures:
        each = [with_description(m.name, study.plugin_description(m.measure)) for m in own]
        yield f"We scored each fit by {joined(each)}."
    if config.folds:
        yield f"Prediction was assessed by {config.folds}-fold cross-validation."
    if config.folds and has_mixtures(study.cells):
        yield f"Each held-out row was predicted by {_PREDICTIONS[config.settings.prediction]}."
    if config.intervals:
        yield f"We recorded the coverage and width of {100 * config.intervals:g}% intervals."
    version = study.record.versions.get("mixliu", "")
    yield (
        "Results come with Monte Carlo standard errors (Morris, White and Crowther, 2019). "
        f"They were computed with mixliu {version} and seed {config.seed}, under its "
        f"{protocol_text(config, ' protocol')}."
    )
