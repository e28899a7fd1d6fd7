"""What cells know of their users' channels, and how late."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.network.phy.sinr import Streams
from scenario_sim.network.state import blank

Precode = Callable[[Complexes, Ints], Complexes]  # CSI [place, sub-band, stream, BS port] and each place's cell


class Grants(NamedTuple):
    """The transport blocks of one slot, one for each user."""

    rows: Ints
    prbs: Ints  # [block, sub-band]
    granted: Bools  # the same, where there are any
    layers: Ints
    snr: Floats  # at a gain of 1: of a cell's whole power, or of one of the user's layers in the uplink
    interference: Floats  # [block, sub-band], as measured, over the noise


class Beamforming(NamedTuple):
    """How the blocks go over the air."""

    streams: Streams
    expected: Floats  # [block, sub-band, layer]: the SINR by the CSI
    steering: Complexes  # [block, sub-band, layer, user port], of power 1; it serves the uplink


@dataclass
class CsiState:
    """What the cells know of each user. A sounding gives one with a row for each user that it covers."""

    serves: Bools  # [user, cell]
    h: Complexes  # within cells [user, sub-band, layer, BS port]; cell-free [user, sub-band, cell, BS port]
    steering: Complexes  # [user, sub-band, layer, user port]: the user's weights, of power 1
    error: Floats  # cell-free: [user, cell], the variance that is left
    cell: Ints = blank(-1)  # the serving cell at the time of the sounding
    beam: Ints = blank(-1)  # that it reported


class Csi(Protocol):
    """The CSI of all users, and the beams that follow from it: within cells, or cell-free."""

    state: CsiState

    def sound(self, rows: Ints, cells: Ints, snr: Floats, interference: Floats) -> CsiState:
        """snr: [row], at a gain of 1. interference: [row, sub-band], over the noise."""

    def offered(self, rows: Ints) -> Complexes:
        """[row, sub-band, BS port]: the strongest layer."""

    def useful_users(self, rows: Ints, cells: Ints) -> Ints:
        """[cell]: how many of these users are worth serving on one sub-band."""

    def ranks(self, rows: Ints, sharers: Ints) -> Ints:
        """[row]: the layers of each, when so many users share its sub-bands."""

    def transmit(self, grants: Grants) -> Beamforming: ...


@dataclass
class Draws:
    """A layer's random numbers."""

    random: np.random.Generator


def complex_noise(random: np.random.Generator, shape: tuple[int, ...], variance: Floats | float) -> Complexes:
    parts = random.standard_normal((*shape, 2), np.float32)
    return np.asarray(parts.view(np.complex64)[..., 0] * np.sqrt(np.asarray(variance, np.float32) / 2))
