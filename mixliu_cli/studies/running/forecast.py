"""Forecast a run's time and disk space from a few seconds of trials. Nothing is written."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from math import log
from pathlib import Path
from time import perf_counter, process_time, sleep
from typing import NamedTuple

from mixliu_cli.engine.compiler import is_compiling
from mixliu_cli.plugins.calling import failed_functions
from mixliu_cli.studies.running.runner import Scope, Work, plan_run
from mixliu_cli.studies.running.workers import compute_file, count_workers, in_a_worker
from mixliu_cli.studies.storage.batches import Batch, batch_size, cut_into_batches
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.storage.study_folder import Contents, Folder
from mixliu_cli.studies.study import Study

TRIAL_SECONDS = 3.0  # for all of a study's trials, apart from compiling
MOST_TRIED = 5


@dataclass(frozen=True)
class Forecast:
    """The rows that a run would compute, with estimates of its time and disk space."""

    plan: Work
    workers: int
    seconds: float
    megabytes: float | None  # None if no trial finished: `seconds` is then a lower bound
    failed: Sequence[str] = ()  # the plug-ins that failed in a trial

    @property
    def rows(self) -> int:
        return sum(stretch.rows for stretch in self.plan.missing)


class _Cost(NamedTuple):
    """The measured time and size of one row of results, in a scenario of this much `work`."""

    work: float
    seconds: float  # of a row
    bytes: float | None


def forecast(study: Study, out: Path, scope: Scope, jobs: int | None = None) -> Forecast:
    """Estimate a run's time and disk from trial batches of a few scenarios."""
    folder, record = Folder.of(study, out), Record.of(study)
    folder.check_usable()
    contents = Contents(None, [], [], []) if scope.overwrite else folder.inspect()
    planned = plan_run(study, record, folder.path, contents, scope)
    if not (missing := planned.missing):
        return Forecast(planned, 1, 0, 0)

    by_work = sorted({_work(stretch): stretch for stretch in missing}.items())
    places = {round(i * (len(by_work) - 1) / (MOST_TRIED - 1)) for i in range(MOST_TRIED)}
    tried = [by_work[place][1] for place in sorted(places)]
    # In a worker, which can be stopped in the middle of a fit.
    costs, failed = in_a_worker(partial(_trials, study, record, tried, TRIAL_SECONDS))
    seconds = size = 0.0
    for stretch in missing:
        work = _work(stretch)
        nearest = min(costs, key=lambda cost: abs(log(cost.work / work)))
        seconds += stretch.rows * nearest.seconds * work / nearest.work
        size += stretch.rows * (nearest.bytes or 0)
    workers = min(count_workers(jobs), len(cut_into_batches(study, missing)))
    finished = costs[0].bytes is not None
    return Forecast(planned, workers, seconds / workers, size / 1e6 if finished else None, failed)


def _work(stretch: Batch) -> float:
    """Return a rough measure of the cost of one fit in this batch's scenario, in no unit."""
    return stretch.scenario.n * (stretch.scenario.q + 10) ** 2 * sum(stretch.scenario.candidates)


def _trials(
    study: Study, record: Record, tried: Sequence[Batch], allowed: float
) -> tuple[list[_Cost], list[str]]:
    """Time small batches of the `tried` scenarios, for `allowed` seconds in all.

    Returns the time and size of a row in each scenario that was reached, and the names of plug-ins
    that failed. If no batch finished, the time spent stands in as a lower bound.
    """
    costs: dict[float, _Cost] = {}
    outcome: Future[None] = Future()

    def try_all() -> None:
        try:
            for stretch in tried:
                for cost in _ever_better_costs(study, record, stretch, allowed / len(tried) / 2):
                    costs[cost.work] = cost
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    threading.Thread(target=try_all, daemon=True).start()
    spent = 0.0
    while spent < allowed and not outcome.done():
        began = perf_counter()
        sleep(0.02)
        spent += 0 if is_compiling() else perf_counter() - began
    if outcome.done():
        outcome.result()
    bound = _Cost(_work(tried[0]), spent / len(tried[0].estimators), None)
    return [*costs.values()] or [bound], failed_functions()


def _ever_better_costs(
    study: Study, record: Record, stretch: Batch, share: float
) -> Iterator[_Cost]:
    """Yield ever better estimates of a row's time and size, by timing ever larger batches.

    The batches grow for as long as one fits in `share` seconds. The first may include the time to
    load the engine, so there is always a second.
    """
    # Other programs slow the clock on the wall, but only that one counts a plug-in's R.
    clock = perf_counter if study.plugins else process_time
    full = min(batch_size(study, stretch.scenario), len(stretch.replicates))
    count, warm = 1, False
    while True:
        batch, began = replace(stretch, replicates=stretch.replicates[:count]), clock()
        content = compute_file(study, record, batch)
        seconds = clock() - began
        footer = int.from_bytes(content[-8:-4], "little")  # no longer for a full batch
        size = ((len(content) - footer) / count + footer / full) / len(batch.estimators)
        yield _Cost(_work(stretch), seconds / batch.rows, size)
        growth = min(int(share / max(seconds, 1e-3)), 16)
        if warm and (count == full or growth < 2):
            return
        count, warm = min(count * max(growth, 1), full), True
