"""The layout of the CsiNet data sets: HT[sample, re or im, 32 angles, 32 delays], flattened and scaled around 0.5."""

from pathlib import Path

import numpy as np

from scenario_sim.errors import InputError, warn
from scenario_sim.exports.containers import require_mat_size, require_room, write_mat, write_npz
from scenario_sim.exports.selection import Selection

_SIDE = 32
_LEAST_ENERGY = 0.5


def to_csinet(selection: Selection, draft: Path, as_mat: bool) -> None:
    """A sample is one link at one snapshot, in the run's order. (HT − 0.5) · scale undoes the scaling."""
    user_ports, bs_ports, subcarriers = selection.link_shape
    if (user_ports, bs_ports) != (1, _SIDE) or subcarriers < _SIDE:
        raise InputError(
            f"{selection.run}: CsiNet needs 1 × 32 links with 32 or more subcarriers, and these are {user_ports} × "
            f"{bs_ports} with {subcarriers}. Start from `scenario-sim init csinet-indoor`."
        )
    most = int((~np.isnan(selection.poses[..., 0])).sum()) * len(selection.base_stations)
    if as_mat:
        require_mat_size((most, 2 * _SIDE**2), 4, "a .npz file")
    require_room(draft, most * 8 * _SIDE**2)
    ht, facts, count = np.empty((most, 2 * _SIDE**2), np.float32), np.empty((most, 5)), 0
    for user, station, first, h in selection.blocks():
        taps = np.fft.fft(np.fft.ifft(h[:, 0], axis=2, norm="ortho")[..., :_SIDE], axis=1, norm="ortho")
        parts, rows = (
            np.stack([taps.real, taps.imag], axis=1).reshape(len(h), -1).astype(float),
            slice(count, count + len(h)),
        )
        scale, energy = 2 * np.abs(parts).max(axis=1), (np.abs(h).astype(float) ** 2).sum(axis=(1, 2, 3))
        ht[rows] = 0.5 + parts / np.where(scale > 0, scale, 1.0)[:, None]
        kept = np.divide((parts**2).sum(axis=1), energy, where=energy > 0, out=np.ones(len(h)))
        facts[rows] = np.column_stack(np.broadcast_arrays(scale, kept, user, station, first + np.arange(len(h))))
        count += len(h)
    if count and (share := facts[:count, 1].mean()) < _LEAST_ENERGY:
        warn(
            f"{selection.run}: the first 32 delays hold only {share:.0%} of the energy. Lower the bandwidth or the "
            "distances."
        )
    arrays = {
        "HT": ht[:count],
        "scale": facts[:count, :1],
        "kept_energy": facts[:count, 1:2],
        "index": facts[:count, 2:].astype(int),
    }
    arrays |= selection.axes()
    if as_mat:
        write_mat(draft, arrays)
    else:
        write_npz(draft, arrays.items())
