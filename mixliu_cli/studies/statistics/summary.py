"""Summarise a study: statistics of its measures and parameters, and how its fits ended."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mixliu_cli.engine import Integers, Status
from mixliu_cli.process import progress
from mixliu_cli.studies.config.fields import label_text
from mixliu_cli.studies.measures import Measure
from mixliu_cli.studies.statistics.estimates import OF_PERCENTILES, decided_by_few, estimate
from mixliu_cli.studies.statistics.quantities import (
    OF_PARAMETERS,
    PARTS,
    constant_truths,
    parameter_parts,
)
from mixliu_cli.studies.storage.stored_study import Rows, StoredStudy
from mixliu_cli.studies.study import Cell

ESTIMATOR = ["method", "algorithm"]
STATUS_COLUMNS = [status.name.lower() for status in Status]
COUNTS = [*STATUS_COLUMNS, "failed_folds", "coinciding", "failed_or_coinciding"]
DOUBTFUL_SHARE = 0.1
# Beside the column of true values, the factor `truth` needs another name.
_TRUTH_NAME = {"truth": "truth_name"}
_OF_MEASURES = (*OF_PERCENTILES, "mean")
_BIAS = ["component", "coefficient", "truth", "replicates", "bias", "bias_se", "protocol"]
_ROWS_AT_ONCE = 10_000  # of small cells, which are summarised together for speed


@dataclass(frozen=True)
class Summary:
    """A study's statistics over its replicates, as data frames.

    Each frame has its rows by *cell*, which is one estimator in one scenario, and begins with the
    columns of the factors, the method and the algorithm.
    """

    study: StoredStudy
    outcomes: pd.DataFrame  # a row for each cell: how its fits ended
    statistics: pd.DataFrame  # a row for each cell and measure
    parameters: pd.DataFrame  # a row for each cell and parameter
    # For each row of `statistics`: its `cell` and that cell's `levels`, whether the measure
    # `applies` there, and whether its mean is `unreliable`.
    remarks: pd.DataFrame

    @cached_property
    def bias(self) -> pd.DataFrame:
        """Each coefficient's bias, with its standard error, by estimator and scenario."""
        rows = self.parameters[self.parameters["parameter"] == "coefficient"]
        cell = rows.columns[: rows.columns.get_loc("parameter")]
        return rows[[*cell, *_BIAS]].astype({"coefficient": int}).reset_index(drop=True)

    def of_measure(self, name: str) -> pd.DataFrame:
        """Return the statistics of the named measure, with a row for each estimator and scenario.

        The columns of `remarks` are included. An estimator that has no value anywhere is left out.
        """
        return self._shown[self._shown["measure"] == name]

    @cached_property
    def _shown(self) -> pd.DataFrame:
        rows = self.statistics.join(self.remarks)[self.remarks["applies"].astype(bool)]
        # Where a measure is ranked, a plug-in that always failed is shown to have done so.
        ranked = [name for name, measure in self.study.measures.items() if measure.ranked]
        evidence = rows["replicates"] + rows["plugin_error"] * rows["measure"].isin(ranked)
        hidden = [name for name, measure in self.study.measures.items() if measure.hidden_if_zero]
        evidence = evidence.where(~rows["measure"].isin(hidden) | (rows["mean"] != 0), 0)
        groups = evidence.groupby([rows[key] for key in ("measure", *ESTIMATOR)])
        return rows[groups.transform("sum") > 0]

    @cached_property
    def stored_rows(self) -> int:
        return int(stored_fits(self.outcomes).sum())

    @property
    def expected_rows(self) -> int:
        return len(self.study.cells) * self.study.config.replicates

    @property
    def partial(self) -> bool:
        """Whether some of the study's replicates have yet to be computed."""
        return self.stored_rows < self.expected_rows


def cell_labels(cell: Cell) -> dict[str, Any]:
    """Return the columns that identify an estimator in a scenario: factors, method, algorithm."""
    return cell.config.labels(cell.scenario) | cell.estimator._asdict()


def level_of(value: Any) -> str:
    """Write a factor's level as text, as a config would, or "" for a missing level."""
    if isinstance(value, str):
        return value
    return "" if value is None or value is pd.NA or value != value else _level_text(value)


