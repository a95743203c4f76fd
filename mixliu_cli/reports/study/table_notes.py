"""The words around a table of results: its caption, its label for LaTeX, and its notes.

Notes go into manuscripts, so they state facts. What a user should do about those is `advice`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from mixliu_cli.engine import BLOCKS
from mixliu_cli.reports.study.descriptions import TROUBLE, replicates_text
from mixliu_cli.reports.study.dimensions import Dimensions, listed_options, method_title
from mixliu_cli.reports.study.pivot import Pivot
from mixliu_cli.reports.study.table_request import TableRequest
from mixliu_cli.studies.config.grids import OPTION
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.statistics.quantities import PARTS, Quantity, parameter_symbol
from mixliu_cli.studies.statistics.summary import ESTIMATOR, level_of
from mixliu_cli.studies.statistics.table_values import Reading
from mixliu_cli.words import abridged, joined

_FAMILIAR_BLOCKS = ("weights", "coefficients", "variances")
_MOST_TRUTHS = 3  # beside one parameter
_OF_DOUBTS = "In cells marked !, {}."
TROUBLE_NOTE = _OF_DOUBTS.format(TROUBLE)


def symbol_of(reading: Reading, of_mixtures: bool) -> str:
    """Return the symbol of the parameter that a table's number concerns, or "" if none.

    It is like β₁₂ in a table of mixtures, and like β₂ in one of single regressions.
    """
    parameter, component, coefficient = (reading.levels[name] for name in PARTS)
    return parameter and parameter_symbol(parameter, component if of_mixtures else "", coefficient)


def truths_text(readings: Sequence[Reading]) -> str:
    """Write the true values of one parameter over a table's scenarios, as in '1 / 2'.

    The text is empty if any is unknown, or if there are too many to stand beside the parameter.
    """
    values = dict.fromkeys(f"{reading.truth:z.4g}" for reading in readings)
    is_unknown = any(math.isnan(reading.truth) for reading in readings)
    return "" if is_unknown or len(values) > _MOST_TRUTHS else " / ".join(values)


def label(request: TableRequest, pivot: Pivot) -> str:
    """Return a table's LaTeX label, from its name in the config or else from what it shows."""
    entry, config = request.entry, request.study.config
    words = [entry.name]
    if entry not in (config.tables or ()):  # so that any two tables of one paper differ
        words = [word for each in request.quantities for word in (each.measure, each.name)]
        words += [each.name for each in request.brackets]
        words += ["to", request.reference.level] if request.reference else []
        words += [f"{entry.solve} at {entry.at:g}"] if entry.solve else []
        words += [*(["by", *pivot.columns] if entry.rows or entry.columns else []), *entry.where]
    return "tab:" + "-".join([config.name, *words]).replace("_", "-")


def caption(request: TableRequest, pivot: Pivot) -> str:
    """Return a table's caption, such as 'Bias of each coefficient, from 500 replicates'."""
    quantities, readings = request.quantities, [*pivot.readings.values()]
    symbol = symbol_of(readings[0], readings[0].cell.scenario.J > 1)
    statistics, subjects = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
    for quantity in quantities:
        statistics[symbol if pivot.is_of_one_parameter else quantity.subject] += [quantity.words]
    for subject, words in statistics.items():
        what = joined([each or "mean" for each in words])
        what += f" ({request.brackets[0].words or 'mean'})" if request.brackets else ""
        is_plain = words == [""] and not request.brackets  # a share says what it is
        subjects["" if is_plain else f"{what} of "].append(subject)
    title = "; ".join(what + joined(each) for what, each in subjects.items())
    if request.reference:
        title += f", {_relation(request, [*quantities, *request.brackets])}"
    if (target := request.entry.at) is not None:
        title = f"the n at which the {title}{',' if request.reference else ''} reaches {target:g}"
    counts = replicates_text(reading.replicates for reading in readings)
    return f"{title[0].upper()}{title[1:]}, from {counts}"


def errors_text(request: TableRequest) -> str:
    """Name what a table prints beside each value, such as 'Monte Carlo standard errors'."""
    if not request.brackets:
        return f"{'Paired ' if request.reference else ''}Monte Carlo standard errors"
    relation = f", {_relation(request, request.brackets)}," if request.reference else ""
    return f"The {request.brackets[0].words or 'mean'}{relation}"


