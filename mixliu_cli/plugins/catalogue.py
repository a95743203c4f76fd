"""Load plug-ins, find users' functions in them by name, and bind each to its options."""

import inspect
import json
import logging
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from uuid import uuid4

from mixliu_cli.engine import METHODS, Method
from mixliu_cli.engine.methods import Role
from mixliu_cli.errors import InputError
from mixliu_cli.files.text import read_text
from mixliu_cli.plugins.calling import forget_reports
from mixliu_cli.plugins.fitters import FITTER_EXTRAS, UserFitter, rng_parameter
from mixliu_cli.plugins.live_functions import FunctionPlugin
from mixliu_cli.plugins.python_files import load_python
from mixliu_cli.plugins.r_files import RFitter, load_r
from mixliu_cli.plugins.rules import UserRule
from mixliu_cli.plugins.source import Fingerprint, Loaded, Plugin, fingerprint_of, first_sentence
from mixliu_cli.words import spelling, suggest

log = logging.getLogger(__name__)
Plugins = dict[str, Plugin]  # the file of each function, by its name as `spelling` gives it
Given = str | Path | Callable[..., Any]  # a plug-in's file, or a function itself
Options = Mapping[str, Any] | None
# Any other built-in method gives way to a plug-in of its name, which may be the older of the two.
RESERVED = ("ml", "ridge", "lt-hkp", "lt-itr", "eb")
SHAPES = "Write a rule, f(step), or a fitter, f(X, y, J, rng)."
_METHODS = {"rule": UserRule, "fitter": UserFitter}


def read_plugins(given: Iterable[Given]) -> Plugins:
    """Load users' plug-ins, and return the plug-in that defines each function, by its name.

    `given` holds the paths of Python or R files, or Python functions themselves. Each file is run
    afresh. The names are normalised, so `my_rule` becomes 'my-rule'. A file that cannot be run, or
    that defines no function, raises `InputError`.
    """
    if given := [*given]:  # so that a loop over studies does not pile up copies of a plug-in
        _load.cache_clear()
        _bound.cache_clear()
        forget_reports()
    owners: Plugins = {}
    reading = uuid4().hex
    for plugin in (_read(each, reading) for each in given):
        path = plugin.path
        if not (functions := _load(plugin).functions):
            shapes = "Write a fitter, function(X, y, J)." if plugin.is_r else SHAPES
            raise InputError(f"{path} defines no estimator. {shapes}")
        for written, function in functions.items():
            name = spelling(written)
            if name in METHODS and not _role(function):
                continue  # a helper
            if name not in RESERVED and owners.setdefault(name, plugin) == plugin:
                if name in METHODS:
                    log.info("'%s' means the function in %s, not the built-in method.", name, path)
            elif _accepts(function, 1) or _accepts(function, 4):
                raise InputError(f"{path}: there is already a method '{name}'. Rename yours.")
            else:  # it may be a helper
                log.warning("%s: the name '%s' is taken, so a config cannot use it.", path, written)
    return owners


def _read(given: Given, reading: str) -> Plugin:
    if callable(given):
        return FunctionPlugin.of(given, reading)
    if not isinstance(given, str | PathLike):
        raise InputError(f"plugins: give files' paths or functions, not a {type(given).__name__}.")
    return Plugin(str(given), read_text(Path(given)), reading)


def fingerprint(plugins: Plugins, name: str) -> Fingerprint:
    """Return hashes of all the user's code that the named function may run.

    A study stores them, to notice when the function is edited.
    """
    plugin, written = _find(plugins, name)
    return fingerprint_of(written, _load(plugin).statements)


def description(plugins: Plugins, name: str) -> str:
    """Return the first sentence of the function's docstring, which is empty if it has none."""
    plugin, written = _find(plugins, name)
    return first_sentence(_load(plugin).docstrings.get(written, ""))


def method_roles(plugins: Plugins) -> dict[str, Role]:
    """Return the role, 'rule' or 'fitter', that each user's function would have as a method.

    A rule returns k and d, and a fitter fits the whole mixture.
    """
    found = {name: _find(plugins, name) for name in plugins}
    # `as_method` refuses one that is neither.
    return {name: _role(_load(p).functions[f]) or "fitter" for name, (p, f) in found.items()}


def stand_in(name: str, role: Role) -> Method:
    """Return a placeholder `Method` for a user's own method whose code is not at hand.

    Its `role` is 'rule' if the function returns k and d, and 'fitter' if it fits the whole mixture.
    The placeholder answers questions, such as which algorithms the method has, but cannot fit.
    """
    return _METHODS[role](SimpleNamespace(__name__=name))