@lru_cache(maxsize=65536, typed=True)
def _level_text(value: Any) -> str:
    return label_text(value.item() if isinstance(value, np.generic) else value)


def cell_levels(cell: Cell) -> dict[str, str]:
    """Return the text that places an estimator and scenario in each dimension of a table.

    The method 'ridge[k=1]' has the level 'ridge' of the method, and '1' of its option k.
    """
    entry, labels = cell.entry, cell.config.labels(cell.scenario)
    return {name: level_of(label) for name, label in labels.items()} | {
        "method": entry.name,
        **cell.config.option_levels(entry),
        "algorithm": cell.estimator.algorithm,
    }


def count_outcomes(rows: Rows, cells: int = 1) -> dict[str, Any]:
    """Count the replicates with each status, failed folds and coinciding components.

    `rows` holds so many `cells` (estimators in a scenario) end to end. Returns an array of one
    count for each cell, under each name in `COUNTS`.
    """
    statuses, coinciding = rows.column("status"), rows.column("coinciding") > 0
    marks = [statuses == status.value for status in Status]
    marks += [np.fmax(rows.column("failed_folds"), 0), coinciding, rows.failed | coinciding]
    return dict(zip(COUNTS, np.reshape(marks, (len(COUNTS), cells, -1)).sum(2, int), strict=True))


def stored_fits(counts: Any) -> Any:
    """Return the number of stored fits, by adding up the `counts` of each status.

    `counts` is one estimator's dict, or a data frame with a row for each.
    """
    return sum(counts[column] for column in STATUS_COLUMNS)


def troubled(counts: Any) -> Any:
    """Tell whether a tenth or more of the fits failed or have coinciding components.

    `counts` is one estimator's dict of outcomes, or a data frame with a row for each.
    """
    return counts["failed_or_coinciding"] / stored_fits(counts) >= DOUBTFUL_SHARE


def frame_of(pieces: Sequence[Mapping[str, Any]], columns: list[str]) -> pd.DataFrame:
    """Build a data frame with these `columns` by stacking the `pieces`.

    A piece gives each column as an array, or as one value for all its rows.
    """
    stacked: dict[str, list[Any]] = {name: [] for name in columns}
    for piece in pieces:
        size = next(len(value) for value in piece.values() if isinstance(value, np.ndarray))
        for name, parts in stacked.items():
            value = piece[name]
            parts.append(value if isinstance(value, np.ndarray) else np.full(size, value))
    arrays = {
        name: np.concatenate(parts or [np.empty(0, object)]) for name, parts in stacked.items()
    }
    frame = pd.DataFrame(arrays).infer_objects()
    return frame.astype({"rho": float}) if "rho" in frame else frame


