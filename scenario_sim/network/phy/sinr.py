"""What each receiver gets of everything that is sent in a slot."""

from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.compiler import inline, kernel, step
from scenario_sim.cores import in_slices
from scenario_sim.network.radio.channels import LinkChannels
from scenario_sim.vector.lanes import WIDTH, fma, load, total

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
        power = np.zeros((len(self.place), self.weights.shape[1]))
        parts = _parts(self.weights)
        power[self.place >= 0] = np.einsum("pbkm,pbkm->pb", parts, parts)
        return power


class _Air(NamedTuple):
    """Links and streams as the kernels read them. A complex number is two real ones, side by side."""

    h: Floats  # [user, link, sub-band, user port, 2 × BS port]
    cell: Ints  # [user, link]
    place: Ints  # as in `Streams`
    stream: Ints
    to_real: Floats  # [place, sub-band, column, 2 × BS port]: its dot product with h is the response's real part
    to_imaginary: Floats


def _parts(values: Complexes) -> Floats:
    return np.ascontiguousarray(values).view(values.real.dtype)


def _air(links: LinkChannels, streams: Streams) -> _Air:
    h = links.h.astype(streams.weights.dtype, copy=False)
    conjugate = streams.weights.conj()
    return _Air(_parts(h), links.cell, streams.place, streams.stream, _parts(conjugate), _parts(1j * conjugate))


class _Heard(NamedTuple):
    """Scratch memory: the streams that reach one user in one sub-band."""

    response: Complexes  # [heard, user port]
    stream: Ints  # [heard]
    place: Ints  # [stream]: into the two above, or −1


@kernel
def _scratch(air: _Air) -> _Heard:
    most = air.h.shape[1] * air.stream.shape[2]
    places = np.full(len(air.h) * LAYERS, -1)
    return _Heard(np.zeros((most, air.h.shape[3]), np.complex128), np.zeros(most, np.int64), places)


@inline
def _dot(a: Floats, b: Floats) -> float:
    whole = len(a) - len(a) % WIDTH
    summed = 0.0
    if whole:
        lanes = load(a, 0) * load(b, 0)
        for at in range(WIDTH, whole, WIDTH):
            lanes = fma(load(a, at), load(b, at), lanes)
        summed += total(lanes)
    for at in range(whole, len(a)):
        summed += a[at] * b[at]
    return summed


@step
def _listen(air: _Air, user: int, band: int, ignored: Bools, heard: _Heard) -> int:
    """Sums each stream's response over the user's strong links, but for the ignored cells. Returns their number."""
    count = 0
    for link in range(air.h.shape[1]):
        cell = air.cell[user, link]
        if cell < 0 or air.place[cell] < 0 or ignored[cell]:
            continue
        place = air.place[cell]
        for column in range(air.stream.shape[2]):
            stream = air.stream[place, band, column]
            if stream < 0:
                break
            fresh = heard.place[stream] < 0
            if fresh:
                heard.place[stream] = count
                heard.stream[count] = stream
                count += 1
            at = heard.place[stream]
            for port in range(air.h.shape[3]):
                h = air.h[user, link, band, port]
                own = complex(_dot(h, air.to_real[place, band, column]), _dot(h, air.to_imaginary[place, band, column]))
                heard.response[at, port] = own if fresh else heard.response[at, port] + own
    for each in range(count):
        heard.place[heard.stream[each]] = -1
    return count


@step
def _factorise(response: Complexes, count: int, noise: float, lower: Complexes) -> None:
    """The Cholesky factor of the covariance of all that is heard."""
    for row in range(len(lower)):
        for column in range(row + 1):
            summed = complex(noise if row == column else 0.0)
            for each in range(count):
                summed += response[each, row] * response[each, column].conjugate()
            for inner in range(column):
                summed -= lower[row, inner] * lower[column, inner].conjugate()
            if row == column:
                lower[row, row] = max(summed.real, noise) ** 0.5
            else:
                lower[row, column] = summed * (1.0 / lower[column, column].real)


