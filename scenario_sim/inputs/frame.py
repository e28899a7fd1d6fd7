"""The scenario's local frame: metres east and north of one origin."""

from typing import Any

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, warn

DEGREES = "EPSG:4326"
_WARN_BEYOND_M = 200e3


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

    def adopt(self, crs: str, offset_m: Floats, place: str) -> None:
        """Take over another program's plane, so that its files in metres and in degrees fall together."""
        longitude, latitude = self._transform(-offset_m[None], crs, DEGREES, place)[0]
        self.origin_deg, self._adopted, self.offset_m = (float(latitude), float(longitude)), crs, offset_m

    def _transform(self, points: Floats, source: str, target: str, place: str) -> Floats:
        import pyproj

        if (source, target) not in self._transformers:
            try:
                self._transformers[source, target] = pyproj.Transformer.from_crs(source, target, always_xy=True)
            except pyproj.exceptions.ProjError:
                raise InputError(f"{place}: unknown coordinate system {source!r}. Give one like EPSG:32633.") from None
        x, y = self._transformers[source, target].transform(points[:, 0].tolist(), points[:, 1].tolist())
        result = np.column_stack([x, y])
        if not np.isfinite(result).all():
            raise InputError(f"{place}: some coordinates lie outside {source}. Check their unit and order.")
        return result

    def project(self, points: Floats, place: str, crs: str = DEGREES) -> Floats:
        """[point, 2] as longitude and latitude, or as x and y of `crs`, to local metres."""
        if not len(points):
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
