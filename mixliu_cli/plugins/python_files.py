"""Load a plug-in written in Python."""

import ast
import inspect
import sys
import traceback
import warnings
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from mixliu_cli.errors import InputError
from mixliu_cli.plugins.calling import raise_if_not_its_fault
from mixliu_cli.plugins.helpers import Helpers
from mixliu_cli.plugins.imports import IMPORTS
from mixliu_cli.plugins.isolation import Shared, is_generator, restoring_process
from mixliu_cli.plugins.python_text import stable_text, statements_of, unparsed_texts
from mixliu_cli.plugins.source import Loaded, Plugin, Statement


def load_python(plugin: Plugin) -> Loaded:
    """Run a Python file, and collect its public functions."""
    module, folder = (
        ModuleType(f"mixliu_plugin_{plugin.digest}"),
        Path(plugin.path).absolute().parent,
    )
    module.__file__ = plugin.path
    try:
        tree = ast.parse(plugin.source, plugin.path)
        with restoring_process(), IMPORTS.loading(module, Helpers(tree, folder), plugin.reading):
            filters = [*warnings.filters]
            exec(compile(tree, plugin.path, "exec", dont_inherit=True), vars(module))
            helpers = Helpers(tree, folder)  # again, as the file may have added to `sys.path`
            modules = [module, *filter(None, map(sys.modules.get, helpers.modules))]
            values = (value for each in modules for value in vars(each).values())
            shared = Shared(
                tuple(dict.fromkeys(filter(is_generator, values))),
                tuple(each for each in warnings.filters if each not in filters),
            )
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
    docstrings = {name: docstring_of(function) for name, function in functions.items()}
    return Loaded(functions, _statements(tree, helpers), docstrings, shared)


def docstring_of(function: Any) -> str:
    """Return the docstring of a function, or of the one in a `partial`. It may be empty."""
    is_bare = isinstance(function, partial) and "__doc__" not in vars(function)
    return str((function.func if is_bare else function).__doc__ or "")


def _is_own_function(value: Any, module: ModuleType) -> bool:
    defined_here = isinstance(value, partial) or getattr(value, "__module__", "") == module.__name__
    if not defined_here or inspect.isclass(value):
        return False
    try:
        inspect.signature(value)
    except (TypeError, ValueError):
        return False
    return True


def _statements(tree: ast.Module, helpers: Helpers) -> list[Statement]:
    """List the top-level statements of a plug-in and its helpers, with the names they use."""
    statements, code = [], statements_of(tree)
    for node in tree.body:
        own = _statement(node, helpers, "")._replace(older_texts=unparsed_texts(node))
        statements.append(own if node in code else own._replace(text=""))  # the file's docstring
    for name, helper in helpers.modules.items():
        statements += [_statement(node, helpers, name) for node in statements_of(helper.tree)]
    return statements


def _statement(node: ast.stmt, helpers: Helpers, module: str) -> Statement:
    parts = [*ast.walk(node)]
    attributes = {part.attr for part in parts if isinstance(part, ast.Attribute)}
    attributes |= {part.name for part in parts if isinstance(part, ast.alias) and part.asname}
    return Statement(
        stable_text(node),
        _defined(node, helpers, module),
        frozenset(part.id for part in parts if isinstance(part, ast.Name)),
        frozenset(attributes),
        helper=module and helpers.modules[module].file,
        reads=frozenset(helpers.modules[name].file for name in helpers.imported_by(node, module)),
    )


def _defined(node: ast.stmt, helpers: Helpers, module: str) -> str | None:
    """Return the name that a top-level statement defines, or None if it may do more than that.

    A statement that only defines a name affects only the functions that use the name. In the
    plug-in itself, only a plain `def` counts. In a helper `module`, which may serve many functions,
    so does a constant or the import of a library.
    """
    match node:
        case ast.FunctionDef(name, decorator_list=[]):
            return name
        case ast.Assign([ast.Name(name)], value) if module:
            return None if any(isinstance(part, ast.Call) for part in ast.walk(value)) else name
        case ast.Import([alias]) | ast.ImportFrom(names=[alias]) if module and alias.name != "*":
            name = alias.asname or alias.name.partition(".")[0]
            return None if helpers.imported_by(node, module) else name
    return None
