"""The fixed part of a scenario, with all its files read: base stations, buildings and the world."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.channel.antennas import Antenna, build_antenna
from scenario_sim.channel.geometry import Band
from scenario_sim.channel.responses import Sectors
from scenario_sim.engine.links import LinkFinder
from scenario_sim.engine.propagation import Propagation
from scenario_sim.errors import InputError
from scenario_sim.inputs.frame import Frame
from scenario_sim.mobility.bodies import Bodies
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.hexagons import site_centres_m, wrap_shifts_m
from scenario_sim.scenario.settings import BaseStation, Hexagonal, Scenario
from scenario_sim.simulation.site_lists import read_site_list
from scenario_sim.world.buildings import Footprints, read_footprints
from scenario_sim.world.cache import Cache
from scenario_sim.world.drawn import DrawnWorld, draw_los_k_db
from scenario_sim.world.explicit import ExplicitWorld, WorldTables, read_world, world_files
from scenario_sim.world.large_scale import LargeScale
from scenario_sim.world.parts import Sites, World
from scenario_sim.world.standard import StandardWorld
from scenario_sim.world.walls import City

_WORLD_CACHE_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Station:
    """A base station in the local frame: one sector of a site."""

    name: str
    site: str
    position_m: Floats
    array: Array


@dataclass(eq=False)
class Deployment:
    """The base stations and all around them. It pickles without its caches, so a worker needs no input files."""

    scenario: Scenario
    stations: list[Station]
    footprints: Footprints
    world_tables: WorldTables | None
    antennas: dict[Array, Antenna] = field(default_factory=dict)
    bodies: Bodies = field(default_factory=Bodies)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "propagation"}

    @functools.cached_property
    def band(self) -> Band:
        return Band(self.scenario.carrier_hz, self.scenario.frequencies_hz())

    def antenna(self, array: Array) -> Antenna:
        if (antenna := self.antennas.get(array)) is None:
            antenna = self.antennas[array] = build_antenna(array, self.band.wavelength_m)
        return antenna

    @functools.cached_property
    def station_names(self) -> list[str]:
        return [station.name for station in self.stations]

    @functools.cached_property
    def station_antennas(self) -> list[Antenna]:
        return [self.antenna(station.array) for station in self.stations]

    @functools.cached_property
    def station_ports(self) -> Ints:
        return np.array([len(antenna) for antenna in self.station_antennas])

    @functools.cached_property
    def mean_ports(self) -> float:
        return float(self.station_ports.mean())

    @functools.cached_property
    def members(self) -> list[list[int]]:
        """The stations of each site."""
        by_name: dict[str, list[int]] = {}
        for row, station in enumerate(self.stations):
            by_name.setdefault(station.site, []).append(row)
        return list(by_name.values())

    @functools.cached_property
    def station_of(self) -> Ints:
        """[site, sector]; −1 where a site has fewer."""
        most = max(map(len, self.members))
        return np.array([rows + [-1] * (most - len(rows)) for rows in self.members])

    @functools.cached_property
    def site_of(self) -> Ints:
        """[station]"""
        site, sector = np.nonzero(self.station_of >= 0)
        return site[np.argsort(self.station_of[site, sector])]

    @functools.cached_property
    def site_antennas(self) -> tuple[list[Sectors], Ints]:
        """The sets of sectors that differ, and the one that each site has."""
        kinds: dict[Sectors, int] = {}
        own = [kinds.setdefault(tuple(self.station_antennas[row] for row in rows), len(kinds)) for rows in self.members]
        return list(kinds), np.array(own)

    @functools.cached_property
    def sites(self) -> Sites:
        firsts = [self.stations[rows[0]] for rows in self.members]
        return Sites(
            np.array([first.site for first in firsts], object),
            np.array([first.position_m for first in firsts], float),
            np.array([max(self.station_antennas[row].length_m for row in rows) for rows in self.members]),
            np.array([max(self.station_antennas[row].height_m for row in rows) for rows in self.members]),
            np.array([self.station_ports[rows].max() for rows in self.members]),
        )

    @property
    def world_seed(self) -> int:
        """That of an explicit world, if it names one."""
        seed = self.world_tables.seed if self.world_tables else None
        return self.scenario.seed if seed is None else seed

    @functools.cached_property
    def propagation(self) -> Propagation:
        scenario, environment, sites, cache = (
            self.scenario,
            self.scenario.environment,
            self.sites,
            Cache(_WORLD_CACHE_BYTES),
        )
        level = (
            LargeScale(environment, scenario.carrier_hz, self.world_seed, sites) if environment.large_scale else None
        )
        world: World
        if self.world_tables:
            names = [
                [site, *(self.stations[row].name for row in rows)]
                for site, rows in zip(sites.name, self.members, strict=True)
            ]
            world = ExplicitWorld(self.world_tables, names, draw_los_k_db(environment, scenario.seed, sites))
        elif level and environment.standard:
            world = StandardWorld(environment, scenario.seed, sites, level, cache)
        else:
            world = DrawnWorld(environment, scenario.seed, self.band.wavelength_m, sites, cache)
        shifts_m = wrap_shifts_m(scenario.hexagonal) if scenario.hexagonal and scenario.wraps_around else None
        return Propagation(
            environment=environment,
            band=self.band,
            sites=sites,
            finder=LinkFinder(sites.position_m, scenario.radio.max_link_distance_m, shifts_m),
            world=world,
            city=City(self.footprints, enterable=bool(level and level.standard.has_walls))
            if len(self.footprints)
            else None,
            large_scale=level,
            rim_m=scenario.buildings.transition_m
            if scenario.buildings and not level
            else environment.state_transition_m,
            cache=cache,
            bodies=self.bodies,
        )


def _hexagonal(grid: Hexagonal) -> Iterator[BaseStation]:
    first_deg = 30.0 if grid.array.azimuth_deg is None else grid.array.azimuth_deg
    for number, (x_m, y_m) in enumerate(site_centres_m(grid).tolist()):
        for sector in range(grid.sectors):
            array = grid.array.model_copy(update={"azimuth_deg": (first_deg + 360 * sector / grid.sectors) % 360})
            yield BaseStation.model_construct(
                name=f"site{number}-{sector}", site=f"site{number}", position_m=(x_m, y_m, grid.height_m), array=array
            )


def _stations(scenario: Scenario, frame: Frame) -> list[Station]:
    stations: dict[str, Station] = {}
    sites: dict[str, Station] = {}
    listed = (station for each in scenario.site_lists for station in read_site_list(each, frame))
    for given in itertools.chain(
        scenario.base_stations, listed, _hexagonal(scenario.hexagonal) if scenario.hexagonal else ()
    ):
        place, position_m = f"{scenario.source}: base station {given.name!r}", np.array(given.position_m or (), float)
        if not given.position_m:
            position_m = np.append(
                frame.project(np.array([[given.longitude_deg, given.latitude_deg]]), place), given.height_m or 0
            )
        station = Station(given.name, given.site or given.name, position_m, given.array)
        if stations.setdefault(given.name, station) is not station:
            raise InputError(f"{place}: [hexagonal] or a site list uses this name too. Rename it, or set `prefix`.")
        if (first := sites.setdefault(station.site, station)).position_m.tolist() != position_m.tolist():
            raise InputError(
                f"{place}: it shares a site with {first.name!r} and stands elsewhere. Give both one position."
            )
    return list(stations.values())


def build_deployment(scenario: Scenario, frame: Frame) -> Deployment:
    stations = _stations(scenario, frame)
    footprints = read_footprints(scenario.buildings, frame) if scenario.buildings else Footprints.of([], [])
    folder = scenario.environment.world
    tables = read_world(world_files(folder), scenario.environment, frame) if folder else None
    return Deployment(scenario, stations, footprints, tables)
