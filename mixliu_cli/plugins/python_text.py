"""Write Python code as text that is the same in every version of Python, to be hashed."""

import ast
from copy import deepcopy
from typing import Any

_WITH_DOCSTRING = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Module)
_QUOTES = ("'", '"', '"""', "'''")  # in the order in which `ast.unparse` prefers them


def statements_of(node: Any) -> list[ast.stmt]:
    """Return the statements of a file, function or class, without its docstring."""
    return node.body[ast.get_docstring(node) is not None :]


def stable_text(node: Any) -> str:
    """Return a syntax tree as text that ignores the code's layout, comments and docstrings.

    Empty fields are left out, since new versions of Python add some.
    """
    if isinstance(node, list):
        return f"[{','.join(map(stable_text, node))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    parts = dict(ast.iter_fields(node))
    if isinstance(node, _WITH_DOCSTRING):
        parts["body"] = statements_of(node)
    elif isinstance(node, ast.JoinedStr):
        parts["values"] = _pieces(node)
    elif isinstance(node, ast.Constant):
        parts = {"value": node.value}
    filled = sorted(name for name, part in parts.items() if part is not None and part != [])
    return f"{type(node).__name__}({','.join(f'{n}={stable_text(parts[n])}' for n in filled)})"


def _pieces(node: ast.JoinedStr) -> list[Any]:
    """Split an f-string into its fields and the literal text between them.

    Neighbouring pieces of text are joined, because versions of Python split them differently.
    """
    pieces: list[Any] = [""]
    for value in node.values:
        if isinstance(value, ast.Constant):
            pieces[-1] += value.value
        else:
            pieces += [value, ""]
    return [piece for piece in pieces if piece]


def unparsed_texts(node: ast.stmt) -> tuple[str, ...]:
    """Return what `ast.unparse` gives in this version of Python, and in the others.

    Studies of formats 1 to 3 hold a digest of that text. The versions differ in one thing: some
    releases of 3.12 and 3.13 put an f-string in the same quotes as a string within it.
    """
    others = [ast.unparse(_FStrings(reuse).visit(deepcopy(node))) for reuse in (False, True)]
    try:
        return (ast.unparse(node), *others)
    except ValueError:  # 3.11 cannot write every f-string that it can read
        return (others[0], *others)


class _FStrings(ast.NodeTransformer):
    """Rewrites each f-string in a syntax tree so that every version of Python prints it alike.

    The f-string becomes a name node that holds its full spelling.
    """

    def __init__(self, reuses_quotes: bool) -> None:
        self._reuses_quotes = reuses_quotes

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.Name:
        quotes, texts = [*_QUOTES], []
        for piece in _pieces(node):
            texts.append(text := self._text(piece))
            if isinstance(piece, str) or not self._reuses_quotes:
                quotes = [quote for quote in quotes if quote not in text] or quotes
                quotes.sort(key=lambda quote: quote[0] == text[-1])
        return ast.Name(f"f{quotes[0]}{''.join(texts)}{quotes[0]}")

    def _text(self, piece: Any) -> str:
        if isinstance(piece, str):
            escaped = "".join(repr(sign)[1:-1] for sign in piece)
            return escaped.replace("{", "{{").replace("}", "}}")
        # A field gets brackets where the first operand of a conditional expression would.
        conditional = ast.IfExp(ast.Name("_"), self.visit(piece.value), ast.Name("_"))
        value = ast.unparse(conditional).removesuffix(" if _ else _")
        gap = " " if value.startswith("{") else ""
        conversion = f"!{chr(piece.conversion)}" if piece.conversion > 0 else ""
        form = piece.format_spec and ":" + "".join(map(self._text, _pieces(piece.format_spec)))
        return f"{{{gap}{value}{conversion}{form or ''}}}"
