"""SUMO's floating car data."""

import math
import re

from scenario_sim.errors import InputError
from scenario_sim.inputs.frame import DEGREES
from scenario_sim.inputs.markup import read_tags
from scenario_sim.inputs.text import open_text
from scenario_sim.mobility.traces.samples import METRES, Collector, Samples, clock_s, number_or_missing
from scenario_sim.scenario.movement import Trace


def _declared_crs(trace: Trace) -> str | None:
    """SUMO copies its options into a comment at the top, and nothing else tells degrees from metres."""
    with open_text(trace.file, trace.encoding) as file:
        head = file.read(2**16).partition("<timestep")[0]
    if re.search(r"fcd-output\.geo\s+value=.(true|1|on|yes)", head, re.IGNORECASE):
        return DEGREES
    return METRES if "<fcd-output" in head else None


def read_fcd(trace: Trace) -> Samples:
    """z is the road's elevation, which our flat ground has no use for."""
    path, collector, time_s = trace.file, Collector(trace.file), math.nan
    kinds: dict[str, str] = {}
    for name, attributes, _, line in read_tags(path, trace.encoding):
        if attributes is None:
            continue
        if name == "timestep":
            text = attributes.get("time", "")
            clock = clock_s(text)
            time_s = number_or_missing(text, path, line, "time") if clock is None else clock
        elif name in ("vehicle", "person", "container"):
            user = attributes.get("id", "")
            # Vehicles and persons have separate name spaces.
            user = user if kinds.setdefault(user, name) == name else f"{name} {user}"
            x = number_or_missing(attributes.get("x"), path, line, "x")
            collector.add(user, line, time_s, x, number_or_missing(attributes.get("y"), path, line, "y"))
    if not kinds:
        raise InputError(f"{path}: there is no vehicle or person in it. Give the file that --fcd-output wrote.")
    return collector.samples(_declared_crs(trace))
