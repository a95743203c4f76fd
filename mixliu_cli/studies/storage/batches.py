"""Find the rows that a study still lacks, and divide them into batches for the workers."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from mixliu_cli.errors import InputError
from mixliu_cli.studies.config.scenario import Scenario
from mixliu_cli.studies.study import Estimator, Study

LARGEST_BATCH = 250  # replicates: enough to keep the lanes full, and under a second to redo
LARGEST_SLOW_BATCH = 25  # with plug-in fitters, or bootstrap tests
CELLS_PER_BATCH = 4_000_000
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True)
class Batch:
    """A range of one scenario's replicates, to be fitted by each of some estimators.

    A batch is one job for a worker, and is stored as one file.
    """

    scenario: Scenario
    replicates: range
    estimators: tuple[Estimator, ...]

    @property
    def rows(self) -> int:
        return len(self.replicates) * len(self.estimators)

    def overlaps(self, other: "Batch") -> bool:
        """Tell whether both batches hold the same estimator's fit to the same replicate."""
        ours, theirs = self.replicates, other.replicates
        return (
            max(ours.start, theirs.start) < min(ours.stop, theirs.stop)
            and self.scenario == other.scenario
            and not set(self.estimators).isdisjoint(other.estimators)
        )


class Shard(NamedTuple):
    """Part `number`, from 1, of a study whose replicates are split into `total` equal parts.

    Separate runs can compute the parts at the same time.
    """

    number: int = 1
    total: int = 1

    @staticmethod
    def parse(text: str) -> "Shard":
        """Parse the value of `--shard`, such as '3/10', or raise `InputError`."""
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"--shard {text}: write I/N with I from 1 to N, such as 3/10.")
        return Shard(int(match[1]), int(match[2]))

    def replicates(self, count: int) -> range:
        """Return the numbers of this shard's replicates, in a study of `count` replicates."""
        return range(count * (self.number - 1) // self.total, count * self.number // self.total)


WHOLE = Shard()


def gaps(study: Study, stored: Iterable[Batch], shard: Shard = WHOLE) -> list[Batch]:
    """List the rows of this shard of the study that are not among the `stored` batches.

    Each item is a range of one scenario's replicates, of any length, with the estimators it lacks.
    """
    wanted, estimators = shard.replicates(study.config.replicates), study.estimators
    by_scenario = defaultdict(list)
    for batch in stored:
        by_scenario[batch.scenario].append(batch)

    missing: list[Batch] = []
    for scenario in study.config.scenarios:
        # Between two neighbouring edges, the same estimators are stored for every replicate.
        arriving: dict[int, set[Estimator]] = defaultdict(set)
        leaving: dict[int, set[Estimator]] = defaultdict(set)
        for batch in by_scenario[scenario]:
            arriving[batch.replicates.start].update(batch.estimators)
            leaving[batch.replicates.stop].update(batch.estimators)
        present: set[Estimator] = set()
        for start, stop in pairwise(sorted({wanted.start, wanted.stop, *arriving, *leaving})):
            present = (present - leaving[start]) | arriving[start]
            absent = tuple(estimator for estimator in estimators if estimator not in present)
            if absent and start in wanted:
                missing.append(Batch(scenario, range(start, stop), absent))
    return missing


def batch_size(study: Study, scenario: Scenario) -> int:
    """Return how many replicates of this scenario go into one job for a worker.

    The number is chosen to keep the worker's arrays small, and the job short.
    """
    config, q = study.config, scenario.q
    fits = config.fitted(scenario)
    components = max(sum(fitted.candidates) for fitted in fits)
    estimators = len(config.methods) * len(config.algorithms)
    data = scenario.n * (q + components * estimators // 4)
    estimates = components * (q + 4) * (estimators + q)  # with a matrix for each component
    cells = max(config.folds, 1) * (data + estimates)
    bootstraps = any(fitted.criterion == "lrt" for fitted in fits)
    slow = bootstraps or any(method.is_slow for method in study.methods.values())
    return max(1, min(CELLS_PER_BATCH // cells, LARGEST_SLOW_BATCH if slow else LARGEST_BATCH))


def cut_into_batches(study: Study, stretches: Iterable[Batch]) -> list[Batch]:
    """Divide the missing ranges of replicates into batches, in the order in which to run them.

    Each range's batches are spread over the whole run. Any part of the run then has the same mix of
    quick and slow scenarios, and foretells the time of the rest.

    The cuts divide all of a scenario's replicates evenly, whichever of them are missing. So two
    runs of one config write the same files, should a lock fail to keep them apart.
    """
    timed, total = [], study.config.replicates
    for number, stretch in enumerate(stretches):
        start, stop = stretch.replicates.start, stretch.replicates.stop
        count = math.ceil(total / batch_size(study, stretch.scenario))
        cuts = (at * total // count for at in range(count))
        edges = [start, *(cut for cut in cuts if start < cut < stop), stop]
        offset = number * _GOLDEN_RATIO % 1  # these fall evenly on (0, 1), however many there are
        for at, ends in enumerate(pairwise(edges)):
            batch = replace(stretch, replicates=range(*ends))
            timed.append(((at + offset) / (len(edges) - 1), batch))
    return [batch for _, batch in sorted(timed, key=lambda pair: pair[0])]
