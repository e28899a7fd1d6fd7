"""Shapely shapes, and anything else with `__geo_interface__`, as the values of scenario keys."""

from typing import Any


def geometry_of(given: Any, *kinds: str) -> dict[str, Any] | None:
    """Its GeoJSON geometry, which must be of one of these kinds; None for a plain value."""
    if not hasattr(given, "__geo_interface__"):
        return None
    found = dict(given.__geo_interface__)
    if len(found.get("features", ())) == 1:
        found = found["features"][0]
    found = found.get("geometry") or found
    if found.get("type") not in kinds or not len(found.get("coordinates", ())):
        raise ValueError(f"this is a {found.get('type')}, or empty. Give a {' or a '.join(kinds)}")
    return found


def point(given: Any) -> Any:
    found = geometry_of(given, "Point")
    return list(found["coordinates"]) if found else given


def flat_point(given: Any) -> Any:
    return point(given)[:2] if hasattr(given, "__geo_interface__") else given


def line(given: Any) -> Any:
    found = geometry_of(given, "LineString")
    return [list(each) for each in found["coordinates"]] if found else given


def polygons(given: Any) -> list[list[list[Any]]] | None:
    """The rings of each part, the outer one first."""
    if not (found := geometry_of(given, "Polygon", "MultiPolygon")):
        return None
    parts = [found["coordinates"]] if found["type"] == "Polygon" else found["coordinates"]
    return [[[list(corner[:2]) for corner in ring] for ring in part] for part in parts]


def rings(given: Any) -> list[list[Any]] | None:
    if (parts := polygons(given)) and len(parts) > 1:
        raise ValueError(f"this multipolygon has {len(parts)} parts. Give each on its own, from its `geoms`")
    return parts[0] if parts else None


def ring(given: Any) -> Any:
    if (found := rings(given)) and len(found) > 1:
        raise ValueError("this polygon has holes, and a ring cannot. Give its shell, and the holes under their own key")
    return found[0] if found else given


def route(given: Any, speed_mps: float) -> Any:
    """A point is a place to stand, and a line is walked."""
    if not (found := geometry_of(given, "Point", "LineString")):
        return given
    if found["type"] == "Point":
        return {"kind": "static", "position_m": point(given)}
    return {"kind": "waypoints", "points_m": line(given), "speed_mps": speed_mps}
