"""Read a file's bytes or text, in whichever common encoding it was saved."""

import codecs
import re
from pathlib import Path

from mixliu_cli.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE_SIZE = 4096


def read_text(path: Path, max_bytes: int | None = None) -> str:
    """The file's text, without a byte-order mark and with every line ending as a line feed."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int | None = None) -> bytes:
    """The file's content. It is read once, front to back, so `path` may be a pipe."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            content = file.read(-1 if max_bytes is None else max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if max_bytes is not None and len(content) > max_bytes:
        raise InputError(
            f"{path} is too large (over {max_bytes:,} bytes). Check that it is the file you meant."
        )
    return content


def decode(content: bytes, path: Path) -> str:
    """`content` as text; `path` names it in the message if it is not text."""
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and not _CONTROL_CHARACTER.search(text, 0, _SAMPLE_SIZE):
            # Ctrl-Z is the end-of-file mark of old Windows programs.
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{path} is not text in UTF-8, UTF-16 or Windows-1252: it is binary, damaged or in "
        "another encoding. Save it again as UTF-8 text."
    )


def _likely_encodings(content: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return [encoding]
    # In UTF-16, one byte of each digit or Latin letter is zero.
    sample = content[:_SAMPLE_SIZE]
    if sample.count(0) > len(sample) / 4:
        return ["utf-16-be" if sample[::2].count(0) > sample[1::2].count(0) else "utf-16-le"]
    return ["utf-8"] if content.startswith(codecs.BOM_UTF8) else ["utf-8", "cp1252"]
