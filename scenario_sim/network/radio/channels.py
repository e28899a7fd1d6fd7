"""H of each user's strong links, synthesised every so often and interpolated between."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Bools, Complexes, Floats, Ints
from scenario_sim.compiler import kernel
from scenario_sim.cores import in_slices
from scenario_sim.engine.users import LiveUser
from scenario_sim.network.radio.gains import SnapshotGrid
from scenario_sim.network.state import UserRows, blank
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.lookahead import Held

_NODES = 3  # snapshots through which H is interpolated: the last one, and those ahead
_LONGEST_STEP_S = 0.02  # Blockers move around a user who stands.


class LinkChannels(NamedTuple):
    """The true channels of one slot."""

    h: Complexes  # [user, link, sub-band, user port, BS port]
    cell: Ints  # [user, link]
    weak: Floats  # [user, cell]: the gains of the other links on its carrier


@kernel
def _copy(values: Complexes, series: Ints, wanted: Bools, number: int, h: Complexes) -> None:
    """series: [series, 8], as unpacked here. wanted: [span]."""
    bands = h.shape[3]
    for each in range(len(series)):
        span, row, link, start, first, count, user_ports, bs_ports = series[each]
        if wanted[span] and first <= number < first + count:
            at = start + (number - first) * user_ports * bs_ports * bands
            own = h[row, number % h.shape[1], link]
            for user_port in range(user_ports):
                for bs_port in range(bs_ports):
                    for band in range(bands):
                        own[band, user_port, bs_port] = values[at + band]
                    at += bands


@kernel
def _interpolate(nodes: Floats, loaded: Ints, step: Ints, rows: Ints, tick: int, h: Floats) -> None:
    """On a parabola, or on a line or a constant where the route ends. nodes: [user, 3, number]. h: [user, number]."""
    for row in rows:
        number, phase = divmod(tick, max(step[row], 1))
        share = phase / max(step[row], 1)
        if loaded[row, number % _NODES] != number and loaded[row, (number + 1) % _NODES] == number + 1:
            number += 1  # It has arrived since the last snapshot.
            share = 0.0
        if loaded[row, (number + 1) % _NODES] != number + 1:
            share = 0.0
        bend = share * (share - 1) / 2 if loaded[row, (number + 2) % _NODES] == number + 2 else 0.0
        first = nodes[row, number % _NODES]
        second = nodes[row, (number + 1) % _NODES]
        third = nodes[row, (number + 2) % _NODES]
        weights = np.float32(1 - share + bend), np.float32(share - 2 * bend), np.float32(bend)
        now = h[row]
        for at in range(len(now)):
            now[at] = weights[0] * first[at] + weights[1] * second[at] + weights[2] * third[at]


@dataclass
class LinkState:
    """Which links have H."""

    cell: Ints  # [user, link], or −1
    weak: Floats  # [user, cell]: the gains of the others on its carrier
    step: Ints = blank(0)  # ticks between its snapshots


@dataclass
class _Samples:
    """What is read again after a checkpoint."""

    nodes: Complexes  # [user, 3, link, sub-band, user port, BS port]: a ring of the snapshots around now
    loaded: Ints  # [user, 3]: their numbers, or −1
    h: Complexes  # [user, link, sub-band, user port, BS port]


class Channels:
    """H for some links of each user, on a grid of ticks. Arrays are padded with zeros to the largest number of ports.

    shape: links, subcarriers and user ports. every_link: the grid of the gains, where H comes with them.
    """

    def __init__(
        self,
        deployment: Deployment,
        settings: Network,
        users: UserRows,
        shape: tuple[int, int, int],
        tick_rate_hz: float,
        every_link: SnapshotGrid | None = None,
    ) -> None:
        self._deployment = deployment
        self._settings = settings
        self._users = users
        self._tick_rate_hz = tick_rate_hz
        self._every_link = every_link
        self._grids: dict[int, SnapshotGrid] = {1: every_link} if every_link else {}  # by step
        self._read: dict[int, int] = {}  # by step, the snapshot around which all its users are loaded
        self._series: WeakKeyDictionary[Held, list[Ints]] = WeakKeyDictionary()
        self._live: dict[int, LiveUser] = {}
        self._wavelength_m = np.array(
            [SPEED_OF_LIGHT_MPS / deployment.scenario.channel_of(each.keys).carrier_hz for each in deployment.stations]
        )
        links, self._subcarriers, self.user_ports = shape
        h = np.zeros((*shape, deployment.station_ports.max()), np.complex64)
        cell = np.arange(links) if every_link else np.full(links, -1)
        self.state = users.declare(
            LinkState(cell, np.zeros(len(deployment.stations)), np.asarray(int(bool(every_link))))
        )
        self._samples = users.declare(_Samples(np.stack([h] * _NODES), np.full(_NODES, -1), h), checkpointed=False)

    @property
    def links(self) -> LinkChannels:
        return LinkChannels(self._samples.h, self.state.cell, self.state.weak)

    def admit(self, row: int, live: LiveUser) -> None:
        self._live[row] = live
        self._read.clear()
        if self.state.step[row] and not self._every_link:  # after a checkpoint
            self._grid(int(self.state.step[row])).add(live, row)

    def release(self, row: int) -> None:
        live = self._live.pop(row)
        if self.state.step[row] and not self._every_link:
            self._grids[self.state.step[row]].remove(live)

    def rerouted(self, row: int, now_s: float) -> None:
        if self.state.step[row] and not self._every_link:
            self._follow(row, now_s)

    def choose_links(self, received: Floats, serving: Ints, bands: Bools) -> None:
        """A user's links stay until its serving cell, or one of its stronger half, is not among them.

        received: [user, cell], −1 for a cell that is not wanted. bands: [set, cell], each of which gets equally many.
        """
        rows = self._users.rows
        if self._every_link or not len(rows):
            return
        links = self.state.cell.shape[1] // len(bands)
        score = np.where(serving[rows, None] == np.arange(received.shape[1]), np.inf, received[rows])
        score = np.where(bands, score[:, None], -1.0)  # [user, set, cell]
        order = np.argsort(-score, axis=2, kind="stable")[..., :links]
        strongest = np.where(np.take_along_axis(score, order, 2) >= 0, order, -1)
        needed = strongest[..., : (links + self._settings.serving_cells) // 2].reshape(len(rows), -1)
        held = self.state.cell[rows]
        lacking = ((needed[:, :, None] != held[:, None]).all(axis=2) & (needed >= 0)).any(axis=1)
        lacking |= ((np.take_along_axis(received[rows], held, 1) < 0) & (held >= 0)).any(axis=1)
        for row, cells in zip(rows[lacking].tolist(), strongest[lacking], strict=True):
            self.state.cell[row] = cells.ravel()
            self._follow(row, -math.inf)

    def split(self, gain: Floats) -> None:
        """gain: [user, cell], of the links that can interfere."""
        rows, links = np.nonzero(self.state.cell >= 0)
        self.state.weak[:] = gain
        self.state.weak[rows, self.state.cell[rows, links]] = 0

    def read(self, tick: int, rows: Ints) -> None:
        """Brings H of some users to this tick."""
        samples = self._samples
        for step, grid in self._grids.items():
            number = tick // step
            if self._read.get(step) != number:
                loaded = [self._load(grid, number + ahead, number) for ahead in range(_NODES if step > 1 else 1)]
                self._read[step] = number if loaded[-1] == len(grid.rows) else -1
        nodes = samples.nodes.view(np.float32).reshape(len(samples.h), _NODES, -1)
        h = samples.h.view(np.float32).reshape(len(nodes), -1)
        in_slices(
            lambda own: _interpolate(nodes, samples.loaded, self.state.step, rows[own], tick, h),
            len(rows),
            terms=len(rows) * _NODES * math.prod(samples.h.shape[1:]),
        )

    def toward(self, rows: Ints, cells: Ints) -> Complexes:
        """[row, sub-band, user port, BS port]; zero for a link without H."""
        found = self.state.cell[rows] == cells[:, None]
        h: Complexes = self._samples.h[rows, found.argmax(axis=1)]
        h[~found.any(axis=1)] = 0
        return h

    def _grid(self, step: int) -> SnapshotGrid:
        if step not in self._grids:
            rate_hz = self._tick_rate_hz / step
            self._grids[step] = SnapshotGrid(self._deployment, rate_hz, functools.partial(self._request, rate_hz))
        return self._grids[step]

    def _request(self, rate_hz: float, users: list[LiveUser]) -> Request:
        cells = {live.name: set(self.state.cell[self._users.row_of[live.name]].tolist()) - {-1} for live in users}
        own = self._subcarriers != self._deployment.scenario.radio.subcarriers
        return Request(rate_hz, channels=cells, subcarriers=self._subcarriers if own else None)

    def _follow(self, row: int, after_s: float) -> None:
        """Has H synthesised anew after a time, with the step that suits the user's top speed."""
        live = self._live[row]
        cells = self.state.cell[row]
        step_m = self._settings.refresh_wavelengths * self._wavelength_m[cells[cells >= 0]].min(initial=1e3)
        step_s = min(step_m / max(live.user.route.top_speed_mps, 1e-9), _LONGEST_STEP_S)
        step = 2 ** int(math.log2(max(step_s * self._tick_rate_hz, 1.0)))
        if step == self.state.step[row]:
            self._grid(step).discard(live, after_s)
        else:
            if self.state.step[row]:
                self._grids[self.state.step[row]].remove(live)
            self._grid(step).add(live, row)
        self.state.step[row] = step
        self._samples.loaded[row] = -1
        self._samples.nodes[row] = 0
        self._read[step] = -1

    def _load(self, grid: SnapshotGrid, number: int, kept: int) -> int:
        """Returns how many users have this snapshot."""
        samples = self._samples
        count = 0
        for held, rows, spans in grid.at(number, kept):
            count += int(np.count_nonzero(spans))
            wanted = spans & (samples.loaded[rows, number % _NODES] != number)
            if not wanted.any():
                continue
            if held not in self._series:
                self._series[held] = [self._places(part, rows) for part in held.block.parts]
            if self._deployment.scenario.links_come_and_go:
                samples.nodes[rows[wanted], number % _NODES] = 0
            for part, series in zip(held.block.parts, self._series[held], strict=True):
                _copy(part.responses.values.view(np.complex64), series, wanted, number, samples.nodes)
            samples.loaded[rows[wanted], number % _NODES] = number
        return count

    def _places(self, block: Block, rows: Ints) -> Ints:
        responses = block.responses
        kept = (responses.start >= 0) & (block.series.count > 0)
        series = block.series.take(kept)
        rows = rows[series.span]
        link = (self.state.cell[rows] == series.station[:, None]).argmax(axis=1)
        first = block.first_number[series.span] + series.first_instant - block.first_instant[series.span]
        ports = responses.user_ports[kept], responses.bs_ports[kept]
        return np.column_stack([series.span, rows, link, responses.start[kept] // 2, first, series.count, *ports])