def summarize(study: StoredStudy) -> Summary:
    """Compute a stored study's summary statistics, with their Monte Carlo standard errors.

    For each estimator in each scenario, these are the median, percentiles and mean of every
    measure, the bias and MSE of every parameter, and counts of how the fits ended.
    """
    config = study.config
    measures = {name: each for name, each in study.measures.items() if each.summarised(config)}
    of_parameters = ["bias", "sd", "mse", *(["coverage", "width"] if config.intervals else [])]
    cells: list[Cell] = []
    outcomes, statistics, parameters = [], [], []

    def add(stored: list[Rows]) -> None:
        for places, rows in _stacks(stored):
            numbers = len(cells) + np.array(places)
            outcomes.append({"cell_number": numbers} | count_outcomes(rows, len(places)))
            statistics.append(_of_measures(rows, numbers, measures))
            parameters.append(_of_parameters(rows, numbers, of_parameters))
        cells.extend(rows.cell for rows in stored)

    for scenario in progress(study.scenarios, "scenarios"):
        add(study.rows(scenario))  # so only one scenario's rows are in memory at a time

    def in_order(pieces: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
        frame = frame_of(pieces, ["cell_number", *columns]).astype({"cell_number": int})
        return frame.set_index("cell_number").sort_index(kind="stable")

    def beside(labels: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
        return labels.join(frame, how="right").reset_index(drop=True)

    names = [*config.factor_columns, *ESTIMATOR]
    labels = pd.DataFrame([*map(cell_labels, cells)], columns=names).astype({"rho": float})
    counted = beside(labels, in_order(outcomes, COUNTS))
    columns = ["measure", "replicates", *_OF_MEASURES, *(f"{name}_se" for name in _OF_MEASURES)]
    remarks = ["applies", "unreliable"]
    described = counted.assign(cell=cells, levels=[*map(cell_levels, cells)])
    by_measure = beside(described, in_order(statistics, columns + remarks))
    details = [*PARTS, "truth", "replicates"]
    details += [column for name in of_parameters for column in (name, f"{name}_se")]
    details += ["intervals"] if config.intervals else []
    by_parameter = beside(labels.rename(columns=_TRUTH_NAME), in_order(parameters, details))
    return Summary(
        study,
        counted,
        by_measure[[*names, *columns, *COUNTS]].assign(protocol=config.protocol),
        by_parameter.astype({"coefficient": "Int64"}).assign(protocol=config.protocol),
        by_measure[["cell", "levels", *remarks]],
    )


def _stacks(stored: list[Rows]) -> Iterator[tuple[list[int], Rows]]:
    """Join the rows of estimators that fit the same model, to summarise them in one pass.

    Yields their indices in `stored`, and their rows end to end.
    """
    alike = defaultdict(list)
    for place, rows in enumerate(stored):
        alike[*rows.cell.entry.fit_levels.items()].append(place)
    for places in alike.values():
        first = stored[places[0]]
        step = max(_ROWS_AT_ONCE // len(first.stored), 1)
        for some in (places[start : start + step] for start in range(0, len(places), step)):
            columns = {
                name: np.concatenate([stored[place].columns[name] for place in some])
                for name in first.columns
            }
            yield some, Rows(first.cell, columns)


def _of_measures(rows: Rows, numbers: Integers, measures: dict[str, Measure]) -> dict[str, Any]:
    """Return the summary's columns for each measure, for several estimators at once.

    `rows` holds those estimators' replicates end to end, and `numbers` identifies each one's cell.
    """
    values = [rows.values(name, measure) for name, measure in measures.items()]
    size = len(measures), len(numbers)
    columns: dict[str, Any] = {}
    for shape in {each.shape for each in values}:  # a pooled measure has a further axis
        alike = [at for at, each in enumerate(values) if each.shape == shape]
        series = np.array([values[at] for at in alike])
        series = series.reshape(len(alike) * len(numbers), -1, *shape[1:])
        found: dict[str, Any] = {"unreliable": decided_by_few(series, "mean")}
        for name, each in estimate(series, _OF_MEASURES).items():
            found |= dict(zip((name, f"{name}_se", "replicates"), each, strict=True))
        for name, column in found.items():
            columns.setdefault(name, np.empty(size, column.dtype))[alike] = column.reshape(
                -1, size[1]
            )
    return {name: column.ravel() for name, column in columns.items()} | {
        "cell_number": np.tile(numbers, len(measures)),
        "measure": np.array([*measures], dtype=object).repeat(len(numbers)),
        "applies": np.repeat([each.applies(rows.cell) for each in measures.values()], len(numbers)),
    }


@np.errstate(all="ignore")
def _of_parameters(rows: Rows, numbers: Integers, statistics: list[str]) -> dict[str, Any]:
    """Return the summary's columns for each parameter, for several estimators at once.

    `rows` holds those estimators' replicates end to end, and `numbers` identifies each one's cell.
    `statistics` names what to compute, such as 'bias'.
    """
    cell, blocks, column = rows.cell, rows.cell.scored_blocks, cache(rows.column)
    parts = [each for block in blocks for each in parameter_parts(cell, block)]
    columns: dict[str, Any] = {"cell_number": np.tile(numbers, len(parts))}
    for name in PARTS:
        columns[name] = np.array([each[name] for each in parts], dtype=object).repeat(len(numbers))
    truths = np.concatenate([constant_truths(rows, block) for block in blocks])
    columns["truth"] = truths.repeat(len(numbers))
    for name in statistics:
        kind = OF_PARAMETERS[name]
        series = np.concatenate([kind.values(column, cell, block).T for block in blocks])
        found = estimate(series.reshape(len(parts) * len(numbers), -1), [kind.statistic])
        columns[name], columns[f"{name}_se"], count = found[kind.statistic]
        columns.setdefault("intervals" if kind.of_intervals else "replicates", count)
    return columns
