"""The scenario's local frame: metres east and north of one origin."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, warn

DEGREES = "EPSG:4326"
LOCAL = "metres"
_WARN_BEYOND_M = 200e3


class Plane(NamedTuple):
    """The metres of a SUMO network: those of `crs`, plus an offset."""

    crs: str
    offset_m: tuple[float, float]


def named_crs(name: str) -> str:
    """What a `coordinates` key or a file says, as one of our two names or as PROJ's."""
    old = re.fullmatch(r"""\{['"]init['"]: ?['"](.+?)['"].*|\+init=(\S+).*""", name.strip())  # as old OSMnx wrote it
    name = (old[1] or old[2]) if old else name.strip()
    if name.lower() in ("metres", "meters", "m"):
        return LOCAL
    return DEGREES if name.lower().endswith(("degrees", "crs84", ":4326")) else name


class Frame:
    """A transverse Mercator projection around `origin`. Without one, the first point projected becomes the origin."""

    def __init__(self, origin_deg: tuple[float, float] | None = None) -> None:
        self.origin_deg = origin_deg  # latitude, longitude
        self.offset_m = np.zeros(2)  # local coordinates less those of `crs`
        self._adopted: str | None = None
        self._transformers: dict[tuple[str, str], Any] = {}

    @property
    def crs(self) -> str | None:
        if self.origin_deg is None or self._adopted:
            return self._adopted
        return f"+proj=tmerc +lat_0={self.origin_deg[0]!r} +lon_0={self.origin_deg[1]!r} +datum=WGS84 +units=m"

    @classmethod
    def of(cls, described: Mapping[str, Any] | None) -> "Frame":
        """From `described`."""
        frame = cls((described["latitude_deg"], described["longitude_deg"]) if described else None)
        if described and described["crs"] != frame.crs:
            frame._adopted = described["crs"]
            frame.offset_m = np.array(described.get("offset_m", (0.0, 0.0)))
        return frame

    def described(self) -> dict[str, Any] | None:
        """As a manifest holds it."""
        if self.origin_deg is None:
            return None
        place = dict(zip(("latitude_deg", "longitude_deg"), self.origin_deg, strict=True))
        return place | {"crs": self.crs, "offset_m": self.offset_m.tolist()}

    def is_own(self, crs: str) -> bool:
        import pyproj

        return self.crs is not None and pyproj.CRS(self.crs).equals(crs)

    def from_plane(self, points_m: Floats, plane: Plane | None, place: str) -> Floats:
        """[point, 2]. A frame without an origin takes the plane over, so that its metres stay as they are."""
        if plane and self.origin_deg is None:
            self._adopt(plane.crs, np.array(plane.offset_m), place)
        if plane is None or plane == (self._adopted, tuple(self.offset_m)):
            return points_m
        return self.project(points_m - plane.offset_m, place, plane.crs)

    def north_rad(self, point_m: Floats, crs: str, place: str) -> float:
        """The direction, from local +x, in which another system's second axis runs at a point."""
        there = self._transform((point_m - self.offset_m)[None], str(self.crs), crs, place)
        ends_m = self._transform(
            there + np.array([[0, 0], [0, -1e-6 if crs == DEGREES else -0.1]]), crs, str(self.crs), place
        )
        return float(np.arctan2(*(ends_m[0] - ends_m[1])[::-1]))

    def _adopt(self, crs: str, offset_m: Floats, place: str) -> None:
        longitude, latitude = self._transform(-offset_m[None], crs, DEGREES, place)[0]
        self.origin_deg = (float(latitude), float(longitude))
        self._adopted = crs
        self.offset_m = offset_m

    def _transform(self, points: Floats, source: str, target: str, place: str) -> Floats:
        import pyproj

        if (source, target) not in self._transformers:
            try:
                self._transformers[source, target] = pyproj.Transformer.from_crs(source, target, always_xy=True)
            except (pyproj.exceptions.ProjError, UnicodeError):
                raise InputError(f"{place}: unknown coordinate system {source!r}. Give one like EPSG:32633.") from None
        x, y = self._transformers[source, target].transform(points[:, 0].tolist(), points[:, 1].tolist())
        result = np.column_stack([x, y])
        if not np.isfinite(result).all():
            raise InputError(f"{place}: some coordinates lie outside {source}. Check their unit and order.")
        return result

    def project(self, points: Floats, place: str, crs: str = DEGREES) -> Floats:
        """[point, 2] as longitude and latitude, or as x and y of `crs`, to local metres."""
        if not len(points) or crs == LOCAL:
            return points
        if crs == DEGREES and (outside := (np.abs(points) > [360, 90]).any(axis=1)).any():
            raise InputError(
                f"{place}: {points[outside.argmax()].tolist()} is not a longitude and a latitude. "
                'If the file is in metres, set `coordinates = "metres"`.'
            )
        if self.origin_deg is None:
            longitude, latitude = self._transform(points[:1], crs, DEGREES, place)[0]
            self.origin_deg = (float(latitude), float(longitude))
        local: Floats = self._transform(points, crs, str(self.crs), place) + self.offset_m
        if (farthest := np.abs(local).max()) > _WARN_BEYOND_M:
            warn(f"{place}: points lie {farthest / 1e3:,.0f} km from the origin. Are latitude and longitude swapped?")
        return local
