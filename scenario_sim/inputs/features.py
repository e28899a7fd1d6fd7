"""The geometries of a GeoJSON file, a Shapefile, a GeoPackage or a FlatGeobuf file."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, extra, known, suggestion, warn
from scenario_sim.inputs.foreign import wrong_json
from scenario_sim.inputs.frame import DEGREES, named_crs
from scenario_sim.inputs.kinds import binary_kind
from scenario_sim.inputs.text import read_text

MAX_DEPTH = 16
_NEXT_VALUE = re.compile(r"[^\s\x1e]")
_SHAPES = ("LineString", "MultiLineString", "Polygon", "MultiPolygon", "Point")
_KINDS = {kind.lower(): kind for kind in ("Feature", "FeatureCollection", "GeometryCollection", *_SHAPES)}


class Feature(NamedTuple):
    """One geometry of a file, with its properties."""

    kind: str
    coordinates: Any
    properties: dict[str, Any]
    place: str


def _walk(node: Any, properties: dict[str, Any], place: str, depth: int) -> Iterator[Feature]:
    if depth > MAX_DEPTH:
        raise InputError(f"{place}: collections are nested more than {MAX_DEPTH} deep, the limit.")
    if not isinstance(node, dict) or not isinstance(node.get("type"), str):
        raise InputError(f'{place}: expected a GeoJSON object with a "type".')
    kind = _KINDS.get(node["type"].strip().lower(), str(node["type"]))
    if kind == "Feature":
        given = node.get("properties")
        own = {"id": node.get("id"), **{k.lower(): v for k, v in (given if isinstance(given, dict) else {}).items()}}
        yield from _walk(node.get("geometry") or {"type": "empty geometry"}, own, place, depth + 1)
    elif kind in ("FeatureCollection", "GeometryCollection"):
        members = node.get("features", node.get("geometries"))
        if not isinstance(members, list | tuple):
            raise InputError(f"{place}: the {kind} has no list of members.")
        for number, member in enumerate(members, 1):
            yield from _walk(member, properties, f"{place}, feature {number}", depth + 1)
    else:
        yield Feature(kind, node.get("coordinates"), properties, place)


def _parsed(text: str) -> Any:
    """One value, or features that follow each other: one to a line, or with RFC 8142's separators."""
    decoder = json.JSONDecoder()
    values: list[Any] = []
    end = 0
    while start := _NEXT_VALUE.search(text, end):
        value, end = decoder.raw_decode(text, start.start())
        values.append(value)
    return values[0] if len(values) == 1 else {"type": "FeatureCollection", "features": values}


def _read_geojson(path: Path, encoding: str | None) -> tuple[list[Feature], str]:
    """In degrees, unless the file names another system as older GIS exports do."""
    try:
        root = _parsed(read_text(path, encoding))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: the JSON is nested too deeply to be GeoJSON, or has an endless number.") from None
    if error_of_kind := wrong_json(path, root):
        raise error_of_kind
    features = list(_walk(root, {}, str(path), 0))
    try:
        crs = str(root["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        crs = DEGREES
    return features, crs


def _layer(gis: Any, path: Path, shape: str, layer: str | None) -> str:
    layers = {str(name): str(kind) for name, kind in gis.list_layers(path) if kind}
    fitting = [name for name, kind in layers.items() if shape in kind or kind == "Unknown"] or list(layers)
    if layer is None and len(fitting) != 1:
        raise InputError(f"{path}: {len(fitting)} layers could be meant. Set `layer`. {suggestion('?', fitting)}")
    return fitting[0] if layer is None else known("layer", layer, list(layers), path)


def _read_gis(path: Path, shape: str, layer: str | None) -> tuple[list[Feature], str | None]:
    gis = extra("pyogrio", "gis", f"{path}: a Shapefile or GeoPackage")
    try:
        meta, _, geometries, columns = gis.raw.read(path, _layer(gis, path, shape, layer), force_2d=True)
        shapes = shapely.from_wkb(geometries)
    except (RuntimeError, UnicodeError, shapely.errors.GEOSException) as error:
        raise InputError(
            f"{path}: cannot be read ({error}). A Shapefile needs its .shx, .dbf and .prj beside it."
        ) from None
    features: list[Feature] = []
    for number, (geometry, *values) in enumerate(zip(shapes, *(each.tolist() for each in columns), strict=True), 1):
        properties = {key: value for key, value in zip(meta["fields"], values, strict=True) if value == value}
        # GDAL packs the OSM tags that have no column of their own into one.
        properties |= dict(re.findall(r'"([^"]+)"=>"([^"]*)"', str(properties.get("other_tags"))))
        shaped = None if geometry is None or geometry.is_empty else geometry.__geo_interface__
        features += _walk(
            {"type": "Feature", "geometry": shaped, "properties": properties}, {}, f"{path}, feature {number}", 0
        )
    return features, meta["crs"]


def read_features(
    path: Path, shape: str, *, coordinates: str | None = None, layer: str | None = None, encoding: str | None = None
) -> tuple[list[Feature], str]:
    """The features and their coordinate system. shape: "LineString" or "Polygon", by which a layer is chosen."""
    features, crs = _read_gis(path, shape, layer) if binary_kind(path) == "gis" else _read_geojson(path, encoding)
    if not (coordinates or crs) or "undefined" in str(coordinates or crs).lower():
        raise InputError(
            f'{path}: it names no coordinate system. Set `coordinates` to "degrees", "metres" or an EPSG code.'
        )
    return features, named_crs(str(coordinates or crs))


def only_shapes(features: list[Feature], shapes: tuple[str, ...], path: Path, reason: str) -> list[Feature]:
    """Those of some shapes, their Multi… forms included. The others get a warning."""
    for kind, count in Counter(each.kind for each in features if each.kind.removeprefix("Multi") not in shapes).items():
        warn(f"{path}: left out {count} × {kind}; {reason}.")
    return [each for each in features if each.kind.removeprefix("Multi") in shapes]


def members(feature: Feature) -> list[Any]:
    """The coordinates of each part of a Multi… geometry, or of the one part of any other."""
    parts = feature.coordinates if feature.kind.startswith("Multi") else [feature.coordinates]
    if not isinstance(parts, list | tuple) or not all(isinstance(part, list | tuple) and part for part in parts):
        raise InputError(f"{feature.place}: the {feature.kind} has no coordinates. Add them or remove the feature.")
    return list(parts)


def positions(coordinates: Any, place: str) -> Floats:
    """[point, 2]. Heights are above sea level, which means nothing on our flat ground."""
    try:
        points = np.array([position[:2] for position in coordinates], dtype=float)
    except (TypeError, ValueError, KeyError, OverflowError, IndexError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise InputError(f"{place}: a coordinate is missing or not a number. Each position needs two numbers.")
    return points
