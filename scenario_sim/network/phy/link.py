"""The radio link in either direction: CSI, power, precoding, and the SINR that results."""

from collections.abc import Callable

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.network.phy import sinr as air
from scenario_sim.network.phy.beams import BeamTracker
from scenario_sim.network.phy.cell_free import CellFreeCsi
from scenario_sim.network.phy.cellular import CellularCsi
from scenario_sim.network.phy.csi import Csi, Grants, Precode
from scenario_sim.network.phy.precoding import PRECODERS, linear_beams
from scenario_sim.network.radio.carrier import Carrier
from scenario_sim.network.radio.channels import Channels
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network, is_own
from scenario_sim.scenario.plugins import PolicyGuard, load_policy
from scenario_sim.simulation.deployment import Deployment

_NEW_INTERFERENCE = 0.25  # the weight of each measurement in the running mean


def _precoder(deployment: Deployment, name: str, clock: Callable[[], float]) -> Precode:
    def built_in(h: Complexes, _: Ints) -> Complexes:
        # A reported precoder or beam is stored as the channel to which it is the matched filter.
        beams = linear_beams(h.reshape(-1, *h.shape[2:]), name if name in PRECODERS else "mrt")
        return beams.reshape(*h.shape[:2], *beams.shape[1:])

    if not is_own(name):
        return built_in
    scenario, blame = deployment.scenario, PolicyGuard("precoder", name, clock)
    precoder = load_policy(name, "precode", place=f"{scenario.source}: network.precoder", folder=scenario.folder)

    def own(h: Complexes, cells: Ints) -> Complexes:
        weights = np.zeros_like(h).swapaxes(2, 3)
        for place, ports in enumerate(deployment.station_ports[cells].tolist()):
            if not (live := h[place].any(axis=2)).any():
                continue
            used = live.any(axis=0)
            csi = h[place][:, used, :ports]
            beams, shape = blame.call(np.asarray, blame.call(precoder.precode, csi)), csi.swapaxes(1, 2).shape
            if beams.dtype.kind not in "fc" or beams.shape != shape:
                raise blame.refuse(f"{beams.dtype} of shape {beams.shape}", f"Return complex weights of shape {shape}")
            beams = np.where(live[:, None, used], beams, 0)
            if not (power := (np.abs(beams) ** 2).sum(axis=(1, 2)).max()) <= 1 + 1e-5:
                raise blame.refuse(f"a power of {power:.4g}", "Keep each sub-band's finite, and at most 1")
            weights[place][:, :ports, used] = beams
        return weights

    return own


class RadioLink:
    """It remembers what was sent last, since that is what users and cells measure as interference."""

    snr: Floats  # [user], at a gain of 1: of a cell's power, or of the user's after power control
    interference: Floats  # [user, sub-band], over the noise: at the user, or at its cell in the uplink
    most_subbands: Ints  # [user]: those that its uplink power can fill

    def __init__(
        self,
        deployment: Deployment,
        settings: Network,
        *,
        carrier: Carrier,
        roster: UserRows,
        channels: Channels,
        tracker: BeamTracker | None,
        clock: Callable[[], float],
    ) -> None:
        self._carrier, self._roster, self._channels, self._ports = carrier, roster, channels, deployment.station_ports
        self.uplink, precode = settings.direction == "uplink", _precoder(deployment, settings.precoder, clock)
        self.csi: Csi = (
            CellFreeCsi(deployment, settings, carrier=carrier, roster=roster, channels=channels, precode=precode)
            if settings.cell_free
            else CellularCsi(
                deployment,
                settings,
                carrier=carrier,
                roster=roster,
                channels=channels,
                precode=precode,
                tracker=tracker,
            )
        )
        self._last: tuple[int, air.Streams, Ints, Complexes] | None = None  # slot, and the uplink's rows and signals
        self._sent, self._since = np.zeros(len(self._ports)), 0
        roster.keep(self, snr=carrier.downlink_snr, most_subbands=carrier.subbands)
        roster.keep(self, interference=np.zeros(carrier.subbands))

    def load(self, slot: int) -> Floats:
        """[cell]: the share of its power that each has sent since the last call."""
        load = self._sent / max(slot - self._since, 1)
        self._sent, self._since = np.zeros(len(load)), slot
        return load

    def sound(self, slot: int, rows: Ints, cells: Ints, margin: Floats) -> Callable[[], None]:
        """Measures CSI and interference now. The result delivers them. margin: [row], what an SNR is worth."""
        carrier, names = self._carrier, [self._roster.names[row] for row in rows]
        snr, most = self.snr[rows], self.most_subbands[rows]
        if self.uplink:
            snr = carrier.controlled_snr(gain := self._channels.gain[rows, cells])
            # Power may be spread thinner than its target, as long as the signal stays above the noise.
            least = np.minimum(snr, 1 / (gain * self._ports[cells] + 1e-300))
            most = np.clip(carrier.user_snr / (least * carrier.prbs.max()), 1, carrier.subbands).astype(int)
        old, known = self.interference[rows], self.csi.cell[rows] == cells
        weight = np.where(known, _NEW_INTERFERENCE, 1.0)[:, None]
        interference = old + weight * (self._interference(slot, rows, cells, known) - old)
        arrive = self.csi.sound(rows, cells, (snr * margin)[:, None] / (1 + interference))

        def deliver() -> None:
            kept = np.array([self._roster.names[row] == name for row, name in zip(rows, names, strict=True)])
            still = rows[kept]
            self.snr[still], self.most_subbands[still], self.interference[still] = (
                snr[kept],
                most[kept],
                interference[kept],
            )
            arrive(kept)

        return deliver

    def send(self, slot: int, rows: Ints, granted: Bools, layers: Ints) -> tuple[Floats, Floats]:
        """The expected and the real SINR: [block, sub-band, layer] each."""
        snr, links = self.snr[rows], self._channels.links
        if self.uplink:
            snr = np.minimum(snr, self._carrier.user_snr / (granted @ self._carrier.prbs)) / layers
        streams, expected, sent = self.csi.transmit(Grants(rows, granted, layers, snr, self.interference[rows]))
        if self.uplink:
            used = granted[..., None] & (np.arange(sent.shape[2]) < layers[:, None, None])
            sent = sent * (np.sqrt(snr)[:, None, None] * used)[..., None]
            sinr = air.uplink_sinr(links, streams, rows, sent)
        else:
            sinr = air.downlink_sinr(links, streams, rows, granted, snr[0], expected.shape[2])
            self._sent += streams.power().mean(axis=1)
        self._last = slot, streams, rows, sent
        return expected, sinr

    def _interference(self, slot: int, rows: Ints, cells: Ints, known: Bools) -> Floats | float:
        if not self._last or self._last[0] < slot - 1:
            return 0.0
        (_, streams, senders, sent), links, serves = self._last, self._channels.links, self.csi.serves
        if self.uplink:
            return air.uplink_interference(links, senders, sent, serves[senders], self._ports)[cells]
        own = serves[rows] & known[:, None]
        own[np.arange(len(rows)), cells] = True
        power = air.downlink_interference(links, streams, rows, own, self._channels.ports[rows])
        return power * self._carrier.downlink_snr
