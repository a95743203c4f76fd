"""`UserRule`: ridge or Liu-type estimation with the k and d that a user's function returns.

The function is called once for each component of a fit if it uses only finished fits, and otherwise
in every M-step.
"""

import math
import reprlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mixliu_cli.engine import Algorithm, Fits, Rules
from mixliu_cli.engine.canonical import eigen
from mixliu_cli.engine.degeneracy import noting_separation
from mixliu_cli.engine.em import Shrinkage, run
from mixliu_cli.engine.kernels.state import RUNNING, WIDTH, Status, Workspace
from mixliu_cli.engine.methods import Chain, Ridge, liu_type_update
from mixliu_cli.engine.samples import Floats, Integers
from mixliu_cli.engine.streams import substreams
from mixliu_cli.plugins.calling import report_failure
from mixliu_cli.plugins.isolation import Calls
from mixliu_cli.plugins.user_method import UserMethod

# For a field of `Step` such as "ml_variance", that array of the finished fits: (B, J, ...).
Finished = Callable[[str], Floats]
# Calls the rule, given a fit's place in the batch and a step.
Call = Callable[[int, "Step"], Any]
FAILED, RIDGE_ONCE, LIU_ONCE, EACH_STEP = range(4)
_NUMBER = (float, int, np.number)  # a check against numbers.Real takes longer than many rules

# The fields of `Step` that come from finished fits, and so are the same in every iteration.
_OF_FINISHED_FITS: dict[str, Callable[[Chain], Floats]] = {
    "ridge_coefficients": lambda chain: chain.fit(Ridge()).coefficients,
    "ridge_variance": lambda chain: chain.fit(Ridge()).variances,
    "ml_coefficients": lambda chain: chain.ml.coefficients,
    "ml_variance": lambda chain: chain.ml.variance,
    "ml_size": lambda chain: chain.ml.size,
    "ml_gram": lambda chain: chain.ml.gram,
    "ml_eigenvalues": lambda chain: chain.ml.eigenvalues,
    "ml_axes": lambda chain: chain.ml.axes,
    "ml_canonical": lambda chain: chain.ml.canonical,
}


class Step:
    """What a user's rule for k and d is told about one component in one M-step.

    Each field is computed when it is first read, so a rule pays only for the fits that it uses. One
    that reads only the `ml_*` and `ridge_*` fields, which come from finished fits, is called just
    once for each component.
    """

    gram: Floats  # A = X'WX
    moment: Floats  # b = X'Wy
    size: float  # Σ_i w_ij
    iteration: int
    coefficients: Floats  # of the current iterate
    variance: float

    ridge_coefficients: Floats  # of the finished ridge fit
    ridge_variance: float

    ml_coefficients: Floats  # of the finished ML fit
    ml_variance: float  # unbiased: Σ w r² / (Σ w − q)
    ml_size: float
    ml_gram: Floats
    ml_eigenvalues: Floats  # largest first
    ml_axes: Floats  # the eigenvectors U, as columns
    ml_canonical: Floats  # α = U'β

    def __init__(self, look_up: Callable[[str], Any], **known: Any) -> None:
        self._look_up = look_up
        if known:
            vars(self).update(known)

    def __getattr__(self, name: str) -> Any:
        if name not in Step.__annotations__:
            names = ", ".join([*Step.__annotations__, "eigenvalues"])
            raise AttributeError(f"a step has no '{name}'. It has {names}")
        value = vars(self)[name] = self._look_up(name)
        return value

    @property
    def eigenvalues(self) -> Floats:
        """The eigenvalues of the component's X'WX in this step, the largest first."""
        return np.linalg.eigvalsh(self.gram)[::-1].astype(float)


class Answer(NamedTuple):
    """The k and d that a user's rule returned for one component."""

    k: float  # with a k for each axis, the smallest
    d: float | None  # NaN asks for Lemma 4's; None, for plain ridge
    excess: Floats | None = None  # what each axis has above `k`


class Answers(NamedTuple):
    """The k and d that a user's rule gave for a batch of fits, before any iteration.

    `form` says for each fit whether the rule failed, has settled k and d, or must be asked again in
    every step.
    """

    form: Integers  # (B,): FAILED, RIDGE_ONCE, LIU_ONCE or EACH_STEP
    k: Floats  # (B, J)
    d: Floats  # (B, J)
    penalty: Floats | None  # (B, J, q, q), where some axes have more than k


class _NeedsIterate(BaseException):  # a rule's own `except Exception` must not catch it
    """Signals that a user's rule for k and d reads the current iterate, and so runs every step."""

    pass