def as_method(
    plugins: Plugins,
    name: str,
    options: Options = None,
    level: float | None = None,
    timeout: float | None = None,
) -> Method:
    """Return the user's function of this name as a `Method` that the engine can fit.

    It is either a rule that returns k and d, or a fitter of the whole mixture. `options` are
    keyword arguments for it. `level` is the intervals' confidence level, which a fitter may ask
    for. `timeout` limits each fit of an R fitter, in seconds.
    """
    plugin, written = _find(plugins, name)
    function = _load(plugin).functions[written]
    if (role := _role(function)) is None:
        raise InputError(f"{plugin.path}: '{written}' is not an estimator. {SHAPES}")
    if timeout is not None and not plugin.is_r:
        raise InputError(f"{plugin.path}: only a fitter in R can have a timeout, not '{written}'.")
    asks = inspect.signature(function).parameters.get("level")
    if role == "fitter" and asks and (level is not None or asks.default is asks.empty):
        options = {"level": level, **(options or {})}
    bound = _bound(plugin, written, json.dumps(options or {}), timeout)
    if role == "rule":
        _check_parameters(plugin, bound, 1, ())
    else:
        _check_parameters(plugin, bound, 3, (*FITTER_EXTRAS, rng_parameter(bound) or "rng"))
    return _METHODS[role](bound)


def as_function(
    plugins: Plugins, name: str, options: Options, offered: Collection[str]
) -> Callable[..., Any]:
    """Return the user's function of this name, with its `options` bound as keyword arguments.

    Raises `InputError` if it needs a further argument that is not among those `offered`.
    """
    plugin, written = _find(plugins, name)
    if plugin.is_r:
        raise InputError(f"{plugin.path}: R can define only fitters. Write '{written}' in Python.")
    bound = _bound(plugin, written, json.dumps(options or {}), None)
    _check_parameters(plugin, bound, 0, offered)
    return bound


@cache
def _load(plugin: Plugin) -> Loaded:
    if isinstance(plugin, FunctionPlugin):
        return plugin.load()
    return load_r(plugin) if plugin.is_r else load_python(plugin)


def _find(plugins: Plugins, name: str) -> tuple[Plugin, str]:
    """Return the plug-in that defines the named function, and the name as it is spelt there."""
    if (plugin := plugins.get(spelling(name))) is None:
        remedy = suggest(name, plugins) if plugins else "Name its file with --plugin."
        raise InputError(f"no plug-in defines '{name}'. {remedy}")
    as_written = {spelling(written): written for written in _load(plugin).functions}
    return plugin, as_written[spelling(name)]


def _role(function: Callable[..., Any]) -> Role | None:
    """Tell from a function's parameters whether it is a rule for k and d, or a whole fitter.

    A rule is f(step) and a fitter f(X, y, J, rng). With other names, the number of parameters
    decides. Returns None for a function that is neither.
    """
    names = [name.lower() for name in inspect.signature(function).parameters]
    if isinstance(function, RFitter) or names[:3] == ["x", "y", "j"]:
        return "fitter"
    if names[:1] == ["step"] or _accepts(function, 1):
        return "rule"
    return "fitter" if _accepts(function, 4) else None


def _accepts(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    return True


@cache  # so that a failure is reported once, not in each batch
def _bound(plugin: Plugin, written: str, options: str, timeout: float | None) -> Any:
    function = _load(plugin).functions[written]
    if isinstance(function, RFitter) and timeout is not None:
        function = replace(function, timeout=timeout)
    keywords, parameters = json.loads(options), inspect.signature(function).parameters
    takes_any = any(p.kind == p.VAR_KEYWORD for p in parameters.values())
    by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    known = [p.name for p in parameters.values() if p.kind in by_name]
    for option in keywords:
        if option not in known and not takes_any:
            problem = f"'{written}' has no option '{option}'. {suggest(option, known)}"
            raise InputError(f"{plugin.path}: {problem}")
    bound = partial(function, **keywords)
    vars(bound).update(__name__=written, shared=_load(plugin).shared)
    return bound


def _check_parameters(plugin: Plugin, bound: Any, leading: int, offered: Collection[str]) -> None:
    """Raise `InputError` if the user's function needs an argument that it would not get.

    mixliu passes `leading` positional arguments, and any of the keywords in `offered`.
    """
    signature, name = inspect.signature(bound), f"{plugin.path}: '{bound.__name__}'"
    try:
        given = signature.bind_partial(*range(leading)).arguments
    except TypeError:
        raise InputError(f"{name} gets its first arguments from mixliu, not as options.") from None
    for p in signature.parameters.values():
        optional = p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        if not optional and p.name not in given and p.name not in offered:
            others = f", or ask for one of: {', '.join(dict.fromkeys(offered))}" if offered else ""
            raise InputError(f"{name} needs '{p.name}'. Give it under options{others}.")
