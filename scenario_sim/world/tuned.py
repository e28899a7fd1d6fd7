"""A level that agrees with a drive test: the fitted law, and shadowing that is conditioned on its residuals.

A world is a free field, plus the kriged difference between the residuals and what that field would have shown there.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from scenario_sim.arrays import Floats, Ints, Rows
from scenario_sim.errors import InputError
from scenario_sim.scenario.environment import Tuned
from scenario_sim.streams import children, draws, stream_key
from scenario_sim.world.fields import gaussian_field
from scenario_sim.world.kriging import Kriging, TileMean, groups_of, tile_m

_NODES = 16  # along a tile's side. The kriged difference runs straight between them.
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


@dataclass(frozen=True)
class Residuals(Rows):
    """What was measured, less the law: a row for each cell and square."""

    cell: Any  # names
    dx_m: Floats  # from the cell's site
    dy_m: Floats
    residual_db: Floats
    readings: Floats

    @property
    def offsets_m(self) -> Floats:
        return np.column_stack([self.dx_m, self.dy_m])

    def table(self) -> pa.Table:
        return pa.table({name: getattr(self, name) for name in self.__dataclass_fields__})


def read_residuals(path: Path) -> Residuals:
    try:
        cell, *numbers = pq.read_table(path, columns=list(Residuals.__dataclass_fields__)).columns
        columns = np.array([np.asarray(each, float) for each in numbers])
        if not np.isfinite(columns).all() or (columns[3] <= 0).any():
            raise ValueError("a value is missing")
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path}: these are not the residuals of `tune` ({cause}). Tune the scenario again.") from None
    return Residuals(np.asarray(cell, object), *columns)


class TunedLevel:
    """The outdoor path loss and shadow fading of some sites. Points count from their site."""

    def __init__(
        self, tuned: Tuned, residuals: Residuals, cells: Mapping[str, Sequence[str]], carrier_hz: float, seed: int
    ) -> None:
        """cells: those of each site, whose shadowing they share."""
        self._tuned = tuned
        self._residuals = residuals
        site_of = {name: site for site, names in enumerate(cells.values()) for name in names}
        self._site = np.fromiter(map(site_of.get, residuals.cell, itertools.repeat(-1)), int)
        self._carrier_hz = carrier_hz
        self._keys = np.array([stream_key(seed, name, "tuned") for name in cells])
        self._offsets_db = np.array([site_offset_db(tuned, names) for names in cells.values()])
        self._data = functools.cache(self._site_data)
        self._tile = functools.lru_cache(2**13)(self._tile_mean)
        self._node_m = tile_m(tuned) / _NODES

    def loss_db(self, site: Ints, distance_m: Floats) -> Floats:
        return np.asarray(self._tuned.law_db(distance_m, self._carrier_hz) - self._offsets_db[site])

    def _free_db(self, site: Ints, points_m: Floats) -> Floats:
        sigma_db = 0.0 if self._tuned.mean_only else self._tuned.sigma_db
        return sigma_db * gaussian_field(self._keys[site], points_m, self._tuned.correlation_m)

    def _site_data(self, site: int) -> tuple[Kriging, Floats]:
        """And how far its measurements lie from those that the free field would have given, noise and all."""
        own = self._residuals.take(self._site == site)
        kriging = Kriging(self._tuned, own.offsets_m, own.readings)
        keys = children(stream_key(int(self._keys[site]), "noise"), len(own))
        noise_db = np.sqrt(kriging.noise_db2) * draws(keys, 0, 0, 1)[1][0]
        free_db = self._free_db(np.full(len(own), site), own.offsets_m)
        return kriging, own.residual_db - free_db - noise_db * (not self._tuned.mean_only)

    def _tile_mean(self, site: int, column: int, row: int) -> TileMean:
        kriging, differences_db = self._data(site)
        return kriging.mean_in(np.array([column, row]), differences_db)

    def fading_db(self, site: Ints, points_m: Floats) -> Floats:
        whole, fraction = np.divmod(points_m / self._node_m, 1)
        nodes = (whole.astype(np.int64)[:, None] + _CORNERS).reshape(-1, 2)
        corners_db = np.empty(len(nodes))
        for key, rows in groups_of(np.column_stack([np.repeat(site, len(_CORNERS)), nodes // _NODES])):
            _, first, same = np.unique(nodes[rows] @ [_NODES, 1], return_index=True, return_inverse=True)
            corners_db[rows] = self._tile(*key.tolist()).at(nodes[rows[first]] * self._node_m)[same]
        weights = np.where(_CORNERS, fraction[:, None], 1 - fraction[:, None]).prod(axis=2)
        return np.asarray(self._free_db(site, points_m) + (weights * corners_db.reshape(weights.shape)).sum(axis=1))

    def uncertainty_db(self, site: int, points_m: Floats) -> Floats:
        """The σ of the shadow fading over all worlds."""
        kriging, differences_db = self._data(site)
        return np.sqrt(kriging.at(points_m, differences_db)[1])


def site_offset_db(tuned: Tuned, cells: Sequence[str]) -> float:
    """The mean over those that were measured."""
    return float(np.mean([tuned.offsets_db[name] for name in cells if name in tuned.offsets_db] or [0.0]))
