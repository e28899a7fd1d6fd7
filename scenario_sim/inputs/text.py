"""The one place where bytes of users' files become text."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from scenario_sim.errors import InputError, warn

MAX_STREAMED_BYTES = 16 * 2**30
MAX_WHOLE_BYTES = 2**30
MAX_LINE_CHARACTERS = 2**26
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP_MARK = b"\x1f\x8b"
_MAX_GZIP_RATIO = 500
_RESAVE = "Save it as UTF-8 or, for a trace, set `encoding`."


def _open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP_MARK
    return gzip.open(path) if packed else path.open("rb")


def _is_utf8(path: Path, limit_bytes: int) -> bool:
    """Reads the whole file, so it is also where oversized ones are refused."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    limit = min(limit_bytes, max(2**26, _MAX_GZIP_RATIO * path.stat().st_size))
    size, valid = 0, True
    with _open_bytes(path) as file:
        while True:
            chunk = file.read(2**22)
            size += len(chunk)
            if size > limit:
                raise InputError(f"{path}: it unpacks to more than {limit:,} bytes, the limit. Unpack or split it.")
            try:
                decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError:
                valid = False
                decoder.reset()
            if not chunk:
                return valid


def _encoding(path: Path, given: str | None, limit_bytes: int) -> str:
    utf8 = _is_utf8(path, limit_bytes)
    with _open_bytes(path) as file:
        head = file.read(4096)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if given:
        return given
    if head[1::2].count(0) > 0.3 * len(head):
        return "utf-16-le"
    if head[::2].count(0) > 0.3 * len(head):
        return "utf-16-be"
    if b"\0" in head:
        raise InputError(f"{path}: this is a binary file, not text. Export it as text, such as CSV.")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", head)
    if declared and not declared[1].lower().startswith(b"utf"):
        return str(declared[1].decode())
    if utf8:
        return "utf-8"
    warn(f"{path}: not UTF-8, so read as Windows-1252. Do names look wrong? {_RESAVE}")
    return "cp1252"


@contextmanager
def open_text(path: Path, encoding: str | None = None, limit_bytes: int = MAX_STREAMED_BYTES) -> Iterator[IO[str]]:
    """Open a text file, gzipped or not, in whatever encoding it marks. Line ends become newlines."""
    try:
        if not (size := path.stat().st_size):
            raise InputError(f"{path}: the file is empty. Check that it was saved.")
        if size > limit_bytes:
            raise InputError(f"{path}: larger than the limit of {limit_bytes // 2**20:,} MiB. Split the file.")
        name = _encoding(path, encoding, limit_bytes)
        try:
            "".encode(name)
        except LookupError:
            raise InputError(f"{path}: unknown encoding {name!r}. Use a name such as utf-8 or cp1250.") from None
        with _open_bytes(path) as file:
            yield io.TextIOWrapper(file, encoding=name)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except UnicodeError as error:
        raise InputError(f"{path}: cannot be decoded ({error}). {_RESAVE}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def read_text(path: Path, encoding: str | None = None, limit_bytes: int = MAX_WHOLE_BYTES) -> str:
    with open_text(path, encoding, limit_bytes) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a")


def read_lines(path: Path, encoding: str | None = None) -> Iterator[str]:
    with open_text(path, encoding) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            if len(line) == MAX_LINE_CHARACTERS:
                raise InputError(f"{path}, line {number}: longer than {MAX_LINE_CHARACTERS:,} characters, the limit.")
            yield line.strip("\ufeff\x1a")
