"""Plain text as LaTeX that prints it, under pdflatex and without any package."""

import re
import unicodedata
from functools import cache, lru_cache

from mixliu_cli.terminal import NEGATION, greek_name

_COMMANDS = {
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
    # After a line break, these two would be read as its arguments.
    **{"[": "{[}", "*": "{*}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "†": r"\dag{}"},
    **{"`": r"\textasciigrave{}", '"': "''", "“": "``", "”": "''", "‘": "`", "’": "'"},
    **{"–": "--", "—": "---", "…": r"\dots{}", "ı": r"\i{}", "ß": r"\ss{}"},
    **{"æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
_MATHEMATICS = {
    **{"±": r"\pm", "×": r"\times", "·": r"\cdot", "−": "-", "√": r"\surd", "∞": r"\infty"},
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "→": r"\to", "′": r"\prime"},
    **{"°": r"{}^\circ", "ς": r"\varsigma"},
}
# The other Greek letters look like Latin ones, and so have no command.
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvdc", strict=True))
_MATH_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0301": "acute"}
_NUMBER = r"-?\d*\.?\d+(?![\w-]|\.\d)"
_FORMULAS = (
    rf"(?<![\w\[-])[nJpkdxy] = {_NUMBER}",  # one of a study's Latin symbols, set equal to a number
    rf"(?<=[α-ω₀-₉²]) = {_NUMBER}",  # the rest of such an equation for a Greek one
    r"(?<![^ (])(?:X'X|[nJpkdtXy])(?![^ (),;:.]|\.\w)",  # a symbol by itself
    r"(?<= )w(?=[ ₀])",  # the normal numbers that covariates are made of
    rf"(?<![^ (])(?=-){_NUMBER}",  # a negative number
)
_FORMULA = re.compile(f"({'|'.join(_FORMULAS)})")
_ROOT = re.compile(r"\$\\surd\{\}\$\(((?:[\d ]|\$[^$]+\$)+)\)")  # of a formula in brackets
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


@lru_cache(maxsize=4096)
def latex_text(text: str) -> str:
    """Escape plain text for LaTeX, setting symbols and equations such as n = 60 as mathematics."""
    pieces = _FORMULA.split(text)
    pieces[::2] = ("".join(map(_letter, _letters(piece))) for piece in pieces[::2])
    pieces[1::2] = (f"${equation}$" for equation in pieces[1::2])
    # Neighbouring formulas become one, so that σ²₁ is set as one symbol.
    written = re.sub(r"(?<!\\)\$\$", "", "".join(pieces))
    subscripts = r"(?:\{\}_\{\d\}(?:\$,\$(?=\{\}_))?)+"
    written = re.sub(subscripts, lambda run: "_{" + re.sub(r"[^\d,]", "", run[0]) + "}", written)
    written = _ROOT.sub(lambda root: rf"$\sqrt{{{root[1].replace('$', '')}}}$", written)
    return re.sub(r"(?<=[a-zA-Z])\{\}(\^\{\d\})(?=_|\$)", r"\1", written).replace("$_{", "${}_{")


def _letters(text: str) -> list[str]:
    return re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFD", text), re.DOTALL)


@cache
def _letter(letter: str) -> str:
    """Return the LaTeX that prints one character, with any accents that follow it."""
    if NEGATION in letter:  # ≠ comes apart into = and a stroke, which is no accent to drop
        letter = unicodedata.normalize("NFC", letter)
        return f"${_formula(letter)}$" if letter in _MATHEMATICS else _code_points(letter)
    base, accents = letter[0], letter[1:]
    if formula := _formula(base):
        for accent in filter(None, map(_MATH_ACCENTS.get, accents)):
            formula = rf"\{accent}{{{formula}}}"
        return f"${formula}$"
    plain = _LIKE_LATIN.get(base) or unicodedata.normalize("NFKC", base)
    if base not in _COMMANDS and not plain.isascii():
        return _code_points(letter)
    written = _COMMANDS.get(base) or "".join(_COMMANDS.get(c, c) for c in plain)
    for accent in accents:
        written = rf"\{_ACCENTS[accent]}{{{written}}}" if accent in _ACCENTS else written
    return written if written.isprintable() else " "


def _code_points(letter: str) -> str:
    """Write a character that pdflatex cannot print as its code, such as '(U+4E2D)'."""
    return "".join(f"(U+{ord(c):04X})" for c in unicodedata.normalize("NFC", letter))


def _formula(character: str) -> str | None:
    plain = unicodedata.normalize("NFKC", character)
    if character in _MATHEMATICS:
        return _MATHEMATICS[character] + "{}" * _MATHEMATICS[character][-1].isalpha()
    if script := _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0]):
        inner = _formula(plain[0]) or (plain if plain.isascii() else None)
        return inner and f"{{}}{script}{{{inner}}}"
    if plain[0] in _LIKE_LATIN or not (name := greek_name(character)):
        return None
    return f"\\{name}" if "α" <= plain[0].lower() <= "ω" else None
