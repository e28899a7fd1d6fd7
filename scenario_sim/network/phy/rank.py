"""How many users should share a sub-band, and how many layers each should get.

Both depend on how fast CSI ages, so they are found by trial. At a sounding, beams are formed from the CSI in use, for
groups of each size and for each rank. The SINR that they would give now says what each choice carries.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints, owners, ranges
from scenario_sim.network.phy import nr
from scenario_sim.network.phy.csi import Draws, complex_noise
from scenario_sim.network.phy.precoding import built_in_precoder
from scenario_sim.network.state import UserRows, blank
from scenario_sim.scenario.network import UPLINK, Network
from scenario_sim.scenario.policies import is_own
from scenario_sim.streams import generator

_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_TRIED_SUBBANDS = 3
_MEMORY = 4  # trials, over which rates are averaged
_SETTLED_PERIOD_S = 0.04  # between trials, once that many have been made
_LARGE_BLOCK = 100  # PRBs
_FOREIGN_STREAMS = 12  # More than these are as good as white.
# A trial meets steady interference. The real one comes in bursts, which hit the weak layers first. So where other cells
# drown the noise, each further layer loses this share of a user's rate.
_BURST_LOSS = 0.2


@dataclass
class TrialState:
    """What the trials have shown."""

    rate: Floats  # [user, size of the group, rank − 1], in bits for each resource element
    trials: Ints = blank(0)  # in its present cell, with CSI of real age
    soundings: Ints = blank(0)


class Trial(NamedTuple):
    """Some users' channels, scaled so that noise and interference are 1."""

    known: Complexes  # [user, sub-band, layer, BS port]: the CSI in use
    steering: Complexes  # [user, sub-band, layer, user port]
    h: Complexes  # [user, sub-band, user port, BS port]: now
    interferers: Complexes  # [user, sub-band, cell, user port, BS port]: the strongest other cells
    white: Floats  # [user, sub-band]: the share of noise and interference that they leave
    disturbed: Floats  # [user, sub-band]: the share that is interference


