"""Tell a sound fit from one that is spurious, separated, or has components that coincide."""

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
    """How far a maximum can be trusted. Less is better."""

    SOUND = 0
    SPURIOUS = 1
    FAILED = 2


def grade(fits: Fits, samples: Samples) -> Integers:
    """Grade each fit. It is spurious when a few rows hold up a component, or a very narrow one.

    The fits are one to a sample, or as many for each sample, one sample's after another's.
    """
    # A count's likelihood is bounded, so its component only needs a row for each coefficient.
    least_rows = fits.coefficient_counts + (-0.5 if fits.family.discrete else 2)
    rows = _rows_held(fits, samples)
    spurious = (rows < least_rows) | (_narrow(fits) & (rows < 5 * least_rows))
    return np.where(fits.broken, Grade.FAILED, spurious.any(axis=1) & (fits.weights.shape[1] > 1))


def score(fits: Fits) -> Floats:
    """Return what ranks maxima of one grade. A narrow component must win by a wide margin."""
    scores = np.where(np.isfinite(fits.objective), fits.objective, WORST_SCORE)
    return scores - NARROW_HANDICAP * _narrow(fits).any(axis=1)


@np.errstate(all="ignore")
def noting_separation(fits: Fits, samples: Samples, spares_intercept: bool = False) -> Fits:
    """Give the status `separated` to fits in which a linear predictor can run off to infinity.

    Counts do this when a line parts the successes from the failures, or fits only zeros. Weights
    do it when their covariates part the components. The loop stops where the gain is negligible.
    A fit's k holds its coefficients back, but not the intercept if it `spares_intercept`.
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
    """Find the pairs of components that the rows cannot tell apart: (B, J, J), above the diagonal.

    The gap is a root mean square over the rows, or over the groups, whose rows add up theirs.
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
    """Add to A (B, J, q, q) that a coefficient which a sparse fit holds at 0 is known."""
    if fits.penalty is None:
        return information
    return information + 1e12 * (fits.coefficients == 0)[..., None] * np.eye(information.shape[2])


def _undetermined(design: Floats, information: Floats, counted: Booleans) -> Booleans:
    """Tell whether x'A⁻¹x is vast in a row that counts, for any component."""
    return np.any(counted & ~(leverages(design, information) < UNDETERMINED), axis=(1, 2))


def leverages(design: Floats, information: Floats) -> Floats:
    """Return x'A⁻¹x, as (B, J, n). It is vast for a row of which a component's A knows nothing."""
    scale = np.sqrt(np.diagonal(information, axis1=2, axis2=3)) + 1e-100
    correlation = np.nan_to_num(information / scale[..., None] / scale[:, :, None])
    inverse = np.linalg.inv(correlation + 1e-13 * np.eye(design.shape[2]))
    rows = design[:, None] / scale[:, :, None]
    return np.einsum("bjnq,bjnq->bjn", rows @ inverse, rows)
