"""`UserFitter`: a user's function that fits a whole mixture, run as a method of the engine.

Whatever the function returns is either stored or reported to the user as unusable.
"""

import inspect
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixliu_cli.engine import BLOCKS, Fits, Mixtures, Model, Parameters, Rules
from mixliu_cli.engine.em import Shapes
from mixliu_cli.engine.kernels.state import LEAST_DISPERSION, Status
from mixliu_cli.engine.methods import Chain
from mixliu_cli.engine.samples import Floats, Samples
from mixliu_cli.engine.scaling import Scale
from mixliu_cli.engine.streams import substreams
from mixliu_cli.plugins.calling import asked_for, member, report_failure, report_oddity
from mixliu_cli.plugins.isolation import Calls
from mixliu_cli.plugins.user_method import UserMethod

_REQUIRED = ("weights", "coefficients", "variances")
_ENDS = ("lower", "upper")
BOUNDS = tuple(f"{name}_{end}" for name in _REQUIRED for end in _ENDS)
_STATUSES = {status.label: status for status in Status}

# What a fitter may ask for after X, y and J, each with its value in a study that does not use it.
FITTER_EXTRAS = {
    "rng": None,
    "start": None,
    "family": "gaussian",
    "df": None,
    "equal_variances": False,
    "random_intercept": False,
    "exposure": None,
    "trials": None,
    "groups": None,
    "weight_design": None,
}


@dataclass
class Returned:
    """What a user's fitter returned for one sample, checked and sorted into its parts."""

    status: Status
    iterations: int = 0
    arrays: dict[str, Floats] = field(default_factory=dict)  # estimates and bounds
    numbers: dict[str, float] = field(default_factory=dict)  # whatever else it gave
    oddities: list[str] = field(default_factory=list)  # each completes "The plug-in f ..."


def _shapes_of(samples: Samples, model: Model) -> Shapes:
    """Return the shape of each estimate and confidence limit that a user's fitter may return."""
    J, q = model.J, samples.design.shape[2]
    shapes: Shapes = {"weights": (J,), "coefficients": (J, q), "variances": (J,)}
    shapes |= {f"{name}_{end}": shapes[name] for name in _REQUIRED for end in _ENDS}
    shapes |= {name: BLOCKS[name].shape(J, q, 0) for name in model.family.blocks}
    if samples.weight_design is not None:
        shapes["weight_coefficients"] = (J, samples.weight_design.shape[2])
    return shapes


def _read_result(returned: Any, shapes: Shapes, model: Model) -> Returned:
    """Check and sort what a user's fitter returned. Unusable estimates raise ValueError."""
    items = _items(returned)
    result = Returned(Status.CONVERGED)
    _read_status(items, result)
    given = {name: items.pop(name) for name in shapes if name in items}
    for name, value in items.items():
        if (number := _number(value)) is None or not name.isidentifier():
            result.oddities.append(
                f"returns '{name}', which is not stored: a measure is one number, with a name "
                "of letters, digits and underscores."
            )
        elif name == "iterations" and 0 <= number < 2**63:
            result.iterations = round(number)
        else:
            result.numbers[name] = number
    gave_up = result.status > Status.ITERATION_LIMIT and "coefficients" not in given
    if not gave_up and result.status != Status.PLUGIN_ERROR:
        result.arrays = _checked_arrays(given, shapes, model)
    return result


def _items(returned: Any) -> dict[str, Any]:
    if isinstance(returned, Mapping):
        return {str(name): value for name, value in returned.items() if value is not None}
    parts = list(returned) if np.iterable(returned) else []
    if len(parts) not in (2, 3):
        raise ValueError(f"a fitter returns {', '.join(_REQUIRED)}, not {reprlib.repr(returned)}")
    return dict(zip(_REQUIRED, parts, strict=False))


def _read_status(items: dict[str, Any], result: Returned) -> None:
    if "converged" in items and _number(items.pop("converged")) in (None, 0):
        result.status = Status.ITERATION_LIMIT
    if "status" in items:
        word = items.pop("status")
        status = _STATUSES.get(str(word).lower().replace("_", " ").replace("-", " "))
        if status is None:
            result.oddities.append(
                f"returns a status that is not one of: {', '.join(_STATUSES)}. "
                f"Such fits get the status '{Status.ITERATION_LIMIT.label}'."
            )
            status = Status.ITERATION_LIMIT
        result.status = max(result.status, status)


