"""Coverage: the best server, its gain and the SINR on a grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from scenario_sim.arrays import Floats, Ints
from scenario_sim.display import Tabular
from scenario_sim.engine.users import UserSpan
from scenario_sim.errors import InputError
from scenario_sim.mobility.bodies import Bodies
from scenario_sim.mobility.population import User
from scenario_sim.mobility.route import Route
from scenario_sim.network.radio.budget import CellBudgets, LinkBudget
from scenario_sim.progress import Progress, reporting
from scenario_sim.scenario.antennas import Array
from scenario_sim.scenario.base import USER_HEIGHT_M
from scenario_sim.scenario.hexagons import cells
from scenario_sim.scenario.settings import Scenario
from scenario_sim.simulation.blocks import Request
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.simulation.planning import Planner
from scenario_sim.simulation.setup import Setup, set_up

Box = tuple[float, float, float, float]
MOST_POINTS = 25_000_000
_USUAL_POINTS = 10_000
_TILE = 32


@dataclass(frozen=True, repr=False)
class Coverage(Tabular):
    """What a user with one isotropic antenna gets at each point, with all base stations at full power."""

    x_m: Floats  # [column]
    y_m: Floats  # [row]
    height_m: float
    base_stations: list[str]
    server: Ints
    """[row, column]: into `base_stations`, or −1 where none is heard."""
    gain_db: Floats
    sinr_db: Floats
    uncertainty_db: Floats | None = None
    """In a tuned environment: the σ of that gain over all worlds that agree with the measurements."""

    def __repr__(self) -> str:
        return f"<Coverage of {len(self.x_m)} × {len(self.y_m)} points by {len(self.base_stations)} base stations>"

    def records(self) -> list[dict[str, Any]]:
        """The rows of `table`."""
        return list(self.table().to_pylist())

    def table(self) -> pa.Table:
        """One row for each point: x_m, y_m, z_m, base_station, gain_db, sinr_db, and any uncertainty_db."""
        x_m, y_m = (each.ravel() for each in np.meshgrid(self.x_m, self.y_m))
        server = pa.array(self.base_stations).take(pa.array(self.server.ravel(), mask=self.server.ravel() < 0))
        places = {"x_m": x_m, "y_m": y_m, "z_m": np.full(len(x_m), self.height_m)}
        levels = {"gain_db": self.gain_db, "sinr_db": self.sinr_db, "uncertainty_db": self.uncertainty_db}
        columns = {name: values.ravel() for name, values in levels.items() if values is not None}
        return pa.table(places | {"base_station": server} | columns)


def extent_m(setup: Setup) -> Box:
    """The cells of a hexagonal layout; otherwise the sites, buildings and routes, with a margin."""
    deployment = setup.deployment
    grid = setup.deployment.scenario.hexagonal
    if grid:
        return tuple(cells(grid).bounds)
    parts = [deployment.sites.position_m[:, :2], shapely.get_coordinates(deployment.footprints.polygon)]
    points_m = np.vstack([*parts, *(user.route.points_m[:, :2] for user in setup.users)])
    margin_m = 0.1 * np.ptp(points_m, axis=0).max() or 10 * deployment.scenario.environment.vr_radius_m
    return (*(points_m.min(axis=0) - margin_m), *(points_m.max(axis=0) + margin_m))


def _axes(box_m: Box, spacing_m: float | None) -> tuple[Floats, Floats]:
    sides_m = box_m[2] - box_m[0], box_m[3] - box_m[1]
    if not (all(map(math.isfinite, box_m)) and min(sides_m) > 0):
        raise InputError(f"the box {list(box_m)} has no inside. Give x_min, y_min, x_max and y_max.")
    spacing_m = float(f"{math.sqrt(sides_m[0] * sides_m[1] / _USUAL_POINTS):.1g}") if spacing_m is None else spacing_m
    if not 0 < spacing_m < math.inf or (sides_m[0] / spacing_m + 1) * (sides_m[1] / spacing_m + 1) > MOST_POINTS:
        raise InputError(
            f"a spacing of {spacing_m:g} m gives no grid, or over {MOST_POINTS:,} points, the limit. Raise it."
        )
    x_m, y_m = (
        low + spacing_m * np.arange(int(side / spacing_m + 1e-9) + 1) for low, side in zip(box_m, sides_m, strict=False)
    )
    return x_m, y_m


def map_coverage(
    deployment: Deployment,
    box_m: Box,
    spacing_m: float | None,
    height_m: float,
    budget: LinkBudget | None,
    progress: Callable[[float], None] | None = None,
) -> Coverage:
    (x_m, y_m) = _axes(box_m, spacing_m)
    array = Array()
    # A map has no time.
    shape = (len(y_m), len(x_m))
    deployment = replace(deployment, bodies=Bodies())
    result = Coverage(
        x_m, y_m, height_m, deployment.station_names, np.empty(shape, np.int32), np.empty(shape), np.empty(shape)
    )
    budgets = CellBudgets.of(deployment.scenario, [station.keys for station in deployment.stations], budget)
    # Square patches, so that a block's points share the tiles of the world.
    row, column = np.divmod(np.arange(math.prod(shape)), shape[1])
    order = np.lexsort((column // _TILE, row // _TILE))
    done = 0

    def spans() -> Iterator[UserSpan]:
        for at in order:
            place_m = float(x_m[column[at]]), float(y_m[row[at]]), height_m
            yield UserSpan(User("coverage", Route.standing(np.array(place_m)), array, first_m=place_m), 0.0, 0.0)

    for block in Planner(deployment, Request(None, gains=True)).blocks(spans()):
        own = order[done : done + len(block.spans)]
        gain_db = block.gain_db
        best = np.arange(len(own)), budgets.preference_db(gain_db).argmax(axis=1)
        result.server.flat[own] = np.where(gain_db[best] > -np.inf, best[1], -1)
        result.gain_db.flat[own] = gain_db[best]
        result.sinr_db.flat[own] = budgets.measure(gain_db).sinr_db[best]
        done += len(own)
        if progress:
            progress(done / len(order))
    return (
        replace(result, uncertainty_db=_uncertainty_db(deployment, result))
        if deployment.residuals is not None
        else result
    )


def _uncertainty_db(deployment: Deployment, found: Coverage) -> Floats:
    points_m = np.stack(np.meshgrid(found.x_m, found.y_m), axis=-1)
    sigma_db = np.full(found.server.shape, np.nan)
    for station in np.unique(found.server[found.server >= 0]).tolist():
        layer = deployment.layer_of(station)
        level = layer.propagation.large_scale
        assert level
        assert level.tuned
        served = found.server == station
        offsets_m = points_m[served] - deployment.stations[station].position_m[:2]
        sigma_db[served] = level.tuned.uncertainty_db(int(layer.site_of[station]), offsets_m)
    return sigma_db


def coverage(
    scenario: Scenario,
    *,
    box_m: Box | None = None,
    spacing_m: float | None = None,
    height_m: float = USER_HEIGHT_M,
    budget: LinkBudget | None = None,
    progress: Progress | bool | None = None,
) -> Coverage:
    """The best server by RSRP and offset, its gain as in the `links` table, and its SINR, on a grid.

    box_m: x_min, y_min, x_max, y_max. spacing_m: by default, for about 10,000 points.
    """
    setup = set_up(scenario)
    with reporting(progress, "Mapping") as report:
        return map_coverage(setup.deployment, box_m or extent_m(setup), spacing_m, height_m, budget, report)
