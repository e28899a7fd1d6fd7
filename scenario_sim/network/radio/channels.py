"""What the network reads of the channel: every link's gain, and H of each user's strong links."""

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, Bools, Complexes, Floats, Ints
from scenario_sim.compiler import kernel
from scenario_sim.engine.users import LiveUser
from scenario_sim.errors import InputError
from scenario_sim.network.phy.sinr import LinkChannels
from scenario_sim.network.radio.carrier import Carrier
from scenario_sim.network.radio.feeds import Feed, Reading
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.blocks import Request
from scenario_sim.simulation.deployment import Deployment

_LONGEST_HOLD_S = 0.02  # Blockers move around a user who stands.
_SMALL_H = 64  # numbers in a link's snapshot, up to which it costs less than a second look at the link's paths
_NO_CLUSTERS = np.empty((0, 3), np.int64)


@kernel
def _copy(values: Complexes, series: Ints, covered: Bools, number: int, h: Complexes, power: Floats) -> None:
    """series: [series, 8], as unpacked here. A link that has ended is zero, unless a later series takes its place."""
    bands = h.shape[2]
    for ended in (True, False):
        for each in range(len(series)):
            span, row, link, start, first, count, user_ports, bs_ports = series[each]
            if not covered[span] or number < first or ended != (number >= first + count):
                continue
            at, total = start + (number - first) * user_ports * bs_ports * bands, 0.0
            for user_port in range(user_ports):
                for bs_port in range(bs_ports):
                    for band in range(bands):
                        value = np.complex64(0) if ended else values[at + band]
                        h[row, link, band, user_port, bs_port] = value
                        total += value.real * value.real + value.imag * value.imag
                    at += bands
            power[row, link] = total / (user_ports * bs_ports * bands)


