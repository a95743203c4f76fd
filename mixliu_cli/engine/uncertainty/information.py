"""The observed information of a mixture, by the identity of Louis (1982).

It is the information that there would be if each row's component were known, less the variance of
the score over the unknown components. Both are worked out as if each component had its own copy of
every parameter. `Layout.free_parameters` then merges the copies of a shared parameter, and drops
the redundant ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixliu_cli.engine.empirical_bayes import INTERVAL_VARIANCE_COUNT, WEIGHT_COUNT
from mixliu_cli.engine.families import ETA, Derivatives
from mixliu_cli.engine.parameters import Mixtures, Model
from mixliu_cli.engine.samples import Floats, Samples

ROWS_AT_A_TIME = 8192  # few enough to stay in cache
LEAST_EIGENVALUE = 1e-13  # of an information matrix with a unit diagonal


class Layout:
    """The positions of one component's parameters in its part of a Fisher information matrix.

    The regression coefficients come first, then the family's parameters, such as the variance, and
    last the coefficients of the logit of the component's mixing weight.
    """

    def __init__(self, model: Model, samples: Samples) -> None:
        q = samples.design.shape[2]
        r = 1 if samples.weight_design is None else samples.weight_design.shape[2]
        self.model = model
        self.coefficients = slice(q)
        self.scalars = {name: q + at for at, name in enumerate(model.free_blocks)}
        self.size = q + len(self.scalars) + r
        self.logits = slice(self.size - r, self.size)

    def free_parameters(self) -> Floats:
        """Return the 0-1 matrix that maps the model's free parameters to every component's own.

        It has a row for each parameter of each component, and a column for each free parameter. A
        shared parameter has a 1 in every component's row. The first component's logit is fixed at
        0, and has none.
        """
        number = np.arange(self.model.J * self.size).reshape(self.model.J, -1)
        number[0, self.logits] = -1
        for name, at in self.scalars.items():
            if self.model.is_shared(name):
                number[:, at] = at
        return (number.reshape(-1, 1) == np.unique(number[number >= 0])).astype(float)


class Information(NamedTuple):
    """The parts of the observed information of B fits, each with J components of d parameters.

    The observed information is `complete` less `missing`. `Layout` gives the parameters' order.
    """

    complete: Floats  # (B, J, d, J, d): if the components were known
    missing: Floats  # (B, J, d, J, d)
    score_squares: Floats  # (B, J, d, J, d): summed over rows or groups; 0 unless asked for
    at_boundary: Floats  # (B, J, d): what is expected on each bounded parameter, and otherwise 0
    rows: Floats  # (B, J), in each component
    units: Floats  # (B, J): rows, or groups
    weight_slopes: Floats  # (B, J, J, r): of the mean weight j in the logit of component k

    def of_coefficients(self, q: int) -> Floats:
        """Return the Fisher information on each component's q coefficients, as (B, J, q, q).

        This is the complete-data information, which takes each row's component as known.
        """
        return np.einsum("bjajc->bjac", self.complete[:, :, :q, :, :q])


def information(
    samples: Samples, model: Model, fits: Mixtures, robust: bool = False
) -> Information:
    """Compute the parts of the observed information of one fit to each sample.

    With `robust`, the sum of the scores' outer products is computed too, for the sandwich
    estimator.
    """
    parts = [_sum_over_rows(some, model, fits, robust) for some in samples.pieces(ROWS_AT_A_TIME)]
    total = Information(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))
    units = samples.unit_shares.sum(axis=1)
    return total._replace(weight_slopes=total.weight_slopes / units[:, None, None, None])


def prior_information(
    samples: Samples, model: Model, parts: Information, precision: Floats
) -> Floats:
    """Return what the empirical Bayes priors add to the Fisher information matrix.

    `precision` (B, q) is the prior precision of the coefficients. The priors of the weights and the
    variances are included. The result has the shape of `parts.complete`.
    """
    layout, J, q = Layout(model, samples), model.J, precision.shape[1]
    added, logits = np.zeros_like(parts.complete), layout.logits
    for j in range(J):
        added[:, j, :q, j, :q] = precision[:, :, None] * np.eye(q)
    share = J * WEIGHT_COUNT / samples.unit_shares.sum(axis=1)
    added[:, :, logits, :, logits] = (parts.complete[:, :, logits, :, logits].T * share).T
    if (at := layout.scalars.get("variances")) is not None:
        added[:, :, at, :, at] = INTERVAL_VARIANCE_COUNT / 2 * (np.eye(J) - 1 / J)
    return added


def tied(matrices: Floats, free: Floats) -> Floats:
    """Convert Fisher information matrices to the model's free parameters, merging shared ones.

    `matrices` (B, J, d, J, d) treats each of J components as having d parameters of its own,
    although some are shared, such as a common variance. `free` is the 0-1 matrix that maps the P
    free parameters to all of those. Returns (B, P, P).
    """
    return free.T @ matrices.reshape(-1, len(free), len(free)) @ free


def inverse_root(matrices: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return a square root R of the inverse of each symmetric matrix M, so that RR' = M⁻¹.

    Directions in which M is not positive are left out of R. The second result tells whether M is
    positive definite, so that none was left out.
    """
    scale = 1 / np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    scale = np.nan_to_num(scale, posinf=0.0)[..., None]
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices * scale * scale.mT, posinf=0, neginf=0))
    lengths = np.sqrt(np.where(values > LEAST_EIGENVALUE, values, np.inf))
    return scale * vectors / lengths[..., None, :], values[..., 0] > LEAST_EIGENVALUE


