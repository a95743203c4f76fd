"""What all calls to users' functions share: building the arguments, and reporting failures."""

import errno
import inspect
import logging
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mixliu_cli.engine import BLOCKS, Mixtures, Status
from mixliu_cli.errors import RunError

log = logging.getLogger(__name__)

_EXHAUSTED = (errno.ENOMEM, errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE)
_PACKAGE = Path(__file__).parents[1]
_FIT_FAILS = f"Such fits get the status '{Status.PLUGIN_ERROR.label}'."
_reported: set[tuple[str, object]] = set()
_failed: set[str] = set()


class MixtureArgument(dict[str, Any]):
    """One mixture's parameters as a user's function gets them: `m["weights"]` or `m.weights`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"a mixture has no '{name}', only {', '.join(self)}")
        return self[name]

    @staticmethod
    def of(mixtures: Mixtures, index: int) -> "MixtureArgument":
        """Return the parameters of mixture `index` of a batch, for a user's function.

        Components that are NaN, and only pad the batch to a common size, are left out.
        """
        present = ~np.isnan(mixtures.weights[index])
        names = (*BLOCKS, "k", "d")
        arrays = {name: a[index] for name, a in mixtures.arrays().items() if name in names}
        parts = {name: a[present] if a.ndim else float(a) for name, a in arrays.items()}
        return MixtureArgument(parts)


def asked_for(function: Callable[..., Any], offered: Iterable[str]) -> dict[str, inspect.Parameter]:
    """Return those of the `offered` arguments that a user's function has a parameter for.

    A parameter that the config sets as an option is left out.
    """
    parameters, options = inspect.signature(function).parameters, getattr(function, "keywords", {})
    return {
        name: parameters[name] for name in offered if name in parameters and name not in options
    }


def member(value: Any, index: int) -> Any:
    """Return a copy of the part of a batch's `value` that belongs to sample `index`.

    A value that is common to the whole batch, such as a number, is returned as it is.
    """
    if isinstance(value, Mixtures):
        return MixtureArgument.of(value, index)
    return value[index].copy() if isinstance(value, np.ndarray) else value


def report_failure(function: Any, error: BaseException, outcome: str = _FIT_FAILS) -> None:
    """Warn that a user's function raised `error`, once for each function and kind of error.

    `outcome` is a sentence that says what becomes of the affected fits.
    """
    raise_if_not_its_fault(error)
    _failed.add(function.__name__)
    if _is_news(function, type(error)):
        log.warning("The plug-in %s. %s", describe_failure(function, error), outcome)


def report_oddity(function: Any, oddity: str) -> None:
    """Warn, once, that a user's function returned something that cannot be used as it is.

    `oddity` completes the sentence "The plug-in f ...".
    """
    if _is_news(function, oddity):
        log.warning("The plug-in %s %s", getattr(function, "__name__", ""), oddity)


def report_warnings(function: Any, messages: Iterable[str | None]) -> None:
    """Log the first of the warning `messages` that a user's function raised, once per process.

    This is for functions whose warnings are not stored in a column of the results.
    """
    first = next((message for message in messages if message is not None), None)
    if first is not None and _is_news(function, Warning):
        log.warning('The plug-in %s warned: "%s". No more are shown.', function.__name__, first)


def failed_functions() -> list[str]:
    """List the users' functions that have failed in this process during the current run."""
    return sorted(_failed.copy())


def describe_failure(function: Any, error: BaseException) -> str:
    """Say which function failed, in which line of the user's file, and how."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not Path(frame.filename).is_relative_to(_PACKAGE)]
    place = f" at {theirs[0].filename}, line {theirs[0].lineno}" if theirs else ""
    return f"{getattr(function, '__name__', '')} failed{place} ({type(error).__name__}: {error})"


def forget_reports() -> None:
    """Forget which plug-in failures were reported, so that a new run reports them again."""
    _reported.clear()
    _failed.clear()


def _is_news(function: Any, what: object) -> bool:
    key = getattr(function, "__name__", ""), what  # by name, so that a grid is reported once
    known = key in _reported
    _reported.add(key)
    return not known


def raise_if_not_its_fault(error: BaseException) -> None:
    """Raise again if a plug-in's `error` is the machine's fault, such as a lack of memory.

    Such an error must stop the run. Stored as a failed fit, it would stay in the results for good.
    """
    if isinstance(error, MemoryError | RunError):
        raise error
    if isinstance(error, OSError) and error.errno in _EXHAUSTED:
        raise RunError(f"a plug-in could not go on: {error.strerror}.")
