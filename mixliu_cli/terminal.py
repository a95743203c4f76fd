"""Print on any terminal, by spelling out the characters that its encoding lacks.

For example, ρ becomes 'rho' and ± becomes '+/-', where Python would show '?'.
"""

import codecs
import io
import os
import shutil
import sys
import unicodedata

PAGE = 80  # characters: the width of output that does not go to a terminal
PLAIN_SCREEN = os.terminal_size((PAGE, 24))  # what brief output fits where there is no terminal
NEGATION = "\N{COMBINING LONG SOLIDUS OVERLAY}"  # the stroke through ≠
_HANDLER = "mixliu-spell-out"
_SIGNS = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”„", '"'),
    **{"±": "+/-", "×": "x", "·": "*", "√": "root ", "∞": "inf", "†": "+", "→": "->"},
    **{"§": "section ", "⁄": "/", "°": " deg", "•": "*"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "\N{COMBINING CIRCUMFLEX ACCENT}": "-hat"},
}


def greek_name(character: str) -> str | None:
    """Return a Greek letter's name, such as 'phi' for φ or ϕ, or None for another character.

    A capital gets a capital initial, as in 'Phi' for Φ.
    """
    plain = unicodedata.normalize("NFKD", character)[0]
    words = unicodedata.name(plain, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"] or "LETTER" not in words:
        return None
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()


def spell_out_missing_characters() -> None:
    """Make standard output and error spell out characters that their encoding lacks.

    From then on, such a stream prints 'rho' for ρ, and does not raise an error.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def redirect_as_utf8() -> None:
    """Switch standard output to UTF-8, unless it is a terminal, before printing a document.

    Windows would write `> table.md` in a code page, which LaTeX, Markdown and R do not expect.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=_HANDLER)


def printable(text: str) -> str:
    """Return the text as standard output will show it, with missing characters spelled out.

    That can change its length, so columns are aligned and lines wrapped by this text.
    """
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def screen_size() -> os.terminal_size | None:
    """Return the terminal's size, or None when the output is redirected."""
    return shutil.get_terminal_size() if sys.stdout.isatty() else None


def _spelled(character: str) -> str:
    if spelling := _SIGNS.get(character) or greek_name(character):
        return spelling
    # Accents go, and σ² becomes sigma2. Anything else shows its code point.
    whole = unicodedata.normalize("NFKD", character)
    parts = [c for c in whole if c == NEGATION or not unicodedata.combining(c)]
    plain = "".join(_SIGNS.get(part, part) for part in parts)
    return plain if plain.isascii() else character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _spell_out)
