"""The rows of a data file, from which a study's samples are drawn."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

import numpy as np

from mixliu_cli.engine import Floats, Integers
from mixliu_cli.engine.starts import rows_at
from mixliu_cli.errors import InputError
from mixliu_cli.files.bone import fetch_bone
from mixliu_cli.files.dataset import Dataset, read_dataset
from mixliu_cli.files.roles import Roles
from mixliu_cli.fitting.data_checks import name_rows
from mixliu_cli.studies.config.scenario import Scenario
from mixliu_cli.studies.config.schema import BONE, Config

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Population:
    """The complete rows of a study's data file, from which its samples are drawn."""

    covariates: Floats  # (rows, p)
    names: tuple[str, ...]
    response: Floats | None  # None if it is simulated
    weight_covariates: Floats | None = None
    frequencies: Floats | None = None  # (rows,): how often each counts

    def rows_at(self, shares: Floats) -> Integers:
        """Sample rows of the data file with replacement, and return their indices.

        `shares` holds one uniform random number between 0 and 1 for each row to be drawn. A row's
        chance is proportional to its frequency. Without frequencies, all rows are equally likely.
        """
        counts = np.ones(len(self.covariates)) if self.frequencies is None else self.frequencies
        return rows_at(counts[None], shares[None])[0]

    @property
    def variances(self) -> Floats:
        """The variance of each covariate, as (p,)."""
        centred = self.covariates - np.average(self.covariates, 0, self.frequencies)
        return np.average(centred**2, 0, self.frequencies)

    def fingerprint(self) -> str:
        """Return a hash of the file's numbers, by which a study notices that its data changed."""
        parts = (self.covariates, self.response, self.weight_covariates, self.frequencies)
        rows = np.column_stack([part for part in parts if part is not None])
        return f"contents {sha256(rows.tobytes()).hexdigest()[:16]}"

    def moments(self, intercept: bool) -> Floats:
        """Return the mean of xx' over the file's rows, where x is a row of the design matrix."""
        design = np.column_stack([np.ones((len(self.covariates), int(intercept))), self.covariates])
        if self.frequencies is None:
            return design.T @ design / len(design)
        return design.T * self.frequencies @ design / self.frequencies.sum()


def read_population(config: Config) -> Population | None:
    """Read the config's data file, if it has one, and check that it suits every scenario."""
    if config.data is None:
        return None
    path = fetch_bone() if config.data == BONE else Path(config.data)
    # The file must suit every scenario: a response may be a count in one and not in another.
    fitted = (each for scenario in config.scenarios for each in config.fitted(scenario))
    for scenario in {(s.intercept, s.family, s.trials, s.log_response): s for s in fitted}.values():
        roles = _roles(config, scenario)
        dataset = read_dataset(path, roles, config.sheet)
        if dataset.encoding.dates and scenario.q > scenario.intercept + len(dataset.names):
            # The truth has a coefficient for each date, so it takes the dates as categories.
            roles = replace(roles, factors=(*roles.factors, *dataset.encoding.dates))
            dataset = read_dataset(path, roles, config.sheet)
    for scenario in config.scenarios:
        _check_columns(config, "coefficients", scenario, scenario.intercept, dataset.names)
        _check_columns(config, "weight_coefficients", scenario, True, dataset.weight_names)
    dataset = _without_skipped_rows(dataset, config)
    optional = (dataset.response, dataset.weight_covariates, dataset.frequencies)
    return Population(dataset.covariates, tuple(dataset.names), *optional)


def _without_skipped_rows(dataset: Dataset, config: Config) -> Dataset:
    positions = np.array(config.skip_rows or [], int) - 1
    place = f"study '{config.name}': skip_rows"
    if (unknown := np.setdiff1d(positions, dataset.rows)).size:
        log.warning("%s: the study could not draw %s anyway.", place, name_rows(unknown))
    if not (rest := dataset.without_rows(positions)).rows.size:
        raise InputError(f"{place}: this leaves no row to draw. Shorten the list.")
    return rest


def _roles(config: Config, scenario: Scenario) -> Roles:
    real = config.response is not None
    has_trials = real and scenario.law.bounded and scenario.trials > 1
    return Roles(
        config.response,
        config.covariates,
        scenario.intercept,
        family=scenario.family,
        factors=config.factors or (),
        missing=config.missing or (),
        trials=str(scenario.trials) if has_trials else None,
        log_response=real and scenario.log_response,
        row_weights=config.row_weights,
        weights_on=config.weights_on or (),
    )


def _check_columns(
    config: Config, part: str, scenario: Scenario, intercept: bool, names: Sequence[str]
) -> None:
    needed = ["the intercept"] * intercept + list(names)
    mixtures = {"truth": scenario.truth, "start": config.start}
    mixtures |= {f"methods.{name}.start": entry.start for name, entry in config.entries.items()}
    for key, given in mixtures.items():
        if (rows := getattr(given, part, None)) and len(rows[0]) != len(needed):
            raise InputError(
                f"study '{config.name}': {key}.{part}: {len(rows[0])} numbers in a row. "
                f"Give {len(needed)}: {', '.join(needed)}."
            )
