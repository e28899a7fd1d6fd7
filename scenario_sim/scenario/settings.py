"""The scenario as a whole, with its radio, base stations, buildings and output."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator

from scenario_sim.arrays import Floats
from scenario_sim.scenario import geometry
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.base import (
    Bandwidth,
    Count,
    File,
    Frequency,
    Latitude,
    Longitude,
    Name,
    NonNegative,
    Number,
    Point,
    Position,
    Positive,
    Settings,
    Whole,
    within,
)
from scenario_sim.scenario.cells import CellKeys, RadioChannel, usual_prbs
from scenario_sim.scenario.columns import AxisOrder, Column, PlaceColumn, by_name_or_number
from scenario_sim.scenario.environment import Environment
from scenario_sim.scenario.movement import Area, Blocker, Group, LengthUnit, Ring, Streets, Sumo, Trace, UserSettings
from scenario_sim.scenario.network import Network
from scenario_sim.scenario.traffic import Traffic

TableName = Literal[
    "events", "tracks", "links", "snapshots", "paths", "world", "packets", "transmissions", "handovers", "measurements"
]
NETWORK_TABLES = ("packets", "transmissions", "handovers", "measurements")
SiteColumn = Literal[
    PlaceColumn,
    "name",
    "site",
    "height",
    "azimuth",
    "tilt",
    "electrical_tilt",
    "total_tilt",
    "power",
    "eirp",
    "carrier",
    "arfcn",
    "bandwidth",
    "offset",
]
DEFAULT_BANDWIDTH_HZ = 20e6
Height = Annotated[Number, within(0.01, 2000, "metres", "12.0")]


class Radio(Settings):
    """The carrier, the subcarriers and the reach of links."""

    carrier_hz: Frequency | None = None
    """Default: the preset's."""
    bandwidth_hz: Bandwidth | None = None
    """Subcarriers are evenly spaced, both band edges included. Default: 20e6."""
    subcarrier_spacing_hz: Annotated[Number, within(1e3, 1e10, "Hz", "30e3")] | None = None
    """In place of bandwidth_hz: the OFDM grid, −N/2 … N/2 − 1."""
    subcarriers: Annotated[Count, Field(le=65_536)] = 1
    """One is the carrier alone. A network takes them as its sub-bands."""
    kernel: Literal["fast", "direct"] = "fast"
    """direct is the plain double-precision sum."""
    max_link_distance_m: Positive | None = None
    """A link exists only while the user is this close to the base station, horizontally."""

    @model_validator(mode="after")
    def _one_grid(self) -> Self:
        self.at_most_one("bandwidth_hz", "subcarrier_spacing_hz")
        return self

    @property
    def occupied_hz(self) -> float:
        if self.subcarrier_spacing_hz:
            return self.subcarrier_spacing_hz * self.subcarriers
        return self.bandwidth_hz or DEFAULT_BANDWIDTH_HZ


class Origin(Settings):
    """The place on Earth of x = 0, y = 0. Default: the first geographic point that the scenario meets."""

    latitude_deg: Latitude
    """North is positive."""
    longitude_deg: Longitude
    """East is positive."""


class BaseStation(CellKeys):
    """One array at a fixed place: a sector or an access point."""

    name: Name
    """It keys the world, so renaming a base station gives it another world."""
    position_m: Position | None = None
    """The array's centre."""
    latitude_deg: Latitude | None = None
    """With longitude_deg and height_m, in place of position_m."""
    longitude_deg: Longitude | None = None
    """East is positive."""
    height_m: Number | None = None
    """Above the ground, beside a latitude and a longitude."""
    site: Name | None = None
    """Base stations of one site stand in one place and share one world. Default: its own name."""
    array: Array = Field(default_factory=Array)
    """Default: one isotropic element."""

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        geographic = self.given("latitude_deg", "longitude_deg", "height_m")
        if len(geographic) != (0 if self.position_m else 3):
            raise ValueError("give either position_m, or latitude_deg, longitude_deg and height_m")
        if self.array.follow_heading:
            raise ValueError("a base station has no heading. Remove array.follow_heading")
        return self


