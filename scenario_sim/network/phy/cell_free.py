"""User-centric cell-free operation: several cells serve a user at once, from pilots that users share.

The estimates and combiners are those of Björnson and Sanguinetti (IEEE Trans. Wireless Commun., 2020), with
estimators that know each link's gain and not its covariance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.network.phy.csi import Beamforming, CsiState, Draws, Grants, Precode, complex_noise
from scenario_sim.network.phy.sinr import LAYERS, Streams
from scenario_sim.network.radio.carrier import Carriers
from scenario_sim.network.radio.channels import LinkChannels
from scenario_sim.network.radio.links import RadioLinks
from scenario_sim.network.state import UserRows, blank
from scenario_sim.scenario.network import UPLINK, Network
from scenario_sim.scenario.policies import is_own
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.streams import generator


class Estimates(NamedTuple):
    """Of each user's first port."""

    h: Complexes  # [user, sub-band, cell, BS port]
    error: Floats  # [user, cell]: the variance that is left


def pilot_estimates(
    links: LinkChannels, rows: Ints, gain: Floats, pilot: Ints, noise: Floats | float, random: np.random.Generator
) -> Estimates:
    """MMSE estimates; those of users who share a pilot are parallel.

    gain: [row, cell]. pilot: [row]. noise: its variance in units of H, for all or as [pilot, cell].
    """
    sharing = (pilot == np.arange(pilot.max() + 1)[:, None]).astype(float)
    shape = len(sharing), gain.shape[1], links.h.shape[2], links.h.shape[4]
    heard = complex_noise(random, shape, (noise + sharing @ links.weak[rows])[..., None, None])
    row, link = np.nonzero(links.cell[rows] >= 0)
    np.add.at(heard, (pilot[row], links.cell[rows[row], link]), links.h[rows[row], link, :, 0])
    share = gain / ((noise + sharing @ gain)[pilot] + 1e-300)
    return Estimates((heard[pilot] * share[..., None, None]).swapaxes(1, 2), gain * (1 - share))


def local_mmse(h: Complexes, noise: Floats) -> Complexes:
    """Each cell suppresses all users by its own estimates. The scale is the best weight for summing over cells.

    h and the result: [sub-band, user, cell, BS port], with the users' powers. noise: [sub-band, cell].
    """
    own = h.transpose(0, 2, 3, 1)
    covariance = own.conj() @ own.swapaxes(2, 3) + noise[..., None, None] * np.eye(h.shape[3])
    weights = np.linalg.solve(covariance, own.conj()).transpose(0, 3, 1, 2)
    return np.asarray(weights / np.maximum(1 - (h * weights).sum(axis=3, keepdims=True).real, 1e-12))


def centralised_mmse(h: Complexes, noise: Floats, serves: Bools) -> Complexes:
    """As `local_mmse`, jointly over the ports of each user's serving cells. serves: [user, cell], equally many."""
    bands, users, _, ports = h.shape
    cells, own = np.nonzero(serves)[1].reshape(users, -1), np.arange(users)
    seen = (h / np.sqrt(noise)[:, None, :, None])[:, :, cells].swapaxes(1, 2).reshape(bands, users, users, -1)
    # Inverted over users and not over ports, as they are fewer.
    gram = seen @ seen.conj().swapaxes(2, 3) + np.eye(users)
    joint = seen.conj().swapaxes(2, 3) @ np.linalg.solve(gram, np.eye(users)[None, :, :, None])
    weights = np.zeros_like(h)
    weights[:, own[:, None], cells] = joint.reshape(bands, users, -1, ports)
    return np.asarray(weights / np.sqrt(noise)[:, None, :, None])


def _power(weights: Complexes) -> Floats:
    return np.asarray((weights.real**2 + weights.imag**2).sum(axis=-1))


def _local_powers(weights: Complexes, gain: Floats) -> Complexes:
    """Each cell divides its power by the roots of the gains."""
    power = _power(weights)
    share = np.sqrt(gain) * (power > 0)
    return np.asarray(weights * np.sqrt(share / (share.sum(axis=1, keepdims=True) * power + 1e-300))[..., None])


def _joint_powers(weights: Complexes, serves: Bools) -> Complexes:
    """A beam keeps its shape over its cells, and is as strong as the busiest of them allows."""
    weights = weights / np.sqrt(_power(weights).sum(axis=2) + 1e-300)[..., None, None]
    busiest = (_power(weights).sum(axis=1, keepdims=True) * serves).max(axis=2)
    return np.asarray(weights / np.sqrt(busiest + 1e-300)[..., None, None])


def as_streams(weights: Complexes, rows: Ints) -> Streams:
    """weights: [sub-band, user, cell, BS port], zero where a cell does not serve."""
    weights = weights.transpose(2, 0, 1, 3)
    used = weights.any(axis=3)
    order = np.argsort(~used, axis=2, kind="stable")[..., : max(used.sum(axis=2).max(), 1)]
    stream = np.where(np.take_along_axis(used, order, 2), rows[order] * LAYERS, -1)
    packed = np.ascontiguousarray(np.take_along_axis(weights, order[..., None], 2), np.complex64)
    return Streams(np.arange(len(weights)), packed, np.ascontiguousarray(stream))


@dataclass
class PilotState:
    """The pilots of a cell-free network."""

    pilot: Ints = blank(-1)
    chosen_by: Ints = blank(-1)  # the serving cell that chose it


