"""XML as a stream of tags, with entity declarations refused and nesting limited."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from scenario_sim.errors import InputError
from scenario_sim.inputs.text import open_text

MAX_DEPTH = 64
MAX_TOKEN_CHARACTERS = 2**24
_CHUNK_CHARACTERS = 2**18


class Tag(NamedTuple):
    """An opening tag has `attributes`; a closing one has None there, and the `text` that stood before it."""

    name: str
    attributes: dict[str, str] | None
    text: str
    line: int


def read_tags(path: Path, encoding: str | None = None) -> Iterator[Tag]:
    """Tags in file order, named in lower case and without their namespace prefix."""
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    ready: list[Tag] = []
    text: list[str] = []
    depth = blank_lines = unbroken = 0

    def line() -> int:
        return parser.CurrentLineNumber + blank_lines

    def opened(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise InputError(f"{path}, line {line()}: elements are nested more than {MAX_DEPTH} deep, the limit.")
        text.clear()
        ready.append(Tag(name.rpartition(":")[2].lower(), attributes, "", line()))

    def closed(name: str) -> None:
        nonlocal depth
        depth -= 1
        ready.append(Tag(name.rpartition(":")[2].lower(), None, "".join(text).strip(), line()))
        text.clear()

    def refuse(*_: object) -> None:
        raise InputError(f"{path}, line {line()}: XML entity declarations are refused. Remove the DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.CharacterDataHandler = text.append
    parser.EntityDeclHandler = parser.UnparsedEntityDeclHandler = parser.SkippedEntityHandler = refuse
    with open_text(path, encoding) as file:
        first = file.read(_CHUNK_CHARACTERS)
        chunk = first.lstrip("\ufeff \t\n")
        blank_lines = first[: len(first) - len(chunk)].count("\n")
        while True:
            try:
                parser.Parse(chunk.rstrip("\x1a").encode(), not chunk)
            except expat.ExpatError as error:
                raise InputError(
                    f"{path}, line {error.lineno + blank_lines}: not well-formed XML "
                    f"({expat.ErrorString(error.code)}). If the file was cut short, write it again."
                ) from None
            unbroken = 0 if ready else unbroken + len(chunk)
            if unbroken > MAX_TOKEN_CHARACTERS:
                raise InputError(f"{path}, line {line()}: one element is over {MAX_TOKEN_CHARACTERS:,} characters.")
            yield from ready
            ready.clear()
            if not chunk:
                return
            chunk = file.read(_CHUNK_CHARACTERS)


def root_name(path: Path, encoding: str | None = None) -> str:
    return next(read_tags(path, encoding)).name