def _number(value: Any) -> float | None:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return float(value) if isinstance(value, int | float) else None


def _checked_arrays(given: dict[str, Any], shapes: Shapes, model: Model) -> dict[str, Floats]:
    if "variances" not in model.family.blocks:
        given["variances"] = np.ones(model.J)
    if model.df is not None:
        given.setdefault("df", model.df)
    needed = list(dict.fromkeys([*_REQUIRED, *model.family.blocks]))
    if absent := [name for name in needed if name not in given]:
        raise ValueError(f"a fitter returns {', '.join(needed)}, and {absent[0]} is missing")
    arrays = {name: _shaped(name, value, shapes[name]) for name, value in given.items()}
    weights = arrays["weights"]
    if not all(np.isfinite(arrays[name]).all() for name in arrays if name not in BOUNDS):
        raise ValueError("the estimates must be finite")
    if (weights < 0).any() or abs(weights.sum() - 1) > 1e-6 or (arrays["variances"] <= 0).any():
        raise ValueError("the weights must sum to 1, and the variances be positive")
    for name in model.family.blocks:
        if (arrays[name] < 0).any() or (BLOCKS[name].scale == "log" and not arrays[name].all()):
            raise ValueError(f"{name} must be positive")
    if "dispersions" in arrays:
        arrays["dispersions"] = arrays["dispersions"].clip(LEAST_DISPERSION)
    for lower, upper in zip(BOUNDS[::2], BOUNDS[1::2], strict=True):
        reversed_ends = np.any(arrays.get(lower, 0) > arrays.get(upper, 0))
        if reversed_ends or (lower in arrays) != (upper in arrays):
            raise ValueError(f"an interval needs both {lower} and {upper}, in that order of size")
    if "weight_coefficients" in shapes and "weight_coefficients" not in arrays:
        constant = arrays["weight_coefficients"] = np.zeros(shapes["weight_coefficients"])
        logits = np.log(np.maximum(weights, 1e-300))
        constant[:, 0] = logits - logits[0]
    return arrays


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    """Convert the estimate `name` to an array of this shape, or raise ValueError.

    Axes of length 1 may be missing or extra, as they often are in R.
    """
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, not {reprlib.repr(value)}") from None
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        rows = ", a row for each component" if len(shape) == 2 else ""
        raise ValueError(f"{name} must have the shape {shape}{rows}, not {array.shape}")
    return array.reshape(shape)


@dataclass(frozen=True, kw_only=True)
class ReportedFits(Fits):
    """The fits of a user's fitter, with the confidence limits and other numbers it returned.

    A limit that the fitter did not give is NaN.
    """

    numbers: NDArray[np.object_]  # (B,): a dict for each fit
    weights_lower: Floats
    weights_upper: Floats
    coefficients_lower: Floats
    coefficients_upper: Floats
    variances_lower: Floats
    variances_upper: Floats

    def reported_limits(self) -> tuple[Parameters, Parameters] | None:
        if all(np.isnan(getattr(self, name)).all() for name in BOUNDS):
            return None
        lower, upper = ([getattr(self, name) for name in BOUNDS[end::2]] for end in (0, 1))
        return Parameters(*lower), Parameters(*upper)

    def reported_numbers(self) -> dict[str, Floats]:
        names = sorted({name for numbers in self.numbers for name in numbers})
        return {name: np.array([each.get(name, np.nan) for each in self.numbers]) for name in names}


