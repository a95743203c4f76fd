"""Draw the samples of a scenario's replicates.

A sample depends only on the seed, the scenario and the replicate's number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixliu_cli.engine import Components, Family, Floats, Integers, Mixtures, Samples
from mixliu_cli.engine.families import group_normals
from mixliu_cli.engine.streams import Keys, key_for, numbered, substreams, uniforms
from mixliu_cli.errors import InputError
from mixliu_cli.plugins.study_functions import Generated, as_generator, generate
from mixliu_cli.studies.config.covariates import covariate_moments, draw_covariates, weight_columns
from mixliu_cli.studies.config.protocols import Settings
from mixliu_cli.studies.config.scenario import Scenario
from mixliu_cli.studies.study import Study


@dataclass(frozen=True)
class Draw:
    """The samples of some replicates of one scenario, with the truth that they were drawn from."""

    samples: Samples
    components: Integers | None  # (replicates, n); unknown when the response is real
    truth: Mixtures  # for each replicate: what its estimates should be
    moments: Floats  # (replicates, q, q): E xx' of a row of the design, before any outliers

    def __getitem__(self, members: Integers | slice) -> "Draw":
        components = None if self.components is None else self.components[members]
        return Draw(self.samples[members], components, self.truth[members], self.moments[members])


def draw(study: Study, scenario: Scenario, replicates: Sequence[int]) -> Draw:
    """Draw the samples of the scenario that have these replicate numbers.

    Scenarios with the same J, number of coefficients, n and ρ use the same random numbers, so their
    results are paired. Returns B samples of n rows, for B replicates, with each row's true
    component and each sample's true parameters.
    """
    config, n, size = study.config, scenario.n, len(replicates)
    stream = key_for(config.seed, scenario.J, scenario.q, n, scenario.rho)
    keys = numbered(stream, replicates)[0]
    x_keys = substreams(stream, "fixed x").repeat(size) if scenario.fixed_x else keys

    generated: Generated = {}  # what a plug-in draws in mixliu's place
    if plugin := scenario.generator:
        stated = truth_for(scenario.law, stated_truth(scenario), scenario)
        fixed = x_keys[:1] if scenario.fixed_x else None
        function = as_generator(study.plugins, plugin.generator, plugin.options)
        generated = generate(function, scenario, keys, stated, fixed)
    samples, moments = _rows(study, scenario, keys, x_keys, generated)
    truth = _drawn_truth(scenario, samples)
    moments = np.broadcast_to(moments, (size, *moments.shape[-2:]))
    if config.response is not None:
        return Draw(samples, None, truth, moments)

    if (components := generated.get("components")) is None:
        components = _components(config.settings, scenario, truth, samples)
    coefficients = truth.coefficients[np.arange(size)[:, None], components]
    predictors = (samples.design * coefficients).sum(axis=2)
    if scenario.group_sd:
        predictors += scenario.group_sd * group_normals(samples)
    deviations = (np.sqrt(scenario.truth.variances) * scenario.sigma)[components]
    response = _response(scenario, keys, predictors, deviations, generated)
    samples = replace(samples, response=response)
    if scenario.outliers.share:
        samples = _with_outliers(study, scenario, samples, x_keys, deviations, generated)
    if _draws_logarithms(scenario, generated):
        with np.errstate(over="ignore"):  # a fit of log y refuses what overflows
            samples = replace(samples, response=np.exp(samples.response))
    unknown = "response" in generated and "components" not in generated
    return Draw(samples, None if unknown else components, truth, moments)


def _draws_logarithms(scenario: Scenario, generated: Generated) -> bool:
    return scenario.log_response and not scenario.law.discrete and "response" not in generated


def _components(settings: Settings, scenario: Scenario, truth: Mixtures, rows: Samples) -> Integers:
    draws = uniforms(substreams(rows.keys, "components"), scenario.n)[:, :: scenario.group_size]
    if scenario.fixed_sizes:  # evenly spaced chances, in a random order
        draws = (draws.argsort().argsort() + 0.5) / scenario.units
    weights = truth.mixing_probabilities(rows)[:, :, :: scenario.group_size]
    of_groups = pick_components(weights, draws, settings)
    return of_groups.repeat(scenario.group_size, axis=1)[:, : scenario.n]


def _response(
    scenario: Scenario, keys: Keys, predictors: Floats, deviations: Floats, generated: Generated
) -> Floats:
    if "response" in generated:
        return generated["response"]
    errors = generated.get("errors")
    if not scenario.law.discrete:
        errors = scenario.errors.draw(keys, scenario.n) if errors is None else errors
        return predictors + deviations * errors
    if errors is not None:
        name = scenario.generator.name
        raise InputError(f"the generator '{name}' returns errors, which counts do not have.")
    draws = uniforms(substreams(keys, "errors"), scenario.n)
    at = Components(predictors, scenario.trials, dispersions=scenario.dispersion)
    return scenario.law.quantile(draws, at)


def pick_components(weights: Floats, draws: Floats, settings: Settings) -> Integers:
    """Turn uniform `draws` (B, n) into each row's component, with probabilities `weights`.

    The weights are (B, J, n) or (B, J, 1). Under the `published` protocol, a draw of any later
    component gives the second.
    """
    edges = weights.cumsum(axis=1)[:, :-1]
    if settings.components == "first-two":
        edges = edges[:, :1]
    return (draws[:, None] > edges).sum(axis=1)


def stated_truth(scenario: Scenario, count: int = 1) -> Mixtures:
    """Return the scenario's true parameters as the config states them, `count` times over.

    Slopes that are an eigenvector of each sample's X'X are not yet known, and are left at 0.
    """
    truth = scenario.truth
    dispersion = scenario.dispersion if "dispersions" in scenario.law.blocks else 0.0
    variances = np.array(truth.variances) * scenario.sigma**2 * scenario.errors.variance
    return Mixtures.repeated(
        scenario.weights or truth.weights,
        np.zeros((1, scenario.q)) if truth.eigenvector else truth.coefficients,
        variances * _to_squared_scale(scenario, scenario.law),
        count,
        dispersions=np.full(scenario.J, dispersion),
        group_variances=np.full(scenario.J, scenario.group_sd**2),
        weight_coefficients=truth.weight_coefficients,
    )


def truth_for(family: Family, truth: Mixtures, scenario: Scenario) -> Mixtures:
    """Return the true parameters in the form that a fit of this `family` estimates.

    A t component estimates a squared scale in place of the variance. Parameters that the family
    lacks are dropped.
    """
    factor = _to_squared_scale(scenario, family) / _to_squared_scale(scenario, scenario.law)
    unused: dict[str, Any] = dict.fromkeys({"dispersions", "group_variances"} - {*family.blocks})
    return replace(truth, variances=truth.variances * factor, **unused)


def _to_squared_scale(scenario: Scenario, family: Family) -> float:
    return scenario.errors.squared_t_scale if "df" in family.blocks else 1.0


def _drawn_truth(scenario: Scenario, samples: Samples) -> Mixtures:
    truth = stated_truth(scenario, len(samples))
    if which := scenario.truth.eigenvector:
        covariates = samples.design[:, :, scenario.intercept :]
        vectors = np.linalg.eigh(covariates.mT @ covariates)[1]
        vectors = vectors[:, :, -1 if which == "strongest" else 0]
        largest = np.take_along_axis(vectors, abs(vectors).argmax(axis=1)[:, None], axis=1)
        truth.coefficients[:, 0, scenario.intercept :] = vectors * np.sign(largest)
    if truth.weight_coefficients is not None:
        truth.weights[:] = truth.mixing_probabilities(samples).mean(axis=2)
    return truth


def _rows(
    study: Study, scenario: Scenario, keys: Keys, x_keys: Keys, generated: Generated
) -> tuple[Samples, Floats]:
    """Draw the covariates of one sample for each key, or its rows from the study's data file.

    The response is 0 unless the file gives it. Returns the samples, and the second moments E[xx']
    of a row of their design.
    """
    config, population, n = study.config, study.population, scenario.n
    response, weight_covariates = np.zeros((len(keys), n)), None
    groups = np.arange(n) // scenario.group_size
    if population is None:
        if "covariates" in generated:
            covariates = generated["covariates"]
            design = _after_ones(covariates, scenario.intercept)
            moments = design.mT @ design / n
        else:
            covariates = draw_covariates(config, scenario, substreams(x_keys, "covariates"))
            mean, covariance = covariate_moments(config, scenario)
            means = np.r_[np.ones(int(scenario.intercept)), np.full(len(covariance), mean)]
            moments = np.outer(means, means)
            moments[scenario.intercept :, scenario.intercept :] += covariance
        if config.weights_on:
            # A group has one component, so a generator's values too must be its first row's.
            columns = weight_columns(config.weights_on, covariates.shape[2])
            weight_covariates = covariates[:, groups * scenario.group_size][:, :, columns]
            covariates[:, :, columns] = weight_covariates
    else:
        rows = population.rows_at(uniforms(substreams(x_keys, "rows"), n))
        covariates, moments = population.covariates[rows], population.moments(scenario.intercept)
        if population.response is not None:
            response = population.response[rows]
        if population.weight_covariates is not None:
            weight_covariates = population.weight_covariates[rows]
    samples = Samples(
        _after_ones(covariates, scenario.intercept),
        response,
        keys,
        exposure=np.full(response.shape, float(scenario.trials)) if scenario.trials > 1 else None,
        groups=np.tile(groups, (len(keys), 1)) if scenario.group_size > 1 else None,
        weight_design=None if weight_covariates is None else _after_ones(weight_covariates, True),
    )
    return samples, moments


def _with_outliers(
    study: Study,
    scenario: Scenario,
    samples: Samples,
    keys: Keys,
    deviations: Floats,
    generated: Generated,
) -> Samples:
    outliers = scenario.outliers
    moved = outliers.choose(keys, scenario.n)
    if study.population is not None:
        variances = study.population.variances
    elif "covariates" in generated:
        variances = generated["covariates"].var(axis=1)
    else:
        variances = covariate_moments(study.config, scenario)[1].diagonal()
    steps = np.zeros((len(samples), scenario.q))
    steps[:, scenario.intercept :] = outliers.leverage * np.sqrt(variances)
    design = samples.design + moved[:, :, None] * steps[:, None]
    response = samples.response + moved * outliers.shift * deviations
    if outliers.x is not None:
        design[moved, scenario.intercept :] = outliers.x
    if outliers.y is not None:
        logged = _draws_logarithms(scenario, generated)
        response[moved] = np.log(outliers.y) if logged else outliers.y
    return replace(samples, design=design, response=response)


def _after_ones(columns: Floats, ones: bool) -> Floats:
    design = np.ones((*columns.shape[:2], columns.shape[2] + ones))
    design[:, :, ones:] = columns
    return design
