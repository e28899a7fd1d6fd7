"""The laws of 3GPP TR 36.777 for users in the air. Heights and distances are in metres, and carriers in GHz."""

import math

import numpy as np

from scenario_sim.arrays import Floats

HIGHEST_DRONE_M = 300.0
LOWEST_DRONE_M = {"urban-macro": 22.5, "urban-micro": 22.5, "rural-macro": 10.0}
DRONE_K_DB = 15.0


def los_probability(name: str, flat_m: Floats, user_m: Floats) -> Floats:
    """Table B-1."""
    lg_h = np.log10(np.minimum(user_m, HIGHEST_DRONE_M))
    sure_m, scale_m, always_above_m = {
        "urban-macro": (460 * lg_h - 700, 4300 * lg_h - 3800, 100),
        "urban-micro": (294.05 * lg_h - 432.94, 233.98 * lg_h - 0.95, math.inf),
        "rural-macro": (1350.8 * lg_h - 1602, np.maximum(15021 * lg_h - 16053, 1000), 40),
    }[name]
    near = np.minimum(np.maximum(sure_m, 18) / np.maximum(flat_m, 1), 1)
    return np.where(user_m > always_above_m, 1.0, near + (1 - near) * np.exp(-np.maximum(flat_m, 0) / scale_m))


def path_loss_db(name: str, carrier_ghz: float, distance_m: Floats, user_m: Floats) -> tuple[Floats, Floats]:
    """In LOS and in NLOS (table B-2)."""
    lg_h = np.log10(np.minimum(user_m, HIGHEST_DRONE_M))
    lg_d = np.log10(np.maximum(distance_m, 1e-6))
    carrier_db = 20 * math.log10(carrier_ghz)
    at_1m_db = 20 * math.log10(40 * math.pi * carrier_ghz / 3)
    if name == "urban-macro":
        los_db = 28 + 22 * lg_d + carrier_db
        nlos_db = -17.5 + (46 - 7 * lg_h) * lg_d + at_1m_db
    elif name == "urban-micro":
        los_db = np.maximum(30.9 + (22.25 - 0.5 * lg_h) * lg_d + carrier_db, at_1m_db + 20 * lg_d)
        nlos_db = 32.4 + (43.2 - 7.6 * lg_h) * lg_d + carrier_db
    else:
        los_db = np.maximum(23.9 - 1.8 * lg_h, 20) * lg_d + at_1m_db
        nlos_db = -12 + (35 - 5.3 * lg_h) * lg_d + at_1m_db
    return los_db, np.maximum(los_db, nlos_db)


def sigma_db(name: str, los: bool, user_m: Floats) -> Floats | float:
    """Of the shadow fading (table B-3)."""
    if not los:
        return 8.0 if name == "urban-micro" else 6.0
    if name == "urban-micro":
        return np.asarray(np.maximum(5 * np.exp(-0.01 * user_m), 2))
    return 4.64 * np.exp(-0.0066 * user_m) if name == "urban-macro" else 4.2 * np.exp(-0.0046 * user_m)
