"""Choose how a batch of fits shares the eight lanes of the compiled loop.

Usually each lane holds one fit. A fit with many rows takes all eight instead, each for an eighth
of its rows. A fit with many covariates keeps its one lane, but sums X'WX by `kernels/strips.py`.

The choice decides the order of the sums, and so their last digits. It therefore goes by the shape
of a sample and by the algorithm, and never by how many fits the batch has. The limits below are
where the ways are about equally fast, with components that overlap.
"""

from typing import NamedTuple

# Coefficients from which strips are used. They pay sooner under CEM and SEM, whose weights are
# mostly 0.
STRIPS_FROM = {"em": 32, "cem": 10, "sem": 10}
# A fit that takes all the lanes wastes none when it is alone, but all eight then repeat its matrix
# algebra. That matters little once it has both this many rows and this many for each coefficient.
ROWS_IN_LANES_FROM, ROWS_PER_COEFFICIENT = 400, 50
# From this many rows a fit takes all the lanes in any case, since eight copies would need much
# memory. Grouped rows wait longer: a sum over a group must cross the lanes one row at a time.
ALWAYS_FROM, GROUPS_IN_LANES_FROM = 5000, 10_000


class Arrangement(NamedTuple):
    """How a batch uses the lanes. `Plan` has fields of the same names."""

    rows_in_lanes: bool
    groups_span_lanes: bool
    sums_in_strips: bool


def arrange(n: int, q: int, algorithm: str, grouped: bool) -> Arrangement:
    """Choose for samples of n rows and q coefficients, whose rows may be in groups."""
    wide = q >= STRIPS_FROM[algorithm]
    if grouped:
        least_rows = GROUPS_IN_LANES_FROM
    elif wide and algorithm != "em":  # the rows that strips pass over outweigh any idle lanes
        least_rows = ALWAYS_FROM
    else:
        least_rows = min(max(ROWS_IN_LANES_FROM, ROWS_PER_COEFFICIENT * q), ALWAYS_FROM)
    rows_in_lanes = n >= least_rows
    return Arrangement(rows_in_lanes, rows_in_lanes and grouped, wide and not rows_in_lanes)
