"""Streets from a Manhattan grid, a NetworkX graph, GraphML or an OSM extract."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import shapely

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.frame import Frame
from scenario_sim.inputs.markup import read_tags, root_name
from scenario_sim.inputs.numbers import finite_number
from scenario_sim.inputs.osm import read_osm
from scenario_sim.mobility.streets import Network, Street, both_ways
from scenario_sim.mobility.sumo_network import read_sumo_network
from scenario_sim.scenario.movement import Manhattan, Streets

Tagged = tuple[Street, Mapping[str, Any]]  # with OSM's tags, and in the direction of its way
_UNBUILT = {"construction", "proposed", "planned", "abandoned", "razed", "raceway", "bus_guideway"}
_NO_CARS = {
    "footway",
    "path",
    "pedestrian",
    "steps",
    "cycleway",
    "bridleway",
    "corridor",
    "platform",
    "elevator",
    "track",
}
_NO_WALKERS = {"motorway", "motorway_link"}


def _words(tags: Mapping[str, Any], key: str) -> set[str]:
    """OSMnx joins the values of merged ways into a list, and GraphML holds that list as text."""
    return set(re.findall(r"-?\w+", str(tags.get(key, "")).lower()))


def _limit_mps(tags: Mapping[str, Any], default_mps: float) -> float:
    if "speed_mps" in tags:
        return float(tags["speed_mps"])
    text = str(tags.get("maxspeed", tags.get("speed_kph", "")))
    limits = [float(n) * (0.44704 if mph else 1 / 3.6) for n, mph in re.findall(r"(\d+(?:\.\d+)?)\s*(mph)?", text)]
    return min((limit for limit in limits if limit > 0), default=default_mps)


def _open_streets(tagged: list[Tagged], walking: bool, default_mps: float) -> Iterator[Street]:
    for street, tags in tagged:
        kinds, oneway = _words(tags, "highway"), _words(tags, "oneway")
        access = _words(tags, "foot" if walking else "motor_vehicle") or _words(tags, "access")
        if access == {"no"} or kinds & (_UNBUILT | (_NO_WALKERS if walking else _NO_CARS)):
            continue
        forward, backward = both_ways(street._replace(limit_mps=_limit_mps(tags, default_mps)))
        implied = not oneway and ("motorway" in kinds or _words(tags, "junction") & {"roundabout", "circular"})
        if walking or not oneway & {"-1", "reverse"}:
            yield forward
        if walking or not (implied or oneway & {"yes", "true", "1"}):
            yield backward


def _manhattan(grid: Manhattan) -> Iterator[Tagged]:
    for axis in (0, 1):
        for row, step in itertools.product(range(grid.blocks[1 - axis] + 1), range(grid.blocks[axis])):
            ends = [(at, row) if axis == 0 else (row, at) for at in (step, step + 1)]
            inner = grid.one_way and 0 < row < grid.blocks[1 - axis]
            line_m = np.array(ends) * grid.block_m + np.array(grid.corner_m)
            yield Street(ends[0], ends[1], line_m, 0.0), {"oneway": ("yes" if row % 2 else "-1") if inner else "no"}


def _osm(path: Path, frame: Frame) -> Iterator[Tagged]:
    extract = read_osm(path, frame)
    ways = [way for way in extract.ways.values() if "highway" in way.tags and way.tags.get("area") != "yes"]
    uses = Counter(node for way in ways for node in way.members)
    if clipped := sum(any(node not in extract.nodes_m for node in way.members) for way in ways):
        warn(f"{path}: {clipped} streets run beyond the extract, and end where it ends.")
    for way in ways:
        for known, group in itertools.groupby(way.members, extract.nodes_m.__contains__):
            nodes = list(group)
            junctions = [at for at, node in enumerate(nodes) if known and (uses[node] > 1 or at in (0, len(nodes) - 1))]
            for a, b in itertools.pairwise(junctions):
                yield (
                    Street(nodes[a], nodes[b], np.array([extract.nodes_m[n] for n in nodes[a : b + 1]]), 0.0),
                    way.tags,
                )


def _read_graphml(path: Path) -> Any:
    # NetworkX's own reader builds the whole XML tree, and expands entities.
    graph, names, key = nx.MultiDiGraph(), dict[str, str](), ""
    holders: list[dict[str, Any]] = [graph.graph]
    for name, attributes, text, line in read_tags(path):
        if attributes is None:
            if name == "data":
                holders[-1][names.get(key, key)] = text
            elif name in ("node", "edge"):
                holders.pop()
        elif name == "key":
            names[attributes.get("id", "")] = attributes.get("attr.name", "")
        elif name == "graph":
            graph.graph["undirected"] = attributes.get("edgedefault") == "undirected"
        elif name == "node":
            graph.add_node(attributes.get("id", ""), line=line)
            holders.append(graph.nodes[attributes.get("id", "")])
        elif name == "edge":
            ends = attributes.get("source", ""), attributes.get("target", "")
            holders.append(graph.edges[*ends, graph.add_edge(*ends, line=line)])
        elif name == "data":
            key = attributes.get("key", "")
    return graph


def _place(source: str, data: Mapping[str, Any], what: str) -> str:
    return f"{source}, line {data['line']}" if "line" in data else f"{source}, {what}"


def _line(data: Mapping[str, Any], ends: Floats, place: str) -> Floats:
    geometry = data.get("geometry")
    if geometry is None:
        return ends
    line = shapely.get_coordinates(shapely.from_wkt(geometry, "ignore") if isinstance(geometry, str) else geometry)
    if len(line) < 2 or not np.isfinite(line).all():
        raise InputError(f"{place}: the geometry is not a line. Give a LINESTRING, or remove it.")
    backward = np.linalg.norm(line[[-1, 0]] - ends) < np.linalg.norm(line[[0, -1]] - ends)
    return np.asarray(line[::-1] if backward else line)


def _graph(graph: Any, frame: Frame, source: str) -> list[Tagged]:
    if not isinstance(graph, nx.Graph):
        raise InputError(f"{source}: this is no NetworkX graph. A stored scenario does not keep one: pass it again.")
    points = {}
    for node, data in graph.nodes(data=True):
        pair = data.get("pos", (data.get("x"), data.get("y")))
        place = _place(source, data, f"node {node!r}")
        points[node] = [
            finite_number(None if v is None else str(v), place, key) for key, v in zip("xy", pair, strict=False)
        ]
    directed, tagged = graph.is_directed() and not graph.graph.get("undirected"), []
    for start, end, data in graph.edges(data=True):
        place = _place(source, data, f"edge {start!r} to {end!r}")
        # An undirected OSMnx graph remembers the way's direction apart from the edge.
        if not directed and str(data.get("from")) == str(end):
            start, end = end, start
        if "speed_mps" in data and finite_number(str(data["speed_mps"]), place, "speed_mps") <= 0:
            raise InputError(f"{place}: speed_mps must be positive. Correct it or remove it.")
        street = Street(start, end, _line(data, np.array([points[start], points[end]]), place), 0.0)
        tagged.append((street, {**data, "oneway": "yes"} if directed else data))
    if not graph.graph.get("crs") or not tagged:
        return tagged
    local_m = frame.project(np.concatenate([street.line_m for street, _ in tagged]), source, str(graph.graph["crs"]))
    lines_m = np.split(local_m, np.cumsum([len(street.line_m) for street, _ in tagged])[:-1])
    return [(street._replace(line_m=line_m), tags) for (street, tags), line_m in zip(tagged, lines_m, strict=True)]


def load_streets(settings: Streets, frame: Frame) -> dict[str, Network]:
    """The networks for "walk" and "drive"."""
    path, kind = settings.file, settings.file and root_name(settings.file)
    if path and kind == "net":
        return read_sumo_network(path, frame, settings.speed_limit_mps)
    if settings.manhattan:
        tagged = list(_manhattan(settings.manhattan))
    elif path is None:
        tagged = _graph(settings.graph, frame, "streets.graph")
    elif kind == "osm":
        tagged = list(_osm(path, frame))
    elif kind == "graphml":
        tagged = _graph(_read_graphml(path), frame, str(path))
    else:
        raise InputError(f"{path}: <{kind}> is no street network. Give GraphML, OSM XML or a SUMO .net.xml.")
    modes = {"walk": True, "drive": False}
    return {
        mode: Network(_open_streets(tagged, walks, settings.speed_limit_mps), walks) for mode, walks in modes.items()
    }
