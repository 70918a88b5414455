"""The reader of a file's bytes, and of its text in whatever encoding it was saved."""

from pathlib import Path

import chardet

from gridpool.errors import InputError

#: Other single-byte encodings cannot be told from Windows-1252 in a short file.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_mb * 10**6 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > limit_mb * 10**6:
        raise InputError(
            f"{path}: larger than the limit of {limit_mb} MB. Check that it is the right file, "
            "or save only the part that is needed."
        )
    return data


def to_text(data: bytes, path: Path, encoding: str | None = None) -> str:
    """The text with Unix line ends and no byte-order mark."""
    if encoding is None:
        found = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)
        encoding = found["encoding"]
    try:
        text = data.decode(encoding) if encoding else "\0"
    except LookupError:
        raise InputError(f"Unknown encoding '{encoding}'. Try cp1252 or utf-8.") from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{path}: not a text file in {encoding or 'a known encoding'}. "
            "Save it again as UTF-8 text."
        )
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
