"""Grids: an entry under `methods` whose keys are lists stands for a method at each combination.

`{method: lt-hkp, k: [1, 2], d: [0.2, 0.5]}` is four methods, and so is a plug-in with those lists
under `grid`. Each keeps a `Listing` of its values, by which tables and figures lay it out.
"""

from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

from mixliu_cli.older_formats import upgrade_listing
from mixliu_cli.studies.config.fields import MAX_LIST, ConfigError, Part, is_list, listed
from mixliu_cli.words import shorten_numbers

GRID = "grid"
# The dimension along which all listed keys share one axis.
OPTION = "option"


def dimension_of(key: str) -> str:
    """Return the name by which tables refer to a method's option that was given as a list.

    For 'rho' it is 'option.rho', so a plug-in's option is never taken for the factor ρ.
    """
    return f"{OPTION}.{key}"


class Listing(Part):
    """The values that one method of a grid takes from its entry's lists, such as k = 0.3."""

    values: dict[str, str]  # of each listed key, as its name in the rows has them
    first: bool  # whether it begins the grid

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        return super().completed(upgrade_listing(given))

    @property
    def suffix(self) -> str:
        """What follows the method's name in the results, such as '[k=0.3,d=0.2]'."""
        return f"[{','.join(f'{key}={value}' for key, value in self.values.items())}]"

    @cached_property
    def rounded(self) -> dict[str, str]:
        """The method's value of each listed option, without floating-point noise.

        So one grid's 0.1 + 0.2 falls in the same row of a table as another's 0.3.
        """
        return {key: shorten_numbers(value, digits=14) for key, value in self.values.items()}

    @cached_property
    def levels(self) -> dict[str, str]:
        """The method's position in a table: its value of each listed option, by dimension.

        The dimension `OPTION` has all the values together, as in '(0.3, 0.2)'.
        """
        together = ", ".join((rounded := self.rounded).values())
        own = {dimension_of(key): value for key, value in rounded.items()}
        return {OPTION: f"({together})" if len(own) > 1 else together, **own}


class Grid:
    """The options that one item under `methods` gives as lists, which stand for a grid of methods.

    A built-in method's lists are among the item's own keys, and a plug-in's are under `grid`.
    """

    def __init__(self, entry: dict[str, Any], listable: Collection[str]) -> None:
        self.own = {key: listed(entry[key]) for key in listable if is_list(entry.get(key))}
        self.of_plugin = _lists_under_grid(entry)
        # The entry without its lists.
        self.rest = {key: entry[key] for key in entry if key != GRID and key not in self.own}
        options = entry.get("options")
        for key in self.of_plugin:
            if key in listable and entry.get(key) is not None:
                raise ConfigError(f"the entry itself sets '{key}' too. Remove one.", GRID, key)
            if isinstance(options, dict) and key in options:
                raise ConfigError(f"'{key}' is under 'options' too. Remove one.", GRID, key)
        self._check_size()

    def __bool__(self) -> bool:
        return bool(self.own or self.of_plugin)

    def _check_size(self) -> None:
        lists = self.own | self.of_plugin
        for key, values in lists.items():
            if not 0 < len(values) <= MAX_LIST:
                keys = [key] if key in self.own else [GRID, key]
                raise ConfigError(f"give from 1 to {MAX_LIST:,} values.", *keys)
        if (count := prod(map(len, lists.values()))) > MAX_LIST:
            sizes = " × ".join(f"{len(values)} of {key}" for key, values in lists.items())
            problem = f"{sizes} make {count:,} methods, and a study has at most {MAX_LIST:,}."
            raise ConfigError(f"{problem} Shorten the lists.")

    def entries(self) -> Iterator[dict[str, Any]]:
        """Yield a copy of the item for each combination of its lists' values.

        The last list changes fastest.
        """
        for own, of_plugin in product(_combinations(self.own), _combinations(self.of_plugin)):
            options = (self.rest.get("options") or {}) | of_plugin
            yield self.rest | own | {"options": options}


def _lists_under_grid(entry: dict[str, Any]) -> dict[str, list[Any]]:
    grid = {} if entry.get(GRID) is None else entry[GRID]
    if not isinstance(grid, dict):
        raise ConfigError("give a list for each option, as in {k: [1, 2], d: [0.2, 0.5]}.", GRID)
    lists = {}
    for key, values in grid.items():
        try:
            lists[str(key)] = [] if values is None else listed(values)
        except ValueError as error:
            raise ConfigError(str(error), GRID, key) from None
    return lists


def _combinations(lists: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
