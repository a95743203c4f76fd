"""Search each sample for its best maxima, by short runs of EM from many starts.

A search goes in stages. After each, runs that have met go on as one, and the least promising stop.
docs/starts.md describes it for users.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixliu_cli.engine.degeneracy import Grade, grade, score
from mixliu_cli.engine.em import Rules, Shrinkage, run
from mixliu_cli.engine.kernels.state import Status
from mixliu_cli.engine.parameters import Fits, Mixtures, Model
from mixliu_cli.engine.samples import Booleans, Floats, Integers, Samples
from mixliu_cli.engine.starts import Starts, thinned, variations, without_leverage

DEFAULT_STARTS = 40
MAXIMA_KEPT = 5  # for a method to fall back on
SAME_MAXIMUM = 0.02  # in log-likelihood
LEAST_TO_SCREEN = 40  # starts; a fifth of fewer would prove too little
RANDOM_SHARE = 0.6  # of the starts, with three or more components
THOROUGH_WORK = 2e7  # multiplications for each start: about two seconds for 1000
CELLS_AT_A_TIME = 200_000  # coefficients of the starts in hand, which bounds the memory
TOO_CLOSE_TO_CALL = 3.0  # times √rows, as chance moves the gap between two log-likelihoods
CONFIRMING = Rules(tolerance=1e-3, max_iterations=20)


class Stage(NamedTuple):
    """A short run of EM."""

    survivors: int  # how many of each sample's best runs take part
    iterations: int


class Round(NamedTuple):
    """The first round's starts are random. A later one's vary the best fit so far."""

    numbers: range  # of its starts
    stages: tuple[Stage, ...]


class Schedule(NamedTuple):
    """How the work of a search is shared among its starts."""

    rounds: tuple[Round, ...]
    tolerance: float = 1e-4  # a run ends when its log-likelihood gains less
    merge_within: float = 1e-2  # two runs this close, in log-likelihood and in weight, go on as one
    agreeing: int = 1  # starts that must reach a sound best fit for that to be the answer


def _quick(starts: int, J: int, work: int) -> list[Schedule]:
    """List the schedules for many samples. Each is for those that the one before left in doubt."""
    screening = [_screening(starts)] if J <= 2 and starts >= LEAST_TO_SCREEN else []
    return [*screening, _elimination(starts, J), _thorough(starts, J, work)]


def _thorough(starts: int, J: int, work: int) -> Schedule:
    """Follow every start to its end. Where an iteration is much `work`, drop the laggards."""
    each_stage = THOROUGH_WORK / work / 3  # iterations for each start

    def stages(count: int) -> tuple[Stage, ...]:
        def stage(usual: int, most: int) -> Stage:
            return Stage(min(count, max(MAXIMA_KEPT, ceil(count * each_stage / usual))), most)

        first = Stage(count, int(min(20, max(5, each_stage))))
        return first, stage(30, 40), stage(60, 100), stage(60, 1000)

    return Schedule(_rounds(starts, J, stages), tolerance=1e-6, merge_within=1e-3)


def _screening(starts: int) -> Schedule:
    """Try a fifth of the starts briefly. They agree so soon only if the components lie apart."""
    few = starts // 5
    return Schedule((Round(range(few), (Stage(few, 15),)),), tolerance=1e-3, agreeing=few // 2)


def _elimination(starts: int, J: int) -> Schedule:
    """Try all of the starts, and go on with only the early leaders."""

    def stages(count: int) -> tuple[Stage, ...]:
        return Stage(count, 8), Stage(ceil(count / 3), 15), Stage(ceil(count / 10) + 1, 200)

    return Schedule(_rounds(starts, J, stages))


def _rounds(starts: int, J: int, stages: Callable[[int], tuple[Stage, ...]]) -> tuple[Round, ...]:
    """Split the starts: with three or more components, a random one seldom gets them all right."""
    random = starts if J <= 2 else ceil(starts * RANDOM_SHARE)
    return tuple(
        Round(some, stages(len(some))) for some in (range(random), range(random, starts)) if some
    )


@dataclass(frozen=True)
class Maxima:
    """Equally many runs for each sample, from the most promising to the least.

    Of runs that have met, one has them all as its `agreeing_starts`. The rest have 0, and come
    last.
    """

    fits: Fits  # one sample's after another's
    grades: Integers  # (B, runs)
    scores: Floats  # (B, runs)

    @classmethod
    def ranked(cls, fits: Fits, grades: Integers, merge_within: float | None = None) -> "Maxima":
        """Rank fits in any order. Unfinished runs have met if they lie within `merge_within`."""
        scores, starts = score(fits), fits.agreeing_starts.reshape(grades.shape)
        places = _sorted(-scores.reshape(grades.shape), grades, starts == 0)
        met = abs(np.diff(scores[places])) < (merge_within or SAME_MAXIMUM)
        met &= np.diff(grades.take(places)) == 0
        if merge_within:
            met &= abs(np.diff(fits.weights.max(axis=1)[places])) < merge_within
        leaders = np.flatnonzero(np.column_stack([np.ones(len(met), dtype=bool), ~met]))
        together = np.zeros(len(fits), dtype=np.int64)
        together[leaders] = np.add.reduceat(starts.take(places).ravel(), leaders)
        leaders_first = _sorted(together.reshape(grades.shape) == 0)
        places = places.take(leaders_first)
        fits = replace(fits[places.ravel()], agreeing_starts=together[leaders_first.ravel()])
        return cls(fits, grades.take(places), scores[places])

    @classmethod
    def concatenate(cls, parts: Sequence["Maxima"]) -> "Maxima":
        """Join the maxima of different samples."""
        return cls(
            Fits.concatenate([part.fits for part in parts]),
            np.concatenate([part.grades for part in parts]),
            np.concatenate([part.scores for part in parts]),
        )

    def joined(self, other: "Maxima", merge_within: float | None = None) -> "Maxima":
        """Add more runs on the same samples."""
        places = np.hstack([self._places, len(self.fits) + other._places])
        fits = Fits.concatenate([self.fits, other.fits])[places.ravel()]
        return Maxima.ranked(fits, np.hstack([self.grades, other.grades]), merge_within)

    def __setitem__(self, members: Integers, other: "Maxima") -> None:
        self.fits[self._places[members].ravel()] = other.fits
        self.grades[members], self.scores[members] = other.grades, other.scores

    @property
    def starts(self) -> Integers:
        """How many starts each run stands for, as (B, runs)."""
        return self.fits.agreeing_starts.reshape(self.grades.shape)

    def at(self, rank: int | Integers) -> Fits:
        """Return each sample's maximum of this rank, counted from 0."""
        return self.fits[self._places[np.arange(len(self.grades)), rank]]

    def leading(self, count: int) -> "Maxima":
        """Keep each sample's best `count` runs."""
        fits = self.fits[self._places[:, :count].ravel()]
        return Maxima(fits, self.grades[:, :count], self.scores[:, :count])

    @property
    def _places(self) -> Integers:
        return np.arange(len(self.fits)).reshape(self.grades.shape)


