"""X'WX and X'Wy for designs with many covariates, summed for one fit at a time.

Here the lanes hold eight neighbouring columns of [X y], called a strip. Since each fit has its
own turn, it can pass over the rows that need no work, which are often nine in ten:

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
    """Copy a sample's [X y] into the strips of the lane that is about to fit it."""
    rows, (_, n, q) = strips.rows[lane], batch.design.shape
    for i in range(n):
        for a in range(q):
            rows[a // WIDTH, i, a % WIDTH] = batch.design[sample, i, a]
        rows[q // WIDTH, i, q % WIDTH] = batch.response[sample, i]


@kernel
def sum_in_strips(work: Workspace, running: Mask) -> None:
    """Set the upper half of each component's [X y]'W[X y], in the lanes that are running."""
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
    """Tell in which lanes component j needs a new sum over its certain rows. A new fit does."""
    fallen = kept = lacking = full(0.0)
    for i in range(len(work.row_weights)):
        weight, certain = work.row_weights[i, j], work.strips.certain[j, i]
        fallen += where(weight < LEAST_KEPT_WEIGHT, certain, 0.0)
        lacking += where(weight == 1.0, 1 - certain, 0.0)
        kept += certain
    return (work.progress.iteration[()] == 0) | (fallen > 0) | (lacking > MOST_LACKING * kept)


@inlined
def _split_weights(work: Workspace, j: int, renewed: Mask) -> None:
    """Set component j's remainders w_i − c_i, after choosing c_i anew in the `renewed` lanes."""
    certain = work.strips.certain[j]
    if any_lane(renewed):
        for i in range(len(certain)):
            certain[i] = where(renewed, where(work.row_weights[i, j] == 1.0, 1.0, 0.0), certain[i])
    for i in range(len(certain)):
        work.strips.remainders[i] = work.row_weights[i, j] - certain[i]


@kernel
def _sum_rows(strips: Strips, lane: int, weights: Array, sums: Array) -> None:
    """Set `sums` to the upper half of [X y]' diag(weights) [X y], for the sample in one lane."""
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
    """Add to a strip's `sums` its weighted products with columns b to b + 3, in the listed rows."""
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
