"""The options of the built-in methods, such as ridge's k, each declared once.

A method takes an option by having a field of that name. The config's keys, their schema, the flags
of `mixliu fit`, the estimator's arguments and the phrases in reports are all made from the table
`METHOD_OPTIONS`. It stands outside the engine so that `mixliu fit --help` need not load NumPy and
numba.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from inspect import Parameter, signature
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """One option of a method, such as k: its help text, and the numbers or words that it takes."""

    help: str
    least: float | None = None  # of its numbers; None if it takes only words
    words: Mapping[str, str] = field(default_factory=dict)  # each with its phrase in a sentence
    default: str | None = None  # None leaves the value to the method
    symbol: str = ""  # in tables and sentences, if not its name

    def is_set(self, value: object) -> bool:
        """Tell whether `value` is a real choice for this option, and not None or the default."""
        return value is not None and not (isinstance(value, str) and value == self.default)


METHOD_OPTIONS = {
    "k": Option(
        "Fix k: a number, or a rule such as lawless-wang, kibria-gm or gcv.",
        least=0,
        words={
            "hoerl-kennard": "Hoerl and Kennard's k",
            "hkb": "Hoerl, Kennard and Baldwin's k",
            "lawless-wang": "Lawless and Wang's k",
            "kibria-am": "Kibria's arithmetic-mean k",
            "kibria-gm": "Kibria's geometric-mean k",
            "kibria-median": "Kibria's median k",
            "khalaf-shukur": "Khalaf and Shukur's k",
            "gcv": "k by generalised cross-validation",
        },
    ),
    "d": Option("Fix d of liu or a Liu-type method.", least=-math.inf),
    "pilot": Option(
        "The estimate in the Liu-type penalty: ridge or ml.",
        words={"ridge": "ridge as its pilot", "ml": "ML as its pilot"},
        default="ridge",
    ),
    "penalty": Option("Fix λ of a sparse method. Without it, BIC chooses λ.", least=0, symbol="λ"),
}


def taking_method_options(
    after: str, annotation: Callable[[str, Option], Any] = lambda *_: Parameter.empty
) -> Callable[[Function], Function]:
    """Return a decorator that lists the methods' options in a function's signature.

    The function's `**options` is replaced by one keyword for each option, such as `k` and `d`,
    because typer and scikit-learn learn what a function takes from its signature. The keywords are
    put after the parameter named `after`. `annotation` gives each one's type annotation, from the
    option's name and description.
    """
    keywords = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=o.default, annotation=annotation(name, o))
        for name, o in METHOD_OPTIONS.items()
    ]

    def spell_out(function: Function) -> Function:
        written = signature(function)
        *named, _ = written.parameters.values()
        at = [*written.parameters].index(after) + 1
        spelled = written.replace(parameters=[*named[:at], *keywords, *named[at:]])
        function.__signature__ = spelled  # type: ignore[attr-defined]
        return function

    return spell_out
