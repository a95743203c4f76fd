"""Where tables and figures put the values of an option that a config tries several of.

A config can give a method a list of values, as in {method: ridge, k: [0.1, 1, 10]}. The option k is
then an axis of tables and figures, and a method that has no k, such as ML, is repeated along it. If
no method has more than one such list, the lists can also share the single axis `option`, so that
ridge's k and Liu's d run side by side.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from mixliu_cli.studies.config.entries import MethodEntry
from mixliu_cli.studies.config.grids import OPTION, dimension_of
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.statistics.summary import level_of
from mixliu_cli.studies.study import Cell


class OptionAxes(NamedTuple):
    """A group of methods with listed options, such as k, that can share a table's axes."""

    keys: list[str]
    dimensions: list[str]  # one for each key, or else just `OPTION`
    entries: list[MethodEntry]  # those that list any of the keys, and no other


def option_axes(entries: Iterable[MethodEntry]) -> list[OptionAxes]:
    """Group the methods that give options as lists by the axes that they can share in a table.

    A method that lists only k, or only d, joins any that crosses k and d. If no method has more
    than one list, different options share one axis, provided that one of the lists holds all their
    values.
    """
    listed = [entry for entry in entries if entry.listing]
    key_sets = [*dict.fromkeys(tuple(entry.listed) for entry in listed)]
    if are_single_lists(listed):
        values = [{e.listed[key] for e in listed if key in e.listed} for (key,) in key_sets]
        if set().union(*values) in values:
            return [OptionAxes([key for (key,) in key_sets], [OPTION], listed)]
        return [OptionAxes([*keys], [OPTION], _within(keys, listed)) for keys in key_sets]
    widest: list[tuple[str, ...]] = []
    for keys in sorted(key_sets, key=len, reverse=True):
        if not any({*keys} <= {*other} for other in widest):
            widest.append(keys)
    return [
        OptionAxes([*keys], [*map(dimension_of, keys)], _within(keys, listed)) for keys in widest
    ]


def _within(keys: Collection[str], entries: Iterable[MethodEntry]) -> list[MethodEntry]:
    return [entry for entry in entries if entry.listed.keys() <= {*keys}]


def are_single_lists(entries: Iterable[MethodEntry]) -> bool:
    """Tell whether every method gives at most one option as a list, and none has a `grid`.

    Tables then put all such options on one axis, called `option`, by default.
    """
    return all(
        len(entry.listed) <= 1 and not any(map(entry.gives_plugin, entry.listed))
        for entry in entries
    )


def levels_beside(cells: Sequence[tuple[Cell, Mapping[str, str]]], name: str) -> list[list[str]]:
    """Return the values of a listed option, such as k, at which each cell appears in a table.

    `cells` pairs each estimator and scenario with its levels, and `name` is the option's dimension.
    A ridge fit appears at its own k. OLS has no k, and appears at every k. But a method that was
    itself fitted with one of the listed values, such as a trim of 0, appears only there.
    """
    having = [(cell, levels[name]) for cell, levels in cells if levels[name]]
    values = [*dict.fromkeys(value for _, value in having)]
    entries = {cell.estimator.method: cell.entry for cell, _ in having}.values()
    factors = {
        key
        for entry in entries
        for key in entry.listed
        if key in FACTORS and name in (OPTION, dimension_of(key)) and not entry.gives_plugin(key)
    }

    def places(cell: Cell, value: str) -> list[str]:
        if value or not values:
            return [value]
        fitted_with = (level_of(cell.fitted.label(key)) for key in factors)
        return [level for level in fitted_with if level in values] or values

    return [places(cell, levels[name]) for cell, levels in cells]


def method_beside(cell: Cell) -> str:
    """Name a cell's method for a table that gives k its own rows or columns.

    A grid of ridge fits is 'ridge'. If the study also has a plain 'ridge', the grid is 'ridge[k]'.
    """
    entry = cell.entry
    return entry.grid_name if entry.listing and entry.name in cell.config.entries else entry.name


def tells_apart(levels: Iterable[Mapping[str, str]], name: str) -> bool:
    """Tell whether a key such as k is needed to tell these results apart.

    It is if it has several values, or if one method comes both with and without it.
    """
    by_method = defaultdict(set)
    for each in levels:
        by_method[each["method"]].add(each[name])
    values = set().union(*by_method.values()) - {""}
    return len(values) > 1 or any(len(own) > 1 for own in by_method.values())
