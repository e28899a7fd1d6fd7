"""GPX tracks and routes, and GeoJSON lines. Their heights are above sea level, and are not used."""

import math
from collections import Counter

from scenario_sim.errors import warn
from scenario_sim.inputs.frame import DEGREES
from scenario_sim.inputs.geojson import members, positions, read_features
from scenario_sim.inputs.markup import read_tags
from scenario_sim.mobility.traces.samples import Collector, Samples, instant, number_or_missing
from scenario_sim.scenario.movement import Trace


def read_gpx(trace: Trace) -> Samples:
    path, collector, untimed, left_out = trace.file, Collector(trace.file), [], Counter[str]()
    inside: list[str] = [""]
    title, tracks = "", 0
    points: list[tuple[int, float, float, float]] = []
    for name, attributes, text, line in read_tags(path, trace.encoding):
        if attributes is not None:
            inside.append(name)
            if name in ("trk", "rte"):
                title, points, tracks = "", [], tracks + 1
            elif name in ("trkpt", "rtept"):
                x, y = (number_or_missing(attributes.get(key), path, line, key) for key in ("lon", "lat"))
                points.append((line, math.nan, x, y))
            continue
        inside.pop()
        if name == "name" and inside[-1] in ("trk", "rte"):
            title = text
        elif name == "time" and inside[-1] in ("trkpt", "rtept") and text:
            points[-1] = (points[-1][0], instant(text, f"{path}, line {line}")[0], *points[-1][2:])
        elif name == "wpt" or (name in ("trk", "rte") and not points):
            left_out["waypoints, which are no tracks" if name == "wpt" else "tracks without points"] += 1
        elif name in ("trk", "rte"):
            user, timed = (
                collector.unused(title or f"track-{tracks}"),
                any(not math.isnan(point[1]) for point in points),
            )
            untimed += [] if timed else [user]
            for number, (own_line, time_s, x, y) in enumerate(points):
                collector.add(user, own_line, time_s if timed else number, x, y)
    if left_out:
        warn(f"{path}: left out {', and '.join(f'{count} {what}' for what, count in left_out.items())}.")
    return collector.samples(DEGREES, dated=True, untimed=untimed)


def read_geojson(trace: Trace) -> Samples:
    features, crs = read_features(trace.file, trace.encoding)
    collector, users, left_out = Collector(trace.file), [], Counter[str]()
    for number, feature in enumerate(features, 1):
        if feature.kind not in ("LineString", "MultiLineString"):
            left_out[feature.kind] += 1
            continue
        given = (feature.properties.get(key) for key in ("user", "name", "id"))
        title, parts = next((str(each) for each in given if each not in (None, "")), f"line-{number}"), members(feature)
        for part, line in enumerate(parts, 1):
            users.append(collector.unused(title if len(parts) == 1 else f"{title}-{part}"))
            for index, (x, y) in enumerate(positions(line, feature.place).tolist()):
                collector.add(users[-1], number, index, x, y)
    for kind, count in left_out.items():
        warn(f"{trace.file}: left out {count} × {kind}; only lines are routes.")
    return collector.samples(crs, untimed=users, unit="feature")
