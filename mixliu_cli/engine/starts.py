"""Random starting values for EM, of several kinds.

Each kind leads to maxima that the others seldom reach. In every kind, a component's coefficients
begin as those of one regression on the whole sample, and are then moved towards a few random rows.
Rows are drawn in proportion to their frequencies, so a row of frequency 0 is never drawn.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixliu_cli.engine.em import Rules, Shrinkage, run, variance_floor
from mixliu_cli.engine.parameters import Mixtures, Model
from mixliu_cli.engine.samples import Booleans, Floats, Integers, Samples
from mixliu_cli.engine.scaling import Scale, Scaling, standardised
from mixliu_cli.engine.streams import numbered, substreams, uniforms

MOST_ROWS = 12  # a line through more rows than this is wild, and slow to find
ANYWHERE, BY_RESIDUAL, BY_RESPONSE = range(3)  # with groups, the last goes by group instead
SEARCH_ROWS = 5000
ROWS_PER_COEFFICIENT = 50
LEAST_GROUPS = 100  # large groups are cut short, to leave room for this many
ROWS_FOR_A_T_LINE = 4  # for each coefficient
ROUGHLY = Rules(tolerance=1e-2, max_iterations=50)


class StartKind(NamedTuple):
    """One way to draw starting values: from which rows, how closely fitted, with what variance."""

    order: int  # of the rows, from which a component takes a stretch; ANYWHERE takes all
    stiffness: float  # 0 puts the line through its rows; at 1 it goes roughly half-way
    least_variance: float  # each component's is log-uniform, as a share of the one line's
    most_variance: float


KINDS = (
    StartKind(ANYWHERE, 1.0, 0.3, 1.0),  # broad components that drift apart
    StartKind(ANYWHERE, 0.1, 0.03, 0.3),  # crossing lines
    StartKind(BY_RESIDUAL, 0.5, 0.1, 0.3),  # bands, one above another
    StartKind(BY_RESPONSE, 0.0, 0.003, 0.5),  # low and high responses, or single groups
    StartKind(ANYWHERE, 1.0, 0.01, 2.0),  # a narrow component within a broad one
    StartKind(ANYWHERE, 0.01, 0.003, 2.0),  # a narrow component anywhere
    StartKind(BY_RESIDUAL, 0.01, 0.003, 2.0),  # a narrow component at an edge
    StartKind(ANYWHERE, 0.0, 0.003, 0.1),  # steep narrow lines, as where a covariate is skewed
    StartKind(ANYWHERE, 0.0, 0.003, 2.0),  # a steep narrow line within a broad one
)
# Steep lines are mostly wild, so the first starts, which are all that a study has, leave them out.
FIRST_STARTS, FIRST_KINDS = 40, 7


@dataclass(frozen=True)
class Starts:
    """Draws random starting values for a batch of samples.

    The starts are numbered, and a sample's start of a given number is always the same.
    """

    samples: Samples
    model: Model
    line: Floats  # (B, q), through all rows: by least squares, or for t components by t
    variance: Floats  # (B,), about that line
    root: Floats  # (B, q, q): L, where LL' is the mean of xx'
    whitening: Floats  # (B, q, q): `design @ whitening` has uncorrelated columns of unit size
    table: Floats  # (q + 1, B n): those columns, and then the residuals
    orders: Integers  # (3, B, n)

    @classmethod
    @np.errstate(all="ignore")
    def prepare(cls, samples: Samples, model: Model, has_prior: bool = False) -> "Starts":
        """Fit one regression to each whole sample, from which all its random starts are derived.

        `has_prior` says that the starts are for empirical Bayes, which may have more coefficients
        than rows.
        """
        size, n, q = samples.design.shape
        response = model.family.linearised(samples.response, samples.exposures)
        shares = samples.frequency_weights / samples.sizes[:, None]
        root = _gram_root(samples.design, shares)
        whitening = np.linalg.inv(root).astype(float).mT
        white = samples.design @ whitening
        line = (shares * response)[:, None] @ white
        residuals = response - (line @ white.mT)[:, 0]
        # With n ≤ q the line fits exactly, and a variance of 0 would switch a prior off.
        centred = response - (shares * response).sum(axis=1, keepdims=True)
        variance = (shares * (centred if has_prior and n <= q else residuals) ** 2).sum(axis=1)
        variance += variance_floor(response, samples.frequencies)
        line = (line @ whitening.mT)[:, 0]
        if "df" in model.family.blocks and model.J > 1:
            line, variance = _t_line(samples, model, line, variance)
            residuals = response - (samples.design @ line[:, :, None])[:, :, 0]
        table = np.vstack([white.reshape(-1, q).T, residuals.reshape(1, -1)])
        by = np.stack([np.zeros((size, n)), residuals, response])
        if samples.groups is not None:
            by[BY_RESPONSE] = samples.groups
        orders = by.argsort(axis=2, kind="stable")
        return cls(samples, model, line, variance, root, whitening, table, orders)

    @np.errstate(all="ignore")
    def draw(self, numbers: range) -> Mixtures:
        """Draw the starting values that have these `numbers`, for one sample after another."""
        (size, _, q), J = self.samples.design.shape, self.model.J
        kinds = [s % (FIRST_KINDS if s < FIRST_STARTS else len(KINDS)) for s in numbers]
        order, stiffness, least, most = np.array(KINDS)[kinds].T[..., None]
        keys = numbered(substreams(self.samples.keys, "starts"), numbers)
        draws = uniforms(keys, J, min(q, MOST_ROWS) + 1)
        variances = self.variance[:, None, None] * least * (most / least) ** draws[..., 0]
        rows = self.table.take(self._rows(order[:, 0], draws[..., 1:]).transpose(3, 0, 1, 2), 1)
        bends = _through(rows, q * stiffness + 1e-6).reshape(q, size, -1).transpose(1, 2, 0)
        lines = self.line[:, None] + np.ascontiguousarray(bends) @ self.whitening.mT
        weights = np.full((size * len(numbers), J), 1 / J)
        return Mixtures(weights, lines.reshape(-1, J, q), variances.reshape(-1, J))

    def _rows(self, order: Floats, draws: Floats) -> Integers:
        """Turn uniform draws into the random rows through which the starts' lines are to pass.

        `draws` is (samples, starts, components, rows), and `order` says for each start how the
        sample's rows are sorted before they are drawn from. Returns indices into the columns of
        `self.table`.
        """
        size, n = self.samples.response.shape
        first = n * np.arange(size)[:, None]
        rows = np.empty(draws.shape, dtype=np.int64)
        for number, ordered in enumerate(self.orders):
            shares = self._within_stretches(number, draws[:, order == number])
            if self.samples.frequencies is None:
                places = np.minimum(shares * n, n - 1).astype(np.int64)
            else:
                places = rows_at(np.take_along_axis(self.samples.frequencies, ordered, 1), shares)
            rows[:, order == number] = (ordered + first).take(places + first[..., None, None])
        return rows

    def _within_stretches(self, order: int, draws: Floats) -> Floats:
        """Rescale uniform draws so that each component draws from its own part of the rows.

        With the rows sorted as `order` says, component j gets the j-th of J equal parts, or one
        random group of a grouped sample. The order `ANYWHERE` leaves every component all rows.
        """
        if order == ANYWHERE:
            return draws
        if order == BY_RESPONSE and self.samples.groups is not None:
            groups = self.samples.unit_shares.sum(axis=1).round().reshape(-1, 1, 1, 1)
            return (np.floor(draws[..., :1] * groups) + draws) / groups
        return (np.arange(self.model.J)[:, None] + draws) / self.model.J


def random_start(samples: Samples, model: Model, log_response: bool) -> Mixtures:
    """Draw one random start for each sample, in the data's units, for fits without a search.

    It is the first start that a search would try. Its weights are equal. Each component's line is
    that of one regression on the whole sample, moved about half-way towards a few random rows, and
    its variance is 0.3 to 1 times that regression's. With `log_response`, the lines are for log y.
    """
    scaling = Scaling.of(samples, model, Scale("given", log_response=log_response))
    drawn = Starts.prepare(scaling.samples, model).draw(range(1))
    variances = np.ones_like(drawn.weights) if model.family.discrete else drawn.variances
    return replace(drawn, variances=variances, family=model.family)


def _t_line(
    samples: Samples, model: Model, line: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """Refit each sample's least-squares regression with t errors, as a basis for random starts.

    `line` (B, q) and `variance` (B,) are the least-squares estimates, and the t regression's are
    returned in their place. Under heavy tails a few rows inflate the least-squares variance, and
    every start would be far too wide.
    """
    start = Mixtures(np.ones((len(line), 1)), line[:, None], variance[:, None])
    fits = run(samples, replace(model, J=1, trim=0.0), start, Shrinkage(), "em", ROUGHLY)
    # With few rows for each coefficient, a t line can pass through most of them and collapse.
    sound = ~fits.failed & (samples.sizes >= ROWS_FOR_A_T_LINE * line.shape[1])
    line = np.where(sound[:, None], fits.coefficients[:, 0], line)
    return line, np.where(sound, fits.variances[:, 0], variance)


def _gram_root(design: Floats, shares: Floats) -> Floats:
    gram, identity = (design.mT * shares[:, None]) @ design, np.eye(design.shape[2])
    # A slight ridge, in each column's units, because the columns may be collinear.
    gram += identity * (1e-9 * gram + 1e-100)
    gram[~np.isfinite(gram).all(axis=(1, 2))] = identity
    return np.linalg.cholesky(gram).astype(float)


def _through(rows: Floats, damping: Floats) -> Floats:
    """Return the coefficients of least norm that fit a few rows, by Gram and Schmidt's method.

    `rows` is (q + 1, m, ...): the q covariates and the response of m rows, for many lines along the
    last axes. The result is (q, ...). A `damping` above 0 fits the rows only in part, as a ridge
    penalty would. This takes a tenth of the time that calls to LAPACK would.
    """
    coefficients = np.zeros_like(rows[:-1, 0])
    for m in range(rows.shape[1]):
        row, later = rows[:, m], rows[:, m + 1 :]
        step = row[:-1] / (sum(row[:-1] ** 2) + damping)
        coefficients += step * row[-1]
        later -= row[:, None] * sum(later[:-1] * step[:, None])
    return coefficients


@np.errstate(all="ignore")
def variations(starts: Starts, best: Mixtures, numbers: range) -> Mixtures:
    """Draw new starts by varying each sample's `best` fit, one start for each of `numbers`.

    A start with an even number merges a random pair of components, and splits it again in a random
    direction. One with an odd number replaces one component by a random one.
    """
    drawn, (size, J) = starts.draw(numbers), best.weights.shape
    keys = numbered(substreams(starts.samples.keys, "pairs"), numbers)
    pairs = uniforms(keys, J).argsort(axis=2)[:, :, :2].reshape(-1, 2)
    coefficients = best.coefficients.repeat(len(numbers), axis=0)
    variances = best.variances.repeat(len(numbers), axis=0)
    parted = np.tile(np.array(numbers) % 2 == 0, size)

    one = (np.flatnonzero(~parted), pairs[~parted, 0])
    coefficients[one], variances[one] = drawn.coefficients[one], drawn.variances[one]

    # Merge the pair, and part it along the gap between two random lines, keeping its variance.
    pair = (np.flatnonzero(parted)[:, None], pairs[parted])
    variance = _half_gap(coefficients[pair], starts)[1]
    if "variances" in starts.model.family.blocks:
        variance += variances[pair].mean(axis=1, keepdims=True)
    direction, length = _half_gap(drawn.coefficients[pair], starts)
    step = np.nan_to_num(direction * np.sqrt(variance / length)[:, :, None], posinf=0, neginf=0)
    coefficients[pair] = coefficients[pair].mean(axis=1, keepdims=True) + step * [[1], [-1]]
    variances[pair] = variance / 2
    return Mixtures(drawn.weights, coefficients, variances)


def _half_gap(lines: Floats, starts: Starts) -> tuple[Floats, Floats]:
    """Return half the difference between the coefficients of each pair of lines (m, 2, q).

    Also returns the mean square, over the sample's rows, of what that half adds to a fitted value.
    """
    size, q, _ = starts.root.shape
    half = (lines[:, :1] - lines[:, 1:]) / 2
    heights = half.reshape(size, len(half) // size, q) @ starts.root
    return half, (heights**2).sum(axis=2).reshape(-1, 1)


def thinned(samples: Samples, J: int) -> Samples:
    """Return a random subset of each large sample's rows, on which to search for maxima.

    A few thousand rows show where the maxima lie. Smaller samples are returned whole.
    """
    _, n, q = samples.design.shape
    kept = max(SEARCH_ROWS, ROWS_PER_COEFFICIENT * J * q)
    if n <= kept:
        return samples
    keys = substreams(samples.keys, "thinning")
    if samples.groups is not None:
        parts = zip(samples.groups, samples.frequency_weights, uniforms(keys, n), strict=True)
        return samples.rows(np.array([_group_by_group(*part, kept) for part in parts]))
    shares = (np.arange(kept) + uniforms(keys, kept)) / kept
    few = samples.rows(rows_at(samples.frequency_weights, shares))
    if samples.frequencies is None:
        return few
    # Frequent rows were drawn more often, so all now count alike, and for no more than before.
    each = np.minimum(samples.sizes[:, None] / kept, 1.0)
    return replace(few, frequencies=each.repeat(kept, axis=1))


def rows_at(counts: Floats, shares: Floats) -> Integers:
    """Return the index of the row at each quantile of a sample's cumulative frequencies.

    `counts` (B, n) holds the rows' frequencies in B samples, and `shares` (B, ...) the quantiles,
    between 0 and 1. Uniform random quantiles draw rows in proportion to their frequencies.
    """
    ends = counts.cumsum(axis=1)
    found = [end.searchsorted(share * end[-1]) for end, share in zip(ends, shares, strict=True)]
    return np.minimum(found, counts.shape[1] - 1)


def _group_by_group(groups: Integers, counts: Floats, draws: Floats, kept: int) -> Integers:
    """Choose `kept` rows of one grouped sample at random, and return their indices.

    The groups are visited in a random order, and each gives a limited portion of its rows, until
    there are enough. `counts` are the rows' frequencies, and `draws` a uniform number for each.
    """
    shuffled = np.lexsort((draws, counts == 0, groups))
    ordered = groups[shuffled]
    portion = (np.arange(len(ordered)) - ordered.searchsorted(ordered)) // (kept // LEAST_GROUPS)
    return np.sort(shuffled[np.lexsort((draws[ordered], portion, counts[shuffled] == 0))[:kept]])


@np.errstate(all="ignore")
def without_leverage(samples: Samples, share: float) -> Samples:
    """Give almost no weight to the `share` of rows with the most extreme covariates.

    This prepares the search of a trimmed fit. Outliers of high leverage draw a line to themselves,
    and then look too likely to be trimmed. The rows keep a trace of weight, since they may be all
    the rows of a rare level of a factor.
    """
    counts = samples.frequency_weights
    total = counts.sum(axis=1, keepdims=True)
    # Outliers that lie together would mask each other by stretching X'X. So a row counts for
    # little there if it lies beyond two standard deviations in any column.
    scores = standardised(samples.design.mT, counts[:, None], centred=True)[0]
    damping = np.fmin(4 / (scores**2).max(axis=1), 1) ** 2
    whitening = np.linalg.inv(_gram_root(samples.design, damping * counts / total)).mT
    leverage = ((samples.design @ whitening) ** 2).sum(axis=2)
    central = lowest(leverage, counts, (1 - share) * total)
    return replace(samples, frequencies=np.where(central, counts, 1e-4 * counts))


def lowest(values: Floats, counts: Floats, total: Floats) -> Booleans:
    """Mark the rows (B, n) with the lowest values, until their frequencies reach `total` (B, 1)."""
    order = values.argsort(axis=1, kind="stable")
    ordered, marked = np.take_along_axis(counts, order, 1), np.empty(counts.shape, dtype=bool)
    np.put_along_axis(marked, order, ordered.cumsum(axis=1) - ordered < total, 1)
    return marked
