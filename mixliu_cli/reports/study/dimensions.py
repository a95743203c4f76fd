"""What tables and figures are laid out by: factors, the estimator, and a quantity's parts."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mixliu_cli.engine import ALGORITHMS, METHODS
from mixliu_cli.reports.formats.table import named_level
from mixliu_cli.studies.config.entries import MethodEntry
from mixliu_cli.studies.config.scenario import FACTORS, label_of
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.statistics.summary import level_of
from mixliu_cli.studies.study import Cell

Key = tuple[str, ...]  # a level of each of several dimensions

_SYMBOLS = {"algorithm": "Alg."}
_SELF_EXPLAINING = ("method", "algorithm", "criterion", "parameter", "statistic", "measure")


def method_title(name: str) -> str:
    """Return a method's name as tables print it, such as LT(HKP) or Ridge[k=0.1]."""
    base, bracket, rest = name.partition("[")
    return METHODS[base].title + bracket + rest if base in METHODS else name


def estimator_title(method: str, algorithm: str) -> str:
    """Name a method with its algorithm."""
    return f"{method_title(method)} {algorithm.upper()}"


def listed_options(entries: Iterable[MethodEntry]) -> dict[str, list[str]]:
    """Return the symbol of each option that is a list, with the methods that list it."""
    found: dict[str, dict[str, None]] = {}
    for entry in entries:
        if name := entry.listing and entry.listing.option:
            symbol = FACTORS[name].symbol if name in FACTORS else name
            found.setdefault(symbol, {})[method_title(entry.name)] = None
    return {symbol: [*titles] for symbol, titles in found.items()}


def option_axes(entries: Iterable[MethodEntry]) -> dict[str, list[MethodEntry]]:
    """Group the entries that have a list by the axis that they can share, named by its options.

    Lists of one option share one, and so do lists that all take their values from one grid.
    """
    axes, grids = defaultdict(list), defaultdict(set)
    for entry in entries:
        if entry.listing:
            axes[entry.listing.option].append(entry)
            grids[entry.listing.option].add(entry.listing.value)
    if set().union(*grids.values()) in grids.values():
        return {", ".join(axes): [entry for axis in axes.values() for entry in axis]}
    return dict(axes)


def options_beside(cells: Sequence[tuple[Cell, str]]) -> list[list[str]]:
    """Return the values of a listed option at which each cell stands, given its value or ''.

    A method without the list stands at all of them, unless it was itself fitted with one.
    """
    values = [*dict.fromkeys(value for _, value in cells if value)]
    keys = {cell.entry.listing.option for cell, _ in cells if cell.entry.listing}

    def own(cell: Cell) -> list[str]:
        levels = [level_of(cell.fitted.label(key)) for key in keys if key in FACTORS]
        return [level for level in levels if level in values]

    return [[value] if value else own(cell) or values for cell, value in cells]


@dataclass(frozen=True)
class Dimensions:
    """The words for one study's dimensions, and the order of their levels."""

    config: Config
    # For some dimensions, each level's label, in order. The others follow the config.
    titles: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def symbol(self, name: str) -> str:
        """Return the heading of a dimension."""
        if name == "option":
            symbol = ", ".join(listed_options(self.config.methods))
        elif name == "chosen_J":
            symbol = "Chosen J" if "J" in self.config.varying else "J"
        else:
            symbol = FACTORS[name].symbol if name in FACTORS else _SYMBOLS.get(name, name)
        is_a_word = symbol[:4].isalpha() and len(symbol) > 3
        return symbol[0].upper() + symbol[1:] if is_a_word else symbol

    def label(self, name: str, level: str) -> str:
        """Write a level, where something else names its dimension."""
        if name in self.titles:
            return self.titles[name].get(level, level)
        if name == "method":
            return method_title(level)
        if name in FACTORS:
            return re.sub(r"^\w+", lambda word: FACTORS[name].titles.get(word[0], word[0]), level)
        return level.upper() if name == "algorithm" else level

    def heading(self, name: str, level: str) -> str:
        """Write a level that has to speak for itself, such as 'ρ = 0.9'."""
        if name in _SELF_EXPLAINING or name in self.titles or not level:
            return self.label(name, level)
        if name == "component":
            return f"Component {level}"
        return named_level(self.symbol(name), self.label(name, level))

    def in_order(self, name: str, levels: Iterable[str]) -> list[str]:
        """List each level once: in the config's order, or else by size or first appearance."""
        found, config = [*dict.fromkeys(levels)], self.config
        given: Iterable[str] = sorted(filter(str.isdecimal, found), key=int)
        if name in self.titles:
            given = self.titles[name]
        elif name in FACTORS:
            given = (level_of(label_of(level)) for level in getattr(config, name))
        elif name == "method":
            given = (each for entry in config.methods for each in (entry.name, entry.row_name))
        elif name == "algorithm":
            given = (*config.algorithms, *ALGORITHMS)
        elif name == "option":
            given = [entry.listing.value for entry in config.methods if entry.listing]
            given = sorted(given, key=float) if self.is_numeric(name) else given
        places = {level: place for place, level in enumerate(dict.fromkeys(given))}
        return sorted(found, key=lambda level: places.get(level, -1))

    def is_numeric(self, name: str) -> bool:
        """Tell whether all of a dimension's levels are numbers."""
        levels = getattr(self.config, name) if name in FACTORS else [None]
        if name == "option":
            levels = [getattr(e, e.listing.option) for e in self.config.methods if e.listing]
        return all(type(level) in (int, float) for level in levels)

    def sorted_keys(self, names: Sequence[str], keys: Iterable[Key]) -> list[Key]:
        """List each combination of levels once, with the first dimension changing most slowly."""
        distinct = [*dict.fromkeys(keys)]
        places = [
            {level: place for place, level in enumerate(self.in_order(name, levels))}
            for name, levels in zip(names, zip(*distinct, strict=True), strict=False)
        ]
        return sorted(distinct, key=lambda key: [*map(dict.get, places, key)])

    def contestant(self, row: Mapping[str, Any], prefix: str = "") -> str:
        """Name an estimator, with its levels of the factors that only describe the fit."""
        config, title = self.config, method_title(row[f"{prefix}method"])
        if any((entry.algorithms or config.algorithms) != ["em"] for entry in config.methods):
            title += f" {row[f'{prefix}algorithm'].upper()}"
        levels = {name: level_of(row[prefix + name]) for name in self.config.fit_factors}
        return f"{title} ({self.headings(levels)})" if levels else title

    def headings(self, levels: Mapping[str, str]) -> str:
        """Write several levels that have to speak for themselves."""
        return ", ".join(self.heading(name, level) for name, level in levels.items() if level)


def varying(frame: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """Keep the columns that have several values."""
    return [name for name in names if frame[name].nunique(dropna=False) > 1]


def across_factor(rows: pd.DataFrame, factors: Iterable[str]) -> str:
    """Choose the factor that runs across a table or a figure: ρ, or the one with most levels."""
    candidates = varying(rows, factors) or ["rho" if rows["rho"].notna().all() else "n"]
    if "rho" in candidates and set(candidates) <= {"n", "rho"}:
        return "rho"

    def merit(name: str) -> tuple[int, bool, bool]:
        return rows[name].nunique(), name == "rho", rows[name].dtype.kind in "if"

    return max(reversed(candidates), key=merit)
