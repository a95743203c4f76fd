"""A study's folder: what is in it, what may stay, and who may write to it."""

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
    """What a folder holds."""

    record: Record | None
    parts: list[StoredBatch]  # no two of which share a row
    overlapping: list[StoredBatch]
    damaged: list[Path]

    def conflict_with(self, record: Record, methods: bool = True) -> tuple[str, str] | None:
        """Find a file that `record`'s rows could not stand beside, and say why."""
        for name, other, held in self._records():
            changed = record.changed_methods(other, held if methods else ())
            if conflict := record.changed_design(other) or next(iter(changed.values()), None):
                return name, conflict
        return None

    def changed_methods(self, record: Record) -> dict[str, str]:
        """Say how `record` defines each method otherwise than its stored rows do, if it does."""
        each = (record.changed_methods(other, held) for _, other, held in self._records())
        return {method: how for changed in each for method, how in changed.items()}

    def _records(self) -> Iterator[tuple[str, Record, list[str]]]:
        """Yield a file for each distinct record, with the methods that have rows under it."""
        # Files with equal records share one object.
        parts = {(id(p.record), p.batch.estimators): p for p in self.parts + self.overlapping}
        for part in parts.values():
            yield part.path.name, part.record, [each.method for each in part.batch.estimators]
        if self.record:
            yield RECORD, self.record, []


@dataclass(frozen=True)
class Folder:
    """A study's folder."""

    path: Path

    @staticmethod
    def of(study: Study, out: Path) -> "Folder":
        """Return a study's folder, named in UTF-8 where the locale cannot write its name."""
        name = study.config.name
        try:
            os.fsencode(name)
        except UnicodeEncodeError:
            name = os.fsdecode(name.encode())
        return Folder(out / name)

    def inspect(self) -> Contents:
        """Check every file. Changes nothing."""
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
        """Refuse a folder that cannot be written, or that has files and is not a study's."""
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
        """Move away what must not be read as data, even by a plain `read_parquet`."""
        reasons = dict.fromkeys(contents.damaged, "is damaged")
        reasons |= {part.path: "repeats another file's rows" for part in contents.overlapping}
        for path, reason in reasons.items():
            log.warning(
                "%s %s: moved to %s/, and any rows lost are recomputed.", path, reason, SET_ASIDE
            )
            set_aside(self.path, f"{REPLICATES}/{path.name}")

    def clear(self) -> None:
        """Remove what mixliu stored here, and nothing else. The record goes last."""
        for path in [*filter(_is_marked, self._part_paths()), self.path / RECORD]:
            path.unlink(missing_ok=True)

    @contextmanager
    def locked(self, shard: Shard) -> Iterator[None]:
        """Hold the folder for a run, or for one shard of it."""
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
    """Tell whether a file holds a record, of whatever format version."""
    return path.is_file() and b'"resolved_config"' in path.read_bytes()


def _without_overlaps(checked: list[StoredBatch]) -> tuple[list[StoredBatch], list[StoredBatch]]:
    """Part the files that repeat others' rows from the rest. The earliest, then largest, stays."""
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
