"""The entries that name a plug-in's generator or measure, with their options."""

import re
from collections.abc import Iterable
from math import isfinite
from typing import Annotated, Any

from pydantic import AfterValidator, Field, JsonValue

from mixliu_cli.studies.config.fields import Name, Part, Word, described


def _typed(value: Any) -> Any:
    """Convert a plug-in's options that look like numbers or booleans from text to those types.

    mixliu's YAML reader leaves every value as text.
    """
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(_typed, value)]
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[-+]?\d{1,18}", value):
        return int(value)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value) and isfinite(float(value)):
        return float(value)
    return {"true": True, "false": False}.get(value.lower(), value)


Options = Annotated[
    dict[str, JsonValue],
    AfterValidator(_typed),
    Field(description="A plug-in's keyword arguments."),
]


class Generator(Part):
    """The user's own function that draws the data, with its options."""

    word_key = "generator"

    generator: Annotated[str, Word] = Field(description="The function's name, or none.")
    options: Options = {}  # noqa: RUF012
    name: Name = described("", "The label in results.")

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        return named(super().completed(given), str(given.get("generator")))

    def __hash__(self) -> int:
        return hash(self.generator)

    def __bool__(self) -> bool:
        return self.generator != "none"

    @property
    def label(self) -> str:
        return self.name

    @property
    def phrase(self) -> str:
        return f"data drawn by {self.name if self else 'mixliu'}"


class MeasureEntry(Part):
    """The user's own function that scores each fit, with its options."""

    word_key = "measure"

    measure: Annotated[str, Word] = Field(description="The function's name.")
    options: Options = {}  # noqa: RUF012
    higher_is_better: bool = described(False, "Whether the highest value wins.")
    name: Name = described("", "The column in results.")

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        return named(super().completed(given), str(given.get("measure")))


def named(given: dict[str, Any], function: str, keys: Iterable[str] = ()) -> dict[str, Any]:
    """Return a config's item with a default `name`, such as 'ridge k=1', if it gives none.

    The name is that of its `function`, followed by its options and its values of these `keys`.
    """
    fixed = {key: given[key] for key in keys if not isinstance(given.get(key, {}), dict)}
    fixed |= given["options"] if isinstance(given.get("options"), dict) else {}
    words = [re.sub(r"[^\w.,+=-]", "", f"{key}={value}") for key, value in fixed.items()]
    return given | {"name": given.get("name") or " ".join([function, *words])}
