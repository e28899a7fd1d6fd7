"""One slot: who is offered to each scheduler, the blocks that result, and their fate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints, decibels
from scenario_sim.network.mac.adaptation import Adaptation, Feedback
from scenario_sim.network.mac.harq import FailedBlock, Harq
from scenario_sim.network.mac.queues import Queues
from scenario_sim.network.mac.schedulers import Slot, by_priority
from scenario_sim.network.phy import nr
from scenario_sim.network.phy.link import RadioLink
from scenario_sim.network.radio.carrier import Carrier
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment

_ROUND_TRIP_SLOTS, _SPARE = 8, 1.1


class Candidates(NamedTuple):
    """What one cell's scheduler chooses from."""

    rows: Ints
    slot: Slot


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
    prbs: Ints
    delivered_bits: Ints  # without padding


class Mac:
    """The MAC of all cells. Retransmissions go first, and a user gets one transport block in a slot."""

    key: Ints  # [user]: of its decoding errors
    average_rate: Floats  # [user], in bit/s/Hz
    margin: Floats  # [user]: the share of its single-user SINR that a block like its last would count on
    _last_served: Ints
    _crowd: Floats  # the mean number of users on the sub-bands of its last block
    _subband_bytes: Floats  # what a sub-band carried last

    def __init__(
        self,
        deployment: Deployment,
        settings: Network,
        carrier: Carrier,
        roster: UserRows,
        link: RadioLink,
        queues: Queues,
    ) -> None:
        self._settings, self._carrier, self._roster, self._link, self._queues = settings, carrier, roster, link, queues
        self._names, self._ports = deployment.station_names, deployment.station_ports
        self._max_users = np.minimum(settings.max_users, self._ports * settings.serving_cells)
        self._table = nr.mcs_table(settings.mcs_table, settings.implementation_loss_db)
        self._adaptation = Adaptation(settings, roster, len(self._table) - 1)
        round_trip = carrier.slots(settings.harq_rtt_s) if settings.harq_rtt_s else _ROUND_TRIP_SLOTS
        self.harq = Harq(
            roster, queues, processes=settings.harq_processes, attempts=settings.harq_attempts, round_trip=round_trip
        )
        self.clusters: Callable[[int, int], Ints] | None = None  # of a row and a cell
        self.busy_prbs = np.zeros(len(self._names))  # [cell], summed over slots
        self._forgetting, self._full = (
            min(settings.slot_s / settings.averaging_s, 1.0),
            settings.traffic.kind == "full-buffer",
        )
        self._repeats: list[FailedBlock] = []
        self._taken = np.zeros((len(self._names), carrier.subbands), np.int64)  # users
        roster.keep(self, key=0, average_rate=0.0, _last_served=-1, _subband_bytes=1e-9, margin=1.0, _crowd=1.0)

    def offers(self, number: int, serving: Ints) -> list[Candidates]:
        """serving: [user], −1 for those who cannot be reached now."""
        self._adaptation.run_to(number)
        self.average_rate *= 1 - self._forgetting
        ready, self._taken[:], self._repeats = (serving >= 0) & (serving == self._link.csi.cell), 0, []
        for block in self.harq.due(number):
            cell = serving[block.row]
            if ready[block.row] and self._taken[cell, block.granted].max() < self._max_users[cell]:
                self._repeats.append(block)
                self._taken[cell] += block.granted
                ready[block.row] = False
        rows = np.flatnonzero(ready & (self._queues.unsent > 0))
        if not len(rows):
            return []
        by_cell: dict[int, list[int]] = {}
        rows = rows[self.harq.has_process(rows, number)]
        self.margin[rows] = 10 ** (-self._margins(rows)[0] / 10) / self._crowd[rows]
        for row, cell in zip(rows.tolist(), serving[rows].tolist(), strict=True):
            by_cell.setdefault(cell, []).append(row)
        return self._describe(number, sorted(by_cell.items()))

    def _margins(self, rows: Ints) -> tuple[Floats, Ints, Floats]:
        """[row] each: the margin in dB, and the sharing and the interference in dB that it is for."""
        shared, interference_db = (self._crowd[rows] > 1).astype(np.int64), np.zeros(len(rows))
        if not self._settings.cell_free:  # There the pilots tell what to expect, and not the reports.
            interference_db = decibels(1 + self._link.interference[rows].mean(axis=1))
        return self._adaptation.margin_db(rows, shared, interference_db), shared, interference_db

    def _describe(self, number: int, by_cell: list[tuple[int, list[int]]]) -> list[Candidates]:
        link, queues, time_s, offers = self._link, self._queues, number / self._carrier.slots_per_s, []
        needed = np.minimum(np.ceil(_SPARE * queues.unsent / self._subband_bytes), link.most_subbands).astype(np.int64)
        delay_s, amplitude = np.maximum(time_s - queues.head_s, 0.0), np.sqrt(link.snr)[:, None, None]
        for cell, listed in by_cell:
            rows, most = np.array(listed), int(self._max_users[cell])
            slot = Slot(
                time_s=time_s,
                base_station=self._names[cell],
                users=[self._roster.names[row] for row in listed],
                csi=(link.csi.offered(rows) * amplitude[rows]).swapaxes(0, 1),
                max_users=most,
                average_rates=self.average_rate[rows],
                waited=number - self._last_served[rows],
                clusters=[self.clusters(row, cell) for row in listed] if self.clusters else [],
                interference=link.interference[rows].T,
                margin=self.margin[rows],
                queued_bytes=queues.unsent[rows],
                needed_subbands=needed[rows],
                head_delay_s=delay_s[rows],
                time_left_s=queues.deadline_s - delay_s[rows],
                room=most - self._taken[cell],
            )
            offers.append(Candidates(rows, slot))
        return offers

    def send(self, number: int, offers: list[Candidates], choices: list[Bools]) -> TransportBlocks | None:
        """choices: [sub-band, user] for each offer."""
        if not (offers or self._repeats):
            return None
        repeats, cell_of, carrier = self._repeats, self._link.csi.cell, self._carrier
        rows, granted = self._grants(offers, choices)
        if not len(rows):
            return None
        cells, prbs, fresh = cell_of[rows], granted * carrier.prbs, slice(len(repeats), None)
        sharers = self._taken[cells] * granted
        # In a cell-free network, more cells send than schedule.
        self.busy_prbs += (self._link.csi.serves[rows].T @ granted) @ carrier.prbs
        layers = np.minimum(self._link.csi.rank[rows], np.maximum(self._ports[cells] // sharers.max(axis=1), 1))
        layers[: len(repeats)] = [block.layers for block in repeats]
        expected, sinr = self._link.send(number, rows, granted, layers)

        subbands = granted.sum(axis=1)
        self._crowd[rows], self._last_served[rows] = sharers.sum(axis=1) / subbands, number
        margin_db, shared, interference_db = self._margins(rows)
        attempt, target = np.ones(len(rows), np.int64), self._settings.target_bler
        mcs, bits, promised_db = nr.choose_mcs(
            self._table, expected, margin_db, prbs, layers, carrier.data_elements, target
        )
        for at, block in enumerate(repeats):
            mcs[at], bits[at], attempt[at] = block.mcs, block.bits, block.attempts + 1
            sinr[at] += block.sinr
        sinr_db, ok = nr.decode(self._table, sinr, prbs, layers, mcs, bits, self.key[rows], number)

        feedback = Feedback(*(each[fresh] for each in (rows, shared, promised_db - sinr_db, interference_db, mcs, ok)))
        self._adaptation.expect(number + self.harq.round_trip, feedback)
        self._subband_bytes[rows] = bits / (8 * subbands)
        sent = TransportBlocks(rows, cells, mcs, sinr_db, bits, attempt, ok, layers, prbs.sum(axis=1), bits * ok)
        self._settle(number, sent, granted, sinr)
        self.average_rate[rows] += sent.delivered_bits * (self._forgetting * carrier.slots_per_s / carrier.band_hz)
        return sent

    def _grants(self, offers: list[Candidates], choices: list[Bools]) -> tuple[Ints, Bools]:
        """Rows and sub-bands [block, sub-band], retransmissions first. Choices beyond the room are cut."""
        rows = [np.array([block.row for block in self._repeats], np.int64)]
        granted = [np.array([block.granted for block in self._repeats], bool).reshape(-1, self._carrier.subbands)]
        for (offered, slot), chosen in zip(offers, choices, strict=True):
            if ((counts := chosen.sum(axis=1)) > slot.room).any():
                chosen = by_priority(slot, np.where(chosen, slot.waited, -np.inf))
                counts = chosen.sum(axis=1)
            self._taken[self._link.csi.cell[offered[0]]] += counts
            served = chosen.any(axis=0)
            rows.append(offered[served])
            granted.append(chosen.T[served])
        return np.concatenate(rows), np.ascontiguousarray(np.concatenate(granted))

    def _settle(self, number: int, sent: TransportBlocks, granted: Bools, sinr: Floats) -> None:
        """Moves the blocks' bytes between queues and HARQ. A packet is delivered at the end of the slot."""
        end_s, first, queues = (number + 1) / self._carrier.slots_per_s, len(self._repeats), self._queues
        for at, block in enumerate(self._repeats):
            self.harq.repeated(block, number, sinr[at], bool(sent.ok[at]))
            if sent.ok[at] and not self._full:
                sent.delivered_bits[at] = 8 * queues.deliver(block.row, block.segments, end_s)
        process = self.harq.occupy(sent.rows[first:], number)
        for at in (first + np.flatnonzero(~sent.ok[first:])).tolist() if self._full else range(first, len(sent.rows)):
            row, bits = int(sent.rows[at]), int(sent.bits[at])
            segments = [] if self._full else queues.take(row, bits // 8)
            if sent.ok[at]:
                sent.delivered_bits[at] = 8 * queues.deliver(row, segments, end_s)
            else:
                failed = FailedBlock(
                    row=row,
                    process=process[at - first],
                    granted=granted[at],
                    layers=sent.layers[at],
                    mcs=sent.mcs[at],
                    bits=bits,
                    segments=segments,
                    sinr=sinr[at],
                    attempts=1,
                    due=number + self.harq.round_trip,
                )
                self.harq.add(failed)
