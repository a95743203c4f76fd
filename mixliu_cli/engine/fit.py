"""`fit`, the engine's entry point: it fits a batch of samples in each of several ways.

For each analysis it also chooses the number of components and, if asked, cross-validates.
"""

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
    """The cross-validation results of one analysis, for B samples of n rows.

    Each row is predicted by a fit, and a choice of the number of components, made without it.
    """

    errors: Floats  # (B, n): each response less its prediction
    log_densities: Floats  # (B, n): each row's part of the log-likelihood
    failed_folds: Integers  # (B,)
    unsound_folds: Integers  # (B,): failed, or spurious


@dataclass(frozen=True)
class Result:
    """What one analysis found in a batch of samples.

    That is its fits for each number of components, the choice among those numbers for each sample,
    and the results of cross-validation if it was asked for.
    """

    candidates: list[Solution]  # one for each number of components, rising
    choice: Choice
    held_out: HeldOut | None = None

    def chosen(self) -> Iterator[tuple[Integers | slice, Solution]]:
        """Yield the samples that chose each number of components, with their fits.

        Each item is an index into the batch, and the `Solution` of just those samples.
        """
        if len(self.candidates) == 1:
            yield slice(None), self.candidates[0]
            return
        for index in np.unique(self.choice.index):
            members = np.flatnonzero(self.choice.index == index)
            yield members, self.candidates[index][members]


def fit(
    samples: Samples, analyses: Sequence[Analysis], folds: Integers | None = None
) -> list[Result]:
    """Fit every sample by every analysis, and choose each sample's number of components.

    A fit depends only on its sample, the sample's random key and the start: not on the other
    samples, nor on which other analyses are asked for. Unless the samples are marked
    `stands_alone`, that holds to the last digit.

    Parameters:
        samples: B samples of n rows. `mixliu fit` has a batch of one.
        analyses: the ways to fit them. Work that several share is done once.
        folds: (n,), each row's fold for cross-validation, numbered from 0. The whole analysis is
            then repeated without each fold, and scored on that fold. A group's rows must share a
            fold.

    Returns:
        A `Result` for each analysis, in order. A sample that cannot be fitted gets a status that
            says so, and never raises an exception.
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
    """Cross-validate each analysis: fit without each fold in turn, and predict that fold.

    `folds` (n,) gives each row's fold, the same in every sample. Returns the prediction errors and
    log densities of all rows, as one `HeldOut` for each analysis.
    """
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
    """Return the training samples and the test samples for the folds listed in `numbers`.

    Each is one batch: all samples for the first listed fold, then all for the second, and so on.
    `folds` gives each row's fold.
    """
    training, testing = [], []
    for fold in numbers:
        keyed = replace(samples, keys=substreams(samples.keys, f"fold {fold}"))
        training.append(keyed.subset(np.flatnonzero(folds != fold)))
        testing.append(keyed.subset(np.flatnonzero(folds == fold)))
    return Samples.concatenate(training), Samples.concatenate(testing)
