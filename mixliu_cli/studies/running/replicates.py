"""Compute a batch of replicates: draw the samples, fit them, and score the fits."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from mixliu_cli.engine import Analysis, Family, Fits, Floats, Integers, Mixtures, Samples, Solution
from mixliu_cli.engine.fit import HeldOut, fit
from mixliu_cli.engine.streams import substreams, uniforms
from mixliu_cli.engine.uncertainty.intervals import assess, reported_intervals
from mixliu_cli.errors import InputError
from mixliu_cli.plugins.calling import report_warnings
from mixliu_cli.plugins.study_functions import as_measure, measure_fits
from mixliu_cli.studies.config.protocols import Settings
from mixliu_cli.studies.config.scenario import Scenario
from mixliu_cli.studies.config.truths import GivenMixture
from mixliu_cli.studies.draw import Draw, draw, pick_components, truth_for
from mixliu_cli.studies.measures import WARNINGS, Scored, matching_order, score_fits
from mixliu_cli.studies.storage.batches import Batch
from mixliu_cli.studies.storage.columns import FIRST_WARNING, STORED_BLOCKS, Columns, is_built_in
from mixliu_cli.studies.study import Cell, Estimator, Study

_OF_A_FIT = ("status", "iterations", "log_likelihood", "k", "d")


@np.errstate(all="ignore")
def compute(study: Study, batch: Batch) -> Columns:
    """Draw, fit and score a batch of replicates, and return the columns of its results.

    Each column is an array with one entry for each estimator and replicate, the first estimator's
    replicates first. Estimates have further axes for components and coefficients, which are padded
    with NaN for a fit with fewer components than another.
    """
    return fit_and_score(study, batch, draw(study, batch.scenario, batch.replicates))


@np.errstate(all="ignore")  # a wild fit may overflow a measure; its status tells why
def fit_and_score(study: Study, batch: Batch, data: Draw) -> Columns:
    """Fit and score the samples in `data` by the batch's estimators. Return the result columns."""
    scenario, cells = batch.scenario, study.cells(batch.scenario, batch.estimators)
    folds = _consecutive_folds(study.config.folds, scenario)
    results = fit(data.samples, analyses_of(study, cells, data), folds)
    rows, pieces = np.arange(batch.rows).reshape(len(cells), -1), []
    for cell, result, its_rows in zip(cells, results, rows, strict=True):
        pieces += [
            (its_rows[members], _columns(study, cell, fits, data[members]))
            for members, fits in result.chosen()
        ]
        pieces.append((its_rows, _held_out_columns(result.held_out, folds, len(its_rows))))
    return _gathered(pieces, batch.rows)


def analyses_of(study: Study, cells: Sequence[Cell], data: Draw) -> list[Analysis]:
    """Return the `Analysis` by which each cell's estimator fits the samples in `data`.

    The true parameters reach the engine only if the config names them as the starting values.
    """
    config, methods, analyses = study.config, study.methods, []
    starts: dict[tuple[Any, ...], Mixtures] = {}  # analyses that share one share their work
    for cell in cells:
        name, algorithm = cell.estimator
        analysis = config.analysis(cell.scenario, cell.entry, methods[name], algorithm)
        if analysis.log_response:
            _check_logarithms(cell, data.samples.response)
        if (given := config.start_of(cell.entry, methods[name])) and not analysis.random_start:
            if (key := (repr(given), analysis.family)) not in starts:
                starts[key] = _start(given, analysis.family, cell.scenario, data)
            analysis = replace(analysis, start=starts[key])
        if config.settings.prediction == "random-component":
            predict = partial(_predict_at_random, config.settings, cell.estimator)
            analysis = replace(analysis, predict=predict)
        analyses.append(analysis)
    return analyses


def _check_logarithms(cell: Cell, response: Floats) -> None:
    if not np.isfinite(np.log(response)).all():
        remedy = "Add 'log_response: true' at the top level, to draw log y from the truth."
        if cell.scenario.log_response:
            remedy = "A log y beyond ±700 overflows: make the truth or the errors smaller."
        raise InputError(
            f"'{cell.estimator.method}' fits log y, and the response is not always positive and "
            f"finite where {cell.config.describe(cell.scenario)}. {remedy}"
        )


def _start(given: GivenMixture | str, family: Family, scenario: Scenario, data: Draw) -> Mixtures:
    if isinstance(given, GivenMixture):
        return Mixtures.repeated(**dict(given), count=len(data.samples), family=family)
    truth = truth_for(family, data.truth, scenario)
    # A dispersion or a group variance could not leave 0, and takes its usual start.
    zeros = [name for name, values in truth.blocks().items() if not values.any()]
    absent: dict[str, Any] = dict.fromkeys({*zeros} & {*family.blocks})
    return replace(truth, family=family, **absent)


def _predict_at_random(
    settings: Settings, estimator: Estimator, fits: Mixtures, rows: Samples
) -> Floats:
    """Predict each row from one component, drawn at random by the fitted mixing weights.

    This is the `published` protocol's rule for RMSEP.
    """
    keys = substreams(rows.keys, f"prediction {' '.join(estimator)}")
    draws = uniforms(keys, rows.design.shape[1])
    components = pick_components(fits.mixing_probabilities(rows), draws, settings)
    return np.take_along_axis(fits.means(rows), components[:, None], axis=1)[:, 0]


