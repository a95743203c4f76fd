"""The headings, labels and order of the dimensions by which tables and figures are laid out.

A dimension is a factor such as ρ, the method, an option such as k, the algorithm, the measure, the
statistic or the parameter.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from mixliu_cli.engine import ALGORITHMS, METHODS
from mixliu_cli.method_options import METHOD_OPTIONS
from mixliu_cli.reports.formats.table import named_level
from mixliu_cli.studies.config.entries import MethodEntry
from mixliu_cli.studies.config.grids import OPTION, dimension_of
from mixliu_cli.studies.config.scenario import FACTORS, label_of
from mixliu_cli.studies.config.schema import Config
from mixliu_cli.studies.statistics.summary import level_of
from mixliu_cli.words import shorten_numbers

Key = tuple[str, ...]  # a level of each of several dimensions

_SYMBOLS = {"algorithm": "Alg."}
_SELF_EXPLAINING = ("method", "algorithm", "criterion", "parameter", "statistic", "measure")


def method_title(name: str) -> str:
    """Return a method's name as tables print it, such as LT(HKP) or Ridge[k=0.1]."""
    base, bracket, rest = name.partition("[")
    return shorten_numbers((METHODS[base].title if base in METHODS else base) + bracket + rest)


def estimator_title(method: str, algorithm: str) -> str:
    """Return an estimator's name as tables print it, such as 'LT(HKP) CEM'."""
    return f"{method_title(method)} {algorithm.upper()}"


def key_symbol(entry: MethodEntry, key: str) -> str:
    """Return the symbol by which tables name a method's option, such as λ for 'penalty'.

    An option of a user's own function keeps the name that the user gave it.
    """
    declared = None if entry.gives_plugin(key) else FACTORS.get(key) or METHOD_OPTIONS.get(key)
    return (declared and declared.symbol) or key


def listed_options(entries: Iterable[MethodEntry]) -> dict[str, list[str]]:
    """Return the methods that vary each set of options, as in {'k': ['Ridge'], 'k, d': ['TP']}."""
    found: dict[str, dict[str, None]] = {}
    for entry in entries:
        if symbols := ", ".join(key_symbol(entry, key) for key in entry.listed):
            found.setdefault(symbols, {})[method_title(entry.name)] = None
    return {symbols: [*titles] for symbols, titles in found.items()}


