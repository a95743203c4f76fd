"""Keep each call to a user's function apart from other calls, and from the program around it.

Random generators such as `np.random`, and the handling of warnings, belong to the whole process.
Left alone, they would make a row depend on which calls its worker had made before.
"""

import pickle
import random
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from textwrap import shorten
from typing import Any, NamedTuple, TypeVar
from weakref import WeakSet

import numpy as np

from mixliu_cli.engine import Fits
from mixliu_cli.engine.streams import Keys

Made = TypeVar("Made")

# The objects behind functions such as `random.gauss` and `np.random.normal`.
GLOBAL_GENERATORS = (random.seed.__self__, np.random.normal.__self__)  # type: ignore[attr-defined]
# These are about code, not about a fit, and many are raised only once in each process.
_NOT_COUNTED = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_LONGEST_MESSAGE = 300
_lock = threading.RLock()  # studies may run in several threads
_draws_or_warns: WeakSet[Any] = WeakSet()


class Shared(NamedTuple):
    """The random generators and warning filters that a plug-in sets up at its top level.

    All calls to its functions share them, so each call must reset or apply them.
    """

    generators: tuple[Any, ...] = ()  # such as a file's `rng = np.random.default_rng(1)`
    filters: tuple[Any, ...] = ()  # entries that it added to `warnings.filters`


def is_generator(value: Any) -> bool:
    """Tell whether a value is a random generator, of Python or NumPy, that can be seeded."""
    kinds = (random.Random, np.random.RandomState, np.random.Generator)
    return isinstance(value, kinds) and not isinstance(value, random.SystemRandom)


@contextmanager
def restoring_process(own_generators: Iterable[Any] = ()) -> Iterator[None]:
    """Let a plug-in's code run without changing the caller's random numbers or warning filters.

    Inside the block, the generators start from a fixed seed.
    """
    generators = [*GLOBAL_GENERATORS, *own_generators]
    with _lock, warnings.catch_warnings():
        states = [*map(_state, generators)]
        try:
            _seed(generators, 0)
            yield
        finally:
            for generator, state in zip(generators, states, strict=True):
                _set_state(generator, state)


class Calls:
    """Calls a user's function for a batch of samples, each call with its own seeded randomness.

    Make the calls inside `with calls.isolated():`. Afterwards, `warnings` holds how many warnings
    the function raised for each sample, and `first_warning` the first message, or None.
    """

    def __init__(self, function: Any, keys: Keys) -> None:
        self.function, self._keys = function, keys.tolist()
        self.warnings = np.zeros(len(keys), np.int64)
        self.first_warning = np.full(len(keys), None)
        self._shared: Shared = getattr(function, "shared", Shared())
        self._generators = [*GLOBAL_GENERATORS, *self._shared.generators]
        self._made = [0] * len(keys)  # a rule is called many times for one sample

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """Prepare the warning filters for the calls, and afterwards undo all that they changed.

        That covers the global random generators as well as the filters.
        """
        with restoring_process(self._shared.generators), np.errstate(all="ignore"):
            warnings.resetwarnings()
            warnings.simplefilter("always")
            # A plug-in may rely on catching a warning as an error. One that it hides still counts.
            for action, message, category, module, line in reversed(self._shared.filters):
                text, place = (getattr(each, "pattern", each) or "" for each in (message, module))
                which = (text, category, place, line)
                warnings.filterwarnings("error" if action == "error" else "always", *which)
            for category in _NOT_COUNTED:
                warnings.simplefilter("ignore", category)
            warnings.showwarning = lambda *_: None  # between the calls, they are not the plug-in's
            yield

    def __call__(self, sample: int, /, *arguments: Any, **named: Any) -> Any:
        """Call the user's function with random generators seeded for sample number `sample`.

        Any warnings that it raises are counted for that sample.
        """

        def count(message: Any, *_: Any) -> None:
            self.warnings[sample] += 1
            if self.first_warning[sample] is None:
                self.first_warning[sample] = _one_line(message)

        _seed(self._generators, self._keys[sample] + (self._made[sample] << 64))
        self._made[sample] += 1
        with _handling_warnings(count):
            return self.function(*arguments, **named)

    def sparingly(self, work: Callable[[Callable[[int, Any], Any]], Made]) -> Made:
        """Make the fits of a user's rule for k and d, seeding its calls only if it needs that.

        `work` makes the fits, and is given the function through which to call the rule. Seeding
        takes longer than most rules do, so the fits are first made without it. If the rule then
        turns out to draw random numbers or to warn, they are made again with isolated calls.
        """
        function, raised = self.function, set[str]()
        with self.isolated():
            if function not in _draws_or_warns:
                with _handling_warnings(lambda message, *_: raised.add(str(message))):
                    before = self._snapshot()
                    made = work(lambda sample, argument: function(argument))
                    if not raised and self._snapshot() == before:
                        return made
                _draws_or_warns.add(function)
            return work(self)

    def with_warnings(self, fits: Fits) -> Fits:
        """Return the fits with the count and first message of the warnings raised for each."""
        return replace(fits, warnings=self.warnings, first_warning=self.first_warning)

    def _snapshot(self) -> tuple[bytes, list[Any]]:
        return pickle.dumps([*map(_state, self._generators)]), [*warnings.filters]


@contextmanager
def _handling_warnings(handle: Callable[..., None]) -> Iterator[None]:
    """Within this block, pass every warning to `handle` and print none.

    That includes NumPy's warnings of overflow and division by zero.
    """
    arithmetic = np.errstate(divide="call", over="call", invalid="call", call=_warn_of_arithmetic)
    with warnings.catch_warnings(), arithmetic:
        warnings.showwarning = handle
        yield


def _warn_of_arithmetic(what: str, flags: int) -> None:
    with suppress(RuntimeWarning):  # as an error, it would change rows that are already stored
        warnings.warn(f"{what} encountered", RuntimeWarning, stacklevel=2)


def _one_line(message: Any) -> str:
    text = "".join(sign if sign.isprintable() else " " for sign in str(message))
    return shorten(text, _LONGEST_MESSAGE, placeholder=" ...")


def _seed(generators: Iterable[Any], key: int) -> None:
    for place, generator in enumerate(generators):
        seed = (key << 16) + place  # or Python's and NumPy's would give the same numbers
        if isinstance(generator, random.Random):
            generator.seed(seed)
        elif isinstance(generator, np.random.RandomState):
            generator.seed(np.frombuffer(seed.to_bytes(16, "little"), "<u4"))
        else:
            _set_state(generator, type(generator.bit_generator)(seed).state)


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.bit_generator.state


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    else:
        generator.bit_generator.state = state
