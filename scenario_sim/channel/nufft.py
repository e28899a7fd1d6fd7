"""Σ c·exp(−j2π·k·x/G) for every subcarrier k, for 16 ports at once: spread onto a delay grid, FFT, undo the taper.

The taper is the "exponential of a semicircle" of Barnett, Magland and af Klinteberg (SIAM J. Sci. Comput., 2019).
A few ports would leave most lanes idle. With few subcarriers too, their sums are taken directly, for 16 paths at once.
"""

import functools
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.compiler import inline, step
from scenario_sim.vector.lanes import WIDTH, Lanes, floor, fma, if_less, least, load, single, store, total, transpose
from scenario_sim.vector.series import delay_phasor, polynomial, times

TAPS = 6
_OVERSAMPLING = 1.95  # Just under 2, so that 2ⁿ + 1 subcarriers do not double the grid.
_FAR = 1e30
# The cost of a path, in steps from one subcarrier to the next of a direct sum: to start that sum, and to be spread.
_START_COST = 8
_SPREAD_COST = 130


def _taper(cells: Floats) -> Floats:
    taper: Floats = np.exp(2.3 * TAPS * (np.sqrt(np.maximum(1 - (2 * cells / TAPS) ** 2, 0)) - 1))
    return taper


_NODES = np.cos(np.pi * (np.arange(64) + 0.5) / 64) / 2
# The first three taps as polynomials in (fraction of a cell − 1/2). The other three mirror them.
_TAP_0, _TAP_1, _TAP_2 = (
    tuple(np.polynomial.polynomial.polyfit(_NODES, _taper(tap - 2.5 - _NODES), 7).tolist()) for tap in range(3)
)


class Plan(NamedTuple):
    """What the transform needs for one number of subcarriers."""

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


class Terms(NamedTuple):
    """The paths of one snapshot, for a block of ports."""

    values: Floats  # [term, 3, lanes]: Re c, Im c, and x less the origin, which is 0 or more
    origins: Ints  # [term]: a whole cell of the grid


@inline
def _mirrored_taps(c: tuple[float, ...], u: Lanes) -> tuple[Lanes, Lanes]:
    even, odd = polynomial(u * u, (c[0], c[2], c[4], c[6])), polynomial(u * u, (c[1], c[3], c[5], c[7]))
    return fma(u, odd, even), fma(-1.0 * u, odd, even)


@inline
def _taps(fraction: Lanes) -> tuple[Lanes, ...]:
    w0, w5 = _mirrored_taps(_TAP_0, fraction - 0.5)
    w1, w4 = _mirrored_taps(_TAP_1, fraction - 0.5)
    w2, w3 = _mirrored_taps(_TAP_2, fraction - 0.5)
    return w0, w1, w2, w3, w4, w5


@inline
def _add(grid: Floats, row: int, weight: Lanes, real: Lanes, imaginary: Lanes) -> None:
    store(grid, (row, 0), fma(weight, real, load(grid, (row, 0))))
    store(grid, (row, 1), fma(weight, imaginary, load(grid, (row, 1))))


@step
def _spread_narrow(terms: Terms, count: int, cells: int, grid: Floats) -> None:
    """For ports that all fall into two neighbouring cells. One more tap costs less than a branch would."""
    for term in range(count):
        real, imaginary, x = load(terms.values, (term, 0)), load(terms.values, (term, 1)), load(terms.values, (term, 2))
        w, first = _taps(if_less(x, 1.0, x, x - 1.0)), (terms.origins[term] - 2) & (cells - 1)
        _add(grid, first, if_less(x, 1.0, w[0], 0.0), real, imaginary)
        for tap in range(1, TAPS):
            _add(grid, first + tap, if_less(x, 1.0, w[tap], w[tap - 1]), real, imaginary)
        _add(grid, first + TAPS, if_less(x, 1.0, 0.0, w[TAPS - 1]), real, imaginary)


@step
def _spread_wide(terms: Terms, count: int, cells: int, grid: Floats) -> None:
    """One pass for each cell that some port falls into."""
    for term in range(count):
        real, imaginary, x = load(terms.values, (term, 0)), load(terms.values, (term, 1)), load(terms.values, (term, 2))
        whole = floor(x)
        w, cell = _taps(x - whole), least(whole)
        while cell < 1e9:
            a, b = if_less(cell, whole, 0.0, real), if_less(cell, whole, 0.0, imaginary)
            first = (terms.origins[term] + int(cell) - 2) & (cells - 1)
            for tap in range(TAPS):
                _add(grid, first + tap, w[tap], a, b)
            whole = if_less(cell, whole, whole, _FAR)
            cell = least(whole)


