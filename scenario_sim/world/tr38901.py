"""The formulas and tables of 3GPP TR 38.901, Release 19. Carriers are in GHz here, as in the standard."""

import functools
import math
import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.scenario.environment import Environment
from scenario_sim.world.aerial import LOWEST_DRONE_M
from scenario_sim.world.parts import STATES

LARGE_SCALE = ("sf", "k", "ds", "asd", "asa", "zsd", "zsa")
_OXYGEN_DB_PER_KM = (0, 1, 2.2, 4, 6.6, 9.7, 12.6, 14.6, 15, 14.6, 14.3, 10.5, 6.8, 3.9, 1.9, 1, 0)  # 52 to 68 GHz
_WAVELENGTH_M_GHZ = 0.299792458


@functools.cache
def tables() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("tr38901.toml").read_text("utf-8"))


@dataclass(frozen=True)
class StateParameters:
    """One column of table 7.5-6, at one carrier. tr38901.toml explains the entries."""

    table: dict[str, Any]
    carrier_term: float  # lg f or lg(1 + f)

    def __getitem__(self, key: str) -> Any:
        return self.table[key]

    def law(self, key: str) -> tuple[float, float]:
        """The mean and σ."""
        mean, mean_slope, sigma, sigma_slope = self.table[key]
        return mean + mean_slope * self.carrier_term, sigma + sigma_slope * self.carrier_term

    @functools.cached_property
    def mixing(self) -> Floats:
        """[7, 7], lower triangular: makes independent fields into those of LARGE_SCALE."""
        matrix = np.eye(len(LARGE_SCALE))
        for pair, value in self.table["correlation"].items():
            a, b = map(LARGE_SCALE.index, pair.split("_"))
            matrix[a, b] = matrix[b, a] = value
        return np.linalg.cholesky(matrix)


