"""Counter-based random numbers: SplitMix64 (Steele, Lea and Flood, 2014).

A stream is a 64-bit key, and its i-th draw is a pure function of the key and i. So a draw does
not depend on what was drawn before, on the batch it is in, or on NumPy's version.
"""

from hashlib import blake2b
from math import prod

import numpy as np
from numpy.typing import ArrayLike, NDArray

Keys = NDArray[np.uint64]

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)


def key_for(*labels: str | int | float | None) -> Keys:
    """Return the key of a random stream, as an array of one, by hashing the `labels`.

    The labels are plain Python values, such as a seed and a purpose.
    """
    digest = blake2b(repr(labels).encode(), digest_size=8).digest()
    return np.array([int.from_bytes(digest, "little")], dtype=np.uint64)


def substreams(keys: Keys, purpose: str) -> Keys:
    """Derive from each random stream's key the key of an independent stream for one purpose."""
    return _mix(keys ^ key_for(purpose))


def numbered(keys: Keys, numbers: ArrayLike) -> Keys:
    """Derive from each random stream's key an independent key for each of the `numbers`.

    The new keys lie along a new last axis.
    """
    return _mix(keys[..., None] + (np.asarray(numbers, dtype=np.uint64) + 1) * GOLDEN)


def uniforms(keys: Keys, *shape: int) -> NDArray[np.float64]:
    """Return the first uniform numbers in (0, 1) of the random stream of each key.

    The result has the shape `keys.shape + shape`.
    """
    bits = numbered(keys, np.arange(prod(shape))) >> np.uint64(12)
    return ((bits + 0.5) * 2.0**-52).reshape(*keys.shape, *shape)


def _mix(z: Keys) -> Keys:
    z = (z ^ (z >> np.uint64(30))) * MIX_1
    z = (z ^ (z >> np.uint64(27))) * MIX_2
    return z ^ (z >> np.uint64(31))