def _relation(request: TableRequest, quantities: Sequence[Quantity]) -> str:
    reference, signed = _reference_text(request), [each for each in quantities if each.signed]
    if len(signed) in (0, len(quantities)):
        return f"{'less that of' if signed else 'as a ratio to that of'} {reference}"
    subtracted = joined([*dict.fromkeys(_name_among(quantities, each) for each in signed)])
    return f"relative to {reference} (a difference for the {subtracted}, and otherwise a ratio)"


def _name_among(quantities: Sequence[Quantity], one: Quantity) -> str:
    """Return the word by which a caption tells one of a table's quantities from the others.

    That is its statistic, such as 'bias'. Where two measures have the same statistic, it is the
    measure's own name.
    """
    is_shared = any(each.name == one.name and not each.signed for each in quantities)
    return one.words if one.words and not is_shared else one.subject


def _reference_text(request: TableRequest) -> str:
    assert request.reference
    name, level, _ = request.reference
    if name not in FACTORS:
        return Dimensions(request.study.config).label(name, level)
    scenario = next(each for each in request.study.scenarios if level_of(each.label(name)) == level)
    return f"the fit with {scenario.phrase(name)}"


def rivals_text(words: Dimensions, pivot: Pivot, relative: bool) -> str:
    """Return the words that end the note 'Bold marks the best ...', such as 'of each row'."""
    rivals = pivot.rivals
    symbols = [name if name in ESTIMATOR else words.symbol(name).lower() for name in rivals]
    among = f"{joined(symbols)} in each case"
    for side, names in (("column", pivot.rows), ("row", pivot.columns)):
        if {*names}.intersection(pivot.differing) == {*rivals}:
            among = f"of each {side}"
    marked = [reading for reading in pivot.readings.values() if reading.best]
    nearest = "the one whose own value is nearest" if relative else "the nearest"
    if marked and all(
        reading.quantity.parts and reading.quantity.name == "mean" for reading in marked
    ):
        return f"{among} ({nearest} to the true value)"
    aims = [*{reading.aim or 0.0 for reading in marked}]
    is_a_target = len(aims) == 1 and math.isfinite(aims[0])
    return f"{among} ({nearest} to {aims[0]:g})" if is_a_target else among


def notation(request: TableRequest, pivot: Pivot) -> Iterator[str]:
    """Yield a table's notes on its symbols, such as what β₁₂ is and what its true value is."""
    readings, names = [*pivot.readings.values()], request.study.config.covariates or []
    coefficients = [each for each in readings if each.levels["coefficient"]]
    if coefficients:
        last, scenario = coefficients[-1], coefficients[-1].cell.scenario
        a, component = int(last.levels["coefficient"]), f" in component {last.levels['component']}"
        # A category makes several columns, whose names the study does not keep.
        are_named = len(names) == scenario.q - scenario.intercept
        covariate = names[a - 1] if are_named and a else f"covariate {a}"
        what = f"the coefficient of {covariate}" if a else "the intercept"
        if scenario.J > 1 or names:
            what += component if scenario.J > 1 else ""
            yield f"{symbol_of(last, scenario.J > 1)} is {what}."
        if are_named and "coefficient" in pivot.differing and names[1:]:
            yield f"The covariates are, in order, {joined(names)}."
    for name in dict.fromkeys(f"{each.levels['parameter']}s" for each in readings):
        if name in BLOCKS and name not in _FAMILIAR_BLOCKS:
            yield f"{BLOCKS[name].symbol} is the {BLOCKS[name].singular}."
    if pivot.is_of_one_parameter and (truths := truths_text(readings)):
        yield f"{'Its' if coefficients else 'The'} true value is {truths.replace(' / ', ' or ')}."
    listed = listed_options(reading.cell.entry for reading in readings)
    if len(listed) > 1 and OPTION in pivot.rows + pivot.columns:
        each = (f"{symbol} for {joined(titles)}" for symbol, titles in listed.items())
        yield f"The option that varies is {'; '.join(each)}."
    if "chosen_J" not in pivot.differing and (J := readings[0].levels["chosen_J"]):
        yield f"The share is that of J = {J}."


