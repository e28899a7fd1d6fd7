"""Channel impulse responses in Sionna's layout, with base stations sending."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scenario_sim.arrays import Complexes, Floats
from scenario_sim.exports.containers import require_room, write_npz
from scenario_sim.exports.selection import Selection
from scenario_sim.runner.replay import arrays_of, layout_of, paths_at


def impulse_responses(selection: Selection) -> Iterator[tuple[Complexes, Floats]]:
    run, layout = selection.run, layout_of(selection.run)
    arrays, mounted = arrays_of(run), {user["name"]: user["array"] for user in run.manifest["users"]}
    antennas = [layout.antenna(arrays[mounted[name]]) for name in selection.users]
    stations = [run.base_stations.index(name) for name in selection.base_stations]
    for poses in selection.poses.swapaxes(0, 1):
        links = {
            (rx, tx): paths_at(layout, pose[:3], np.radians(pose[3]), antennas[rx], station)
            for (rx, pose), (tx, station) in itertools.product(enumerate(poses), enumerate(stations))
            if not np.isnan(pose[0])
        }
        paths = max(max(gains.shape[2] for gains, _ in links.values()), 1)
        tau = np.zeros(
            (len(antennas), selection.link_shape[0], len(stations), selection.link_shape[1], paths), np.float32
        )
        a = np.zeros((*tau.shape, 1), np.complex64)
        for (rx, tx), (gains, delays_s) in links.items():
            a[rx, :, tx, :, : gains.shape[2], 0], tau[rx, :, tx, :, : gains.shape[2]] = gains, delays_s
        yield a, tau


def to_sionna(selection: Selection, draft: Path) -> None:
    def members() -> Iterator[tuple[str, object]]:
        axes = selection.axes()
        yield from (axes | {"baseband_frequencies_hz": axes["frequencies_hz"] - axes["carrier_hz"]}).items()
        for item, (a, tau) in enumerate(impulse_responses(selection)):
            if not item:
                require_room(draft, (a.nbytes + tau.nbytes) * len(selection.times_s))
            yield from ((f"a_{item}", a), (f"tau_{item}", tau))

    write_npz(draft, members())
