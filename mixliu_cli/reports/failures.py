"""Let a table fail alone: all else is still written, and the failure is reported at the end."""

import logging
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from mixliu_cli.errors import InputError, RunError
from mixliu_cli.files.receipts import retract

log = logging.getLogger(__name__)


@dataclass
class Failures:
    """The tables that failed in one command. Leaving its `with` block raises one error for all."""

    _errors: dict[str, Exception] = field(default_factory=dict)  # the first of each table
    _stale: dict[str, list[Path]] = field(default_factory=dict)  # files that would not go

    @contextmanager
    def noting(self, table: str) -> Iterator[None]:
        """Skip the rest of a block that fails, and note the cause under these words for a table."""
        try:
            yield
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # which frees the table's memory
            self._errors.setdefault(table, error)

    def remove_files(self, table: str, folder: Path, names: Iterable[str]) -> None:
        """Remove a table's files if it has failed, so that no old copy passes for current."""
        if table in self._errors:
            self._stale[table] = [folder / name for name in retract(folder, names)]

    @property
    def messages(self) -> list[str]:
        """A line for each table that failed, with the cause."""
        lines = []
        for table, error in self._errors.items():
            lines.append(f"{table} failed: {_cause(error).removesuffix('.')}.")
            if stale := ", ".join(map(str, self._stale.get(table, ()))):
                lines[-1] += f" Do not use what could not be removed: {stale}."
        return lines

    def __enter__(self) -> "Failures":
        return self

    def __exit__(self, _: object, other: BaseException | None, __: object) -> None:
        if not (errors := [*self._errors.values()]):
            return
        if other:  # it ends the command, but must not hide these
            log.error("\n".join(self.messages))
            return
        kind = InputError if all(isinstance(each, InputError) for each in errors) else RunError
        raise kind("\n".join([*self.messages, "Everything else is written."])) from errors[0]


def _cause(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    return f"a fault in mixliu ({error!r})"
