"""Every link's gain at each measurement, read from the look-ahead."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, Bools, Floats, Ints
from scenario_sim.engine.users import LiveUser
from scenario_sim.network.state import TIME_SLACK_S, UserRows, blank
from scenario_sim.simulation.blocks import Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.lookahead import Held, Lookahead

_BLOCKS_AHEAD = 6.0  # the memory of one grid
_SMALL_ARRAY_M = 1.0
_NO_CLUSTERS = np.empty((0, 3), np.int64)


class SnapshotGrid:
    """The users whose channels the network reads at one rate. request: what to read of some of them."""

    def __init__(self, deployment: Deployment, rate_hz: float, request: Callable[[list[LiveUser]], Request]) -> None:
        self.rate_hz = rate_hz
        self.rows: dict[LiveUser, int] = {}
        self._request = request
        self._lookahead = Lookahead(deployment, _BLOCKS_AHEAD, together=True)
        self._rows_of: WeakKeyDictionary[Held, Ints] = WeakKeyDictionary()

    def add(self, live: LiveUser, row: int) -> None:
        self.rows[live] = row
        self._lookahead.discard(live)

    def remove(self, live: LiveUser) -> None:
        del self.rows[live]
        self._lookahead.discard(live)

    def discard(self, live: LiveUser, after_s: float) -> None:
        self._lookahead.discard(live, after_s + TIME_SLACK_S / 1000)

    def at(self, number: int, kept: int | None = None) -> Iterator[tuple[Held, Ints, Bools]]:
        """Blocks with this snapshot, each span's row, and which spans hold it. kept: the first that is still wanted."""
        time_s = number / self.rate_hz
        kept_s = time_s if kept is None else kept / self.rate_hz
        for held in self._lookahead.cover(self.rows, time_s, self._request, kept_s):
            if held not in self._rows_of:
                self._rows_of[held] = np.array([self.rows[live] for live in held.users])
            yield held, self._rows_of[held], held.covers(time_s)


@dataclass
class GainState:
    """The gains of the last measurement."""

    gain: Floats  # [user, cell], as a ratio: the mean over ports, without small-scale fading
    measured: Floats  # [user, cell]: the running mean of the gain that RSRP shows, on the best beam and port
    ports: Ints = blank(1)


def _ports_are_alike(deployment: Deployment) -> bool:
    """Whether an array's centre has the gain of its ports: it is small, and has no BS-VRs and no bodies near it."""
    environment = deployment.scenario.environment
    whole = environment.standard and not (environment.segment_length_m or environment.world or len(deployment.bodies))
    return whole and all(layer.sites.array_length_m.max() <= _SMALL_ARRAY_M for layer in deployment.layers)


class Gains:
    """The gain of every link. with_h: the subcarriers of an H that is synthesised with it, if any."""

    def __init__(self, deployment: Deployment, rate_hz: float, users: UserRows, with_h: int | None) -> None:
        self._deployment = deployment
        self._with_h = with_h
        self._number = 0
        self._clusters: dict[int, dict[int, Ints]] = {}
        self.reads_clusters = False
        self.grid = SnapshotGrid(deployment, rate_hz, self._request)
        self.state = users.declare(GainState(*np.zeros((2, len(deployment.stations)))))

    def _request(self, _: list[LiveUser]) -> Request:
        channels = self._with_h is not None
        return Request(
            self.grid.rate_hz,
            gains=True,
            channels=channels,
            clusters=self.reads_clusters,
            centred=not channels and _ports_are_alike(self._deployment),
            subcarriers=self._with_h,
        )

    def read(self, number: int) -> None:
        self._number = number
        self._clusters.clear()
        for held, rows, spans in self.grid.at(number):
            self.state.gain[rows[spans]] = np.exp(NEPER_PER_DB * held.block.gain_db[held.instants(number, spans)])

    def clusters(self, row: int, cell: int) -> Ints:
        """[cluster, 3], as in a `Snapshot`, at the last measurement."""
        for held, rows, spans in () if row in self._clusters else self.grid.at(self._number):
            for span in np.flatnonzero((rows == row) & spans).tolist():
                self._clusters[row] = held.block.clusters_at(int(held.instants(self._number, span)))
        return self._clusters.get(row, {}).get(cell, _NO_CLUSTERS)
