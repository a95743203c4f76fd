"""Run or resume a study: find which rows its folder lacks, compute them, and store them."""

import logging
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from time import perf_counter

from tqdm import tqdm

from mixliu_cli.errors import InputError, RunError
from mixliu_cli.files.receipts import withdraw
from mixliu_cli.studies.running.cluster import cluster_pool
from mixliu_cli.studies.running.workers import Pool, compute_file, local_pool
from mixliu_cli.studies.storage.batches import WHOLE, Batch, Shard, cut_into_batches, gaps
from mixliu_cli.studies.storage.growth import (
    align_files,
    clashing,
    discard_methods,
    replaced_level,
    taken_column,
    without_methods,
)
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.storage.study_folder import Contents, Folder
from mixliu_cli.studies.study import Study
from mixliu_cli.words import abridged

log = logging.getLogger(__name__)

_MOST_REASONS = 5
_OTHERWISE = "--overwrite to discard them all, or choose another name or --out."

FIRST_LINE, LATER_LINES = 10.0, 120.0  # seconds before a line of progress, where no bar is drawn
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {total:,} rows{postfix}"
_UNITS = {"years": 31_557_600, "days": 86_400, "h": 3600, "min": 60}
RESUME = "Finished batches are saved, and the same command resumes."


@dataclass(frozen=True)
class Scope:
    """Which replicates a run is to compute, and which stored rows it may discard."""

    shard: Shard = WHOLE
    overwrite: bool = False  # every stored row
    recompute: bool = False  # the rows of methods that have changed

    def __post_init__(self) -> None:
        if self.shard != WHOLE and (self.overwrite or self.recompute):
            flag = "--overwrite" if self.overwrite else "--recompute"
            raise InputError(
                f"with {flag}, shards would erase each other's rows. Run once with {flag} and "
                "--replicates 1 but without --shard, and then start the shards."
            )


@dataclass(frozen=True)
class Work:
    """The plan of a run: the methods whose stored rows to discard, and the rows to compute."""

    stale: list[str]  # the methods whose rows are to be discarded
    reasons: str  # for that
    missing: list[Batch]  # once they are


def plan_run(study: Study, record: Record, folder: Path, contents: Contents, scope: Scope) -> Work:
    """Compare a study with the `contents` of its folder, and return what a run has to do.

    Nothing is changed. Raises `InputError` if the folder holds another design, or if stored rows
    would have to be discarded and `scope` does not allow that.
    """
    conflict = contents.conflict_with(record, methods=False)
    problem = conflict[1] if conflict else replaced_level(record, contents)
    if problem := problem or taken_column(record, contents):
        raise InputError(f"{folder} holds results of another design: {problem}. Pass {_OTHERWISE}")
    changed = contents.changed_methods(record)
    stale, reasons = [*changed], [*changed.values()]
    while True:
        kept = [replace(part, batch=without_methods(part.batch, stale)) for part in contents.parts]
        missing = gaps(study, (part.batch for part in kept), scope.shard)
        if not (clashes := clashing(study, kept, missing)):
            break
        stale += sorted(set().union(*clashes.values()))
        reasons += [
            f"mixliu's {what} changed after the rows of {', '.join(sorted(methods))} were stored "
            "(they can still be summarised and reported)"
            for what, methods in clashes.items()
        ]
    if reasons[_MOST_REASONS:]:  # one edit may touch a whole grid
        reasons[_MOST_REASONS:] = [f"and {len(reasons) - _MOST_REASONS:,} more"]
    work = Work(stale, "; ".join(reasons), missing)
    if stale and not scope.recompute:
        raise InputError(
            f"{folder} cannot grow, since old rows are never mixed with new: {work.reasons}. "
            f"Pass --recompute to replace the rows of {abridged(stale)} alone, {_OTHERWISE}"
        )
    return work


def open_pool(
    jobs: int | None = None, scheduler: str | None = None
) -> AbstractContextManager[Pool]:
    """Return a context manager for the workers: `jobs` local ones, or a Dask cluster's.

    `scheduler` is the cluster's address. One pool can run any number of studies.
    """
    return local_pool(jobs) if scheduler is None else cluster_pool(scheduler)