class SiteList(CellKeys):
    """Base stations from a table, one for each row. Those in one place are the sectors of a site."""

    file: File
    """Any table with positions."""
    columns: Annotated[dict[SiteColumn, Column], AfterValidator(by_name_or_number)] = Field(default_factory=dict)
    """Headers, or numbers from 1 for a file without any. false says that the file has no such column."""
    coordinates: str | None = None
    """As for a trace."""
    axis_order: AxisOrder | None = None
    """Of a cell that holds a point."""
    length_unit: LengthUnit | None = None
    """As for a trace."""
    encoding: str | None = None
    """As for a trace."""
    decimal: Literal[".", ","] | None = None
    """As for a trace."""
    azimuths: Literal["compass", "anticlockwise"] = "compass"
    """Clockwise from north, or as everywhere else here, anticlockwise from +x."""
    height_m: Number = 25.0
    """For rows that state none."""
    area: Area | None = None
    """Keeps the rows inside it."""
    prefix: str = ""
    """Put before each name."""
    array: Array | None = None
    """Default: one element, with the sector pattern where the row has an azimuth."""


class Hexagonal(CellKeys):
    """Sites site0, site1, … in rings around the first; their sectors are site0-0, site0-1, …"""

    sites: Annotated[Count, Field(le=10_000)] = 7
    """7 fill the first ring, and 19 the second."""
    site_distance_m: Positive
    """Between neighbouring sites."""
    centre_m: Point = (0.0, 0.0)
    """The place of the first site."""
    height_m: Number = 25.0
    """Of the arrays."""
    sectors: Annotated[Count, Field(le=12)] = 3
    """Of each site."""
    wrap_around: bool = False
    """The layout repeats over the plane, and each link uses its site's nearest image. For 1, 7 or 19 sites."""
    array: Array = Field(default_factory=lambda: Array(pattern="sector"))
    """azimuth_deg is that of the first sector (default 30); the others are evenly spaced from it."""

    @field_validator("array", mode="before")
    @classmethod
    def _sectors_are_directive(cls, given: Any) -> Any:
        return {"pattern": "sector"} | given if isinstance(given, dict) and not given.get("pattern_file") else given

    @model_validator(mode="after")
    def _tiles_the_plane(self) -> Self:
        if self.wrap_around and self.sites not in (1, 7, 19):
            raise ValueError(f"wrap_around needs 1, 7 or 19 sites, and there are {self.sites}. Change one of the two")
        return self