def _sum_over_rows(samples: Samples, model: Model, fits: Mixtures, robust: bool) -> Information:
    size, n, _ = samples.design.shape
    J, layout, counts = model.J, Layout(model, samples), samples.frequency_weights[:, None]
    responsibilities, shares = fits.responsibilities(samples), samples.unit_shares[:, None]
    counted, at = responsibilities * counts, fits.components(samples)
    scores, curvature = _derivatives(model.family.derivatives(samples, at), layout, counted)
    if samples.groups is not None:
        for j in range(J):
            scores[:, j] = samples.group_sums(scores[:, j] * counts)
    covariates = (
        np.ones((size, 1, n)) if samples.weight_design is None else samples.weight_design.mT
    )
    scores[:, :, layout.logits] = covariates[:, None]

    complete, missing, squares = np.zeros((3, size, J, layout.size, J, layout.size))
    weights = fits.mixing_probabilities(samples)
    for j in range(J):
        complete[:, j, :, j] = curvature[:, j]
        for k in range(j + 1):
            doubt = (
                shares * responsibilities[:, j, None] * ((j == k) - responsibilities[:, k, None])
            )
            missing[:, j, :, k] = block = (doubt * scores[:, j]) @ scores[:, k].mT
            missing[:, k, :, j] = block.mT
            covariance = shares * weights[:, j, None] * ((j == k) - weights[:, k, None])
            block = (covariance * covariates) @ covariates.mT
            complete[:, j, layout.logits, k, layout.logits] = block
            complete[:, k, layout.logits, j, layout.logits] = block
    if robust:
        scores *= responsibilities[:, :, None]
        scores[:, :, layout.logits] -= weights[:, :, None] * covariates[:, None]
        flat = scores.reshape(size, -1, n)
        squares = ((flat * shares) @ flat.mT).reshape(squares.shape)
    at_boundary = np.zeros((size, J, layout.size))
    for name, expected in model.family.boundary_information(samples, at).items():
        if name in layout.scalars:
            at_boundary[:, :, layout.scalars[name]] = (counted * expected).sum(axis=2)
    slopes = complete[:, :, layout.logits.start, :, layout.logits]  # the first covariate is 1
    units = (responsibilities * shares).sum(axis=2)
    return Information(complete, missing, squares, at_boundary, counted.sum(axis=2), units, slopes)


def _derivatives(
    terms: list[Derivatives], layout: Layout, counted: Floats
) -> tuple[Floats, Floats]:
    """Return the score of each row, and each component's complete-data information.

    `terms` are the family's derivatives, and `counted` (B, J, n) the rows' weights in each
    component. For d parameters in a component, the scores are (B, J, d, n) and the information is
    (B, J, d, d).
    """
    (size, J, n), beta, scalars = counted.shape, layout.coefficients, layout.scalars
    scores = np.zeros((size, J, layout.size, n))
    curvature = np.zeros((size, J, layout.size, layout.size))
    for design, first, minus_second in terms:
        columns = design.mT[:, None]
        scores[:, :, beta] += first[ETA][:, :, None] * columns
        curvature[:, :, beta, beta] += (
            (counted * minus_second[ETA, ETA])[:, :, None] * columns
        ) @ columns.mT
        for name in first.keys() & scalars.keys():
            scores[:, :, scalars[name]] += first[name]
        for (one, other), values in minus_second.items():
            if one in scalars:
                a, b, weighted = scalars[one], scalars.get(other, beta), counted * values
                curvature[:, :, a, b] += weighted @ design if other == ETA else weighted.sum(axis=2)
                curvature[:, :, b, a] = curvature[:, :, a, b]
    return scores, curvature
