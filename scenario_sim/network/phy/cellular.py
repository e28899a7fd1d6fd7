"""CSI and precoding where one cell serves a user: by reciprocity, from the codebook, or on an analogue beam."""

from collections.abc import Callable

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.compiler import kernel
from scenario_sim.network.phy.beams import BeamTracker
from scenario_sim.network.phy.codebook import TYPE_1_OVERSAMPLING, beam_grids, type_one_report
from scenario_sim.network.phy.csi import Beamforming, Grants, Precode, complex_noise
from scenario_sim.network.phy.sinr import LAYERS, Streams
from scenario_sim.network.radio.carrier import Carrier
from scenario_sim.network.radio.channels import Channels
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.streams import generator

_TOP_SINR = 10**2.7  # The highest MCS has no use for more.


@kernel
def _arrange(place: Ints, places: int, grants: Grants) -> tuple[Ints, Ints]:
    """[place, sub-band, column]: each column's stream and block, or −1. place: [block]."""
    used, most = np.zeros((places, grants.granted.shape[1]), np.int64), 1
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
                stream[at], blocks[at] = grants.rows[block] * LAYERS + layer, block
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
            rest, own = noise[place, band, column] + 1e-300, coupling[place, band, column]
            for other in range(len(own)):
                rest += (other != column) * (own[other].real ** 2 + own[other].imag ** 2)
            sinr[block, band, stream[place, band, column] % LAYERS] = abs(own[column]) ** 2 / rest


def _eigen_layers(h: Complexes, count: int) -> tuple[Complexes, Complexes]:
    """The strongest layers' channels [user, sub-band, layer, BS port], and the user's weights for them."""
    if h.shape[2] == 1:
        return h, np.ones((*h.shape[:3], 1))
    steering = np.linalg.eigh(h @ h.conj().swapaxes(2, 3))[1][..., ::-1][..., :count].conj().swapaxes(2, 3)
    return steering @ h, steering


def _best_rank(csi: Complexes, snr: Floats, most: Ints) -> Ints:
    power, ranks = (np.abs(csi) ** 2).sum(axis=3) * snr[..., None], np.arange(1, csi.shape[2] + 1)
    rates = [np.log2(1 + np.minimum(power[..., :rank] / rank, _TOP_SINR)).sum(axis=(1, 2)) for rank in ranks]
    return np.asarray(np.where(ranks[:, None] <= most, rates, -1.0).argmax(axis=0) + 1)


