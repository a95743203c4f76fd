"""One batch as one parquet file, which describes itself and carries its own checksum."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import TypeAdapter

from mixliu_cli.engine import Status
from mixliu_cli.older_formats import upgrade_scenario
from mixliu_cli.studies.config.scenario import FACTORS, Scenario
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.storage.batches import Batch
from mixliu_cli.studies.storage.columns import (
    Columns,
    factor_types,
    in_order,
    label_columns,
    repeated,
    to_arrow,
)
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.study import Estimator

_BLANK_CHECKSUM = b"0" * 64
_REPETITIVE = ["replicate", "method", "algorithm", "status", "iterations", "chosen_J"]
_REPETITIVE += [factor.column for factor in FACTORS.values()]
STATUSES = pa.array([status.label for status in Status])
_SCENARIO = TypeAdapter(Scenario)


class DamagedFileError(Exception):
    """A result file cannot be read, or no longer matches its checksum."""


@dataclass(frozen=True)
class StoredBatch:
    """One result file that has passed its checksum: its path, its rows' batch and its config."""

    path: Path
    batch: Batch
    record: Record
    schema: pa.Schema

    def read(self, columns: list[str] | None = None) -> pa.Table:
        """Read these columns of the result file, or all of them if None."""
        # Arrow cannot open every name that Python can.
        with pq.ParquetFile(pa.BufferReader(self.path.read_bytes())) as file:
            return file.read(columns, use_threads=False).replace_schema_metadata()


def configs_of(parts: Iterable[StoredBatch]) -> list[Config]:
    """List the distinct configs under which these result files were computed."""
    return [*{id(part.record): part.record.config for part in parts}.values()]


def file_name(batch: Batch) -> str:
    """Name a batch's file after its scenario, replicates and estimators."""
    scenario, replicates = batch.scenario, batch.replicates
    contents = json.dumps([_SCENARIO.dump_python(scenario, mode="json"), batch.estimators])
    start = f"n{scenario.n}" + ("" if scenario.rho is None else f"-rho{scenario.rho}")
    end = sha256(contents.encode()).hexdigest()[:12]
    return f"{start}-r{replicates[0]:07}-{replicates[-1]:07}-{end}.parquet"


def batch_table(batch: Batch, columns: Columns, config: Config) -> pa.Table:
    """Return a batch's results as an Arrow table, with the columns that identify each row.

    Those are the factors, the replicate, the method and the algorithm.
    """
    chosen_J, size = columns["chosen_J"], len(batch.replicates)
    arrays = {name: to_arrow(name, values, chosen_J) for name, values in columns.items()}
    as_fitted = [batch.scenario, *config.fitted(batch.scenario)]
    types = factor_types(config.stored_factors, config, as_fitted)
    arrays |= label_columns(batch, config.entries, config, types)
    for name, each in zip(Estimator._fields, zip(*batch.estimators, strict=True), strict=True):
        arrays[name] = repeated(each, pa.string(), size)
    arrays["replicate"] = pa.array(np.tile(batch.replicates, len(batch.estimators)))
    arrays["status"] = STATUSES.take(columns["status"])
    names = in_order(arrays)
    return pa.Table.from_arrays([arrays[name] for name in names], names)


def encode_batch(batch: Batch, table: pa.Table, record: Record) -> bytes:
    """Return the bytes of a batch's parquet file, with its config and a checksum embedded."""
    contents = {
        "scenario": _SCENARIO.dump_python(batch.scenario, mode="json"),
        "replicates": [batch.replicates.start, batch.replicates.stop],
        "estimators": batch.estimators,
    }
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, use_dictionary=_REPETITIVE) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(
            {
                "mixliu.record": replace(record, truths=[]).to_json(),
                "mixliu.batch": json.dumps(contents),
                "mixliu.sha256": _BLANK_CHECKSUM,
            }
        )
    blank = sink.getvalue().to_pybytes()
    return _replace_last(blank, _BLANK_CHECKSUM, _checksum(blank))


def check_file(path: Path) -> StoredBatch:
    """Verify a result file's checksum, and return the description of what it holds.

    Raises `DamagedFileError` unless the file is, byte for byte, as it was written.
    """
    content = path.read_bytes()
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        metadata = file.metadata.metadata
        checksum = metadata[b"mixliu.sha256"]
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError from error
    if checksum != _checksum(_replace_last(content, checksum or b" ", _BLANK_CHECKSUM)):
        raise DamagedFileError
    record = Record.from_json(metadata[b"mixliu.record"])
    contents = json.loads(metadata[b"mixliu.batch"])
    estimators = tuple(Estimator(*pair) for pair in contents["estimators"])
    scenario = _scenario(contents["scenario"], record)
    batch = Batch(scenario, range(*contents["replicates"]), estimators)
    return StoredBatch(path, batch, record, file.schema_arrow.remove_metadata())


def _scenario(stored: Any, record: Record) -> Scenario:
    def first() -> dict[str, Any]:
        return _SCENARIO.dump_python(record.config.scenarios[0], mode="json")

    return _SCENARIO.validate_python(upgrade_scenario(stored, first))


def _checksum(content: bytes) -> bytes:
    return sha256(content).hexdigest().encode()


def _replace_last(content: bytes, old: bytes, new: bytes) -> bytes:
    return new.join(content.rsplit(old, 1))
