"""Write a file so that readers see all of it or none of it."""

import os
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

# The leading dot hides an unfinished file from pandas.read_parquet.
UNFINISHED = ".unfinished-"


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` with `content`, making its folder if need be. Text is written as UTF-8."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{UNFINISHED}{uuid4().hex}")
    try:
        with unfinished.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            unfinished.unlink()
