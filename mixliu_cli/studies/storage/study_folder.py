"""A study's folder on disk: inspect its files, store new ones, and set faulty ones aside."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mixliu_cli.errors import InputError
from mixliu_cli.files.atomic import check_writable, remove_unfinished, write_atomically
from mixliu_cli.files.receipts import SET_ASIDE, set_aside
from mixliu_cli.studies.storage.batches import WHOLE, Batch, Shard
from mixliu_cli.studies.storage.folder_lock import LOCKS, locked
from mixliu_cli.studies.storage.parquet_files import (
    DamagedFileError,
    StoredBatch,
    check_file,
    file_name,
)
from mixliu_cli.studies.storage.record import Record
from mixliu_cli.studies.study import Study

log = logging.getLogger(__name__)
RECORD, REPLICATES = "study.json", "replicates"
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # what file managers leave in any folder


@dataclass(frozen=True)
class Contents:
    """The files in a study's folder: its record, and its valid, duplicate and damaged results."""

    record: Record | None
    parts: list[StoredBatch]  # no two of which share a row
    overlapping: list[StoredBatch]
    damaged: list[Path]

    def conflict_with(self, record: Record, methods: bool = True) -> tuple[str, str] | None:
        """Find a stored file whose rows could not be mixed with those computed under `record`.

        Returns the file's name and the difference, or None. With `methods` false, only differences
        that affect every method count.
        """
        for name, other, held in self._records():
            changed = record.changed_methods(other, held if methods else ())
            if conflict := record.changed_design(other) or next(iter(changed.values()), None):
                return name, conflict
        return None

    def changed_methods(self, record: Record) -> dict[str, str]:
        """Describe, by name, each stored method that `record` now defines differently."""
        each = (record.changed_methods(other, held) for _, other, held in self._records())
        return {method: how for changed in each for method, how in changed.items()}

    def _records(self) -> Iterator[tuple[str, Record, list[str]]]:
        """Yield each distinct record in the folder, with a file that has it and its methods."""
        # Files with equal records share one object.
        parts = {(id(p.record), p.batch.estimators): p for p in self.parts + self.overlapping}
        for part in parts.values():
            yield part.path.name, part.record, [each.method for each in part.batch.estimators]
        if self.record:
            yield RECORD, self.record, []


@dataclass(frozen=True)
class Folder:
    """The folder in which one study's results are stored."""

    path: Path

    @staticmethod
    def of(study: Study, out: Path) -> "Folder":
        """Return the folder for this study within `out`.

        It has the study's name, in UTF-8 where the locale cannot encode that.
        """
        name = study.config.name
        try:
            os.fsencode(name)
        except UnicodeEncodeError:
            name = os.fsdecode(name.encode())
        return Folder(out / name)

    def inspect(self) -> Contents:
        """Verify every result file in the folder, and return what it holds. Nothing is changed."""
        try:
            record = self._record()
            checked, damaged = [], []
            for path in self._part_paths():
                try:
                    checked.append(check_file(path))
                except DamagedFileError:
                    damaged.append(path)
                except FileNotFoundError:
                    continue  # another shard has just set it aside
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        return Contents(record, *_without_overlaps(checked), damaged)

    def check_usable(self) -> None:
        """Raise `InputError` if the folder is unwritable, or holds files and is not a study's."""
        check_writable(self.path / RECORD)
        names = {path.name for path in self.path.glob("*")} - _LITTER
        locked_before = any((self.path / LOCKS).glob("*-of-*"))
        if names - {LOCKS} and not locked_before and not self._has_marked_file():
            raise InputError(
                f"{self.path} has files of its own, such as {min(names)}, and is not a study's "
                "folder. Choose another --out, or another name in the config."
            )

    def write_record(self, record: Record) -> None:
        """Write `study.json`."""
        write_atomically(self.path / RECORD, record.to_json())

    def keep(self, batch: Batch, content: bytes) -> None:
        """Store a batch's parquet file. Only the process that holds the lock does this."""
        write_atomically(self.path / REPLICATES / file_name(batch), content)

    def tidy(self, contents: Contents) -> None:
        """Move damaged and duplicate result files into the subfolder `set-aside`.

        Otherwise a user's plain `pandas.read_parquet` would read them as data.
        """
        reasons = dict.fromkeys(contents.damaged, "is damaged")
        reasons |= {part.path: "repeats another file's rows" for part in contents.overlapping}
        for path, reason in reasons.items():
            log.warning(
                "%s %s: moved to %s/, and any rows lost are recomputed.", path, reason, SET_ASIDE
            )
            set_aside(self.path, f"{REPLICATES}/{path.name}")

    def clear(self) -> None:
        """Delete the study's result files and then `study.json`, but none of the user's files."""
        for path in [*filter(_is_marked, self._part_paths()), self.path / RECORD]:
            path.unlink(missing_ok=True)

    @contextmanager
    def locked(self, shard: Shard) -> Iterator[None]:
        """Lock the folder for a run, or for one shard of a run, for the length of the block."""
        with locked(self.path, shard):
            try:
                yield
            finally:
                if shard == WHOLE:  # so no other run should be writing
                    remove_unfinished(self.path)

    def _has_marked_file(self) -> bool:
        return any(map(_is_marked, [self.path / RECORD, *self._part_paths()]))

    def _part_paths(self) -> list[Path]:
        return sorted((self.path / REPLICATES).glob("[!._]*.parquet"))

    def _record(self) -> Record | None:
        try:
            return Record.from_json((self.path / RECORD).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            log.warning("%s is damaged: using the copy in the parquet files.", self.path / RECORD)
            return None


def _is_marked(path: Path) -> bool:
    """Tell whether mixliu wrote this file for a study, by looking for its embedded config."""
    return path.is_file() and b'"resolved_config"' in path.read_bytes()


def _without_overlaps(checked: list[StoredBatch]) -> tuple[list[StoredBatch], list[StoredBatch]]:
    """Split result files into those to use and those that repeat another file's rows.

    Of two that overlap, the one that begins at the earlier replicate is used, or else the larger.
    """
    kept: list[StoredBatch] = []
    overlapping: list[StoredBatch] = []
    open_batches: dict[object, list[Batch]] = defaultdict(list)
    for part in sorted(checked, key=lambda part: (part.batch.replicates.start, -part.batch.rows)):
        batch = part.batch
        nearby = open_batches[batch.scenario]
        nearby[:] = [other for other in nearby if other.replicates.stop > batch.replicates.start]
        if any(map(batch.overlaps, nearby)):
            overlapping.append(part)
        else:
            kept.append(part)
            nearby.append(batch)
    return kept, overlapping
