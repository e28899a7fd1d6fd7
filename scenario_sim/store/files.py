"""Outputs other than runs, such as exports and reports. Each appears whole or not at all, at a path or a URI."""

import contextlib
import os
import posixpath
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path, PurePath
from urllib.parse import unquote

from scenario_sim.errors import InputError
from scenario_sim.store.folder import TEMPORARY, Folder

# In the head of pictures and pages, which may be drawn again without asking.
SIGNATURE = "drawn by scenario-sim"
Location = str | Path
# S3 renames by copying, at most this much. A larger file goes straight to its name, and appears as its upload ends.
_S3_COPY_BYTES = 5 * 2**30
_S3_UPLOAD_BYTES = 10_000 * 10 * 2**20  # S3's most parts, of PyArrow's size


def _split(location: Location) -> tuple[str, str]:
    """All but the options of a URI, and those."""
    text = str(location)
    place, mark, options = text.partition("?") if "://" in text else (text, "", "")
    return place.rstrip("/") or place, mark + options


def suffix_of(location: Location) -> str:
    return PurePath(posixpath.basename(_split(location)[0])).suffix.lower()


def with_suffix(location: Location, suffix: str) -> str:
    place, options = _split(location)
    return place[: len(place) - len(suffix_of(location))] + suffix + options


def within(location: Location, name: str) -> str:
    place, options = _split(location)
    return f"{place}/{name}{options}"


def require_suffix(location: Location, allowed: Collection[str], what: str) -> str:
    if (suffix := suffix_of(location)) not in allowed:
        raise InputError(f"{location}: the name of {what} ends with {' or '.join(filter(None, allowed))}. Change it.")
    return suffix


def _parent_and_name(location: Location) -> tuple[Folder, str]:
    place, options = _split(location)
    if "://" not in place:
        path = Path(place).expanduser().absolute()
        return Folder(path.parent), path.name
    parent, _, name = place.rpartition("/")
    return Folder(parent + options), unquote(name)


def _signed(folder: Folder, name: str) -> bool:
    with folder.filesystem.open_input_file(folder.path(name)) as file:
        return SIGNATURE.encode() in file.read(2048)


def _upload(source: Path, folder: Folder, name: str) -> None:
    size = source.stat().st_size
    to_s3 = folder.filesystem.type_name == "s3"
    if to_s3 and size > _S3_UPLOAD_BYTES:
        raise InputError(
            f"{name}: one upload to S3 holds {_S3_UPLOAD_BYTES / 2**30:.0f} GiB. Select fewer users or times."
        )
    with source.open("rb") as file:
        if not to_s3 or size <= _S3_COPY_BYTES:
            with folder.writing(name) as stream:
                shutil.copyfileobj(file, stream, 2**22)
            return
        try:
            with folder.filesystem.open_output_stream(folder.path(name), compression=None) as stream:
                shutil.copyfileobj(file, stream, 2**22)
        except BaseException:
            if folder.size(name) == file.tell() != size:  # Closing the stream has published the part that was sent.
                folder.delete(name)
            raise


@contextlib.contextmanager
def _drafting(location: Location, folder: Folder) -> Iterator[Path]:
    try:
        with contextlib.ExitStack() as stack:
            home = folder.local or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            home.mkdir(parents=True, exist_ok=True)
            draft = home / f".{uuid.uuid4().hex[:12]}{TEMPORARY}"
            stack.callback(lambda: shutil.rmtree(draft, True) if draft.is_dir() else draft.unlink(True))
            yield draft
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error).splitlines()[0]
        raise InputError(f"{location}: cannot be written: {cause}. Give another place.") from None


def check_vacant(location: Location, overwrite: bool) -> None:
    folder, name = _parent_and_name(location)
    if folder.local and (folder.local / name).exists() and not (folder.local / name).is_file():
        raise InputError(f"{location}: this is not a file. Give the name of a file.")
    if not overwrite and folder.size(name) is not None and not _signed(folder, name):
        raise InputError(f"{location}: it exists already. Add --overwrite, or give another name.")


@contextlib.contextmanager
def replacing(location: Location, overwrite: bool) -> Iterator[Path]:
    """Yields a temporary local path, whose file takes the place of `location` if the block succeeds."""
    folder, name = _parent_and_name(location)
    with _drafting(location, folder) as draft:
        check_vacant(location, overwrite)
        yield draft
        if folder.local:
            os.replace(draft, folder.local / name)
        else:
            _upload(draft, folder, name)


@contextlib.contextmanager
def replacing_folder(location: Location, overwrite: bool, index: str) -> Iterator[Path]:
    """As `replacing`, for a folder. Only one whose `index` file has our signature is replaced."""
    target = Folder(location)
    (parent, name) = _parent_and_name(location)
    with _drafting(location, parent) as draft:
        taken = parent.size(name) is not None or target.names()
        if taken and not (overwrite and target.size(index) and _signed(target, index)):
            raise InputError(
                f"{location}: it exists already. Add --overwrite if it is such an export, or give another name."
            )
        draft.mkdir()
        yield draft
        if target.local:
            with _drafting(location, parent) as old:
                if target.local.exists():
                    target.local.rename(old)
                draft.rename(target.local)
        else:
            target.remove()
            for path in sorted(filter(Path.is_file, draft.rglob("*")), key=lambda path: path.name == index):
                _upload(path, target, path.relative_to(draft).as_posix())