@step
def _mmse_sinr(lower: Complexes, response: Complexes, whitened: Complexes) -> float:
    share = 0.0
    for row in range(len(lower)):
        summed = response[row]
        for column in range(row):
            summed -= lower[row, column] * whitened[column]
        whitened[row] = summed * (1.0 / lower[row, row].real)
        share += whitened[row].real ** 2 + whitened[row].imag ** 2
    return share / max(1.0 - share, 1e-12)


@kernel
def _downlink(air: _Air, users: Ints, fill: Floats, noise: Floats, sinr: Floats) -> None:
    heard = _scratch(air)
    ports = air.h.shape[3]
    nobody = np.zeros(len(air.place), np.bool_)
    lower = np.zeros((ports, ports), np.complex128)
    whitened = np.zeros(ports, np.complex128)
    for block, user in enumerate(users):
        for band in range(fill.shape[1]):
            if fill[block, band]:
                count = _listen(air, user, band, nobody, heard)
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
    noise = 1 / snr + links.weak[users] @ streams.power()
    air = _air(links, streams)
    fill = np.asarray(fill, float)
    terms = np.count_nonzero(fill) * links.h[0, :, 0].size * streams.stream.shape[2]
    in_slices(lambda own: _downlink(air, users[own], fill[own], noise[own], sinr[own]), len(users), terms)
    return sinr


@kernel
def _foreign(air: _Air, users: Ints, serving: Bools, power: Floats) -> None:
    heard = _scratch(air)
    for row, user in enumerate(users):
        for band in range(power.shape[1]):
            for each in range(_listen(air, user, band, serving[row], heard)):
                for response in heard.response[each]:
                    power[row, band] += response.real**2 + response.imag**2


def downlink_interference(links: LinkChannels, streams: Streams, users: Ints, serving: Bools, ports: Ints) -> Floats:
    """[user, sub-band]: the power at a port from the cells that are not `serving` [user, cell], each sending 1."""
    strong = np.zeros((len(users), links.h.shape[2]))
    _foreign(_air(links, streams), users, serving, strong)
    return np.asarray(strong / ports[:, None] + (links.weak[users] * ~serving) @ streams.power())


@kernel
def _uplink(air: _Air, users: Ints, sent: Complexes, fill: Floats, floor: Floats, sinr: Floats) -> None:
    heard = _scratch(air)
    nobody = np.zeros(len(air.place), np.bool_)
    for band in range(sent.shape[1]):
        signal = np.zeros(len(heard.place))
        rest = np.zeros(len(heard.place))
        for cell, place in enumerate(air.place):
            for column in range(air.stream.shape[2] if place >= 0 else 0):
                weights = air.to_real[place, band, column]  # An unused column is zero.
                rest[air.stream[place, band, column]] += floor[cell, band] * _dot(weights, weights)
        for block, user in enumerate(users):
            count = _listen(air, user, band, nobody, heard) if sent[block, band, 0].any() else 0
            for each in range(count):
                for layer in range(sent.shape[2]):
                    summed = 0j
                    for port in range(sent.shape[3]):
                        summed += sent[block, band, layer, port] * heard.response[each, port]
                    own = heard.stream[each] == user * LAYERS + layer
                    share = fill[block, band] if heard.stream[each] // LAYERS == user else 1.0
                    (signal if own else rest)[heard.stream[each]] += (summed.real**2 + summed.imag**2) / share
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
    sinr = np.zeros(sent.shape[:3])
    power = (sent.real**2 + sent.imag**2).sum(axis=(2, 3))
    fill = np.ones(power.shape) if fill is None else fill
    _uplink(_air(links, streams), users, sent, fill, 1 + links.weak[users].T @ power, sinr)
    return sinr


def uplink_interference(links: LinkChannels, users: Ints, sent: Complexes, serving: Bools, ports: Ints) -> Floats:
    """[cell, sub-band]: the power at a port from the users that a cell is not `serving`, over the noise."""
    power = (links.weak[users] * ~serving).T @ (np.abs(sent) ** 2).sum(axis=(2, 3))
    row, link = np.nonzero(links.cell[users] >= 0)
    cell = links.cell[users[row], link]
    strong = (np.abs(sent[row] @ links.h[users[row], link]) ** 2).sum(axis=(2, 3))
    np.add.at(power, cell, strong * (~serving[row, cell] / ports[cell])[:, None])
    return np.asarray(power)