def _ask_once(rule: Any, call: Call, finished: Finished, shape: tuple[int, ...]) -> Answers:
    """Call a user's rule for k and d once for each fit and component, before any iteration.

    It is offered only the finished ML and ridge fits. A fit for which it reads a field of the
    current iterate is marked `EACH_STEP`. `shape` is (fits, components, coefficients).
    """
    count, J, q = shape
    form, k, d = np.full(count, RIDGE_ONCE), np.zeros((count, J)), np.zeros((count, J))
    excess = np.zeros(shape)
    fetched: dict[str, list[Any]] = {}  # each field that the rule has read, by fit and component

    def look_up(place: int, name: str) -> Any:
        values = _finished_field(finished, name)
        fetched[name] = list(values.reshape(count * J, *values.shape[2:]).copy())
        return fetched[name][place]

    for fit in range(count):
        try:
            for j in range(J):
                # Handing over what the rule read before saves most of a small rule's time.
                step = Step(partial(look_up, place := fit * J + j))
                for name, values in fetched.items():
                    setattr(step, name, values[place])
                if isinstance(answer := call(fit, step), float) and 0 <= answer < math.inf:
                    k[fit, j] = answer
                    continue
                answer = _checked(answer, q)
                if answer.k < 0:  # whether it can be used depends on each step's A
                    raise _NeedsIterate
                k[fit, j] = answer.k
                if answer.d is not None:
                    form[fit], d[fit, j] = LIU_ONCE, answer.d
                if answer.excess is not None:
                    excess[fit, j] = answer.excess
        except _NeedsIterate:
            form[fit], k[fit], d[fit] = EACH_STEP, 0.0, np.nan
        except (Exception, SystemExit) as error:
            report_failure(rule, error)
            form[fit] = FAILED
    return Answers(form, k, d, _on_axes(finished("ml_axes"), excess) if excess.any() else None)


@dataclass(frozen=True)
class AskEachStep:
    """A callback that asks a user's rule for k and d before each M-step of the compiled loop.

    It writes the answers into the loop's workspace.
    """

    rule: Any
    call: Call
    finished: Finished
    places: Integers  # of the running batch's fits among the finished ones
    ridge_d: float  # the d, per unit of k, that turns the Liu update into plain ridge

    def __call__(self, work: Workspace) -> None:
        one_fit = (work.progress.fit == work.progress.fit[0]).all()  # one large fit fills the lanes
        waiting = (work.progress.fit >= 0) & (work.progress.status == RUNNING)
        for lane in np.flatnonzero(waiting[: 1 if one_fit else WIDTH]).tolist():
            lanes = slice(None) if one_fit else slice(lane, lane + 1)
            try:
                for j in range(len(work.size)):
                    k, d, penalty = self._ask(work, lane, j)
                    work.given_k[j, lanes], work.given_d[j, lanes] = k, d
                    work.penalty[j, :, :, lanes] = np.expand_dims(penalty, -1)
            except (Exception, SystemExit) as error:
                report_failure(self.rule, error)
                work.progress.status[lanes] = Status.PLUGIN_ERROR

    def _ask(self, work: Workspace, lane: int, j: int) -> tuple[float, float, Floats | float]:
        q = work.current.coefficients.shape[1]
        gram, fit = work.gram[j, :q, :q, lane], self.places[int(work.progress.fit[lane])]
        step = Step(
            partial(_look_up, self.finished, fit, j),
            gram=gram.copy(),
            moment=work.gram[j, :q, q, lane].copy(),
            size=work.weight_sum[j, lane],
            iteration=int(work.progress.iteration[lane]),
            coefficients=work.current.coefficients[j, :, lane].copy(),
            variance=work.current.variances[j, lane],
        )
        k, d, excess = _checked(self.call(fit, step), q)
        penalty = 0.0 if excess is None else _on_axes(eigen(gram)[1], excess)
        if k < 0 and np.linalg.eigvalsh(gram + penalty)[0] <= -k:
            raise ValueError(f"with k = {k:g}, A + kI is not positive definite")
        return k, self.ridge_d * k if d is None else d, penalty


def _without_failed_estimates(fits: Fits, rule: Any) -> Fits:
    """Set to NaN the estimates of fits for which a user's rule gave no usable k and d.

    The rule either raised an error, or gave values that make the first M-step singular. Such a fit
    still holds its starting values, which must not be scored as estimates.
    """
    if (stuck := (fits.status == Status.SINGULAR) & (fits.iterations == 0)).any():
        report_failure(rule, ArithmeticError("its k and d give no finite first step"))
        fits.status[stuck] = Status.PLUGIN_ERROR
    for values in (fits.weights, fits.coefficients, fits.variances, fits.log_likelihood):
        values[fits.status == Status.PLUGIN_ERROR] = np.nan
    return fits


