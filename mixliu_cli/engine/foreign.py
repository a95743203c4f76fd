"""Calling users' own Python functions. Whatever goes wrong in one becomes that fit's status."""

import logging
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from mixliu_cli.engine.choices import Method, Step
from mixliu_cli.engine.kernels.state import SPREAD_FROM, WIDTH, Status, Workspace
from mixliu_cli.engine.mixtures import Fits, Floats, Samples
from mixliu_cli.engine.streams import substreams

log = logging.getLogger(__name__)
PARAMETERS = ("weights", "coefficients", "variances")
_reported: set[tuple[str, type]] = set()


class RuleCaller:
    """Asks a user's rule for k and d whenever the compiled loop calls back."""

    def __init__(self, method: Method, ridge: Fits, n: int) -> None:
        self._rule: Any = method.function
        self._ridge = ridge
        self._spread = n >= SPREAD_FROM
        self._interrupt: BaseException | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        # An exception cannot pass through machine code, so Ctrl-C waits here.
        if self._interrupt:
            raise self._interrupt

    def __call__(self, work: Workspace) -> None:
        try:
            if self._interrupt:
                return
            waiting = work.tally.needs_rule[: 1 if self._spread else WIDTH]
            for lane in np.flatnonzero(waiting).tolist():
                self._serve(work, lane, slice(None) if self._spread else slice(lane, lane + 1))
        except BaseException as interrupt:
            self._interrupt = interrupt

    def _serve(self, work: Workspace, lane: int, lanes: slice) -> None:
        try:
            for j in range(len(work.size)):
                k, d = self._rule(self._step(work, lane, j))
                if not (math.isfinite(k) and (d is None or math.isfinite(d))):
                    raise ValueError(f"k and d must be finite, not {k} and {d}")
                work.given_k[j, lanes], work.given_d[j, lanes] = k, np.nan if d is None else d
            work.tally.needs_rule[lanes] = 0
        except (Exception, SystemExit) as error:
            _report(self._rule, error)

    def _step(self, work: Workspace, lane: int, j: int) -> Step:
        fit, q = int(work.tally.fit[lane]), self._ridge.coefficients.shape[2]
        return Step(
            gram=work.gram[j, :q, :q, lane].copy(),
            moment=work.gram[j, :q, q, lane].copy(),
            size=work.weight_sum[j, lane],
            iteration=int(work.tally.iteration[lane]),
            coefficients=work.current.coefficients[j, :, lane].copy(),
            variance=work.current.variances[j, lane],
            ridge_coefficients=self._ridge.coefficients[fit, j].copy(),
            ridge_variance=self._ridge.variances[fit, j],
        )


def call_fitter(method: Method, samples: Samples, J: int) -> Fits:
    """Fit each sample with a user's function. A fit that fails has NaN for its estimates."""
    fitter: Any = method.function
    count, _, q = samples.design.shape
    shapes = [(J,), (J, q), (J,)]
    weights, coefficients, variances = (np.full((count, *shape), np.nan) for shape in shapes)
    status = np.full(count, Status.CONVERGED, dtype=np.int64)
    for i, key in enumerate(substreams(samples.keys, "fitter")):
        design, response = samples.design[i].copy(), samples.response[i].copy()
        try:
            result = fitter(design, response, J, np.random.default_rng(int(key)))
            weights[i], coefficients[i], variances[i] = _checked(result, shapes)
        except (Exception, SystemExit) as error:
            _report(fitter, error)
            status[i] = Status.PLUGIN_ERROR
    k, d, scores = np.zeros((count, J)), np.zeros((count, J)), np.empty(count)
    iterations, starts = np.zeros_like(status), np.ones_like(status)
    fits = Fits(weights, coefficients, variances, k, d, scores, scores, iterations, status, starts)
    scores[:] = fits.log_density(samples.design, samples.response).sum(axis=1)
    return fits


def _checked(result: Any, shapes: list[tuple[int, ...]]) -> list[Floats]:
    parts = [result[name] for name in PARAMETERS] if isinstance(result, Mapping) else result
    arrays = [np.asarray(part, dtype=float) for part in parts]
    if [array.shape for array in arrays] != shapes:
        raise ValueError(f"{', '.join(PARAMETERS)} must have the shapes {shapes}")
    weights, _, variances = arrays
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("the estimates must be finite")
    if (weights < 0).any() or abs(weights.sum() - 1) > 1e-6 or (variances <= 0).any():
        raise ValueError("the weights must sum to 1, and the variances be positive")
    return arrays


def _report(function: Any, error: BaseException) -> None:
    """Say what went wrong, once for each function and kind of error in this process."""
    if (seen := (function.__name__, type(error))) not in _reported:
        _reported.add(seen)
        log.warning(
            "The plug-in %s failed (%s: %s). Such fits get the status '%s'.",
            function.__name__, type(error).__name__, error, Status.PLUGIN_ERROR.label,
        )  # fmt: skip