@inline
def _spread(terms: Terms, count: int, narrow: bool, cells: int, grid: Floats) -> None:
    for row in range(cells + TAPS):
        store(grid, (row, 0), single(0.0))
        store(grid, (row, 1), single(0.0))
    if narrow:
        _spread_narrow(terms, count, cells, grid)
    else:
        _spread_wide(terms, count, cells, grid)
    for row in range(TAPS):
        for part in range(2):
            store(grid, (row, part), load(grid, (row, part)) + load(grid, (cells + row, part)))


@step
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
                    store(grid, (row, 0), fma(x, cosine, y * -sine))
                    store(grid, (row, 1), fma(x, sine, y * cosine))
        size = quarter
    if size == 2:
        for a in range(0, cells, 2):
            for part in range(2):
                x, y = load(grid, (a, part)), load(grid, (a + 1, part))
                store(grid, (a, part), x + y)
                store(grid, (a + 1, part), x - y)


@inline
def _write_out(grid: Floats, plan: Plan, square: Floats, starts: Ints, out: Floats) -> None:
    """Turns lanes of ports into runs of subcarriers, eight at a time."""
    subcarriers = len(plan.rows)
    for first in range(0, subcarriers, WIDTH // 2):
        count = min(WIDTH // 2, subcarriers - first)
        for k in range(count):
            for part in range(2):
                store(square, 2 * k + part, load(grid, (plan.rows[first + k], part)) * plan.corrections[first + k])
        transpose(square)
        for port in range(WIDTH):
            if starts[port] >= 0 and count == WIDTH // 2:
                store(out, starts[port] + 2 * first, load(square, port))
            elif starts[port] >= 0:
                for at in range(2 * count):
                    out[starts[port] + 2 * first + at] = square[port, at]


@step
def _sum_directly(terms: Terms, count: int, port: int, plan: Plan, sums: Floats, square: Floats) -> None:
    """One port's subcarriers, into sums [subcarrier, 2, lanes]. Each is the last one, turned by each path's delay."""
    subcarriers = len(plan.rows)
    for k in range(subcarriers):
        store(sums, (k, 0), single(0.0))
        store(sums, (k, 1), single(0.0))
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            term = np.uint64(min(first + lane, count - 1))
            there = np.float32(first + lane < count)
            square[0, lane] = terms.values[term, 0, port] * there
            square[1, lane] = terms.values[term, 1, port] * there
            square[2, lane] = terms.values[term, 2, port] + np.float32(terms.origins[term] & (plan.cells - 1))
        cycles = load(square, 2) * (1 / plan.cells)
        turn = delay_phasor(cycles)
        lowest = delay_phasor(cycles * -(subcarriers // 2))
        real, imaginary = times(load(square, 0), load(square, 1), lowest[0], lowest[1])
        for k in range(subcarriers):
            store(sums, (k, 0), load(sums, (k, 0)) + real)
            store(sums, (k, 1), load(sums, (k, 1)) + imaginary)
            real, imaginary = times(real, imaginary, turn[0], turn[1])


@step
def transform(
    terms: Terms,
    count: int,
    block: tuple[int, bool],
    plan: Plan,
    grid: Floats,
    square: Floats,
    starts: Ints,
    out: Floats,
) -> None:
    """Writes each port's subcarriers, as Re and Im, into `out` from starts[port] on, unless that is negative.

    block: its number of ports, and whether every x is under two cells beyond its origin.
    Scratch: grid [G + TAPS, 2, lanes], square [WIDTH, lanes].
    """
    ports, narrow = block
    if plan.cells == 1:
        real, imaginary = single(0.0), single(0.0)
        for term in range(count):
            real, imaginary = real + load(terms.values, (term, 0)), imaginary + load(terms.values, (term, 1))
        store(square, 0, real)
        store(square, 1, imaginary)
        for port in range(WIDTH):
            if starts[port] >= 0:
                out[starts[port]], out[starts[port] + 1] = square[0, port], square[1, port]
    elif ports * (_START_COST + len(plan.rows)) <= _SPREAD_COST:
        for port in range(ports):
            if starts[port] >= 0:
                _sum_directly(terms, count, port, plan, grid, square)
                for number in range(2 * len(plan.rows)):
                    out[starts[port] + number] = total(load(grid, (number // 2, number % 2)))
    else:
        _spread(terms, count, narrow, plan.cells, grid)
        _fft(grid, plan.cells, plan.twiddles)
        _write_out(grid, plan, square, starts, out)
