"""Checksums of a run's parts, taken as they are written and checked as they are read.

A part has one for each MiB, so that a selection checks little more than it reads. They cover footers and page
headers too, which Parquet's own page checksums do not, and cost a third as much. A part of format 1 has only one.
"""

import contextlib
import json
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import xxhash

from scenario_sim.errors import InputError
from scenario_sim.store.folder import Folder, checksum

_BLOCK_BYTES = 2**20
_DIGITS = 16
Part = dict[str, Any]  # its entry in the manifest


def _opened(folder: Folder, name: str) -> Any:
    """A local file is hashed where the system already holds it, without a copy."""
    if folder.local:
        with contextlib.suppress(OSError):  # Not every file system can map.
            return pa.memory_map(folder.path(name))
    return folder.filesystem.open_input_file(folder.path(name))


def fingerprint(folder: Folder, name: str) -> Part:
    whole = xxhash.xxh3_64()
    blocks = []
    size = 0
    with _opened(folder, name) as file:
        while len(block := file.read_buffer(_BLOCK_BYTES)):
            whole.update(block)
            blocks.append(xxhash.xxh3_64_hexdigest(block))
            size += len(block)
    return {"bytes": size, "xxh3": whole.hexdigest()} | ({"blocks": "".join(blocks)} if len(blocks) > 1 else {})


def size_fault(size: int | None, part: Part) -> str | None:
    if size is None:
        return "missing"
    return None if size == part["bytes"] else f"damaged: {size:,} bytes, where {part['bytes']:,} were written"


class Guard:
    """Checks each block of a run once, and again if its file has been touched."""

    def __init__(self, run: str) -> None:
        self._run = run
        self._sound = dict[tuple[str, int], set[int]]()

    def check(self, folder: Folder, name: str, part: Part, spans: Iterable[tuple[int, int]] | None = None) -> bool:
        """spans: first byte and length; by default all. Returns whether the whole part has now been checked."""
        info = folder.filesystem.get_file_info(folder.path(name))
        self._require(name, size_fault(info.size if info.is_file else None, part))
        sums = str(part.get("blocks", part["xxh3"]))
        size = _BLOCK_BYTES if "blocks" in part else max(part["bytes"], 1)
        sound = self._sound.setdefault((name, info.mtime_ns), set())
        count = len(sums) // _DIGITS
        spans = [(0, part["bytes"])] if spans is None else spans
        touched = {k for first, length in spans for k in range(max(first, 0) // size, (first + length - 1) // size + 1)}
        if wanted := touched - sound:
            with _opened(folder, name) as file:
                for block in sorted(wanted):
                    file.seek(block * size)
                    found = xxhash.xxh3_64_hexdigest(file.read_buffer(size)) if "blocks" in part else checksum(file)
                    same = found == sums[_DIGITS * block : _DIGITS * (block + 1)]
                    self._require(name, None if same else "damaged: its checksum differs")
                    sound.add(block)
        return len(sound) == count

    def check_footer(self, folder: Folder, name: str, part: Part) -> bool:
        if self.check(folder, name, part, [(part["bytes"] - 8, 8)]):
            return True
        with folder.filesystem.open_input_file(folder.path(name)) as file:
            length = int.from_bytes(file.read_at(4, part["bytes"] - 8), "little")
        return self.check(folder, name, part, [(part["bytes"] - 8 - length, length)])

    def _require(self, name: str, fault: str | None) -> None:
        if fault:
            raise InputError(
                f"{self._run}: {name} is {fault}. Restore it, or repeat the run's command with --resume, which writes "
                "it again. `scenario-sim verify` lists all such parts."
            )


def column_spans(metadata: Any, groups: Iterable[int], columns: Iterable[str] | None) -> list[tuple[int, int]]:
    """Where the columns of some row groups lie in a Parquet file. `h` alone is worth leaving out."""
    chunks = (metadata.row_group(g).column(c) for g in groups for c in range(metadata.num_columns))
    without_h = columns is not None and "h" not in columns
    return [
        (each.dictionary_page_offset or each.data_page_offset, each.total_compressed_size)
        for each in chunks
        if not (without_h and each.path_in_schema.startswith("h."))
    ]


def _content_digest(content: Any) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(content, sort_keys=True).encode())


def sealed(text: str) -> bytes:
    """A JSON object with the checksum of its content as a last key. Its layout and line endings do not count."""
    return f'{text.rstrip()[:-1].rstrip()},\n "xxh3": "{_content_digest(json.loads(text))}"\n}}'.encode()


def unseal(content: dict[str, Any], needed: bool) -> None:
    """Takes the checksum out. Raises ValueError if it is wrong, or `needed` and absent."""
    digest = content.pop("xxh3", None)
    if (digest or needed) and digest != _content_digest(content):
        raise ValueError("its checksum differs, so it was edited or corrupted")
