"""Rerun one stored replicate, to check it and to see how its fits went."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mixliu_cli.engine import Fits, Solver
from mixliu_cli.errors import InputError
from mixliu_cli.plugins.catalogue import read_plugins
from mixliu_cli.studies.config.crossing import level_label
from mixliu_cli.studies.config.fields import label_text
from mixliu_cli.studies.config.scenario import FACTORS, Scenario
from mixliu_cli.studies.config.schema import ALWAYS_SHOWN, BONE
from mixliu_cli.studies.draw import Draw, draw
from mixliu_cli.studies.measures import MEASURES, WARNINGS, Scored, matching_order, sse_beta
from mixliu_cli.studies.population import read_population
from mixliu_cli.studies.running.replicates import analyses_of, compute, fit_and_score
from mixliu_cli.studies.storage.batches import Batch
from mixliu_cli.studies.storage.columns import FIRST_WARNING
from mixliu_cli.studies.storage.growth import outdated
from mixliu_cli.studies.storage.parquet_files import StoredBatch, batch_table
from mixliu_cli.studies.storage.record import Record, software_versions
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.studies.study import Cell, Estimator, Study
from mixliu_cli.words import shorten_numbers, spelling, suggest

NUDGES = 4  # one change of the last digit may happen to leave a sensitive fit where it was


@dataclass(frozen=True)
class WhichRows:
    """The user's choice of the stored rows to replay. A field that is None matches any row."""

    replicate: int | None = None
    worst: str | None = None
    n: int | None = None
    rho: float | None = None
    method: str | None = None
    algorithm: str | None = None
    where: Sequence[str] = ()  # such as "sigma=5": a factor, and a level as its column has it


@dataclass(frozen=True)
class ReplayedFit:
    """One estimator's fit to a replayed replicate, compared with the stored row.

    It also holds the fit's iterates.
    """

    cell: Cell
    row: dict[str, Any]
    exact: bool  # whether it is the stored row, bit for bit
    differing: list[str]  # columns in which they differ by more than rounding
    magnifies_rounding: bool  # whether those columns also move with the last digit of the data
    path: Fits
    path_sse_beta: np.ndarray


@dataclass(frozen=True)
class Replay:
    """One replicate of a stored study, drawn and fitted again."""

    study: Study
    scenario: Scenario
    replicate: int
    data: Draw
    fits: list[ReplayedFit]
    computed_with: list[dict[str, str]]  # the software and CPU of each file that holds its rows

    @property
    def likely_cause(self) -> str:
        """Sentences on what could make the replayed fits differ from the stored ones."""
        now = software_versions()
        changes = [
            f"{name} was {stored[name]} and is now {now[name]}"
            for stored in self.computed_with
            for name in now
            if stored.get(name, now[name]) != now[name]
        ]
        causes = [*dict.fromkeys(changes)]
        if any("cpu" not in stored for stored in self.computed_with):
            causes.append("they may come from another kind of CPU")
        if self.study.plugins:
            causes.append(
                "a plug-in may keep state between calls, or use a library that has changed"
            )
        if not causes:
            return "Neither the software's versions nor the kind of CPU has changed."
        if all(fit.magnifies_rounding for fit in self.fits if fit.differing):
            return (
                "Each fit that differs magnifies rounding errors, so both rows may be right. "
                f"Possible causes of other rounding: {'; '.join(causes)}."
            )
        return f"Possible causes: {'; '.join(causes)}."


