"""Streets from a SUMO .net.xml, with its lanes' shapes, permissions and turns."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from scenario_sim.inputs.frame import Frame
from scenario_sim.inputs.markup import read_tags
from scenario_sim.inputs.numbers import finite_number
from scenario_sim.inputs.sumo import plane_from, read_shape
from scenario_sim.mobility.streets import Street, StreetNetwork, both_ways


def _allows(attributes: Mapping[str, str], vehicle_class: str) -> bool:
    """Of a lane or a connection."""
    allow, disallow = (set(attributes.get(key, "").split()) for key in ("allow", "disallow"))
    return bool({vehicle_class, "all"} & allow if allow else not {vehicle_class, "all"} & disallow)


def _with_turns(roads: dict[str, Street], turns: list[tuple[str, str]]) -> Iterator[Street]:
    """Each road has its own two ends, so that only the listed turns join them."""
    for edge, road in roads.items():
        yield road._replace(start=(edge, "start"), end=(edge, "end"))
    for a, b in turns:
        if a in roads and b in roads:
            line_m = np.array([roads[a].line_m[-1], roads[b].line_m[0]])
            yield Street((a, "end"), (b, "start"), line_m, min(roads[a].limit_mps, roads[b].limit_mps))


def read_sumo_network(path: Path, frame: Frame, default_mps: float) -> dict[str, StreetNetwork]:
    """Of each edge, the outermost lane that is open to a class is its street. A turn needs all its lanes open."""
    streets: dict[str, dict[str, Street]] = {"passenger": {}, "pedestrian": {}}
    closed = set[str]()
    connections = list[dict[str, str]]()
    edge = dict[str, str]()
    index = 0
    plane = None
    for name, attributes, _, line in read_tags(path):
        if attributes is None:
            continue
        place = f"{path}, line {line}"
        if name == "location":
            plane = plane_from(attributes, place)
        elif name == "edge":
            edge = attributes
            index = 0
        elif name == "lane":
            limit_mps = finite_number(attributes.get("speed", str(default_mps)), place, "speed")
            classes = [each for each in streets if limit_mps > 1e-6 and _allows(attributes, each)]
            closed |= set() if "passenger" in classes else {attributes.get("id", ""), f"{edge.get('id')}_{index}"}
            index += 1
            for each in classes if edge.get("function", "normal") == "normal" else ():
                if edge.get("id", "") not in streets[each]:
                    line_m = frame.from_plane(read_shape(attributes.get("shape", ""), place), plane, place)
                    streets[each][edge.get("id", "")] = Street(
                        edge.get("from", ""), edge.get("to", ""), line_m, limit_mps
                    )
        elif name == "connection":
            connections.append(attributes)
    turns = [
        (each.get("from", ""), each.get("to", ""))
        for each in connections
        if _allows(each, "passenger")
        and closed.isdisjoint(
            [each.get("via", "none"), *(f"{each.get(end)}_{each.get(f'{end}Lane')}" for end in ("from", "to"))]
        )
    ]
    roads = streets["passenger"]
    return {
        "walk": StreetNetwork(
            (way for street in streets["pedestrian"].values() for way in both_ways(street)), walking=True
        ),
        "drive": StreetNetwork(_with_turns(roads, turns) if connections else roads.values(), walking=False),
    }
