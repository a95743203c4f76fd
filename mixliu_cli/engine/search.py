"""Search for the highest local maxima of each sample's likelihood, by EM from many starts.

A *run* is EM from one random start. The runs advance in stages of a few iterations. After each
stage, runs that have reached the same point are merged, and the least promising are dropped.
docs/starts.md describes the search for users.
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
    """One stage of a search: how many of the best EM runs go on, and for how many iterations."""

    survivors: int  # how many of each sample's best runs take part
    iterations: int


class Round(NamedTuple):
    """A set of starting values in a search, and the stages of EM that they go through.

    The first round's starts are random. A later round's are variations on the best fit so far.
    """

    numbers: range  # of its starts
    stages: tuple[Stage, ...]


class Schedule(NamedTuple):
    """The plan of a search for maxima: its rounds of starts, and when runs end or merge."""

    rounds: tuple[Round, ...]
    tolerance: float = 1e-4  # a run ends when its log-likelihood gains less
    merge_within: float = 1e-2  # two runs this close, in log-likelihood and in weight, go on as one
    agreeing: int = 1  # starts that must reach a sound best fit for that to be the answer


def _quick(starts: int, J: int, work: int) -> list[Schedule]:
    """List the search plans for a simulation study, from the cheapest to the most thorough.

    A sample goes on to the next plan only if the one before left its best maximum in doubt. `work`
    is the number of multiplications in one iteration.
    """
    screening = [_screening(starts)] if J <= 2 and starts >= LEAST_TO_SCREEN else []
    return [*screening, _elimination(starts, J), _thorough(starts, J, work)]


def _thorough(starts: int, J: int, work: int) -> Schedule:
    """Return the search plan that runs EM to convergence from every start.

    `work` is the number of multiplications in one iteration. Where it is large, the runs that lag
    behind are dropped after all, to bound the time.
    """
    each_stage = THOROUGH_WORK / work / 3  # iterations for each start

    def stages(count: int) -> tuple[Stage, ...]:
        def stage(usual: int, most: int) -> Stage:
            return Stage(min(count, max(MAXIMA_KEPT, ceil(count * each_stage / usual))), most)

        first = Stage(count, int(min(20, max(5, each_stage))))
        return first, stage(30, 40), stage(60, 100), stage(60, 1000)

    return Schedule(_rounds(starts, J, stages), tolerance=1e-6, merge_within=1e-3)


def _screening(starts: int) -> Schedule:
    """Return the cheapest search plan: a few iterations of EM from a fifth of the starts.

    Its best fit is accepted if half of those starts reach it. That happens so soon only where the
    components lie well apart.
    """
    few = starts // 5
    return Schedule((Round(range(few), (Stage(few, 15),)),), tolerance=1e-3, agreeing=few // 2)


def _elimination(starts: int, J: int) -> Schedule:
    """Return the search plan that tries all starts briefly, and goes on only with the best."""

    def stages(count: int) -> tuple[Stage, ...]:
        return Stage(count, 8), Stage(ceil(count / 3), 15), Stage(ceil(count / 10) + 1, 200)

    return Schedule(_rounds(starts, J, stages))


def _rounds(starts: int, J: int, stages: Callable[[int], tuple[Stage, ...]]) -> tuple[Round, ...]:
    """Divide a search's starts into a random round and a round that varies the best fit.

    Only three or more components get the second round, since a random start seldom places them all
    well. `stages` gives the stages of EM for a round of so many starts.
    """
    random = starts if J <= 2 else ceil(starts * RANDOM_SHARE)
    return tuple(
        Round(some, stages(len(some))) for some in (range(random), range(random, starts)) if some
    )


@dataclass(frozen=True)
class Maxima:
    """The results of a search's EM runs, equally many for each sample, the best first.

    Where several runs reached the same maximum, one of them counts them all in its
    `agreeing_starts`. The others have a count of 0, and come last.
    """

    fits: Fits  # one sample's after another's
    grades: Integers  # (B, runs)
    scores: Floats  # (B, runs)

    @classmethod
    def ranked(cls, fits: Fits, grades: Integers, merge_within: float | None = None) -> "Maxima":
        """Sort each sample's fits from best to worst, and merge those at the same maximum.

        `grades` (samples, runs) says whether each fit is sound, spurious or failed, and comes
        before the likelihood. For runs that have not converged, give `merge_within`: two are then
        merged if both their log-likelihoods and their largest weights differ by less.
        """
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
        """Join the search results of several batches of samples into one."""
        return cls(
            Fits.concatenate([part.fits for part in parts]),
            np.concatenate([part.grades for part in parts]),
            np.concatenate([part.scores for part in parts]),
        )

    def joined(self, other: "Maxima", merge_within: float | None = None) -> "Maxima":
        """Return these runs and the `other` runs on the same samples, ranked together."""
        places = np.hstack([self._places, len(self.fits) + other._places])
        fits = Fits.concatenate([self.fits, other.fits])[places.ravel()]
        return Maxima.ranked(fits, np.hstack([self.grades, other.grades]), merge_within)

    def __setitem__(self, members: Integers, other: "Maxima") -> None:
        self.fits[self._places[members].ravel()] = other.fits
        self.grades[members], self.scores[members] = other.grades, other.scores

    @property
    def starts(self) -> Integers:
        """How many of the search's starts led to each maximum, as (samples, runs)."""
        return self.fits.agreeing_starts.reshape(self.grades.shape)

    def at(self, rank: int | Integers) -> Fits:
        """Return each sample's fit at this rank in its search, where rank 0 is the best."""
        return self.fits[self._places[np.arange(len(self.grades)), rank]]

    def leading(self, count: int) -> "Maxima":
        """Return the search's results with only each sample's best `count` maxima."""
        fits = self.fits[self._places[:, :count].ravel()]
        return Maxima(fits, self.grades[:, :count], self.scores[:, :count])

    @property
    def _places(self) -> Integers:
        return np.arange(len(self.fits)).reshape(self.grades.shape)


