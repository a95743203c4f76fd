"""Helpers for the words of users and of messages: spellings, suggestions, options and lists."""

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from itertools import count
from typing import Any, Literal

_ALIASES = {"lt-ite": "lt-itr", "mle": "ml", "ar-1": "ar1", "negative-binomial": "negbin"}
# What people call a method that has another name here. These are suggested, and not accepted.
_SYNONYMS = dict.fromkeys(("ols", "ls", "lse", "least-squares", "lm", "glm"), "ml")

Interface = Literal["command", "python", "config"]
_interface: ContextVar[Interface] = ContextVar("interface", default="command")
_ARGUMENTS = {"components": "n_components", "starts": "n_starts", "max_iterations": "max_iter"}


def spelling(word: Any) -> Any:
    """Normalise a name, so that 'LT(HKP)', 'lt_hkp' and 'lt-hkp' all become 'lt-hkp'.

    A value that is not a string is returned as it is.
    """
    if not isinstance(word, str):
        return word
    plain = re.sub(r"[\s_()-]+", "-", word.casefold()).strip("-")
    return _ALIASES.get(plain, plain)


def nearest_word(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` is most likely a mistake for, or None if none is near."""
    by_folded = {name.casefold(): name for name in known}
    synonym = _SYNONYMS.get(spelling(word), "")
    nearest = get_close_matches(synonym if synonym in by_folded else word.casefold(), by_folded, 1)
    return by_folded[nearest[0]] if nearest else None


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence for an error message that suggests the known word nearest to `word`.

    If none is near, the sentence lists all the known words.
    """
    choices = {name.casefold(): name for name in known}.values()
    if (nearest := nearest_word(word, choices)) is not None:
        return f"Did you mean '{nearest}'?"
    return f"Choose from: {', '.join(choices)}."


def find_word(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` matches, ignoring case and punctuation, or None.

    An exact match comes first.
    """
    choices = [*known]
    if word in choices:
        return word
    return next((name for name in choices if spelling(name) == spelling(word)), None)


@contextmanager
def speaking_to(interface: Interface) -> Iterator[None]:
    """Within this block, word messages for the command line, for Python or for a config.

    An option is then named as `--family t`, `family='t'` or `family: t`. Only the wording changes.
    """
    before = _interface.set(interface)
    try:
        yield
    finally:
        _interface.reset(before)


def option(name: str, value: object = None) -> str:
    """Write an option as the user would: `--family t`, `family='t'` or `family: t`."""
    interface = _interface.get()
    if interface == "python":
        name = _ARGUMENTS.get(name, name)
        return f"`{name}`" if value is None else f"{name}={value!r}"
    if interface == "config":
        text = f"[{', '.join(value)}]" if isinstance(value, list) else str(value).lower()
        return f"'{name}'" if value is None else f"'{name}: {text}'"
    flag = f"--{name.replace('_', '-')}"
    if value is None or value is True:
        return flag
    if isinstance(value, list):  # as a CSV's header has them
        value = ",".join(map(_as_in_a_header, value))
    return f"{flag} {shlex.quote(str(value))}"


def _as_in_a_header(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""')) if "," in name or name.startswith('"') else name


def in_python() -> bool:
    """Tell whether messages are now worded for a user of `MixtureRegression`.

    Such a user has no data file or flags to change. Use this only to choose a message's words.
    """
    return _interface.get() == "python"


def joined(words: Sequence[str], conjunction: str = "and") -> str:
    """Join words into a phrase, as in 'a, b and c'."""
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def abridged(words: Sequence[str], most: int = 5) -> str:
    """Join words as in 'a, b and c', naming at most `most`, as in 'a, b and 7 more'."""
    return joined([*words[:most], f"{len(words) - most:,} more"] if words[most:] else words)


def told_apart(labels: Sequence[str]) -> list[str]:
    """Make labels distinct. The first of equal ones stays, and the next become 'x (2)', 'x (3)'."""
    given, result = set(labels), dict[str, None]()
    for label in labels:
        numbered = (f"{label} ({number})" for number in count(2))
        free = (each for each in numbered if each not in given and each not in result)
        result[next(free) if label in result else label] = None
    return [*result]


def shorten_numbers(text: str, digits: int = 6) -> str:
    """Round the computed numbers in a text, so that 0.30000000000000004 reads 0.3.

    A number counts as computed if it has more digits than people type, and keeps `digits`
    significant ones. What `np.arange` leaves of a zero, such as 5.551115123125783e-17, reads 0.
    """

    def shorten(found: re.Match[str]) -> str:
        if len(found["digits"]) < 15:
            return found[0]
        return "0" if abs(number := float(found[0])) < 1e-14 else f"{number:.{digits}g}"

    return re.sub(r"-?(?P<digits>\d+\.\d+)(e-\d+)?", shorten, text)


def counted(number: float, noun: str) -> str:
    """Write a count with its noun, as in '1 row' and '2,000 rows'."""
    return f"{number:,.10g} {noun}" if number == 1 else f"{number:,.10g} {noun}s"
