"""Detect fits that should not be trusted.

A fit is *spurious* when a component rests on a few rows that happen to lie on a line. It is
*separated* when a coefficient can run off to infinity. Its components *coincide* when two of them
describe the same regression. A fit that neither failed nor is spurious is *sound*.
"""

from dataclasses import replace
from enum import IntEnum
from itertools import combinations

import numpy as np

from mixliu_cli.engine.canonical import Canonical, weighted_gram
from mixliu_cli.engine.kernels.state import Status
from mixliu_cli.engine.parameters import Fits, Mixtures
from mixliu_cli.engine.samples import Booleans, Floats, Integers, Samples

LEAST_VARIANCE_RATIO = 1e-3
NARROW_HANDICAP = 20.0  # in log-likelihood
WORST_SCORE = -1e300
FLAT = 1e-3  # only a fit with a row of less curvature than this can be separated
UNDETERMINED = 100.0**2  # the variance of a row's log-odds or log-mean
MEMBER = 0.5  # of the component's largest responsibility
# Means closer than this many standard deviations, with variances within this ratio, coincide.
SAME_MEAN, SAME_VARIANCE = 0.25, 1.5


class Grade(IntEnum):
    """Whether a fit is sound, spurious (a component rests on too few rows) or failed.

    A lower value is a better fit.
    """

    SOUND = 0
    SPURIOUS = 1
    FAILED = 2


def grade(fits: Fits, samples: Samples) -> Integers:
    """Return each fit's `Grade`: sound, spurious or failed.

    A fit is spurious if a component holds hardly more rows than it has coefficients, or holds few
    rows and has a tiny variance beside the others'. There may be several fits for each sample,
    equally many, with those of the first sample first.
    """
    # A count's likelihood is bounded, so its component only needs a row for each coefficient.
    least_rows = fits.coefficient_counts + (-0.5 if fits.family.discrete else 2)
    rows = _rows_held(fits, samples)
    spurious = (rows < least_rows) | (_narrow(fits) & (rows < 5 * least_rows))
    return np.where(fits.broken, Grade.FAILED, spurious.any(axis=1) & (fits.weights.shape[1] > 1))


def score(fits: Fits) -> Floats:
    """Return the number by which a search ranks its fits, the higher the better.

    It is the log-likelihood with any penalty, less a handicap if a component has a tiny variance
    beside the others'. Such a component is often a chance pattern, so it must win by a wide margin.
    """
    scores = np.where(np.isfinite(fits.objective), fits.objective, WORST_SCORE)
    return scores - NARROW_HANDICAP * _narrow(fits).any(axis=1)


@np.errstate(all="ignore")
def noting_separation(fits: Fits, samples: Samples, spares_intercept: bool = False) -> Fits:
    """Return the fits with the status `SEPARATED` wherever a coefficient has no finite estimate.

    That happens to counts when the covariates separate the successes from the failures, or pick out
    only zeros. It happens to the mixing weights when their covariates separate the components. The
    iterations stop regardless, once the likelihood gains little.

    A ridge parameter k keeps the coefficients finite. `spares_intercept` says that k was not
    applied to the intercept, which can then still run off.
    """
    separated = np.zeros(len(fits), dtype=bool)
    if fits.family.discrete:
        variances = fits.family.variance(fits.components(samples))
        if (flat := np.flatnonzero((variances < FLAT).any(axis=(1, 2)))).size:
            separated[flat] = _separated_counts(fits[flat], samples[flat], spares_intercept)
    if samples.weight_design is not None and fits.weights.shape[1] > 1:
        weights = fits.mixing_probabilities(samples)
        curvature = weights * (1 - weights) * samples.unit_shares[:, None]
        gram = weighted_gram(samples.weight_design, curvature)
        present = samples.frequency_weights > 0
        separated |= _undetermined(samples.weight_design, gram, present[:, None])
    return replace(fits, status=np.where(separated & ~fits.failed, Status.SEPARATED, fits.status))


