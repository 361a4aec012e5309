"""From a file's bytes to its text."""

import codecs
import re
import stat
from collections.abc import Sequence
from pathlib import Path

from charset_normalizer import from_bytes

from jaxde.datafiles.errors import DataError, check_limit, quote

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)
]


def read_bytes(path: Path, limit: int, count: int = -1) -> bytes:
    """Read a file that is within the limit, or its first `count` bytes."""
    try:
        status = path.stat()
        # A pipe could block for ever, and a device has no end.
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
            raise DataError(f"it is {kind}. Give the path of a file")
        check_limit(status.st_size, limit, "bytes", "Use a smaller file")
        with path.open("rb") as file:
            return file.read(count)
    except DataError:
        raise
    except FileNotFoundError:
        raise DataError(f"there is no such file. Check the path {path.absolute()}") from None
    except (OSError, ValueError) as error:
        raise DataError(f"it cannot be read: {getattr(error, 'strerror', error)}") from None


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes, encoding: str) -> str:
    """Decode bytes to text, with every kind of line end as a line feed."""
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataError(f"line {line} is not {encoding} text. Save the file as UTF-8") from None
    except (LookupError, ValueError):
        raise DataError(
            f'encoding {quote(encoding)} cannot be used. Give one such as "utf-8" or "cp1251"'
        ) from None
    # DOS ends a file with Ctrl-Z, and loggers pad one with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\r" in text:
        # Python's csv module on Windows writes CR CR LF for one line end.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"line {line} holds a zero byte, so this is not text. Save it as UTF-8 text"
        )
    return text


def decode_file(data: bytes, encoding: str | None, names: Sequence[str]) -> str:
    """Decode a file, guessing its code page if need be, which can spoil `names` but no digit."""
    encoding = marked_encoding(data) or encoding
    if encoding:
        return decode(data, encoding)
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        data = data.decode(_guess_code_page(data[: 1 << 20], names), "replace").encode()
    return decode(data, "utf-8")


def _guess_code_page(head: bytes, names: Sequence[str]) -> str:
    for page in ("utf-8", *_CODE_PAGES) if names else ():
        text = head.decode(page, "replace").casefold()
        if all(name.strip().casefold() in text for name in names):
            return page
    # Accented letters and signs such as ³ come singly. Other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}", head):
        return "cp1252"
    guess = from_bytes(head, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"
