"""Building footprints and heights, from the scenario or a map file."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Floats, Rows
from scenario_sim.errors import tell, warn
from scenario_sim.inputs.frame import Frame
from scenario_sim.inputs.outlines import Outline, read_outlines
from scenario_sim.scenario.settings import Buildings

_LENGTH = re.compile(r"""(\d+(?:[.,]\d*)?)\s*(m|met(?:er|re)s?|ft|feet|')?(?:\s*(\d+(?:\.\d*)?)\s*")?""")


@dataclass(frozen=True)
class Footprints(Rows):
    """Buildings as upright prisms."""

    polygon: Any  # valid Shapely polygons in the local frame
    height_m: Floats  # infinite where it is not known

    @classmethod
    def of(cls, polygons: Any, heights_m: Any) -> "Footprints":
        return cls(np.array(polygons, object), np.array(heights_m, float))


def _length_m(value: Any) -> float | None:
    """As OpenStreetMap writes it: metres, or feet and inches."""
    found = _LENGTH.fullmatch(str(value).strip().lower())
    if not found:
        return None
    number = float(found[1].replace(",", "."))
    return (number * 0.3048 + float(found[3] or 0) * 0.0254 if found[2] in ("ft", "feet", "'") else number) or None


def _heights_m(outlines: list[Outline], settings: Buildings) -> list[float]:
    """0 where the map gives none."""
    heights_m = []
    unread = []
    for _, tags in outlines:
        height, levels = (
            next((tags[key] for key in keys if tags.get(key) not in (None, "")), None)
            for keys in (
                ("height", "height_m", "building:height"),
                ("building:levels", "levels", "building_levels", "building_l"),
            )
        )
        height_m = _length_m(height) or (_length_m(levels) or 0.0) * settings.level_height_m
        unread += [] if height_m else [value for value in (height, levels) if value is not None][:1]
        heights_m.append(height_m)
    if unread:
        warn(f"{settings.file}: {len(unread)} heights, such as {unread[0]!r}, are no length, and count as not given.")
    return heights_m


def read_footprints(settings: Buildings, frame: Frame) -> Footprints:
    yards = [shapely.Polygon(ring) for ring in settings.courtyards_m]
    polygons = [
        shapely.Polygon(ring, [yard.exterior for yard in yards if shapely.Polygon(ring).contains(yard)])
        for ring in settings.footprints_m
    ]
    heights_m = list(settings.heights_m or [settings.height_m or math.inf] * len(polygons))
    if settings.file and (read := read_outlines(settings.file, frame, settings.coordinates, settings.layer)):
        polygons += [polygon for polygon, _ in read]
        own_m = _heights_m(read, settings)
        heights_m += [each or settings.height_m or math.inf for each in own_m]
        west, south, east, north = shapely.total_bounds([polygon for polygon, _ in read])
        known = f"{np.count_nonzero(own_m):,} with a height of their own"
        tell(f"{settings.file}: {len(read):,} buildings over {east - west:,.0f} × {north - south:,.0f} m, {known}")
    valid = shapely.make_valid(np.array(polygons, object), method="structure", keep_collapsed=False)
    parts, owners = shapely.get_parts(valid, return_index=True)
    return Footprints.of(parts, np.array(heights_m)[owners]).take(~shapely.is_empty(parts))
