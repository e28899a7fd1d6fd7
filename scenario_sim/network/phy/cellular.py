"""CSI and precoding where one cell serves a user: by reciprocity, from the codebook, or on an analogue beam."""

import numpy as np

from scenario_sim.arrays import Complexes, Floats, Ints
from scenario_sim.compiler import kernel
from scenario_sim.network.phy.beams import BeamTracker
from scenario_sim.network.phy.codebook import CODEBOOK_OVERSAMPLING, beam_grids, type_one_report, type_two_report
from scenario_sim.network.phy.csi import Beamforming, CsiState, Draws, Grants, Precode, complex_noise
from scenario_sim.network.phy.rank import RankAdaptation, Trial
from scenario_sim.network.phy.sinr import LAYERS, Streams
from scenario_sim.network.policies import powers
from scenario_sim.network.radio.carrier import Carriers, reference_elements
from scenario_sim.network.radio.links import RadioLinks
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import UPLINK, Network
from scenario_sim.scenario.policies import is_own
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.streams import generator

_TYPE_2_LAYERS = 4
_NULLED_CELLS = 2  # whose interference a trial takes as coming from certain directions


@kernel
def _arrange(place: Ints, places: int, grants: Grants) -> tuple[Ints, Ints]:
    """[place, sub-band, column]: each column's stream and block, or −1. place: [block]."""
    used = np.zeros((places, grants.granted.shape[1]), np.int64)
    most = 1
    for block in range(len(place)):
        for band in range(used.shape[1]):
            used[place[block], band] += grants.layers[block] * grants.granted[block, band]
            most = max(most, used[place[block], band])
    stream = np.full((places, used.shape[1], most), -1)
    blocks = stream.copy()
    for block in range(len(place)):
        for band in range(used.shape[1]):
            for layer in range(grants.layers[block] * grants.granted[block, band]):
                used[place[block], band] -= 1
                at = place[block], band, used[place[block], band]
                stream[at] = grants.rows[block] * LAYERS + layer
                blocks[at] = block
    return stream, blocks


@kernel
def _whitened(csi: Complexes, rows: Ints, grants: Grants, stream: Ints, blocks: Ints) -> Complexes:
    """[place, sub-band, column, BS port], scaled so that noise and interference are 1. rows: of each block in `csi`."""
    places, bands, columns = stream.shape
    h = np.zeros((places, bands, columns, csi.shape[3]), np.complex128)
    for place, band, column in np.ndindex(stream.shape):
        block = blocks[place, band, column]
        if block >= 0:
            scale = (grants.snr[block] / (1 + grants.interference[block, band])) ** 0.5
            for port in range(csi.shape[3]):
                h[place, band, column, port] = (
                    csi[rows[block], band, stream[place, band, column] % LAYERS, port] * scale
                )
    return h


@kernel
def _expect(coupling: Complexes, noise: Floats, stream: Ints, blocks: Ints, sinr: Floats) -> None:
    """coupling: [place, sub-band, received, sent]. sinr: [block, sub-band, layer]."""
    for place, band, column in np.ndindex(stream.shape):
        block = blocks[place, band, column]
        if block >= 0:
            rest = noise[place, band, column] + 1e-300
            own = coupling[place, band, column]
            for other in range(len(own)):
                rest += (other != column) * (own[other].real ** 2 + own[other].imag ** 2)
            sinr[block, band, stream[place, band, column] % LAYERS] = abs(own[column]) ** 2 / rest


def _arranged(csi: Complexes, grants: Grants, own: Ints, cells: int) -> tuple[Ints, Ints, Ints, Complexes]:
    """Each cell's place or −1, and by place the streams, their blocks and their CSI. own: each block's cell."""
    sending = np.bincount(own, minlength=cells) > 0
    place = np.where(sending, np.cumsum(sending) - 1, -1)
    stream, blocks = _arrange(place[own], int(sending.sum()), grants)
    return place, stream, blocks, _whitened(csi, grants.rows, grants, stream, blocks)


