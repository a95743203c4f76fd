"""Keep an error in one table from stopping the others, and report it when all are written."""

import logging
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from mixliu_cli.errors import InputError, RunError, system_message
from mixliu_cli.files.receipts import retract

log = logging.getLogger(__name__)


@dataclass
class Failures:
    """Collects the tables that failed in one command. On leaving its `with` block, it raises.

    One `RunError` then names them all. A table that only asks for what the results lack, or whose
    file is the user's, is no failure of the command. It is left out with a warning.
    """

    _errors: dict[str, Exception] = field(default_factory=dict)  # the first of each table
    _stale: dict[str, list[Path]] = field(default_factory=dict)  # files that would not go

    @contextmanager
    def noting(self, table: str) -> Iterator[None]:
        """Catch any error in the work on one table, and record it under the table's name."""
        try:
            yield
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # which frees the table's memory
            self._errors.setdefault(table, error)

    def remove_files(self, table: str, folder: Path, names: Iterable[str]) -> None:
        """Delete the named files of a table if it has failed, so no old copy seems current."""
        if table in self._errors:
            self._stale[table] = [folder / name for name in retract(folder, names)]

    @property
    def messages(self) -> list[str]:
        """A line for each table that failed, with the cause."""
        return [self._message(table) for table in self._errors]

    def _message(self, table: str) -> str:
        line = f"{table} is left out: {_cause(self._errors[table]).removesuffix('.')}."
        if stale := ", ".join(map(str, self._stale.get(table, ()))):
            line += f" Do not use what could not be removed: {stale}."
        return line

    def __enter__(self) -> "Failures":
        return self

    def __exit__(self, _: object, other: BaseException | None, __: object) -> None:
        fatal = {}
        for table, error in self._errors.items():
            # Another error that ends the command must not hide these.
            if other or isinstance(error, InputError):
                log.warning("Warning: %s", self._message(table))
            else:
                fatal[self._message(table)] = error
        if fatal:
            first = next(iter(fatal.values()))
            raise RunError("\n".join([*fatal, "Everything else is written."])) from first


def _cause(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError):
        return system_message(error)
    return f"a fault in mixliu ({error!r})"
