"""Fit one flexible regression, as the rival of a mixture in the check for one population.

It may have further columns in its mean, a log-linear spread, skewed or heavy-tailed errors, a
logged response and a random intercept. No error distribution here has two modes or a flat top,
which would let it mimic parallel lines. Nothing is compiled, so a check never waits for a kernel
that the fit did not need.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from mixliu_cli.engine import FAMILIES, Components, Floats, Samples

ROWS_AT_A_TIME = 10_000
# A random intercept is summed over a grid of normal quantiles. However coarse, that is a proper
# likelihood, so it cannot flatter the regression. The grid is refined while that matters.
NODES, REACH = (25, 49, 97, 193), 4.5
# With less, skewed errors have a spike, and a line gains without end by laying it on a few rows.
LEAST_TAIL_WEIGHT = 0.5
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

Bounds = tuple[float, float]
# A log density, its slope in the first argument, and its slope in each parameter of its shape.
Density = tuple[Floats, Floats, list[Floats]]


class Extra(NamedTuple):
    """A derived column, such as x² or a product, that a single regression may add.

    It has a name, and a function that computes it from the design matrix.
    """

    term: str  # as a user would write it
    values: Callable[[Floats], Floats]
    implies: tuple[str, ...] = ()  # other terms that a user needs to fit the same column


class Law(NamedTuple):
    """A distribution that a single regression's response may have, such as normal or t."""

    density: Callable[..., Density]
    shape: tuple[tuple[float, Bounds], ...] = ()  # each parameter's start and bounds
    words: str = ""  # what sets it apart from the plainest law of its kind
    family: str | None = None  # the family of mixliu that it is, if there is one
    discrete: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether it is the normal, Poisson or binomial, which have no parameter of shape."""
        return not self.shape


def _normal(z: Floats, shape: Floats) -> Density:
    return -0.5 * z**2 - _LOG_ROOT_2PI, -z, []


def _student(z: Floats, shape: Floats) -> Density:
    df = np.exp(shape[0])
    tail, weight = np.log1p(z**2 / df), (df + 1) / (df + z**2)
    density = -special.betaln(df / 2, 0.5) - 0.5 * shape[0] - (df + 1) / 2 * tail
    gammas = special.digamma((df + 1) / 2) - special.digamma(df / 2)
    return density, -weight * z, [0.5 * (df * (gammas - tail) - 1 + weight * z**2)]


def _sinh_arcsinh(z: Floats, shape: Floats) -> Density:
    """Return the log density at z of Jones and Pewsey's (2009) sinh-arcsinh distribution.

    Its derivatives in z and in `shape`, the skewness and the tail weight, are returned with it. A
    tail weight of at most 1 keeps the density's top from going flat.
    """
    skew, tail = shape
    stretched, length = np.arcsinh(z), np.sqrt(1 + z**2)
    sinh = np.sinh(tail * stretched - skew)
    cosh = np.sqrt(1 + sinh**2)
    density = np.log(tail * cosh / length) - 0.5 * sinh**2 - _LOG_ROOT_2PI
    slope = sinh / cosh - sinh * cosh
    return density, (slope * tail - z / length) / length, [-slope, 1 / tail + slope * stretched]


def _counts(name: str, predictors: Floats, shape: Floats, rows: Samples) -> Density:
    """Return the rows' log densities under the named family of counts, with their derivatives.

    The derivatives are in the linear predictor and in `shape`, which holds the logarithm of a
    negative binomial's dispersion and is otherwise empty.
    """
    family, y, alpha = FAMILIES[name], rows.response[0], np.exp(shape).sum()
    at = Components(predictors, rows.exposures, dispersions=alpha)
    density, mean = family.log_density(rows, at)[1][0], family.mean(at)
    slope = (y - mean) / (1 + alpha * mean)
    if not alpha:
        return density, slope, []
    gammas = special.digamma(y + 1 / alpha) - special.digamma(1 / alpha)
    return density, slope, [(np.log1p(alpha * mean) - gammas) / alpha + slope]


def _law_of_counts(name: str, *shape: tuple[float, Bounds], words: str = "") -> Law:
    return Law(partial(_counts, name), shape, words, name, discrete=True)


# For each kind of response, the plainest law comes first.
LAWS_OF_ERRORS = (
    Law(_normal, family="gaussian"),
    Law(_student, ((2, (-0.5, 6)),), "heavy-tailed errors", "t"),
    Law(_sinh_arcsinh, ((0, (-4, 4)), (0.9, (LEAST_TAIL_WEIGHT, 1))), "skewed errors"),
)
LAWS_OF_COUNTS = (
    _law_of_counts("poisson"),
    _law_of_counts("negbin", (-1, (-9, 5)), words="negative binomial counts"),
)
LAWS_OF_SUCCESSES = (_law_of_counts("binomial"),)
ALL_LAWS = (*LAWS_OF_ERRORS, *LAWS_OF_COUNTS, *LAWS_OF_SUCCESSES)
# The start and bounds of a random intercept's log standard deviation, and of its skewness.
_INTERCEPT = ((-0.5, (-6, 2)), (0.0, (-1.2, 1.2)))


@dataclass(frozen=True)
class Form:
    """The specification of a single regression: its error distribution and added features."""

    law: Law
    logged: bool = False
    curves: tuple[Extra, ...] = ()  # added to the mean
    trends: tuple[Extra, ...] = ()  # in which the logarithm of the spread is linear
    random_intercept: bool = False  # for each group; without groups, for each row
    skewed_intercept: bool = False


class _Prepared(NamedTuple):
    """A sample's rows, with the matrices that stay fixed while a likelihood is maximised."""

    sample: Samples
    of_mean: Floats  # (n, columns)
    of_spread: Floats  # (n, columns)
    line: Floats  # (n,): the least-squares fit, from which the mean is a shift
    response: Floats  # (n,), on the scale of that line
    unit_shares: Floats  # (n,)