class Buildings(Settings):
    """Footprints that block the line of sight."""

    file: File | None = None
    """OpenStreetMap, SUMO's polygons, GeoJSON, a Shapefile or a GeoPackage."""
    layer: str | None = None
    """Chooses among the layers of the file."""
    coordinates: str | None = None
    """For a file that names no system, or a wrong one: "metres", "degrees", or one such as "EPSG:32633"."""
    footprints_m: tuple[Ring, ...] = ()
    """Each is a list of corners or, in Python, a Shapely polygon."""
    courtyards_m: tuple[Ring, ...] = ()
    """Holes in those."""
    heights_m: tuple[Height, ...] | None = None
    """One for each of footprints_m."""
    height_m: Height | None = None
    """For buildings that state none. Default: they block at any height."""
    level_height_m: Height = 3.0
    """Turns a number of levels into a height."""
    transition_m: NonNegative = 1.0
    """Without a standard level, the LOS gain rises from 0 to 1 over this distance from a shadow."""

    @model_validator(mode="before")
    @classmethod
    def _from_shapely(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(listed := given.get("footprints_m"), list):
            return given
        parts = [geometry.polygons(each) or [[each]] for each in listed]
        every = [rings for own in parts for rings in own]
        changes = {"footprints_m": [rings[0] for rings in every]}
        if holes := [hole for rings in every for hole in rings[1:]]:
            changes["courtyards_m"] = [*given.get("courtyards_m", ()), *holes]
        if isinstance(heights_m := given.get("heights_m"), list) and len(heights_m) == len(parts):
            changes["heights_m"] = [height_m for height_m, own in zip(heights_m, parts, strict=True) for _ in own]
        return given | changes

    @model_validator(mode="after")
    def _one_height_each(self) -> Self:
        if self.heights_m is not None and len(self.heights_m) != len(self.footprints_m):
            raise ValueError(
                f"heights_m has {len(self.heights_m)} values. Give {len(self.footprints_m)}, one per footprint"
            )
        return self


class Output(Settings):
    """Which tables a run writes, and how often it takes a snapshot."""

    snapshot_rate_hz: Annotated[Number, within(1e-6, 1e7, "Hz", "10")] = 10.0
    """Snapshots fall at k / rate, from 0 to duration_s inclusive, while a user is present."""
    tables: Annotated[tuple[TableName, ...], Field(min_length=1)] = ("events", "tracks", "links", "snapshots")
    """With a network, the default is tracks, packets and handovers."""
    checkpoint_s: Positive | None = None
    """Simulated time between commits. Default: a few seconds of computing."""
    users_per_shard: Count | None = None
    """Users that one worker takes together. Default: by the amount of work."""


class Scenario(Settings):
    """Everything that determines a run. Make one with `load_scenario`."""

    seed: Annotated[Whole, Field(ge=0)] = 0
    """Decides the world and every drawn route."""
    duration_s: Annotated[NonNegative, Field(le=1e9)] | None = None
    """Default: until the last route ends. It is needed where movement has no end of its own."""
    origin: Origin | None = None
    """Fixes the frame of latitudes and longitudes."""
    environment: Environment
    """The channel model."""
    radio: Radio = Field(default_factory=Radio)
    """The band."""
    base_stations: tuple[BaseStation, ...] = ()
    """Those that are placed one by one."""
    site_lists: tuple[SiteList, ...] = ()
    """Base stations from tables."""
    hexagonal: Hexagonal | None = None
    """Base stations in a regular layout."""
    buildings: Buildings | None = None
    """They decide the line of sight, and who is indoors."""
    streets: Streets | None = None
    """For street routes."""
    users: tuple[UserSettings, ...] = ()
    """Those who each have a route of their own."""
    groups: tuple[Group, ...] = ()
    """Users whose routes are drawn."""
    traces: tuple[Trace, ...] = ()
    """Users whose routes are read from files."""
    sumo: Sumo | None = None
    """Users whom a live SUMO moves."""
    blockers: tuple[Blocker, ...] = ()
    """Bodies without a device."""
    network: Network | None = None
    """With it, a radio access network runs on the channel."""
    output: Output = Field(default_factory=Output)
    """What is written."""
    _source: str = PrivateAttr("scenario")
    _folder: Path | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _network_tables(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("network") is not None and isinstance(given.get("output", {}), dict):
            return given | {"output": {"tables": ("tracks", "packets", "handovers")} | given.get("output", {})}
        return given

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not (self.base_stations or self.site_lists or self.hexagonal):
            raise ValueError("base_stations: there are none. Add [[base_stations]], [[site_lists]] or [hexagonal]")
        for key in ("base_stations", "users", "groups"):
            for name, count in Counter(entry.name for entry in getattr(self, key)).items():
                if count > 1:
                    raise ValueError(f"{key}: {count} have the name {name!r}. Give each its own")
        if self.radio.occupied_hz >= 2 * self.carrier_hz and self.radio.subcarriers > 1:
            raise ValueError("radio: the band reaches below 0 Hz. Lower bandwidth_hz or subcarrier_spacing_hz")
        for table in () if self.network else set(NETWORK_TABLES).intersection(self.output.tables):
            raise ValueError(f"output.tables: {table} comes from a network. Add a [network] table")
        return self

    @model_validator(mode="after")
    def _states_have_a_source(self) -> Self:
        if self.wraps_around and self.buildings:
            raise ValueError("hexagonal.wrap_around: buildings do not repeat with the layout. Remove one of the two")
        if self.environment.los == "buildings" and not self.buildings:
            raise ValueError('environment.los: "buildings" needs a [buildings] table. Add one, or use "drawn"')
        if self.sumo and self.sumo.in_car and not self.environment.large_scale:
            raise ValueError("sumo.in_car: penetration loss needs a standard level. Use a standard preset")
        for key in () if self.environment.large_scale else ("users", "groups", "traces"):
            for row, entry in enumerate(getattr(self, key)):
                if wall := next((k for k in ("indoor", "indoor_share", "in_car") if getattr(entry, k, False)), None):
                    raise ValueError(
                        f"{key}[{row}].{wall}: penetration loss needs a standard level. Use a standard preset, or "
                        "add environment.large_scale"
                    )
        return self

    @model_validator(mode="after")
    def _traffic_has_a_way(self) -> Self:
        network = self.network
        for key, traffic in self.traffics():
            if not network:
                raise ValueError(f"{key}: traffic needs a network. Add a [network] table")
            if key.endswith("uplink_traffic") and traffic.kind != "none":
                if network.direction != "tdd":
                    raise ValueError(f'{key} needs network.direction = "tdd". Add that, or use `traffic`')
                if "U" not in network.tdd_pattern.upper():
                    raise ValueError(f"network.tdd_pattern has no U, so {key} could not be sent. Add one")
            if (size := traffic.file_bytes or traffic.packet_bytes or 0) > network.queue_bytes:
                raise ValueError(f"{key}: no packet of {size:,} bytes fits in a queue. Raise network.queue_bytes")
        return self

    @property
    def wraps_around(self) -> bool:
        return bool(self.hexagonal and self.hexagonal.wrap_around)

    @property
    def links_come_and_go(self) -> bool:
        """Whether a link can begin or end while its user is there. Only then are links in the event log."""
        return bool(self.radio.max_link_distance_m) or self.wraps_around

    @property
    def source(self) -> str:
        """The file that it came from, for messages."""
        return self._source

    @property
    def folder(self) -> Path | None:
        """That of its file, where a researcher's own classes are looked for."""
        return self._folder

    @property
    def carrier_hz(self) -> float:
        return self.radio.carrier_hz or self.environment.carrier_hz

    def channel_of(self, cell: CellKeys) -> RadioChannel:
        return RadioChannel(cell.carrier_hz or self.carrier_hz, cell.bandwidth_hz or self.radio.occupied_hz)

    def prbs_in(self, channel: RadioChannel) -> int:
        assert self.network
        given = self.network.prbs if channel.bandwidth_hz == self.radio.occupied_hz else None
        return given or usual_prbs(channel, self.network.slot_s)

    def seen_from(self, cell: CellKeys) -> "Scenario":
        """With a base station's own band and preset as everybody's."""
        channel = self.channel_of(cell)
        radio: dict[str, Any] = {"carrier_hz": channel.carrier_hz}
        if channel.bandwidth_hz != self.radio.occupied_hz:
            radio |= {"bandwidth_hz": channel.bandwidth_hz, "subcarrier_spacing_hz": None}
        environment = self.environment.with_preset(cell.preset) if cell.preset else self.environment
        return self.model_copy(update={"radio": self.radio.model_copy(update=radio), "environment": environment})

    def keyed(self, *tables: str) -> Iterator[tuple[str, Any]]:
        """The entries of some tables, each with its key."""
        for table in tables:
            if isinstance(entries := getattr(self, table), tuple):
                yield from ((f"{table}[{row}]", entry) for row, entry in enumerate(entries))
            elif entries:
                yield table, entries

    def traffics(self) -> Iterator[tuple[str, Traffic]]:
        """Every `traffic` and `uplink_traffic` that is given, with its key."""
        for key, entry in self.keyed("network", "users", "groups", "traces", "sumo"):
            for name in entry.given("traffic", "uplink_traffic"):
                yield f"{key}.{name}", getattr(entry, name)

    def frequencies_hz(self) -> Floats:
        """The absolute frequency of each subcarrier."""
        count = self.radio.subcarriers
        spacing_hz = self.radio.subcarrier_spacing_hz
        if spacing_hz:
            return self.carrier_hz + (np.arange(count) - count // 2) * spacing_hz
        return self.carrier_hz + (np.arange(count) - (count - 1) / 2) * self.radio.occupied_hz / max(count - 1, 1)
