"""Load a plug-in written in R, and wrap each of its fitters as a Python function."""

import re
from dataclasses import dataclass
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from mixliu_cli.errors import InputError
from mixliu_cli.plugins.r_session import SESSION, RError
from mixliu_cli.plugins.source import Loaded, Plugin, Statement

DEFAULT_TIMEOUT = 60.0  # seconds for one fit
_R_NAME = re.compile(r"[\w.]+")


@dataclass(frozen=True)
class RFitter:
    """A user's fitter in R, wrapped so that it can be called like one in Python."""

    plugin: Plugin
    name: str
    required: tuple[str, ...]  # the arguments after X, y and J
    optional: tuple[str, ...]
    timeout: float = DEFAULT_TIMEOUT

    @property
    def __signature__(self) -> Signature:
        """The R function's parameters, as a Python signature.

        R allows names that Python does not, such as `max.iter`. Those are passed through
        `**others`.
        """
        first = [Parameter(name, Parameter.POSITIONAL_ONLY) for name in ("X", "y", "J")]
        defaults: dict[str, Any] = dict.fromkeys(("rng", *self.required), Parameter.empty)
        defaults = dict.fromkeys(self.optional, None) | defaults
        named = []
        for name, default in defaults.items():
            try:
                named.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default))
            except ValueError:
                continue
        others = [Parameter("others", Parameter.VAR_KEYWORD)] * (len(named) < len(defaults))
        return Signature([*first, *named, *others])

    def __call__(self, X: Any, y: Any, J: int, /, *, rng: np.random.Generator, **named: Any) -> Any:
        if isinstance(named.get("groups"), np.ndarray):
            named["groups"] = named["groups"] + 1  # R counts from 1
        named = {k: v for k, v in named.items() if v is not None or k not in self.optional}
        seed = int(rng.integers(2**31 - 1))
        return SESSION.call(self.plugin, self.name, [X, y, J], named, seed, self.timeout)


def load_r(plugin: Plugin) -> Loaded:
    """Run a user's R file, and collect the functions in it that fit a whole mixture."""
    try:
        found = SESSION.load(plugin)
    except (RError, TimeoutError) as error:
        problem = re.sub(r"^<text>:(\d+):\d+:", r"line \1:", str(error))
        raise InputError(f"{plugin.path}: {problem}") from None
    functions = {}
    for name, listed in zip(found["functions"], found["arguments"], strict=True):
        arguments = listed.split()  # each that has a default ends in "="
        if _is_fitter([argument.removesuffix("=") for argument in arguments]):
            required = tuple(a for a in arguments[3:] if not a.endswith("=") and a != "...")
            optional = tuple(a.removesuffix("=") for a in arguments[3:] if a not in required)
            functions[name] = RFitter(plugin, name, required, optional)
    # A method such as predict.mine is reached through its generic, predict.
    methods = [name for name in found["defines"] if "." in name and name not in functions]
    statements, helpers = [], frozenset(found["helpers"])
    for text, defines, helper in zip(
        found["statements"], found["defines"], found["helpers"], strict=True
    ):
        uses = set(_R_NAME.findall(text))
        uses |= {name for name in methods if any(name.startswith(f"{word}.") for word in uses)}
        statement = Statement(text, defines or None, frozenset(uses))
        statements.append(statement._replace(helper=helper, reads=helpers))
    comments = {name: _comment_above(name, plugin.source) for name in functions}
    return Loaded(dict(functions), statements, comments)


def _comment_above(function: str, source: str) -> str:
    """Return the comment just above a function's definition, up to any roxygen tag."""
    definition = rf"{re.escape(function)}\s*(<-|=)\s*function\b"
    found = re.search(rf"(?m)(^#.*\n)+(?={definition})", source)
    return re.sub(r"(?m)^#+'?", "", found[0]).partition("\n @")[0] if found else ""


def _is_fitter(arguments: list[str]) -> bool:
    return (
        len(arguments) >= 3
        and "..." not in arguments[:3]
        and not ({"X", "y", "J"} & {*arguments[3:]})
    )