@np.errstate(all="ignore")
def coinciding(mixtures: Mixtures, samples: Samples) -> Booleans:
    """Mark the pairs of components that describe nearly the same regression.

    A pair coincides when its variances are alike and its means are a small fraction of a standard
    deviation apart, in root mean square over the rows. With groups, the rows of a group add up
    their squared gaps. Returns booleans (B, J, J), set above the diagonal only.
    """
    (size, J), at = mixtures.weights.shape, mixtures.components(samples)
    means, variances = mixtures.family.mean(at), mixtures.family.variance(at)
    counts, units = samples.frequency_weights, samples.unit_shares.sum(axis=1)
    pairs = np.zeros((size, J, J), dtype=bool)
    for a, b in combinations(range(J), 2):
        smaller = np.minimum(variances[:, a], variances[:, b])
        gap = np.nansum((means[:, a] - means[:, b]) ** 2 / smaller * counts, axis=1) / units
        ratios = np.maximum(variances[:, a], variances[:, b]) / smaller
        ratio = samples.mean_over_rows(ratios[:, None])[:, 0]
        # A count's variance follows its mean, unless it has a parameter for it.
        alike = ratio < SAME_VARIANCE if mixtures.family.blocks else True
        pairs[:, a, b] = (gap < SAME_MEAN**2) & alike
    return pairs


def _narrow(fits: Fits) -> Booleans:
    return fits.variances < LEAST_VARIANCE_RATIO * fits.variances.max(axis=1, keepdims=True)


@np.errstate(all="ignore")
def _rows_held(fits: Fits, samples: Samples) -> Floats:
    each = len(fits) // len(samples)
    if samples.groups is None:
        return samples.sizes.repeat(each)[:, None] * fits.weights
    # Weights are shares of the groups, which may differ in size.
    rows = np.empty(fits.weights.shape)
    for first in range(each):
        responsibilities = fits[first::each].responsibilities(samples)
        rows[first::each] = (responsibilities * samples.frequency_weights[:, None]).sum(axis=2)
    return rows


def _separated_counts(fits: Fits, samples: Samples, spares_intercept: bool) -> Booleans:
    canonical = Canonical(fits, samples)
    shares = canonical.responsibilities / np.maximum(samples.frequency_weights[:, None], 1e-300)
    members = shares >= MEMBER * shares.max(axis=2, keepdims=True)
    penalty = fits.k[:, :, None, None] * np.diag(
        np.arange(samples.design.shape[2]) >= spares_intercept
    )
    return _undetermined(samples.design, with_zeros_known(canonical.gram, fits) + penalty, members)


def with_zeros_known(information: Floats, fits: Fits) -> Floats:
    """Return Fisher information matrices (B, J, q, q) that take a sparse fit's zeros as known.

    A huge number is added to the diagonal for each coefficient that the lasso or SCAD set to 0.
    Other fits' matrices are returned as they are.
    """
    if not fits.is_sparse:
        return information
    return information + 1e12 * (fits.coefficients == 0)[..., None] * np.eye(information.shape[2])


def _undetermined(design: Floats, information: Floats, counted: Booleans) -> Booleans:
    """Tell, for each fit, whether the data leave some row's linear predictor undetermined.

    That is so if its variance x'A⁻¹x is huge, where A is a component's Fisher `information`. Only
    the rows that `counted` marks are looked at.
    """
    return np.any(counted & ~(leverages(design, information) < UNDETERMINED), axis=(1, 2))


def leverages(design: Floats, information: Floats) -> Floats:
    """Return x'A⁻¹x for each row x of the design and each component's Fisher information A.

    The shape is (B, J, n). The value is huge, and not an error, where A is singular in the
    direction of x.
    """
    scale = np.sqrt(np.diagonal(information, axis1=2, axis2=3)) + 1e-100
    correlation = np.nan_to_num(information / scale[..., None] / scale[:, :, None])
    inverse = np.linalg.inv(correlation + 1e-13 * np.eye(design.shape[2]))
    rows = design[:, None] / scale[:, :, None]
    return np.einsum("bjnq,bjnq->bjn", rows @ inverse, rows)