class SingleRegression:
    """One regression of a given `Form`. Making it fits it to a sample by maximum likelihood."""

    def __init__(self, form: Form, sample: Samples) -> None:
        self.form = form
        design, counts = sample.design[0], sample.frequency_weights[0]
        shares = counts / counts.sum()
        # On orthonormal columns and in the residuals' units, the climb is short.
        self._mean = orthonormal_basis(design, counts, form.curves, with_design=True)
        self._spread = orthonormal_basis(design, counts, form.trends, with_design=False)
        response, columns = linear_response(form, sample), self._mean(design)
        self._line = (shares * response) @ columns
        self._unit = 1.0
        if not form.law.discrete:
            self._unit = np.sqrt(shares @ (response - columns @ self._line) ** 2)
        scales = 0 if form.law.discrete else self._spread(design).shape[1]
        bounded = [*form.law.shape, *_INTERCEPT[: form.random_intercept + form.skewed_intercept]]
        self._ends = np.cumsum([len(self._line), scales, len(form.law.shape)])
        self.parameters = np.r_[np.zeros(self._ends[1]), [start for start, _ in bounded]]
        bounds = [(-np.inf, np.inf)] * self._ends[1] + [bounds for _, bounds in bounded]

        objective, height = partial(self._log_likelihood, self._prepared(sample)), np.nan
        for nodes in NODES if form.random_intercept else (1,):
            if abs(objective(self.parameters, nodes=nodes)[0] - height) < 0.5:
                break
            climbed = _maximise(partial(objective, nodes=nodes), self.parameters, bounds, counts)
            (self.parameters, height), self._nodes = climbed, nodes
        self.bic = self._penalised(height, sample)

    def bic_on(self, sample: Samples) -> float:
        """Return the fitted regression's BIC on another sample, without fitting it again."""
        log_weights, effects, _ = _grid(self._nodes, self.parameters[self._ends[2] :])
        height = 0.0
        for rows in map(self._prepared, _pieces(sample)):
            # One node at a time, since a piece is as long as its largest group.
            joints = (
                self._densities(rows, self.parameters, effect[None])[0][0] + log_weight
                for effect, log_weight in zip(effects, log_weights, strict=True)
            )
            height += self._shares(rows) @ reduce(np.logaddexp, joints)
        return self._penalised(height, sample)

    def _penalised(self, log_likelihood: float, sample: Samples) -> float:
        bic = -2 * log_likelihood + len(self.parameters) * np.log(sample.frequency_weights.sum())
        return float(bic) if np.isfinite(bic) else math.inf

    def _prepared(self, sample: Samples) -> _Prepared:
        X, Z = self._mean(sample.design[0]), self._spread(sample.design[0])
        response = linear_response(self.form, sample)
        return _Prepared(sample, X, Z, X @ self._line, response, sample.unit_shares[0])

    def _densities(
        self, rows: _Prepared, parameters: Floats, effects: Floats
    ) -> tuple[Floats, Floats, Floats | None, list[Floats]]:
        """Return the rows' log densities (nodes, n) at these values of the random intercept.

        With groups, each row gets the log density of its whole group. Three derivatives of each
        row's own log density follow: by the location, by the logarithm of the scale (None for
        counts), and by each parameter of the law's shape.
        """
        law, sample = self.form.law, rows.sample
        shift, log_scale, shape, _ = np.split(parameters, self._ends)
        location, in_scale = rows.of_mean @ shift + effects, None
        if law.discrete:
            density, in_location, in_shape = law.density(rows.line + location, shape, sample)
        else:
            scale = np.exp(rows.of_spread @ log_scale)
            z = ((rows.response - rows.line) / self._unit - location) / scale
            density, slope, in_shape = law.density(z, shape)
            density -= np.log(scale * self._unit) + self.form.logged * rows.response
            in_location, in_scale = -slope / scale, -1 - slope * z
        if self.form.random_intercept and sample.groups is not None:
            density = sample.group_sums((density * sample.frequency_weights[0])[None])[0]
        return density, in_location, in_scale, in_shape

    def _shares(self, rows: _Prepared) -> Floats:
        """Return each row's weight in the log-likelihood, so that a group's density counts once."""
        return rows.unit_shares if self.form.random_intercept else rows.sample.frequency_weights[0]

    def _log_likelihood(
        self, rows: _Prepared, parameters: Floats, nodes: int
    ) -> tuple[float, Floats]:
        """Return the log-likelihood of these rows, and its gradient."""
        counts = rows.sample.frequency_weights[0]
        log_weights, effects, effect_slopes = _grid(nodes, parameters[self._ends[2] :])
        density, in_location, in_scale, in_shape = self._densities(rows, parameters, effects)
        peak = (joint := density + log_weights).max(axis=0)
        total = (posterior := np.exp(joint - peak)).sum(axis=0)
        posterior *= counts / total
        pull = posterior * in_location
        gradient = [
            pull.sum(axis=0) @ rows.of_mean,
            [] if in_scale is None else (posterior * in_scale).sum(axis=0) @ rows.of_spread,
            [np.vdot(posterior, each) for each in in_shape],
            [pull.sum(axis=1) @ each for each in effect_slopes],
        ]
        return self._shares(rows) @ (peak + np.log(total)), np.concatenate(gradient)


