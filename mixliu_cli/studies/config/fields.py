"""The pydantic types and helpers from which a config's keys are built.

They are lenient about spelling, and strict about meaning.
"""

import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from mixliu_cli.words import spelling, suggest

MAX_LIST = 1000
LARGEST = 1e50  # of a number, so that squares of squares stay finite
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_EXPECTED = {
    "int": "a whole number",
    "float": "a finite number, with a point for decimals",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "plain text",
    "list": "a list in [brackets]",
    "tuple": "a list in [brackets]",
    "dict": "a block of 'key: value' lines",
    "model": "a block of 'key: value' lines",
}
BRANCHES = ("<word>", "<value>")  # of `word_or`, as they appear in the place of an error


class ConfigError(ValueError):
    """A fault in a config, with the path of `keys` that leads to the faulty value.

    The path begins at the block that raises the error.
    """

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


class Part(BaseModel):
    """The base class of a config's blocks of 'key: value' lines. It refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    word_key: ClassVar[str | None] = None  # a lone word stands for a block with only this key

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if isinstance(given, str) and cls.word_key:
            given = {cls.word_key: given}
        if not isinstance(given, dict):
            return given
        return cls.completed({key: value for key, value in given.items() if value is not None})

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Check the keys of a block as it was written, and return it ready to be validated.

        A subclass adds here any defaults that depend on the block's other keys.
        """
        refuse_unknown_keys(given, cls.model_fields)
        return given


def explain(failure: ValidationError | ConfigError) -> tuple[tuple[str | int, ...], str]:
    """Return the path of keys to a config's first fault, and a plain message about that fault."""
    if isinstance(failure, ConfigError):
        return failure.keys, str(failure)
    error: Any = failure.errors()[0]
    keys = tuple(key for key in error["loc"] if key not in BRANCHES)
    kind, context = error["type"], error.get("ctx", {})
    given = f"'{error['input']}'" if isinstance(error["input"], str | int | float) else "this"
    if cause := context.get("error"):
        return (*keys, *(cause.keys if isinstance(cause, ConfigError) else ())), str(cause)
    if kind == "missing":
        return keys, "missing. Add this key."
    if is_list(error["input"]) and not kind.startswith(("list", "tuple", "dict", "model", "too_")):
        is_in_block = [*map(type, keys[-2:])] == [int, str]  # such as errors[0].df
        remedy = " To vary it, list the whole block once for each value." if is_in_block else ""
        return keys, f"give one value here, not a list.{remedy}"
    if kind == "literal_error":
        choices = re.findall(r"'(.*?)'", context["expected"])
        return keys, f"{given} is not known. {suggest(str(error['input']), choices)}"
    if kind == "too_short":
        return keys, "the list is empty. Give at least one value."
    for key, relation in _BOUNDS.items():
        if key in context:
            return keys, f"{given} is out of range. Use a number {relation} {context[key]:,.12g}."
    if expected := _EXPECTED.get(kind.split("_")[0]):
        return keys, f"{given} will not do. Write {expected}."
    return keys, f"{error['msg']}."


def refuse_unknown_keys(given: Iterable[str], known: Iterable[str], *keys: str) -> None:
    """Raise `ConfigError` at the first key that is not known."""
    for key in given:
        if key not in known:
            raise ConfigError(f"unknown key. {suggest(str(key), known)}", *keys, key)


def is_list(value: Any) -> bool:
    """Tell whether a config's value is a list, or a tuple, range or array given from Python."""
    return isinstance(value, list | tuple | range | np.ndarray)


def listed(value: Any) -> Any:
    """Return a config's value as a list, so that a lone value means a list of one."""
    if isinstance(value, str) and ", " in value:
        raise ValueError(f"put a list in brackets: [{value}].")
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return list(value) if is_list(value) else [value]


def label_text(label: object) -> str:
    """Write a value as it would stand in a config, such as 'true', '5' or '0.9'."""
    return label if isinstance(label, str) else json.dumps(label).removesuffix(".0")


def in_brackets(values: Iterable[float]) -> str:
    """Write numbers as in '(0.2, 0.8)'."""
    return f"({', '.join(f'{value:.6g}' for value in values)})"


def _text(given: Any) -> Any:
    return f"{given:.15g}" if isinstance(given, int | float) else given


def distinct(values: list[Any]) -> list[Any]:
    """Return the list unchanged, or raise `ConfigError` if it holds a value twice."""
    for place, value in enumerate(values):
        if value in values[:place]:
            raise ConfigError("this is in the list twice. Remove one.", place)
    return values


def _whole(value: Any) -> Any:
    in_powers_of_ten = isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d{1,2}", value)
    return float(value) if in_powers_of_ten else value


def _plain_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name)  # macOS decomposes the accents in a file's name
    # The vowel signs of many scripts stay characters of their own.
    letters = "".join(sign for sign in name if not unicodedata.category(sign).startswith("M"))
    if len(name) > 160 or not re.fullmatch(r"\w([\w .,+=()-]{0,78}[\w)])?", letters):
        raise ValueError(
            f"'{name}' cannot serve as a name. Use up to 80 letters, digits, spaces and _ - . , + "
            "= ( ), and no '/'. Begin with a letter, a digit or '_', and end with one or with ')'."
        )
    return name


def described(default: Any, description: str, **limits: Any) -> Any:
    """Declare a config key with its default, its limits, and the description that editors show."""
    return Field(default, description=description, **limits)


def word_or(word: Any, value: Any) -> Any:
    """Return the type of a config key that takes either a word or another kind of value.

    An example is `df`, which is 'estimated' or a number. An error message then concerns only the
    kind that the user evidently meant.
    """

    def branch(given: Any) -> str:
        number = not isinstance(given, str) or re.fullmatch(r"\s*[-+]?[\d.,]+([eE].*)?\s*", given)
        return BRANCHES[bool(number)]

    either = Annotated[word, Tag(BRANCHES[0])] | Annotated[value, Tag(BRANCHES[1])]
    return Annotated[either, Discriminator(branch)]


Word = BeforeValidator(spelling)
Listed = BeforeValidator(listed)
Several = (Listed, Field(min_length=1, max_length=MAX_LIST), AfterValidator(distinct))
Whole = BeforeValidator(_whole)
Name = Annotated[str, AfterValidator(_plain_name)]
Moderate = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
# A code such as -99, or a covariate's number, may be written as a number.
Text = Annotated[str, BeforeValidator(_text), WithJsonSchema({"type": ["string", "number"]})]