class CellularCsi:
    """The `Csi` of cells that each precode for their own users."""

    cell: Ints
    rank: Ints
    beam: Ints
    serves: Bools
    _csi: Complexes  # [user, sub-band, layer, BS port]
    _steering: Complexes  # [user, sub-band, layer, user port]

    def __init__(
        self,
        deployment: Deployment,
        settings: Network,
        *,
        carrier: Carrier,
        roster: UserRows,
        channels: Channels,
        precode: Precode,
        tracker: BeamTracker | None,
    ) -> None:
        self._settings, self._carrier, self._channels, self._precode = settings, carrier, channels, precode
        self._tracker, self._ports, self._uplink = tracker, deployment.station_ports, settings.direction == "uplink"
        self._random = generator(deployment.scenario.seed, "csi")
        self._grids = beam_grids(deployment, TYPE_1_OVERSAMPLING) if settings.uses_codebook else None
        most = 1 if tracker else 2 if self._grids else LAYERS
        self._layers = min(settings.max_layers or most, most, channels.user_ports)
        shape = carrier.subbands, self._layers
        roster.keep(self, cell=-1, rank=1, beam=-1, serves=np.zeros(len(self._ports), bool))
        roster.keep(self, _csi=np.zeros((*shape, self._ports.max()), complex))
        roster.keep(self, _steering=np.zeros((*shape, channels.user_ports), complex))

    def sound(self, rows: Ints, cells: Ints, snr: Floats) -> Callable[[Bools], None]:
        h, ports = self._channels.toward(rows, cells), self._channels.ports[rows]
        most, beam = np.minimum(np.minimum(ports, self._ports[cells]), self._layers), np.full(len(rows), -1)
        if self._tracker:
            beam, weights = self._tracker.serving_beams(rows, cells)
            heard = self._noisy(h @ weights[:, None, :, None], rows, cells, self._carrier.report_error)[..., 0]
            size = np.linalg.norm(heard, axis=2)[..., None, None]
            csi, steering, rank = size * weights.conj()[:, None, None], heard.conj()[:, :, None] / (size + 1e-30), most
        elif self._grids:
            csi, rank, beam = self._reported(self._noisy(h, rows, cells, self._carrier.report_error), cells, snr, most)
            steering = self._steering[rows]
        else:
            # A user's ports sound one after another.
            csi, steering = _eigen_layers(self._noisy(h, rows, cells, self._carrier.sounding_error), self._layers)
            rank = _best_rank(csi, snr, most) if self._layers > 1 else most

        def deliver(kept: Bools) -> None:
            own = rows[kept]
            self._csi[own], self._steering[own], self.serves[own] = csi[kept], steering[kept], False
            self.cell[own], self.rank[own], self.beam[own] = cells[kept], rank[kept], beam[kept]
            self.serves[own, cells[kept]] = True

        return deliver

    def offered(self, rows: Ints) -> Complexes:
        return self._csi[rows, :, 0, : self._ports[self.cell[rows[0]]]]

    def transmit(self, grants: Grants) -> Beamforming:
        own, place = self.cell[grants.rows], np.full(len(self._ports), -1)
        place[own] = 0
        cells = np.flatnonzero(place == 0)
        place[cells] = np.arange(len(cells))
        stream, blocks = _arrange(place[own], len(cells), grants)
        h, steering = _whitened(self._csi, grants.rows, grants, stream, blocks), self._steering[grants.rows]
        expected = np.zeros((*grants.granted.shape, self._layers))
        if self._uplink:
            # A precoder shares one power among the streams, where each has its own here.
            count = np.sqrt((stream >= 0).sum(axis=2))[..., None, None]
            weights = self._precode(h * count, cells)
            _expect((h @ weights).swapaxes(2, 3).copy(), (np.abs(weights) ** 2).sum(axis=2), stream, blocks, expected)
            if not self._tracker:
                fresh = self._demodulation_estimate(grants, own, steering)
                weights = self._precode(_whitened(fresh, np.arange(len(own)), grants, stream, blocks) * count, cells)
        else:
            weights = self._precode(h, cells)
            _expect(h @ weights, np.ones(stream.shape), stream, blocks, expected)
        weights = np.ascontiguousarray(weights.swapaxes(2, 3), np.complex64)
        return Beamforming(Streams(place, weights, stream), expected, steering)

    def _noisy(self, h: Complexes, rows: Ints, cells: Ints, error: Floats | float) -> Complexes:
        """h: [row, sub-band, user port or layer, BS port]"""
        if (snr_db := self._settings.csi_snr_db) is not None:
            error = self._channels.gain[rows, cells] * 10 ** (-snr_db / 10)
        real = (np.arange(h.shape[2])[:, None] < self._channels.ports[rows, None, None]) & (
            np.arange(h.shape[3]) < self._ports[cells, None, None]
        )
        return np.asarray(h + complex_noise(self._random, h.shape, (np.reshape(error, (-1, 1, 1)) * real)[:, None]))

    def _demodulation_estimate(self, grants: Grants, cells: Ints, steering: Complexes) -> Complexes:
        """An uplink block carries its own reference signals, so its combiner does not age."""
        error = (1 + grants.interference.mean(axis=1)) / (grants.snr * self._carrier.reference_elements)
        return self._noisy(steering @ self._channels.toward(grants.rows, cells), grants.rows, cells, error)

    def _reported(self, h: Complexes, cells: Ints, snr: Floats, most: Ints) -> tuple[Complexes, Ints, Ints]:
        """Each layer's channel as the cell rebuilds it from the reported precoder and its gain."""
        assert self._grids
        csi, rank, beam = np.zeros((len(h), *self._csi.shape[1:]), complex), most.copy(), most.copy()
        for number, grid in enumerate(self._grids[0]):
            if (own := self._grids[1][cells] == number).any():
                beam[own], rank[own], weights = type_one_report(grid, h[own], snr[own], most[own])
                weights = weights[:, :, : self._layers]
                size = np.linalg.norm(h[own, ..., : grid.ports] @ weights.swapaxes(2, 3), axis=2)
                csi[own, ..., : grid.ports] = size[..., None] * weights.conj()
        return csi, rank, beam
