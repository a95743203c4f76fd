"""A plug-in's source code, and fingerprints of the parts that each of its functions uses."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, NamedTuple

from mixliu_cli.plugins.isolation import Shared

# With one of these, code in Python or R can reach a function without naming it.
_BY_COMPUTED_NAME = {"getattr", "globals", "vars", "eval", "get", "match.fun", "do.call"}
# A full stop ends no sentence after an initial, or after these abbreviations.
_SENTENCE_END = re.compile(
    r"(?<!\b[A-Z])(?<!\bal)(?<!\be\.g)(?<!\bi\.e)(?<!\b[Ee]q)[.?!](?= [^a-z(\d])"
)


@dataclass(frozen=True)
class Plugin:
    """A plug-in file. It is held as source text, so that a worker needs no copy of the file."""

    path: str
    source: str
    # Differs each time that a run reads its plug-ins, so that each run loads them afresh.
    reading: str = ""

    @property
    def is_r(self) -> bool:
        return self.path.lower().endswith(".r")

    @property
    def digest(self) -> str:
        return digest_of([self.reading + self.source])


class Statement(NamedTuple):
    """One top-level statement of a plug-in, or of a helper: a file that it imports or sources."""

    text: str  # without comments, layout or docstrings
    defines: str | None  # a name, if defining it is all that the statement does
    uses: frozenset[str]  # the names in it
    attributes: frozenset[str] = frozenset()  # and those that may be a helper's, as in `helper.f`
    helper: str = ""  # the file that it is in, unless that is the plug-in itself
    reads: frozenset[str] = frozenset()  # the helpers that it imports or sources
    older_texts: tuple[str, ...] = ()  # `text` in each form that formats 1 to 3 may have digested


class Loaded(NamedTuple):
    """What a plug-in's file defined when it was run: its functions, statements and docstrings."""

    functions: dict[str, Callable[..., Any]]  # the public ones, by their names in the file
    statements: list[Statement]
    docstrings: dict[str, str]
    shared: Shared = Shared()


class Fingerprint(NamedTuple):
    """Hashes of the code that a user's function may run, by which a study notices an edit.

    Comments and unused functions are left out.
    """

    code: str  # in the plug-in itself
    older_code: list[str]  # what formats 1 to 3 may have stored as `code`
    helpers: dict[str, str]  # by file


def digest_of(texts: Iterable[str]) -> str:
    """Return a hash of these texts, as 16 hexadecimal digits."""
    return sha256("\n".join(texts).encode(errors="backslashreplace")).hexdigest()[:16]


def fingerprint_of(function: str, statements: Sequence[Statement]) -> Fingerprint:
    """Hash those of a plug-in's `statements` that the named function may run, file by file."""
    own = [each._replace(attributes=frozenset()) for each in statements if not each.helper]
    own = _used(own, {function})
    code = digest_of(each.text for each in own if each.text)
    older = {digest_of(texts) for texts in zip(*(each.older_texts for each in own), strict=True)}
    used = _used(statements, {function})
    if any(each.uses & _BY_COMPUTED_NAME for each in used):
        used = _used(statements, {function, *(each.defines for each in statements if each.helper)})
    helpers = {
        helper: digest_of(each.text for each in used if each.helper == helper)
        for helper in sorted({each.helper for each in used} - {""})
    }
    return Fingerprint(code, sorted(older), helpers)


def _used(statements: Sequence[Statement], functions: set[str | None]) -> list[Statement]:
    """Return the statements that these functions depend on.

    Those define the functions or anything they use, or else do more than define a name and so take
    effect whenever the file is loaded.
    """
    needed, files = {None, *functions}, {""}
    while True:
        used = [each for each in statements if each.defines in needed and each.helper in files]
        names = {name for each in used for name in each.uses | each.attributes}
        helpers = {helper for each in used for helper in each.reads}
        if names <= needed and helpers <= files:
            return used
        needed, files = needed | names, files | helpers


def first_sentence(docstring: str) -> str:
    """Return a docstring's first sentence, on one line."""
    paragraph = " ".join(re.split(r"\n\s*\n", docstring.strip())[0].split())
    end = _SENTENCE_END.search(paragraph)
    return paragraph[: end.end()] if end else paragraph
