"""X'WX and X'Wy for designs with many covariates, summed for one fit at a time.

W holds the rows' weights in one component. The processor works on eight numbers at once, called
lanes, and other kernels put one fit in each. Here the eight numbers are neighbouring columns of one
fit's [X y], called a strip. So each fit can pass over its own rows that need no work, which are
often nine in ten:

- A row of weight 0 adds nothing. CEM and SEM give each row that weight in all components but one.
- A row is *certain* when its weight is exactly 1, as it is where the other components' lines lie
  far from it. The sum over the certain rows is kept from one iteration to the next.

With c_i = 1 for the rows in the kept sum and 0 for the rest,

    X'WX = Σ c_i x_i x_i' + Σ (w_i − c_i) x_i x_i',

and the second sum has terms only where w_i differs from c_i. Nothing is approximated.
"""

from mixliu_cli.engine.kernels.lanes import (
    Mask,
    any_lane,
    full,
    in_lane,
    inlined,
    kernel,
    where,
)
from mixliu_cli.engine.kernels.state import BLOCK, TILE, WIDTH, Array, FitQueue, Strips, Workspace

# Taking most of a row out of the kept sum again would cancel digits, so the sum is then renewed.
LEAST_KEPT_WEIGHT = 0.5
# It is also renewed when the certain rows that it lacks come to this share of those that it has.
MOST_LACKING = 0.25


@kernel
def load_strips(batch: FitQueue, strips: Strips, sample: int, lane: int) -> None:
    """Copy one sample's covariates and response into the layout that `sum_in_strips` reads.

    The columns are stored in groups of eight. `lane` is the place, from 0 to 7, of the fit that is
    about to use the sample.
    """
    rows, (_, n, q) = strips.rows[lane], batch.design.shape
    for i in range(n):
        for a in range(q):
            rows[a // WIDTH, i, a % WIDTH] = batch.design[sample, i, a]
        rows[q // WIDTH, i, q % WIDTH] = batch.response[sample, i]


@kernel
def sum_in_strips(work: Workspace, running: Mask) -> None:
    """Compute X'WX and X'Wy for each component of each fit that is still iterating.

    `running` marks those among the eight fits in progress. The sums go on and above the diagonal of
    `work.gram`, with X'Wy as column q.
    """
    strips, q = work.strips, len(work.current.coefficients[0])
    for j in range(len(work.gram)):
        renewed = running & _is_outdated(work, j)
        _split_weights(work, j, renewed)
        for lane in range(WIDTH):
            if not in_lane(running, lane):
                continue
            kept, rest = strips.certain_sums[lane, j], strips.remainder_sums
            if in_lane(renewed, lane):
                _sum_rows(strips, lane, strips.certain[j], kept)
            _sum_rows(strips, lane, strips.remainders, rest)
            for a in range(q):
                strip, place = a // WIDTH, a % WIDTH
                for b in range(a, q + 1):
                    work.gram[j, a, b, lane] = kept[strip, b, place] + rest[strip, b, place]


@inlined
def _is_outdated(work: Workspace, j: int) -> Mask:
    """Tell which fits must sum component j's certain rows, those of weight exactly 1, afresh.

    A fit must do so in its first iteration, when a row in its kept sum has lost over half its
    weight, and when many rows have become certain since that sum was made.
    """
    fallen = kept = lacking = full(0.0)
    for i in range(len(work.row_weights)):
        weight, certain = work.row_weights[i, j], work.strips.certain[j, i]
        fallen += where(weight < LEAST_KEPT_WEIGHT, certain, 0.0)
        lacking += where(weight == 1.0, 1 - certain, 0.0)
        kept += certain
    return (work.progress.iteration[()] == 0) | (fallen > 0) | (lacking > MOST_LACKING * kept)


@inlined
def _split_weights(work: Workspace, j: int, renewed: Mask) -> None:
    """Find the part of each row's weight in component j that the kept sum does not yet hold.

    That remainder is w_i − 1 for a row in the kept sum, and w_i for any other. In the fits marked
    `renewed`, the rows of the kept sum are first chosen again, as those whose weight is exactly 1.
    """
    certain = work.strips.certain[j]
    if any_lane(renewed):
        for i in range(len(certain)):
            certain[i] = where(renewed, where(work.row_weights[i, j] == 1.0, 1.0, 0.0), certain[i])
    for i in range(len(certain)):
        work.strips.remainders[i] = work.row_weights[i, j] - certain[i]


@kernel
def _sum_rows(strips: Strips, lane: int, weights: Array, sums: Array) -> None:
    """Sum the weighted products of each pair of columns of [X y], over one fit's rows.

    `lane` says which of the eight fits. Rows of weight 0 are passed over. The result is symmetric,
    so `sums` needs each pair only once.
    """
    count = 0
    for i in range(len(weights)):
        # Each row is written down, and stays only if it counts. A branch would be mispredicted.
        strips.row_list[count] = i
        count += weights[i, lane] != 0
    for strip in range(len(sums)):
        for b in range(strip * WIDTH, len(sums[strip])):
            sums[strip, b] = 0.0
    for first in range(0, count, BLOCK):
        listed = range(first, min(first + BLOCK, count))
        for strip in range(len(sums)):
            for b in range(strip * WIDTH, len(sums[strip]), TILE):
                _add_tile(strips, lane, weights, listed, strip, b, sums[strip])


@inlined
def _add_tile(
    strips: Strips, lane: int, weights: Array, listed: range, strip: int, b: int, sums: Array
) -> None:
    """Add the listed rows to the weighted products of eight columns of [X y] with four others.

    The eight are those of `strip`, and the four begin at column b. Their 32 sums fit in registers.
    """
    left, right, place = strips.rows[lane, strip], strips.rows[lane, b // WIDTH], b % WIDTH
    one, two, three, four = sums[b], sums[b + 1], sums[b + 2], sums[b + 3]
    for entry in listed:
        i = strips.row_list[entry]
        weighted = weights[i, lane] * left[i]
        one += weighted * right[i, place]
        two += weighted * right[i, place + 1]
        three += weighted * right[i, place + 2]
        four += weighted * right[i, place + 3]
    sums[b], sums[b + 1], sums[b + 2], sums[b + 3] = one, two, three, four
