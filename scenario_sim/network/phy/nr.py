"""NR's link abstraction: the MCS tables and block sizes of TS 38.214, EESM, and block errors."""

import math

import numpy as np

from scenario_sim.arrays import NEPER_PER_DB, Bools, Floats, Ints
from scenario_sim.compiler import inline, kernel, step
from scenario_sim.streams import uniform

# Code rates in 1024ths by bits per symbol, and EESM's β by MCS.
_RATES = {
    1: {
        2: "120 157 193 251 308 379 449 526 602 679",
        4: "340 378 434 490 553 616 658",
        6: "438 466 517 567 616 666 719 772 822 873 910 948",
    },
    2: {
        2: "120 193 308 449 602",
        4: "378 434 490 553 616 658",
        6: "466 517 567 616 666 719 772 822 873",
        8: "682.5 711 754 797 841 885 916.5 948",
    },
}
_BETAS = {
    1: "1.6 1.61 1.63 1.65 1.67 1.7 1.73 1.76 1.79 1.82 3.97 4.27 4.71 5.16 5.66 6.16 6.5 9.95 10.97 12.92 14.96 17.06 "
    "19.33 21.85 24.51 27.14 29.94 32.05 34.28",
    2: "1.6 1.63 1.67 1.73 1.79 4.27 4.71 5.16 5.66 6.16 6.5 10.97 12.92 14.96 17.06 19.33 21.85 24.51 27.14 29.94 "
    "56.48 65.0 78.58 92.48 106.27 118.74 126.36 132.54",
}
_CQI_EFFICIENCIES = {
    1: "0.1523 0.2344 0.377 0.6016 0.877 1.1758 1.4766 1.9141 2.4063 2.7305 3.3223 3.9023 4.5234 5.1152 5.5547",
    2: "0.1523 0.377 0.877 1.4766 1.9141 2.4063 2.7305 3.3223 3.9023 4.5234 5.1152 5.5547 6.2266 6.9141 7.4063",
}
_SMALL_SIZES = np.r_[
    24:193:8,
    208:385:16,
    408:577:24,
    608:769:32,
    808:929:40,
    [984, 1032, 1064],
    1128:1353:32,
    1416:1929:64,
    2024:2281:64,
    2408:2857:64,
    [2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824],
]
EFFICIENCY, RATE, BETA, MIDDLE_DB = range(4)  # the columns of an MCS table
# A code block's error rate falls as a Gaussian tail in dB, whose width goes with 1 / √bits.
_WIDTH_DB, _REFERENCE_BITS, _WIDTHS_TO_10_PERCENT = 0.225, 2000, 1.28155


def mcs_table(number: int, implementation_loss_db: float = 0.0) -> Floats:
    """[MCS, 4]: bits per resource element, code rate, β, and the SINR at which half the code blocks fail."""
    order, rate = np.array([(q, float(r) / 1024) for q, rates in _RATES[number].items() for r in rates.split()]).T
    efficiency = order * rate
    threshold_db = _needed_db(efficiency) + implementation_loss_db
    betas = np.array(_BETAS[number].split(), float)
    return np.column_stack([efficiency, rate, betas, threshold_db - _WIDTHS_TO_10_PERCENT * _WIDTH_DB])


def cqi_thresholds_db(number: int, implementation_loss_db: float = 0.0) -> Floats:
    """[CQI]: the least SINR at which each of the 15 is reported."""
    return _needed_db(np.array(_CQI_EFFICIENCIES[number].split(), float)) + implementation_loss_db


def _needed_db(efficiency: Floats) -> Floats:
    """For 10% of block errors: Shannon's SINR, and a gap that grows with the efficiency."""
    return np.asarray(10 * np.log10(2**efficiency - 1) + 0.79 + 0.253 * efficiency)


def threshold_db(table: Floats, code_block_bits: int) -> Floats:
    """[MCS]: the SINR at which a tenth of the code blocks fail."""
    return table[:, MIDDLE_DB] + _WIDTHS_TO_10_PERCENT * _WIDTH_DB * math.sqrt(_REFERENCE_BITS / code_block_bits)


@inline
def _code_blocks(bits: float, rate: float) -> int:
    if bits <= 3824:
        return 1
    return math.ceil((bits + 24) / 3816) if rate <= 0.25 else math.ceil((bits + 24) / 8424) if bits > 8424 else 1


