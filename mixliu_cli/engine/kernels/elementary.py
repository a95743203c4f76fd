"""Elementary functions, such as exp and log, that work on eight fits' numbers at once.

The C library's functions would take one number at a time.
"""

import math

import numpy as np

from mixliu_cli.engine.kernels.lanes import (
    Lanes,
    Mask,
    from_bits,
    full,
    in_lane,
    inlined,
    to_bits,
    where,
)
from mixliu_cli.engine.kernels.state import WIDTH
from mixliu_cli.engine.streams import GOLDEN, MIX_1, MIX_2

# log 2 in two parts; the first has few enough bits that its multiples are exact.
LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
LOG_2_LOW = 1.9082149292705877e-10
ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in a float's last bits
ONE_BITS = 1023 << 52
MANTISSA = (1 << 52) - 1
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13))
ATANH_SERIES = tuple(2 / power for power in range(21, 0, -2))
# Below this, exp gives 0. Products of smaller weights would be subnormal, which is slow.
EXP_CUTOFF = -500.0


@inlined
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Return the greater of the two, or `b` if either is NaN."""
    return where(a > b, a, b)


@inlined
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the lesser of the two, or `b` if either is NaN."""
    return where(a < b, a, b)


@inlined
def is_finite(x: Lanes) -> Mask:
    """Return a mask of the numbers in x that are neither infinite nor NaN."""
    return abs(x) < np.inf


@inlined
def exp(x: Lanes) -> Lanes:
    """Return e^x, for x < 709.

    It is computed as 2^m e^r, for a whole m and |r| ≤ log(2) / 2, with a series for e^r.
    """
    rounded = x * (1 / math.log(2)) + ROUNDER
    m = rounded - ROUNDER
    r = x - m * LOG_2_HIGH - m * LOG_2_LOW
    # Estrin's scheme: a shorter chain of dependent operations than Horner's.
    c, r2 = EXP_SERIES, r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2 + c[12] * r4
    series = low + (middle + high * r4) * r4
    return where(x < EXP_CUTOFF, 0.0, series * from_bits((to_bits(rounded) << 52) + ONE_BITS))


@inlined
def log(x: Lanes) -> Lanes:
    """Return log x, or NaN unless 0 < x < ∞.

    For x = 2^m f with f near 1, it is computed as m log 2 + 2 atanh((f − 1) / (f + 1)).
    """
    bits = to_bits(x)
    m = from_bits((bits >> 52) + to_bits(full(ROUNDER))) - (ROUNDER + 1023)
    f = from_bits((bits & MANTISSA) | ONE_BITS)
    high = f > math.sqrt(2)
    m, f = where(high, m + 1, m), where(high, f * 0.5, f)
    s = (f - 1) / (f + 1)
    series = full(0.0)
    for coefficient in ATANH_SERIES:
        series = series * (s * s) + coefficient
    return where((x > 0) & is_finite(x), m * math.log(2) + s * series, np.nan)


@inlined
def uniform(key: Lanes, counter: Lanes) -> Lanes:
    """Return uniform random number `counter` of the stream `key`, as `streams.uniforms` does."""
    return uniform_at(stream_position(key, counter))


@inlined
def stream_position(key: Lanes, counter: Lanes) -> Lanes:
    """Return the 64-bit integer from which draw number `counter` of the stream `key` is made.

    `uniform_at` turns that integer into the draw. Adding `GOLDEN` gives the next draw's integer.
    """
    return key + (counter + 1) * GOLDEN


@inlined
def uniform_at(position: Lanes) -> Lanes:
    """Turn a position in a random stream into its uniform number in (0, 1), by hashing."""
    z = (position ^ (position >> 30)) * MIX_1
    z = (z ^ (z >> 27)) * MIX_2
    return from_bits(((z ^ (z >> 31)) >> 12) | ONE_BITS) - (1 - 2.0**-53)


@inlined
def log1p(x: Lanes) -> Lanes:
    """Return log(1 + x), to full precision even where x is tiny."""
    rounded = 1 + x
    return where(rounded == 1.0, x, log(rounded) * x / (rounded - 1))


@inlined
def pool(partial_sum: Lanes, rows_in_lanes: bool) -> Lanes:
    """Finish a sum over a fit's rows, which was accumulated in eight parallel lanes.

    If the lanes hold eight rows of one fit (`rows_in_lanes`), their partial sums are added. If they
    hold eight separate fits, each sum is already complete.
    """
    if not rows_in_lanes:
        return partial_sum
    total = 0.0
    for lane in range(WIDTH):
        total += in_lane(partial_sum, lane)
    return full(total)


@inlined
def pool_maximum(largest: Lanes, rows_in_lanes: bool) -> Lanes:
    """Finish a maximum over a fit's rows, which was taken in eight parallel lanes.

    If the lanes hold eight rows of one fit (`rows_in_lanes`), the greatest of them is returned. If
    they hold eight separate fits, each maximum is already complete.
    """
    pooled = largest
    for lane in range(WIDTH if rows_in_lanes else 0):
        pooled = maximum(pooled, full(in_lane(largest, lane)))
    return pooled