@dataclass(frozen=True)
class UserFitter(UserMethod):
    """A method that calls a user's function, f(X, y, J, rng), to fit each sample.

    A call that fails leaves NaN for that sample's estimates.
    """

    role = "fitter"
    algorithms = ("em",)
    is_slow = True
    why_no_intervals = "A plug-in fitter has only the intervals that it returns itself."

    @property
    def needs_ml(self) -> bool:
        return False

    def scale(self, standardize: bool, stabilize: bool) -> Scale:
        return Scale("given")  # its intervals could not be scaled back

    def searcher(self, samples: Samples, J: int) -> None:
        return None

    def fit(self, chain: Chain, rules: Rules) -> Fits:
        fitter, samples, model = self.function, chain.samples, chain.model
        shapes, rng_name = _shapes_of(samples, model), rng_parameter(fitter)
        asked = asked_for(fitter, FITTER_EXTRAS.keys() - {"rng"})
        calls = Calls(fitter, keys := substreams(samples.keys, "fitter"))

        def fit_one(i: int) -> Returned:
            sample = samples[i : i + 1].repeated_rows()  # which leaves out the trimmed ones
            arguments = [sample.design[0].copy(), sample.response[0].copy(), model.J]
            named = _extras(asked, sample, model, chain.start and chain.start[i : i + 1])
            if rng_name == "rng":
                named["rng"] = np.random.default_rng(int(keys[i]))
            elif rng_name:
                arguments.append(np.random.default_rng(int(keys[i])))
            try:
                result = _read_result(calls(i, *arguments, **named), shapes, model)
            except (Exception, SystemExit) as error:
                report_failure(fitter, error)
                return Returned(Status.PLUGIN_ERROR)
            if result.status == Status.PLUGIN_ERROR:
                report_failure(fitter, RuntimeError("it returned that status itself"))
            for oddity in result.oddities:
                report_oddity(fitter, oddity)
            return result

        with calls.isolated():
            results = [*map(fit_one, range(len(samples)))]
        return calls.with_warnings(_gathered(results, shapes, samples, model))


def rng_parameter(fitter: Any) -> str | None:
    """Return the name of the fitter's parameter that takes the random generator, or None.

    It is `rng`, or else a fourth positional parameter whose name has no other meaning.
    """
    parameters = inspect.signature(fitter).parameters
    if "rng" in parameters:
        return "rng"
    positional = [p for p in parameters.values() if p.kind < p.KEYWORD_ONLY]
    for parameter in positional[3:4] or [p for p in positional if p.kind == p.VAR_POSITIONAL]:
        if parameter.name not in FITTER_EXTRAS:
            return parameter.name
    return None


def _extras(
    asked: dict[str, inspect.Parameter], samples: Samples, model: Model, start: Mixtures | None
) -> dict[str, Any]:
    """Return the optional arguments, such as `groups`, that a fitter `asked` for by name.

    `samples` is a batch of the one sample that is about to be fitted.
    """
    offered = {
        "start": start,
        "family": model.family.name,
        "df": model.df,
        "equal_variances": model.equal_variances,
        "random_intercept": model.family.needs_groups,
        model.family.size or "exposure": samples.exposure,
        "groups": samples.groups,
        "weight_design": samples.weight_design,
    }
    extras = {}
    for name, parameter in asked.items():
        value, plain = offered.get(name), FITTER_EXTRAS[name]
        in_use = name != "start" and value is not None and (plain is None or value != plain)
        # A default of the user's own stands, unless the model needs something else.
        if in_use or parameter.default is None or parameter.default is parameter.empty:
            extras[name] = member(value, 0)
    return extras


def _gathered(
    results: list[Returned], shapes: Shapes, samples: Samples, model: Model
) -> ReportedFits:
    count = len(results)
    arrays: dict[str, Any] = {name: np.full((count, *shapes[name]), np.nan) for name in shapes}
    for i, result in enumerate(results):
        for name, values in result.arrays.items():
            arrays[name][i] = values
    scores = np.empty(count)
    fits = ReportedFits(
        **arrays,
        family=model.family,
        k=np.zeros((count, model.J)),
        d=np.zeros((count, model.J)),
        log_likelihood=scores,
        objective=scores,
        iterations=np.array([result.iterations for result in results], dtype=np.int64),
        status=np.array([result.status for result in results], dtype=np.int64),
        agreeing_starts=np.ones(count, dtype=np.int64),
        numbers=np.array([result.numbers for result in results]),
    )
    scores[:] = fits.log_density(samples).sum(axis=1)
    return fits
