"""A scenario made ready to run: files read, routes drawn, everything checked, and the work divided."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import shapely
import xxhash

from scenario_sim.errors import InputError
from scenario_sim.inputs.frame import Frame
from scenario_sim.mobility.population import Person, Population
from scenario_sim.runner.clearance import check_clearance
from scenario_sim.runner.estimate import Estimate, estimate, size_text
from scenario_sim.runner.layout import Layout, build_layout
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.settings import Scenario
from scenario_sim.store.folder import checksum
from scenario_sim.store.manifest import FORMAT, FORMAT_VERSION, Manifest
from scenario_sim.version import __version__
from scenario_sim.world.explicit import world_files

_SHARD_WORK_S, _MOST_SHARDS = 0.5, 256
_UNIT_WORK_S, _MOST_SEGMENTS = 4.0, 99_999
_LARGEST_SNAPSHOT_SAMPLES = 2**27


@dataclass(frozen=True)
class Unit:
    """Some users over the time (after_s, end_s]. Units need nothing from each other."""

    name: str
    first_user: int
    users: int
    after_s: float
    end_s: float
    final: bool
    people: list[Person]

    @property
    def user_seconds(self) -> float:
        return sum(min(p.route.leave_s, self.end_s) - max(p.route.arrive_s, self.after_s) for p in self.people)

    def entry(self, parts: dict[str, Any]) -> dict[str, Any]:
        return {
            "users": [self.first_user, self.first_user + self.users],
            "time_s": [max(self.after_s, 0.0), self.end_s],
            "parts": parts,
        }


def unit_name(shard: int, segment: int) -> str:
    return f"{shard:07}-{segment:05}"


@dataclass(frozen=True)
class Job:
    layout: Layout
    people: list[Person]
    duration_s: float
    frame: dict[str, Any] | None
    inputs: dict[str, str]
    estimate: Estimate

    def outlook(self) -> str:
        counts = f"Users: {len(self.people):,}. Base stations: {len(self.layout.stations):,}."
        return f"{counts} Duration: {self.duration_s:g} s. Estimated output: {size_text(self.estimate.size_bytes)}."

    def plan(self) -> dict[str, int]:
        """It follows from the scenario alone, so that the parts are the same for any number of workers."""
        output, users = self.layout.scenario.output, max(len(self.people), 1)
        shards = min(math.ceil(self.estimate.work_s / _SHARD_WORK_S) or 1, _MOST_SHARDS)
        size = min(output.users_per_shard or math.ceil(users / shards), users)
        segments = (
            self.duration_s / output.checkpoint_s
            if output.checkpoint_s
            else self.estimate.work_s * size / users / _UNIT_WORK_S
        )
        return {
            "users_per_shard": size,
            "segments": min(max(math.ceil(segments), 1), _MOST_SEGMENTS) if self.duration_s else 1,
        }

    def checkpoints_s(self, plan: dict[str, int]) -> list[float]:
        return [
            -math.inf,
            *(self.duration_s * k / plan["segments"] for k in range(1, plan["segments"])),
            self.duration_s,
        ]

    def units(self, plan: dict[str, int]) -> Iterator[Unit]:
        """Earlier times first, so that a run that is cut short has the beginning of every route."""
        edges_s, size = self.checkpoints_s(plan), plan["users_per_shard"]
        for segment, (after_s, end_s) in enumerate(itertools.pairwise(edges_s)):
            for shard, first in enumerate(range(0, len(self.people), size)):
                everyone = self.people[first : first + size]
                there = [p for p in everyone if p.route.arrive_s <= end_s and p.route.leave_s > after_s]
                people = [replace(p, route=p.route.between(after_s, end_s)) for p in there]
                if people or not (shard or segment):
                    yield Unit(
                        unit_name(shard, segment),
                        first,
                        len(everyone),
                        after_s,
                        end_s,
                        end_s == self.duration_s,
                        people,
                    )

    def roster(self, people: Sequence[Person]) -> Manifest:
        """The manifest's users and base stations, which point into one list of arrays."""
        arrays: dict[Array, int] = {}

        def mount(array: Array) -> dict[str, int]:
            return {"array": arrays.setdefault(array, len(arrays)), "ports": len(self.layout.antenna(array))}

        stations = [
            {"name": s.name, "site": s.site, "position_m": s.position_m.tolist()} | mount(s.array)
            for s in self.layout.stations
        ]
        users = []
        for person in people:
            leave_s = float(min(person.route.leave_s, self.duration_s))
            stay = {
                "arrive_s": person.route.arrive_s,
                "leave_s": leave_s,
                "distance_m": float(person.route.travelled_m(leave_s)),
            }
            users.append({"name": person.name} | stay | mount(person.array))
        return {
            "base_stations": stations,
            "users": users,
            "arrays": [a.model_dump(mode="json", exclude_none=True) for a in arrays],
        }

    def manifest(self) -> Manifest:
        routes = xxhash.xxh3_64()
        for person in self.people:
            routes.update(person.route.times_s.tobytes() + person.route.points_m.tobytes())
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "complete": False,
            "closed_loop": False,
            "scenario": self.layout.scenario.model_dump(mode="json"),
            "duration_s": self.duration_s,
            "frame": self.frame,
            **self.roster(self.people),
            "footprints": shapely.to_wkt(self.layout.footprints, rounding_precision=-1).tolist(),
            "inputs": self.inputs,
            "routes_xxh3": routes.hexdigest(),
            "plan": self.plan(),
            "units": {},
        }


def _files(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield from world_files(value).values() if value.is_dir() else [value]
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files(item)


def input_checksums(scenario: Scenario) -> dict[str, str]:
    checksums = {}
    for path in dict.fromkeys(_files(scenario.model_dump(exclude={"streets": {"graph"}}))):
        with path.open("rb") as file:
            checksums[str(path)] = checksum(file)
    return checksums


def check_person(layout: Layout, person: Person, duration_s: float) -> None:
    antenna, radio = layout.antenna(person.array), layout.scenario.radio
    check_clearance(layout, person.name, person.route, antenna, duration_s)
    samples = len(antenna) * max(map(len, layout.station_antennas)) * radio.subcarriers
    if samples > _LARGEST_SNAPSHOT_SAMPLES and "snapshots" in layout.scenario.output.tables:
        raise InputError(
            f"{layout.scenario.source}: one snapshot of {person.name!r} has {samples:,} samples, over the limit of "
            f"{_LARGEST_SNAPSHOT_SAMPLES:,}. Lower radio.subcarriers or the number of elements."
        )


def prepare(scenario: Scenario) -> tuple[Job, Population]:
    if not isinstance(scenario, Scenario):
        raise InputError(f"{scenario!r:.60} is no scenario. Pass what load_scenario() returns.")
    frame = Frame((scenario.origin.latitude_deg, scenario.origin.longitude_deg) if scenario.origin else None)
    layout = build_layout(scenario, frame)
    population = Population(scenario, frame)
    people, duration_s = population.people, population.duration_s
    for person in people:
        check_person(layout, person, duration_s)
    recorded = frame.origin_deg and {
        "latitude_deg": frame.origin_deg[0],
        "longitude_deg": frame.origin_deg[1],
        "crs": frame.crs,
        "offset_m": frame.offset_m.tolist(),
    }
    return Job(
        layout, people, duration_s, recorded, input_checksums(scenario), estimate(layout, people, duration_s)
    ), population
