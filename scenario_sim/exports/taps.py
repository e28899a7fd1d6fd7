"""Paths as the taps of a filter at some sample rate. Every export of taps, and `receive`, gets them here."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenario_sim.arrays import Complexes, Floats
from scenario_sim.compiler import kernel
from scenario_sim.errors import InputError
from scenario_sim.exports.containers import require_room, write_npz
from scenario_sim.runner.redrawn import redraw
from scenario_sim.runner.replay import deployment_of
from scenario_sim.simulation.blocks import Request
from scenario_sim.store.reader import Run
from scenario_sim.store.selection import Selection

# A Kaiser-windowed sinc of 24 taps delays a signal within ±0.42 of the sample rate with an error under −55 dB.
FILTER_TAPS = 24
_STEPS = 2048  # to a sample, in the table of filters
_OFFSETS = np.arange(1 - FILTER_TAPS // 2, FILTER_TAPS // 2 + 1) - np.linspace(0, 1, _STEPS + 1)[:, None]
_WINDOW = np.i0(5.65 * np.sqrt(1 - (2 * _OFFSETS / FILTER_TAPS) ** 2)) / np.i0(5.65)
_FILTERS = (np.sinc(_OFFSETS) * _WINDOW).astype(np.float32)  # [fraction of a sample, tap]


@kernel
def _delay_range_s(paths: Floats) -> tuple[float, float]:
    first_s = math.inf
    last_s = 0.0
    for path in paths:
        if path[0] or path[1]:
            first_s = min(first_s, path[2])
            last_s = max(last_s, path[2])
    return min(first_s, last_s), last_s


@kernel
def _spread(paths: Floats, sample_rate_hz: float, first: int, filters: Floats, out: Floats) -> None:
    """paths: [row, path, 3]. out: [row, Re or Im, tap]."""
    for row in range(len(paths)):
        for path in paths[row]:
            if path[0] or path[1]:
                samples = path[2] * sample_rate_hz
                weights = filters[int((samples - int(samples)) * _STEPS + 0.5)]
                start = np.uint64(int(samples) + 1 - FILTER_TAPS // 2 - first)
                for part in range(2):
                    gain = path[part]
                    for tap in range(FILTER_TAPS):
                        out[row, part, start + np.uint64(tap)] += gain * weights[tap]


@dataclass(frozen=True)
class Taps:
    """Impulse responses that share one axis of delays."""

    values: Complexes  # [..., tap]
    first: int  # the delay of the first tap, in samples
    kept_energy: float = 1.0  # as a share of that in all taps

    @classmethod
    def of(cls, paths: Floats, sample_rate_hz: float) -> "Taps":
        """paths: [..., path, 3], as Re and Im of the gain and the delay in seconds. No path is lost."""
        first_s, last_s = _delay_range_s(paths.reshape(-1, 3))
        first = int(first_s * sample_rate_hz) + 1 - FILTER_TAPS // 2
        count = int(last_s * sample_rate_hz) - int(first_s * sample_rate_hz) + FILTER_TAPS
        rows = paths.reshape(-1, *paths.shape[-2:])
        parts = np.zeros((len(rows), 2, count), np.float32)
        _spread(rows, float(sample_rate_hz), first, _FILTERS, parts)
        return cls((parts[:, 0] + 1j * parts[:, 1]).reshape(*paths.shape[:-2], count), first)

    def cut(self, count: int) -> "Taps":
        """The `count` taps in a row that hold the most energy."""
        padding = [(0, 0)] * (self.values.ndim - 1) + [(0, max(count - self.values.shape[-1], 0))]
        values = np.pad(self.values, padding)
        energy = (np.abs(values).astype(float) ** 2).reshape(-1, values.shape[-1]).sum(axis=0)
        held = np.convolve(energy, np.ones(count), "valid")
        start = int(held.argmax())
        share = held[start] / energy.sum() if energy.any() else 1.0
        return Taps(values[..., start : start + count], self.first + start, min(share, 1.0))


def checked_sample_rate(sample_rate_hz: float | None) -> float:
    if not isinstance(sample_rate_hz, int | float | np.number) or not 1 <= sample_rate_hz <= 1e11:
        raise InputError(
            f"the sample rate is {sample_rate_hz!r}. Give --sample-rate-hz between 1 and 1e11, such as 30.72e6."
        )
    return float(sample_rate_hz)


def link_taps(run: Run, selection: Selection, sample_rate_hz: float) -> Iterator[tuple[tuple[int, int, int], Taps]]:
    """The user, base station and time of each link snapshot, and its taps as [user port, BS port, tap]."""
    stations = tuple(map(run.base_stations.index, selection.base_stations))
    request = Request(None, channels=dict.fromkeys(selection.users, stations), taps=True)
    for time, links in enumerate(redraw(run, deployment_of(run), selection, request)):
        for user, station, block, row in links:
            yield (user, station, time), Taps.of(block.responses.impulse_response(row)[0], sample_rate_hz)


def energy_held(shares: Floats) -> str:
    return f"{shares.mean():.2%} of a snapshot's energy on average, and {shares.min():.2%} at the least"


def to_taps(run: Run, selection: Selection, draft: Path, sample_rate_hz: float, count: int | None) -> str:
    """Without a count, there are as many taps as the longest response has."""
    links = len(selection.users), len(selection.base_stations), len(selection.times_s)
    ports = selection.link_shape[:2]
    bytes_per_tap = 2 * 8 * math.prod(links + ports)  # The array lies beside the archive for a while.
    if count is None:
        require_room(draft, bytes_per_tap * FILTER_TAPS)
        count = max((taps.values.shape[-1] for _, taps in link_taps(run, selection, sample_rate_hz)), default=1)
    require_room(draft, bytes_per_tap * count)
    delay_s = np.full(links, np.nan)
    kept_energy = np.full(links, np.nan)
    with tempfile.TemporaryDirectory(dir=draft.parent, prefix=".") as scratch:
        array = Path(scratch) / "taps.npy"
        header_bytes = np.lib.format.open_memmap(array, "w+", np.complex64, (*links, *ports, count)).offset
        with array.open("r+b") as file:
            for link, whole in link_taps(run, selection, sample_rate_hz):
                taps = whole.cut(count)
                file.seek(header_bytes + int(np.ravel_multi_index(link, links)) * taps.values.nbytes)
                file.write(taps.values.tobytes())
                delay_s[link] = taps.first / sample_rate_hz
                kept_energy[link] = taps.kept_energy
        beside = {"sample_rate_hz": sample_rate_hz, "delay_s": delay_s, "kept_energy": kept_energy}
        write_npz(draft, (selection.axes() | beside | {"taps": array}).items())
    shares = kept_energy[np.isfinite(kept_energy)]
    return f"{count} taps hold {energy_held(shares)}." if len(shares) else "No link is in reach."
