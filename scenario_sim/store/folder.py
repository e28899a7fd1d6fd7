"""A folder on a local disk or behind a PyArrow filesystem URI, in which a file appears whole or not at all."""

import contextlib
import copy
import os
import posixpath
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import xxhash
from pyarrow import fs

from scenario_sim.errors import InputError, masked

TEMPORARY, STAGE = ".partial", ".next"
_STAGED = ".staged"  # after a part's name, so that no search for Parquet files finds it too early


def checksum(stream: Any) -> str:
    digest, buffer = xxhash.xxh3_64(), bytearray(2**20)
    while size := stream.readinto(buffer):
        digest.update(memoryview(buffer)[:size])
    return digest.hexdigest()


class Folder:
    """A directory on any PyArrow filesystem."""

    def __init__(self, location: str | Path) -> None:
        if not isinstance(location, str | os.PathLike):
            raise InputError(f"{location!r:.60} names no folder. Give a path, or a PyArrow filesystem URI.")
        self.location = str(location)
        if "://" not in self.location:
            self.filesystem, self.root = fs.LocalFileSystem(), Path(location).expanduser().resolve().as_posix()
        else:
            try:
                self.filesystem, self.root = fs.FileSystem.from_uri(self.location)
            except (pa.ArrowException, OSError) as error:
                # Arrow may quote a piece of a malformed URI, in which no mask finds the secret.
                quotes = isinstance(error, pa.ArrowInvalid) and "@" in self.location
                cause = "it is malformed; in a key, write / as %2F" if quotes else error
                raise InputError(
                    f"{location}: cannot be opened ({cause}). Give a path or a PyArrow filesystem URI."
                ) from None
        self.staged = False
        self.local = Path(self.root) if isinstance(self.filesystem, fs.LocalFileSystem) else None

    def __str__(self) -> str:
        return masked(self.location)

    def __repr__(self) -> str:
        return f"<Folder {self}>"

    def path(self, name: str) -> str:
        return posixpath.join(self.root, name) + _STAGED * (self.staged and name.endswith(".parquet"))

    def stage(self) -> "Folder":
        """The hidden folder in which a run is written that is to replace this one."""
        stage = copy.copy(self)
        stage.root, stage.local, stage.staged = self.path(STAGE), self.local and self.local / STAGE, True
        return stage

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.delete_dir(self.root)

    def inside(self, name: str) -> str:
        """The location of a folder in this one. A URI keeps its options."""
        return self.path(name) if self.local else re.sub(r"/*(\?.*)?$", rf"/{quote(name)}\1", self.location, count=1)

    def size(self, name: str) -> int | None:
        """None if there is no such file."""
        info = self.filesystem.get_file_info(self.path(name))
        return int(info.size) if info.is_file else None

    def names(self, inside: str = "") -> list[str]:
        selector = fs.FileSelector(self.path(inside).rstrip("/") or "/", allow_not_found=True)
        return sorted(
            posixpath.join(inside, info.base_name.removesuffix(_STAGED))
            for info in self.filesystem.get_file_info(selector)
        )

    def read(self, name: str) -> bytes:
        with self.filesystem.open_input_file(self.path(name)) as file:
            return bytes(file.read())

    def checksum(self, name: str) -> str:
        with self.filesystem.open_input_file(self.path(name)) as file:
            return checksum(file)

    def delete(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.delete_file(self.path(name))

    def make_room(self, name: str) -> None:
        """Creates the folder of a file."""
        self.filesystem.create_dir(self.path(posixpath.dirname(name)).rstrip("/"))

    def draft(self, name: str) -> tuple[str, Any]:
        """A temporary name and its open stream. Parquet readers pass over names that start with a dot."""
        inside, base = posixpath.split(name)
        self.make_room(name)
        draft = posixpath.join(inside, f".{base}.{uuid.uuid4().hex[:8]}{TEMPORARY}")
        return draft, self.filesystem.open_output_stream(self.path(draft), compression=None)

    def publish(self, draft: str, name: str) -> None:
        if self.local:
            _sync(self.local / draft, os.O_RDWR)
        self.filesystem.move(self.path(draft), self.path(name))
        if self.local:
            with contextlib.suppress(OSError):  # Not every system can sync a directory.
                _sync((self.local / name).parent, os.O_RDONLY)

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Any]:
        draft, stream = self.draft(name)
        try:
            with stream:
                yield stream
            self.publish(draft, name)
        finally:
            self.delete(draft)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
