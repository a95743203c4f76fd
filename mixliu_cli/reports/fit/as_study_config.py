"""A fitted model as the truth of a study, to compare the estimators or to plan a sample size."""

import json
import logging
import math
from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mixliu_cli.engine import METHODS
from mixliu_cli.engine.families import GAUSSIAN
from mixliu_cli.errors import InputError
from mixliu_cli.files.dataset import Dataset, match_dataset
from mixliu_cli.files.table import read_table
from mixliu_cli.fitting.mixture import Mixture, relative_path
from mixliu_cli.method_options import METHOD_OPTIONS
from mixliu_cli.studies.config.laws import Errors
from mixliu_cli.studies.study import load_studies
from mixliu_cli.words import joined

log = logging.getLogger(__name__)

_FOLDS = 5
_MOST_SKIPPED = 20_000  # rows; more would not fit in a config
_COMPARING = "# Which estimator can be trusted on data like yours? Run this with `mixliu simulate`."
_PLANNING = """\
# How many rows do you need? Run this with `mixliu simulate`, and then, on the folder that it names:
#   mixliu table DIR --statistic power --solve n --at 0.8"""
_OPENING = """
# Each replicate draws n rows of your covariates, with replacement, and simulates a response
# from your fit. Adding `response: {}` would resample the real one instead.

seed: 1
replicates: 200  # raise it later: only the new ones are computed
"""
# The options of a fit that a study repeats, with what a study takes if it is not told.
_REPEATED = {"df": None, "equal_variances": False, "standardize": False, "robust": False, "trim": 0}


def locate_data(model: Mixture, model_path: Path) -> Path:
    """Return the path of the data file that a saved model was fitted to, if it still exists."""
    if model.data is None:
        raise InputError(f"{model_path} names no data file. Fit to a file, not a pipe, and save.")
    data = model_path.parent / model.data
    if not data.is_file():
        raise InputError(
            f"{model_path} was fitted to {data}, which is not there. "
            'Put the file back, or correct "data" in the model.'
        )
    return data


def format_study(model: Mixture, data: Path, folder: Path, sizes: list[int]) -> str:
    """Return the text of a study's config whose true parameters are those of a fitted model.

    The study draws its covariates from the file `data`, whose path is written relative to `folder`.
    Its sample sizes are `sizes`, or else the fit's own. A config that would not run raises
    `InputError`.
    """
    encoding = model.encoding
    dataset = match_dataset(read_table(data, encoding.wanted, model.sheet), encoding)
    trimmed = _trimmed_rows(model)
    dataset = dataset.without_rows(np.array(trimmed, int) - 1)
    group_size, n = 1, model.n
    if encoding.row_weights:  # an older model's n counts each row once
        n = round(dataset.counts.sum())
    if dataset.groups is not None and not encoding.weights_on:
        group_size = max(1, round(dataset.counts.sum() / len(np.unique(dataset.groups))))
    n -= n % group_size
    if group_size > 1 and model.parameters.group_variances is not None:
        _warn_of_group_covariates(dataset)
    elif dataset.groups is not None and group_size == 1:
        log.warning(
            "Warning: This study has no groups, so its rows are independent, as yours are not. "
            "It may overstate precision and power."
        )
    blocks = (
        _data_keys(model, relative_path(data, folder), trimmed),
        _design_keys(model, dataset, n, group_size, sizes),
        _truth_keys(model, dataset, group_size),
        _method_keys(model, min(sizes or [n]), group_size, planning := len(sizes) > 1),
    )
    opening = (_PLANNING if planning else _COMPARING) + _OPENING.format(_quoted(encoding.response))
    text = "\n".join([opening, *("".join(f"{line}\n" for line in block) for block in blocks)])
    try:
        load_studies([yaml.safe_load(text) | {"data": str(data)}])
    except (InputError, yaml.YAMLError) as error:
        raise InputError(f"This fit cannot be the truth of a study. {error}") from None
    return text


