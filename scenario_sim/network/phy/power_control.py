"""The uplink's power: how much a user sends in a PRB, how many PRBs it can fill, and whether it is heard at all."""

from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.network.radio.carrier import Carriers, reference_elements

_FILLED_SINR = 1.0  # Power is spread no thinner than leaves this after combining.
_SPARE = 2.0  # over the SINR of the lowest MCS


class UplinkPower(NamedTuple):
    """By user."""

    snr: Floats  # its power in a PRB over the noise, at a gain of 1
    most_prbs: Ints
    heard: Bools  # whether all its power in one PRB carries the lowest MCS


def _combined_sinr(port_sinr: Floats, ports: Ints, prbs: Floats) -> Floats:
    """With a combiner that is estimated from the block's own reference signals in `prbs` of a sub-band."""
    estimate = port_sinr * reference_elements(prbs)
    return np.asarray(port_sinr * (1 + (ports - 1) * estimate / (1 + estimate)))


def control_power(
    carriers: Carriers, cells: Ints, ports: Ints, gain: Floats, port_sinr: Floats, least_sinr: float
) -> UplinkPower:
    """Open-loop control, which a closed loop raises where it would not carry the lowest MCS.

    gain: of each user's link, as its RSRP shows it. port_sinr: at one port of its cell, for a power equal to the noise.
    """
    total = carriers.prbs[cells].sum(axis=1, keepdims=True)
    counts = np.arange(1, total.max() + 1)
    spread = carriers.user_snr / counts
    in_subband = np.minimum(counts, total / carriers.subbands)
    sinr = _combined_sinr(port_sinr[:, None] * spread, ports[:, None], in_subband)  # [user, count]
    decodable = np.maximum((sinr >= _SPARE * least_sinr).sum(axis=1), 1)
    floor = np.where(
        decodable < len(counts), spread[decodable - 1], spread[-1] * _SPARE * least_sinr / (sinr[:, -1] + 1e-300)
    )
    snr = np.minimum(np.maximum(carriers.open_loop_snr(gain), floor), carriers.user_snr)
    most_prbs = np.maximum((sinr >= _FILLED_SINR).sum(axis=1), carriers.user_snr / snr + 1e-6).clip(1, total[:, 0])
    return UplinkPower(snr, most_prbs.astype(np.int64), sinr[:, 0] >= least_sinr)
