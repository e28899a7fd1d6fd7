"""Settings for who moves and how: users, groups, streets and traces."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_serializer,
    field_validator,
    model_validator,
)

from scenario_sim.scenario import geometry
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.base import (
    USER_HEIGHT_M,
    WALKING_MPS,
    Count,
    File,
    Name,
    NonNegative,
    Number,
    Point,
    Positive,
    Range,
    Settings,
    Share,
    Speed,
    SpeedRange,
    UserPosition,
    within,
)
from scenario_sim.scenario.columns import AxisOrder, Column, TraceColumn, by_name_or_number
from scenario_sim.scenario.traffic import AnyTraffic

Ring = Annotated[tuple[Point, ...], Field(min_length=3), BeforeValidator(geometry.ring)]
Mode = Literal["walk", "drive"]
LengthUnit = Literal["m", "km", "cm", "mm", "ft"]
Block = Annotated[Number, within(0.1, 1e6, "metres", "90.0")]


class Area(Settings):
    """A rectangle or a polygon, less its holes. In Python, a Shapely polygon does as well."""

    box_m: tuple[Number, Number, Number, Number] | None = None
    """[x_min, y_min, x_max, y_max]"""
    polygon_m: Ring | None = None
    """Its corners, in place of box_m."""
    holes_m: tuple[Ring, ...] = ()
    """The corners of each part that is left out."""

    @model_validator(mode="before")
    @classmethod
    def _from_shapely(cls, given: Any) -> Any:
        rings = geometry.rings(given)
        return {"polygon_m": rings[0], "holes_m": rings[1:]} if rings else given

    @model_validator(mode="after")
    def _is_a_polygon(self) -> Self:
        import shapely

        self.exactly_one("box_m", "polygon_m")
        polygon = self.polygon()
        if not polygon.is_valid or polygon.area <= 0:
            raise ValueError(f"not a polygon with an inside ({shapely.is_valid_reason(polygon)}). Correct its corners")
        return self

    def polygon(self) -> Any:
        import shapely

        return shapely.Polygon(self.polygon_m or shapely.box(*(self.box_m or ())).exterior.coords, self.holes_m)


class StaticRoute(Settings):
    """A user who stands still."""

    kind: Literal["static"]
    position_m: UserPosition
    """x and y, and perhaps z."""


class WaypointRoute(Settings):
    """Straight legs from point to point."""

    kind: Literal["waypoints"]
    points_m: Annotated[tuple[UserPosition, ...], Field(min_length=1), BeforeValidator(geometry.line)]
    """The user stays at the last one."""
    speed_mps: Speed | None = None
    """On all legs. Give this or one of the next three."""
    speeds_mps: tuple[Speed, ...] | None = None
    """One per leg."""
    durations_s: tuple[NonNegative, ...] | None = None
    """One per leg."""
    times_s: tuple[NonNegative, ...] | None = None
    """The time of arrival at each point, counted from when the route starts."""
    pauses_s: tuple[NonNegative, ...] | None = None
    """The wait at each point."""

    @model_validator(mode="after")
    def _timed_once(self) -> Self:
        self.exactly_one("speed_mps", "speeds_mps", "durations_s", "times_s")
        points = len(self.points_m)
        sizes = {"speeds_mps": points - 1, "durations_s": points - 1, "times_s": points, "pauses_s": points}
        for key in self.given(*sizes):
            if len(getattr(self, key)) != sizes[key]:
                each = "point" if sizes[key] == points else "leg"
                raise ValueError(f"{key} has {len(getattr(self, key))} values. Give {sizes[key]}, one per {each}")
        for leg in range(points - 1):
            taken_s = self.durations_s[leg] if self.durations_s else 1.0
            if self.times_s:
                taken_s = self.times_s[leg + 1] - self.times_s[leg] - (self.pauses_s[leg] if self.pauses_s else 0)
            if taken_s < 0 or (taken_s == 0 and self.points_m[leg] != self.points_m[leg + 1]):
                raise ValueError(f"the leg to points_m[{leg + 1}] would take {taken_s:g} s. Give it more time")
        return self


class StreetRoute(Settings):
    """The quickest way between the junctions nearest to two points. An end that is left out is drawn."""

    kind: Literal["street"]
    mode: Mode = "walk"
    """It decides which streets may be used, and in which direction."""
    origin_m: Point | None = None
    """Where it starts."""
    destination_m: Point | None = None
    """Where it ends."""
    speed_mps: SpeedRange | None = None
    """Walkers: their speed (default 1.4). Vehicles: their top speed (default: the speed limit)."""
    height_m: Number = USER_HEIGHT_M
    """Above the ground."""


RouteSettings = Annotated[StaticRoute | WaypointRoute | StreetRoute, Field(discriminator="kind")]


class Body(Settings):
    """A screen that moves with its bearer and turns to face each path, as in TR 38.901's blockage model B."""

    width_m: Annotated[Number, within(0.001, 1e4, "metres", "0.3")]
    """Across the path."""
    height_m: Annotated[Number, within(0.001, 1e4, "metres", "1.7")]
    """From its lower edge to its upper."""
    base_m: Number | None = None
    """The height of its lower edge. Default: the ground, or an indoor user's floor."""
    behind_m: Annotated[Number, within(0.01, 20, "metres", "0.3")] = 0.3
    """With own_body: how far it stands behind the user's own antenna, against the heading."""


