"""Decide whether new rows may be added to a stored study, and update its files for them."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from mixliu_cli.engine import METHODS
from mixliu_cli.files.atomic import naming_if_held_open, write_atomically
from mixliu_cli.studies.config.scenario import FACTORS, Scenario, label_of
from mixliu_cli.studies.config.schema import ALWAYS_SHOWN
from mixliu_cli.studies.measures import WARNINGS
from mixliu_cli.studies.storage.batches import Batch
from mixliu_cli.studies.storage.columns import FIRST_WARNING, is_built_in, reported_names
from mixliu_cli.studies.storage.layout import FolderLayout
from mixliu_cli.studies.storage.parquet_files import StoredBatch, configs_of, encode_batch
from mixliu_cli.studies.storage.record import FORMAT_VERSION, Record
from mixliu_cli.studies.storage.study_folder import Contents
from mixliu_cli.studies.study import Cell, Study


def replaced_level(record: Record, contents: Contents) -> str | None:
    """Describe how a new config alters the stored design, or return None if it only adds to it.

    Changing a factor's one level, such as σ from 1 to 2, alters it. Adding a level does not.
    """
    wanted = record.config.scenarios
    kept = {part.batch.scenario for part in contents.parts}
    stored = kept.union(contents.record.config.scenarios if contents.record else ())
    for name in FACTORS:
        was, now = ({getattr(scenario, name) for scenario in some} for some in (stored, wanted))
        if name not in ALWAYS_SHOWN and len(was) == len(now) == 1 and was != now:
            return _difference(name, was.pop(), now.pop())
    # Two levels under one label could not be told apart in the files.
    by_labels = {_labels(scenario): scenario for scenario in wanted}
    for old in kept.difference(wanted):
        if new := by_labels.get(_labels(old)):
            name = next(name for name in FACTORS if getattr(old, name) != getattr(new, name))
            return _difference(name, getattr(old, name), getattr(new, name))
    return None


def taken_column(record: Record, contents: Contents) -> str | None:
    """Describe a clash between a plug-in's stored column and one that the new config needs.

    Returns None if there is no such clash.
    """
    configs = configs_of(contents.parts) + ([contents.record.config] if contents.record else [])
    for schema in {part.schema for part in contents.parts}:
        for name in reported_names(schema, configs):
            if is_built_in(name, record.config):
                return f"a plug-in's numbers are in the column '{name}', which this config needs"
    return None


def _labels(scenario: Scenario) -> tuple[Any, ...]:
    return tuple(map(scenario.label, FACTORS))


def _difference(name: str, was: Any, now: Any) -> str:
    if hasattr(was, "model_dump"):
        old, new = was.model_dump(), now.model_dump()
        key = next(key for key in old | new if old.get(key) != new.get(key))
        name, was, now = f"{name}.{key}", old.get(key), new.get(key)
    was, now = (json.dumps(label_of(level), ensure_ascii=False) for level in (was, now))
    return f"{name} was {was} and is now {now}"


def outdated(study: Study, parts: Iterable[StoredBatch]) -> dict[str, set[str]]:
    """Find the stored rows that were computed before a correction to mixliu.

    Returns the names of the affected methods under each corrected part, such as 'trimming'. Rows of
    a plug-in that the config has dropped are not judged, since only its code tells what it used.
    """
    methods, found = study.methods, dict[str, set[str]]()
    for part in parts:
        theirs = part.record
        for cell in (Cell(theirs.config, part.batch.scenario, e) for e in part.batch.estimators):
            name, function = cell.estimator.method, cell.entry.method
            method = methods.get(name) if function in theirs.plugin_methods else METHODS[function]()
            for what, revision in cell.revisions(method).items() if method else ():
                if theirs.revisions.get(what, 1) != revision:
                    found.setdefault(what, set()).add(name)
    return found


def clashing(
    study: Study, parts: Iterable[StoredBatch], missing: list[Batch]
) -> dict[str, set[str]]:
    """Find the corrections to mixliu that would make new rows inconsistent with stored ones.

    Those are the corrections that came after some stored rows, and that also affect the `missing`
    rows. Returns the names of the stored methods under each such correction.
    """
    if not (missing and (changed := outdated(study, parts))):
        return {}
    methods = study.methods
    needed = {
        what
        for batch in missing
        for cell in study.cells(batch.scenario, batch.estimators)
        for what in cell.revisions(methods[cell.estimator.method])
    }
    return {what: names for what, names in changed.items() if what in needed}


def align_files(study: Study, parts: Sequence[StoredBatch], growing: bool = False) -> None:
    """Rewrite a study's files where need be, so that all have the same columns and labels.

    No stored number changes. A file is replaced in one step and is valid before and after, so a
    killed run loses nothing. A folder of an earlier format is left as it is, unless it is
    `growing`.
    """
    if not growing and all(part.record.format_version < FORMAT_VERSION for part in parts):
        return
    layout = FolderLayout(parts, study.config, study)
    as_named = {scenario: scenario for scenario in study.config.scenarios}
    for part in parts:
        scenario = as_named.get(part.batch.scenario, part.batch.scenario)
        if part.schema != layout.schema or _relabelled(part, scenario, layout):
            batch = replace(part.batch, scenario=scenario)
            record = replace(part.record, format_version=FORMAT_VERSION)
            write_atomically(part.path, encode_batch(batch, layout.table(part, scenario), record))


def _relabelled(part: StoredBatch, scenario: Scenario, layout: FolderLayout) -> bool:
    """Tell whether a stored file labels its factors' levels otherwise than the config now does."""
    if _labels(scenario) != _labels(part.batch.scenario):
        return True
    if not any(part.record.config.fit_levels):
        return False
    # Whether a column shows an entry's own level depends on which factors the config varies.
    wanted = layout.labels(part, scenario)
    return not part.read([*wanted]).equals(pa.table(wanted))


def without_methods(batch: Batch, methods: Collection[str]) -> Batch:
    """Return the batch without these methods' estimators."""
    kept = tuple(estimator for estimator in batch.estimators if estimator.method not in methods)
    return replace(batch, estimators=kept)


def discard_methods(parts: Sequence[StoredBatch], methods: Collection[str]) -> None:
    """Remove these methods' rows from a study's files, with any columns that only they fill.

    Each file is replaced in one step, so a killed run leaves a valid study that lacks some rows.
    """
    configs = configs_of(parts)
    unused = {name for part in parts[:1] for name in reported_names(part.schema, configs)}
    unused -= {entry.name for config in configs for entry in config.measures or ()}
    for part in parts:
        if names := [name for name in part.schema.names if name in unused]:
            rows = _kept_rows(part, methods, names)
            unused -= {name for name in names if not np.isnan(rows[name].to_numpy()).all()}
    unused |= {FIRST_WARNING} if WARNINGS in unused else set()

    for part in parts:
        batch = without_methods(part.batch, methods)
        names = [name for name in part.schema.names if name not in unused]
        if not batch.estimators:
            with naming_if_held_open(part.path):
                part.path.unlink()
        elif batch != part.batch or names != part.schema.names:
            rows = _kept_rows(part, methods, names)
            write_atomically(part.path, encode_batch(batch, rows, part.record))


def _kept_rows(part: StoredBatch, methods: Collection[str], columns: list[str]) -> pa.Table:
    kept = [estimator.method not in methods for estimator in part.batch.estimators]
    return part.read(columns).filter(np.repeat(kept, len(part.batch.replicates)))