def _sorted(*keys: NDArray[np.generic]) -> Integers:
    """Return the flat indices that sort each row, by the last key first."""
    size, runs = keys[0].shape
    return np.lexsort(keys) + runs * np.arange(size)[:, None]


@dataclass(frozen=True)
class Objective:
    """What is maximised: the likelihood of these samples, with any penalty or prior."""

    samples: Samples
    model: Model
    shrinkage: Shrinkage

    def __getitem__(self, members: Integers) -> "Objective":
        return Objective(self.samples[members], self.model, self.shrinkage[members])

    def maximise(
        self, starts: Iterable[Mixtures], stages: Sequence[Stage], schedule: Schedule
    ) -> Maxima:
        """Run the starts through the stages. Each lot has equally many for every sample."""
        rules = [
            Rules(tolerance=schedule.tolerance, max_iterations=stage.iterations) for stage in stages
        ]
        maxima = None
        for some in starts:
            owners = np.arange(len(some)) // (len(some) // len(self.samples))
            fits = run(self.samples, self.model, some, self.shrinkage, "em", rules[0], owners)
            begun = self._ranked(fits, schedule.merge_within)
            maxima = maxima.joined(begun, schedule.merge_within) if maxima else begun
        assert maxima
        for number, (survivors, _) in enumerate(stages[1:], start=1):
            maxima = maxima.leading(max(survivors, MAXIMA_KEPT))
            going = (maxima.fits.status == Status.ITERATION_LIMIT).reshape(maxima.grades.shape)
            going[:, survivors:] = False
            self._go_on(maxima.fits, going & (maxima.starts > 0), rules[number])
            unfinished = number + 1 < len(stages)
            maxima = self._ranked(maxima.fits, schedule.merge_within if unfinished else None)
        return maxima

    @np.errstate(all="ignore")
    def confirm(self, maxima: Maxima, few: Samples) -> Maxima:
        """Rank anew, on all rows, the leaders that a few of the rows could not tell apart."""
        margin = TOO_CLOSE_TO_CALL * np.sqrt(few.response.shape[1])
        close = (maxima.scores > maxima.scores[:, :1] - margin) & (maxima.starts > 0)
        close &= maxima.grades == maxima.grades[:, :1]
        close[:, 0], close[:, MAXIMA_KEPT:] = True, False
        heights = maxima.fits.objective.reshape(close.shape)
        growth = self.samples.sizes / few.sizes
        behind = (heights[:, :1] - heights) * growth[:, None]
        self._go_on(maxima.fits, close, CONFIRMING)
        heights[~close] = (heights[:, :1] - behind)[~close]  # in proportion to the rows
        failed = maxima.fits.failed.reshape(close.shape)
        return Maxima.ranked(maxima.fits, np.where(failed, Grade.FAILED, maxima.grades))

    def _go_on(self, fits: Fits, going: Booleans, rules: Rules) -> None:
        """Advance, in place, the runs that `going` (B, runs) marks."""
        if going.any():
            places, owners = np.flatnonzero(going), going.nonzero()[0]
            before = fits[places]
            after = run(self.samples, self.model, before, self.shrinkage, "em", rules, owners)
            after.iterations[:] += before.iterations
            fits[places] = replace(after, agreeing_starts=before.agreeing_starts)

    def _ranked(self, fits: Fits, merge_within: float | None) -> Maxima:
        grades = grade(fits, self.samples).reshape(len(self.samples), -1)
        return Maxima.ranked(fits, grades, merge_within)


