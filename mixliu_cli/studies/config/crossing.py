"""Turn the lists of levels in a config into scenarios, one for each combination."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import MISSING, replace
from functools import cache, partial
from itertools import product
from math import prod
from types import GenericAlias, NoneType
from typing import Annotated, Any, get_args, get_type_hints

from pydantic import BeforeValidator, ConfigDict, TypeAdapter, ValidationError, create_model

from mixliu_cli.studies.config.fields import (
    ConfigError,
    Part,
    Several,
    described,
    is_list,
    label_text,
    listed,
    refuse_unknown_keys,
)
from mixliu_cli.studies.config.scenario import FACTORS, Label, Scenario, label_of
from mixliu_cli.studies.config.truths import default_truth

MAX_SCENARIOS = 20_000
MAX_DEFAULT_COEFFICIENTS = 1_000_000
Exclusion = dict[str, list[Label]]

# The type of each factor's list of levels.
_LEVELS: dict[str, Any] = {
    name: GenericAlias(list, get_args(hint)[0] if NoneType in get_args(hint) else hint)
    for name, hint in get_type_hints(Scenario, include_extras=True).items()
}


def _levels_of(name: str, given: Any) -> list[Any]:
    """Return the config's value of the factor `name` as a list of levels.

    A set of mixing weights is itself a list, and counts as one level.
    """
    if name != "weights":
        return listed(given)
    several = is_list(given) and any(is_list(each) or str(each).startswith("(") for each in given)
    return list(given) if several else [given]


def _config_key(name: str) -> Any:
    factor, lenient = FACTORS[name], BeforeValidator(partial(_levels_of, name))
    description = f"{factor.title[0].upper()}{factor.title[1:]}. One value, or a list."
    default = ... if factor.default is MISSING else [factor.default]
    return Annotated[_LEVELS[name], *Several, lenient], described(default, description)


# A key for each factor, which holds the list of its levels.
Levels = create_model("Levels", __base__=Part, **{name: _config_key(name) for name in FACTORS})


def cross(
    levels: dict[str, list[Any]], protocol: str, fits: Sequence[dict[str, Any]]
) -> list[Scenario]:
    """List a scenario for every combination of the factors' `levels`.

    A factor that has no effect in a scenario stays at its default there, and duplicates are
    dropped. `fits` holds the levels that methods set for themselves, which can give a factor an
    effect. `protocol` decides the default true parameters.
    """
    _check_size(levels)
    given = [name for name, factor in FACTORS.items() if levels[name] != [factor.default]]
    conditional = {name: FACTORS[name] for name in given if FACTORS[name].only}
    unused, scenarios = set(conditional), []
    for values in product(*levels.values()):
        s = Scenario(**dict(zip(levels, values, strict=True)))
        as_fitted = [replace(s, **fit) for fit in fits if fit and conditional]
        idle = {
            name: factor.default
            for name, factor in conditional.items()
            if not any(map(factor.applies, [s, *as_fitted] if factor.of_the_fit else [s]))
        }
        unused &= idle.keys()
        truth = s.truth or default_truth(s.J, s.p, s.intercept, s.law.discrete, protocol)
        scenarios.append(replace(s, **idle, truth=truth, fitted_J=s.fitted_J or s.J))
    for name, factor in conditional.items():
        if factor.only and name in unused:
            raise ConfigError(f"this needs {factor.only.needs}. Remove it.", name)
    return list(dict.fromkeys(scenarios))


def _check_size(levels: dict[str, list[Any]]) -> None:
    sizes = {name: len(each) for name, each in levels.items() if len(each) > 1}
    if (count := prod(sizes.values())) > MAX_SCENARIOS:
        product_text = " × ".join(f"{size} of {name}" for name, size in sizes.items())
        raise ConfigError(
            f"{product_text} make {count:,} scenarios, and a study has at most {MAX_SCENARIOS:,} "
            "before 'exclude'. Shorten the lists, or split the study.",
            max(sizes, key=sizes.__getitem__),
        )
    if levels["truth"] == [None] and sum(levels["J"]) * sum(levels["p"]) > MAX_DEFAULT_COEFFICIENTS:
        problem = f"the default truths would have over {MAX_DEFAULT_COEFFICIENTS:,} coefficients."
        raise ConfigError(f"{problem} Shorten the lists of J and p.", "p")


def read_exclusion(given: Any) -> Any:
    """Parse one entry of the config's `exclude`, such as {J: 3, n: 100}.

    Returns, for each factor named, its levels in the form that results store them.
    """
    if not isinstance(given, dict) or not given:
        raise ValueError("name the levels to leave out together, as in {J: 3, n: 100}.")
    refuse_unknown_keys(given, FACTORS)
    return {name: level_labels(name, levels) for name, levels in given.items()}


def level_labels(name: str, given: Any) -> list[Label]:
    """Return one level of the factor `name`, or a list of them, as the labels in results."""
    return [level_label(name, level) for level in _levels_of(name, given)]


def level_label(name: str, given: Any) -> Label:
    """Return a level of the factor `name` as the label that results store for it.

    `given` may be written as in a config, such as {distribution: t, df: 3}, or be a label already,
    such as 't(3)'.
    """
    try:
        return label_of(_adapter(name).validate_python([given])[0])
    except ValidationError:
        if isinstance(given, str):  # a label already, such as a truth's name
            return given
        raise ConfigError(f"this is no level of '{name}'. Copy one from there.", name) from None


@cache
def _adapter(name: str) -> TypeAdapter[list[Any]]:
    return TypeAdapter(_LEVELS[name], config=ConfigDict(allow_inf_nan=False))


def matches(scenarios: list[Scenario], exclusions: Iterable[Exclusion]) -> Iterator[set[int]]:
    """Yield the indices of the scenarios that each entry of `exclude` matches."""

    @cache
    def places(name: str) -> dict[str, set[int]]:
        found = defaultdict(set)
        for place, scenario in enumerate(scenarios):
            found[label_text(scenario.label(name))].add(place)
        return found

    def having(name: str, labels: list[Label]) -> set[int]:
        return set().union(*(places(name)[label_text(label)] for label in labels))

    return (set.intersection(*(having(*pair) for pair in entry.items())) for entry in exclusions)


def with_one_type(labels: list[Label]) -> list[Label]:
    """Return a column's labels all as text if any is text: beside '1-4', the number 2 is '2'."""
    if any(isinstance(label, str) for label in labels):
        return [None if label is None else label_text(label) for label in labels]
    return labels