def linear_response(form: Form, sample: Samples) -> Floats:
    """Return the response (n,) on the scale of the regression's linear predictor, such as log y."""
    response = sample.response[0]
    if form.law.discrete and form.law.family:
        return FAMILIES[form.law.family].linearised(response, sample.exposures[0])
    return np.log(response) if form.logged else response


def orthonormal_basis(
    design: Floats, counts: Floats, extras: Sequence[Extra], with_design: bool
) -> Callable[[Floats], Floats]:
    """Return a function that maps rows of a design matrix to orthonormal columns, for a quick fit.

    The columns span the added terms in `extras`, such as a covariate's square, together with the
    design itself if `with_design` and otherwise with a constant. They are orthonormal over the rows
    of `design`, weighted by their `counts`, and none is redundant.
    """

    def columns(rows: Floats) -> Floats:
        first = rows if with_design else np.ones(len(rows))
        return np.column_stack([first, *(extra.values(rows) for extra in extras)])

    weighted = columns(design) * np.sqrt(counts / counts.sum())[:, None]
    units = abs(weighted).max(axis=0) + 1e-300
    _, sizes, directions = np.linalg.svd(np.linalg.qr(weighted / units, mode="r"))
    kept = np.flatnonzero(sizes > 1e-11 * sizes[0])
    change = directions[kept].T / sizes[kept] / units[:, None]
    return lambda rows: columns(rows) @ change


def _grid(nodes: int, parameters: Floats) -> tuple[Floats, Floats, list[Floats]]:
    """Return the quadrature rule for integrating out a random intercept.

    `parameters` holds its log standard deviation, and its skewness if it has one. The results are
    the nodes' log weights (nodes, 1), the intercept's values there (nodes, 1), and the derivatives
    of those values in each parameter.
    """
    if not len(parameters):
        return np.zeros((1, 1)), np.zeros((1, 1)), []
    z, skew = np.linspace(-REACH, REACH, nodes), parameters[1:].sum()
    # A shifted log-normal, which is normal where the skewness is 0.
    below, values, above = (
        np.exp(parameters[0]) * z * special.exprel((skew + step) * z) for step in (-1e-5, 0, 1e-5)
    )
    log_weights = -(z**2) / 2 - np.log(np.exp(-(z**2) / 2).sum())
    slopes = [values, (above - below) / 2e-5][: len(parameters)]
    return log_weights[:, None], values[:, None], slopes


def _maximise(
    objective: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    bounds: Sequence[Bounds],
    counts: Floats,
) -> tuple[Floats, float]:
    """Maximise a log-likelihood within `bounds`. Return the estimates and the maximum.

    `objective` returns the log-likelihood and its gradient. `counts` are the rows' frequencies.
    """
    from scipy.optimize import minimize

    def loss(parameters: Floats) -> tuple[float, Floats]:
        height, gradient = objective(parameters)
        if not (np.isfinite(height) and np.isfinite(gradient).all()):
            return 1e30, 0 * parameters
        return -height / counts.sum(), -gradient / counts.sum()

    options = {"maxiter": 150, "ftol": 1e-7}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x, objective(found.x)[0]


def _pieces(sample: Samples) -> Iterator[Samples]:
    """Yield the rows with a frequency above 0 in pieces of some thousands, keeping groups whole."""
    rows = np.flatnonzero(sample.frequency_weights[0])
    return replace(sample, weight_design=None).subset(rows).pieces(ROWS_AT_A_TIME)
