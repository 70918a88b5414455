"""The reader of a file's bytes, and of its text in whatever encoding it was saved."""

import codecs
from pathlib import Path

from gridpool.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    encoding = encoding or _detect(data, path)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding '{encoding}'. Try cp1252 or utf-8.") from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: not a text file in {encoding}. Save it again as UTF-8 text.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _detect(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeError:
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252. "
            "If its accents come out wrong, save it again as UTF-8."
        )
        return "cp1252"
    return "utf-8"