def _sorted(*keys: NDArray[np.generic]) -> Integers:
    """Return the indices that sort each row of a table by several keys, the last key first.

    The keys have the table's shape. The indices point into the flattened table.
    """
    size, runs = keys[0].shape
    return np.lexsort(keys) + runs * np.arange(size)[:, None]


@dataclass(frozen=True)
class Objective:
    """What a search maximises: the likelihood of these samples, with any penalty or prior."""

    samples: Samples
    model: Model
    shrinkage: Shrinkage

    def __getitem__(self, members: Integers) -> "Objective":
        return Objective(self.samples[members], self.model, self.shrinkage[members])

    def maximise(
        self, starts: Iterable[Mixtures], stages: Sequence[Stage], schedule: Schedule
    ) -> Maxima:
        """Run EM from the starts through the search's stages, and return the ranked maxima.

        The starts come in several batches, to bound the memory. Each batch has equally many for
        every sample.
        """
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
        """Refit the leading maxima to all rows, after a search that used only the subset `few`.

        Only those too close to the best for the subset to decide are refitted. Returns all the
        maxima, ranked again.
        """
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
        """Continue EM, in place, for the runs in `fits` that the mask `going` (B, runs) marks."""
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
    """Search for the highest local maxima of each sample's likelihood, from random starts.

    Parameters:
        samples: B samples, on the scale on which they are to be fitted.
        model: the family and the number of components.
        shrinkage: any penalty or prior that is to be added to the likelihood.
        starts: how many starts to try for each sample.
        follow_all: run every start to convergence, as far as time allows, and keep every maximum.
            Otherwise a sample gets a longer search only if a shorter one leaves it in doubt.

    Returns:
        Each sample's maxima, the best first. Sound fits come before spurious and failed ones.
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