def _finished_field(finished: Finished, name: str) -> Floats:
    if name not in _OF_FINISHED_FITS:
        raise _NeedsIterate
    return finished(name)


def _look_up(finished: Finished, fit: int, j: int, name: str) -> Any:
    value = _finished_field(finished, name)[fit, j]
    return value.copy() if value.ndim else value


def _on_axes(axes: Floats, values: Floats) -> Floats:
    return (axes * values[..., None, :]) @ axes.mT


def _checked(answer: Any, q: int) -> Answer:
    with suppress(TypeError, ValueError):
        alone = isinstance(answer, _NUMBER)
        k, d = (answer, 0.0) if alone else answer
        if isinstance(k, _NUMBER) or np.size(k) == 1:
            k = k if isinstance(k, _NUMBER) else np.asarray(k).item()
            if math.isfinite(k) and (d is None or math.isfinite(d)):
                return Answer(float(k), None if alone else math.nan if d is None else d)
        elif (ks := np.asarray(k, float)).shape == (q,) and np.isfinite(ks).all() and d == 0:
            return Answer(ks.min(), None, ks - ks.min())
    raise ValueError(
        f"a rule returns a finite k; or k and d, where d may be None; or an array of {q} ks "
        f"and a d of 0. This one returned {reprlib.repr(answer)}"
    )


@dataclass(frozen=True)
class UserRule(UserMethod):
    """Ridge or a Liu-type estimator, with the k and d that a user's function gives."""

    role = "rule"

    def fit(self, chain: Chain, rules: Rules) -> Fits:
        calls = Calls(self.function, substreams(chain.samples.keys, "rule"))
        return calls.with_warnings(calls.sparingly(partial(self._fit, chain, rules)))

    def _fit(self, chain: Chain, rules: Rules, call: Call) -> Fits:
        """Fit the chain's samples with the k and d of a user's rule, which `call` invokes.

        Under SEM a fit gets the random draws of the built-in method that it resembles, such as
        ridge, so that the two can be compared in pairs.
        """
        start, keys, finished = chain.start, chain.samples.keys, partial(_finished, chain)
        assert start is not None
        answers = _ask_once(self.function, call, finished, start.coefficients.shape)
        draws = np.select(
            [answers.form == EACH_STEP, (answers.d != 0).any(axis=1)],
            [substreams(keys, "lt-itr"), substreams(keys, "lt-hkp")],
            substreams(keys, "ridge"),
        )
        samples, q = replace(chain.samples, keys=draws), start.coefficients.shape[2]

        def fit_those(form: int, members: Integers) -> Fits:
            is_ridge = form in (FAILED, RIDGE_ONCE)
            whole = Shrinkage() if is_ridge else liu_type_update(chain, answers.d)
            step = replace(whole, k=answers.k, penalty=answers.penalty)[members]
            if form == EACH_STEP:
                ridge_d = -1.0 if chain.rules.liu_update == "shrunk-twice" else 0.0
                ask = AskEachStep(self.function, call, finished, members, ridge_d)
                step = replace(step, before_step=ask, penalty=np.zeros((len(members), 1, q, q)))
            limits = replace(rules, max_iterations=0) if form == FAILED else rules
            return run(samples[members], chain.model, start[members], step, chain.algorithm, limits)

        by_form = {form: np.flatnonzero(answers.form == form) for form in np.unique(answers.form)}
        fits = Fits.concatenate([fit_those(*group) for group in by_form.items()])
        fits = fits[np.concatenate(list(by_form.values())).argsort()]
        fits.status[answers.form == FAILED] = Status.PLUGIN_ERROR
        return noting_separation(_without_failed_estimates(fits, self.function), chain.samples)

    def revisions_under(self, algorithm: Algorithm, standardize: bool) -> dict[str, int]:
        return {"SEM draws of a rule": 2} if algorithm == "sem" else {}


@np.errstate(all="ignore")  # this runs within a call, and must not count as the rule's warning
def _finished(chain: Chain, name: str) -> Floats:
    """Return a value that a user's rule for k and d reads from the finished ML or ridge fits.

    `name` is a field of `Step`, such as 'ml_variance'. The array begins with (fits, components).
    """
    return _OF_FINISHED_FITS[name](chain)