BODIES = {"person": (0.3, 1.7), "vehicle": (4.8, 1.4), "cart": (3.0, 1.5), "robot": (2.0, 0.2)}


def _named_body(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if given not in BODIES:
        raise ValueError(f"there is no body {given!r}. Give one of {', '.join(BODIES)}, or width_m and height_m")
    return {"width_m": BODIES[given][0], "height_m": BODIES[given][1]}


AnyBody = Annotated[Body, BeforeValidator(_named_body, json_schema_input_type=Body | str)]


class Subscriber(Settings):
    """What users, groups, traces and SUMO's users ask of a network."""

    traffic: AnyTraffic | None = None
    """Default: network.traffic."""
    uplink_traffic: AnyTraffic | None = None
    """Under TDD. Default: network.uplink_traffic."""


class Terminal(Subscriber):
    """What users, groups and traces say about the device and its surroundings."""

    array: Array = Field(default_factory=Array)
    """Default: one isotropic element."""
    in_car: bool = False
    """Adds a car's penetration loss, under a standard level."""
    body: AnyBody | None = None
    """Makes it a blocker of the others too: "person", "vehicle", "cart", "robot", or a table."""
    own_body: bool = False
    """Its body shades its own paths as well."""

    @model_validator(mode="after")
    def _has_a_body(self) -> Self:
        for key in ("own_body", "blocks_only"):
            if getattr(self, key, False) and not self.body:
                raise ValueError(f'{key} needs a body. Add body = "person"')
        return self


class Terminals(Terminal):
    """What groups and traces share."""

    blocks_only: bool = False
    """They are blockers and no users."""


class Journey(Settings):
    """A name and a route."""

    name: Name
    """Its own, among groups and traces too."""
    route: RouteSettings
    """A point that is given as x and y is 1.5 m above the ground."""
    arrive_s: NonNegative = 0.0
    """When it appears and its route starts."""
    leave_s: NonNegative | None = None
    """When it goes. Default: it stays to the end."""

    @field_validator("route", mode="before")
    @classmethod
    def _from_shapely(cls, given: Any) -> Any:
        return geometry.route(given, WALKING_MPS)

    @model_validator(mode="after")
    def _leaves_after_arriving(self) -> Self:
        if self.leave_s is not None and self.leave_s < self.arrive_s:
            raise ValueError("leave_s is before arrive_s. Raise it")
        return self


class UserSettings(Journey, Terminal):
    """One user, with its route and array."""

    indoor: bool = False
    """Behind a wall wherever it goes, for want of buildings."""


class Blocker(Journey):
    """A body without a device."""

    body: AnyBody = Body.model_validate(_named_body("person"))
    """"person" (0.3 × 1.7 m), "vehicle" (4.8 × 1.4), "cart" (3 × 1.5), "robot" (2 × 0.2), or a table."""


class InArea(Settings):
    """What the movement models of an open area share."""

    area: Area | None = None
    """Default: the cells of [hexagonal]."""
    min_distance_m: NonNegative = 0.0
    """From every site, horizontally."""
    height_m: Number = USER_HEIGHT_M
    """Above the ground, or above an indoor user's floor."""


class Drops(InArea):
    """Users who stand at uniformly drawn places."""

    kind: Literal["static"]


class RandomWaypoint(InArea):
    """Walks from one uniformly drawn place to the next."""

    kind: Literal["random-waypoint"]
    speed_mps: SpeedRange = (0.5, 1.5)
    """[lowest, highest] of a uniform law, drawn for each trip, or one number."""
    pause_s: Range = (0.0, 0.0)
    """The wait after each trip, likewise."""


class GaussMarkov(InArea):
    """Walks whose speed and heading drift."""

    kind: Literal["gauss-markov"]
    speed_mps: Speed = WALKING_MPS
    """The mean."""
    speed_sigma_mps: NonNegative = 0.2
    """The standard deviation around it."""
    heading_sigma_deg: NonNegative = 30.0
    """The standard deviation around its course."""
    memory: Share = 0.75
    """The correlation of speed, and of heading, from one step to the next."""
    step_s: Annotated[Number, Field(ge=1e-3)] = 1.0
    """Between changes of speed and heading."""


class Crowd(InArea):
    """Users who stay around one moving reference point."""

    kind: Literal["crowd"]
    speed_mps: SpeedRange = (0.5, 1.5)
    """Of the reference point, as for a random waypoint."""
    pause_s: Range = (0.0, 0.0)
    """Of the reference point."""
    radius_m: Positive = 2.0
    """Members stay this close to the crowd's reference point."""
    drift_mps: NonNegative = 0.2
    """A member's speed relative to the reference point."""


class Trips(StreetRoute):
    """Street routes, one after another."""

    repeat: bool | None = None
    """Start a new trip on arrival. Default: only where no destination is given."""


Model = Annotated[Drops | RandomWaypoint | GaussMarkov | Crowd | Trips, Field(discriminator="kind")]


class Group(Terminals):
    """`count` users called NAME-0, NAME-1, …"""

    name: Name
    """Its users are named after it."""
    count: Count
    """With arrival_rate_per_s, the most that will come."""
    model: Model
    """How they move."""
    indoor_share: Share = 0.0
    """Each user is indoors with this probability, on a drawn floor."""
    floors: tuple[Count, Count] | None = None
    """The least and greatest number of floors of an indoor user's building. Default: [4, 8], and 1 in rural-macro."""
    arrival_rate_per_s: Positive | None = None
    """Users arrive one by one in a Poisson process. Default: all are there from the start."""
    mean_stay_s: Positive | None = None
    """Each leaves after an exponential time. Default: they stay."""

    @model_validator(mode="after")
    def _floors_in_order(self) -> Self:
        if self.floors and self.floors[0] > self.floors[1]:
            raise ValueError("floors is not [least, greatest]. Swap the two")
        return self


class Manhattan(Settings):
    """A rectangular grid of streets."""

    blocks: tuple[Annotated[Count, Field(le=1000)], Annotated[Count, Field(le=1000)]]
    """Their number along x and along y."""
    block_m: tuple[Block, Block] = (100.0, 100.0)
    """Their size along x and along y."""
    corner_m: Point = (0.0, 0.0)
    """The south-west junction."""
    one_way: bool = False
    """Inner streets run one way, alternately."""


class Streets(Settings):
    """The street network that `street` routes follow."""

    manhattan: Manhattan | None = None
    """A grid, in place of a map."""
    file: File | None = None
    """OpenStreetMap, OSMnx GraphML, a SUMO network, or lines in GeoJSON, a Shapefile or a GeoPackage."""
    coordinates: str | None = None
    """For lines whose file names no system, or a wrong one: "metres", "degrees", or one such as "EPSG:32633"."""
    layer: str | None = None
    """Chooses among the layers of the file."""
    graph: Any = None
    """A NetworkX graph, from Python."""
    speed_limit_mps: Speed = 13.9
    """For streets that state none."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.exactly_one("manhattan", "file", "graph")
        return self

    @field_serializer("graph", when_used="json")
    def _graph_stays_in_python(self, graph: Any) -> str | None:
        return None if graph is None else "a NetworkX graph"


class Trace(Terminals):
    """One user per track of a file; docs/inputs.md lists the formats."""

    file: File
    """Its content decides its format."""
    format: str | None = None
    """Default: by the file's content."""
    coordinates: str | None = None
    """"metres", "degrees", or a coordinate system such as "EPSG:32633"."""
    encoding: str | None = None
    """Such as "cp1250", where the guess would be wrong."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the guess would be wrong or is refused."""
    columns: Annotated[dict[TraceColumn, Column], AfterValidator(by_name_or_number)] = Field(default_factory=dict)
    """Headers, or numbers from 1 for a file without any. false says that the file has no such column."""
    axis_order: AxisOrder | None = None
    """Of a cell that holds a point or a line. Default: the longitude first, as in WKT."""
    point_interval_s: Positive | None = None
    """Between the points of a line in one cell."""
    length_unit: LengthUnit | None = None
    """Of a table's x, y and z. Default: that of the header, or metres."""
    date_format: str | None = None
    """As for Python's strptime, such as "%d/%m/%Y %H:%M:%S"."""
    network: File | None = None
    """The SUMO network whose plane the file's metres lie in. Default: the scenario's, or the one that it names."""
    max_gap_s: NonNegative | None = None
    """The longest gap to bridge. Default: none of those that the format marks, and all others."""
    stay: bool | None = None
    """Whether users stay at their last place to the run's end. Default: in ns-2 and BonnMotion files."""
    speed_mps: Speed | None = None
    """For lines without times."""
    frame_rate_hz: Positive | None = None
    """For a file that counts frames."""
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "days"] | None = None
    """Of a table's numeric times. Default: that of the header, or seconds."""
    time_zero: Number | str | None = None
    """The file's time that becomes 0 s: a number, or an ISO date and time. Default: 0, or the earliest sample of all
    files with dates."""
    duplicates: Literal["error", "first", "last", "mean"] = "error"
    """What to do with two places at one time."""
    missing: Literal["error", "skip"] = "error"
    """What to do with a sample that lacks a time or a coordinate."""
    height_m: Number | None = None
    """Default: z in tables, ns-2 and BonnMotion, and else 1.5. Heights above sea level are not used."""
    offset_m: Point = (0.0, 0.0)
    """Added to x and y."""
    users: tuple[str, ...] | None = None
    """Names to keep; * and ? are wildcards."""
    time_span_s: tuple[Number, Number] | None = None
    """Tracks are cut to this span of the run's time."""
    area: Area | None = None
    """Keeps, whole, the tracks that touch it."""
    prefix: str = ""
    """Put before each name."""
    name: Name | None = None
    """Of the group that its users form in a network's figures. Default: the file's."""

    @property
    def group(self) -> str:
        return self.name or self.file.name.partition(".")[0] or self.file.name

    @field_validator("time_zero", mode="before")
    @classmethod
    def _toml_date_as_text(cls, given: Any) -> Any:
        return given.isoformat() if hasattr(given, "isoformat") else given


class Sumo(Subscriber):
    """A SUMO simulation that runs on our clock. Its vehicles and persons are the users."""

    file: File
    """Its .sumocfg."""
    options: tuple[str, ...] = ()
    """Further words for SUMO's command line, such as ["--seed", "3"]."""
    time_zero: Number = 0.0
    """SUMO's time that becomes 0 s."""
    users: tuple[str, ...] | None = None
    """The ids that carry a device; * and ? are wildcards. Default: all."""
    array: Array = Field(default_factory=Array)
    """Of each user."""
    height_m: Number = USER_HEIGHT_M
    """Of each user."""
    in_car: bool = False
    """Adds a car's penetration loss for vehicles and their passengers, under a standard level."""
    bodies: bool = False
    """All are blockers too: vehicles with their own length and height, and persons as "person"."""