def _groups(cells: Ints, size: int) -> Ints:
    """[group, size] of users sorted by cell, or −1. A cell's last group is filled up from its first."""
    _, first, count = np.unique(cells, return_index=True, return_counts=True)
    groups = -(-count // size)
    cell = owners(groups)
    place = ranges(0 * groups, groups)[:, None] * size + np.arange(size)
    return np.where(np.arange(size) < count[cell, None], first[cell, None] + place % count[cell, None], -1)


def _members(values: Complexes, groups: Ints) -> Complexes:
    """[group, sub-band, member, …] of [user, sub-band, …]."""
    return np.asarray((values[groups] * (groups >= 0)[..., None, None, None]).swapaxes(1, 2))


def _beams(streams: Complexes, precoder: str) -> Complexes:
    return built_in_precoder(precoder)(streams.astype(complex), np.empty(0))


def _downlink_sinr(trial: Trial, groups: Ints, rank: int, precoder: str, foreign: Complexes) -> Floats:
    """[group, sub-band, member, layer], after each user's MMSE receiver.

    Other cells are taken to send as many streams, since a receiver can null a few and not many.
    foreign: [user, sub-band, cell, user port, stream], the interferers' H on beams drawn at random.
    """
    foreign = foreign[..., : groups.shape[1] * rank]
    others = np.einsum("ubcns,ubcms->ubnm", foreign, foreign.conj()) / foreign.shape[4]
    others = others + trial.white[..., None, None] * np.eye(trial.h.shape[2])
    known = _members(trial.known[:, :, :rank], groups)
    beams = _beams(known.reshape(*known.shape[:2], -1, known.shape[4]), precoder)
    heard = (_members(trial.h, groups) @ beams[:, :, None]).astype(complex)  # [group, sub-band, member, port, stream]
    covariance = heard @ heard.conj().swapaxes(3, 4) + _members(others, groups) + 1e-9 * np.eye(heard.shape[3])
    own = np.einsum("gbknkl->gbknl", heard.reshape(*heard.shape[:4], groups.shape[1], rank))
    whitened = own / covariance if heard.shape[3] == 1 else np.linalg.solve(covariance, own)
    share = (own.conj() * whitened).sum(axis=3).real
    return np.asarray(share / np.maximum(1 - share, 1e-9))


def _uplink_sinr(trial: Trial, groups: Ints, rank: int, precoder: str, error: Complexes, crowding: Floats) -> Floats:
    """As `_downlink_sinr`. The users' weights are old, and the combiner is fresh, but for its `error`.

    crowding: [user], the size of its group over the present one. Each user brings its own power, and other cells are
    taken to choose alike, so their interference grows by this.
    """
    floor = (1 + trial.disturbed * (crowding[:, None] - 1))[groups[:, 0], :, None]
    sent = trial.steering[:, :, :rank] @ trial.h / np.sqrt(rank)
    shape = (len(groups), sent.shape[1], -1, sent.shape[3])
    streams = _members(sent, groups).reshape(shape)
    estimate = _members(sent + error[:, :, :rank], groups).reshape(shape)
    beams = _beams(estimate * np.sqrt(streams.shape[2]), precoder)
    coupling = np.abs(streams @ beams) ** 2
    signal = np.einsum("gbss->gbs", coupling)
    rest = coupling.sum(axis=2) - signal + floor * (np.abs(beams) ** 2).sum(axis=2) + 1e-30
    return np.asarray((signal / rest).reshape(*shape[:2], groups.shape[1], rank))


class RankAdaptation:
    """The trials of one direction, and the ranks and group sizes that follow from them."""

    def __init__(self, settings: Network, direction: str, ports: Ints, layers: int, users: UserRows, seed: int) -> None:
        self._uplink = direction == UPLINK
        self._ports = ports
        self._precoder = "rzf" if is_own(settings.precoder) else settings.precoder
        most = int(min(settings.max_users, ports.max()))
        self._sizes = np.array(sorted({size for size in _SIZES if size < most} | {most}))
        self._table = nr.mcs_table(settings.mcs_table, settings.implementation_loss_db)
        self._target = settings.target_bler
        self._every = max(round(_SETTLED_PERIOD_S / settings.csi_period_s), 1)
        self._draws = users.keep(Draws(generator(seed, "rank")))
        self.state = users.declare(TrialState(np.zeros((len(self._sizes), layers))))

    def due(self, rows: Ints, cells: Ints, known: Bools) -> Bools:
        """[row]: the users of the cells that make a trial at this sounding. known: its CSI is of this cell."""
        state = self.state
        state.trials[rows[~known]] = 0
        state.soundings[rows] += 1
        wanted = (state.trials[rows] < _MEMORY) | (state.soundings[rows] >= self._every)
        return np.asarray(np.isin(cells, cells[wanted]) & (state.rate[0].size > 1))

    def try_out(self, rows: Ints, cells: Ints, known: Bools, trial: Trial, most_layers: Ints, error: Floats) -> None:
        """error: [row], the variance of the cell's estimate of an uplink block's channel."""
        random = self._draws.random
        order = np.lexsort((random.random(len(rows)), cells))
        kept = 1 - _BURST_LOSS * trial.disturbed.mean(axis=1)
        bands = random.permutation(trial.h.shape[1])[:_TRIED_SUBBANDS]
        trial = Trial(*(each[order[:, None], bands] for each in trial))
        noise = complex_noise(random, trial.known.shape, error[order, None, None, None] * self._uplink)
        ports = trial.h.shape[3]
        beams = complex_noise(random, (len(rows), 1, trial.interferers.shape[2], ports, _FOREIGN_STREAMS), 1 / ports)
        foreign = trial.interferers @ beams
        rate = np.zeros((len(rows), *self.state.rate.shape[1:]))
        in_cell = np.bincount(cells)[cells]
        present = np.minimum(self.useful_users(rows, cells)[cells], in_cell)
        for number, size in enumerate(np.minimum(self._sizes, in_cell.max()).tolist()):
            groups = _groups(cells[order], size)
            for rank in range(1, min(int(most_layers.max()), self._ports.max() // size) + 1):
                if self._uplink:
                    crowding = (np.minimum(size, in_cell) / present)[order]
                    sinr = _uplink_sinr(trial, groups, rank, self._precoder, noise, crowding)
                else:
                    sinr = _downlink_sinr(trial, groups, rank, self._precoder, foreign)
                fits = (rank <= most_layers) & (rank * np.minimum(size, in_cell) <= self._ports[cells])
                rate[order[groups[groups >= 0]], number, rank - 1] = self._rates(sinr.swapaxes(1, 2)[groups >= 0])
                rate[:, number, rank - 1] *= fits * kept ** (rank - 1)
        state = self.state
        state.trials[rows] += known
        state.soundings[rows] = 0
        weight = 1 / state.trials[rows].clip(1, _MEMORY)
        state.rate[rows] += weight[:, None, None] * (rate - state.rate[rows])

    def _rates(self, sinr: Floats) -> Floats:
        """[user] of [user, sub-band, layer]: one code spans them all, so the weak ones weigh most."""
        count, bands, rank = sinr.shape
        prbs = np.full((count, bands), _LARGE_BLOCK // bands)
        endless = np.full(count, np.inf)
        sinr = np.ascontiguousarray(sinr, float)
        sinr_db = nr.choose_mcs(
            self._table, sinr, np.zeros(count), prbs, np.full(count, rank), endless, 132, self._target
        )[2]
        thresholds_db = self._table[:, nr.MIDDLE_DB]
        shortfall = 10 ** (np.minimum(sinr_db - thresholds_db[0], 0.0) / 10)  # Repeats make up for it.
        return np.asarray(rank * np.interp(sinr_db, thresholds_db, self._table[:, nr.EFFICIENCY]) * shortfall)

    def ranks(self, rows: Ints, sharers: Ints) -> Ints:
        size = np.searchsorted(self._sizes, sharers).clip(max=len(self._sizes) - 1)
        return np.asarray(self.state.rate[rows, size].argmax(axis=1) + 1)

    def useful_users(self, rows: Ints, cells: Ints) -> Ints:
        """[cell]: the size of group that carries the most. A tie goes to the larger."""
        totals = np.zeros((len(self._ports), len(self._sizes)))
        np.add.at(totals, cells, self.state.rate[rows].max(axis=2))
        totals *= np.minimum(self._sizes, np.bincount(cells, minlength=len(totals))[:, None])
        return np.asarray(self._sizes[::-1][totals[:, ::-1].argmax(axis=1)])
