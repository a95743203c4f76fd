"""The quantities that a table can show, and how a user's words select one.

A quantity is a statistic of a measure, such as the median SSE(β); a statistic of each parameter,
such as its bias; or the share of replicates that chose each number of components.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mixliu_cli.engine import BLOCKS, Floats
from mixliu_cli.errors import InputError
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.measures import (
    MEASURES,
    OPTIONAL_MEASURES,
    Column,
    coverage_of,
    errors_of,
    estimates_of,
    rejections_of,
    true_values,
    widths_of,
)
from mixliu_cli.studies.storage.stored_study import Rows, StoredStudy
from mixliu_cli.studies.study import Cell
from mixliu_cli.words import find_word, option, suggest

LOWEST, HIGHEST = -math.inf, math.inf
PARTS = ["parameter", "component", "coefficient"]  # what tells one parameter from another
OF_MEASURES = {
    "median": "median",
    "mean": "mean",
    "sd": "standard deviation",
    "lower": "2.5th percentile",
    "upper": "97.5th percentile",
    "length": "length of the 95% interval",
}


class OfParameters(NamedTuple):
    """The definition of a statistic of each parameter's estimates, such as bias or coverage.

    The definitions are those of Morris, White and Crowther (2019).
    """

    words: str  # in a caption
    heading: str
    values: Callable[[Column, Cell, str], Floats]  # in each replicate
    aim: Callable[[Config, float], float | None]  # the best value, given the true one
    statistic: str = "mean"
    signed: bool = False
    is_share: bool = False
    is_root: bool = False
    of_intervals: bool = False


def _squared_errors(column: Column, cell: Cell, block: str) -> Floats:
    return errors_of(column, cell, block) ** 2


def _absolute_errors(column: Column, cell: Cell, block: str) -> Floats:
    return abs(errors_of(column, cell, block))


def _relative_errors(column: Column, cell: Cell, block: str) -> Floats:
    truths = true_values(column, block)
    return errors_of(column, cell, block) / np.where(truths == 0, np.nan, truths)


OF_PARAMETERS = {
    "bias": OfParameters("bias", "Bias", errors_of, lambda *_: 0.0, signed=True),
    "relative_bias": OfParameters(
        "relative bias", "Rel. bias", _relative_errors, lambda *_: 0.0, signed=True
    ),
    "sd": OfParameters("standard deviation", "SD", errors_of, lambda *_: LOWEST, "sd"),
    "mse": OfParameters("mean squared error", "MSE", _squared_errors, lambda *_: LOWEST),
    "rmse": OfParameters(
        "root mean squared error", "RMSE", _squared_errors, lambda *_: LOWEST, is_root=True
    ),
    "mae": OfParameters("mean absolute error", "MAE", _absolute_errors, lambda *_: LOWEST),
    "coverage": OfParameters(
        "coverage of the {level} interval",
        "Coverage",
        coverage_of,
        lambda config, _: config.intervals,
        is_share=True,
        of_intervals=True,
    ),
    "width": OfParameters(
        "mean width of the {level} interval",
        "Width",
        widths_of,
        lambda *_: LOWEST,
        of_intervals=True,
    ),
    "mean": OfParameters(
        "mean estimate", "Mean", estimates_of, lambda _, truth: truth, signed=True
    ),
    # For a coefficient that is truly 0 this is the type I error, of which more is not better.
    "power": OfParameters(
        "power of the {size} test",
        "Power",
        rejections_of,
        lambda _, truth: HIGHEST if truth else None,
        is_share=True,
        of_intervals=True,
    ),
}
_SCORED_BLOCKS = [name for name, block in BLOCKS.items() if block.axes in ("J", "Jq")]
_GROUPS = {"parameters": _SCORED_BLOCKS} | {name: [name] for name in _SCORED_BLOCKS}
_ALIASES = {"coverage": "coverage_beta", "width": "width_beta", "mse": "sse_beta"}
_ALIASES |= {name.removesuffix("s"): name for name in _GROUPS}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Series(NamedTuple):
    """One estimator's values of a quantity in one scenario, with a value for each replicate.

    A quantity such as bias has a separate series for each parameter.
    """

    parts: dict[str, Any]  # its label for each of the quantity's parts
    values: Floats
    aim: float | None  # the best statistic is the one nearest to this
    truth: float = math.nan  # of a parameter, unless that differs between replicates


@dataclass(frozen=True)
class Quantity:
    """What a table's numbers are, such as the median of SSE(β) or the bias of each coefficient.

    It holds the words that name the quantity, and how to get its values from stored rows.
    """

    measure: str
    name: str  # of the statistic, as users choose it
    words: str  # for the statistic in a caption, such as 'mean squared error'
    subject: str  # what it is taken of, such as 'each coefficient'
    measure_heading: str
    heading: str  # of the statistic
    statistic: str  # what is taken over the replicates
    series: Callable[[Rows], Iterable[Series]]
    parts: Sequence[str] = ()
    signed: bool = False  # so that a ratio would mean nothing
    is_share: bool = False
    # Whether the square root of `statistic` is shown. Rivals are compared before it is taken.
    is_root: bool = False
    of_intervals: bool = False


def parameter_parts(cell: Cell, block: str) -> list[dict[str, Any]]:
    """List the labels of the parameters of one kind, in the order in which they are stored.

    Each is a dict of the kind, the component's number from 1, and the coefficient's number, which
    is 0 for the intercept.
    """
    scenario, first = cell.scenario, 1 - cell.scenario.intercept
    within = range(first, first + scenario.q) if "q" in BLOCKS[block].axes else [None]
    return [
        dict(zip(PARTS, (block.removesuffix("s"), j + 1, a), strict=True))
        for j in range(scenario.J)
        for a in within
    ]


def parameter_symbol(parameter: str, component: str = "", coefficient: str = "") -> str:
    """Write a parameter as in β₁₂, for component 1 and covariate 2."""
    indices = [*filter(None, (component, coefficient))]
    subscript = ("," if max(map(len, indices), default=0) > 1 else "").join(indices)
    return BLOCKS[f"{parameter}s"].symbol + subscript.translate(_SUBSCRIPTS)


def constant_truths(rows: Rows, block: str) -> Floats:
    """Return the true value of each parameter of one kind, such as 'coefficients'.

    It is NaN for a parameter whose true value differs between replicates.
    """
    truths = true_values(rows.column, block)[rows.stored]
    return np.where((truths == truths[0]).all(axis=0), truths[0], np.nan)


def leading_measure(study: StoredStudy) -> str:
    """Return the name of the measure to show for a study when the user names none.

    It is the chosen number of components if every method chooses one, and otherwise usually SSE(β).
    """
    choosing = {
        cell.estimator.method for cell in study.cells if MEASURES["chosen_J"].is_defined(cell)
    }
    # Where only some methods choose J, the choice is not what they all compete in.
    preferred = ["chosen_J"] if choosing == {*study.config.entries} else []
    preferred += ["sse_beta", "heldout_log_likelihood", "ari", "iterations"]
    return next(name for name in preferred if name in study.measures)


def is_known_measure(word: str) -> bool:
    """Tell whether a word names a built-in measure or a group of parameters, in any study."""
    return find_word(word, [*MEASURES, *OPTIONAL_MEASURES, *_GROUPS, *_ALIASES]) is not None


def choose_quantity(
    study: StoredStudy, measure: str | None, statistic: str | None, key: str = "statistic"
) -> Quantity:
    """Return the quantity that a user's `measure` and `statistic` name, such as sse_beta, mean.

    Either may be None, for the usual choice. A name that the study lacks raises `InputError`, whose
    message calls the statistic's option `key`.
    """
    if statistic is not None:
        statistic = _choose(key, statistic, [*OF_MEASURES | OF_PARAMETERS])
    if measure is None:
        measure = leading_measure(study) if statistic in (None, *OF_MEASURES) else "parameters"
    elif not find_word(measure, study.measures) and (alias := find_word(measure, _ALIASES)):
        measure, statistic = _ALIASES[alias], statistic or ("mean" if alias == "mse" else None)
    blocks = {block for cell in study.cells for block in cell.scored_blocks}
    names = [*study.measures, *(name for name in _GROUPS if name in {"parameters", *blocks})]
    if not find_word(measure, names) and (absent := find_word(measure, [*MEASURES, *_GROUPS])):
        raise InputError(
            f"{option('measure')}: study {study.config.name} has no values of {absent}. "
            f"Choose from: {', '.join(names)}."
        )
    measure = _choose("measure", measure, names)
    if measure not in study.measures:
        return _of_parameters(study, measure, statistic or "mse", option(key))
    if measure == "chosen_J" and statistic is None:
        return SHARES_OF_J
    if statistic and statistic not in OF_MEASURES:
        hint = " The coefficients' total MSE is the mean of sse_beta." if statistic == "mse" else ""
        raise InputError(
            f"{option(key)}: {statistic} describes single parameters, and {measure} is a "
            f"measure of a whole fit. Use {option('measure', 'parameters')}, or one of: "
            f"{', '.join(OF_MEASURES)}.{hint}"
        )
    return of_measure(study, measure, statistic or study.measures[measure].statistic)


def of_measure(study: StoredStudy, name: str, statistic: str) -> Quantity:
    """Return the quantity that is this `statistic`, such as the median, of the named measure."""
    measure, of_spread = study.measures[name], statistic in ("sd", "length")
    aim = LOWEST if of_spread else measure.aim(study.config)

    def series(rows: Rows) -> Iterator[Series]:
        if measure.applies(rows.cell):
            yield Series({}, rows.values(name, measure), aim)

    is_share = statistic == "mean" and measure.is_share
    return Quantity(
        measure=name,
        name=statistic,
        words="" if is_share else OF_MEASURES[statistic],
        subject=measure.noun,
        measure_heading=measure.title,
        heading="SD" if statistic == "sd" else statistic.capitalize(),
        statistic=statistic,
        series=series,
        signed=measure.signed and not of_spread,
        is_share=is_share,
        of_intervals=measure.of_intervals,
    )


def _of_parameters(study: StoredStudy, group: str, name: str, flag: str) -> Quantity:
    config, level = study.config, study.config.intervals or 0
    if name not in OF_PARAMETERS:
        choices = ", ".join(OF_PARAMETERS)
        raise InputError(f"{flag}: the {group} have no {name}. Choose from: {choices}.")
    kind, blocks, noun = OF_PARAMETERS[name], _GROUPS[group], group.removesuffix("s")
    if kind.of_intervals and not level:
        raise InputError(
            f"{flag}: study {config.name} stores no intervals, so it has no {name}. "
            "Add 'intervals: 0.95' to its config, and simulate it anew with --overwrite."
        )
    if kind.of_intervals and not any(map(study.has_intervals, study.cells)):
        raise InputError(
            f"{flag}: no estimator of study {config.name} has intervals, so it has no {name}. "
            "Add ml or eb, fitted by EM."
        )
    if name == "power":  # the other parameters cannot be negative, so their intervals all exclude 0
        if "coefficients" not in blocks:
            raise InputError(f"{flag}: only the coefficients have a power.")
        blocks, noun = ["coefficients"], "coefficient"

    def series(rows: Rows) -> Iterator[Series]:
        cell = rows.cell
        for block in cell.scored_blocks if cell.matched else ():
            if block in blocks and (block, cell.scenario.J) != ("weights", 1):
                with np.errstate(all="ignore"):
                    values = kind.values(rows.column, cell, block).T
                labels, truths = parameter_parts(cell, block), constant_truths(rows, block)
                for parts, each, truth in zip(labels, values, truths.tolist(), strict=True):
                    aim = kind.aim(config, truth)
                    yield Series(parts, each, None if aim and math.isnan(aim) else aim, truth)

    return Quantity(
        measure=group,
        name=name,
        words=kind.words.format(level=f"{100 * level:g}%", size=f"{100 * (1 - level):g}%"),
        subject=f"each {noun.replace('_', ' ')}",
        measure_heading=group.replace("_", " ").capitalize(),
        heading=kind.heading,
        statistic=kind.statistic,
        series=series,
        parts=PARTS,
        signed=kind.signed,
        is_share=kind.is_share,
        is_root=kind.is_root,
        of_intervals=kind.of_intervals,
    )


def _shares_of_J(rows: Rows) -> Iterator[Series]:
    chosen, candidates = rows.column("chosen_J"), rows.cell.fitted.candidates
    for J in candidates if len(candidates) > 1 else ():
        yield Series({"chosen_J": J}, np.where(np.isnan(chosen), np.nan, chosen == J), None)


SHARES_OF_J = Quantity(
    measure="chosen_J",
    name="share",
    words="",
    subject="share of samples in which each J is chosen",
    measure_heading="Chosen J",
    heading="Share",
    statistic="mean",
    series=_shares_of_J,
    parts=["chosen_J"],
    signed=True,
    is_share=True,
)


def _choose(key: str, word: str, names: list[str]) -> str:
    if found := find_word(word, names):
        return found
    raise InputError(f"{option(key)}: '{word}' is unknown. {suggest(word, names)}")