class CellFreeCsi:
    """The CSI of a cell-free network. A user's serving cell schedules it, and the strongest others join in."""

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
    ) -> None:
        self._settings = settings
        self._carriers = carriers
        self._gains = links.gains.state
        self._channels = links.start_data()
        self._precode = precode
        self._uplink = direction == UPLINK
        self._draws = users.keep(Draws(generator(deployment.scenario.seed, "csi")))
        self._real = np.arange(deployment.station_ports.max()) < deployment.station_ports[:, None]  # [cell, BS port]
        cells = len(self._real)
        # In the downlink a cell's power, over the strongest one's, counts as part of its channel.
        self._power = np.ones(cells) if self._uplink else carriers.downlink_snr / carriers.downlink_snr.max()
        h = np.zeros((carriers.subbands, *self._real.shape), complex)
        self.state = users.declare(CsiState(np.zeros(cells, bool), h, np.zeros(0), np.zeros(cells)))
        self._pilots = users.declare(PilotState())

    def sound(self, rows: Ints, cells: Ints, snr: Floats, interference: Floats) -> CsiState:
        pilots = self._pilots
        gain = self._gains.gain[rows]
        own = np.arange(len(rows))
        for at in np.flatnonzero(pilots.chosen_by[rows] != cells).tolist():
            others = (pilots.pilot[rows] >= 0) & (own != at)
            contamination = np.bincount(pilots.pilot[rows[others]], gain[others, cells[at]], self._settings.pilots)
            pilots.pilot[rows[at]] = contamination.argmin()
            pilots.chosen_by[rows[at]] = cells[at]
        estimates = self._estimates(rows)
        gain *= self._carriers.downlink_snr
        gain[own, cells] = np.inf
        serves = (-gain).argsort(axis=1, kind="stable").argsort(axis=1) < self._settings.serving_cells
        return CsiState(serves, estimates.h, np.zeros((len(rows), 0)), estimates.error, cells, np.full(len(rows), -1))

    def offered(self, rows: Ints) -> Complexes:
        """The ports are those of all cells that serve any of the users."""
        serves = self.state.serves[rows]
        cell, port = np.nonzero(self._real & np.asarray(serves.any(axis=0))[:, None])
        return np.asarray(self.state.h[rows][:, :, cell, port] * serves[:, None, cell])

    def useful_users(self, rows: Ints, cells: Ints) -> Ints:
        return np.full(len(self._real), self._settings.max_users)

    def ranks(self, rows: Ints, sharers: Ints) -> Ints:
        return np.ones(len(rows), np.int64)

    def transmit(self, grants: Grants) -> Beamforming:
        rows, granted = grants.rows, grants.granted.T
        known, serves = Estimates(self.state.h[rows], self.state.error[rows]), self.state.serves[rows]
        power = granted * grants.snr  # [sub-band, user]
        if self._uplink:
            weights = self._weights(known, power, serves)
            coupling = self._coupling(known, weights).swapaxes(1, 2) * power[:, None]
            rest = (_power(weights) * (1 + power @ known.error)[:, None]).sum(axis=2)
            # An uplink block carries its own pilot, so its combiner does not age.
            weights = self._weights(self._estimates(rows), power, serves)
            weights /= np.sqrt(_power(weights).sum(axis=2) + 1e-300)[..., None, None]
        else:
            # By duality, with the power that each user would get if its cells shared theirs equally.
            weights = self._weights(known, power * ((1 / np.maximum(granted @ (1.0 * serves), 1)) @ serves.T), serves)
            if self._settings.precoder == "centralised-mmse":
                weights = _joint_powers(weights, serves)
            elif not is_own(self._settings.precoder):
                weights = _local_powers(weights, self._gains.gain[rows])
            coupling = self._coupling(known, weights) * grants.snr[:, None]
            rest = 1 + _power(weights).sum(axis=1) @ known.error.T * grants.snr
        signal = np.einsum("buu->bu", coupling)
        expected = signal / (coupling.sum(axis=2) - signal + rest + 1e-300)
        steering = np.zeros((*grants.granted.shape, 1, self._channels.user_ports), complex)
        steering[..., 0] = 1
        return Beamforming(as_streams(weights, rows), np.ascontiguousarray(expected.T[..., None]), steering)

    def _estimates(self, rows: Ints) -> Estimates:
        gain, pilot = self._gains.gain[rows], self._pilots.pilot[rows]
        noise: Floats | float = self._carriers.sounding_error
        if (snr_db := self._settings.csi_snr_db) is not None:
            noise = (pilot == np.arange(pilot.max() + 1)[:, None]) @ gain * 10 ** (-snr_db / 10)
        h, error = pilot_estimates(self._channels.links, rows, gain, pilot, noise, self._draws.random)
        return Estimates(h * self._real * np.sqrt(self._power)[:, None], error * self._power)

    def _weights(self, known: Estimates, power: Floats, serves: Bools) -> Complexes:
        h, noise = known.h.swapaxes(0, 1) * np.sqrt(power)[..., None, None], 1 + power @ known.error
        precoder = self._settings.precoder
        if precoder == "centralised-mmse":
            return centralised_mmse(h, noise, serves)
        if is_own(precoder):
            own = (h * serves[..., None] / np.sqrt(noise)[:, None, :, None]).transpose(2, 0, 1, 3)
            return self._precode(own, np.arange(len(own))).transpose(1, 3, 0, 2)
        return np.asarray((h.conj() if precoder == "mrt" else local_mmse(h, noise)) * serves[..., None])

    @staticmethod
    def _coupling(known: Estimates, weights: Complexes) -> Floats:
        """[sub-band, user, beam]"""
        h, shape = known.h.swapaxes(0, 1), (*weights.shape[:2], -1)
        return np.asarray(np.abs(h.reshape(shape) @ weights.reshape(shape).swapaxes(1, 2)) ** 2)