def replay(
    stored: StoredStudy,
    wanted: WhichRows,
    plugin_paths: Iterable[Path] = (),
    data_path: Path | None = None,
) -> Replay:
    """Draw and fit one replicate of a stored study again, and compare it with the stored rows.

    `plugin_paths` are the user's files that the study needs, and `data_path` replaces a data file
    that has moved.
    """
    study = _rebuild(stored, plugin_paths, data_path)
    scenario, replicate, estimators = _locate(stored, wanted)
    batch = Batch(scenario, range(replicate, replicate + 1), estimators)
    parts = [part for part in stored.parts if part.batch.overlaps(batch)]
    _refuse_outdated(study, parts, estimators)
    rows = batch_table(batch, compute(study, batch), study.config).to_pylist()
    compared = set.intersection(*(set(part.schema.names) for part in parts))
    compared -= {FACTORS[name].column for name in study.config.stored_factors}
    data, tables, fits = draw(study, scenario, [replicate]), stored.table(scenario), []
    cells, solver = study.cells(scenario, estimators), Solver(data.samples)
    for cell, analysis, row in zip(cells, analyses_of(study, cells, data), rows, strict=True):
        table = tables[cell.estimator]
        (before,) = table.slice(table["replicate"].to_pylist().index(replicate), 1).to_pylist()
        # repr is exact for floats, and lets NaN equal NaN.
        inexact = [key for key in row if key in compared and repr(row[key]) != repr(before[key])]
        if before.get(WARNINGS) is None:  # stored before warnings were counted
            inexact = [key for key in inexact if key not in (WARNINGS, FIRST_WARNING)]
        differing = [key for key in inexact if not _alike(row[key], before[key])]
        # A plug-in may give other numbers on each call, which would look the same.
        magnifies = not study.plugins and _magnifies_rounding(
            study,
            replace(batch, estimators=(cell.estimator,)),
            data,
            {key: row[key] for key in differing},
        )
        path = solver.solve(analysis, row["chosen_J"]).iterates()
        path = path if (order := matching_order(path, cell)) is None else path.reordered(order)
        scored = Scored(path, data, cell)
        errors = sse_beta(scored) if scored.matched else np.full(len(path), np.nan)
        fits.append(ReplayedFit(cell, row, not inexact, differing, magnifies, path, errors))
    return Replay(study, scenario, replicate, data, fits, [part.record.versions for part in parts])


def _magnifies_rounding(study: Study, one: Batch, data: Draw, values: dict[str, Any]) -> bool:
    """Tell whether changing the covariates' last digit moves any of these values of a row.

    `one` is the batch of that row alone. A value has moved if it no longer agrees to six digits.
    """
    for nudge in range(1, NUDGES + 1) if values else ():
        design = data.samples.design.copy()
        design[:, :, int(one.scenario.intercept) :] *= 1 + nudge * np.finfo(float).eps
        nudged = replace(data, samples=replace(data.samples, design=design))
        (row,) = batch_table(one, fit_and_score(study, one, nudged), study.config).to_pylist()
        if not all(_alike(row[key], value) for key, value in values.items()):
            return True
    return False


def _alike(new: Any, old: Any) -> bool:
    """Tell whether numbers agree to six digits, as they do after another version's rounding."""
    if isinstance(new, list) and isinstance(old, list):
        return len(new) == len(old) and all(map(_alike, new, old))
    if isinstance(new, float) and isinstance(old, float):
        return bool(np.isclose(new, old, rtol=1e-6, atol=0, equal_nan=True))
    return new == old


def _refuse_outdated(
    study: Study, parts: list[StoredBatch], estimators: tuple[Estimator, ...]
) -> None:
    for what, methods in outdated(study, parts).items():
        if names := sorted(methods.intersection(name for name, _ in estimators)):
            raise InputError(
                f"the rows of {', '.join(names)} cannot be replayed: mixliu's {what} changed after "
                "they were stored. Replay them with the mixliu that study.json named then, or "
                "compute the study anew with `mixliu simulate --overwrite`."
            )


def _rebuild(stored: StoredStudy, plugin_paths: Iterable[Path], data_path: Path | None) -> Study:
    plugins = read_plugins(plugin_paths)
    for definition in stored.record.definitions.values():
        if "plug-in code" in definition and definition["method"] not in plugins:
            raise InputError(f"'{definition['method']}' is a plug-in. Name its file with --plugin.")
    config = stored.config
    if config.data and data_path:
        config = config.model_copy(update={"data": str(data_path.absolute())})
    elif config.data and config.data != BONE and not Path(config.data).exists():
        raise InputError(f"the study's data are no longer at {config.data}. Name them with --data.")
    study = Study(config, read_population(config), plugins)
    if conflict := Record.of(study).conflict_with(stored.record):
        raise InputError(f"{stored.path} cannot be replayed: {conflict}.")
    return study