@dataclass(frozen=True)
class Dimensions:
    """Gives the printed names and the order of a study's dimensions, such as ρ or the method."""

    config: Config
    # For some dimensions, each level's label, in order. The others follow the config.
    titles: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @cached_property
    def _listed(self) -> dict[str, list[tuple[MethodEntry, str]]]:
        """The methods that give each option as a list, by the option's name as a dimension.

        Each item is a method's entry with its own key, such as 'k'.
        """
        found: dict[str, list[tuple[MethodEntry, str]]] = {}
        for entry in self.config.methods:
            for key in entry.listed:
                for name in (OPTION, dimension_of(key)):
                    found.setdefault(name, []).append((entry, key))
        return found

    def symbol(self, name: str) -> str:
        """Return the heading that tables give the dimension `name`, such as 'ρ' for 'rho'."""
        if name in self._listed:
            symbol = ", ".join(dict.fromkeys(key_symbol(*each) for each in self._listed[name]))
        elif name == "chosen_J":
            symbol = "Chosen J" if "J" in self.config.varying else "J"
        else:
            symbol = FACTORS[name].symbol if name in FACTORS else _SYMBOLS.get(name, name)
        is_a_word = symbol[:4].isalpha() and len(symbol) > 3
        return symbol[0].upper() + symbol[1:] if is_a_word else symbol

    def label(self, name: str, level: str) -> str:
        """Return the printed form of a level, such as '0.9', to stand under its heading."""
        if name in self.titles:
            return self.titles[name].get(level, level)
        if name == "method":
            return method_title(level)
        level = shorten_numbers(level)
        if name in FACTORS:
            return re.sub(r"^\w+", lambda word: FACTORS[name].titles.get(word[0], word[0]), level)
        return level.upper() if name == "algorithm" else level

    def heading(self, name: str, level: str) -> str:
        """Return the printed form of a level with its dimension's name, such as 'ρ = 0.9'.

        A level that explains itself, such as a method, gets no name.
        """
        if name in _SELF_EXPLAINING or name in self.titles or not level:
            return self.label(name, level)
        if name == "component":
            return f"Component {level}"
        return named_level(self.symbol(name), self.label(name, level))

    def in_order(self, name: str, levels: Iterable[str]) -> list[str]:
        """Return a dimension's distinct `levels` in the order in which tables show them.

        That is the config's order, or else by size or by first appearance.
        """
        found, config = [*dict.fromkeys(levels)], self.config
        given: Iterable[str] = sorted(filter(str.isdecimal, found), key=int)
        if name in self.titles:
            given = self.titles[name]
        elif name in FACTORS:
            given = (level_of(label_of(level)) for level in getattr(config, name))
        elif name == "method":
            given = (each for e in config.methods for each in (e.name, e.grid_name, e.row_name))
        elif name == "algorithm":
            given = (*config.algorithms, *ALGORITHMS)
        elif name in self._listed:
            given = [e.listing.levels[name] for e, _ in self._listed[name] if e.listing]
            given = sorted(given, key=float) if self.is_numeric(name) else given
        places = {level: place for place, level in enumerate(dict.fromkeys(given))}
        return sorted(found, key=lambda level: places.get(level, -1))

    def is_numeric(self, name: str) -> bool:
        """Tell whether all of a dimension's levels are numbers."""
        levels = getattr(self.config, name) if name in FACTORS else [None]
        if along := self._listed.get(name):
            is_a_pair = name == OPTION and any(len(entry.listed) > 1 for entry, _ in along)
            levels = [None] if is_a_pair else [entry.value_of(key) for entry, key in along]
        return all(type(level) in (int, float) for level in levels)

    def sorted_keys(self, names: Sequence[str], keys: Iterable[Key]) -> list[Key]:
        """Sort the distinct `keys` of a table's rows or columns into their printed order.

        A key holds a level of each dimension in `names`, and the first dimension changes most
        slowly.
        """
        distinct = [*dict.fromkeys(keys)]
        places = [
            {level: place for place, level in enumerate(self.in_order(name, levels))}
            for name, levels in zip(names, zip(*distinct, strict=True), strict=False)
        ]
        return sorted(distinct, key=lambda key: [*map(dict.get, places, key)])

    def contestant(self, row: Mapping[str, Any], prefix: str = "") -> str:
        """Return the name under which a row's estimator is ranked, such as 'Ridge CEM (BIC)'.

        The brackets hold its levels of any factors that affect only the fitting. With the prefix
        'rival_', the row's other estimator is named.
        """
        config, title = self.config, method_title(row[f"{prefix}method"])
        if any((entry.algorithms or config.algorithms) != ["em"] for entry in config.methods):
            title += f" {row[f'{prefix}algorithm'].upper()}"
        levels = {name: level_of(row[prefix + name]) for name in self.config.fit_factors}
        return f"{title} ({self.headings(levels)})" if levels else title

    def headings(self, levels: Mapping[str, str]) -> str:
        """Return the levels of several dimensions as one heading, such as 'n = 60, ρ = 0.9'."""
        return ", ".join(self.heading(name, level) for name, level in levels.items() if level)


def varying(frame: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """Return those of the frame's columns in `names` that hold more than one value."""
    return [name for name in names if frame[name].nunique(dropna=False) > 1]


def across_factor(rows: pd.DataFrame, factors: Iterable[str]) -> str:
    """Choose the factor for a table's columns or a figure's horizontal axis.

    It is ρ where only ρ and n vary, and otherwise the factor with the most levels in `rows`.
    """
    candidates = varying(rows, factors) or ["rho" if rows["rho"].notna().all() else "n"]
    if "rho" in candidates and set(candidates) <= {"n", "rho"}:
        return "rho"

    def merit(name: str) -> tuple[int, bool, bool]:
        return rows[name].nunique(), name == "rho", rows[name].dtype.kind in "if"

    return max(reversed(candidates), key=merit)