def _trimmed_rows(model: Mixture) -> list[int]:
    """List the rows, numbered from 1, that trimming left out of a saved model's fit."""
    rows, options = model.fit.get("trimmed_rows"), model.fit.get("options")
    is_listed = isinstance(rows, list) and all(type(row) is int and 0 < row < 2**63 for row in rows)
    if rows is not None and is_listed and len(rows) <= _MOST_SKIPPED:
        return rows
    if isinstance(options, dict) and options.get("trim"):
        log.warning(
            "Warning: The study also draws the rows that the fit trimmed, so it may overstate "
            "precision and power. %s",
            "They are too many to list: take them out of the file, and fit it again."
            if is_listed
            else "This model does not list them: fit and save it again.",
        )
    return []


def _median(values: np.ndarray, counts: np.ndarray) -> float:
    """Return the median of the values, with each repeated as often as it counts."""
    order = values.argsort()
    ends = counts[order].cumsum()
    middle = [ends.searchsorted(ends[-1] / 2, side) for side in ("left", "right")]
    return float(values[order[middle]].mean())


def _warn_of_group_covariates(dataset: Dataset) -> None:
    assert dataset.groups is not None
    firsts = np.unique(dataset.groups, return_index=True)[1][dataset.groups]
    constant = (dataset.covariates == dataset.covariates[firsts]).all(axis=0)
    if names := [f"'{name}'" for name in compress(dataset.names, constant)]:
        log.warning(
            "Warning: A study draws rows one by one, so %s will vary within a group, as in your "
            "data it does not. The study will overstate the precision and power of that effect.",
            joined(names),
        )


def _data_keys(model: Mixture, path: str, trimmed: list[int]) -> Iterator[str]:
    encoding = model.encoding
    # With "./" in front, a file called bone is not taken for the paper's data.
    yield f"data: {_quoted(path if '/' in path else f'./{path}')}  # relative to this file"
    keys = {
        "sheet": model.sheet,
        "covariates": [term.column for term in encoding.covariates] or ["1"],
        "weights_on": [term.column for term in encoding.weights_on],
        "factors": encoding.factors,
        "missing": encoding.missing,
        "row_weights": encoding.row_weights,
    }
    yield from (f"{key}: {_quoted(value)}" for key, value in keys.items() if value)
    if trimmed:
        yield f"skip_rows: {trimmed}  # those that your fit trimmed"


def _design_keys(
    model: Mixture, dataset: Dataset, n: int, group_size: int, sizes: list[int]
) -> Iterator[str]:
    encoding = model.encoding
    yield f"intercept: {_quoted(encoding.intercept)}"
    yield f"J: {model.parameters.weights.shape[1]}"
    yield f"n: {sizes}" if sizes else f"n: {n}  # as in your fit; a list compares several sizes"
    if encoding.family != GAUSSIAN.name:
        yield f"family: {encoding.family}"
    fitted = model.parameters[0]
    if fitted.df is not None:
        yield f"errors: {{distribution: t, df: {fitted.df}}}"
    if fitted.dispersions is not None:
        dispersion = np.clip(fitted.weights @ fitted.dispersions, 1e-6, 100)
        yield f"dispersion: {dispersion:.6f}  # the mean of yours"
    if fitted.group_variances is not None and group_size > 1:
        deviation = _inline([math.sqrt(fitted.weights @ fitted.group_variances)])[1:-1]
        yield f"group_sd: {deviation}  # of all your components together"
        yield "random_intercept: true"
    elif group_size > 1:
        yield "# Like your fit, this has no random intercept: a group shares only its component."
    if encoding.log_response:
        yield "log_response: true"
    if encoding.trials and dataset.exposure is not None:
        yield f"trials: {round(_median(dataset.exposure, dataset.counts))}  # the median of yours"
    if group_size > 1:
        yield f"group_size: {group_size}  # the mean of yours, but of rows drawn one by one"
    elif encoding.groups:
        yield f"# Each row draws its own component, whatever its {_quoted(encoding.groups)}."


