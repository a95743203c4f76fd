"""The passages that a report is made of, and their terminal and Markdown forms.

Passages hold plain text. Each form escapes it, so that users' own text stays text.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from mixliu_cli.reports.formats.markdown import as_markdown, markdown_text
from mixliu_cli.reports.formats.table import Table
from mixliu_cli.reports.formats.text import as_text, paragraph


@dataclass(frozen=True)
class Heading:
    """A section's title."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of running text in a report."""

    text: str


@dataclass(frozen=True)
class Notice:
    """A caveat in a report, which should be read before the numbers are trusted."""

    text: str


@dataclass(frozen=True)
class Picture:
    """A figure with its caption."""

    name: str  # of its file, without the extension
    caption: str
    png: bytes


Passage = Heading | Paragraph | Notice | Table | Picture


def to_text(passages: Iterable[Passage]) -> str:
    """Write passages for a terminal."""
    return "\n\n".join(map(_text, passages))


def _text(passage: Passage) -> str:
    match passage:
        case Table():
            return as_text(passage)
        case Picture():
            return paragraph(passage.caption)
    return paragraph(passage.text)


def to_markdown(passages: Iterable[Passage], picture_folder: str = ".") -> str:
    """Write passages as Markdown, with links to their pictures in this folder."""
    return "\n\n".join(_markdown(passage, picture_folder) for passage in passages) + "\n"


def _markdown(passage: Passage, picture_folder: str) -> str:
    match passage:
        case Heading(text, level):
            return f"{'#' * level} {markdown_text(text)}"
        case Notice(text):
            return f"> {markdown_text(text)}"
        case Table():
            return as_markdown(passage)
        case Picture(name, caption):
            return f"![{name}]({picture_folder}/{name}.png)\n\n{markdown_text(caption)}"
    return markdown_text(passage.text)
