"""Read a file as bytes, as text in whatever encoding it has, or as JSON."""

import codecs
import json
import logging
import os
import re
from pathlib import Path
from typing import Any

from mixliu_cli.errors import InputError

log = logging.getLogger(__name__)

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_ESCAPED_BYTES = re.compile(r"[\udc80-\udcff]+")
_SAMPLE_SIZE, _MOST_STRAY_BYTES = 4096, 2

_MOST_DIGITS = 300  # a longer integer may not fit in a float


def read_text(path: Path, max_bytes: int | None = None) -> str:
    """Return the file's text, without a byte-order mark and with a line feed ending each line."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int | None = None) -> bytes:
    """Return a file's bytes, or raise `InputError` if it is unreadable or over `max_bytes`.

    The file is read once, front to back, so `path` may be a pipe.
    """
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            content = file.read(-1 if max_bytes is None else max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeEncodeError as error:
        raise InputError(
            f"{path} cannot be opened, because file names here are in {error.encoding}. "
            "Set PYTHONUTF8=1, or use a UTF-8 locale."
        ) from None
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be the name of a file.") from None
    if max_bytes is not None and len(content) > max_bytes:
        raise InputError(
            f"{path} is too large (over {max_bytes:,} bytes). Check that it is the file you meant."
        )
    return content


def decode(content: bytes, path: Path) -> str:
    """Return `content` as text, in whichever encoding it has. `path` names it in messages."""
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding) if encoding else _decode_narrow(content, path)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        line = 0 if text is None else text.count("\n", 0, text.index("\0")) + 1
        if line > 1:
            raise InputError(
                f"{path}, line {line}: a NUL character, which text has not. Remove it."
            )
        raise InputError(
            f"{path} is not text in UTF-8, UTF-16 or Windows-1252: it is binary, damaged or in "
            "another encoding. Save it again as UTF-8 text."
        )
    # Ctrl-Z is the end-of-file mark of old Windows programs.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16, one byte of each digit or Latin letter is zero.
    sample = content[:_SAMPLE_SIZE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_narrow(content: bytes, path: Path) -> str | None:
    """Decode UTF-8, and any other bytes as Windows-1252, since one file may have both."""
    if len(_CONTROL_BYTE.findall(content, 0, _SAMPLE_SIZE)) > _MOST_STRAY_BYTES:
        return None
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    text = _ESCAPED_BYTES.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"),
        content.decode(errors="surrogateescape"),
    )
    log.warning(
        "%s, line %d: not UTF-8, so read as Windows-1252. If letters look wrong, save it as UTF-8.",
        *(path, line),
    )
    return text


def read_json(path: Path, max_bytes: int | None = None) -> Any:
    """Return the file's JSON. Raise InputError if it is unreadable, or ValueError if invalid."""
    try:
        return json.loads(read_text(path, max_bytes), parse_int=_integer)
    except RecursionError:
        raise ValueError("its brackets are nested too deep") from None


def _integer(digits: str) -> int:
    if len(digits) > _MOST_DIGITS:
        raise ValueError(f"the number {digits[:12]}... has {len(digits):,} digits")
    return int(digits)
