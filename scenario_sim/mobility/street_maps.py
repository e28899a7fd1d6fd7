"""Streets from a Manhattan grid, a NetworkX graph, GraphML, an OSM extract, or the lines of a GIS file."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import shapely

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, tell, warn
from scenario_sim.inputs.features import members, only_shapes, positions, read_features
from scenario_sim.inputs.foreign import wrong_xml
from scenario_sim.inputs.frame import Frame, named_crs
from scenario_sim.inputs.kinds import kind_of
from scenario_sim.inputs.markup import read_tags
from scenario_sim.inputs.numbers import finite_number
from scenario_sim.inputs.osm import read_osm
from scenario_sim.mobility.street_rules import Tags, open_directions, stops_cars
from scenario_sim.mobility.streets import Street, StreetNetwork
from scenario_sim.mobility.sumo_network import read_sumo_network
from scenario_sim.scenario.movement import Manhattan, Streets

Tagged = tuple[Street, Tags]  # with OSM's tags, and in the direction of its way
_MANY_BLOCKS = 5000


def _manhattan(grid: Manhattan) -> Iterator[Tagged]:
    if grid.blocks[0] * grid.blocks[1] > _MANY_BLOCKS:
        tell(f"Laying out {grid.blocks[0] * grid.blocks[1]:,} blocks …")
    for axis in (0, 1):
        for row, step in itertools.product(range(grid.blocks[1 - axis] + 1), range(grid.blocks[axis])):
            ends = [(at, row) if axis == 0 else (row, at) for at in (step, step + 1)]
            inner = grid.one_way and 0 < row < grid.blocks[1 - axis]
            line_m = np.array(ends) * grid.block_m + np.array(grid.corner_m)
            yield Street(ends[0], ends[1], line_m, 0.0), {"oneway": ("yes" if row % 2 else "-1") if inner else "no"}


def _between_junctions(
    ways: list[tuple[list[Any], Tags]], places_m: Mapping[Any, Floats], barriers: set[str]
) -> Iterator[Tagged]:
    """Cuts ways of nodes wherever they meet, and where their nodes are unknown."""
    uses = Counter(node for nodes, _ in ways for node in nodes)
    uses.update(barriers)
    for way, tags in ways:
        for known, group in itertools.groupby(way, places_m.__contains__):
            nodes = list(group)
            junctions = [at for at, node in enumerate(nodes) if known and (uses[node] > 1 or at in (0, len(nodes) - 1))]
            for a, b in itertools.pairwise(junctions):
                street = Street(nodes[a], nodes[b], np.array([places_m[node] for node in nodes[a : b + 1]]), 0.0)
                yield street, {**tags, "motorcar": "no"} if barriers & {nodes[a], nodes[b]} else tags


def _osm(path: Path, frame: Frame) -> Iterator[Tagged]:
    extract = read_osm(path, frame, "highway")
    ways = [way for way in extract.ways.values() if "highway" in way.tags and way.tags.get("area") != "yes"]
    if clipped := sum(any(node not in extract.nodes for node in way.members) for way in ways):
        warn(f"{path}: {clipped} streets run beyond the extract, and end where it ends.")
    barriers = {node for node, tags in extract.barriers.items() if stops_cars(tags)}
    return _between_junctions([(way.members, way.tags) for way in ways], extract.nodes, barriers)


def _gis_tags(properties: dict[str, Any]) -> Tags:
    """Geofabrik's Shapefiles have their own words for two of OSM's tags."""
    oneway = {"F": "yes", "T": "-1", "B": "no"}.get(str(properties.get("oneway")), properties.get("oneway"))
    tags = {key: value for key, value in properties.items() if value is not None}
    return tags | {"highway": tags.get("highway", tags.get("fclass")), "oneway": oneway}


def _lines(settings: Streets, path: Path, frame: Frame) -> Iterator[Tagged]:
    """Lines meet where they share a point, to the centimetre. Others that cross are bridges."""
    features, crs = read_features(path, "LineString", coordinates=settings.coordinates, layer=settings.layer)
    features = only_shapes(features, ("LineString",), path, "only lines are streets")
    roads = [each for each in features if each.properties.get("highway")]
    if 0 < len(roads) < len(features):
        warn(f"{path}: left out {len(features) - len(roads)} lines without a `highway`, which the others have.")
    ways = []
    places_m = dict[Any, Floats]()
    for feature in roads or features:
        _check_speed(feature.properties, feature.place)
        for part in members(feature):
            line_m = frame.project(positions(part, feature.place), feature.place, crs)
            nodes = list(map(tuple, line_m.round(2).tolist()))
            places_m.update(zip(nodes, line_m, strict=True))
            ways.append((nodes, _gis_tags(feature.properties)))
    return _between_junctions(ways, places_m, set())


def _check_speed(data: Tags, place: str) -> None:
    if data.get("speed_mps") is not None and not finite_number(str(data["speed_mps"]), place, "speed_mps") >= 1e-6:
        raise InputError(f"{place}: speed_mps must be positive. Correct it or remove it.")


def _read_graphml(path: Path) -> Any:
    # NetworkX's own reader builds the whole XML tree, and expands entities.
    graph = nx.MultiDiGraph()
    names = dict[str, str]()
    key = ""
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
    directed = graph.is_directed() and not graph.graph.get("undirected")
    tagged = []
    for start, end, data in graph.edges(data=True):
        place = _place(source, data, f"edge {start!r} to {end!r}")
        # An undirected OSMnx graph remembers the way's direction apart from the edge.
        if not directed and str(data.get("from")) == str(end):
            start, end = end, start
        _check_speed(data, place)
        street = Street(start, end, _line(data, np.array([points[start], points[end]]), place), 0.0)
        tagged.append((street, {**data, "oneway": "yes"} if directed else data))
    if not graph.graph.get("crs") or not tagged:
        return tagged
    local_m = frame.project(
        np.concatenate([street.line_m for street, _ in tagged]), source, named_crs(str(graph.graph["crs"]))
    )
    lines_m = np.split(local_m, np.cumsum([len(street.line_m) for street, _ in tagged])[:-1])
    return [(street._replace(line_m=line_m), tags) for (street, tags), line_m in zip(tagged, lines_m, strict=True)]


def _tagged(settings: Streets, frame: Frame, kind: str | None) -> list[Tagged]:
    if not (path := settings.file):
        return (
            list(_manhattan(settings.manhattan))
            if settings.manhattan
            else _graph(settings.graph, frame, "streets.graph")
        )
    if kind in ("<osm", "pbf"):
        return list(_osm(path, frame))
    if kind in ("json", "gis"):
        return list(_lines(settings, path, frame))
    if kind == "<graphml":
        return _graph(_read_graphml(path), frame, str(path))
    wanted = "OpenStreetMap, GraphML, GeoJSON, a Shapefile, a GeoPackage or a SUMO .net.xml"
    if kind and kind.startswith("<"):
        raise wrong_xml(path, kind[1:], wanted)
    raise InputError(f"{path}: this is no street network. Give {wanted}.")


def load_streets(settings: Streets, frame: Frame) -> dict[str, StreetNetwork]:
    """The networks for "walk" and "drive"."""
    path = settings.file
    kind = kind_of(settings.file) if settings.file else None
    limit_mps = settings.speed_limit_mps
    if path and kind == "<net":
        networks = read_sumo_network(path, frame, limit_mps)
    else:
        tagged = _tagged(settings, frame, kind)
        networks = {
            mode: StreetNetwork(
                (way for street, tags in tagged for way in open_directions(street, tags, walks, limit_mps)), walks
            )
            for mode, walks in (("walk", True), ("drive", False))
        }
    if path:
        lines_m = [line_m for network in networks.values() for *_, line_m in network.graph.edges(data="line_m")]
        if not lines_m:
            raise InputError(f"{path}: it has no street that is open to cars or walkers. Check streets.file.")
        width_m, depth_m = np.ptp(np.concatenate(lines_m), axis=0)
        counts = " and ".join(f"{network.graph.number_of_edges():,} to {mode}" for mode, network in networks.items())
        tell(f"{path}: streets over {width_m:,.0f} × {depth_m:,.0f} m; counting each direction, {counts}")
    return networks
