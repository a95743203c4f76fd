"""Read YAML as plain text values that remember their lines, within fixed limits.

Scalars stay strings, for the schema to convert. So `1e-5` is a number and a column called `no`
is not false, and since no tag is ever acted on, a document cannot run code.
"""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from mixliu_cli.errors import InputError
from mixliu_cli.files.text import read_text

MAX_BYTES = 256_000
MAX_DEPTH = 20
MAX_VALUES = 50_000  # an alias counts as all that it stands for

# Web pages and word processors put these where YAML needs a plain space. Within words they stay.
_ODD_SPACE = "[\u00a0\u2000-\u200a\u202f\u205f\u3000]"
_ODD_SPACES = re.compile(rf"(?<![\w)])(?:{_ODD_SPACE}| )+|{_ODD_SPACE}+(?!\w)")
# They also leave behind characters without a width, and the fences of Markdown.
_DEBRIS = re.compile("[\u200b\u200e\u200f\u2060\ufeff]|^```[a-z]*$", re.MULTILINE)
_QUOTES = ("'", '"')
_CURLY_QUOTED = re.compile("[“„‘](.*)[”“’]")
_UNUSABLE = re.compile("[\0\ud800-\udfff]")
_HUGE_NUMBER = re.compile(r"[-+]?\d{300,}")

KeyPath = tuple[str | int, ...]


@dataclass
class Document:
    """A YAML file's value, and the line of each entry."""

    path: Path
    value: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def place(self, keys: Sequence[str | int]) -> str:
        """Return 'file, line N' for the entry that the path of `keys` leads to.

        If that entry is not written in the file, the line is that of the nearest one that encloses
        it.
        """
        for length in range(len(keys), 0, -1):
            if line := self.lines.get(tuple(keys[:length])):
                return f"{self.path}, line {line}"
        return str(self.path)


def read_yaml(path: Path) -> Document:
    """Read a YAML file, keeping the line of each entry. Faulty YAML raises `InputError`.

    Odd spaces and invisible characters, which pasting from a web page leaves, are ignored outside
    quotes.
    """
    written = read_text(path, MAX_BYTES)
    text = _ODD_SPACES.sub(lambda spaces: " " * len(spaces[0]), _DEBRIS.sub("", written))
    try:
        return _Builder(Document(path), _events(text, written)).build()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if "'\\t'" in str(error.problem):
            raise InputError(f"{path}, line {line}: YAML allows no tab here. Use spaces.") from None
        raise InputError(
            f"{path}, line {line}: not valid YAML ({error.problem}). "
            "Check the indentation, colons, quotes and brackets here and just above."
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: a control character. Remove it.") from None
    except InputError:
        raise
    except (ValueError, OverflowError) as error:  # from an escape or a version past all bounds
        raise InputError(f"{path}: not valid YAML ({error}).") from None


def _events(text: str, written: str) -> Iterator[Any]:
    """Yield the YAML parser's events for `text`, a cleaned copy of the file as `written`.

    Quoted strings are taken from the original, so that cleaning never alters them.
    """
    removed = {at for debris in _DEBRIS.finditer(written) for at in range(*debris.span())}
    origins = [at for at in range(len(written)) if at not in removed]
    events: Iterator[Any] = yaml.parse(text, Loader=yaml.SafeLoader)
    for event in events:
        if getattr(event, "style", None) in _QUOTES:
            start, end = text.index(event.style, event.start_mark.index), event.end_mark.index
            quoted = written[origins[start] : origins[end - 1] + 1]
            if quoted != text[start:end]:
                event.value = yaml.safe_load(quoted)
        yield event


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Builder:
    """Builds a `Document` from the YAML parser's events, within the limits of size and depth."""

    def __init__(self, document: Document, events: Iterator[Any]) -> None:
        self.document, self.events = document, events
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = 0

    def build(self) -> Document:
        """Build and return the document from the parser's events.

        A second YAML document in the same file raises `InputError`.
        """
        starts = (event for event in self.events if isinstance(event, yaml.DocumentStartEvent))
        if next(starts, None):
            self.document.value = self._value(next(self.events), ())
        if second := next(starts, None):
            raise self._error(second, "a second YAML document. Put each in a file of its own.")
        return self.document

    def _value(self, event: Any, keys: KeyPath) -> Any:
        if len(keys) > MAX_DEPTH:
            raise self._error(event, f"nested more than {MAX_DEPTH} deep. Check the brackets.")
        self.document.lines.setdefault(keys, _line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(event, f"*{event.anchor} is not defined. Define it above.")
            value, size = self.anchors[str(event.anchor)]
            self._count(event, size)
            return value
        if event.tag:
            raise self._error(event, f"the tag {event.tag} is not allowed. Write a plain value.")

        before = self.values
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*keys, i)) for i, item in enumerate(self._members())]
        else:
            value = self._mapping(keys)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.values - before)
        return value

    def _scalar(self, event: Any) -> str | None:
        text = event.value
        if _HUGE_NUMBER.fullmatch(text):
            raise self._error(event, f"a number of {len(text):,} digits. Write a smaller one.")
        if _UNUSABLE.search(text):
            raise self._error(event, "an escape that is no character. Type the character itself.")
        if event.style in _QUOTES:
            return text
        if not event.style and text in ("", "~", "null", "Null", "NULL"):
            return None
        if not event.style and (quoted := _CURLY_QUOTED.fullmatch(text)):
            text = quoted[1]
        # macOS may store an accent apart from its letter. Only a file's name must keep that form.
        is_file = os.path.isfile(self.document.path.parent / text)  # noqa: PTH113 (never raises)
        return text if is_file else unicodedata.normalize("NFC", text)

    def _mapping(self, keys: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._members():
            if not isinstance(event, yaml.ScalarEvent) or event.tag:
                raise self._error(event, "a key must be a plain word.")
            entry = (*keys, event.value)
            if event.value in mapping:
                first = self.document.lines[entry]
                raise self._error(event, f"'{event.value}' is also on line {first}. Keep one.")
            self.document.lines[entry] = _line(event)
            mapping[event.value] = self._value(next(self.events), entry)
        return mapping.pop("<<") | mapping if isinstance(mapping.get("<<"), dict) else mapping

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _count(self, event: Any, values: int) -> None:
        self.values += values
        if self.values > MAX_VALUES:
            raise self._error(event, f"over {MAX_VALUES:,} values, aliases expanded. Use fewer.")

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self.document.path}, line {_line(event)}: {problem}")