def _locate(stored: StoredStudy, wanted: WhichRows) -> tuple[Scenario, int, tuple[Estimator, ...]]:
    scenarios, estimators = _matching(stored, wanted)
    if (wanted.replicate is None) == (wanted.worst is None):
        raise InputError("choose the replicate with either --replicate R or --worst MEASURE.")
    if wanted.worst is not None:
        return _worst(stored, scenarios, estimators, wanted.worst)
    if len(scenarios) > 1:
        flags = "--n and --rho"
        if others := [name for name in stored.config.varying if name not in ALWAYS_SHOWN]:
            example = f"{others[0]}={label_text(scenarios[0].label(others[0]))}"
            flags += f", and --where {shlex.quote(example)}"
        raise InputError(f"choose a scenario with {flags}: {_listed(stored, scenarios)}.")
    stored_in = [
        rows.cell.estimator
        for rows in stored.rows(scenarios[0])
        if wanted.replicate in np.flatnonzero(rows.stored)
    ]
    held = tuple(e for e in estimators if e in stored_in)
    if wanted.replicate is None or not held:
        last = stored.config.replicates - 1
        raise InputError(f"replicate {wanted.replicate} is not stored. They run from 0 to {last}.")
    return scenarios[0], wanted.replicate, held


def _matching(stored: StoredStudy, wanted: WhichRows) -> tuple[list[Scenario], list[Estimator]]:
    scenarios = [s for s in stored.scenarios if wanted.n in (None, s.n)]
    for condition in [*wanted.where, *([] if wanted.rho is None else [f"rho={wanted.rho}"])]:
        name, _, level = (part.strip() for part in condition.partition("="))
        if name not in FACTORS:
            raise InputError(f"--where {condition}: write FACTOR=LEVEL. {suggest(name, FACTORS)}")
        labels = {level, label_text(level_label(name, level))}
        exact = [s for s in scenarios if label_text(s.label(name)) in labels]
        as_printed = (s for s in scenarios if shorten_numbers(label_text(s.label(name))) in labels)
        scenarios = exact or [*as_printed]
    if not scenarios:
        raise InputError(f"no such scenario. Choose from: {_listed(stored, stored.scenarios)}.")
    estimators = [
        e
        for e in stored.estimators
        if spelling(wanted.method) in (None, *map(spelling, _names(stored, e)))
        and spelling(wanted.algorithm) in (None, e.algorithm)
    ]
    if not estimators:
        known = ", ".join(" ".join(e) for e in stored.estimators)
        raise InputError(f"no such --method and --algorithm. The study has: {known}.")
    return scenarios, estimators


def _names(stored: StoredStudy, estimator: Estimator) -> tuple[str, str]:
    """Return the two names that a user may give an estimator's method: 'ridge[k=1]', 'ridge'."""
    return estimator.method, stored.config.entries[estimator.method].name


def _listed(stored: StoredStudy, scenarios: list[Scenario], most: int = 12) -> str:
    more = [f"and {len(scenarios) - most:,} more"] if len(scenarios) > most else []
    return "; ".join([*map(stored.config.describe, scenarios[:most]), *more])


def _worst(
    stored: StoredStudy, scenarios: list[Scenario], estimators: list[Estimator], measure: str
) -> tuple[Scenario, int, tuple[Estimator, ...]]:
    known = MEASURES | stored.measures
    if measure not in known:
        raise InputError(f"--worst {measure}: not a measure. {suggest(measure, stored.measures)}")
    sign = -1 if known[measure].higher_is_better else 1
    candidates = []
    for scenario in scenarios:
        for rows in stored.rows(scenario):
            values = rows.values(measure, known[measure]).reshape(len(rows.stored), -1)
            losses = (sign * values).max(axis=1)
            if rows.cell.estimator in estimators and not np.isnan(losses).all():
                at = int(np.nanargmax(losses))
                candidates.append((losses[at], scenario, at, rows.cell.estimator))
    if not candidates:
        raise InputError(f"{stored.path} holds no values of {measure}. Choose another measure.")
    _, scenario, replicate, estimator = max(candidates, key=lambda candidate: candidate[0])
    return scenario, replicate, (estimator,)
