"""What every call to a user's function shares: its arguments, and telling of its failure once."""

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
    """One mixture, whose parts are both items and attributes: `m["weights"]` or `m.weights`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"a mixture has no '{name}', only {', '.join(self)}")
        return self[name]

    @staticmethod
    def of(mixtures: Mixtures, index: int) -> "MixtureArgument":
        """Take one member's parameters, without the components that pad it to the batch's J."""
        present = ~np.isnan(mixtures.weights[index])
        names = (*BLOCKS, "k", "d")
        arrays = {name: a[index] for name, a in mixtures.arrays().items() if name in names}
        parts = {name: a[present] if a.ndim else float(a) for name, a in arrays.items()}
        return MixtureArgument(parts)


def asked_for(function: Callable[..., Any], offered: Iterable[str]) -> dict[str, inspect.Parameter]:
    """Return the function's parameters that have an offered name and are not set as options."""
    parameters, options = inspect.signature(function).parameters, getattr(function, "keywords", {})
    return {
        name: parameters[name] for name in offered if name in parameters and name not in options
    }


def member(value: Any, index: int) -> Any:
    """Copy one sample's share of something that is offered for a whole batch."""
    if isinstance(value, Mixtures):
        return MixtureArgument.of(value, index)
    return value[index].copy() if isinstance(value, np.ndarray) else value


def report_failure(function: Any, error: BaseException, outcome: str = _FIT_FAILS) -> None:
    """Say what went wrong, once for each function and kind of error in this process."""
    raise_if_not_its_fault(error)
    _failed.add(function.__name__)
    if _is_news(function, type(error)):
        log.warning("The plug-in %s. %s", describe_failure(function, error), outcome)


def report_oddity(function: Any, oddity: str) -> None:
    """Warn once of something odd that a function returned."""
    if _is_news(function, oddity):
        log.warning("The plug-in %s %s", getattr(function, "__name__", ""), oddity)


def report_warnings(function: Any, messages: Iterable[str | None]) -> None:
    """Show the first of a function's warnings, once in this process, where no column holds them."""
    first = next((message for message in messages if message is not None), None)
    if first is not None and _is_news(function, Warning):
        log.warning('The plug-in %s warned: "%s". No more are shown.', function.__name__, first)


def failed_functions() -> list[str]:
    """Name the functions whose failures this process has reported in the current run."""
    return sorted(_failed.copy())


def describe_failure(function: Any, error: BaseException) -> str:
    """Say which function failed, in which line of the user's file, and how."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not Path(frame.filename).is_relative_to(_PACKAGE)]
    place = f" at {theirs[0].filename}, line {theirs[0].lineno}" if theirs else ""
    return f"{getattr(function, '__name__', '')} failed{place} ({type(error).__name__}: {error})"


def forget_reports() -> None:
    """Let each kind of failure be reported again, as a new run should."""
    _reported.clear()
    _failed.clear()


def _is_news(function: Any, what: object) -> bool:
    key = getattr(function, "__name__", ""), what  # by name, so that a grid is reported once
    known = key in _reported
    _reported.add(key)
    return not known


def raise_if_not_its_fault(error: BaseException) -> None:
    """Let trouble with the machine stop the run. Stored as a failed fit, it would stay for good."""
    if isinstance(error, MemoryError | RunError):
        raise error
    if isinstance(error, OSError) and error.errno in _EXHAUSTED:
        raise RunError(f"a plug-in could not go on: {error.strerror}.")