def _consecutive_folds(count: int, scenario: Scenario) -> Integers | None:
    """Return each row's fold (n,) among `count` folds, or None for no cross-validation.

    A fold is a run of consecutive rows or groups, which is random because they are drawn
    independently.
    """
    if not count:
        return None
    sizes = [*map(len, np.array_split(np.arange(scenario.units), count))]
    return np.arange(count).repeat(sizes).repeat(scenario.group_size)[: scenario.n]


def _held_out_columns(held_out: HeldOut | None, folds: Integers | None, size: int) -> Columns:
    if held_out is None or folds is None:
        unknown = np.full(size, np.nan)
        return {
            "rmsep": unknown,
            "heldout_log_likelihood": unknown,
            "failed_folds": np.zeros(size, np.int64),
        }
    # Fold by fold, since the order of a sum decides its last digit.
    ends = np.bincount(folds).cumsum()[:-1]
    squares, log_densities = (
        reduce(np.add, (part.sum(axis=1) for part in np.split(values, ends, axis=1)))
        for values in (held_out.errors**2, held_out.log_densities)
    )
    return {
        "rmsep": np.sqrt(squares / len(folds)),
        "heldout_log_likelihood": log_densities / len(folds),
        "failed_folds": held_out.failed_folds,
    }


def _columns(study: Study, cell: Cell, solution: Solution, data: Draw) -> Columns:
    config, scenario = study.config, cell.scenario
    if (order := matching_order(solution.fits, cell)) is not None:
        solution = solution.reordered(order)
    fits = solution.fits
    scored = Scored(fits, data, cell)
    columns = {name: getattr(fits, name) for name in _OF_A_FIT} | score_fits(scored)
    columns |= {STORED_BLOCKS[name]: values for name, values in fits.blocks().items()}
    columns["chosen_J"] = np.full(len(fits), solution.model.J)
    if (logits := fits.weight_coefficients) is not None:
        columns["weight_coefficients"] = logits - logits[:, :1]
    if scenario.truth.eigenvector:
        columns["true_coefficients"] = data.truth.coefficients
    if scenario.truth.weight_coefficients:
        columns["true_weights"] = data.truth.weights
    if config.intervals:
        columns |= _limits(solution, cell, config.intervals)
    for entry in config.measures or ():
        measure = as_measure(study.plugins, entry.measure, entry.options)
        offered = (fits, scored.truth, data.samples, data.components)
        columns[entry.name] = measure_fits(measure, *offered)
    reported = {"penalty": fits.penalty} if solution.analysis.method.is_sparse else {}
    if solution.analysis.trim:
        reported["trimmed"] = solution.trimmed.mean(axis=1)
    taken = {entry.name for entry in config.measures or ()}
    for name, values in (reported | fits.reported_numbers()).items():
        columns[f"own_{name}" if is_built_in(name, config) or name in taken else name] = values
    return columns | _warning_columns(fits, solution.analysis, columns)


def _warning_columns(fits: Fits, analysis: Analysis, others: Columns) -> Columns:
    """Return the result columns that count a plug-in's warnings and hold the first one.

    If the plug-in itself reports a number called 'warnings', among the `others`, there are no such
    columns, and the first warning is logged.
    """
    if fits.warnings is None or fits.first_warning is None:
        return {}
    if WARNINGS in others:
        report_warnings(analysis.method.function, fits.first_warning)  # type: ignore[attr-defined]
        return {}
    return {WARNINGS: fits.warnings.astype(float), FIRST_WARNING: fits.first_warning}


def _limits(solution: Solution, cell: Cell, level: float) -> Columns:
    """Return the result columns of confidence limits, such as 'coefficients_lower'.

    They are NaN for an estimator without intervals.
    """
    fits, without = solution.fits, solution.analysis.why_no_intervals
    found = reported_intervals(fits, level) if without else assess(solution, level).intervals
    columns = {}
    for name, end in product(dict.fromkeys([*cell.scored_blocks, "variances"]), ("lower", "upper")):
        limits = found and getattr(getattr(found, end), name)
        columns[f"{name}_{end}"] = np.nan * getattr(fits, name) if limits is None else limits
    return columns


def _gathered(pieces: list[tuple[Any, Columns]], count: int) -> Columns:
    """Assemble result columns of `count` rows from pieces, each with row indices and columns.

    What no piece supplies is left blank, and smaller arrays are padded with NaN.
    """
    columns = {}
    for name in dict.fromkeys(name for _, some in pieces for name in some):
        parts = [(rows, some[name]) for rows, some in pieces if name in some]
        shape = max(values.shape[1:] for _, values in parts)
        kind = parts[0][1].dtype
        blank = {"f": np.nan, "O": None}.get(kind.kind, 0)
        columns[name] = whole = np.full((count, *shape), blank, kind)
        for rows, values in parts:
            whole[rows, *map(slice, values.shape[1:])] = values
    return columns