class Channels:
    """Both shortcuts live here: few links have H, and H is held while its user moves less than a part of a wavelength.

    Arrays are padded with zeros to the largest number of ports.
    """

    gain: Floats  # [user, cell], as a ratio
    weak: Floats  # the same, for the links without H
    cell: Ints  # [user, link]: the strong links; −1 until their first snapshot
    h: Complexes  # [user, link, sub-band, user port, BS port]
    power: Floats  # [user, link]: the mean of |h|²
    ports: Ints  # [user]
    _wanted: Ints  # [user, link]: what `cell` is about to be
    _hold: Ints  # [user], in ticks

    def __init__(
        self, deployment: Deployment, settings: Network, carrier: Carrier, roster: UserRows, user_ports: int
    ) -> None:
        self._deployment, self._settings, self._roster = deployment, settings, roster
        self._period = carrier.slots(settings.measurement.period_s)
        sends = settings.traffic.kind != "none"
        fades = settings.measurement.fading and deployment.scenario.environment.multipath
        self.reads_h, self.reads_clusters = sends or fades or settings.precoder == "beam", False
        self._tick = 1 if sends else self._period  # in slots
        self._tick_rate_hz, self._gain_rate_hz = carrier.slots_per_s / self._tick, carrier.slots_per_s / self._period
        self._gains = Feed(deployment, self._gain_rate_hz, self._gain_request)
        self._feeds: dict[int, Feed] = {}  # by hold
        self._copied: dict[int, int] = {}  # by hold, the snapshot that is in `h`
        self._series: WeakKeyDictionary[Reading, Ints] = WeakKeyDictionary()
        self._number, self._clusters = 0, dict[int, dict[int, Ints]]()
        cells, self.user_ports = len(deployment.stations), user_ports
        links = min((settings.strong_links or cells) + settings.serving_cells - 1, cells) if self.reads_h else 0
        # Where H is only measured, and small or wanted for all links anyway, it comes with the gains.
        size = carrier.subbands * user_ports * deployment.mean_ports
        self._with_gains = self.reads_h and not sends and (links == cells or size <= _SMALL_H)
        if self._with_gains:
            links, self._feeds[1] = cells, self._gains
        h = np.zeros((links, carrier.subbands, user_ports, deployment.station_ports.max()), np.complex64)
        none = np.full(links, -1)
        roster.keep(self, gain=np.zeros(cells), weak=np.zeros(cells), cell=none, h=h, power=np.zeros(links))
        roster.keep(self, ports=1, _wanted=none, _hold=0)

    @property
    def links(self) -> LinkChannels:
        return LinkChannels(self.h, self.cell, self.weak)

    def admit(self, row: int, live: LiveUser) -> None:
        self.ports[row] = len(self._deployment.antenna(live.user.array))
        if self.ports[row] > self.user_ports:
            raise InputError(
                f"user {live.user.name!r} has {self.ports[row]} ports, and the network is laid out for the "
                f"{self.user_ports} of the scenario's users. Put a user with such an array in the scenario."
            )
        self._gains.add(row, live)
        if self._with_gains:
            self._wanted[row], self._copied[1] = np.arange(self.gain.shape[1]), -1

    def release(self, row: int) -> None:
        self._gains.remove(row)
        if self._hold[row]:
            self._feeds[self._hold[row]].remove(row)

    def rerouted(self, row: int, now_s: float) -> None:
        self._gains.discard(row, now_s)
        if self._hold[row]:
            self._follow(row, now_s)

    def read_gains(self, slot: int) -> None:
        """At each measurement."""
        self._number = slot // self._period
        self._clusters.clear()
        for reading in self._gains.at(self._number):
            spans = reading.covers(self._number)
            gain_db = reading.block.gain_db[reading.instants(self._number, spans)]
            self.gain[reading.rows[spans]] = np.exp(NEPER_PER_DB * gain_db)
        self._split()

    def choose_links(self, serving: Ints) -> None:
        """A user's links stay until its serving cell, or one of its stronger half, is not among them."""
        rows, links = self._roster.rows, self.cell.shape[1]
        if not links or self._with_gains:
            return
        own = serving[rows, None] == np.arange(self.gain.shape[1])
        strongest = np.argsort(-np.where(own, np.inf, self.gain[rows]), axis=1, kind="stable")[:, :links]
        needed = strongest[:, : (links + self._settings.serving_cells) // 2]
        lacking = (needed[:, :, None] != self._wanted[rows, None]).all(axis=2).any(axis=1)
        for row, cells in zip(rows[lacking].tolist(), strongest[lacking], strict=True):
            self._wanted[row] = cells
            self._follow(row, -math.inf)

    def read_h(self, slot: int) -> None:
        for hold, feed in self._feeds.items():
            number = slot // (self._tick * hold)
            if self._copied.get(hold) != number:
                self._copied[hold] = number
                for reading in feed.at(number):
                    self._read(reading, number)

    def toward(self, rows: Ints, cells: Ints) -> Complexes:
        """[row, sub-band, user port, BS port]; zero for a link without H."""
        found = self.cell[rows] == cells[:, None]
        h: Complexes = self.h[rows, found.argmax(axis=1)]
        h[~found.any(axis=1)] = 0
        return h

    def faded_gain(self) -> Floats:
        """[user, cell]: the mean of |h|² where there is H, and else the gain."""
        gain, (rows, links) = self.gain.copy(), np.nonzero(self.cell >= 0)
        gain[rows, self.cell[rows, links]] = self.power[rows, links]
        return gain

    def clusters(self, row: int, cell: int) -> Ints:
        """[cluster, 3], as in a `Snapshot`, at the last measurement."""
        for reading in () if row in self._clusters else self._gains.at(self._number):
            for span in np.flatnonzero((reading.rows == row) & reading.covers(self._number)).tolist():
                self._clusters[row] = reading.block.clusters_at(int(reading.instants(self._number, span)))
        return self._clusters.get(row, {}).get(cell, _NO_CLUSTERS)

    def _gain_request(self, _: Sequence[int]) -> Request:
        return Request(self._gain_rate_hz, gains=True, channels=self._with_gains, clusters=self.reads_clusters)

    def _follow(self, row: int, after_s: float) -> None:
        """Has H synthesised anew after a time, with the hold that suits the user's top speed."""
        live, step_m = self._gains.users[row], self._settings.refresh_wavelengths * self._deployment.band.wavelength_m
        hold_s = min(step_m / max(live.user.route.top_speed_mps, 1e-9), _LONGEST_HOLD_S)
        hold = 2 ** int(math.log2(max(hold_s * self._tick_rate_hz, 1.0)))
        if hold not in self._feeds:
            rate_hz = self._tick_rate_hz / hold
            self._feeds[hold] = Feed(self._deployment, rate_hz, lambda rows: self._h_request(rate_hz, rows))
        if hold == self._hold[row]:
            self._feeds[hold].discard(row, after_s)
        else:
            if self._hold[row]:
                self._feeds[self._hold[row]].remove(row)
            self._feeds[hold].add(row, live)
        self._hold[row], self._copied[hold] = hold, -1

    def _h_request(self, rate_hz: float, rows: Sequence[int]) -> Request:
        return Request(rate_hz, channels={self._roster.names[row]: set(self._wanted[row].tolist()) for row in rows})

    def _read(self, reading: Reading, number: int) -> None:
        covered, responses = reading.covers(number), reading.block.responses
        if reading not in self._series:
            self._series[reading] = self._places(reading)
        if len(starting := reading.rows[covered & ~reading.begun]):
            self.cell[starting], self.h[starting], self.power[starting] = self._wanted[starting], 0, 0
            reading.begun |= covered
            self._split()
        _copy(responses.values.view(np.complex64), self._series[reading], covered, number, self.h, self.power)

    def _places(self, reading: Reading) -> Ints:
        block, responses = reading.block, reading.block.responses
        kept = (responses.start >= 0) & (block.series.count > 0)
        series = block.series.take(kept)
        rows = reading.rows[series.span]
        link = (self._wanted[rows] == series.station[:, None]).argmax(axis=1)
        first = reading.first[series.span] + series.first_instant - block.first_instant[series.span]
        ports = responses.user_ports[kept], responses.bs_ports[kept]
        return np.column_stack([series.span, rows, link, responses.start[kept] // 2, first, series.count, *ports])

    def _split(self) -> None:
        rows, links = np.nonzero(self.cell >= 0)
        self.weak[:] = self.gain
        self.weak[rows, self.cell[rows, links]] = 0
