"""Channel impulse responses in Sionna's layout, with base stations sending."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenario_sim.arrays import Complexes, Floats
from scenario_sim.errors import warn
from scenario_sim.exports.containers import require_room, write_npz
from scenario_sim.runner.redrawn import PathCount, SnapshotLinks, checked_count, redraw
from scenario_sim.runner.replay import deployment_of
from scenario_sim.simulation.blocks import Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.store.reader import Run
from scenario_sim.store.selection import Selection


def _counts(links: SnapshotLinks) -> list[int]:
    return [int(block.path_counts[block.series.first_snapshot[row]]) for _, _, block, row in links]


@dataclass(frozen=True)
class SionnaGenerator:
    """Each call goes through the snapshots once."""

    run: Run
    deployment: Deployment
    selection: Selection
    paths: int | None
    from_first_path: bool = False

    @classmethod
    def of(cls, run: Run, selection: Selection, paths: PathCount, from_first_path: bool = False) -> "SionnaGenerator":
        deployment = deployment_of(run)
        count = checked_count(paths)
        if paths is not None:
            snapshots = redraw(run, deployment, selection, Request(None, gains=True))
            most = max((each for links in snapshots for each in _counts(links)), default=0) or 1
            if count and count < most:
                warn(f"{run}: links have up to {most} paths. Only the strongest {count} are kept, which changes H.")
            count = count or most
        return cls(run, deployment, selection, count, from_first_path)

    @property
    def shape(self) -> tuple[int, int, int, int, int | None, int]:
        """Receivers, their ports, transmitters, their ports, paths and time steps."""
        selection = self.selection
        (user_ports, bs_ports, _) = self.selection.link_shape
        return len(selection.users), user_ports, len(selection.base_stations), bs_ports, self.paths, 1

    def __call__(self) -> Iterator[tuple[Complexes, Floats]]:
        stations = tuple(map(self.run.base_stations.index, self.selection.base_stations))
        request = Request(None, channels=dict.fromkeys(self.selection.users, stations), taps=True)
        for links in redraw(self.run, self.deployment, self.selection, request):
            counts = _counts(links)
            tau = np.zeros((*self.shape[:4], self.paths or max(counts, default=0) or 1), np.float32)
            a = np.zeros((*tau.shape, 2), np.float32)
            for (rx, tx, block, row), count in zip(links, counts, strict=True):
                taps = block.responses.impulse_response(row)[0, :, :, :count]
                if count > tau.shape[4]:
                    taps = taps[:, :, np.argsort(-(taps[..., :2] ** 2).sum(axis=(0, 1, 3)))[: tau.shape[4]]]
                own = rx, slice(None), tx, slice(None), slice(taps.shape[2])
                a[(*own, 0)] = taps[..., 0]
                a[(*own, 1)] = taps[..., 1]
                tau[own] = taps[..., 2]
                if self.from_first_path and (live := taps[..., :2].any(axis=-1)).any():
                    tau[own] = np.maximum(tau[own] - tau[own][live].min(), 0)
            yield a.view(np.complex64), tau


def to_sionna(generator: SionnaGenerator, draft: Path) -> None:
    def members() -> Iterator[tuple[str, object]]:
        axes = generator.selection.axes()
        yield from (axes | {"baseband_frequencies_hz": axes["frequencies_hz"] - axes["carrier_hz"]}).items()
        for item, (a, tau) in enumerate(generator()):
            if not item:
                require_room(draft, (a.nbytes + tau.nbytes) * len(axes["times_s"]))
            yield from ((f"a_{item}", a), (f"tau_{item}", tau))

    write_npz(draft, members())
