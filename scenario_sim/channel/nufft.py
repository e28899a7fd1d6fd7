"""Σ c·exp(−j2π·k·x/G) for every subcarrier k, for 16 ports at once: spread onto a delay grid, FFT, undo the taper.

The taper is the "exponential of a semicircle" of Barnett, Magland and af Klinteberg (SIAM J. Sci. Comput., 2019).
"""

import functools
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.channel.lanes import WIDTH, Lanes, floor, if_less, least, load, single, store
from scenario_sim.compiler import inline, kernel

TAPS = 6
_OVERSAMPLING = 1.95  # Just under 2, so that 2ⁿ + 1 subcarriers do not double the grid.
_FAR = 1e30


def _taper(cells: Floats) -> Floats:
    taper: Floats = np.exp(2.3 * TAPS * (np.sqrt(np.maximum(1 - (2 * cells / TAPS) ** 2, 0)) - 1))
    return taper


_NODES = np.cos(np.pi * (np.arange(64) + 0.5) / 64) / 2
# The first three taps as polynomials in (fraction of a cell − 1/2). The other three mirror them.
_TAP_0, _TAP_1, _TAP_2 = (
    tuple(np.polynomial.polynomial.polyfit(_NODES, _taper(tap - 2.5 - _NODES), 7).tolist()) for tap in range(3)
)


class Plan(NamedTuple):
    cells: int  # G. With one subcarrier there is no grid, and it is 1.
    twiddles: Floats  # [G, 2]
    rows: Ints  # [subcarrier]: where the FFT leaves it
    corrections: Floats  # [subcarrier]


@functools.lru_cache(maxsize=8)
def plan(subcarriers: int) -> Plan:
    """For k = −(N // 2) … (N − 1) // 2."""
    bits = 0 if subcarriers == 1 else max(int(np.ceil(np.log2(_OVERSAMPLING * subcarriers))), 4)
    cells = 2**bits
    k = np.arange(subcarriers) - subcarriers // 2
    rows = sum(((k % cells >> bit & 1) << bits - 1 - bit for bit in range(bits)), np.zeros_like(k))
    nodes = (np.arange(96) + 0.5) / 96 * TAPS / 2
    spectrum = np.cos(2 * np.pi * np.outer(k / cells, nodes)) @ _taper(nodes) * TAPS / 96
    twiddles = np.exp(-2j * np.pi * np.arange(cells) / cells).astype(np.complex64).view(np.float32).reshape(-1, 2)
    return Plan(cells, twiddles, rows, (1 / spectrum).astype(np.float32))


@inline
def _mirrored_taps(c: tuple[float, ...], u: Lanes) -> tuple[Lanes, Lanes]:
    s = u * u
    even, odd = c[0] + s * (c[2] + s * (c[4] + s * c[6])), u * (c[1] + s * (c[3] + s * (c[5] + s * c[7])))
    return even + odd, even - odd


@kernel
def _spread(terms: Floats, origins: Ints, count: int, cells: int, grid: Floats) -> None:
    for row in range(cells + TAPS):
        store(grid, (row, 0), single(0.0))
        store(grid, (row, 1), single(0.0))
    for term in range(count):
        real, imaginary, position = load(terms, (term, 0)), load(terms, (term, 1)), load(terms, (term, 2))
        whole = floor(position)
        u = position - whole - 0.5
        w0, w5 = _mirrored_taps(_TAP_0, u)
        w1, w4 = _mirrored_taps(_TAP_1, u)
        w2, w3 = _mirrored_taps(_TAP_2, u)
        weights = (w0, w1, w2, w3, w4, w5)
        # Ports may fall into different cells. Most often all share one, and this loop runs once.
        cell = least(whole)
        while cell < 1e9:
            a, b = if_less(cell, whole, 0.0, real), if_less(cell, whole, 0.0, imaginary)
            first = (origins[term] + int(cell) - 2) & (cells - 1)
            for tap in range(TAPS):
                store(grid, (first + tap, 0), load(grid, (first + tap, 0)) + weights[tap] * a)
                store(grid, (first + tap, 1), load(grid, (first + tap, 1)) + weights[tap] * b)
            whole = if_less(cell, whole, whole, _FAR)
            cell = least(whole)
    for row in range(TAPS):
        for part in range(2):
            store(grid, (row, part), load(grid, (row, part)) + load(grid, (cells + row, part)))


@kernel
def _fft(grid: Floats, cells: int, twiddles: Floats) -> None:
    """In place, by decimation in frequency, two stages at a time. The output is in bit-reversed order."""
    size = cells
    while size >= 4:
        quarter, stride = size // 4, cells // size
        for start in range(0, cells, size):
            for k in range(quarter):
                a = start + k
                b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
                ar, ai, br, bi = load(grid, (a, 0)), load(grid, (a, 1)), load(grid, (b, 0)), load(grid, (b, 1))
                cr, ci, dr, di = load(grid, (c, 0)), load(grid, (c, 1)), load(grid, (d, 0)), load(grid, (d, 1))
                pr, pi, qr, qi = ar + cr, ai + ci, br + dr, bi + di
                mr, mi, nr, ni = ar - cr, ai - ci, bi - di, dr - br
                store(grid, (a, 0), pr + qr)
                store(grid, (a, 1), pi + qi)
                for row, turns, x, y in ((b, 2, pr - qr, pi - qi), (c, 1, mr + nr, mi + ni), (d, 3, mr - nr, mi - ni)):
                    cosine, sine = twiddles[turns * k * stride, 0], twiddles[turns * k * stride, 1]
                    store(grid, (row, 0), x * cosine - y * sine)
                    store(grid, (row, 1), x * sine + y * cosine)
        size = quarter
    if size == 2:
        for a in range(0, cells, 2):
            for part in range(2):
                x, y = load(grid, (a, part)), load(grid, (a + 1, part))
                store(grid, (a, part), x + y)
                store(grid, (a + 1, part), x - y)


@kernel
def transform(terms: Floats, origins: Ints, count: int, plan: Plan, grid: Floats, out: Floats) -> None:
    """terms: [term, 3, lanes], holding Re c, Im c and x − origin. grid: scratch, [G + TAPS, 2, lanes].

    out: [port, subcarrier, 2], for up to WIDTH ports.
    """
    cells, twiddles, rows, corrections = plan
    if cells == 1:
        for part in range(2):
            summed = single(0.0)
            for term in range(count):
                summed += load(terms, (term, part))
            store(grid, (0, part), summed)
            for port in range(len(out)):
                out[port, 0, part] = grid[0, part, port]
        return
    _spread(terms, origins, count, cells, grid)
    _fft(grid, cells, twiddles)
    for start in range(0, len(rows), WIDTH):
        for port in range(len(out)):
            for k in range(np.uint64(start), np.uint64(min(start + WIDTH, len(rows)))):
                row = np.uint64(rows[k])
                out[port, k, 0] = grid[row, 0, port] * corrections[k]
                out[port, k, 1] = grid[row, 1, port] * corrections[k]
