"""One slot of one direction: who is offered to each scheduler, the blocks that result, and their fate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints, decibels
from scenario_sim.engine.users import LiveUser
from scenario_sim.network.mac.adaptation import Feedback, LinkAdaptation
from scenario_sim.network.mac.harq import FailedBlock, Harq
from scenario_sim.network.mac.offers import CellRoom, Offer
from scenario_sim.network.mac.queues import Closed, Queues
from scenario_sim.network.mac.schedulers import within_room
from scenario_sim.network.mac.traffic import PacketFeed
from scenario_sim.network.phy import nr
from scenario_sim.network.phy.link import RadioLink
from scenario_sim.network.policies import read_only
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.state import TIME_SLACK_S, UserRows, blank
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.core import Engine
from scenario_sim.streams import stream_key

_ROUND_TRIP_SLOTS = 8
_SPARE = 1.1


class TransportBlocks(NamedTuple):
    """The transport blocks of one slot."""

    rows: Ints
    cell: Ints
    mcs: Ints
    sinr_db: Floats
    bits: Ints
    attempt: Ints
    ok: Bools
    layers: Ints
    prbs: Ints  # [block, sub-band]
    delivered_bits: Ints  # without padding
    used: Floats  # [cell]: the share of its PRBs that carry anything
    power: Floats  # [cell]: the share of its power that it sends


@dataclass
class MacState:
    """What the MAC remembers of each user."""

    key: Ints = blank(0)  # of its decoding errors
    average_rate: Floats = blank(0.0)  # in bit/s/Hz
    last_served: Ints = blank(-1)
    sharers: Floats = blank(1.0)  # the mean number of users on the sub-bands of its last block
    prb_bytes: Floats = blank(1e-9)  # what a PRB carried last


class Mac:
    """The MAC of all cells in one direction. Retransmissions go first, and a user gets one block in a slot."""

    def __init__(
        self, engine: Engine, settings: Network, carriers: Carriers, users: UserRows, link: RadioLink, closed: Closed
    ) -> None:
        deployment = engine.deployment
        self.direction = link.direction
        self.link = link
        self.queues = Queues(settings, users, closed)
        self.packets = PacketFeed(engine, settings, link.direction, users, self.queues)
        self.harq = Harq(settings, users, self.queues)
        self.state = users.declare(MacState())
        self.clusters: Callable[[int, int], Ints] | None = None  # of a row and a cell
        self._settings = settings
        self._carriers = carriers
        self._users = users
        self._seed = deployment.scenario.seed
        self._names = deployment.station_names
        self._max_users = np.minimum(settings.max_users, deployment.station_ports * settings.serving_cells)
        self._table = nr.mcs_table(settings.mcs_table, settings.implementation_loss_db)
        self._adaptation = LinkAdaptation(settings, users, len(self._table) - 1)
        self._round_trip = carriers.slots(settings.harq_rtt_s) if settings.harq_rtt_s else _ROUND_TRIP_SLOTS
        self._forgetting = min(settings.slot_s / settings.averaging_s, 1.0)
        # The slot in hand: its retransmissions, and the users on each sub-band [cell, sub-band].
        self._repeats: list[FailedBlock] = []
        self._taken = np.zeros((len(self._names), carriers.subbands), np.int64)

    def admit(self, row: int, live: LiveUser) -> None:
        self.state.key[row] = stream_key(self._seed, "decoding", live.name)
        self.packets.admit(row, live)

    def release(self, row: int, leave_s: float, fate: str) -> None:
        self.harq.flush(row)
        self.packets.release(row, leave_s)
        self.queues.close(row, leave_s, fate)

    def offer(self, number: int, serving: Ints) -> Offer | None:
        """For a slot with symbols of this direction. serving: [user], −1 for those who cannot be reached now."""
        carriers = self._carriers
        self.packets.run_to(carriers.pattern.decided(self.direction, number) / carriers.slots_per_s + TIME_SLACK_S)
        self.queues.expire((number + 1) / carriers.slots_per_s)
        self._adaptation.run_to(number)
        self.state.average_rate *= (1 - self._forgetting) ** (
            number - carriers.pattern.previous(self.direction, number)
        )
        ready = (serving >= 0) & (serving == self.link.csi.state.cell) & self.link.state.heard
        self._taken[:] = 0
        self._repeats = []
        symbols = carriers.pattern.symbols(self.direction, number)
        for block in self.harq.due(number):
            cell = serving[block.row]
            granted = block.prbs > 0
            if (
                ready[block.row]
                and block.symbols <= symbols
                and self._taken[cell, granted].max() < self._max_users[cell]
            ):
                self._repeats.append(block)
                self._taken[cell] += granted
                ready[block.row] = False
        rows = np.flatnonzero(ready & (self.queues.state.unsent > 0))
        rows = rows[self.harq.has_process(rows, number)]
        return self._describe(number, rows[np.argsort(serving[rows], kind="stable")], serving) if len(rows) else None

    def _margins(self, rows: Ints) -> tuple[Floats, Ints, Floats]:
        """[row] each: the margin in dB, and the sharing and the interference in dB that it is for."""
        shared = (self.state.sharers[rows] > 1).astype(np.int64)
        interference_db = np.zeros(len(rows))
        if not self._settings.cell_free:  # There the pilots tell what to expect, and not the reports.
            interference_db = decibels(1 + self.link.state.interference[rows].mean(axis=1))
        return self._adaptation.margin_db(rows, shared, interference_db), shared, interference_db

    def _describe(self, number: int, rows: Ints, serving: Ints) -> Offer:
        """rows: sorted by cell."""
        link = self.link
        queues = self.queues.state
        cells = serving[rows]
        time_s = number / self._carriers.slots_per_s
        most_prbs = link.state.most_prbs[rows]
        needed_prbs = np.minimum(_SPARE * queues.unsent[rows] / self.state.prb_bytes[rows], most_prbs)
        delay_s = np.maximum(time_s - queues.head_s[rows], 0.0)
        amplitude = np.sqrt(link.layer_snr(rows, most_prbs[:, None], np.ones(len(rows))))[:, None, None]
        by_user = {
            "average_rates": self.state.average_rate[rows],
            "waited": number - self.state.last_served[rows],
            "margin": 10 ** (-self._margins(rows)[0] / 10) / self.state.sharers[rows],
            "queued_bytes": queues.unsent[rows],
            "needed_subbands": np.ceil(needed_prbs / self._carriers.prbs[cells].mean(axis=1) - 1e-9)
            .clip(1)
            .astype(np.int64),
            "head_delay_s": delay_s,
            "time_left_s": queues.deadline_s[rows] - delay_s,
            "priority": queues.priority[rows],
        }
        useful_users = np.minimum(link.memory.useful_users, self._max_users)
        room = read_only(self._max_users[:, None] - self._taken)
        return Offer(
            time_s=time_s,
            direction=self.direction,
            rows=rows,
            users=[self._users.names[row] for row in rows.tolist()],
            cell=cells,
            cells=CellRoom(self._names, self._max_users, useful_users, room),
            by_user={name: read_only(values) for name, values in by_user.items()},
            interference=read_only(link.state.reported[rows]),
            csi=lambda own: link.csi.offered(rows[own]) * amplitude[own],
            clusters=self.clusters,
        )

    def send(self, number: int, offer: Offer | None, chosen: Bools | None) -> TransportBlocks | None:
        """chosen: [sub-band, user] of the offer."""
        rows = np.array([block.row for block in self._repeats], np.int64)
        prbs = np.array([block.prbs for block in self._repeats], np.int64).reshape(-1, self._carriers.subbands)
        if offer and chosen is not None:
            new_rows, new_prbs = self._grants(offer, chosen)
            rows = np.append(rows, new_rows)
            prbs = np.ascontiguousarray(np.vstack([prbs, new_prbs]))
        if not len(rows):
            return None
        link = self.link
        state = self.state
        carriers = self._carriers
        repeats = self._repeats
        fresh = slice(len(repeats), None)
        cells = link.csi.state.cell[rows]
        sharers = self._taken[cells] * (prbs > 0)
        layers = link.csi.ranks(rows, sharers.max(axis=1))
        layers[: len(repeats)] = [block.layers for block in repeats]
        beams = link.form_beams(number, rows, prbs, layers)

        state.sharers[rows] = sharers.sum(axis=1) / (prbs > 0).sum(axis=1)
        state.last_served[rows] = number
        margin_db, shared, interference_db = self._margins(rows)
        needed_bits = 8 * self.queues.state.unsent[rows]
        needed_bits[: len(repeats)] = np.inf
        symbols = carriers.pattern.symbols(self.direction, number)
        planned_snr = link.layer_snr(rows, prbs, layers)
        mcs, bits, promised_db = nr.choose_mcs(
            self._table,
            beams.expected,
            margin_db,
            prbs,
            layers,
            needed_bits,
            carriers.data_elements(symbols),
            self._settings.target_bler,
        )
        promised_db += decibels(link.layer_snr(rows, prbs, layers) / planned_snr)  # Fewer PRBs get more power each.
        sinr, power = link.send(number, beams, rows, prbs, layers)
        attempt = np.ones(len(rows), np.int64)
        for at, block in enumerate(repeats):
            mcs[at] = block.mcs
            bits[at] = block.bits
            attempt[at] = block.attempts + 1
            sinr[at] += block.sinr
        sinr_db, ok = nr.decode(self._table, sinr, prbs, layers, mcs, bits, state.key[rows], number)

        due = number + self._round_trip + carriers.pattern.feedback_wait(self.direction, number)
        feedback = Feedback(*(each[fresh] for each in (rows, shared, promised_db - sinr_db, interference_db, mcs, ok)))
        self._adaptation.expect(due, feedback)
        state.prb_bytes[rows] = bits / (8 * prbs.sum(axis=1))
        # In a cell-free network, more cells send than schedule.
        used = np.minimum(link.csi.state.serves[rows].T @ prbs, carriers.prbs).sum(axis=1) / carriers.prbs.sum(axis=1)
        sent = TransportBlocks(rows, cells, mcs, sinr_db, bits, attempt, ok, layers, prbs, bits * ok, used, power)
        self._settle(sent, sinr, end_s=(number + 1) / carriers.slots_per_s, due=due, symbols=symbols)
        state.average_rate[rows] += (
            sent.delivered_bits * self._forgetting * carriers.slots_per_s / carriers.bandwidth_hz[cells]
        )
        return sent

    def _grants(self, offer: Offer, chosen: Bools) -> tuple[Ints, Ints]:
        """Rows and PRBs [block, sub-band] of the new blocks. Choices beyond the room or the power are cut."""
        prbs = within_room(offer, chosen).T * self._carriers.prbs[offer.cell]
        if self.link.uplink:
            prbs = np.diff(np.minimum(prbs.cumsum(axis=1), self.link.state.most_prbs[offer.rows, None]), prepend=0)
        self._taken[offer.cell[offer.firsts]] += np.add.reduceat(prbs > 0, offer.firsts, dtype=np.int64)
        served = prbs.any(axis=1)
        return offer.rows[served], prbs[served]

    def _settle(self, sent: TransportBlocks, sinr: Floats, *, end_s: float, due: int, symbols: int) -> None:
        """Moves the blocks' bytes between queues and HARQ. A packet is delivered at the end of the slot."""
        queues = self.queues
        first = len(self._repeats)
        full = np.isinf(queues.state.unsent[sent.rows])
        for at, block in enumerate(self._repeats):
            self.harq.repeated(block, due, sinr[at], bool(sent.ok[at]))
            if sent.ok[at] and not full[at]:
                sent.delivered_bits[at] = 8 * queues.deliver(block.row, block.segments, end_s)
        process = self.harq.occupy(sent.rows[first:], due)
        for at in (first + np.flatnonzero(~(sent.ok & full)[first:])).tolist():
            row = int(sent.rows[at])
            bits = int(sent.bits[at])
            segments = [] if full[at] else queues.take(row, bits // 8)
            if sent.ok[at]:
                sent.delivered_bits[at] = 8 * queues.deliver(row, segments, end_s)
                continue
            failed = FailedBlock(
                row=row,
                process=process[at - first],
                prbs=sent.prbs[at],
                symbols=symbols,
                layers=sent.layers[at],
                mcs=sent.mcs[at],
                bits=bits,
                segments=segments,
                sinr=sinr[at],
                attempts=1,
                due=due,
            )
            self.harq.add(failed)