def notes(request: TableRequest, whole: Pivot, shown: Pivot) -> Iterator[str]:
    """Yield the notes that explain a table's marks, dashes and omitted columns.

    `shown` is the table as it is printed, and `whole` is the same with no column left out.
    """
    entry, readings = request.entry, [*shown.readings.values()]
    yield from _of_dropped_columns(request, whole, shown)
    if entry.caption and not request.caption_has_replicates:
        yield f"Each value is from {replicates_text(each.replicates for each in readings)}."
    readings = _with_brackets(shown)
    yield from _of_cautions(request, readings)
    if entry.solve:
        yield from _of_solving(readings)
    of_zeros = {reading.quantity.name for reading in readings if reading.truth == 0}
    if "power" in of_zeros:
        what = "no n would detect it" if entry.solve else "this is the type I error"
        yield f"Where a coefficient is truly 0, {what}."
    if any(reading.quantity.name == "relative_bias" for reading in readings):
        yield "The relative bias is the bias divided by the true value, where that is not 0."
    if any(math.isnan(reading.value) for reading in readings):
        yield "A dash stands for no value."


def advice(request: TableRequest, whole: Pivot) -> Iterator[str]:
    """Yield advice to the user on a table's doubtful or missing values, such as to add an n."""
    readings = _with_brackets(whole)
    if any(reading.incomplete for reading in readings):
        yield "Leaving replicates out may flatter a result."
    if unreliable := [reading for reading in readings if reading.unreliable]:
        yield "Trust neither a value marked ? nor its error."
        if not unreliable[0].quantity.parts:
            yield "The median is a safer guide."
        elif any(r.levels["coefficient"] and not r.quantity.of_intervals for r in unreliable):
            yield "The median of SSE(β) is a safer guide."
    if any(reading.beyond == ">" for reading in readings):
        yield "Add a larger n."
    if any(r.quantity.of_intervals and not request.study.has_intervals(r.cell) for r in readings):
        yield "Of the built-in estimators, only ML by EM and EB have intervals."


def _with_brackets(pivot: Pivot) -> list[Reading]:
    readings = pivot.readings.values()
    return [*readings, *(each.in_brackets for each in readings if each.in_brackets)]


def _of_dropped_columns(request: TableRequest, whole: Pivot, shown: Pivot) -> Iterator[str]:
    dropped = [each for place, each in whole.readings.items() if place not in shown.readings]
    if any(reading.is_reference and reading.best for reading in dropped):
        reference = _reference_text(request)
        if any(reading.best for reading in shown.readings.values()):
            yield f"Where none is marked as the best, {reference} is."
        else:
            yield f"None is better than {reference}."
    empty = [reading for reading in dropped if not reading.is_reference]
    present = {reading.cell.entry.name for reading in shown.readings.values()}
    methods = [*dict.fromkeys(reading.cell.entry.name for reading in empty)]
    if methods and present.isdisjoint(methods):
        yield f"There are no values for {abridged([*map(method_title, methods)])}."
    elif methods:
        yield "Columns without values are left out."


def _of_cautions(request: TableRequest, readings: list[Reading]) -> Iterator[str]:
    """Yield a table's notes on what its marks ! and ? mean, if any cell has one."""
    missing = max((1 - r.replicates / r.stored for r in readings if r.incomplete), default=0)
    causes = [TROUBLE] if any(reading.troubled for reading in readings) else []
    if missing:
        share = f"up to {math.ceil(round(100 * missing, 6))}% of the replicates"
        causes.append(f"{share} have no value and are left out")
    if causes:
        either = ", for either side of the comparison" if request.reference else ""
        yield _OF_DOUBTS.format(", or ".join(causes) + either)
    if missing and request.reference:
        yield "Each comparison is on the replicates that both methods have."
    if missing and any(reading.best for reading in readings):
        yield "In marking the best, a missing value counts as the worst."
    if any(reading.unreliable for reading in readings):
        yield "A value marked ? is dominated by a few extreme replicates."


def _of_solving(readings: list[Reading]) -> Iterator[str]:
    """Yield the notes of a table of sample sizes: how each n was found, and what < and > mean."""
    if any(reading.unsteady for reading in readings):
        yield "For an n marked ?, the statistic falls short again at a larger n of the grid."
    yield "Each n is interpolated between two of the grid, and its error leaves that step out."
    if any(reading.aim == 0 for reading in readings):
        yield "A bias is taken without its sign."
    if any(reading.beyond == "<" for reading in readings):
        yield "Where < stands, the smallest n of the grid is enough already."
    if any(reading.beyond == ">" for reading in readings):
        yield "Where > stands, the grid does not reach the value."
