"""What cells know of their users' channels, and how late."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from scenario_sim.arrays import Bools, Complexes, Floats, Ints
from scenario_sim.network.phy.sinr import Streams

Precode = Callable[[Complexes, Ints], Complexes]  # CSI [place, sub-band, stream, BS port] and each place's cell


class Grants(NamedTuple):
    """The transport blocks of one slot, one for each user."""

    rows: Ints
    granted: Bools  # [block, sub-band]
    layers: Ints
    snr: Floats  # at a gain of 1: of a cell's whole power, or of one of the user's layers in the uplink
    interference: Floats  # [block, sub-band], as measured, over the noise


class Beamforming(NamedTuple):
    """How the blocks go over the air."""

    streams: Streams
    expected: Floats  # [block, sub-band, layer]: the SINR by the CSI
    steering: Complexes  # [block, sub-band, layer, user port], of power 1; it serves the uplink


class Csi(Protocol):
    """The CSI of all users, and the beams that follow from it: within cells, or cell-free."""

    cell: Ints  # [user]: the serving cell at the time of its CSI, or −1
    rank: Ints  # [user]
    beam: Ints  # [user]: the beam that it reported, or −1
    serves: Bools  # [user, cell]

    def sound(self, rows: Ints, cells: Ints, snr: Floats) -> Callable[[Bools], None]:
        """Measures now. The result delivers the CSI of those rows that it is told are still there.

        snr: [row, sub-band], what a gain of 1 is worth to link adaptation.
        """

    def offered(self, rows: Ints) -> Complexes:
        """[row, sub-band, BS port]: the strongest layer, for users of one cell."""

    def transmit(self, grants: Grants) -> Beamforming: ...


def complex_noise(random: np.random.Generator, shape: tuple[int, ...], variance: Floats | float) -> Complexes:
    parts = random.standard_normal((*shape, 2), np.float32)
    return np.asarray(parts.view(np.complex64)[..., 0] * np.sqrt(np.asarray(variance, np.float32) / 2))