def search(
    samples: Samples, model: Model, shrinkage: Shrinkage, starts: int, follow_all: bool = False
) -> Maxima:
    """Find where the starts of each of B samples lead, with the best first.

    Parameters
    ----------
    shrinkage : any penalty or prior that is to be added to the likelihood.
    follow_all : follow every start to its end, as far as time allows, and keep every maximum.
        Otherwise a sample gets a longer schedule only if a shorter one leaves it in doubt.
    """
    whole = Objective(samples, model, shrinkage)
    few = thinned(samples, model.J)
    objective = replace(whole, samples=without_leverage(few, model.trim) if model.trim else few)
    _, n, q = few.design.shape
    sizes = (starts, model.J, n * model.J * (q + 3) ** 2 * model.family.search_cost)
    schedule, *further = [_thorough(*sizes)] if follow_all else _quick(*sizes)
    if one_maximum := model.J == 1 and not model.trim:
        schedule, further = _elimination(1, 1), []
    kept = starts if follow_all else MAXIMA_KEPT
    maxima = _in_parts(objective, schedule, kept)
    doubtful = np.arange(len(samples))
    for next_schedule in further:
        agreeing = maxima.starts[:, 0] >= schedule.agreeing
        settled = (maxima.grades[:, 0] == Grade.SOUND) & agreeing
        doubtful, schedule = doubtful[~settled[doubtful]], next_schedule
        if doubtful.size:
            maxima[doubtful] = _in_parts(objective[doubtful], schedule, kept)
    if objective.samples is samples or one_maximum:
        return maxima
    return whole.confirm(maxima, objective.samples)


def _in_parts(objective: Objective, schedule: Schedule, kept: int) -> Maxima:
    size, n, q = objective.samples.design.shape
    starts = schedule.rounds[-1].numbers.stop
    parts = _pieces(range(size), cells_each=starts * objective.model.J * q + n)
    found = [_follow(objective[np.array(part)], schedule).leading(kept) for part in parts]
    return Maxima.concatenate(found)


def _follow(objective: Objective, schedule: Schedule) -> Maxima:
    has_prior = objective.shrinkage.prior_shapes is not None
    starts = Starts.prepare(objective.samples, objective.model, has_prior)
    cells = objective.model.J * objective.samples.design.shape[2]
    maxima = None
    for numbers, stages in schedule.rounds:
        draw = partial(variations, starts, maxima.at(0)) if maxima else starts.draw
        ended = objective.maximise(map(draw, _pieces(numbers, cells)), stages, schedule)
        maxima = maxima.joined(ended) if maxima else ended
    assert maxima
    return maxima


def _pieces(whole: range, cells_each: int) -> Iterator[range]:
    step = max(1, CELLS_AT_A_TIME // cells_each)
    return (whole[first : first + step] for first in range(0, len(whole), step))
