"""What each receiver gets of everything that is sent in a slot."""

from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.compiler import kernel, step
from scenario_sim.network.radio.channels import LinkChannels

LAYERS = 8  # A stream is numbered user × LAYERS + layer.


class Streams(NamedTuple):
    """The precoders of the cells that send, or their combiners in the uplink. Several cells may carry one stream."""

    place: Ints  # [cell]: into the first axis of the others; −1 for a silent cell
    weights: Complexes  # complex64 [place, sub-band, column, BS port]
    stream: Ints  # [place, sub-band, column]; −1 from the first unused column on

    def scaled(self, cell: Floats, user: Floats) -> "Streams":
        """With each cell's power times `cell` [cell], and each stream's times `user` [user, sub-band]."""
        share = user[self.stream // LAYERS, np.arange(user.shape[1])[:, None]] * cell[self.place >= 0, None, None]
        return self._replace(weights=self.weights * np.sqrt(share, dtype=np.float32)[..., None])

    def power(self) -> Floats:
        """[cell, sub-band]: the share of its power that each sends."""
        power, parts = np.zeros((len(self.place), self.weights.shape[1])), self.weights.view(self.weights.real.dtype)
        power[self.place >= 0] = np.einsum("pbkm,pbkm->pb", parts, parts)
        return power


class _Heard(NamedTuple):
    """Scratch memory: the streams that reach one user in one sub-band."""

    response: Complexes  # [heard, user port]
    stream: Ints  # [heard]
    place: Ints  # [stream]: into the two above, or −1


@kernel
def _scratch(links: LinkChannels, streams: Streams) -> _Heard:
    most = links.h.shape[1] * streams.stream.shape[2]
    places = np.full(len(links.h) * LAYERS, -1)
    return _Heard(np.zeros((most, links.h.shape[3]), np.complex128), np.zeros(most, np.int64), places)


@step
def _listen(links: LinkChannels, streams: Streams, user: int, band: int, ignored: Bools, heard: _Heard) -> int:
    """Sums each stream's response over the user's strong links, but for the ignored cells. Returns their number."""
    count = 0
    for link in range(links.h.shape[1]):
        cell = links.cell[user, link]
        if cell < 0 or streams.place[cell] < 0 or ignored[cell]:
            continue
        h, place = links.h[user, link, band], streams.place[cell]
        for column in range(streams.stream.shape[2]):
            stream, weights = streams.stream[place, band, column], streams.weights[place, band, column]
            if stream < 0:
                break
            fresh = heard.place[stream] < 0
            if fresh:
                heard.place[stream], heard.stream[count] = count, stream
                count += 1
            for port in range(len(h)):
                total = np.complex64(0)
                for bs_port in range(len(weights)):
                    total += h[port, bs_port] * weights[bs_port]
                at = heard.place[stream]
                heard.response[at, port] = total if fresh else heard.response[at, port] + total
    for each in range(count):
        heard.place[heard.stream[each]] = -1
    return count


@step
def _factorise(response: Complexes, count: int, noise: float, lower: Complexes) -> None:
    """The Cholesky factor of the covariance of all that is heard."""
    for row in range(len(lower)):
        for column in range(row + 1):
            total = complex(noise if row == column else 0.0)
            for each in range(count):
                total += response[each, row] * response[each, column].conjugate()
            for inner in range(column):
                total -= lower[row, inner] * lower[column, inner].conjugate()
            if row == column:
                lower[row, row] = max(total.real, noise) ** 0.5
            else:
                lower[row, column] = total * (1.0 / lower[column, column].real)


@step
def _mmse_sinr(lower: Complexes, response: Complexes, whitened: Complexes) -> float:
    share = 0.0
    for row in range(len(lower)):
        total = response[row]
        for column in range(row):
            total -= lower[row, column] * whitened[column]
        whitened[row] = total * (1.0 / lower[row, row].real)
        share += whitened[row].real ** 2 + whitened[row].imag ** 2
    return share / max(1.0 - share, 1e-12)


@kernel
def _downlink(links: LinkChannels, streams: Streams, users: Ints, fill: Floats, noise: Floats, sinr: Floats) -> None:
    heard, ports, nobody = _scratch(links, streams), links.h.shape[3], np.zeros(len(streams.place), np.bool_)
    lower, whitened = np.zeros((ports, ports), np.complex128), np.zeros(ports, np.complex128)
    for block, user in enumerate(users):
        for band in range(fill.shape[1]):
            if fill[block, band]:
                count = _listen(links, streams, user, band, nobody, heard)
                for each in range(count if fill[block, band] < 1 else 0):
                    if heard.stream[each] // LAYERS == user:
                        for port in range(ports):
                            heard.response[each, port] *= fill[block, band] ** -0.5
                _factorise(heard.response, count, noise[block, band], lower)
                for each in range(count):
                    if heard.stream[each] // LAYERS == user:
                        layer = heard.stream[each] % LAYERS
                        sinr[block, band, layer] = _mmse_sinr(lower, heard.response[each], whitened)


def downlink_sinr(links: LinkChannels, streams: Streams, users: Ints, fill: Floats, snr: float, layers: int) -> Floats:
    """[user, sub-band, layer] after an MMSE receiver that knows the interference's covariance.

    fill: [user, sub-band], the share of the PRBs that each has. Its weights hold its mean power over the sub-band,
    which is what the others meet. snr: a power of 1 over the noise.
    """
    sinr = np.zeros((*fill.shape, layers))
    _downlink(links, streams, users, np.asarray(fill, float), 1 / snr + links.weak[users] @ streams.power(), sinr)
    return sinr


@kernel
def _foreign(links: LinkChannels, streams: Streams, users: Ints, serving: Bools, power: Floats) -> None:
    heard = _scratch(links, streams)
    for row, user in enumerate(users):
        for band in range(power.shape[1]):
            for each in range(_listen(links, streams, user, band, serving[row], heard)):
                for response in heard.response[each]:
                    power[row, band] += response.real**2 + response.imag**2


def downlink_interference(links: LinkChannels, streams: Streams, users: Ints, serving: Bools, ports: Ints) -> Floats:
    """[user, sub-band]: the power at a port from the cells that are not `serving` [user, cell], each sending 1."""
    strong = np.zeros((len(users), links.h.shape[2]))
    _foreign(links, streams, users, serving, strong)
    return np.asarray(strong / ports[:, None] + (links.weak[users] * ~serving) @ streams.power())


@kernel
def _uplink(
    links: LinkChannels, streams: Streams, users: Ints, sent: Complexes, fill: Floats, floor: Floats, sinr: Floats
) -> None:
    heard, nobody = _scratch(links, streams), np.zeros(len(streams.place), np.bool_)
    for band in range(sent.shape[1]):
        signal, rest = np.zeros(len(heard.place)), np.zeros(len(heard.place))
        for cell, place in enumerate(streams.place):
            for column in range(streams.stream.shape[2] if place >= 0 else 0):
                for weight in streams.weights[place, band, column]:  # An unused column is zero.
                    rest[streams.stream[place, band, column]] += floor[cell, band] * (weight.real**2 + weight.imag**2)
        for block, user in enumerate(users):
            count = _listen(links, streams, user, band, nobody, heard) if sent[block, band, 0].any() else 0
            for each in range(count):
                for layer in range(sent.shape[2]):
                    total = 0j
                    for port in range(sent.shape[3]):
                        total += sent[block, band, layer, port] * heard.response[each, port]
                    own = heard.stream[each] == user * LAYERS + layer
                    share = fill[block, band] if heard.stream[each] // LAYERS == user else 1.0
                    (signal if own else rest)[heard.stream[each]] += (total.real**2 + total.imag**2) / share
        for block, user in enumerate(users):
            for layer in range(sent.shape[2]):
                sinr[block, band, layer] = signal[user * LAYERS + layer] / max(rest[user * LAYERS + layer], 1e-300)


def uplink_sinr(
    links: LinkChannels, streams: Streams, users: Ints, sent: Complexes, fill: Floats | None = None
) -> Floats:
    """[user, sub-band, layer] after the cells' combiners.

    sent: [user, sub-band, layer, user port], each layer's amplitudes over those of the noise at a base station.
    fill: as for the downlink. `sent` is the mean over the whole sub-band.
    """
    sinr, power = np.zeros(sent.shape[:3]), (sent.real**2 + sent.imag**2).sum(axis=(2, 3))
    fill = np.ones(power.shape) if fill is None else fill
    _uplink(links, streams, users, sent, fill, 1 + links.weak[users].T @ power, sinr)
    return sinr


def uplink_interference(links: LinkChannels, users: Ints, sent: Complexes, serving: Bools, ports: Ints) -> Floats:
    """[cell, sub-band]: the power at a port from the users that a cell is not `serving`, over the noise."""
    power = (links.weak[users] * ~serving).T @ (np.abs(sent) ** 2).sum(axis=(2, 3))
    row, link = np.nonzero(links.cell[users] >= 0)
    cell = links.cell[users[row], link]
    strong = (np.abs(sent[row] @ links.h[users[row], link]) ** 2).sum(axis=(2, 3))
    np.add.at(power, cell, strong * (~serving[row, cell] / ports[cell])[:, None])
    return np.asarray(power)
