"""A plug-in file's text, the functions in it, and which parts of it each depends on."""

import ast
import inspect
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from mixliu_cli.errors import InputError
from mixliu_cli.plugins.calling import raise_if_not_its_fault
from mixliu_cli.plugins.imports import IMPORTS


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
        return sha256((self.reading + self.source).encode()).hexdigest()[:16]


class Statement(NamedTuple):
    """One top-level statement of a file."""

    text: str  # as its language prints it, so without comments
    defines: str | None  # the function, if defining it is all that the statement does
    uses: frozenset[str]


class Loaded(NamedTuple):
    """What running a plug-in file has defined."""

    functions: dict[str, Callable[..., Any]]  # the public ones, by their names in the file
    statements: list[Statement]


def digest_of_what_is_used(function: str, statements: Sequence[Statement]) -> str:
    """Return a digest that changes with the code, but not with comments or unused functions."""
    needed = {function, None}
    while True:
        used = [statement for statement in statements if statement.defines in needed]
        names = {name for statement in used for name in statement.uses}
        if names <= needed:
            return sha256("\n".join(s.text for s in used).encode()).hexdigest()[:16]
        needed |= names


def load_python(plugin: Plugin) -> Loaded:
    """Run a Python file, and collect its public functions."""
    module = ModuleType(f"mixliu_plugin_{plugin.digest}")
    module.__file__ = plugin.path
    try:
        with IMPORTS.loading(module, Path(plugin.path).absolute().parent, plugin.reading):
            exec(compile(plugin.source, plugin.path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise_if_not_its_fault(error)
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == plugin.path]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(f"{plugin.path}, line {line}: {type(error).__name__}: {error}") from None
    functions = {
        name: value
        for name, value in vars(module).items()
        if not name.startswith("_") and _is_own_function(value, module)
    }
    return Loaded(functions, [_statement(node) for node in ast.parse(plugin.source).body])


def _is_own_function(value: Any, module: ModuleType) -> bool:
    defined_here = isinstance(value, partial) or getattr(value, "__module__", "") == module.__name__
    if not defined_here or inspect.isclass(value):
        return False
    try:
        inspect.signature(value)
    except (TypeError, ValueError):
        return False
    return True


def _statement(node: ast.stmt) -> Statement:
    defines = node.name if isinstance(node, ast.FunctionDef) and not node.decorator_list else None
    uses = frozenset(part.id for part in ast.walk(node) if isinstance(part, ast.Name))
    return Statement(ast.unparse(node), defines, uses)
