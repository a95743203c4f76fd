"""Plug-ins that are handed to `run_study` as functions, from a notebook or a script.

Such a function has no file of its own. Its code is taken to be itself, with the user's other
functions, classes and variables that it refers to.
"""

import ast
import dis
import inspect
import io
import linecache
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.plugins.helpers import is_installed
from mixliu_cli.plugins.isolation import GLOBAL_GENERATORS, Shared, is_generator
from mixliu_cli.plugins.python_files import docstring_of
from mixliu_cli.plugins.python_text import stable_text
from mixliu_cli.plugins.source import Loaded, Plugin, Statement, digest_of


@dataclass(frozen=True, kw_only=True)
class FunctionPlugin(Plugin):
    """A Python function that was passed to `run_study`, treated as a plug-in of its own.

    In place of source text, `source` holds a hash of the function and everything it refers to.
    """

    name: str
    parcel: "_Parcel | _SentParcel" = field(compare=False)

    @staticmethod
    def of(function: Callable[..., Any], reading: str) -> "FunctionPlugin":
        """Make a plug-in of a Python function, recording a hash of its present code.

        A lambda or a class raises `InputError`, since a config could not refer to it by name.
        """
        name = getattr(function, "__name__", "")
        if not name.isidentifier() or inspect.isclass(function):
            raise InputError(
                f"plugins: a config cannot name {name or type(function).__name__}. "
                "Give a function that is made with def, and its arguments under 'options'."
            )
        uses = _Uses()
        digest = digest_of([uses.text_of(function)])
        parcel = _Parcel(function, tuple(uses.generators), uses.modules)
        return FunctionPlugin("plugins", digest, reading, name=name, parcel=parcel)

    def load(self) -> Loaded:
        """Return this plug-in's contents, which are its one function, as if a file had been run."""
        function, generators = self.parcel.opened()
        statements = [Statement(self.source, self.name, frozenset())]
        docstrings = {self.name: docstring_of(function)}
        return Loaded({self.name: function}, statements, docstrings, Shared(generators))


@dataclass(frozen=True)
class _Parcel:
    """A user's function with the random generators that it uses, ready to go to a worker process.

    They are pickled only if they are really sent.
    """

    function: Any
    generators: tuple[Any, ...]
    modules: set[ModuleType]  # the user's, which a worker may not find, or may find edited

    def opened(self) -> tuple[Any, tuple[Any, ...]]:
        return self.function, self.generators

    def __reduce__(self) -> tuple[Any, ...]:
        return _SentParcel, (self.function.__name__, self._pickled)

    @cached_property
    def _pickled(self) -> bytes:
        file, already = io.BytesIO(), cloudpickle.list_registry_pickle_by_value()
        modules = [m for m in self.modules if m.__name__ in sys.modules.keys() - already]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(file).dump(self.opened())
        except Exception as error:
            raise _cannot_be_sent(self.function.__name__, error) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return file.getvalue()


@dataclass(frozen=True)
class _SentParcel:
    """A user's function as it arrives in a worker process: pickled, until it is opened."""

    name: str
    pickled: bytes

    def opened(self) -> tuple[Any, tuple[Any, ...]]:
        try:
            return pickle.loads(self.pickled)
        except Exception as error:
            raise _cannot_be_sent(self.name, error) from None


def _cannot_be_sent(name: str, error: Exception) -> InputError:
    return InputError(
        f"plugins: '{name}' uses something that cannot be sent to a worker ({error}). "
        "Pass jobs=1, or put it in a file and give that file's path."
    )


class _Pickler(cloudpickle.Pickler):
    """Pickles a user's function so that `np.random` and `random` mean the worker's own.

    A pickled copy of such a global generator would never be seeded for each call.
    """

    def reducer_override(self, value: Any) -> Any:
        for place, generator in enumerate(GLOBAL_GENERATORS):
            if value is generator:
                return _global_generator, (place,)
        return super().reducer_override(value)


def _global_generator(place: int) -> Any:
    return GLOBAL_GENERATORS[place]


