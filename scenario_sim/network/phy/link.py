"""The radio link in either direction: CSI, power, precoding, and the SINR that results."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints, decibels
from scenario_sim.network.phy import nr
from scenario_sim.network.phy.beams import BeamTracker
from scenario_sim.network.phy.cell_free import CellFreeCsi
from scenario_sim.network.phy.cellular import CellularCsi
from scenario_sim.network.phy.csi import Beamforming, Csi, CsiState, Grants
from scenario_sim.network.phy.power_control import UplinkPower, control_power
from scenario_sim.network.phy.precoding import built_in_precoder, own_precoder
from scenario_sim.network.phy.sinr import (
    Streams,
    downlink_interference,
    downlink_sinr,
    uplink_interference,
    uplink_sinr,
)
from scenario_sim.network.policies import powers
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.radio.links import RadioLinks
from scenario_sim.network.state import UserRows, blank
from scenario_sim.scenario.network import UPLINK, Network
from scenario_sim.scenario.plugins import PolicyGuard, policy_of
from scenario_sim.scenario.policies import is_own
from scenario_sim.simulation.deployment import Deployment

_NEW_INTERFERENCE = 0.25  # the weight of each measurement in the running mean
_SHORT_BLOCK_BITS = 48


@dataclass
class LinkReport:
    """What link adaptation knows of each user, beside its CSI."""

    interference: Floats  # [user, sub-band], over the noise: at the user, or at its cell in the uplink
    reported: Floats  # the same, as far as a quantised CQI tells it
    snr: Floats = blank(1.0)  # at a gain of 1: of its cell's power, or of its own in a PRB after power control
    most_prbs: Ints = blank(2**31)  # that its uplink power can fill
    heard: Bools = blank(True)  # False beyond the uplink's reach


class Sounding(NamedTuple):
    """CSI on its way."""

    due: int  # slot
    rows: Ints
    numbers: Ints  # of those users, since a row may change hands
    csi: CsiState
    report: LinkReport


class Sent(NamedTuple):
    """What went over the air in one slot."""

    slot: int
    streams: Streams
    rows: Ints
    signals: Complexes  # of the uplink


@dataclass
class _Memory:
    """A link's state beside that of its users."""

    useful_users: Ints  # [cell]
    on_its_way: deque[Sounding] = field(default_factory=deque)
    last: Sent | None = None  # It is what users and cells measure as interference.