def run_into(study: Study, out: Path, pool: Pool, scope: Scope = Scope()) -> Path:
    """Run a study, computing only the rows that are not yet stored.

    Each finished batch is saved at once, so a run that is stopped can be resumed.

    Parameters:
        out: the folder in which the study has a folder of its own name.
        pool: the workers, from `open_pool`.
        scope: the shard of replicates to compute, and whether stored rows may be discarded.

    Returns:
        The study's folder.

    Raises:
        InputError: the folder is in use, or holds results that do not go with this config.
        RunError: the run could not be finished, for example because the disk is full.
    """
    folder, record = Folder.of(study, out), Record.of(study)
    folder.check_usable()
    with folder.locked(scope.shard):
        if scope.overwrite:
            withdraw(folder.path)
            folder.clear()
        contents = folder.inspect()
        planned = plan_run(study, record, folder.path, contents, scope)
        try:
            if planned.missing or not record.asks_the_same_as(contents.record):
                withdraw(folder.path)
            folder.tidy(contents)
            if planned.stale:
                contents = _discard_stale_rows(study, folder, contents, planned)
            folder.write_record(record)
            if planned.missing:
                align_files(study, contents.parts, growing=True)
                _fill(study, record, folder, planned.missing, pool)
                contents = folder.inspect()
            else:
                log.info("%s: nothing left to compute.", study.config.name)
            align_files(study, contents.parts)
        except KeyboardInterrupt:
            log.info("Interrupted. %s", RESUME)
            raise
        except OSError as error:
            place = error.filename or folder.path
            raise RunError(f"cannot write to {place}: {error.strerror}. {RESUME}") from None
        except MemoryError:
            raise RunError(f"out of memory. Try fewer --jobs. {RESUME}") from None
        except RunError as error:
            raise RunError(f"{error} {RESUME}") from None
    return folder.path


def _discard_stale_rows(
    study: Study, folder: Folder, contents: Contents, planned: Work
) -> Contents:
    methods = ", ".join(planned.stale)
    log.info("%s: replacing the rows of %s, since %s.", study.config.name, methods, planned.reasons)
    align_files(study, contents.parts, growing=True)
    discard_methods(folder.inspect().parts, planned.stale)
    return folder.inspect()


def _fill(study: Study, record: Record, folder: Folder, missing: list[Batch], pool: Pool) -> None:
    """Compute the `missing` rows on the pool's workers, storing each batch as it finishes."""
    batches = cut_into_batches(study, missing)
    jobs = [partial(compute_file, study, record, batch) for batch in batches]
    progress = ProgressReport(study.config.name, batches, pool.workers)
    with progress.bar, pool.run(jobs) as finished:
        for number, content in finished:
            folder.keep(batches[number], content)
            progress.count(batches[number])
    seconds = perf_counter() - progress.began
    log.info("%s: computed %s rows in %.1f s.", study.config.name, f"{progress.rows:,}", seconds)


class ProgressReport:
    """Shows how far a run is: by a bar on a terminal, and elsewhere by a line now and then."""

    def __init__(self, name: str, batches: list[Batch], workers: int) -> None:
        self.name, self.batches, self.workers = name, len(batches), workers
        self.rows, self.done = sum(batch.rows for batch in batches), 0
        self.began, self.next_line = perf_counter(), FIRST_LINE
        self.times: list[float] = []  # at which batches finished
        self.bar = tqdm(total=self.rows, desc=name, bar_format=_BAR, leave=False, disable=None)

    def count(self, batch: Batch) -> None:
        """Add a finished batch to the progress, and show the new total."""
        self.done += batch.rows
        self.times.append(elapsed := perf_counter() - self.began)
        self.bar.set_postfix_str(to_go := self._time_to_go(), refresh=False)
        self.bar.update(batch.rows)
        if self.bar.disable and elapsed > self.next_line and self.done < self.rows:
            share = f"{100 * self.done // self.rows}% of {self.rows:,} rows"
            log.info("%s: %s.", self.name, ", ".join(filter(None, [share, to_go])))
            self.next_line = elapsed + min(elapsed, LATER_LINES)

    def _time_to_go(self) -> str:
        """Return a phrase such as 'about 40 s to go', or "" if too few batches have finished.

        The rate is that of the later half of the batches, since the first ones also started the
        workers and compiled the engine.
        """
        half = len(self.times) // 2
        # Batches differ, and workers finish in waves, so a few batches show no rate.
        if half < max(8, 2 * self.workers):
            return ""
        each = (self.times[-1] - self.times[-1 - half]) / half
        return f"about {duration(each * (self.batches - len(self.times)))} to go"


def duration(seconds: float) -> str:
    """Write a time roughly, as in '40 s' and '3.5 h'."""
    unit = next((unit for unit, length in _UNITS.items() if seconds >= 2 * length), "s")
    amount = seconds / _UNITS.get(unit, 1)
    return f"{amount:,.{int(amount < 10)}f} {unit}"
