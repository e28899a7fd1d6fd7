"""Single output files, such as exports and reports, that appear whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from scenario_sim.errors import InputError
from scenario_sim.store.folder import TEMPORARY

# In the head of pictures and pages, which may be drawn again without asking.
SIGNATURE = "drawn by scenario-sim"


@contextlib.contextmanager
def replacing(path: str | Path, overwrite: bool) -> Iterator[Path]:
    """Yields a temporary path beside `path`, which takes its place if the block succeeds."""
    path = Path(path).expanduser()
    draft = path.parent / f".{uuid.uuid4().hex[:12]}{TEMPORARY}"
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file. Give the name of a file.")
        if path.exists() and not overwrite:
            with path.open("rb") as file:
                if SIGNATURE.encode() not in file.read(2048):
                    raise InputError(f"{path}: it exists already. Add --overwrite, or give another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        os.replace(draft, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}. Give another place.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
