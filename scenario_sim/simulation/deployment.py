"""The fixed part of a scenario, with all its files read: base stations, buildings and the world."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Floats, Ints
from scenario_sim.channel.antennas import Antenna, build_antenna
from scenario_sim.channel.geometry import Band
from scenario_sim.channel.responses import Sectors
from scenario_sim.engine.links import LinkFinder
from scenario_sim.engine.propagation import Propagation
from scenario_sim.errors import InputError, known
from scenario_sim.inputs.frame import Frame
from scenario_sim.mobility.bodies import Bodies
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.cells import USUAL_POWER_DBM, CellKeys, RadioChannel
from scenario_sim.scenario.checks import check_cells
from scenario_sim.scenario.environment import Tuned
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
from scenario_sim.world.tuned import Residuals, TunedLevel, read_residuals, site_offset_db
from scenario_sim.world.walls import City

_WORLD_CACHE_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Station:
    """A base station in the local frame: one sector of a site."""

    name: str
    site: str
    position_m: Floats
    array: Array
    keys: CellKeys = field(default_factory=CellKeys)


@dataclass(eq=False)
class Deployment:
    """The base stations and all around them. It pickles without its caches, so a worker needs no input files.

    Stations with one band and one preset form a layer: a deployment of its own, in which they keep their numbers.
    """

    scenario: Scenario
    stations: list[Station]
    footprints: Footprints
    world_tables: WorldTables | None
    antennas: dict[tuple[Array, float], Antenna] = field(default_factory=dict)  # by array and carrier
    bodies: Bodies = field(default_factory=Bodies)
    own: list[int] | None = None  # the stations of a layer
    residuals: Residuals | None = None  # of a tuned environment

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "propagation"}

    @functools.cached_property
    def band(self) -> Band:
        return Band(self.scenario.carrier_hz, self.scenario.frequencies_hz())

    def antenna(self, array: Array, carrier_hz: float | None = None) -> Antenna:
        key = array, carrier_hz or self.band.carrier_hz
        if (antenna := self.antennas.get(key)) is None:
            antenna = self.antennas[key] = build_antenna(array, SPEED_OF_LIGHT_MPS / key[1])
        return antenna

    @functools.cached_property
    def _layers(self) -> "list[Deployment] | None":
        kinds: dict[tuple[RadioChannel, str], list[int]] = {}
        for row, station in enumerate(self.stations if self.own is None else ()):
            preset = station.keys.preset or self.scenario.environment.preset
            kinds.setdefault((self.scenario.channel_of(station.keys), preset), []).append(row)
        if set(kinds) <= {(self.scenario.channel_of(CellKeys()), self.scenario.environment.preset)}:
            return None
        # A layer has its own carrier as the default, so each station is given the one that it has here.
        stations = [
            replace(each, keys=each.keys.model_copy(update=self.scenario.channel_of(each.keys)._asdict()))
            for each in self.stations
        ]
        scenarios = [self.scenario.seen_from(self.stations[rows[0]].keys) for rows in kinds.values()]
        return [
            replace(self, scenario=each, stations=stations, own=rows)
            for each, rows in zip(scenarios, kinds.values(), strict=True)
        ]

    @property
    def layers(self) -> "list[Deployment]":
        """Itself alone, unless stations have bands or presets of their own."""
        return self._layers or [self]

    def layer_of(self, station: int) -> "Deployment":
        return next(layer for layer in self.layers if layer.site_of[station] >= 0)

    @functools.cached_property
    def station_names(self) -> list[str]:
        return [station.name for station in self.stations]

    @functools.cached_property
    def station_antennas(self) -> list[Antenna]:
        return [self.antenna(station.array, station.keys.carrier_hz) for station in self.stations]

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
        for row in self.own or range(len(self.stations)):
            by_name.setdefault(self.stations[row].site, []).append(row)
        return list(by_name.values())

    @functools.cached_property
    def station_of(self) -> Ints:
        """[site, sector]; −1 where a site has fewer."""
        most = max(map(len, self.members))
        return np.array([rows + [-1] * (most - len(rows)) for rows in self.members])

    @functools.cached_property
    def site_of(self) -> Ints:
        """[station]; −1 for those of other layers."""
        site, sector = np.nonzero(self.station_of >= 0)
        site_of = np.full(len(self.stations), -1)
        site_of[self.station_of[site, sector]] = site
        return site_of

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
        scenario = self.scenario
        environment = self.scenario.environment
        sites = self.sites
        cache = Cache(_WORLD_CACHE_BYTES)
        tuned = None
        if environment.tuned and self.residuals is not None:
            cells = {
                str(site): [self.stations[row].name for row in rows]
                for site, rows in zip(sites.name, self.members, strict=True)
            }
            tuned = TunedLevel(environment.tuned, self.residuals, cells, scenario.carrier_hz, self.world_seed)
        level = (
            LargeScale(environment, scenario.carrier_hz, self.world_seed, sites, tuned)
            if environment.large_scale
            else None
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
                name=f"site{number}-{sector}",
                site=f"site{number}",
                position_m=(x_m, y_m, grid.height_m),
                array=array,
                **dict(grid.cell_keys()),
            )


def _stations(scenario: Scenario, frame: Frame) -> list[Station]:
    stations: dict[str, Station] = {}
    sites: dict[str, Station] = {}
    listed = (station for each in scenario.site_lists for station in read_site_list(each, frame))
    for given in itertools.chain(
        scenario.base_stations, listed, _hexagonal(scenario.hexagonal) if scenario.hexagonal else ()
    ):
        place = f"{scenario.source}: base station {given.name!r}"
        position_m = np.array(given.position_m or (), float)
        if not given.position_m:
            position_m = np.append(
                frame.project(np.array([[given.longitude_deg, given.latitude_deg]]), place), given.height_m or 0
            )
        station = Station(given.name, given.site or given.name, position_m, given.array, given.cell_keys())
        if stations.setdefault(given.name, station) is not station:
            raise InputError(f"{place}: [hexagonal] or a site list uses this name too. Rename it, or set `prefix`.")
        if (first := sites.setdefault(station.site, station)).position_m.tolist() != position_m.tolist():
            raise InputError(
                f"{place}: it shares a site with {first.name!r} and stands elsewhere. Give both one position."
            )
    return list(stations.values())


def measured_apart(stations: list[Station]) -> list[Station]:
    """In a tuned world, a cell with no direction has a shadowing of its own, which takes in its unknown pattern."""
    counts = Counter(each.site for each in stations)
    return [
        replace(each, site=f"{each.site} {each.name}")
        if counts[each.site] > 1 and not each.array.is_directive
        else each
        for each in stations
    ]


def _tuned_stations(scenario: Scenario, tuned: Tuned, stations: list[Station]) -> list[Station]:
    """A site's path loss has the mean offset of its sectors. What is left of each goes into its power."""
    for name in tuned.offsets_db:
        known(
            "base station", name, [each.name for each in stations], f"{scenario.source}: environment.tuned.offsets_db"
        )
    stations = measured_apart(stations)
    usual_dbm = scenario.network.power_dbm if scenario.network else USUAL_POWER_DBM
    sectors: dict[tuple[str, RadioChannel], list[int]] = {}
    for row, each in enumerate(stations):
        sectors.setdefault((each.site, scenario.channel_of(each.keys)), []).append(row)
    for rows in sectors.values():
        shared_db = site_offset_db(tuned, [stations[row].name for row in rows])
        for row in rows:
            keys = stations[row].keys
            if rest_db := tuned.offsets_db.get(stations[row].name, shared_db) - shared_db:
                power_dbm = (usual_dbm if keys.power_dbm is None else keys.power_dbm) + rest_db
                stations[row] = replace(stations[row], keys=keys.model_copy(update={"power_dbm": power_dbm}))
    return stations


def build_deployment(scenario: Scenario, frame: Frame) -> Deployment:
    stations = _stations(scenario, frame)
    if tuned := scenario.environment.tuned:
        stations = _tuned_stations(scenario, tuned, stations)
    if scenario.site_lists:
        cells = ((f"{scenario.source}: base station {each.name!r}", each.keys) for each in stations)
        check_cells(scenario, cells, all_known=True)
    footprints = read_footprints(scenario.buildings, frame) if scenario.buildings else Footprints.of([], [])
    environment = scenario.environment
    mapped = scenario.buildings and scenario.buildings.file
    if mapped and not len(footprints) and environment.large_scale and environment.los is None:
        # A map with nothing solid on it says that the view is clear.
        scenario = scenario.model_copy(update={"environment": environment.model_copy(update={"los": "always"})})
    folder = scenario.environment.world
    tables = read_world(world_files(folder), scenario.environment, frame) if folder else None
    return Deployment(scenario, stations, footprints, tables, residuals=read_residuals(tuned.file) if tuned else None)
