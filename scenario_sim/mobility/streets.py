"""Quickest ways and random trips on a street network."""

import functools
import itertools
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, warn
from scenario_sim.mobility.models import Knots, along_m, cut
from scenario_sim.scenario.base import WALKING_MPS
from scenario_sim.scenario.limits import MOST_LEGS_OF_ONE, refuse_over
from scenario_sim.scenario.movement import StreetRoute

_FAR_FROM_STREETS_M = 1000.0
_MOTORWAY_MPS = 130 / 3.6
_AVOIDED = 100


class Street(NamedTuple):
    """One direction of travel between two junctions."""

    start: Hashable
    end: Hashable
    line_m: Floats  # [point, 2]
    limit_mps: float  # inf where there is expressly none
    through: bool = True  # False: only for those who have no other way


def both_ways(street: Street) -> list[Street]:
    return [street, street._replace(start=street.end, end=street.start, line_m=street.line_m[::-1])]


def _pace_mps(limit_mps: float, top_mps: float) -> float:
    return _MOTORWAY_MPS if limit_mps == top_mps == np.inf else min(limit_mps, top_mps)


class StreetNetwork:
    """The streets that are open to one mode of travel."""

    def __init__(self, streets: Iterable[Street], walking: bool) -> None:
        self._walking = walking
        self.graph = nx.DiGraph()
        for start, end, line_m, limit_mps, through in streets:
            cost = (
                max(along_m(line_m)[-1], 1e-6)
                / (1.0 if walking else _pace_mps(limit_mps, np.inf))
                * (1 if through else _AVOIDED)
            )
            if start != end and cost < self.graph.get_edge_data(start, end, {"cost": np.inf})["cost"]:
                self.graph.add_edge(start, end, cost=cost, line_m=line_m, limit_mps=limit_mps)
                self.graph.nodes[start].setdefault("place_m", line_m[0])
                self.graph.nodes[end].setdefault("place_m", line_m[-1])
        self._nodes = list(self.graph)
        self._places_m = np.array([place for _, place in self.graph.nodes(data="place_m")])

    @functools.cached_property
    def _core(self) -> list[int]:
        """The largest part in which every junction reaches every other."""
        number = {node: index for index, node in enumerate(self._nodes)}
        parts = (sorted(number[node] for node in part) for part in nx.strongly_connected_components(self.graph))
        return max(parts, key=lambda part: (len(part), -part[0]))

    def _nearest(self, point_m: tuple[float, float], among: list[int], place: str) -> int:
        distances_m = np.linalg.norm(self._places_m[among] - point_m, axis=1)
        if distances_m.min() > _FAR_FROM_STREETS_M:
            warn(f"{place}: {list(point_m)} is {distances_m.min():,.0f} m from the nearest usable junction.")
        return among[int(distances_m.argmin())]

    def _connected(self, origin: int, destination: int) -> bool:
        return bool(nx.has_path(self.graph, self._nodes[origin], self._nodes[destination]))

    def _ends(self, route: StreetRoute, repeat: bool, place: str) -> tuple[int | None, int | None]:
        given = (route.origin_m, route.destination_m)
        origin, destination = (p and self._nearest(p, list(range(len(self._nodes))), place) for p in given)
        stops = [self._core[0] if end is None else end for end in (origin, destination)]
        if all(self._connected(a, b) for a, b in itertools.pairwise(stops + self._core[:1] * repeat)):
            return origin, destination
        warn(f"{place}: no way joins the junctions nearest to its ends, so the nearest in the main network are used.")
        origin, destination = (p and self._nearest(p, self._core, place) for p in given)
        return origin, destination

    def _draw(self, avoid: int | None, random: np.random.Generator, place: str) -> int:
        if len(self._core) < 2:
            raise InputError(
                f"{place}: no street here can be travelled there and back. Give origin_m and destination_m."
            )
        while (node := self._core[random.integers(len(self._core))]) == avoid:
            pass
        return node

    def _quickest(self, origin: int, destination: int, top_mps: float) -> list[Any]:
        def cost(_: Hashable, __: Hashable, edge: dict[str, Any]) -> Any:
            return edge["cost"] * _pace_mps(edge["limit_mps"], np.inf) / _pace_mps(edge["limit_mps"], top_mps)

        weight = "cost" if self._walking or top_mps == np.inf else cost
        _, nodes = nx.bidirectional_dijkstra(self.graph, self._nodes[origin], self._nodes[destination], weight)
        return [self.graph.edges[pair] for pair in itertools.pairwise(nodes)]

    def trips(self, route: StreetRoute, repeat: bool, span_s: float, random: np.random.Generator, place: str) -> Knots:
        if not self._nodes:
            raise InputError(
                f"{place}: the network has no street for mode {route.mode!r}. Change the mode or the streets."
            )
        top_mps = random.uniform(*route.speed_mps) if route.speed_mps else WALKING_MPS if self._walking else np.inf
        origin, destination = self._ends(route, repeat, place)
        here = self._draw(destination, random, place) if origin is None else origin
        times_s = [np.zeros(1)]
        points_m = [self._places_m[here][None]]
        skip_s = None
        while skip_s is None or (repeat and times_s[-1][-1] - skip_s <= span_s):
            goal = self._draw(here, random, place) if destination is None else destination
            for edge in self._quickest(here, goal, top_mps):
                speed_mps = top_mps if self._walking else _pace_mps(edge["limit_mps"], top_mps)
                times_s.append(times_s[-1][-1] + along_m(np.vstack([points_m[-1][-1], edge["line_m"]]))[1:] / speed_mps)
                points_m.append(edge["line_m"])
            if skip_s is None:
                # Drawn users start somewhere along their first street, not all on the junctions.
                skip_s = float(times_s[min(1, len(times_s) - 1)][-1] * random.random()) if origin is None else 0.0
            here = goal
            destination = None
            refuse_over(MOST_LEGS_OF_ONE, len(times_s), place, "a route would have over {} legs", "Lower duration_s")
        kept_s, kept_m = cut(np.concatenate(times_s), np.concatenate(points_m), skip_s)
        return kept_s - skip_s, kept_m
