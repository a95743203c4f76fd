"""How the methods of a grid are laid out in tables and figures.

Each listed key, such as k, is a dimension of its own, along which a method without that key is
repeated. Entries that list one key each can also share the single dimension `option`: ridge's k
and Liu's d then run along one axis.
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
    """Some methods that one table or figure can show over the same listed keys."""

    keys: list[str]
    dimensions: list[str]  # one for each key, or else just `OPTION`
    entries: list[MethodEntry]  # those that list any of the keys, and no other


def option_axes(entries: Iterable[MethodEntry]) -> list[OptionAxes]:
    """Group the methods that come from lists by the axes that they can share.

    Methods that list only k, or only d, join any that cross k and d. Where no entry has more than
    one list, different keys share an axis if they all take their values from one of the lists.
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
    """Tell whether no entry crosses keys or has a `grid`. Tables then use `option` by default."""
    return all(
        len(entry.listed) <= 1 and not any(map(entry.gives_plugin, entry.listed))
        for entry in entries
    )


def levels_beside(cells: Sequence[tuple[Cell, Mapping[str, str]]], name: str) -> list[list[str]]:
    """Return, for each cell with its levels, where it stands along the listed dimension `name`.

    OLS has no k, and stands at every k. But a method that was fitted with one of the listed
    values, such as the trim of 0, stands at that one.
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