def cell_streams(csi: Complexes, grants: Grants, own: Ints, cells: int, precode: Precode) -> Streams:
    """The downlink beams for some grants, in double precision. csi: [user, sub-band, layer, BS port]."""
    place, stream, _, h = _arranged(csi, grants, own, cells)
    weights = precode(h, np.flatnonzero(place >= 0)) if len(h) else h.swapaxes(2, 3)
    return Streams(place, np.ascontiguousarray(weights.swapaxes(2, 3)), stream)


def _equal_users(layers: Ints, blocks: Ints) -> Floats:
    """[place, sub-band, column]: amplitudes that turn equal powers of streams into equal powers of users."""
    share = (blocks >= 0) / layers[blocks]
    return np.asarray(
        np.sqrt(share * (blocks >= 0).sum(axis=2, keepdims=True) / (share.sum(axis=2, keepdims=True) + 1e-30))
    )


def _eigen_layers(h: Complexes, count: int) -> tuple[Complexes, Complexes]:
    """The strongest layers' channels [user, sub-band, layer, BS port], and the user's weights for them."""
    if h.shape[2] == 1:
        return h, np.ones((*h.shape[:3], 1))
    steering = np.linalg.eigh(h @ h.conj().swapaxes(2, 3))[1][..., ::-1][..., :count].conj().swapaxes(2, 3)
    return steering @ h, steering


