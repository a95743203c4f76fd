"""A request for a table, from `mixliu table` or a config's `tables`, checked against its study."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

from pydantic import ValidationError

from mixliu_cli.errors import InputError
from mixliu_cli.reports.study.option_axes import are_single_lists, option_axes
from mixliu_cli.studies.config.entries import TableEntry
from mixliu_cli.studies.config.fields import explain
from mixliu_cli.studies.config.grids import OPTION
from mixliu_cli.studies.config.scenario import FACTORS
from mixliu_cli.studies.statistics.quantities import (
    OF_MEASURES,
    OF_PARAMETERS,
    Quantity,
    choose_quantity,
)
from mixliu_cli.studies.statistics.summary import level_of
from mixliu_cli.studies.statistics.table_values import SOLVABLE, Reference
from mixliu_cli.studies.storage.stored_study import StoredStudy
from mixliu_cli.words import find_word, option, shorten_numbers, suggest


def read_request(**options: Any) -> TableEntry:
    """Validate the options of `mixliu table`, and return them as a config's table entry.

    Whether the study has what they name is checked later, by `TableRequest.of`.
    """
    try:
        return TableEntry.model_validate({"name": "table"} | options)
    except ValidationError as error:
        keys, problem = explain(error)
        raise InputError(f"{option(str(keys[0]))}: {problem}") from None


@dataclass(frozen=True)
class TableRequest:
    """A request for a table, with its names resolved against one study.

    It says which quantities, rows, columns and filters the user means. No results are read yet.
    """

    study: StoredStudy
    entry: TableEntry
    quantities: list[Quantity]
    brackets: Sequence[Quantity] = ()  # one for each of their measures, or none
    # For any dimension, each level's label, in place of the usual labels and order.
    titles: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # Whether the entry's own caption gives the number of replicates. Otherwise a note does.
    caption_has_replicates: bool = False

    @staticmethod
    def of(study: StoredStudy, entry: TableEntry) -> "TableRequest":
        """Resolve the measures, statistics and dimensions that a table's `entry` names.

        Raises `InputError` if the study could not supply such a table.
        """
        asked = filter(None, [*entry.statistic, entry.brackets])
        only_of_parameters = OF_PARAMETERS.keys() - OF_MEASURES.keys()
        usual = "parameters" if any(find_word(s, only_of_parameters) for s in asked) else None
        measures: Sequence[str | None] = entry.measure or [usual]
        statistics: Sequence[str | None] = entry.statistic or [None]
        chosen = (choose_quantity(study, *pair) for pair in product(measures, statistics))
        quantities = [*{(each.measure, each.name): each for each in chosen}.values()]
        brackets = []
        for each in {q.measure: q for q in quantities if entry.brackets}.values():
            brackets.append(choose_quantity(study, each.measure, entry.brackets, "brackets"))
            if brackets[-1].parts != each.parts:
                raise InputError(f"{option('brackets')} needs a {option('statistic')} here.")
        request = TableRequest(study, entry, quantities, brackets)
        request._check()
        return request

    def _check(self) -> None:
        entry, (rows, columns) = self.entry, self.named_sides
        named, solve = rows + columns, option("solve", SOLVABLE)
        _ = self.reference, self.filters
        if twice := [name for name in named if named.count(name) > 1]:
            sides = f"{option('rows')} and {option('columns')}"
            raise InputError(f"'{twice[0]}' is named twice in {sides}. Name it once.")
        if OPTION in named and (keys := [n for n in named if n in self.study.config.listed_keys]):
            key = self.plain_name(keys[0])
            raise InputError(f"'{OPTION}' stands for every listed key, '{key}' too. Name only one.")
        if (entry.solve is None) != (entry.at is None):
            raise InputError(f"Give {solve} and {option('at')} together.")
        if entry.solve is None or entry.at is None:
            return
        if entry.solve != SOLVABLE:
            raise InputError(f"{option('solve')}: only n can be solved for. Write {solve}.")
        if len(self.filters.get(SOLVABLE) or self.levels(SOLVABLE)) < 2:
            raise InputError(f"{solve} needs several n, as in 'n: [100, 200, 400]'.")
        if SOLVABLE in named:
            raise InputError(f"With {solve} each cell is an n. Take n out of the rows and columns.")
        if entry.brackets:
            raise InputError(f"With {solve} each cell is an n. Remove {option('brackets')}.")
        is_share = any(each.is_share for each in self.quantities) and not self.reference
        if is_share and not 0 <= entry.at <= 1:
            raise InputError(f"{option('at')}: a share is from 0 to 1. For 80%, write 0.8.")

    @cached_property
    def dimensions(self) -> list[str]:
        """Every dimension in which two of the table's numbers could differ, such as n or method."""
        return self._dimensions_with(self.options)

    def _dimensions_with(self, options: Iterable[str]) -> list[str]:
        parts = dict.fromkeys(part for quantity in self.quantities for part in quantity.parts)
        factors = [name for name in self.study.config.factor_columns if name != self.entry.solve]
        return [*factors, *parts, "measure", "statistic", "method", *options, "algorithm"]

    @cached_property
    def options(self) -> list[str]:
        """The table's dimensions for methods' listed options, such as 'option.k' and 'option.d'.

        Where all lists share one axis, there is the single dimension `OPTION`.
        """
        config, (rows, columns) = self.study.config, self.named_sides
        names_a_key = not config.listed_keys.keys().isdisjoint([*rows, *columns, *self.filters])
        by_default = are_single_lists(config.methods) and not names_a_key
        is_shared = config.listed_keys and (OPTION in rows + columns or by_default)
        return [OPTION] if is_shared else [*config.listed_keys]

    @cached_property
    def named_sides(self) -> tuple[list[str], list[str]]:
        """The dimensions that the user put in the table's rows, and those put in its columns."""
        rows = [self._dimension("rows", word) for word in self.entry.rows]
        return rows, [self._dimension("columns", word) for word in self.entry.columns]

    @cached_property
    def names_each_option(self) -> bool:
        """Whether the table lists 'Ridge[k=1]' and the like as methods of their own.

        It does if different methods' lists of options can share no axis, and the user placed none.
        """
        is_placed = any(name in side for side in self.named_sides for name in self.options)
        return len(option_axes(self.study.config.methods)) > 1 and not is_placed

    @cached_property
    def reference(self) -> Reference | None:
        """The method, algorithm or level that values are given relative to, or None."""
        if (word := self.entry.relative_to) is None:
            return None
        config, algorithms = self.study.config, self.levels("algorithm")
        methods = config.entries if self.names_each_option else self.levels("method")
        ways = {method: Reference("method", method) for method in methods}
        for name in [*(["algorithm"] if algorithms[1:] else []), *config.fit_factors]:
            ways |= {f"{name}={level}": Reference(name, level) for level in self.levels(name)}
        names = {each.level: each for each in reversed(ways.values())} | ways
        names |= {method: Reference("method", method) for method in config.entries}
        if found := find_word(word, names):
            return names[found]._replace(options=tuple(self.options))
        problem = f"'{word}' is not a method of this study. {suggest(word, [*ways])}"
        if listed := find_word(word, self.levels("method")):
            variants = (each.row_name for each in config.methods if each.name == listed)
            problem = f"'{listed}' stands for several fits. Choose from: {', '.join(variants)}."
        raise InputError(f"{option('relative_to')}: {problem}")

    @cached_property
    def filters(self) -> dict[str, set[str]]:
        """The levels that the request's `where` keeps, for each dimension that it names."""
        filters, flag = defaultdict(set), option("where")
        for text in self.entry.where:
            word, equals, wanted = (part.strip() for part in text.partition("="))
            if not equals or not wanted:
                example = "such as rho=0.9 or n=50,100"
                raise InputError(f"{flag}: write '{text}' as NAME=LEVEL, {example}.")
            name = self._dimension("where", word)
            levels = self.levels(name) + ([*self.study.config.entries] if name == "method" else [])
            # A label may hold a comma of its own, above all in brackets.
            pieces = re.split(r",(?![^\[(]*[\])])", wanted)
            for piece in [wanted] if _find_level(wanted, levels) else pieces:
                if (level := _find_level(piece.strip(), levels)) is None:
                    choices = f"Choose from: {', '.join(self.levels(name))}."
                    raise InputError(f"{flag}: {word} is never '{piece.strip()}'. {choices}")
                filters[name].add(level)
        return dict(filters)

    def levels(self, name: str) -> list[str]:
        """List, as text, the levels that the dimension `name` can have in this study."""
        scenarios, entries, cells = (
            self.study.scenarios,
            self.study.config.methods,
            self.study.cells,
        )
        found: dict[str, Callable[[], Iterable[Any]]] = {
            "method": lambda: (entry.name for entry in entries),
            "algorithm": lambda: (estimator.algorithm for estimator in self.study.estimators),
            "measure": lambda: (quantity.measure for quantity in self.quantities),
            "statistic": lambda: (quantity.name for quantity in self.quantities),
            "parameter": lambda: (b.removesuffix("s") for c in cells for b in c.scored_blocks),
            "component": lambda: range(1, max(s.J for s in scenarios) + 1),
            "coefficient": lambda: range(max(s.q - s.intercept for s in scenarios) + 1),
            "chosen_J": lambda: (J for cell in cells for J in cell.fitted.candidates),
        }
        if self._is_listed(name):
            found[name] = lambda: filter(
                None, (e.listing and e.listing.levels.get(name) for e in entries)
            )
        levels = found[name]() if name in found else (s.label(name) for s in scenarios)
        return [*dict.fromkeys(map(level_of, levels))]

    def keeps(self, labels: Mapping[str, Any], row_name: str = "") -> bool:
        """Tell whether a number with these `labels` passes the request's `where` conditions.

        A method without an option, such as OLS without k, passes any condition on that option.
        `row_name` is the method's full name, such as 'ridge[k=1]', which a condition may also give.
        """
        return all(
            level_of(labels[name]) in levels
            or (name == "method" and row_name in levels)
            or (self._is_listed(name) and not labels[name])
            for name, levels in self.filters.items()
            if name in labels
        )

    def plain_name(self, name: str) -> str:
        """Return the name by which users know a dimension, such as 'k' for 'option.k'.

        The long name stays if the short one belongs to another dimension, as 'rho' does.
        """
        key = self.study.config.listed_keys.get(name, name)
        return name if key in self._dimensions_with([OPTION]) else key

    def _is_listed(self, name: str) -> bool:
        return name == OPTION or name in self.study.config.listed_keys

    @cached_property
    def _has_one_option_axis(self) -> bool:
        """Whether naming one listed option, such as k, means the axis that all lists share.

        An example is a table of ridge's k and Liu's d at the same values. Naming both options in
        the request gives each an axis of its own.
        """
        config, entry = self.study.config, self.entry
        words = [*entry.rows, *entry.columns, *(text.partition("=")[0] for text in entry.where)]
        named = {find_word(word, config.listed_keys.values()) for word in words} - {None}
        axes = [each.dimensions for each in option_axes(config.methods)]
        return axes == [[OPTION]] and len(named) < 2

    def _dimension(self, key: str, word: str) -> str:
        """Return the dimension that the user's `word` names, by its name, symbol or plural.

        An unknown word raises `InputError`, which blames the option `key`.
        """
        config, first = self.study.config, self.study.scenarios[0]
        factors = [name for name in FACTORS if first.label(name) is not None]
        listed = {name: name for name in config.listed_keys}
        if self._has_one_option_axis:
            listed = dict.fromkeys(listed, OPTION)
        usual = self._dimensions_with([OPTION] if listed else [])
        usual = [name for name in usual if name not in FACTORS or name in factors]
        names = {FACTORS[name].symbol: name for name in factors} | {name: name for name in factors}
        names |= {config.listed_keys[name]: meant for name, meant in listed.items()} | listed
        names |= {name: name for name in usual}
        if found := find_word(word, names) or find_word(word.removesuffix("s"), names):
            return names[found]
        usual += map(self.plain_name, listed)
        choices = ", ".join(sorted(usual, key=lambda name: name in ("measure", "statistic")))
        raise InputError(f"{option(key)}: this table has no '{word}'. Choose from: {choices}.")


def _find_level(word: str, levels: list[str]) -> str | None:
    """Return the one of `levels` that the user's `word` means, or None.

    Numbers match by value, and brackets and spaces are ignored.
    """
    with suppress(ValueError):
        word = word if word in levels else level_of(float(word))
        as_printed = {shorten_numbers(level): level for level in levels}
        return word if word in levels else as_printed.get(shorten_numbers(word))
    bare = {re.sub(r"[\s()\[\]]", "", level): level for level in levels}
    return find_word(word, levels) or bare.get(re.sub(r"[\s()\[\]]", "", word))
