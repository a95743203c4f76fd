"""Read stored studies back, one scenario at a time."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixliu_cli.engine import METHODS, Booleans, Floats, Method, Status
from mixliu_cli.engine.methods import Role
from mixliu_cli.errors import InputError
from mixliu_cli.plugins.catalogue import stand_in
from mixliu_cli.studies.config.scenario import Scenario
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.draw import stated_truth, truth_for
from mixliu_cli.studies.measures import WARNINGS, Measure, study_measures
from mixliu_cli.studies.storage.columns import (
    BOUND_COLUMNS,
    FIRST_WARNING,
    TRUE_COLUMNS,
    Columns,
    is_built_in,
    reported_names,
    to_numpy,
)
from mixliu_cli.studies.storage.layout import FolderLayout
from mixliu_cli.studies.storage.parquet_files import STATUSES, StoredBatch, configs_of
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.storage.study_folder import RECORD, REPLICATES, Folder
from mixliu_cli.studies.study import Cell, Estimator, Study
from mixliu_cli.words import spelling

log = logging.getLogger(__name__)

_KEPT_WHERE_A_PLUGIN_FAILED = {
    "status",
    "failed_folds",
    "true_weights",
    "true_coefficients",
    WARNINGS,
}


class Warned(NamedTuple):
    """The warnings that a plug-in raised in a study: in how many fits, how many, and the first.

    Fits to the folds of cross-validation are not counted.
    """

    fits: int  # in which it raised any
    total: int
    first: str


@dataclass(frozen=True)
class Rows:
    """The stored results of one estimator in one scenario, as arrays over the replicates.

    A replicate that is not stored has NaN.
    """

    cell: Cell
    columns: Columns

    @cached_property
    def stored(self) -> Booleans:
        """A mask of the replicates whose results are stored."""
        return ~np.isnan(self.columns["status"])

    @cached_property
    def failed(self) -> Booleans:
        """A mask of the replicates whose fit neither converged nor ran to the iteration limit."""
        return self.columns["status"] > Status.ITERATION_LIMIT

    def column(self, name: str) -> Any:
        """Return a result column by name, as an array whose first axis is the replicates.

        True values, such as 'true_weights', come from the config if they are not stored. Any other
        absent column is NaN.
        """
        values = self.columns.get(name)
        is_truth = name in TRUE_COLUMNS and is_built_in(name, self.cell.config)
        if is_truth and (values is None or np.isnan(values).all()):
            scenario = self.cell.scenario
            truth = truth_for(self.cell.family, stated_truth(scenario, len(self.stored)), scenario)
            self.columns[name] = values = getattr(truth, TRUE_COLUMNS[name])
        if values is None:
            block = self.columns.get(BOUND_COLUMNS.get(name, "status"), self.columns["status"])
            return np.full_like(block, np.nan)
        return values

    def values(self, name: str, measure: Measure) -> Floats:
        """Return the value of the measure `name` in each replicate, or NaN where it has none."""
        if not measure.has_values(self.cell):
            return np.full(len(self.stored), np.nan)
        return measure.derive(self.column, self.cell) if measure.derive else self.column(name)


@dataclass(frozen=True)
class StoredStudy:
    """A study's results on disk, opened for reading.

    It gives the rows that the folder's latest config asks for, each once, and only from undamaged
    files.
    """

    path: Path
    record: Record
    parts: list[StoredBatch]
    promised: Sequence[str] = ()  # numbers that its fits are yet to report

    @property
    def config(self) -> Config:
        return self.record.config

    @property
    def scenarios(self) -> list[Scenario]:
        return self.config.scenarios

    @property
    def estimators(self) -> list[Estimator]:
        return self.record.estimators

    @cached_property
    def cells(self) -> list[Cell]:
        """Every pair of a scenario and an estimator, whether or not it has rows yet."""
        return [Cell(self.config, s, each) for s in self.scenarios for each in self.estimators]

    @property
    def schema(self) -> pa.Schema:
        """The names and types of the columns in the study's result files."""
        return self._layout.schema

    @cached_property
    def measures(self) -> dict[str, Measure]:
        """The measures that the study has values of, plug-ins' numbers included."""
        reported = reported_names(self.schema, [self.config, *configs_of(self.parts)])
        measures = study_measures(self.config, self.cells, [*reported, *self.promised])
        if self._layout.study:
            return measures
        stored = [schema.names for schema in {part.schema for part in self.parts}]
        return {
            name: measure
            for name, measure in measures.items()
            if not measure.score or all(name in names for names in stored)
        }

    def method(self, name: str) -> Method:
        """Return the `Method` behind this name in the results, with its default options.

        For a user's own method it is a placeholder, which has only the name and the role.
        """
        function = self.config.entries[name].method
        if function not in self.record.plugin_methods:
            return METHODS[function]()
        return stand_in(function, cast(Role, self.record.plugins[function]["role"]))

    def plugin_description(self, function: str) -> str:
        """Return the first sentence of the docstring of a user's method, generator or measure.

        It is empty if the function has none, is not a plug-in, or was stored before format 4.
        """
        plugin = self.record.plugins.get(spelling(function))
        return plugin["description"] if plugin else ""

    @cached_property
    def warned(self) -> dict[Estimator, Warned]:
        """The counts and first message of plug-ins' warnings, by estimator, if it had any."""
        found: dict[Estimator, Warned] = {}
        for part in (part for scenario in self.scenarios for part in self._parts_of[scenario]):
            if FIRST_WARNING not in part.schema.names:
                continue
            rows = part.read([WARNINGS, FIRST_WARNING])
            if rows[FIRST_WARNING].null_count == len(rows):
                continue
            for estimator, first, replicates in self._runs(part):
                some = rows.slice(first, len(replicates)).drop_null()
                if len(some):
                    known = found.get(estimator, Warned(0, 0, some[FIRST_WARNING][0].as_py()))
                    total = known.total + int(pc.sum(some[WARNINGS]).as_py())
                    found[estimator] = Warned(known.fits + len(some), total, known.first)
        return found

    @cached_property
    def lacks_warnings(self) -> bool:
        """Whether some fits by the study's plug-ins were stored before mixliu counted warnings."""
        for part in (part for scenario in self.scenarios for part in self._parts_of[scenario]):
            counts = part.read([WARNINGS])[WARNINGS] if WARNINGS in part.schema.names else None
            for estimator, first, _ in self._runs(part):
                is_counted = counts is not None and counts[first].is_valid
                if not is_counted and self.method(estimator.method).role != "built-in":
                    return True
        return False

    def has_intervals(self, cell: Cell) -> bool:
        """Tell whether this estimator's fits can have confidence intervals.

        A user's own fitter always can, since it may report them itself.
        """
        method = self.method(cell.estimator.method)
        return method.role == "fitter" or not method.why_no_intervals_under(
            cell.estimator.algorithm
        )

    def table(self, scenario: Scenario) -> dict[Estimator, pa.Table]:
        """Return a scenario's stored rows as an Arrow table for each estimator, by replicate."""
        pieces: dict[Estimator, list[pa.Table]] = {estimator: [] for estimator in self.estimators}
        for part in self._parts_of[scenario]:
            rows = self._layout.table(part, scenario)
            for estimator, first, replicates in self._runs(part):
                pieces[estimator].append(rows.slice(first, len(replicates)))
        return {estimator: pa.concat_tables(some) for estimator, some in pieces.items() if some}

    def rows(self, scenario: Scenario) -> list[Rows]:
        """Read a scenario's results as NumPy arrays, for each estimator that has any.

        Where a plug-in failed, the stored numbers are not its estimates, and are replaced by NaN.
        """
        whole = self._columns(scenario)
        if not whole:
            return []
        void = whole["status"] == Status.PLUGIN_ERROR
        for name in whole.keys() - _KEPT_WHERE_A_PLUGIN_FAILED:
            whole[name][void] = np.nan
        found = (
            Rows(Cell(self.config, scenario, estimator), {name: x[at] for name, x in whole.items()})
            for at, estimator in enumerate(self.estimators)
        )
        return [rows for rows in found if rows.stored.any()]

    def _columns(self, scenario: Scenario) -> dict[str, Floats]:
        """Gather a scenario's files into arrays of the shape (estimators, replicates, ...)."""
        size, whole = (len(self.estimators), self._replicates), dict[str, Floats]()
        most = max(fitted.candidates[-1] for fitted in self.config.fitted(scenario))
        for part in self._parts_of[scenario]:
            arrays, runs = self._layout.numbers(part), [*self._runs(part)]
            arrays["status"] = pc.index_in(arrays["status"], STATUSES)
            for name in arrays.keys() - {"replicate", "method", "algorithm", FIRST_WARNING}:
                if arrays[name].null_count == len(arrays[name]):
                    continue
                values = to_numpy(arrays[name])
                shape = values.shape[1:]
                if shape and name not in TRUE_COLUMNS:  # a fit with a smaller J is padded
                    values, shape = values[:, :most], (most, *shape[1:])
                if name not in whole:
                    whole[name] = np.full((*size, *shape), np.nan)
                for estimator, first, some in runs:
                    cell = whole[name][self.estimators.index(estimator), some.start : some.stop]
                    cell[:, *map(slice, values.shape[1:])] = values[first : first + len(some)]
        return whole

    def _runs(self, part: StoredBatch) -> Iterator[tuple[Estimator, int, range]]:
        """Yield the parts of a result file that the study's present config asks for.

        Each is an estimator, the index of its first row in the file, and the range of its
        replicates.
        """
        replicates = part.batch.replicates
        wanted = range(replicates.start, min(replicates.stop, self.config.replicates))
        for at, estimator in enumerate(part.batch.estimators):
            if wanted and estimator in self.estimators:
                yield estimator, at * len(replicates), wanted

    @cached_property
    def _replicates(self) -> int:
        stored = max((part.batch.replicates.stop for part in self.parts), default=0)
        return min(self.config.replicates, stored)

    @cached_property
    def _parts_of(self) -> dict[Scenario, list[StoredBatch]]:
        parts = defaultdict(list)
        for part in self.parts:
            if any(self._runs(part)):
                parts[part.batch.scenario].append(part)
        return parts

    @cached_property
    def _layout(self) -> FolderLayout:
        # Missing measures are scored on the data drawn again, unless that needs another file.
        needs_more = self.config.data or any(self.config.levels["generator"])
        study = None if needs_more else Study(self.config, None, {})
        return FolderLayout(self.parts, self.config, study)


