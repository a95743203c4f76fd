"""The columns that all of a folder's files should share, and any file's rows brought to them.

pandas takes a folder's columns from its first file, so a column that only some files have would
be lost without a word.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mixliu_cli.engine import Mixtures
from mixliu_cli.studies.config.scenario import FACTORS, Scenario
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.draw import draw
from mixliu_cli.studies.measures import MEASURES, Scored, score_fits
from mixliu_cli.studies.storage.columns import (
    STORED_BLOCKS,
    factor_types,
    in_order,
    label_columns,
    to_numpy,
)
from mixliu_cli.studies.storage.parquet_files import StoredBatch, configs_of
from mixliu_cli.studies.study import Cell, Study


class FolderLayout:
    """The common set of columns for all the result files in a study's folder.

    It has every column that any of the files has, or should have under `config`. If `study` is
    given, a measure that an old file lacks is computed from its estimates, on the samples drawn
    again.
    """

    def __init__(self, parts: Sequence[StoredBatch], config: Config, study: Study | None) -> None:
        self.config, self.study = config, study
        factors = {name for each in [config, *configs_of(parts)] for name in each.stored_factors}
        scenarios = {config.scenarios[0]}
        for part in parts:
            scenarios.update([part.batch.scenario, *part.record.config.fitted(part.batch.scenario)])
        self.factor_types = factor_types(factors, config, scenarios)

        types = dict.fromkeys(_scored_measures(), pa.float64()) | {"chosen_J": pa.int64()}
        types |= {"replicate": pa.int64(), "method": pa.string(), "algorithm": pa.string()}
        for schema in {part.schema for part in parts}:
            types |= zip(schema.names, schema.types, strict=True)
        types |= {FACTORS[name].column: kind for name, kind in self.factor_types.items()}
        self.schema = pa.schema({name: types[name] for name in in_order(types)})

    def numbers(self, part: StoredBatch) -> dict[str, pa.Array]:
        """Read all of a result file's columns except the factors', adding any measure it lacks."""
        factors = {FACTORS[name].column for name in self.factor_types}
        table = part.read([name for name in part.schema.names if name not in factors])
        arrays = {name: table[name].combine_chunks() for name in table.column_names}
        if "chosen_J" not in arrays:
            arrays["chosen_J"] = pa.array(np.full(len(table), part.batch.scenario.J))
        if self.study and not arrays.keys() >= {*_scored_measures()}:
            arrays = _scores(part, arrays, self.study) | arrays
        return arrays

    def labels(self, part: StoredBatch, scenario: Scenario) -> dict[str, pa.Array]:
        """Return a result file's columns of factors, with `scenario`'s labels in the config."""
        batch = replace(part.batch, scenario=scenario)
        return label_columns(batch, part.record.config.entries, self.config, self.factor_types)

    def table(self, part: StoredBatch, scenario: Scenario) -> pa.Table:
        """Read a result file as a table with the folder's full set of columns."""
        arrays, rows = self.numbers(part) | self.labels(part, scenario), part.batch.rows
        columns = [arrays.get(each.name, pa.nulls(rows, each.type)) for each in self.schema]
        return pa.Table.from_arrays(columns, schema=self.schema)


def _scored_measures() -> list[str]:
    return [name for name, measure in MEASURES.items() if measure.score]


@np.errstate(all="ignore")
def _scores(part: StoredBatch, arrays: dict[str, pa.Array], study: Study) -> dict[str, pa.Array]:
    """Compute the measures of a stored file's estimates, by drawing its samples again."""
    batch, size = part.batch, len(part.batch.replicates)
    data, chosen = draw(study, batch.scenario, batch.replicates), to_numpy(arrays["chosen_J"])
    scores = {name: np.empty(batch.rows) for name in _scored_measures()}
    for at, estimator in enumerate(batch.estimators):
        cell, first = Cell(part.record.config, batch.scenario, estimator), at * size
        names = {"weights", "coefficients", "variances", *cell.family.blocks}
        names |= {"weight_coefficients"} if study.config.weights_on else set()
        for J in np.unique(chosen[first : first + size]):
            members = np.flatnonzero(chosen[first : first + size] == J)
            rows = first + members
            blocks = {name: to_numpy(arrays[STORED_BLOCKS[name]].take(rows)) for name in names}
            fits = Mixtures(**blocks, family=cell.family, log_response=cell.fitted.log_response)
            for name, values in score_fits(Scored(fits, data[members], cell)).items():
                scores[name][rows] = values
    return {name: pa.array(values) for name, values in scores.items()}
