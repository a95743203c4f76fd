"""The one fit: every analysis of a batch of samples, with its choice of J and cross-validation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from mixliu_cli.engine.analysis import Analysis
from mixliu_cli.engine.degeneracy import Grade
from mixliu_cli.engine.estimation import Solution, Solver
from mixliu_cli.engine.samples import Floats, Integers, Samples
from mixliu_cli.engine.selection import Choice, choose_components
from mixliu_cli.engine.streams import substreams

CELLS_AT_A_TIME = 4_000_000  # numbers in the designs of the folds that are fitted together


@dataclass(frozen=True)
class HeldOut:
    """How an analysis did on rows that its fit, and its choice of J, never saw."""

    errors: Floats  # (B, n): each response less its prediction
    log_densities: Floats  # (B, n): each row's part of the log-likelihood
    failed_folds: Integers  # (B,)
    unsound_folds: Integers  # (B,): failed, or spurious


@dataclass(frozen=True)
class Result:
    """One analysis of B samples."""

    candidates: list[Solution]  # one for each number of components, rising
    choice: Choice
    held_out: HeldOut | None = None

    def chosen(self) -> Iterator[tuple[Integers | slice, Solution]]:
        """Yield, for each number of components that was chosen, its samples and their fits."""
        if len(self.candidates) == 1:
            yield slice(None), self.candidates[0]
            return
        for index in np.unique(self.choice.index):
            members = np.flatnonzero(self.choice.index == index)
            yield members, self.candidates[index][members]


def fit(
    samples: Samples, analyses: Sequence[Analysis], folds: Integers | None = None
) -> list[Result]:
    """Scale, search, fit and choose J, for each analysis and each sample. Return one result each.

    A hard sample gets a status, never an exception. A fit depends only on its sample, key and
    start: not on the other samples, nor on which other analyses are asked for. Unless the samples
    are marked `stands_alone`, that holds to the last digit.

    Parameters
    ----------
    samples : B samples of n rows. `mixliu fit` has a batch of one.
    folds : (n,), each row's fold, numbered from 0. With it, the whole analysis is repeated
        without each fold, and scored on that fold. A group's rows must share a fold.
    """
    solver, results = Solver(samples), []
    for analysis in analyses:
        candidates = [solver.solve(analysis, J) for J in analysis.components]
        results.append(Result(candidates, choose_components(solver, candidates)))
    if folds is None:
        return results
    held_out = cross_validate(samples, analyses, folds)
    return [replace(each, held_out=scores) for each, scores in zip(results, held_out, strict=True)]


@np.errstate(all="ignore")
def cross_validate(
    samples: Samples, analyses: Sequence[Analysis], folds: Integers
) -> list[HeldOut]:
    """Score each analysis on each fold (n,), with `fit` to the other folds."""
    size, n = samples.response.shape
    scores = [HeldOut(*np.empty((2, size, n)), *np.zeros((2, size), np.int64)) for _ in analyses]
    # Which columns are aliased differs between folds, so those cannot be fitted together.
    alone = any(analysis.stabilize for analysis in analyses)
    at_a_time = 1 if alone else max(1, CELLS_AT_A_TIME // samples.design.size)
    sizes = np.bincount(folds)
    for _, alike in groupby(range(len(sizes)), lambda fold: (sizes[fold], fold // at_a_time)):
        numbers = list(alike)
        training, testing = _split(samples, folds, numbers)
        members = np.tile(np.arange(size), len(numbers))
        rows = np.array([np.flatnonzero(folds == fold) for fold in numbers]).repeat(size, axis=0)
        # One copy of each start for all the analyses that have it, so that they share their work.
        starts = {id(a.start): a.start and a.start[members] for a in analyses}
        in_folds = [
            replace(a, start=starts[id(a.start)], follow_all_starts=False) for a in analyses
        ]
        for analysis, result, score in zip(analyses, fit(training, in_folds), scores, strict=True):
            for chosen, solution in result.chosen():
                unseen, fits = testing[chosen], solution.fits
                cells = (members[chosen, None], rows[chosen])
                score.errors[cells] = unseen.response - analysis.predict(fits, unseen)
                score.log_densities[cells] = fits.log_density(unseen)
                owners, unsound = members[chosen], solution.grades != Grade.SOUND
                score.failed_folds[:] += np.bincount(owners[fits.failed], minlength=size)
                score.unsound_folds[:] += np.bincount(owners[unsound], minlength=size)
    return scores


def _split(samples: Samples, folds: Integers, numbers: list[int]) -> tuple[Samples, Samples]:
    """Stack the training rows and the held-out rows of these folds, one fold after another."""
    training, testing = [], []
    for fold in numbers:
        keyed = replace(samples, keys=substreams(samples.keys, f"fold {fold}"))
        training.append(keyed.subset(np.flatnonzero(folds != fold)))
        testing.append(keyed.subset(np.flatnonzero(folds == fold)))
    return Samples.concatenate(training), Samples.concatenate(testing)
