"""A scenario's work, divided into units, and the manifest that describes it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xxhash

from scenario_sim.arrays import owners
from scenario_sim.engine.users import UserSpan
from scenario_sim.errors import masked
from scenario_sim.mobility.population import User
from scenario_sim.runner.estimate import Estimate, estimate, size_text
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.plugins import policy_files
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.setup import Setup, set_up
from scenario_sim.store.folder import checksum
from scenario_sim.store.manifest import FORMAT, FORMAT_VERSION, Manifest
from scenario_sim.version import __version__
from scenario_sim.world.explicit import world_files

_SHARD_WORK_S = 0.5
_MOST_SHARDS = 256
_UNIT_WORK_S = 4.0
_MOST_SEGMENTS = 99_999
_NETWORK_UNIT_WORK_S = 10.0  # Its checkpoints are larger.
_STREET_MARGIN_M = 100.0
_MOST_STREETS = 50_000


@dataclass(frozen=True)
class Unit:
    """Some users over a span of time. Units need nothing from each other."""

    name: str
    entry: dict[str, Any]  # in the manifest, without its parts
    spans: list[UserSpan]

    @property
    def user_seconds(self) -> float:
        return sum(span.until_s - span.start_s for span in self.spans)


def unit_entry(users: range, after_s: float, end_s: float) -> dict[str, Any]:
    return {"users": [users.start, users.stop], "time_s": [max(after_s, 0.0), end_s]}


def unit_name(shard: int, segment: int) -> str:
    return f"{shard:07}-{segment:05}"


@dataclass(frozen=True)
class Job:
    """All that a run needs, in a form that can be sent to another process."""

    deployment: Deployment
    users: list[User]
    duration_s: float
    frame: dict[str, Any] | None
    inputs: dict[str, str]
    estimate: Estimate
    streets_wkt: str | None

    def outlook(self) -> str:
        if self.deployment.scenario.sumo:
            return (
                f"Users: from SUMO. Base stations: {len(self.deployment.stations):,}. Duration: {self.duration_s:g} s."
            )
        counts = f"Users: {len(self.users):,}. Base stations: {len(self.deployment.stations):,}."
        return f"{counts} Duration: {self.duration_s:g} s. Estimated output: {size_text(self.estimate.size_bytes)}."

    def plan(self) -> dict[str, int]:
        """It follows from the scenario alone, so that the parts are the same for any number of workers."""
        output = self.deployment.scenario.output
        users = max(len(self.users), 1)
        shards = min(math.ceil(self.estimate.work_s / _SHARD_WORK_S) or 1, _MOST_SHARDS)
        size = min(output.users_per_shard or math.ceil(users / shards), users)
        segments = (
            self.duration_s / output.checkpoint_s
            if output.checkpoint_s
            else self.estimate.work_s * size / users / _UNIT_WORK_S
        )
        network_segments = segments if output.checkpoint_s else self.estimate.network_s / _NETWORK_UNIT_WORK_S
        return {
            "users_per_shard": size,
            "segments": min(max(math.ceil(segments), 1), _MOST_SEGMENTS) if self.duration_s else 1,
            "network_segments": min(max(math.ceil(network_segments), 1), _MOST_SEGMENTS - 1),
        }

    def checkpoints_s(self, segments: int) -> list[float]:
        return [-math.inf, *(self.duration_s * k / segments for k in range(1, segments)), self.duration_s]

    def units(self, plan: dict[str, int]) -> Iterator[Unit]:
        """Earlier times first, so that a run that is cut short has the beginning of every route."""
        edges_s = self.checkpoints_s(plan["segments"])
        size = plan["users_per_shard"]
        for segment, (after_s, end_s) in enumerate(itertools.pairwise(edges_s)):
            for shard, first in enumerate(range(0, len(self.users), size)):
                rows = range(first, min(first + size, len(self.users)))
                spans = [self._span(self.users[row], after_s, end_s) for row in rows]
                if any(spans) or not (shard or segment):
                    yield Unit(unit_name(shard, segment), unit_entry(rows, after_s, end_s), list(filter(None, spans)))

    def _span(self, user: User, after_s: float, end_s: float) -> UserSpan | None:
        last_s = min(user.route.leave_s, self.duration_s)
        if user.route.arrive_s > end_s or last_s <= after_s:
            return None
        if len(user.route.times_s) > 2:  # A worker gets only the legs that it needs.
            user = replace(user, route=user.route.between(after_s, end_s))
        return UserSpan(user, after_s, min(end_s, last_s), leaves=last_s <= end_s)

    def roster(self, users: Sequence[User]) -> Manifest:
        """The manifest's users and base stations, which point into one list of arrays."""
        arrays: dict[Array, int] = {}

        mounts: dict[int, dict[str, int]] = {}  # Users of a group share one array, which is slow to hash.

        def mount(array: Array) -> dict[str, int]:
            if id(array) not in mounts:
                mounts[id(array)] = {
                    "array": arrays.setdefault(array, len(arrays)),
                    "ports": len(self.deployment.antenna(array)),
                }
            return mounts[id(array)]

        stations = [
            {"name": s.name, "site": s.site, "position_m": s.position_m.tolist()}
            | mount(s.array)
            | s.keys.model_dump(exclude_defaults=True)
            | self.deployment.scenario.channel_of(s.keys)._asdict()
            for s in self.deployment.stations
        ]
        listed = []
        for user in users:
            leave_s = float(min(user.route.leave_s, self.duration_s))
            stay = {
                "arrive_s": user.route.arrive_s,
                "leave_s": leave_s,
                "distance_m": float(user.route.travelled_m(leave_s)),
            }
            placement = {"first_m": list(user.first_m), "indoor": user.indoor, "in_car": user.in_car}
            listed.append({"name": user.name, "group": user.group} | stay | mount(user.array) | placement)
        return {
            "base_stations": stations,
            "users": listed,
            "arrays": [a.model_dump(mode="json", exclude_none=True) for a in arrays],
        }

    def manifest(self) -> Manifest:
        routes = xxhash.xxh3_64()
        footprints = self.deployment.footprints
        routes.update(self.deployment.bodies.legs.tobytes())
        for user in self.users:
            routes.update(user.route.times_s.tobytes() + user.route.points_m.tobytes())
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "complete": False,
            "closed_loop": False,
            "scenario": _without_secrets(self.deployment.scenario.model_dump(mode="json")),
            "duration_s": self.duration_s,
            "frame": self.frame,
            **self.roster(self.users),
            "footprints": shapely.to_wkt(footprints.polygon, rounding_precision=-1).tolist(),
            "building_heights_m": [each if each < math.inf else None for each in footprints.height_m.tolist()],
            "streets": self.streets_wkt,
            "inputs": self.inputs,
            "routes_xxh3": routes.hexdigest(),
            "plan": self.plan(),
            "units": {},
        }


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_secrets(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_without_secrets, value))
    return masked(value) if isinstance(value, str) and "://" in value else value


