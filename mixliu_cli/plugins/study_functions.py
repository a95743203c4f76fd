"""Call users' generators, which draw a study's data, and measures, which score its fits."""

import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mixliu_cli.engine import Fits, Floats, Integers, Mixtures, Samples
from mixliu_cli.engine.streams import Keys, substreams
from mixliu_cli.errors import InputError
from mixliu_cli.plugins.calling import (
    asked_for,
    describe_failure,
    member,
    raise_if_not_its_fault,
    report_failure,
    report_warnings,
)
from mixliu_cli.plugins.catalogue import Options, Plugins, as_function
from mixliu_cli.plugins.isolation import Calls

_FACTORS = ("n", "p", "J", "rho", "sigma")
FOR_GENERATORS = ("rng", "truth", *_FACTORS)
_PARTS = ("covariates", "components", "errors", "response")
Generated = dict[str, np.ndarray]

FOR_MEASURES = ("fit", "truth", "X", "y", "components")


def as_generator(plugins: Plugins, name: str, options: Options) -> Callable[..., Any]:
    """Return the user's data generator of this name, with its options bound.

    Raises `InputError` if it needs an argument that it would not get.
    """
    return as_function(plugins, name, options, FOR_GENERATORS)


def generate(
    function: Any, scenario: Any, keys: Keys, truth: Mixtures, fixed_key: Keys | None
) -> Generated:
    """Call a user's data generator once for each random key, and stack what it returns.

    The result has any of 'covariates', 'components', 'errors' and 'response', each with a first
    axis of replicates. `truth` holds one mixture's true parameters. With a `fixed_key`, covariates
    are drawn once, from that key, for all replicates.
    """
    asked = asked_for(function, FOR_GENERATORS)
    offered = {factor: getattr(scenario, factor) for factor in _FACTORS} | {"truth": truth}

    def draw(keys: Keys) -> list[Generated]:
        calls, drawn = Calls(function, keys := substreams(keys, "generator")), []
        with calls.isolated():
            for i, key in enumerate(keys.tolist()):
                given = {name: member(offered.get(name), 0) for name in asked}
                rng = np.random.default_rng(key)
                returned = calls(i, **given | ({"rng": rng} if "rng" in asked else {}))
                drawn.append(_shuffled(_checked(returned, scenario), rng, scenario.group_size))
        report_warnings(function, calls.first_warning)
        return drawn

    try:
        drawn = draw(keys)
        if any(parts.keys() != drawn[0].keys() for parts in drawn):
            raise ValueError("a generator returns the same parts every time")
        if fixed_key is not None and "covariates" in drawn[0]:
            if len(drawn[0]) > 1:
                raise ValueError("with fixed_x, a generator of covariates returns nothing else")
            drawn = draw(fixed_key) * len(keys)
    except (Exception, SystemExit) as error:
        raise_if_not_its_fault(error)
        raise InputError(f"the generator {describe_failure(function, error)}.") from None
    return {part: np.stack([parts[part] for parts in drawn]) for part in drawn[0]}


def _checked(returned: Any, scenario: Any) -> Generated:
    if not isinstance(returned, Mapping) or not returned or not returned.keys() <= set(_PARTS):
        shown = list(returned) if isinstance(returned, Mapping) else type(returned).__name__
        raise ValueError(
            f"a generator returns a dict with any of {', '.join(_PARTS)}, not {reprlib.repr(shown)}"
        )
    parts = {name: np.array(values, dtype=float) for name, values in returned.items()}
    for name, values in parts.items():
        shape = (scenario.n, scenario.p) if name == "covariates" else (scenario.n,)
        if values.shape != shape:
            raise ValueError(f"{name} must have the shape {shape}, not {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite")
    if "response" in parts and ("covariates" not in parts or "errors" in parts):
        raise ValueError("a response comes with its covariates, and without errors")
    if "components" in parts:
        if not np.isin(parts["components"], range(scenario.J)).all():
            raise ValueError(f"components must be whole numbers from 0 to {scenario.J - 1}")
        parts["components"] = parts["components"].astype(np.int64)
        groups = np.arange(scenario.n) // (size := scenario.group_size)
        if (parts["components"] != parts["components"][groups * size]).any():
            raise ValueError(f"each group of {size} consecutive rows must share a component")
    return parts


def _shuffled(parts: Generated, rng: np.random.Generator, group_size: int) -> Generated:
    """Shuffle the rows that a generator drew, keeping each group of `group_size` rows whole.

    Folds of cross-validation are runs of consecutive rows, so the order must be random.
    """
    order = np.arange(len(next(iter(parts.values()))))
    whole = len(order) // group_size * group_size
    rng.shuffle(order[:whole].reshape(-1, group_size))
    return {name: values[order] for name, values in parts.items()}


def as_measure(plugins: Plugins, name: str, options: Options) -> Callable[..., Any]:
    """Return the user's measure of this name, with its options bound.

    Raises `InputError` if it needs an argument that it would not get.
    """
    return as_function(plugins, name, options, FOR_MEASURES)


def measure_fits(
    function: Any, fits: Fits, truth: Mixtures, samples: Samples, components: Integers | None
) -> Floats:
    """Call a user's measure on each fit of a batch, and return its values.

    A value is NaN where the fit has no estimates, or the measure failed or returned None.
    """
    batches = (fits, truth, samples.design, samples.response, components)
    offered = dict(zip(FOR_MEASURES, batches, strict=True))
    asked, values = asked_for(function, offered), np.full(len(fits), np.nan)
    calls = Calls(function, substreams(samples.keys, "measure"))
    with calls.isolated():
        for i in np.flatnonzero(~np.isnan(fits.weights).all(axis=1)).tolist():
            try:
                value = calls(i, **{name: member(offered[name], i) for name in asked})
                if value is not None and np.size(value) != 1:
                    raise ValueError(f"a measure is one number, not {np.size(value)}")
                values[i] = np.asarray(value, dtype=float).item()
            except (Exception, SystemExit) as error:
                report_failure(function, error, "The measure is left empty for such fits.")
    report_warnings(function, calls.first_warning)
    return values