@kernel
def block_bits(table: Floats, mcs: int, elements: int) -> int:
    """The transport block size for this many resource elements, those of all layers counted."""
    payload = elements * table[mcs, EFFICIENCY]
    if payload <= 3824:
        grain = 2.0 ** max(3, math.floor(math.log2(payload)) - 6)
        for size in _SMALL_SIZES:
            if size >= grain * math.floor(payload / grain):
                return size  # type: ignore[no-any-return]
    grain = 2.0 ** (math.floor(math.log2(payload - 24)) - 5)
    rounded = max(3840.0, grain * math.floor((payload - 24) / grain + 0.5))
    unit = 8 * _code_blocks(rounded, table[mcs, RATE])
    return unit * math.ceil((rounded + 24) / unit) - 24


@step
def _effective_db(sinr: Floats, prbs: Ints, layers: int, beta: float) -> float:
    """EESM. sinr: [sub-band, layer]. prbs: [sub-band], those that the block has."""
    least, total, weight = math.inf, 0.0, 0.0
    for band in range(len(prbs)):
        for layer in range(layers if prbs[band] else 0):
            least = min(least, sinr[band, layer])
    for band in range(len(prbs)):
        for layer in range(layers if prbs[band] else 0):
            total += prbs[band] * math.exp((least - sinr[band, layer]) / beta)
            weight += prbs[band]
    return math.log(max(least - beta * math.log(total / weight), 1e-20)) / NEPER_PER_DB


@inline
def _error_rate(table: Floats, mcs: int, bits: int, sinr_db: float) -> float:
    blocks = _code_blocks(bits, table[mcs, RATE])
    width_db = _WIDTH_DB * math.sqrt(_REFERENCE_BITS * blocks / (bits + 24))
    return 1.0 - (0.5 * math.erfc((table[mcs, MIDDLE_DB] - sinr_db) / (math.sqrt(2.0) * width_db))) ** blocks


@step
def _highest_mcs(
    table: Floats, sinr: Floats, margin_db: float, prbs: Ints, layers: int, elements: int, target: float
) -> tuple[int, int]:
    """That meets the target, or else the lowest; and the block's bits."""
    size = 0
    for count in prbs:
        size += count * elements * layers
    low = 0
    high = len(table) - 1
    while low < high:
        mcs = (low + high + 1) // 2
        own_db = _effective_db(sinr, prbs, layers, table[mcs, BETA]) - margin_db
        if _error_rate(table, mcs, block_bits(table, mcs, size), own_db) <= target:
            low = mcs
        else:
            high = mcs - 1
    return low, block_bits(table, low, size)


@step
def _keep_first(offered: Ints, count: int, prbs: Ints) -> None:
    for band in range(len(prbs)):
        prbs[band] = min(offered[band], count)
        count -= prbs[band]


@kernel
def choose_mcs(
    table: Floats,
    sinr: Floats,
    margin_db: Floats,
    prbs: Ints,
    layers: Ints,
    needed_bits: Floats,
    elements: int,
    target: float,
) -> tuple[Ints, Ints, Floats]:
    """Each block's MCS, its bits, and its effective SINR. It also cuts `prbs` to those that hold the `needed_bits`.

    sinr: [block, sub-band, layer], as expected. margin_db: [block], taken off the effective SINR.
    prbs: [block, sub-band]. elements: those of a PRB that carry data.
    """
    chosen = np.zeros(len(sinr), np.int64)
    bits = np.zeros(len(sinr), np.int64)
    sinr_db = np.zeros(len(sinr))
    for block in range(len(sinr)):
        own = prbs[block]
        mcs, size = _highest_mcs(table, sinr[block], margin_db[block], own, layers[block], elements, target)
        if size > needed_bits[block]:
            offered = own.copy()
            count = max(int(needed_bits[block] / (table[mcs, EFFICIENCY] * elements * layers[block])), 1)
            size = 0
            while size < needed_bits[block]:  # A shorter code, or weaker sub-bands, may need a lower MCS.
                _keep_first(offered, count, own)
                mcs, size = _highest_mcs(table, sinr[block], margin_db[block], own, layers[block], elements, target)
                count += 1 + count // 16
        chosen[block] = mcs
        bits[block] = size
        sinr_db[block] = _effective_db(sinr[block], own, layers[block], table[mcs, BETA])
    return chosen, bits, sinr_db


@kernel
def decode(
    table: Floats, sinr: Floats, prbs: Ints, layers: Ints, mcs: Ints, bits: Ints, keys: Ints, slot: int
) -> tuple[Floats, Bools]:
    """Each block's effective SINR, and whether it is decoded. The draw belongs to the user's key and the slot."""
    sinr_db, ok = np.empty(len(sinr)), np.empty(len(sinr), np.bool_)
    for block in range(len(sinr)):
        sinr_db[block] = _effective_db(sinr[block], prbs[block], layers[block], table[mcs[block], BETA])
        ok[block] = uniform(keys[block], slot) > _error_rate(table, mcs[block], bits[block], sinr_db[block])
    return sinr_db, ok
