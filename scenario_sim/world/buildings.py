"""Building footprints, from the scenario, GeoJSON or an OSM extract."""

from collections import Counter
from pathlib import Path
from typing import Any

import shapely

from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.frame import Frame
from scenario_sim.inputs.geojson import members, positions, read_features
from scenario_sim.inputs.osm import read_osm
from scenario_sim.inputs.text import open_text
from scenario_sim.scenario.settings import Buildings


def _from_geojson(path: Path, coordinates: str | None, frame: Frame) -> list[Any]:
    features, crs = read_features(path)
    crs = crs if coordinates in (None, "degrees") else str(coordinates)
    polygons, skipped = [], Counter[str]()
    for feature in features:
        if feature.kind not in ("Polygon", "MultiPolygon"):
            skipped[feature.kind] += 1
            continue
        for part in members(feature):
            rings = [positions(ring, feature.place) for ring in part]
            if min(map(len, rings)) < 3:
                raise InputError(f"{feature.place}: a ring has fewer than three corners. Add the others.")
            if crs not in ("metres", "meters"):
                rings = [frame.project(ring, feature.place, crs) for ring in rings]
            polygons.append(shapely.Polygon(rings[0], rings[1:]))
    for kind, count in skipped.items():
        warn(f"{path}: left out {count} × {kind}; only polygons are footprints.")
    return polygons


def _from_osm(path: Path, frame: Frame) -> list[Any]:
    extract = read_osm(path, frame)
    outlines = [[name] for name, way in extract.ways.items() if way.tags.get("building", "no") != "no"]
    outlines += [each.members for each in extract.relations.values() if each.tags.get("building", "no") != "no"]
    polygons = []
    for names in outlines:
        ways = [extract.ways[name].members for name in names if name in extract.ways]
        whole = [way for way in ways if len(way) > 1 and all(node in extract.nodes_m for node in way)]
        lines = [shapely.LineString([extract.nodes_m[node] for node in way]) for way in whole]
        polygon = shapely.build_area(shapely.union_all(lines))
        if not polygon.is_empty:
            polygons.append(polygon)
    if len(polygons) < len(outlines):
        warn(f"{path}: left out {len(outlines) - len(polygons)} buildings whose outline the extract cuts open.")
    return polygons


def read_footprints(settings: Buildings, frame: Frame) -> list[Any]:
    """Valid Shapely polygons in the local frame."""
    polygons = [shapely.Polygon(ring) for ring in settings.footprints_m]
    if settings.file:
        with open_text(settings.file) as file:
            is_xml = file.read(4096).lstrip().startswith("<")
        read = _from_osm(settings.file, frame) if is_xml else _from_geojson(settings.file, settings.coordinates, frame)
        if not read:
            raise InputError(f"{settings.file}: there are no building footprints in it. Check buildings.file.")
        polygons += read
    if not polygons:
        return []
    parts = shapely.get_parts(shapely.make_valid(polygons, method="structure", keep_collapsed=False))
    return [part for part in parts if not part.is_empty]