def _truth_keys(model: Mixture, dataset: Dataset, group_size: int) -> Iterator[str]:
    fitted, encoding = model.parameters[0], model.encoding
    coefficients = fitted.coefficients.copy()
    yield "truth:  # your fit, so the answer is only as good as that fit"
    if encoding.exposure and dataset.exposure is not None:
        if not encoding.intercept:
            raise InputError("A study has no exposures, and this fit no intercept to take them up.")
        coefficients[:, 0] += np.log(typical := _median(dataset.exposure, dataset.counts))
        yield f"  # The intercepts give every row your median exposure, {typical:.6g}."
    yield f"  weights: {_inline(fitted.weights.tolist())}"
    yield from _rows("coefficients", coefficients.tolist(), encoding.coefficient_names)
    if "variances" in fitted.family.blocks:
        # A t fit gives squared scales, and a study takes variances.
        errors = Errors(distribution="t", df=float(fitted.df)) if fitted.df else Errors()
        variances, remark = fitted.variances / errors.squared_t_scale, ""
        if fitted.group_variances is not None and group_size == 1:
            variances, remark = variances + fitted.group_variances, "  # with the group variances"
        yield f"  variances: {_inline(variances.tolist())}{remark}"
    if (logits := fitted.weight_coefficients) is not None:
        yield from _rows("weight_coefficients", logits.tolist(), encoding.weight_coefficient_names)


def _rows(key: str, rows: list[list[float]], names: list[str]) -> Iterator[str]:
    listed = ", ".join(_quoted(name)[1:-1] for name in names)
    yield f"  {key}:  # a row for each component: {listed}"
    yield from (f"    - {_inline(row)}" for row in rows)


def _method_keys(model: Mixture, n: int, group_size: int, planning: bool) -> Iterator[str]:
    """Yield the lines of a generated config that say how its samples are to be fitted.

    They name every method that n rows allow. For `planning` a sample size, they name only methods
    with intervals, since power needs those.
    """
    _, J, q = model.parameters.coefficients.shape
    options = model.fit.get("options")
    options = options if isinstance(options, dict) else {}
    for key, usual in _REPEATED.items():
        if options.get(key, usual) != usual and (J > 1 or key != "equal_variances"):
            yield f"{key}: {_quoted(options[key])}  # as in your fit"
    yield "intervals: 0.95  # for coverage and power"

    # The sparse methods are for a truth with zeros, which only a sparse fit has.
    used = options.get("method")
    names = [x for x, kind in METHODS.items() if not kind.is_sparse or x == used]
    needs = {name: rows for name in names if (rows := METHODS[name]().least_rows(J, q)) <= n}
    # Only a method with intervals has power, or can take them from the sandwich.
    if planning or options.get("robust"):
        needs = {name: needs[name] for name in needs if not METHODS[name].why_no_intervals}
        yield f"methods: [{used if planning and used in list(needs) else ', '.join(needs)}]"
        yield from ("algorithms: [em]", "folds: 0  # no cross-validation")
        return
    kept = n // group_size * (_FOLDS - 1) // _FOLDS
    folded = kept >= max(J, _FOLDS) and all(kept * group_size >= rows for rows in needs.values())
    entries = [*needs]
    tuning = {key: options[key] for key, o in METHOD_OPTIONS.items() if o.is_set(options.get(key))}
    if tuning and used in entries:
        entries.append(_inline({"name": "as-fitted", "method": used} | tuning))
    yield f"methods: [{', '.join(entries)}]"
    yield "algorithms: [em, cem]  # sem is the third"
    yield f"folds: {_FOLDS if folded else 0}  # for RMSEP; 0 skips cross-validation"


def _quoted(value: Any) -> str:
    """Write a value for a YAML config as JSON, so that no name can be misread as a number.

    Characters that cannot be printed, such as line breaks, are escaped.
    """
    text = json.dumps(value, ensure_ascii=False)
    return "".join(
        c if c.isprintable() else f"\\u{ord(c):04x}" if ord(c) < 0x10000 else f"\\U{ord(c):08x}"
        for c in text
    )


def _inline(values: list[float] | dict[str, Any]) -> str:
    return yaml.safe_dump(values, default_flow_style=True, width=math.inf, sort_keys=False).strip()