class _Uses:
    """Hashes a user's function with everything that it refers to, so that edits can be noticed.

    On the way it collects the user's own modules and random generators that the function uses.
    """

    def __init__(self) -> None:
        self.modules: set[ModuleType] = set()
        self.generators: list[Any] = []
        self._seen: dict[int, tuple[Any, str]] = {}  # holding a value keeps its id its own

    def text_of(self, value: Any) -> str:
        """Return a text that identifies a value's content, the same in every Python process."""
        if value is None or isinstance(value, int | float | complex | str | bytes):
            return ascii(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"  # for a value that refers to itself
            self._seen[id(value)] = value, digest_of(self._texts(value))
        return self._seen[id(value)][1]

    def _texts(self, value: Any) -> list[str]:
        if isinstance(value, set | frozenset):
            return sorted(map(self.text_of, value))
        return [*map(self.text_of, self._parts(value))]

    def _parts(self, value: Any) -> list[Any]:
        """List the values that this one is made of, such as a list's items, to be hashed in turn.

        A library's function or class is represented by its name alone.
        """
        if isinstance(value, list | tuple):
            return [*value]
        if isinstance(value, Mapping):
            return [item for item in value.items() if item[0] != "__doc__"]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, sha256(value.tobytes()).digest()]
        if is_generator(value):  # its state is of no account, since each call seeds it
            self.generators += [] if value in GLOBAL_GENERATORS else [value]
            return ["generator"]
        if isinstance(value, ModuleType):
            self._is_users(value)
            return [value.__name__]
        if isinstance(value, FunctionType | type):
            return self._parts_of_code(value)
        if isinstance(value, property):
            return [value.fget]
        with suppress(Exception):
            if hasattr(value, "__wrapped__"):  # such as a cached or compiled function
                return [value.__wrapped__]
            reduced = value.__reduce_ex__(4)
            return [[*part] if isinstance(part, Iterator) else part for part in reduced]
        return [type(value).__name__]

    def _parts_of_code(self, value: Any) -> list[Any]:
        is_users = self._is_users(sys.modules.get(value.__module__))
        if isinstance(value, type):
            members = vars(value).items() if is_users else ()
            own = [(name, each) for name, each in members if callable(each) or name[0] != "_"]
            return [value.__name__, own, value.__bases__ if is_users else ()]
        file = value.__code__.co_filename
        if file.startswith("<frozen") or is_installed(Path(file)):
            return [value.__name__, getattr(value, "__wrapped__", None)]
        codes = [*_nested(value.__code__)]
        steps = [step for code in codes for step in dis.get_instructions(code)]
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        outer = {name: value.__globals__[name] for name in names & value.__globals__.keys()}
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # the variable has no value yet
                outer[name] = cell.cell_contents
        attributes, modules = {name for code in codes for name in code.co_names}, [*outer.values()]
        for module in modules:  # the list grows, for a name such as `tools.ridge.k`
            if isinstance(module, ModuleType) and self._is_users(module):
                for name in attributes & vars(module).keys():
                    if (full := f"{module.__name__}.{name}") not in outer:
                        outer[full] = vars(module)[name]
                        modules.append(outer[full])
        defaults = [value.__defaults__, value.__kwdefaults__]
        return [_definition(value.__code__), *defaults, *sorted(outer.items())]

    def _is_users(self, module: ModuleType | None) -> bool:
        """Tell whether a module is the user's own and not a library. If so, add it to `modules`."""
        if module is None or module.__name__ == "__main__":
            return True
        if not (file := getattr(module, "__file__", None)) or is_installed(Path(file)):
            return False
        self.modules.add(module)
        return True


def _definition(code: CodeType) -> str:
    """Return a function's source code as text, without its layout, comments and docstring.

    Where the source is lost, or has been edited since it ran, the compiled instructions stand in.
    Those differ between versions of Python.
    """
    instructions = _instructions(code)
    with suppress(SyntaxError, ValueError):
        linecache.checkcache(code.co_filename)
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
        for statement in tree.body:
            if nodes := [n for n in ast.walk(statement) if _first_line(n) == code.co_firstlineno]:
                # A notebook compiles each statement alone, which can give other instructions.
                for unit in (tree, ast.Module([statement], [])):
                    if instructions in map(_instructions, _nested(compile(unit, "", "exec"))):
                        return stable_text(nodes)
    return instructions


def _first_line(node: ast.AST) -> int | None:
    if isinstance(node, ast.FunctionDef):
        return node.decorator_list[0].lineno if node.decorator_list else node.lineno
    return node.lineno if isinstance(node, ast.Lambda) else None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _instructions(code: CodeType) -> str:
    constants = [_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return _Uses().text_of([code.co_code, code.co_names, code.co_varnames, constants])