def open_study(path: Path) -> StoredStudy:
    """Open the stored study in the folder `path`, of any format version.

    A damaged file is left out with a warning. No row is read until it is asked for. Raises
    `InputError` if the folder holds no study, or mixes results of different designs.
    """
    contents = Folder(path).inspect()
    for damaged in contents.damaged:
        log.warning("%s is damaged and left out. `mixliu simulate` recomputes it.", damaged)
    for part in contents.overlapping:
        log.warning("%s repeats another file's rows and is left out.", part.path)
    embedded = [part.record for part in contents.parts]
    record = contents.record or max(embedded, key=_rows_asked_for, default=None)
    if record is None:
        below = ", ".join(str(found.parent) for found in sorted(path.glob(f"*/{RECORD}")))
        remedy = f"Choose from: {below}." if below else "Run `mixliu simulate` first."
        raise InputError(f"{path} is not a study's folder. {remedy}")
    if conflict := contents.conflict_with(record):
        raise InputError(
            f"{path} mixes designs: in {conflict[0]}, {conflict[1]}. Move the stray files away."
        )
    return StoredStudy(path, record, contents.parts)


def find_studies(root: Path) -> list[StoredStudy]:
    """Open every study in or below `root`."""
    if not root.is_dir():
        raise InputError(f"{root} is not a folder. Give the --out folder of `mixliu simulate`.")
    folders = {path.parent for path in root.rglob(RECORD)}
    unlabelled = {path.parent.parent for path in root.rglob(f"{REPLICATES}/*.parquet")} - folders
    folders |= {path for path in unlabelled if Folder(path).inspect().parts}
    return [open_study(path) for path in sorted(folders)]


def require_studies(root: Path) -> list[StoredStudy]:
    """Open every study in or below `root`, and refuse a folder that has none."""
    if not (studies := find_studies(root)):
        raise InputError(f"{root} holds no results of a study. Run `mixliu simulate` first.")
    return studies


def _rows_asked_for(record: Record) -> int:
    return len(record.config.scenarios) * record.config.replicates * len(record.estimators)
