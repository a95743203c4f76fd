"""What the kernels are told, what they work on and what they give back.

Shapes use J components, q coefficients and n rows. Importing this file does not load numba.
"""

from enum import IntEnum
from math import ceil, prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = Any  # a NumPy array in Python; a `LaneArray` once the loop has viewed it

WIDTH = 8
# From this many rows, one fit's rows fill the lanes, so that one large fit wastes none of them.
SPREAD_FROM = 400


class Status(IntEnum):
    """Why a fit stopped."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    EMPTIED_COMPONENT = 2
    COLLAPSED_VARIANCE = 3
    SINGULAR = 4
    PLUGIN_ERROR = 5

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


RUNNING = -1  # in place of a `Status`
EM, CEM, SEM = range(3)
K_GIVEN, K_FROM_EIGENVALUES, K_FROM_PRIOR = range(3)
RIDGE, LIU, LIU_SHRUNK_TWICE, LIU_FROM_ML = range(4)


class Hyperprior(NamedTuple):
    """The fixed constants of `eb`, for a standardised sample. docs/eb.md explains them."""

    scale_shape: float = 1.0  # the coefficients' scale is inverse-gamma(shape, rate)
    scale_rate: float = 2.0
    intercept_precision: float = 1.0
    weight_rows: float = 5.0  # imagined rows in each component
    variance_rows: float = 4.0  # imagined residuals of the components' common variance


class Plan(NamedTuple):
    """The choices that all fits of a batch share."""

    algorithm: int
    k_rule: int
    update: int
    least_k: float
    penalised_stop: bool
    step_back_when_emptied: bool
    step_back_when_singular: bool
    tolerance: float
    max_iterations: int
    n: int
    spread: bool
    hyperprior: Hyperprior


class Iterate(NamedTuple):
    """Parameters. In a batch each field has a first axis of fits; in the lanes, a last one."""

    weights: Array  # (J,)
    coefficients: Array  # (J, q)
    variances: Array  # (J,)
    k: Array  # (J,)
    d: Array  # (J,)


class Batch(NamedTuple):
    """The fits to be made, and room for their results."""

    design: Array  # (samples, n, q)
    response: Array  # (samples, n)
    variance_floor: Array  # (samples,)
    prior_shapes: Array  # (samples, shapes, q); only `eb` has any
    prior_log_weights: Array  # (samples, shapes)
    sample: Array  # (fits,), the sample of each fit
    keys: Array  # (fits,)
    pilot_variances: Array  # (fits, J), the σ² in Lemma 4
    estimates: Iterate  # the starts going in, the results coming out; d = NaN asks for Lemma 4
    log_likelihood: Array  # (fits,)
    objective: Array  # (fits,)
    iterations: Array  # (fits,)
    status: Array  # (fits,)


class Tally(NamedTuple):
    """One number for each lane: `tally.fit[()]` is all eight, and `tally.fit[lane]` is one."""

    fit: Array  # its place in the batch, or -1 while the lane is idle
    sample: Array
    key: Array
    iteration: Array
    variance_floor: Array
    status: Array
    log_likelihood: Array
    objective: Array
    previous_log_likelihood: Array
    previous_objective: Array


class Scratch(NamedTuple):
    """Room for one component's algebra."""

    root: Array  # (q, q)
    inverse: Array  # (q, q)
    squared: Array  # (q, q)
    other: Array  # (q, q)
    vectors: Array  # (4, q)


class Prior(NamedTuple):
    """What `eb` alone needs."""

    shapes: Array  # (shapes, q)
    log_weights: Array  # (shapes,)
    rates: Array  # (shapes,)
    evidence: Array  # (shapes,)
    second_moments: Array  # (q,)
    precision: Array  # (q,)
    posterior_root: Array  # (J, q, q): R, where R'R is the covariance of the coefficients


class Workspace(NamedTuple):
    """The eight fits in progress."""

    rows: Array  # (n, q + 1, made even): the covariates, then the response
    row_number: Array  # (n,)
    squared_residuals: Array  # (n, J)
    row_weights: Array  # (n, J)
    density: Array  # (J,), of the row in hand
    log_height: Array  # (J,)
    half_precision: Array  # (J,)
    size: Array  # (J,), n times the next π
    weight_sum: Array  # (J,)
    gram: Array  # (J, q + 1, q + 1), made even: [X y]'W[X y]
    pilot_variances: Array  # (J,)
    given_k: Array  # (J,)
    given_d: Array  # (J,)
    previous: Iterate
    current: Iterate
    proposed: Iterate
    tally: Tally
    scratch: Scratch
    prior: Prior


def new_workspace(n: int, J: int, q: int, shapes: int, spread: bool) -> Workspace:
    depth = ceil(n / WIDTH) if spread else n
    columns = 2 * ceil((q + 1) / 2)
    row_number = _lanes(depth, dtype=np.uint64)
    row_number[:] = np.arange(depth * (WIDTH if spread else 1)).reshape(depth, -1)
    tally = Tally(
        *(
            _lanes(dtype=np.uint64 if name in ("key", "iteration") else float)
            for name in Tally._fields
        )
    )
    tally.fit[:] = tally.sample[:] = -1

    def iterate() -> Iterate:
        return Iterate(_lanes(J), _lanes(J, q), _lanes(J), _lanes(J), _lanes(J))

    return Workspace(
        rows=_lanes(depth, columns),
        row_number=row_number,
        squared_residuals=_lanes(depth, J),
        row_weights=_lanes(depth, J),
        density=_lanes(J),
        log_height=_lanes(J),
        half_precision=_lanes(J),
        size=_lanes(J),
        weight_sum=_lanes(J),
        gram=_lanes(J, columns, columns),
        pilot_variances=_lanes(J),
        given_k=_lanes(J),
        given_d=_lanes(J),
        previous=iterate(),
        current=iterate(),
        proposed=iterate(),
        tally=tally,
        scratch=Scratch(_lanes(q, q), _lanes(q, q), _lanes(q, q), _lanes(q, q), _lanes(4, q)),
        prior=Prior(
            shapes=_lanes(shapes, q),
            log_weights=_lanes(shapes),
            rates=_lanes(shapes),
            evidence=_lanes(shapes),
            second_moments=_lanes(q),
            precision=_lanes(q),
            posterior_root=_lanes(J, q, q),
        ),
    )


def _lanes(*shape: int, dtype: type = np.float64) -> Array:
    """Zeros with a last axis of lanes, aligned so that no load straddles two cache lines."""
    size = prod(shape) * WIDTH
    room: Array = np.zeros(size + WIDTH, dtype)
    skip = -room.ctypes.data % (WIDTH * room.itemsize) // room.itemsize
    return room[skip : skip + size].reshape(*shape, WIDTH)