class RadioLink:
    """The physical layer of one direction: sounding, power, beams, and the SINR that results."""

    def __init__(
        self,
        deployment: Deployment,
        settings: Network,
        direction: str,
        *,
        carriers: Carriers,
        users: UserRows,
        links: RadioLinks,
        tracker: BeamTracker | None,
        clock: Callable[[], float],
    ) -> None:
        self.direction = direction
        self.uplink = direction == UPLINK
        self._settings = settings
        self._carriers = carriers
        self._users = users
        self._gains = links.gains.state
        self._channels = links.start_data()
        self._ports = deployment.station_ports
        self._cqi_db = nr.cqi_thresholds_db(settings.mcs_table, settings.implementation_loss_db)
        table = nr.mcs_table(settings.mcs_table, settings.implementation_loss_db)
        self._least_sinr = 10 ** (nr.threshold_db(table, _SHORT_BLOCK_BITS)[0] / 10)
        self.policy = (
            policy_of(deployment.scenario, "network.precoder", settings.precoder, "precode")
            if is_own(settings.precoder)
            else None
        )
        precode = (
            own_precoder(deployment, self.policy, PolicyGuard("precoder", settings.precoder, clock))
            if self.policy
            else built_in_precoder(settings.precoder)
        )
        shared: Any = {"carriers": carriers, "users": users, "links": links, "precode": precode}
        self.csi: Csi = (
            CellFreeCsi(deployment, settings, direction, **shared)
            if settings.cell_free
            else CellularCsi(deployment, settings, direction, tracker=tracker, **shared)
        )
        self.state = users.declare(LinkReport(np.zeros(carriers.subbands), np.zeros(carriers.subbands)))
        self.memory = users.keep(_Memory(np.full(len(self._ports), settings.max_users)))

    def sound(self, slot: int, due: int, rows: Ints, cells: Ints) -> None:
        """Measures CSI and interference now, to be used from slot `due` on."""
        known = self.csi.state.cell[rows] == cells
        old = self.state.interference[rows]
        weight = np.where(known, _NEW_INTERFERENCE, 1.0)[:, None]
        interference = old + weight * (self._interference(slot, rows, cells, known) - old)
        snr, most_prbs, heard = self._power(rows, cells, interference)
        usable = np.minimum(snr, self._carriers.user_snr / most_prbs) if self.uplink else snr
        csi = self.csi.sound(rows, cells, usable, interference)
        self.memory.useful_users = self.csi.useful_users(rows, cells)
        reported = interference
        if self._settings.link_adaptation == "cqi" and not (self.uplink or self._settings.cell_free):
            reported = self._as_cqi_tells(rows, csi, snr, interference)
        report = LinkReport(interference, reported, snr, most_prbs, heard)
        self.memory.on_its_way.append(Sounding(due, rows, self._users.number[rows], csi, report))

    def deliver(self, slot: int) -> None:
        """The CSI that is due, of the users who are still there."""
        waiting = self.memory.on_its_way
        while waiting and waiting[0].due <= slot:
            sounding = waiting.popleft()
            kept = self._users.number[sounding.rows] == sounding.numbers
            for state, fresh in ((self.csi.state, sounding.csi), (self.state, sounding.report)):
                for name, values in vars(fresh).items():
                    vars(state)[name][sounding.rows[kept]] = values[kept]

    def layer_snr(self, rows: Ints, prbs: Ints, layers: Ints) -> Floats:
        """[block], at a gain of 1: of the cell's whole power, or in the uplink of one layer in a PRB."""
        snr = self.state.snr[rows]
        return np.minimum(snr, self._carriers.user_snr / prbs.sum(axis=1)) / layers if self.uplink else snr

    def form_beams(self, slot: int, rows: Ints, prbs: Ints, layers: Ints) -> Beamforming:
        """prbs: [block, sub-band]"""
        self._channels.read(slot, rows)
        snr = self.layer_snr(rows, prbs, layers)
        return self.csi.transmit(Grants(rows, prbs, prbs > 0, layers, snr, self.state.reported[rows]))

    def send(self, slot: int, beams: Beamforming, rows: Ints, prbs: Ints, layers: Ints) -> tuple[Floats, Floats]:
        """The SINR [block, sub-band, layer], and the share of its power that each cell sends [cell]."""
        carriers = self._carriers
        links = self._channels.links
        streams = beams.streams
        signals = beams.steering
        fill = prbs / carriers.prbs[self.csi.state.cell[rows]]
        if self.uplink:
            used = np.arange(signals.shape[2]) < layers[:, None, None]
            power = (self.layer_snr(rows, prbs, layers)[:, None] * fill)[..., None] * used
            signals = signals * np.sqrt(power)[..., None]
            sinr = uplink_sinr(links, streams, rows, signals, fill)
            sent = np.zeros(len(self._ports))
        else:
            strongest = carriers.downlink_snr.max()
            relative = carriers.downlink_snr / strongest
            if relative.min() < 1 or (fill != (prbs > 0)).any():
                shares = np.zeros((len(self._users), carriers.subbands))
                shares[rows] = fill
                streams = streams.scaled(relative, shares)
            sinr = downlink_sinr(links, streams, rows, fill, strongest, beams.expected.shape[2])
            sent = (streams.power() * carriers.prbs).sum(axis=1) / (carriers.prbs.sum(axis=1) * relative)
        self.memory.last = Sent(slot, streams, rows, signals)
        return sinr, sent

    def _power(self, rows: Ints, cells: Ints, interference: Floats) -> UplinkPower:
        carriers = self._carriers
        if not self.uplink:
            snr = carriers.downlink_snr[cells]
            snr = np.full(len(rows), carriers.downlink_snr.max()) if self._settings.cell_free else snr
            return UplinkPower(snr, carriers.prbs[cells].sum(axis=1), np.ones(len(rows), bool))
        gain = self._gains.measured[rows, cells]
        ports = self._ports[cells]
        faded = powers(self._channels.toward(rows, cells)).mean(axis=1).max(axis=1) / ports
        if self._settings.cell_free:  # Its other cells hear it too.
            faded = np.sort(self._gains.gain[rows], axis=1)[:, -self._settings.serving_cells :].sum(axis=1)
        return control_power(carriers, cells, ports, gain, faded / (1 + interference.mean(axis=1)), self._least_sinr)

    def _as_cqi_tells(self, rows: Ints, csi: CsiState, snr: Floats, interference: Floats) -> Floats:
        """A user reports the CQI of a layer with the cell's usual share of power. The cell knows no more than that."""
        sharers = np.minimum(self.memory.useful_users, np.bincount(csi.cell, minlength=len(self._ports)))[csi.cell]
        streams = sharers * self.csi.ranks(rows, sharers)
        sinr_db = decibels(powers(csi.h[:, :, 0]) * (snr / streams)[:, None] / (1 + interference) + 1e-30)
        cqi = np.searchsorted(self._cqi_db, sinr_db, "right").clip(1) - 1
        return np.asarray((1 + interference) * 10 ** ((sinr_db - self._cqi_db[cqi]) / 10) - 1).clip(1e-6 - 1)

    def _interference(self, slot: int, rows: Ints, cells: Ints, known: Bools) -> Floats | float:
        last = self.memory.last
        if not last or last.slot < self._carriers.pattern.previous(self.direction, slot):
            return 0.0
        links = self._channels.links
        serves = self.csi.state.serves
        if self.uplink:
            return uplink_interference(links, last.rows, last.signals, serves[last.rows], self._ports)[cells]
        own = serves[rows] & known[:, None]
        own[np.arange(len(rows)), cells] = True
        power = downlink_interference(links, last.streams, rows, own, self._gains.ports[rows])
        return np.asarray(power * self._carriers.downlink_snr.max())
