"""Holds a run folder for one writer, and keeps its manifest true while parts arrive."""

import contextlib
import re
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

from scenario_sim.errors import InputError, RunError
from scenario_sim.store.folder import STAGE, TEMPORARY, Folder
from scenario_sim.store.manifest import (
    CHECKPOINT,
    INPUTS,
    NAME,
    STUDIES,
    Manifest,
    faults,
    is_run,
    parts_of,
    read_manifest,
    write_manifest,
)
from scenario_sim.store.schemas import SCHEMAS, absent_columns
from scenario_sim.store.writer import MemorySink, PartWriter, Sink

_LOCK = ".lock"
_OURS = re.compile(
    rf"\w+/part-\d+-\d+\.parquet|world/(regions|clusters|mpcs|los)\.parquet|{INPUTS}/[0-9a-f]{{16}}"
    rf"|{CHECKPOINT}/\d+\.npz"
    rf"|(.*/)?\..*{re.escape(TEMPORARY)}"
)
_STUDY_FILES = re.compile(rf"{STUDIES}/(schedule|handover)\.(parquet|json)")


def is_vacant(folder: Folder) -> bool:
    return all(name in (_LOCK, STAGE, ".DS_Store") or name.endswith(TEMPORARY) for name in folder.names())


def check_output(folder: Folder, replace: bool) -> None:
    if folder.local and folder.local.exists() and not folder.local.is_dir():
        raise InputError(f"{folder}: this is a file. Give a new folder for the run.")
    if is_run(folder):
        if not replace:
            raise InputError(
                f"{folder}: a run is there already. Add --overwrite to replace it or --resume to finish it, or give "
                "another folder."
            )
    elif not is_vacant(folder):
        raise InputError(f"{folder}: it holds files and is not a run, so it is left alone. Give a new or empty folder.")


@contextlib.contextmanager
def locked(folder: Folder) -> Iterator[None]:
    """On a local disk the system drops the lock with the process. Elsewhere a marker file stands in for one."""
    busy = f"{folder}: another run is writing to it. Wait for that one, or give another folder"
    if folder.local is None:
        if folder.size(_LOCK) is not None:
            raise InputError(f"{busy}. If that run is dead, delete {_LOCK} there.")
        with folder.writing(_LOCK):
            pass
        try:
            yield
        finally:
            folder.delete(_LOCK)
        return
    import filelock

    lock = filelock.FileLock(folder.local / _LOCK, timeout=0, thread_local=False)
    try:
        folder.local.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{busy}.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}. Give another folder.") from None
    try:
        yield
    finally:
        lock.release()


class CommitLog:
    """Without a folder it only keeps the manifest."""

    def __init__(self, folder: Folder | None, manifest: Manifest, replaces: Folder | None = None) -> None:
        """replaces: the run whose stage `folder` is."""
        self.folder = folder
        self.manifest = manifest
        self._replaces = replaces
        self._guard = threading.RLock()
        self._next_save = 0.0

    def begin(self, fresh: bool) -> None:
        """The manifest goes first, so that a crash never leaves it naming a part that is gone."""
        self.manifest["complete"] = False
        self.save()
        self._sweep(fresh)

    def commit(self, name: str, unit: dict[str, Any]) -> None:
        with self._guard:
            self.manifest["units"][name] = unit
            if time.monotonic() >= self._next_save:
                self.save()

    def replace(self, units: Mapping[str, dict[str, Any] | None]) -> None:
        """Commits some units and drops those that are None, all in one write. Parts that they no longer list go."""
        with self._guard:
            before = parts_of(self.manifest)
            every = self.manifest["units"] | dict(units)
            self.manifest["units"] = {name: unit for name, unit in every.items() if unit is not None}
            self.save()
            for name in before.keys() - parts_of(self.manifest).keys() if self.folder else ():
                self.folder.delete(name)  # type: ignore[union-attr]

    def finish(self) -> None:
        self._sweep(False)
        if self.folder and (found := faults(self.folder, self.manifest, parts_of(self.manifest), thorough=False)):
            raise RunError(
                f"{self.folder}: {len(found)} parts were written and are not there, such as {min(found)}. Workers must "
                "share this folder, and nothing else may change it. Mend that and add --resume."
            )
        self.save(complete=True)
        if self._replaces:
            # This one write is the moment at which the new run takes the old one's place.
            write_manifest(self._replaces, self.manifest | {"moving": True})
            self.folder = self._replaces
            move_in(self._replaces)

    def save_progress(self) -> None:
        """After a failure. A run that is complete stays so."""
        if not self.manifest["complete"]:
            self.save()

    def writer(self, unit: str, memory: MemorySink) -> Sink:
        return PartWriter(self.folder, unit, absent_columns(self.manifest)) if self.folder else memory

    def save(self, complete: bool = False) -> None:
        with self._guard:
            start = time.monotonic()
            state = {"units": dict(sorted(self.manifest["units"].items())), "complete": complete}
            if self.folder:
                write_manifest(self.folder, self.manifest | state)
            self.manifest.update(state)
            # A manifest of thousands of parts is slow to write; keep that under a tenth of the time.
            self._next_save = time.monotonic() + 10 * (time.monotonic() - start)

    def _sweep(self, studies_too: bool) -> None:
        if self.folder:
            _delete_strays(self.folder, self.manifest, studies_too)


def _delete_strays(folder: Folder, manifest: Manifest, studies_too: bool) -> None:
    """Deletes what the manifest does not list. Files of the user's own stay."""
    listed = parts_of(manifest)
    for inside in ("", *SCHEMAS, "world", INPUTS, CHECKPOINT, STUDIES):
        for name in folder.names(inside):
            if name not in listed and (_OURS.fullmatch(name) or (studies_too and _STUDY_FILES.fullmatch(name))):
                folder.delete(name)


def move_in(folder: Folder) -> None:
    """Brings a run's parts out of the stage, if it has just replaced another. It can be cut short and repeated."""
    if not (is_run(folder) and b'"moving": true' in folder.read(NAME)[-100:]):
        return
    manifest = read_manifest(folder)
    stage = folder.stage()
    _delete_strays(folder, manifest, studies_too=True)
    for name in parts_of(manifest):
        if stage.size(name) is not None:
            folder.make_room(name)
            folder.filesystem.move(stage.path(name), folder.path(name))
    stage.remove()
    del manifest["moving"]
    write_manifest(folder, manifest)


def keeps_rows(error: BaseException) -> bool:
    """Whether a run that ends with this can still write what it has: a policy, a callback or SUMO has failed."""
    return isinstance(error, Exception) and not isinstance(error, OSError | MemoryError)
