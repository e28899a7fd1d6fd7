"""SUMO's vehicles and persons step by step, as its floating car data would list them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scenario_sim.errors import InputError
from scenario_sim.inputs.frame import Frame, Plane
from scenario_sim.inputs.sumo import configured, plane_of
from scenario_sim.inputs.times import clock_s
from scenario_sim.mobility.traces.fcd import teleported, user_name
from scenario_sim.mobility.traces.presence import stay_name
from scenario_sim.mobility.traces.samples import from_compass
from scenario_sim.scenario.movement import BODIES, Sumo

# TraCI's variables
_SPEED = 0x40
_POSITION = 0x42
_ANGLE = 0x43


class Sample(NamedTuple):
    """One vehicle or person at one step."""

    sumo_id: str
    is_vehicle: bool
    place_m: tuple[float, float]  # in the scenario's frame
    heading_rad: float
    speed_mps: float
    size_m: tuple[float, float]  # of its screen
    rides: bool  # a vehicle, or a person who was in one when first seen


def _seconds(text: str | None) -> float | None:
    try:
        return None if text is None else clock_s(text) or float(text)
    except ValueError:
        return None  # SUMO will say what is wrong with it.


def plane_in(settings: Sumo) -> Plane | None:
    network = configured(settings.file, settings.options, "net-file")
    return plane_of(settings.file.parent / network) if network else None


def end_s(settings: Sumo) -> float:
    """On our clock: SUMO's last step, or infinity."""
    end, step = (_seconds(configured(settings.file, settings.options, name)) for name in ("end", "step-length"))
    return math.inf if end is None or end < 0 else round(end - (step or 1.0) - settings.time_zero, 6)


class Steps:
    """Gives each step's time on our clock, and its samples by name. Who jumps or returns is a new user."""

    def __init__(self, connection: Any, settings: Sumo, frame: Frame, taken: set[str]) -> None:
        self._connection = connection
        self._settings = settings
        self._frame = frame
        self._taken = taken
        self.step_s = float(connection.simulation.getDeltaT())
        self._plane = plane_in(settings)
        self._digits = int(connection.simulation.getOption("precision"))
        self._first_kinds: dict[str, str] = {}
        self._last: dict[tuple[str, str], tuple[str, Sample]] = {}
        self._own: set[str] = set()

    def __iter__(self) -> Iterator[tuple[float, dict[str, Sample]]]:
        simulation = self._connection.simulation
        zero_s = self._settings.time_zero
        last_s = end_s(self._settings)
        if simulation.getTime() < zero_s:
            self._connection.simulationStep(float(zero_s))
        # What SUMO shows after a step is what it writes for the time at which that step began.
        while (time_s := round(simulation.getTime() - zero_s, 6)) <= last_s:
            self._connection.simulationStep()
            self._last = {key: (self._name(key, sample), sample) for key, sample in self._read().items()}
            yield time_s, dict(self._last.values())

    def _read(self) -> dict[tuple[str, str], Sample]:
        keys = []
        rows = []
        for kind in ("vehicle", "person"):
            domain = getattr(self._connection, kind)
            for own in domain.getIDList():
                if not {_POSITION, _ANGLE, _SPEED} <= domain.getSubscriptionResults(own).keys():
                    domain.subscribe(own, (_POSITION, _ANGLE, _SPEED))
                found = domain.getSubscriptionResults(own)
                keys.append((kind, own))
                rows.append([round(each, self._digits) for each in (*found[_POSITION], found[_ANGLE], found[_SPEED])])
        values = np.array(rows).reshape(-1, 4)
        place = str(self._settings.file)
        places_m = self._frame.from_plane(values[:, :2], self._plane, place)
        headings_rad = from_compass(values[:, 2])
        if keys and self._plane and self._plane.crs != self._frame.crs:
            turn_rad = self._frame.north_rad(places_m[0], self._plane.crs, place) - np.pi / 2
            headings_rad = np.angle(np.exp(1j * (headings_rad + turn_rad)))
        columns = zip(keys, places_m.tolist(), headings_rad.tolist(), values[:, 3].tolist(), strict=True)
        return {
            key: Sample(
                key[1], key[0] == "vehicle", (x, y), heading_rad, speed_mps, self._size_m(key), self._rides(key)
            )
            for key, (x, y), heading_rad, speed_mps in columns
        }

    def _rides(self, key: tuple[str, str]) -> bool:
        if key in self._last:
            return self._last[key][1].rides
        return key[0] == "vehicle" or bool(self._connection.person.getVehicle(key[1]))

    def _size_m(self, key: tuple[str, str]) -> tuple[float, float]:
        if key in self._last:
            return self._last[key][1].size_m
        vehicle = self._connection.vehicle
        return (vehicle.getLength(key[1]), vehicle.getHeight(key[1])) if key[0] == "vehicle" else BODIES["person"]

    def _name(self, key: tuple[str, str], sample: Sample) -> str:
        if key in self._last:
            name, before = self._last[key]
            step_m = math.dist(before.place_m, sample.place_m)
            speed_mps = max(before.speed_mps, sample.speed_mps)
            if not teleported(np.array(step_m), self.step_s, np.array(speed_mps)):
                return name
        if (name := user_name(key[1], key[0], self._first_kinds)) in self._own:
            return stay_name(name, self._own)
        if name in self._taken:
            raise InputError(f"{self._settings.file}: {name!r} is also a name in the scenario. Rename one of the two.")
        self._own.add(name)
        return name
