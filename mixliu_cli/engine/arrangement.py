"""Choose how a batch of fits shares the eight lanes of the compiled loop.

The processor works on eight numbers at once, and their places are called lanes. Usually each lane
holds one fit. A fit with many rows takes all eight instead, each for an eighth of its rows. A fit
with many covariates keeps its one lane, but sums X'WX by `kernels/strips.py`.

The choice decides the order of the sums, and so their last digits. A study's row must not depend
on the batch that it is in, so there the choice goes by the samples' shape and the algorithm alone.
The limits below are where the ways are about equally fast, with components that overlap.
"""

from typing import NamedTuple

from mixliu_cli.engine.kernels.state import WIDTH
from mixliu_cli.engine.samples import Samples

# The coefficients from which strips are used. They pay sooner where most weights are 0.
STRIPS_FROM = {"em": 32, "cem": 10, "sem": 10}
# A fit that takes all the lanes leaves none idle, but all eight then repeat its matrix algebra.
# That matters little once it has both this many rows and this many for each coefficient.
ROWS_IN_LANES_FROM, ROWS_PER_COEFFICIENT = 400, 50
# From this many rows a fit takes all the lanes in any case, since eight copies would need much
# memory. Grouped rows wait longer: a sum over a group must cross the lanes one row at a time.
ALWAYS_FROM, GROUPS_IN_LANES_FROM = 5000, 10_000


class Arrangement(NamedTuple):
    """How a batch of fits uses the eight lanes of the processor's vector registers.

    Usually each lane holds one fit. With `rows_in_lanes`, the lanes hold eight rows of one large
    fit, and `groups_span_lanes` says that those rows are in groups. With `sums_in_strips`, X'WX is
    summed for one fit at a time, eight columns at once.
    """

    rows_in_lanes: bool
    groups_span_lanes: bool
    sums_in_strips: bool


def arrange(samples: Samples, algorithm: str, fits: int) -> Arrangement:
    """Choose whether eight fits advance side by side or one at a time, and how X'WX is summed.

    `algorithm` is "em", "cem" or "sem". `fits` is how many fits are to be made to the samples, and
    matters only for a user's own data set, whose last digits need not be the same in any batch.
    """
    _, n, q = samples.design.shape
    grouped, wide = samples.groups is not None, q >= STRIPS_FROM[algorithm]
    if grouped:
        least_rows = GROUPS_IN_LANES_FROM
    elif samples.stands_alone and fits < WIDTH:  # too few to fill the lanes
        least_rows = ROWS_IN_LANES_FROM
    elif wide and algorithm != "em":  # only in strips are the rows of weight 0 passed over
        least_rows = ALWAYS_FROM
    else:
        least_rows = min(max(ROWS_IN_LANES_FROM, ROWS_PER_COEFFICIENT * q), ALWAYS_FROM)
    rows_in_lanes = n >= least_rows
    return Arrangement(rows_in_lanes, rows_in_lanes and grouped, wide and not rows_in_lanes)
