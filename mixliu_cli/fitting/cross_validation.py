"""Cross-validation for `fit --cv`: split one data set into folds, and compare the methods."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixliu_cli.engine import METHODS, Analysis, Integers, Samples
from mixliu_cli.engine.fit import cross_validate
from mixliu_cli.engine.streams import key_for, uniforms
from mixliu_cli.errors import InputError
from mixliu_cli.fitting.data_checks import shortage

MOST_COPIES = 2_000_000  # of a frequency table's rows, that are dealt one at a time


class Folds(NamedTuple):
    """One sample, with the cross-validation fold of each of its rows."""

    sample: Samples  # a row whose copies went to several folds is here once for each
    of_rows: Integers  # (n,): each row's fold, from 0


@dataclass(frozen=True)
class Score:
    """One method's cross-validated prediction error (RMSEP) and log-likelihood.

    The standard errors take the rows, or the groups, as independent.
    """

    method: str
    algorithm: str
    rmsep: float
    rmsep_se: float
    log_likelihood: float  # per row
    log_likelihood_se: float
    unsound_folds: int  # they count in the scores like the others


def assign_folds(sample: Samples, analysis: Analysis, count: int, seed: int) -> Folds:
    """Split the sample's rows at random into `count` folds for cross-validation.

    Groups stay whole. Without groups, each copy of a row with a frequency is assigned by itself.
    Raises `InputError` if the rows left without a fold are too few to fit.
    """

    def dealt(units: int, kind: str) -> Integers:
        if not 2 <= count <= units:
            raise InputError(
                f"--cv takes from 2 folds to one for each {kind} ({units:,}), not {count}."
            )
        return uniforms(key_for(seed, "folds"), units)[0].argsort() % count

    if sample.groups is not None:
        folds = Folds(sample, dealt(sample.groups.max() + 1, "group")[sample.groups[0]])
    elif sample.frequencies is None:
        folds = Folds(sample, dealt(sample.design.shape[1], "row"))
    else:
        bundle = max(1.0, sample.sizes[0] / MOST_COPIES)
        copies = np.maximum(sample.frequencies[0] // bundle, 1).astype(int)
        folds = _with_rows_split(sample, copies, dealt(copies.sum(), "row"))
    if fault := shortage(_least_training(folds), analysis, analysis.components[0]):
        raise InputError(f"--cv {count} leaves {fault}. Use more folds, or fewer components.")
    return folds


def _with_rows_split(sample: Samples, copies: Integers, of_copies: Integers) -> Folds:
    """Split each row of a frequency table into one row for each fold that its copies went to.

    `copies` (n,) counts each row's copies, and `of_copies` gives each copy's fold.
    """
    count, owners = of_copies.max() + 1, np.arange(len(copies)).repeat(copies)
    pairs, held = np.unique(owners * count + of_copies, return_counts=True)
    rows, of_rows = np.divmod(pairs, count)
    frequencies = (sample.frequency_weights / copies)[:, rows] * held
    return Folds(replace(sample.rows(rows), frequencies=frequencies), of_rows)


@np.errstate(all="ignore")
def compare_methods(folds: Folds, analysis: Analysis) -> list[Score]:
    """Cross-validate the user's method and every built-in one, on the same folds.

    The built-in ones have their default options. Each method standardises, finds its starts and
    chooses its number of components from the training rows alone. A method for which those rows are
    too few is left out.
    """
    sample, training, rivals = folds.sample, _least_training(folds), []
    methods = {name: kind() for name, kind in METHODS.items()}
    methods[analysis.method.name] = analysis.method
    for method in methods.values():
        algorithm = analysis.algorithm if analysis.algorithm in method.algorithms else "em"
        rival = replace(analysis, method=method, algorithm=algorithm, robust=False)
        if counts := tuple(J for J in rival.components if not shortage(training, rival, J)):
            rivals.append(replace(rival, components=counts))
    scores = []
    for rival, held_out in zip(rivals, cross_validate(sample, rivals, folds.of_rows), strict=True):
        largest = abs(held_out.errors).max() or 1.0  # dividing by it keeps fourth powers in range
        square, square_se = _mean_per_row(sample, (held_out.errors[0] / largest) ** 2)
        rmsep = float(largest * np.sqrt(square))
        # By the delta method, the root halves the mean square's relative error.
        rmsep_se = rmsep * square_se / square / 2 if square else 0.0
        density = _mean_per_row(sample, (held_out.log_densities / sample.frequency_weights)[0])
        unsound = int(held_out.unsound_folds[0])
        scores.append(Score(rival.method.name, rival.algorithm, rmsep, rmsep_se, *density, unsound))
    return scores


def _least_training(folds: Folds) -> Samples:
    """Return the smallest training sample: the rows that are not in the largest fold."""
    largest = np.bincount(folds.of_rows, folds.sample.frequency_weights[0]).argmax()
    return folds.sample.subset(np.flatnonzero(folds.of_rows != largest))


def _mean_per_row(sample: Samples, values: np.ndarray) -> tuple[float, float]:
    """Return the mean of `values` over the sample's rows, and its standard error.

    Frequencies are counted, and with groups the standard error is clustered.
    """
    counts = sample.frequency_weights[0]
    mean = np.average(values, weights=counts)
    if sample.groups is None:
        count, squares = counts.sum(), counts @ (values - mean) ** 2
    else:
        totals = np.bincount(sample.groups[0], counts * (values - mean))
        count, squares = len(totals), totals @ totals
    return float(mean), float(np.sqrt(squares * count / (count - 1)) / counts.sum())
