"""Element patterns in double precision, in the element's own frame: x is boresight and z is up."""

import math
from typing import NamedTuple

import numpy as np

from scenario_sim.arrays import Complexes, Floats, Ints

ISOTROPIC, DIPOLE, SECTOR, PATCH, MEASURED = range(5)
KINDS = {
    "isotropic": ISOTROPIC,
    "dipole": DIPOLE,
    "sector": SECTOR,
    "ceiling": SECTOR,
    "patch": PATCH,
    "measured": MEASURED,
}
DIPOLE_DIRECTIVITY = 1.6409223769845852


class Lobe(NamedTuple):
    """A main lobe whose loss in dB grows with the square of the angle, down to a floor."""

    gain_db: float
    width_rad: float  # between its half-power points
    floor_db: float


# 3GPP TR 38.901, table 7.3-1, and the indoor element of ITU-R M.2412.
LOBES = {"sector": Lobe(8.0, math.radians(65), 30.0), "ceiling": Lobe(5.0, math.radians(90), 25.0)}


class Pattern(NamedTuple):
    """An element's radiation pattern, as a formula or a measured grid."""

    kind: int
    exponent: float = 2.0
    # A subarray: its elements, their spacing in wavelengths, and the sine of the elevation that it is steered to.
    rows: int = 1
    spacing: float = 0.5
    steering: float = 0.0
    lobe: Lobe = LOBES["sector"]
    # A measured grid is closed: it runs from pole to pole, and its last azimuth is its first plus 2π.
    azimuths_rad: Floats = np.zeros(2)
    elevations_rad: Floats = np.zeros(2)
    table: Complexes = np.zeros((1, 2, 2, 2), complex)  # [element, elevation, azimuth, θ or φ]


def _cell(grid: Floats, values: Floats) -> tuple[Ints, Floats]:
    below = np.clip(np.searchsorted(grid, values, side="right") - 1, 0, len(grid) - 2)
    return below, ((values - grid[below]) / (grid[below + 1] - grid[below]))[..., None]


def local_field(pattern: Pattern, directions: Floats, table_rows: Ints) -> Complexes:
    """[port, path, θ or φ] for unit `directions` [port, path, 3]. Only a measured pattern has a φ part."""
    field = _element_field(pattern, directions, table_rows)
    if pattern.rows == 1:
        return field
    heights = (np.arange(pattern.rows) - (pattern.rows - 1) / 2) * pattern.spacing
    waves = np.cos(2 * np.pi * (directions[..., 2:] - pattern.steering) * heights)
    return np.asarray(field * waves.sum(axis=-1, keepdims=True) / np.sqrt(pattern.rows))


def _element_field(pattern: Pattern, directions: Floats, table_rows: Ints) -> Complexes:
    x, y, z = np.moveaxis(directions, -1, 0)
    flat = np.hypot(x, y)
    azimuth, elevation = np.arctan2(y, x), np.arctan2(z, flat)
    if pattern.kind == MEASURED:
        first = pattern.azimuths_rad[0]
        column, right = _cell(pattern.azimuths_rad, first + (azimuth - first) % (2 * np.pi))
        row, up = _cell(pattern.elevations_rad, elevation)
        table, element = pattern.table, table_rows[:, None]
        low, high = (
            table[element, r, column] * (1 - right) + table[element, r, column + 1] * right for r in (row, row + 1)
        )
        return np.asarray(low * (1 - up) + high * up)
    if pattern.kind == DIPOLE:
        # cos(π/2·z), written so that it keeps its precision at the poles.
        amplitude = (
            np.sqrt(DIPOLE_DIRECTIVITY) * np.sin(np.pi / 2 * flat**2 / (1 + np.abs(z))) / np.maximum(flat, 1e-30)
        )
    elif pattern.kind == SECTOR:
        lobe = pattern.lobe
        loss_db = np.minimum(12 / lobe.width_rad**2 * (azimuth**2 + elevation**2), lobe.floor_db)
        amplitude = 10 ** ((lobe.gain_db - loss_db) / 20)
    elif pattern.kind == PATCH:
        amplitude = np.sqrt(2 * (pattern.exponent + 1) * np.maximum(x, 0) ** pattern.exponent)
    else:
        amplitude = np.ones_like(x)
    return np.stack([amplitude, np.zeros_like(amplitude)], axis=-1).astype(complex)