class CellularCsi:
    """The CSI of cells that each precode for their own users."""

    def __init__(
        self,
        deployment: Deployment,
        settings: Network,
        direction: str,
        *,
        carriers: Carriers,
        users: UserRows,
        links: RadioLinks,
        precode: Precode,
        tracker: BeamTracker | None,
    ) -> None:
        self._settings = settings
        self._carriers = carriers
        self._gains = links.gains.state
        self._channels = links.start_data()
        self._precode = precode
        self._tracker = tracker
        self._ports = deployment.station_ports
        self._uplink = direction == UPLINK
        self._draws = users.keep(Draws(generator(deployment.scenario.seed, "csi")))
        self._grids = (
            beam_grids(deployment, CODEBOOK_OVERSAMPLING) if settings.uses_codebook and not self._uplink else None
        )
        most = 1 if tracker else LAYERS if not self._grids else _TYPE_2_LAYERS if settings.csi == "type-2" else 2
        self._layers = int(min(settings.max_layers or most, most, links.user_ports, self._ports.max()))
        shape = carriers.subbands, self._layers
        h = np.zeros((*shape, self._ports.max()), np.complex64)
        steering = np.zeros((*shape, links.user_ports), np.complex64)
        self.state = users.declare(CsiState(np.zeros(len(self._ports), bool), h, steering, np.zeros(0)))
        self._rank = RankAdaptation(settings, direction, self._ports, self._layers, users, deployment.scenario.seed)

    def sound(self, rows: Ints, cells: Ints, snr: Floats, interference: Floats) -> CsiState:
        snr = snr[:, None] / (1 + interference)
        h = self._channels.toward(rows, cells)
        most = np.minimum(np.minimum(self._gains.ports[rows], self._ports[cells]), self._layers)
        beam = np.full(len(rows), -1)
        if self._tracker:
            beam, weights = self._tracker.serving_beams(rows, cells)
            heard = self._noisy(h @ weights[:, None, :, None], rows, cells, self._carriers.report_error[cells])[..., 0]
            size = np.linalg.norm(heard, axis=2)[..., None, None]
            csi = size * weights.conj()[:, None, None]
            steering = heard.conj()[:, :, None] / (size + 1e-30)
        elif self._grids:
            csi, beam = self._reported(
                self._estimate(h, rows, cells, self._carriers.report_error[cells]), cells, snr, most
            )
            steering = self.state.steering[rows]
        else:
            # A user's ports sound one after another.
            csi, steering = _eigen_layers(self._estimate(h, rows, cells, self._carriers.sounding_error), self._layers)
        serves = cells[:, None] == np.arange(len(self._ports))
        report = CsiState(serves, csi, steering, np.zeros((len(rows), 0)), cells, beam)
        self._try_ranks(rows, report, h, snr, interference, most)
        return report

    def offered(self, rows: Ints) -> Complexes:
        return self.state.h[rows, :, 0, : self._ports[self.state.cell[rows]].max()]

    def useful_users(self, rows: Ints, cells: Ints) -> Ints:
        return self._rank.useful_users(rows, cells)

    def ranks(self, rows: Ints, sharers: Ints) -> Ints:
        return self._rank.ranks(rows, sharers)

    def transmit(self, grants: Grants) -> Beamforming:
        own = self.state.cell[grants.rows]
        place, stream, blocks, h = _arranged(self.state.h, grants, own, len(self._ports))
        cells = np.flatnonzero(place >= 0)
        steering = self.state.steering[grants.rows]
        expected = np.zeros((*grants.granted.shape, self._layers))
        if self._uplink:
            # A precoder shares one power among the streams, where each has its own here.
            count = np.sqrt((stream >= 0).sum(axis=2))[..., None, None]
            weights = self._precode(h * count, cells)
            _expect((h @ weights).swapaxes(2, 3).copy(), (np.abs(weights) ** 2).sum(axis=2), stream, blocks, expected)
            if not self._tracker:
                fresh, quality = self._demodulation_estimate(grants, own, steering)
                weights = self._precode(_whitened(fresh, np.arange(len(own)), grants, stream, blocks) * count, cells)
                expected *= quality[:, None, None]
        else:
            weights = self._precode(h, cells)
            if self._layers > 1 and not is_own(self._settings.precoder):
                weights = weights * _equal_users(grants.layers, blocks)[:, :, None]
            _expect(h @ weights, np.ones(stream.shape), stream, blocks, expected)
        weights = np.ascontiguousarray(weights.swapaxes(2, 3), np.complex64)
        return Beamforming(Streams(place, weights, stream), expected, steering)

    def _try_ranks(
        self, rows: Ints, report: CsiState, h: Complexes, snr: Floats, interference: Floats, most: Ints
    ) -> None:
        """A user who is new to its cell has no old CSI yet, and is tried with the fresh one."""
        known = self.state.cell[rows] == report.cell
        if not (due := self._rank.due(rows, report.cell, known)).any():
            return
        old = known[due, None, None, None]
        scale = np.sqrt(snr[due], dtype=np.float32)[..., None, None]
        trial = Trial(
            np.where(old, self.state.h[rows[due]], report.h[due]) * scale,
            np.where(old, self.state.steering[rows[due]], report.steering[due]),
            h[due] * scale,
            *self._interferers(rows[due], report.cell[due], interference[due]),
            disturbed=(interference / (1 + interference))[due],
        )
        cells = report.cell[due]
        error = 1 / reference_elements(self._carriers.prbs[cells].mean(axis=1)) * (self._settings.csi_snr_db is None)
        self._rank.try_out(rows[due], cells, known[due], trial, most[due], error)

    def _interferers(self, rows: Ints, cells: Ints, interference: Floats) -> tuple[Complexes, Floats]:
        """[row, sub-band, interferer, user port, BS port]: H from the cells that disturb each user most.

        The mean power of each element is that cell's share of the noise and the measured interference.
        Also the share that is left [row, sub-band].
        """
        links = self._channels.links
        count = 0 if self._uplink or links.h.shape[3] == 1 else min(_NULLED_CELLS, links.h.shape[1] - 1)
        other = links.cell[rows]
        gain = np.take_along_axis(self._gains.gain[rows], other, 1) * (other >= 0) * (other != cells[:, None])
        received = gain * self._carriers.downlink_snr[other]
        link = np.argsort(-received, axis=1)[:, :count]
        total = received.sum(axis=1) + links.weak[rows] @ self._carriers.downlink_snr + 1e-300
        share = (
            np.take_along_axis(received, link, 1)[:, None]
            * (interference / (1 + interference) / total[:, None])[..., None]
        )
        h = links.h[rows[:, None], link].swapaxes(1, 2)
        mean = powers(h).mean(axis=(1, 3), keepdims=True)[..., 0] / h.shape[4]
        return h * np.sqrt(share / (mean + 1e-30)).astype(np.float32)[..., None, None], 1 - share.sum(axis=2)

    def _error(self, rows: Ints, cells: Ints, budgeted: Floats | float) -> Floats:
        """[row]: the variance of an estimate's error."""
        if (snr_db := self._settings.csi_snr_db) is None:
            return np.broadcast_to(budgeted, rows.shape)
        return np.asarray(self._gains.gain[rows, cells] * 10 ** (-snr_db / 10))

    def _noisy(self, h: Complexes, rows: Ints, cells: Ints, error: Floats | float) -> Complexes:
        """h: [row, sub-band, user port or layer, BS port]"""
        user_ports = np.arange(h.shape[2])[:, None] < self._gains.ports[rows, None, None]
        real = user_ports & (np.arange(h.shape[3]) < self._ports[cells, None, None])
        variance = self._error(rows, cells, error)[:, None, None] * real
        return np.asarray(h + complex_noise(self._draws.random, h.shape, variance[:, None]))

    def _quality(self, rows: Ints, cells: Ints, error: Floats | float) -> Floats:
        """[row]: the share of an estimate's power that is the channel's."""
        gain = self._gains.gain[rows, cells]
        return np.asarray(gain / (gain + self._error(rows, cells, error) + 1e-300))

    def _estimate(self, h: Complexes, rows: Ints, cells: Ints, error: Floats | float) -> Complexes:
        """The MMSE estimate, whose power is what a beam gains. In the uplink it keeps the channel's own power."""
        shrinking = self._quality(rows, cells, error) ** (0.5 if self._uplink else 1.0)
        return np.asarray(self._noisy(h, rows, cells, error) * shrinking.astype(np.float32)[:, None, None, None])

    def _demodulation_estimate(self, grants: Grants, cells: Ints, steering: Complexes) -> tuple[Complexes, Floats]:
        """With its quality. An uplink block carries its own reference signals, so its combiner does not age."""
        elements = reference_elements(grants.prbs.sum(axis=1) / grants.granted.sum(axis=1))
        error = (1 + grants.interference.mean(axis=1)) / (grants.snr * elements)
        fresh = self._noisy(steering @ self._channels.toward(grants.rows, cells), grants.rows, cells, error)
        quality = self._quality(grants.rows, cells, error)
        return fresh, quality + (1 - quality) / self._ports[cells]

    def _reported(self, h: Complexes, cells: Ints, snr: Floats, most: Ints) -> tuple[Complexes, Ints]:
        """Each layer's channel as the cell rebuilds it from the reported precoder and its gain; and the beam."""
        assert self._grids
        csi = np.zeros((len(h), *self.state.h.shape[1:]), np.complex64)
        beam = np.full(len(h), -1)
        for number, grid in enumerate(self._grids[0]):
            if not (own := self._grids[1][cells] == number).any():
                continue
            seen = h[own, ..., : grid.ports]
            if self._settings.csi == "type-2":
                beam[own], weights = type_two_report(grid, _eigen_layers(seen, self._layers)[0])
            else:
                beam[own], _, weights = type_one_report(grid, seen, snr[own], most[own])
                weights = weights[:, :, : self._layers]
            size = np.linalg.norm(seen @ weights.swapaxes(2, 3), axis=2)
            csi[own, ..., : grid.ports] = size[..., None] * weights.conj()
        return csi, beam
