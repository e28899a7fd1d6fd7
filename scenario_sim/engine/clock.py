"""SimPy time without rounding."""

import math
from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, Any]


def sleep_until(env: simpy.Environment, time_s: float) -> Process:
    """Ends with env.now equal to time_s, which now + (time_s − now) need not be."""
    while env.now < time_s:
        gap_s = time_s - env.now
        # Once past half way, the subtraction is exact.
        yield env.timeout(gap_s if env.now + gap_s == time_s else 0.75 * gap_s)


def run_to(env: simpy.Environment, time_s: float) -> None:
    """Unlike `env.run`, it includes what is due at that very time."""
    env.process(sleep_until(env, time_s))
    while env.peek() <= time_s:
        env.step()


def just_before(time_s: float) -> float:
    return math.nextafter(time_s, -math.inf)


class EndOfInstant(simpy.Event):
    """An event after all else that is due now, whenever that was scheduled. Higher ranks come later."""

    def __init__(self, env: simpy.Environment, rank: int = 1) -> None:
        super().__init__(env)
        self._ok = True
        self._value = None
        env.schedule(self, simpy.events.EventPriority(simpy.events.NORMAL + rank))
