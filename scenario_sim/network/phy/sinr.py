"""What each receiver gets of everything that is sent in a slot."""

from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.compiler import kernel, step

LAYERS = 8  # A stream is numbered user × LAYERS + layer.


class LinkChannels(NamedTuple):
    """The true channels, as `Channels` holds them."""

    h: Complexes  # [user, link, sub-band, user port, BS port]
    cell: Ints  # [user, link]
    weak: Floats  # [user, cell]


class Streams(NamedTuple):
    """The precoders of the cells that send, or their combiners in the uplink. Several cells may carry one stream."""

    place: Ints  # [cell]: into the first axis of the others; −1 for a silent cell
    weights: Complexes  # complex64 [place, sub-band, column, BS port]
    stream: Ints  # [place, sub-band, column]; −1 from the first unused column on

    def power(self) -> Floats:
        """[cell, sub-band]: the share of its power that each sends."""
        power, parts = np.zeros((len(self.place), self.weights.shape[1])), self.weights.view(np.float32)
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
def _downlink(links: LinkChannels, streams: Streams, users: Ints, granted: Bools, noise: Floats, sinr: Floats) -> None:
    heard, ports, nobody = _scratch(links, streams), links.h.shape[3], np.zeros(len(streams.place), np.bool_)
    lower, whitened = np.zeros((ports, ports), np.complex128), np.zeros(ports, np.complex128)
    for block, user in enumerate(users):
        for band in range(granted.shape[1]):
            if granted[block, band]:
                count = _listen(links, streams, user, band, nobody, heard)
                _factorise(heard.response, count, noise[block, band], lower)
                for each in range(count):
                    if heard.stream[each] // LAYERS == user:
                        layer = heard.stream[each] % LAYERS
                        sinr[block, band, layer] = _mmse_sinr(lower, heard.response[each], whitened)


def downlink_sinr(
    links: LinkChannels, streams: Streams, users: Ints, granted: Bools, snr: float, layers: int
) -> Floats:
    """[user, sub-band, layer] after an MMSE receiver that knows the interference's covariance.

    granted: [user, sub-band]. snr: a cell's power over the noise.
    """
    sinr = np.zeros((*granted.shape, layers))
    _downlink(links, streams, users, granted, 1 / snr + links.weak[users] @ streams.power(), sinr)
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
def _uplink(links: LinkChannels, streams: Streams, users: Ints, sent: Complexes, floor: Floats, sinr: Floats) -> None:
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
                    (signal if own else rest)[heard.stream[each]] += total.real**2 + total.imag**2
        for block, user in enumerate(users):
            for layer in range(sent.shape[2]):
                sinr[block, band, layer] = signal[user * LAYERS + layer] / max(rest[user * LAYERS + layer], 1e-300)


def uplink_sinr(links: LinkChannels, streams: Streams, users: Ints, sent: Complexes) -> Floats:
    """[user, sub-band, layer] after the cells' combiners.

    sent: [user, sub-band, layer, user port], each layer's amplitudes over those of the noise at a base station.
    """
    sinr, power = np.zeros(sent.shape[:3]), (sent.real**2 + sent.imag**2).sum(axis=(2, 3))
    _uplink(links, streams, users, sent, 1 + links.weak[users].T @ power, sinr)
    return sinr


def uplink_interference(links: LinkChannels, users: Ints, sent: Complexes, serving: Bools, ports: Ints) -> Floats:
    """[cell, sub-band]: the power at a port from the users that a cell is not `serving`, over the noise."""
    power = (links.weak[users] * ~serving).T @ (np.abs(sent) ** 2).sum(axis=(2, 3))
    row, link = np.nonzero(links.cell[users] >= 0)
    cell = links.cell[users[row], link]
    strong = (np.abs(sent[row] @ links.h[users[row], link]) ** 2).sum(axis=(2, 3))
    np.add.at(power, cell, strong * (~serving[row, cell] / ports[cell])[:, None])
    return np.asarray(power)
