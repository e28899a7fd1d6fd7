"""The fixed part of a scenario, with all its files read: base stations, buildings and worlds."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.channel.antennas import Antenna, build_antenna
from scenario_sim.channel.scene import Band
from scenario_sim.engine.stretch import Place
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs.frame import Frame
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.settings import BaseStation, Hexagonal, Scenario
from scenario_sim.world.buildings import read_footprints
from scenario_sim.world.cache import Cache
from scenario_sim.world.clusters import Site
from scenario_sim.world.drawn import DrawnWorld, draw_los_k_db
from scenario_sim.world.explicit import ExplicitWorld, WorldTables, read_world
from scenario_sim.world.parts import World
from scenario_sim.world.shadows import Shadow

_WORLD_CACHE_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class Station:
    name: str
    site: str
    position_m: Floats
    array: Array


@dataclass(eq=False)
class Layout:
    """It pickles without its caches, so a worker needs none of the input files."""

    scenario: Scenario
    stations: list[Station]
    footprints: list[Any]
    world_tables: WorldTables | None
    antennas: dict[Array, Antenna] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "places"}

    @functools.cached_property
    def band(self) -> Band:
        return Band(self.scenario.carrier_hz, self.scenario.frequencies_hz())

    def antenna(self, array: Array) -> Antenna:
        if array not in self.antennas:
            self.antennas[array] = build_antenna(array, self.band.wavelength_m)
        return self.antennas[array]

    @functools.cached_property
    def station_antennas(self) -> list[Antenna]:
        return [self.antenna(station.array) for station in self.stations]

    @functools.cached_property
    def members(self) -> list[list[int]]:
        """The stations of each site."""
        by_name: dict[str, list[int]] = {}
        for row, station in enumerate(self.stations):
            by_name.setdefault(station.site, []).append(row)
        return list(by_name.values())

    @functools.cached_property
    def site_of(self) -> dict[int, int]:
        return {station: site for site, members in enumerate(self.members) for station in members}

    @functools.cached_property
    def sites(self) -> list[Site]:
        lengths_m = [max(self.station_antennas[row].length_m for row in rows) for rows in self.members]
        firsts = [self.stations[rows[0]] for rows in self.members]
        return [Site(first.site, first.position_m, length_m) for first, length_m in zip(firsts, lengths_m, strict=True)]

    @functools.cached_property
    def places(self) -> list[Place]:
        scenario, environment, cache, places = self.scenario, self.scenario.environment, Cache(_WORLD_CACHE_BYTES), []
        reach_m = scenario.radio.max_link_distance_m
        for site, rows in zip(self.sites, self.members, strict=True):
            world: World
            if self.world_tables:
                names = [site.name, *(self.stations[row].name for row in rows)]
                world = ExplicitWorld(self.world_tables, names, draw_los_k_db(environment, scenario.seed, site.name))
            else:
                world = DrawnWorld(environment, scenario.seed, self.band.wavelength_m, site, self.sites, cache)
            shadow, lit_m = None, min(environment.los_radius_m, reach_m or math.inf)
            if scenario.buildings and self.footprints and lit_m:
                shadow = Shadow(self.footprints, site.position_m, lit_m, scenario.buildings.transition_m)
            places.append(Place(environment, self.band, site.position_m, world, shadow, reach_m))
        return places


def _hexagonal(grid: Hexagonal) -> Iterator[BaseStation]:
    def centres() -> Iterator[complex]:
        corners = [complex(math.cos(k * math.pi / 3), math.sin(k * math.pi / 3)) for k in range(6)]
        yield 0j
        for ring in itertools.count(1):
            for side, step in itertools.product(range(6), range(ring)):
                yield ring * corners[side] + step * corners[(side + 2) % 6]

    first_deg = 30.0 if grid.array.azimuth_deg is None else grid.array.azimuth_deg
    for number, centre in enumerate(itertools.islice(centres(), grid.sites)):
        centre = centre * grid.site_distance_m + complex(*grid.centre_m)
        for sector in range(grid.sectors):
            array = grid.array.model_copy(update={"azimuth_deg": (first_deg + 360 * sector / grid.sectors) % 360})
            position_m = (round(centre.real, 9), round(centre.imag, 9), grid.height_m)
            yield BaseStation.model_construct(
                name=f"site{number}-{sector}", site=f"site{number}", position_m=position_m, array=array
            )


def _stations(scenario: Scenario, frame: Frame) -> list[Station]:
    stations: dict[str, Station] = {}
    sites: dict[str, Station] = {}
    for given in [*scenario.base_stations, *(_hexagonal(scenario.hexagonal) if scenario.hexagonal else ())]:
        place, position_m = f"{scenario.source}: base station {given.name!r}", np.array(given.position_m or (), float)
        if not given.position_m:
            position_m = np.append(
                frame.project(np.array([[given.longitude_deg, given.latitude_deg]]), place), given.height_m or 0
            )
        station = Station(given.name, given.site or given.name, position_m, given.array)
        if stations.setdefault(given.name, station) is not station:
            raise InputError(f"{place}: [hexagonal] uses this name too. Rename it.")
        if (first := sites.setdefault(station.site, station)).position_m.tolist() != position_m.tolist():
            raise InputError(
                f"{place}: it shares a site with {first.name!r} and stands elsewhere. Give both one position."
            )
    return list(stations.values())


def _check(layout: Layout) -> None:
    scenario, environment = layout.scenario, layout.scenario.environment
    preset = f"preset {environment.preset!r}"
    if not 0.5 <= scenario.carrier_hz / environment.carrier_hz <= 2:
        warn(
            f"{scenario.source}: radio.carrier_hz is {scenario.carrier_hz / 1e9:g} GHz, and {preset} was measured at "
            f"{environment.carrier_hz / 1e9:g} GHz. Its parameters may not hold there."
        )
    longest_m = max(site.array_length_m for site in layout.sites)
    if (
        environment.segment_length_m is None
        and not environment.world
        and longest_m > max(2.0, 20 * layout.band.wavelength_m)
    ):
        warn(
            f"{scenario.source}: an array is {longest_m:.1f} m long, and {preset} has no BS-VRs, so every element sees "
            "every cluster. Set environment.segment_length_m, or use an outdoor-vla preset."
        )
    if layout.footprints and not environment.los_radius_m:
        warn(f"{scenario.source}: buildings block only the LOS, and {preset} has none. Use a preset with LOS.")
    if layout.world_tables:
        names = {name for station in layout.stations for name in (station.name, station.site)}
        owners = set(layout.world_tables.region_owners)
        if owners and not owners & names:
            raise InputError(
                f"{environment.world}: its regions belong to {sorted(owners)[:5]}, and no base station has such a "
                "name. Rename one side."
            )
        if owners - names:
            warn(
                f"{environment.world}: the regions of {sorted(owners - names)[:5]} are unused; no base station has "
                "such a name."
            )


def assemble(scenario: Scenario, stations: list[Station], footprints: list[Any]) -> Layout:
    folder = scenario.environment.world
    return Layout(scenario, stations, footprints, read_world(folder, scenario.environment) if folder else None)


def build_layout(scenario: Scenario, frame: Frame) -> Layout:
    stations = _stations(scenario, frame)
    layout = assemble(scenario, stations, read_footprints(scenario.buildings, frame) if scenario.buildings else [])
    _check(layout)
    return layout
