"""A saved model's predictions for the rows of a table, as columns ready to be written."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mixliu_cli.engine import Floats, Samples
from mixliu_cli.engine.uncertainty.prediction import prediction_interval
from mixliu_cli.errors import InputError
from mixliu_cli.files.cells import Table
from mixliu_cli.files.columns import copy_column
from mixliu_cli.files.dataset import Dataset, match_dataset
from mixliu_cli.fitting.mixture import Mixture

log = logging.getLogger(__name__)

Columns = dict[str, np.ndarray]


@np.errstate(all="ignore")
def predict_table(model: Mixture, table: Table, level: float, keep: Sequence[str]) -> Columns:
    """Predict each row of the table that has all its covariates, and return named columns.

    They hold the row's number, the columns to `keep`, the prediction with its interval at `level`,
    and each component's mean. Where the table has the response, membership probabilities follow.
    """
    dataset, mixture = match_dataset(table, model.encoding), model.parameters
    sample = dataset.as_sample()
    if model.error is None:
        log.warning(
            "This model was saved without the error of its estimates, so the intervals leave that "
            "out and are too short. Fit and save it again to include it."
        )
    (lower,), (upper,) = prediction_interval(mixture, model.error, sample, level)
    columns = {"prediction": mixture.mean(sample)[0], "lower": lower, "upper": upper}
    if len(overflowing := dataset.rows[~np.isfinite(sum(columns.values()))]):
        row = overflowing[0] + 1
        raise InputError(f"{table.path}, row {row}: the prediction overflows. Check the row.")
    if mixture.family.discrete and upper.max() < 2**53:
        columns |= {"lower": lower.astype(int), "upper": upper.astype(int)}
    columns |= _numbered("line", mixture.means(sample)[0])
    if mixture.weight_coefficients is not None:
        columns |= _numbered("weight", mixture.mixing_probabilities(sample)[0])
    if dataset.response is not None and sample.groups is not None:
        columns |= _given_groups(model, sample, level)
    elif dataset.response is not None:
        if model.encoding.groups:
            log.warning(
                "There is no column '%s', so each row's memberships rest on that row alone.",
                model.encoding.groups,
            )
        columns |= membership_columns(mixture.responsibilities(sample)[0])
    return identify_rows(table, dataset, keep, columns) | columns


def identify_rows(
    table: Table, dataset: Dataset, keep: Sequence[str], taken: Sequence[str] | Columns
) -> Columns:
    """Return the first columns of an output file: the rows' numbers, and the columns to `keep`.

    A kept column whose name is among the output's own, `taken`, raises `InputError`.
    """
    for name in keep:
        if name == "row" or name in taken:
            raise InputError(f"Cannot keep '{name}': the output has such a column. Rename it.")
    return {"row": dataset.rows + 1} | {n: copy_column(table, n)[dataset.rows] for n in keep}


def membership_names(n_components: int) -> list[str]:
    """List the output columns for memberships: 'membership_1' and so on, and 'component'."""
    return [*(f"membership_{j + 1}" for j in range(n_components)), "component"]


def membership_columns(responsibilities: Floats) -> Columns:
    """Return output columns of the rows' membership probabilities and likeliest components.

    `responsibilities` is (J, n). The likeliest component is left empty where they are NaN.
    """
    unknown = np.isnan(responsibilities).any(axis=0)
    likeliest = np.ma.array(responsibilities.argmax(axis=0) + 1, mask=unknown)
    return _numbered("membership", responsibilities) | {"component": likeliest}


def _given_groups(model: Mixture, sample: Samples, level: float) -> Columns:
    """Return the columns of memberships and forecasts for rows that are in groups.

    A group's known responses tell which component it is in, and its random intercept. Each row gets
    its group's membership probabilities, and a row without a response also gets a forecast.
    """
    mixture, known = model.parameters, ~np.isnan(sample.response)
    counts = sample.frequency_weights * known
    history = replace(sample, response=np.where(known, sample.response, 1.0), frequencies=counts)
    informed, weights = history.group_sizes > 0, mixture.responsibilities(history)
    columns = membership_columns(np.where(informed, weights[0], np.nan))
    if not (wanted := (informed & ~known)[0]).any():
        return columns
    at = mixture.family.given_group(mixture.modelled(history), mixture.components(sample))
    (lower,), (upper,) = prediction_interval(mixture, model.error, sample, level, (weights, at))
    mean = (weights * mixture.component_means(at)).sum(axis=1)[0]
    forecasts = {"forecast": mean, "forecast_lower": lower, "forecast_upper": upper}
    return columns | {name: np.where(wanted, values, np.nan) for name, values in forecasts.items()}


def _numbered(prefix: str, values: Floats) -> Columns:
    return {f"{prefix}_{j + 1}": column for j, column in enumerate(values)}
