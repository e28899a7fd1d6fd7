"""The outlines of the buildings in a map file, with their tags."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely

from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.features import members, only_shapes, positions, read_features
from scenario_sim.inputs.foreign import wrong_xml
from scenario_sim.inputs.frame import Frame
from scenario_sim.inputs.kinds import kind_of
from scenario_sim.inputs.markup import read_tags
from scenario_sim.inputs.osm import Element, Extract, read_osm
from scenario_sim.inputs.sumo import POLYGON_KINDS, plane_from, read_shape

Outline = tuple[Any, dict[str, Any]]  # a Shapely polygon and its tags
_LAND = {"building", "landuse", "leisure", "natural", "amenity"}


def _is_building(tags: dict[str, Any]) -> bool:
    return tags.get("building") not in (None, "", "no")


def _underground(tags: dict[str, Any]) -> bool:
    """A negative layer alone may only mean that a road passes above."""
    rises = any(re.match(r"0*[1-9]", str(tags.get(key))) for key in ("height", "building:levels"))
    sunk = str(tags.get("layer")).startswith("-") and (
        str(tags.get("building:levels")) == "0" or tags.get("building") == "parking"
    )
    return "underground" in (tags.get("location"), tags.get("parking"), tags.get("building")) or (sunk and not rises)


def _open_below(tags: dict[str, Any]) -> bool:
    """A roof on posts, or a part that starts above the ground."""
    raised = any(re.match(r"0*[1-9]", str(tags.get(key))) for key in ("min_height", "building:min_level", "min_level"))
    kinds = {tags.get("building"), tags.get("building:part"), str(tags.get("type")).removeprefix("building.")}
    return raised or bool(kinds & {"roof", "carport", "canopy"})


def _from_features(path: Path, frame: Frame, coordinates: str | None, layer: str | None) -> Iterator[Outline]:
    features, crs = read_features(path, "Polygon", coordinates=coordinates, layer=layer)
    features = only_shapes(features, ("Polygon",), path, "only polygons are footprints")
    buildings = [each for each in features if _is_building(each.properties)]
    kept = [
        each for each in features if _is_building(each.properties) or not (buildings and each.properties.keys() & _LAND)
    ]
    if len(kept) < len(features):
        warn(f"{path}: left out {len(features) - len(kept)} polygons that their tags show to be no buildings.")
    for feature in kept:
        for part in members(feature):
            rings = [frame.project(positions(ring, feature.place), feature.place, crs) for ring in part]
            if min(map(len, rings)) < 3:
                raise InputError(f"{feature.place}: a ring has fewer than three corners. Add the others.")
            yield shapely.Polygon(rings[0], rings[1:]), feature.properties


def _area(extract: Extract, names: list[str]) -> Any:
    """All that some ways enclose. Closed ways stand alone, as rings may touch; open ones are joined."""
    ways = [extract.ways[name].members for name in names if name in extract.ways]
    whole = [way for way in ways if len(way) > 1 and all(node in extract.nodes for node in way)]
    rings = [shapely.Polygon(extract.line_m(way)) for way in whole if way[0] == way[-1] and len(way) > 3]
    joined = shapely.union_all([shapely.LineString(extract.line_m(way)) for way in whole if way[0] != way[-1]])
    rings += [] if joined.is_empty else list(shapely.get_parts(shapely.polygonize(shapely.get_parts(joined))))
    return [shapely.make_valid(ring, method="structure", keep_collapsed=False) for ring in rings]


def _multipolygon(extract: Extract, relation: Element) -> Any:
    """From the largest ring inward, so that a house in a yard stays. Without a role, a ring in a ring is a hole."""
    pairs = list(zip(relation.members, relation.roles, strict=True))
    rings = [
        (ring, role)
        for role in ("outer", "outline", "inner", "")
        for ring in _area(extract, [way for way, own in pairs if own == role])
    ]
    area = shapely.Polygon()
    for ring, role in sorted(rings, key=lambda pair: -pair[0].area):
        hole = role == "inner" or (not role and not ring.is_empty and area.covers(ring.representative_point()))
        area = area.difference(ring) if hole else area.union(ring)
    return area


def _from_osm(path: Path, frame: Frame) -> list[Outline]:
    extract = read_osm(path, frame, "building")
    shapes = list[Outline]()
    taken = set[str]()
    for relation in extract.relations.values():
        outer = [
            way for way, role in zip(relation.members, relation.roles, strict=True) if role not in ("inner", "part")
        ]
        tags = relation.tags
        # In the old style, the outer way carries the tags.
        if tags.keys() == {"type"} and tags["type"] == "multipolygon" and len(outer) == 1 and outer[0] in extract.ways:
            tags = extract.ways[outer[0]].tags
        if _is_building(tags):
            shapes.append((_multipolygon(extract, relation), tags))
            taken.update(outer)
    ways = [(name, way.tags) for name, way in extract.ways.items() if _is_building(way.tags) and name not in taken]
    shapes = [(shapely.union_all(_area(extract, [name])), tags) for name, tags in ways] + shapes
    if cut := sum(polygon.is_empty for polygon, _ in shapes):
        warn(f"{path}: left out {cut} buildings whose outline the extract cuts open.")
    return [(polygon, tags) for polygon, tags in shapes if not polygon.is_empty]


def _from_sumo(path: Path, frame: Frame) -> list[Outline]:
    """polyconvert gives each polygon a type. Where none has any, all count."""
    found = list[Outline]()
    plane = None
    tags = dict[str, Any]()
    for name, attributes, _, line in read_tags(path):
        place = f"{path}, line {line}"
        if attributes and name == "location":
            plane = plane_from(attributes, place)
        elif attributes and name == "param":
            tags[attributes.get("key", "")] = attributes.get("value", "")
        elif attributes and name in ("poly", "poi"):
            tags = {"type": attributes.get("type", "")}
            if name == "poly" and len(ring := read_shape(attributes.get("shape", ""), place)) > 2:
                geographic = attributes.get("geo", "").lower() in ("1", "true")
                found.append(
                    (
                        shapely.Polygon(
                            frame.project(ring, place) if geographic else frame.from_plane(ring, plane, place)
                        ),
                        tags,
                    )
                )
    typed = any(tags["type"] for _, tags in found)
    kept = [(polygon, tags) for polygon, tags in found if not typed or "building" in tags["type"] or _is_building(tags)]
    if len(kept) < len(found):
        warn(f"{path}: left out {len(found) - len(kept)} polygons whose type is not building.")
    return kept


def read_outlines(path: Path, frame: Frame, coordinates: str | None, layer: str | None) -> list[Outline]:
    kind = kind_of(path)
    wanted = "OpenStreetMap, GeoJSON, a Shapefile, a GeoPackage or SUMO's polygons"
    if kind in ("<osm", "pbf"):
        found = _from_osm(path, frame)
    elif kind in POLYGON_KINDS:
        found = _from_sumo(path, frame)
    elif kind in ("json", "gis"):
        found = list(_from_features(path, frame, coordinates, layer))
    else:
        raise (
            wrong_xml(path, kind[1:], wanted)
            if kind[0] == "<"
            else InputError(f"{path}: this is no map. Give {wanted}.")
        )
    if not found:
        raise InputError(f"{path}: there are no building footprints in it. Check buildings.file.")
    if any(abs(bound) > 1e8 for polygon, _ in found for bound in polygon.bounds):
        raise InputError(f"{path}: a corner is over 1e8 m away. Check `coordinates`.")
    if sunk := sum(_underground(tags) for _, tags in found):
        warn(f"{path}: left out {sunk} buildings that are underground.")
    if raised := sum(_open_below(tags) for _, tags in found):
        warn(f"{path}: left out {raised} roofs, carports and raised parts, which are not solid to the ground.")
    return [(polygon, tags) for polygon, tags in found if not (_underground(tags) or _open_below(tags))]