def _streets_wkt(setup: Setup) -> str | None:
    """For maps: each street once, around the routes and the sites."""
    lines_m = [line_m for each in setup.population.streets.values() for *_, line_m in each.graph.edges(data="line_m")]
    if not lines_m:
        return None
    points_m = np.vstack([setup.deployment.sites.position_m, *(user.route.points_m for user in setup.users)])[:, :2]
    margin_m = 0.3 * np.ptp(points_m, axis=0).max() + _STREET_MARGIN_M
    lines = shapely.linestrings(np.concatenate(lines_m).round(1), indices=owners(np.array(list(map(len, lines_m)))))
    near = lines[
        shapely.intersects(lines, shapely.box(*points_m.min(axis=0) - margin_m, *points_m.max(axis=0) + margin_m))
    ]
    once = dict(zip(shapely.to_wkb(shapely.normalize(near)), near, strict=True))
    return str(shapely.to_wkt(shapely.multilinestrings(list(once.values())[:_MOST_STREETS]), 1)) if once else None


def _files(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield from world_files(value).values() if value.is_dir() else [value]
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files(item)


def input_checksums(scenario: Scenario) -> dict[str, str]:
    checksums = {}
    for path in dict.fromkeys([*_files(scenario.model_dump(exclude={"streets": {"graph"}})), *policy_files(scenario)]):
        with path.open("rb") as file:
            checksums[str(path)] = checksum(file)
    return checksums


def job_of(setup: Setup) -> Job:
    deployment = setup.deployment
    cost = estimate(deployment, setup.users, setup.duration_s)
    return Job(
        deployment,
        setup.users,
        setup.duration_s,
        setup.frame.described(),
        input_checksums(deployment.scenario),
        cost,
        _streets_wkt(setup),
    )


def prepare(scenario: Scenario) -> Job:
    return job_of(set_up(scenario))
