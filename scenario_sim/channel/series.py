"""Elementary functions on single-precision lanes, each good to a few parts in 10⁷."""

import math

from scenario_sim.channel.lanes import Lanes, absolute, bit_pattern, floor, if_less, power_of_two, single, sqrt
from scenario_sim.compiler import inline


@inline
def exp(x: Lanes) -> Lanes:
    octaves = if_less(x, -87.0, -87.0, if_less(x, 87.0, x, 87.0)) * (1 / math.log(2))
    whole = floor(octaves + 0.5)
    r = (octaves - whole) * math.log(2)
    return power_of_two(whole) * (
        1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    )


@inline
def log(x: Lanes) -> Lanes:
    octaves = floor(bit_pattern(x) * 2.0**-23 - 126.5)
    mantissa = x * power_of_two(0.0 - octaves)
    z = (mantissa - 1) / (mantissa + 1)
    s = z * z
    return octaves * math.log(2) + z * (2 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9)))))


@inline
def delay_phasor(cycles: Lanes) -> tuple[Lanes, Lanes]:
    """exp(−j2π·cycles). Whole cycles are dropped first, in the argument's own precision."""
    half = single(cycles - floor(cycles + 0.5)) * math.pi
    s = half * half
    sine = half * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880 - s * (1 / 39916800))))))
    cosine = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600))))))
    return cosine * cosine - sine * sine, -2 * sine * cosine


@inline
def atan2(y: Lanes, x: Lanes) -> Lanes:
    a, b = absolute(x), absolute(y)
    z = if_less(a, b, a, b) / (if_less(a, b, b, a) + sqrt(a * a + b * b) + 1e-30)  # the tangent of half the angle
    s = z * z
    angle = (
        2 * z * (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9 - s * (1 / 11 - s * (1 / 13 - s * (1 / 15))))))))
    )
    angle = if_less(a, b, math.pi / 2 - angle, angle)
    angle = if_less(x, 0.0, math.pi - angle, angle)
    return if_less(y, 0.0, 0.0 - angle, angle)
