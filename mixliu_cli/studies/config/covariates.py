"""Draw simulated covariates, and give their true mean and covariance."""

import re

import numpy as np
from scipy import special

from mixliu_cli.engine import Floats
from mixliu_cli.engine.streams import Keys, uniforms
from mixliu_cli.studies.config.fields import ConfigError
from mixliu_cli.studies.config.laws import Covariates
from mixliu_cli.studies.config.scenario import Scenario
from mixliu_cli.studies.config.schema import Config


def draw_covariates(config: Config, scenario: Scenario, keys: Keys) -> Floats:
    """Draw the scenario's covariates for each of B random keys, as (B, n, p)."""
    p, rho, law = scenario.q - scenario.intercept, scenario.rho, scenario.covariate_law
    normals = special.ndtri(uniforms(keys, scenario.n, p + 1))
    columns, shared = normals[:, :, 1:], normals[:, :, :1]
    if rho is None:
        columns = columns @ np.linalg.cholesky(_normal_covariance(config, scenario)).T
    elif scenario.correlation == "ar1":
        for a in range(1, p):
            columns[:, :, a] = rho * columns[:, :, a - 1] + np.sqrt(1 - rho**2) * columns[:, :, a]
    else:
        columns = _noise(config, rho) * columns + rho * shared
    if config.weights_on and scenario.group_size > 1:
        columns = _shared_within_groups(config, scenario, columns)
    if law == Covariates():
        return columns
    deviations = np.sqrt(_normal_covariance(config, scenario).diagonal())
    return law.law.from_normal(law, columns / deviations)


def _shared_within_groups(config: Config, scenario: Scenario, normals: Floats) -> Floats:
    """Make the covariates of the mixing weights constant within each group of rows.

    Each row takes their values from its group's first row. The other covariates are shifted with
    them, keeping their own residuals, so that all correlations are as before.
    """
    shared = weight_columns(config.weights_on or [], normals.shape[2])
    covariance, size = _normal_covariance(config, scenario), scenario.group_size
    slopes = np.linalg.solve(covariance[np.ix_(shared, shared)], covariance[shared])
    of_groups = normals[:, np.arange(scenario.n) // size * size][:, :, shared]
    moved = normals + (of_groups - normals[:, :, shared]) @ slopes
    moved[:, :, shared] = of_groups  # exactly
    return moved


def covariate_moments(config: Config, scenario: Scenario) -> tuple[float, Floats]:
    """Return the simulated covariates' true mean, the same for all, and covariance (p, p)."""
    covariance, law = _normal_covariance(config, scenario), scenario.covariate_law
    if law == Covariates():
        return 0.0, covariance
    return law.law.moments(law, (covariance / covariance.diagonal()).clip(-1, 1))


def weight_columns(names: list[str], p: int) -> list[int]:
    """Return the index, from 0, of each simulated covariate in `names`, written as x2 or as 2."""
    places: list[int] = []
    for name in names:
        match = re.fullmatch(r"[xX]?(\d{1,9})", name)
        if not match or not 1 <= int(match[1]) <= p or int(match[1]) - 1 in places:
            remedy = f"The p = {p} covariates are called x1, x2 and so on. Name each once."
            raise ConfigError(f"'{name}' will not do. {remedy}", "weights_on")
        places.append(int(match[1]) - 1)
    return places


def _normal_covariance(config: Config, scenario: Scenario) -> Floats:
    places, rho = np.arange(scenario.q - scenario.intercept), scenario.rho
    if rho is None:
        return np.array(config.correlation_matrix or np.eye(len(places)))
    if scenario.correlation == "ar1":
        return (rho**places)[abs(places[:, None] - places)]
    return rho**2 + _noise(config, rho) ** 2 * np.eye(len(places))


def _noise(config: Config, rho: float) -> float:
    return np.sqrt(1 - rho**2) if config.settings.covariate_noise == "square-root" else 1 - rho**2
