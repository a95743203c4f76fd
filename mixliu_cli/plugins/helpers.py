"""Find a Python plug-in's helpers: the modules that it imports from its own folder, or below it.

They are found from its import statements, so one that is imported inside a function counts too.
"""

import ast
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

_LIBRARIES = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1])


def is_installed(path: Path) -> bool:
    """Tell whether a file is part of Python, of mixliu or of an installed library."""
    in_a_library = {"site-packages", "dist-packages"}.intersection(path.parts)
    return bool(in_a_library) or any(map(path.is_relative_to, _LIBRARIES))


class Helper(NamedTuple):
    """A Python file of the user's that a plug-in imports from its own folder, or below it."""

    path: Path
    file: str  # as messages and records name it, such as "tools/ridge.py"
    package: str  # that its relative imports start from
    tree: ast.Module


class Helpers:
    """The user's own modules that a plug-in imports, directly or through one another.

    `tree` is the plug-in's parsed code, and `folder` the folder that it lies in.
    """

    def __init__(self, tree: ast.Module, folder: Path) -> None:
        self.folder, self.modules = folder, dict[str, Helper]()
        entries = (Path(entry).absolute() for entry in sys.path)
        self._roots = [*(entry for entry in entries if entry.is_relative_to(folder)), folder]
        self._add_imports(tree, "")

    def imported_by(self, node: ast.AST, module: str) -> list[str]:
        """Name the user's modules that a piece of code imports.

        `module` names the helper that the code stands in, and is empty for the plug-in itself.
        """
        package = module and self.modules[module].package
        return [name for name in _imported_names(node, package) if name in self.modules]

    def _add_imports(self, tree: ast.Module, package: str) -> None:
        for name in _imported_names(tree, package):
            if name not in self.modules and (helper := self._find(name)):
                self.modules[name] = helper
                self._add_imports(helper.tree, helper.package)

    def _find(self, name: str) -> Helper | None:
        stem = name.replace(".", "/")
        packages = {f"{stem}/__init__.py": name, f"{stem}.py": name.rpartition(".")[0]}
        for root in self._roots:
            for file, package in packages.items():
                if not is_installed(path := root / file):
                    # If the plug-in does import a broken file, Python says what is wrong with it.
                    with suppress(OSError, SyntaxError, ValueError):
                        return Helper(path, file, package, ast.parse(path.read_bytes()))
        return None


def _imported_names(code: ast.AST, package: str) -> Iterator[str]:
    """Yield every dotted name that the code imports and that could be a module.

    `from a.b import c` gives 'a', 'a.b' and 'a.b.c'. Relative imports start from `package`.
    """
    for node in ast.walk(code):
        match node:
            case ast.Import():
                names = [alias.name for alias in node.names]
            case ast.ImportFrom() if node.level <= len([*filter(None, package.split("."))]):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{base}.{alias.name}" for alias in node.names]
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name)), *_],
            ):
                names = [name]
            case _:
                names = []
        for parts in (name.split(".") for name in names):
            yield from (".".join(parts[: end + 1]) for end in range(len(parts)) if parts[0])