class Standard:
    """One scenario of the standard at one carrier."""

    def __init__(self, environment: Environment, carrier_hz: float) -> None:
        self.name = str(environment.large_scale)
        self._environment = environment
        self.carrier_ghz = carrier_hz / 1e9
        self.table = tables()[self.name]
        self._raised_ghz = max(self.carrier_ghz, self.table["least_spread_carrier_ghz"])
        term = math.log10(self._raised_ghz + (self.name != "urban-macro"))
        older = tables().get(environment.spreads, {}).get(self.name, {})
        self.states = [
            StateParameters(self.table[state] | older.get(state, {}), term) for state in STATES if state in self.table
        ]
        self.has_walls = len(self.states) == len(STATES)
        self.aerial_from_m = LOWEST_DRONE_M.get(self.name, math.inf) if environment.aerial_laws else math.inf
        self.oxygen_db_per_m = float(np.interp(self.carrier_ghz, np.arange(52, 69), _OXYGEN_DB_PER_KM)) / 1000

    def breakpoint_m(self, bs_m: Floats, user_m: Floats, clutter_m: Floats | float = 1.0) -> Floats:
        """From the heights of the two ends, and of the effective ground between them."""
        if self.name == "rural-macro":
            heights_m2 = 2 * np.pi * np.maximum(bs_m, 0.1) * np.maximum(user_m, 0.1)
        else:
            heights_m2 = 4 * np.maximum(bs_m - clutter_m, 0.1) * np.maximum(user_m - clutter_m, 0.1)
        return np.asarray(heights_m2 * self.carrier_ghz / _WAVELENGTH_M_GHZ)

    def path_loss_db(
        self, flat_m: Floats, bs_m: Floats, user_m: Floats, clutter_m: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """In LOS and in NLOS, from the horizontal distance and the heights (table 7.4.1-1)."""
        square_m2 = (bs_m - user_m) ** 2
        lg_f = math.log10(self.carrier_ghz)
        lg_d = np.log10(flat_m**2 + square_m2 + 1e-12) / 2
        breakpoint_m = self.breakpoint_m(bs_m, user_m, clutter_m)
        if self.name == "rural-macro":
            los_db, nlos_db = self._rural_db(flat_m, lg_d, breakpoint_m, bs_m, user_m)
        else:
            constant, slope = self.table["los_loss"]
            los_db = constant + slope * lg_d + 20 * lg_f
            if self.name != "indoor-office":
                los_db += (40 - slope) * np.maximum(lg_d - np.log10(breakpoint_m**2 + square_m2) / 2, 0.0)
            constant, slope, per_decade, per_m = self.table["nlos_loss"]
            nlos_db = constant + slope * lg_d + per_decade * lg_f - per_m * (user_m - 1.5)
        return los_db, np.maximum(los_db, nlos_db)

    def _rural_db(
        self, flat_m: Floats, lg_d: Floats, breakpoint_m: Floats, bs_m: Floats, user_m: Floats
    ) -> tuple[Floats, Floats]:
        roof_m = self._environment.building_height_m
        street_m = self._environment.street_width_m
        lg_near = np.where(flat_m > breakpoint_m, np.log10(breakpoint_m), lg_d)
        los_db = (20 + min(0.03 * roof_m**1.72, 10)) * lg_near + 0.002 * math.log10(roof_m) * 10**lg_near
        los_db += 20 * math.log10(40 * math.pi * self.carrier_ghz / 3) - min(0.044 * roof_m**1.72, 14.77)
        bs_m = np.maximum(bs_m, 1.0)
        user_m = np.maximum(user_m, 0.1)
        nlos_db = (43.42 - 3.1 * np.log10(bs_m)) * (lg_d - 3) - (24.37 - 3.7 * (roof_m / bs_m) ** 2) * np.log10(bs_m)
        nlos_db += 166.01 - 7.1 * math.log10(street_m) + 7.5 * math.log10(roof_m) + 20 * math.log10(self.carrier_ghz)
        return los_db + 40 * (lg_d - lg_near), nlos_db - 3.2 * np.log10(11.75 * user_m) ** 2

    def high_user_term(self, flat_m: Floats, user_m: Floats) -> Floats:
        """C(d, h) of urban-macro."""
        if self.name != "urban-macro":
            return np.zeros(len(flat_m))
        rise = (np.maximum(np.minimum(user_m, 23.0) - 13, 0.0) / 10) ** 1.5
        return np.asarray(rise * 1.25 * (flat_m / 100) ** 3 * np.exp(-flat_m / 150) * (flat_m > 18))

    @property
    def sure_los_m(self) -> float:
        """Up to this distance every link has LOS."""
        return float(1.2 if self._mixed_office else self.table["sure_los_m"])

    @property
    def _mixed_office(self) -> bool:
        return self.name == "indoor-office" and self._environment.office == "mixed"

    def los_probability(self, flat_m: Floats, user_m: Floats) -> Floats:
        """Table 7.4.2-1."""
        d = np.maximum(flat_m, self.sure_los_m)
        if self._mixed_office:
            return np.where(d < 6.5, np.exp((1.2 - d) / 4.7), 0.32 * np.exp((6.5 - d) / 32.6))
        if self.name == "indoor-office":
            return np.asarray(np.where(d <= 49, np.exp((5 - d) / 70.8), 0.54 * np.exp((49 - d) / 211.7)))
        if self.name == "rural-macro":
            return np.asarray(np.exp((10 - d) / 1000))
        street = 18 / d + (1 - 18 / d) * np.exp(-d / (36 if self.name == "urban-micro" else 63))
        return np.asarray(np.minimum(street * (1 + self.high_user_term(d, user_m)), 1.0))

    def wall_db(self, high_loss: Floats, normals: Floats) -> Floats:
        """Through the outer wall, with its random part (table 7.4.3-2)."""
        if self._environment.wall_model == "20-db":
            return np.full(len(normals), 20.0)
        f = self.carrier_ghz
        coated_db = 23 + 0.3 * f if self._environment.coated_glass == "release-16" else 25.4 + 0.11 * f
        low, high = (
            5 - 10 * math.log10(share * 10 ** (-glass_db / 10) + (1 - share) * 10 ** (-(5 + 4 * f) / 10))
            for share, glass_db in ((0.3, 2 + 0.2 * f), (0.7, coated_db))
        )
        return np.asarray(np.where(high_loss & (self.name != "rural-macro"), high + 6.5 * normals, low + 4.4 * normals))

    def departure_zenith(self, los: bool, flat_m: Floats, bs_m: Floats, user_m: Floats) -> tuple[Floats, float, Floats]:
        """The mean and σ of lg ZSD, and the offset of the mean zenith in degrees (tables 7.5-7 to 7.5-10)."""
        km = flat_m / 1000
        above_m = user_m - 1.5
        lg_f = math.log10(self._raised_ghz)
        none = np.zeros(len(flat_m))
        match self.name, los:
            case "urban-micro", True:
                return np.maximum(-0.21, 0.83 - 14.8 * km + 0.01 * np.abs(user_m - bs_m)), 0.35, none
            case "urban-micro", False:
                mean = np.maximum(-0.5, 0.2 - 3.1 * km + 0.01 * np.maximum(user_m - bs_m, 0))
                return mean, 0.35, -(10 ** (3.3 - 1.5 * np.log10(np.maximum(flat_m, 10))))
            case "urban-macro", True:
                return np.maximum(-0.5, 0.75 - 2.1 * km - 0.01 * above_m), 0.40, none
            case "urban-macro", False:
                lg = (0.208 * lg_f - 0.782) * np.log10(np.maximum(flat_m, 25)) + 2.03 - 0.13 * lg_f - 0.07 * above_m
                return np.maximum(-0.5, 0.9 - 2.1 * km - 0.01 * above_m), 0.49, 7.66 * lg_f - 5.96 - 10**lg
            case "rural-macro", True:
                return np.maximum(-1.0, 0.22 - 0.17 * km - 0.01 * above_m), 0.34, none
            case "rural-macro", False:
                offset_deg = np.degrees(np.arctan2(31.5, flat_m) - np.arctan2(33.5, flat_m))
                return np.maximum(-1.0, 0.28 - 0.19 * km - 0.01 * above_m), 0.30, offset_deg
        u = math.log10(1 + self._raised_ghz)
        return (none + 2.228 - 1.43 * u, 0.30 + 0.13 * u, none) if los else (none + 1.08, 0.36, none)
