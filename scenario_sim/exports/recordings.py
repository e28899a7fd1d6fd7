"""Files of samples, read and written a piece at a time: SigMF recordings, and NumPy's .npy."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenario_sim.arrays import Complexes
from scenario_sim.errors import InputError, extra
from scenario_sim.exports.containers import require_room
from scenario_sim.exports.signals import MovingChannel, Reader
from scenario_sim.store.files import Location, check_vacant, replacing, require_suffix, with_suffix

_SIGMF = (".sigmf-meta", ".sigmf-data")


@dataclass(frozen=True)
class Recording:
    """Samples in a file."""

    shape: tuple[int, ...]  # samples, ports
    read: Reader
    sample_rate_hz: float | None = None


def _open_npy(path: Path) -> Recording:
    def mapped() -> Complexes:
        """Mapped anew for each piece, so that the pages that were read are let go."""
        samples = np.load(path, mmap_mode="r", allow_pickle=False)
        return samples[:, None] if samples.ndim == 1 else samples  # type: ignore[no-any-return]

    if (samples := mapped()).dtype.kind not in "iufc":
        raise ValueError(f"it holds {samples.dtype}, and not numbers")
    return Recording(samples.shape, lambda start, end: mapped()[start:end])


def _open_sigmf(path: Path) -> Recording:
    sigmf = extra("sigmf", "signals", "A SigMF recording")
    try:
        file = sigmf.fromfile(str(path))
    except sigmf.error.SigMFError as error:
        raise ValueError(error) from None
    ports = file.get_global_field("core:num_channels", 1)

    def read(start: int, end: int) -> Complexes:
        return np.reshape(file.read_samples(start, end - start) if end > start else [], (-1, ports))

    if not file.sample_count:
        raise ValueError("it has no samples, or its .sigmf-data file is missing")
    return Recording((file.sample_count, ports), read, file.get_global_field("core:sample_rate"))


def open_recording(path: Path) -> Recording:
    suffix = require_suffix(path, (".npy", *_SIGMF, ".sigmf"), "a recording")
    try:
        return _open_npy(path) if suffix == ".npy" else _open_sigmf(path)
    except (OSError, ValueError, EOFError, KeyError, AttributeError) as error:
        raise InputError(f"{path}: cannot be read as a recording: {error}") from None


def write_recording(
    out: Location, pieces: Iterable[Complexes], count: int, channel: MovingChannel, overwrite: bool
) -> None:
    as_npy = require_suffix(out, (".npy", *_SIGMF), "a recording") == ".npy"
    if not as_npy:
        check_vacant(with_suffix(out, ".sigmf-meta"), overwrite)
    with replacing(out if as_npy else with_suffix(out, ".sigmf-data"), overwrite) as draft, draft.open("wb") as file:
        require_room(draft, 8 * count * channel.receivers)
        if as_npy:
            header = {"descr": "<c8", "fortran_order": False, "shape": (count, channel.receivers)}
            np.lib.format.write_array_header_1_0(file, header)
        for piece in pieces:
            file.write(piece.astype("<c8").tobytes())
    if not as_npy:
        facts = {"datatype": "cf32_le", "version": "1.2.0", "sample_rate": channel.sample_rate_hz}
        meta = {
            "global": {f"core:{key}": value for key, value in (facts | {"num_channels": channel.receivers}).items()},
            "captures": [{"core:sample_start": 0, "core:frequency": channel.carrier_hz}],
            "annotations": [],
        }
        with replacing(with_suffix(out, ".sigmf-meta"), overwrite) as draft:
            draft.write_text(json.dumps(meta, indent=1), "utf-8")
