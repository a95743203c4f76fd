"""From a study's replicates to its statistics, and how each cell's fits ended."""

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
    """A study's statistics. Each frame begins with the factors, method and algorithm of a cell."""

    study: StoredStudy
    outcomes: pd.DataFrame  # a row for each cell: how its fits ended
    statistics: pd.DataFrame  # a row for each cell and measure
    parameters: pd.DataFrame  # a row for each cell and parameter
    # For each row of `statistics`: its `cell` and that cell's `levels`, whether the measure
    # `applies` there, and whether its mean is `unreliable`.
    remarks: pd.DataFrame

    @cached_property
    def bias(self) -> pd.DataFrame:
        """A row for each cell and coefficient."""
        rows = self.parameters[self.parameters["parameter"] == "coefficient"]
        cell = rows.columns[: rows.columns.get_loc("parameter")]
        return rows[[*cell, *_BIAS]].astype({"coefficient": int}).reset_index(drop=True)

    def of_measure(self, name: str) -> pd.DataFrame:
        """Return a measure's rows and their remarks, but not an estimator without any value."""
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
        """Whether some rows are still to be computed."""
        return self.stored_rows < self.expected_rows


def cell_labels(cell: Cell) -> dict[str, Any]:
    """Return what names a cell in a frame: its factors' levels, its method and its algorithm."""
    return cell.config.labels(cell.scenario) | cell.estimator._asdict()


def level_of(value: Any) -> str:
    """Write a level as a config would. It is empty where there is none."""
    if isinstance(value, str):
        return value
    return "" if value is None or value is pd.NA or value != value else _level_text(value)


@lru_cache(maxsize=65536, typed=True)
def _level_text(value: Any) -> str:
    return label_text(value.item() if isinstance(value, np.generic) else value)


def cell_levels(cell: Cell) -> dict[str, str]:
    """Return a cell's level of each dimension. A listed option's is apart from its method's."""
    entry, labels = cell.entry, cell.config.labels(cell.scenario)
    return {name: level_of(label) for name, label in labels.items()} | {
        "method": entry.name,
        **cell.config.option_levels(entry),
        "algorithm": cell.estimator.algorithm,
    }


def count_outcomes(rows: Rows, cells: int = 1) -> dict[str, Any]:
    """Count how the fits ended, under the names of `COUNTS`, in each cell of stacked rows."""
    statuses, coinciding = rows.column("status"), rows.column("coinciding") > 0
    marks = [statuses == status.value for status in Status]
    marks += [np.fmax(rows.column("failed_folds"), 0), coinciding, rows.failed | coinciding]
    return dict(zip(COUNTS, np.reshape(marks, (len(COUNTS), cells, -1)).sum(2, int), strict=True))


def stored_fits(counts: Any) -> Any:
    """Total the statuses, in one cell's counts or in a frame of them."""
    return sum(counts[column] for column in STATUS_COLUMNS)


def troubled(counts: Any) -> Any:
    """Tell whether so many fits failed, or have coinciding components, that a reader must know."""
    return counts["failed_or_coinciding"] / stored_fits(counts) >= DOUBTFUL_SHARE


def frame_of(pieces: Sequence[Mapping[str, Any]], columns: list[str]) -> pd.DataFrame:
    """Stack pieces that each have an array, or one value for all its rows, in every column."""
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
    """Estimate every statistic of every measure and parameter, in every cell."""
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
    """Put the rows of cells that fit the same model end to end. Yield those cells' places too."""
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
    """Summarise stacked rows, whose cells have these numbers, with a row for each measure."""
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
    """Summarise stacked rows, whose cells have these numbers, with a row for each parameter."""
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
