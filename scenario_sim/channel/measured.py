"""Measured patterns from a table, NPZ or a Planet file, closed at the seam and the poles."""

import zipfile
from pathlib import Path

import numpy as np

from scenario_sim.arrays import Complexes, Floats
from scenario_sim.channel.patterns import MEASURED, Pattern
from scenario_sim.errors import InputError, warn
from scenario_sim.inputs import planet
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.headers import with_units
from scenario_sim.inputs.kinds import binary_kind
from scenario_sim.inputs.packing import ZIP_MARK, head_bytes
from scenario_sim.inputs.tables import read_table
from scenario_sim.inputs.text import head_text

_VECTOR = ["theta_re", "theta_im", "phi_re", "phi_im"]
_COLUMNS = {
    "azimuth_deg": ["azimuth_deg", "azimuth", "az"],
    "elevation_deg": ["elevation_deg", "elevation", "el"],
    "element": ["element", "port"],
    "re": ["re", "real"],
    "im": ["im", "imag"],
    "gain_db": ["gain_db", "gain_dbi"],
    "phase_deg": ["phase_deg"],
    "angle": with_units(["angle", "degree", "degrees", "deg"], ["deg"]),
    "horizontal": with_units(["horizontal", "horizontal_gain", "h_plane", "h", "azimuth_gain"], ["db", "dbi"]),
    "vertical": with_units(["vertical", "vertical_gain", "e_plane", "v", "elevation_gain"], ["db", "dbi"]),
} | {name: [name] for name in _VECTOR}
_MAX_NPZ_BYTES = 2**32
_MAX_GAP_DEG = 45.0


def _values(table: Table) -> Complexes:
    if any(name in table for name in _VECTOR):
        return np.column_stack([table.numbers(name) for name in _VECTOR]).view(complex)
    if "gain_db" in table:
        phase_deg = table.numbers("phase_deg", None if "phase_deg" in table else 0.0)
        return np.asarray(10 ** (table.numbers("gain_db").clip(-600, 600) / 20) * np.exp(1j * np.radians(phase_deg)))[
            :, None
        ]
    return (table.numbers("re") + 1j * table.numbers("im"))[:, None]


def _from_cuts(table: Table) -> tuple[Floats, Floats, Floats]:
    """Two cuts through the boresight, with their angles as in a Planet file."""
    angles = table.numbers("angle")
    cuts_db = np.array([table.numbers(name).clip(-300, 300) for name in ("horizontal", "vertical")])
    turn = np.sort(angles % 360)
    if not len(turn) or np.diff(turn, append=turn[0] + 360).max() > _MAX_GAP_DEG:
        raise InputError(f"{table.path}: the cuts do not go all the way round. Give angles from −180° to 180°.")
    ahead_db, behind_db = (np.array([np.interp(at, angles, cut, period=360) for cut in cuts_db]) for at in (0, 180))
    if cuts_db.min() >= 0 and ahead_db[0] < behind_db[0]:  # They are losses.
        cuts_db = -cuts_db
        ahead_db = -ahead_db
    meet = abs(ahead_db[0] - ahead_db[1]) < 0.5
    peak_dbi = float(cuts_db.max(axis=1).sum() - ahead_db.max() if meet else cuts_db.max())
    if peak_dbi <= 0.01:
        warn(f"{table.path}: the cuts peak at {peak_dbi:g} dB, which is taken as dBi. Add the antenna's gain to both.")
    across, down = (np.array([angles, peak_dbi - cut]) for cut in cuts_db)
    return planet.joined_cuts(across, down, peak_dbi)


def _from_table(path: Path, table: Table) -> tuple[Floats, Floats, Complexes]:
    values = _values(table)
    elements = table.integers("element") if "element" in table else np.zeros(len(table), int)
    keys = (elements, table.numbers("elevation_deg"), table.numbers("azimuth_deg"))
    axes, index = zip(*(np.unique(key, return_inverse=True) for key in keys), strict=True)
    shape = tuple(map(len, axes))
    if not len(table):
        raise InputError(f"{path}: there are no rows under the header. Add the pattern.")
    cells, first = np.unique(np.ravel_multi_index(index, shape), return_index=True)
    if len(cells) < len(table):
        row = int(np.setdiff1d(np.arange(len(table)), first)[0])
        raise InputError(f"{table.place(row)}: this direction occurs twice. Remove one, or add an `element` column.")
    if len(cells) < np.prod(shape):
        _, row, column = map(int, np.unravel_index(np.setdiff1d(np.arange(len(cells) + 1), cells)[0], shape))
        raise InputError(f"{path}: the grid lacks azimuth {axes[2][column]:g}°, elevation {axes[1][row]:g}°. Add it.")
    return axes[2], axes[1], values[first].reshape(*shape, -1)


def _from_npz(path: Path) -> tuple[Floats, Floats, Complexes]:
    layout = "It needs azimuth_deg, elevation_deg, and field or theta and phi, shaped [element, elevation, azimuth]"
    try:
        with np.load(path) as file:
            if sum(entry.file_size for entry in file.zip.infolist()) > _MAX_NPZ_BYTES:
                raise InputError(f"it unpacks to more than {_MAX_NPZ_BYTES:,} bytes, the limit")
            azimuths, elevations = (np.ravel(file[key]).astype(float) for key in ("azimuth_deg", "elevation_deg"))
            values = np.stack([file[key] for key in (["field"] if "field" in file else ["theta", "phi"])], axis=-1)
        if values.ndim not in (3, 4) or values.shape[-3:-1] != (len(elevations), len(azimuths)) or not values.size:
            raise InputError(f"the pattern has shape {values.shape[:-1]}")
        values = values.astype(complex).reshape(-1, *values.shape[-3:])
    except (KeyError, ValueError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a pattern file ({error}). {layout}.") from None
    if not all(np.isfinite(each).all() for each in (azimuths, elevations, values)):
        raise InputError(f"{path}: it holds NaN or infinity. Fill those points in.")
    return azimuths, elevations, values


def _read(path: Path) -> tuple[Floats, Floats, Complexes]:
    if zipfile.is_zipfile(path) and not binary_kind(path) and head_bytes(path).startswith((ZIP_MARK, b"\x93NUMPY")):
        return _from_npz(path)
    if not binary_kind(path) and planet.MARK.search(head_text(path)):
        azimuths, elevations, gain_dbi = planet.read_planet(path)
    elif "horizontal" in (table := read_table(path, _COLUMNS)) and "elevation_deg" not in table:
        azimuths, elevations, gain_dbi = _from_cuts(table)
    else:
        return _from_table(path, table)
    return azimuths, elevations, 10 ** (gain_dbi[None, ..., None] / 20)


def _pole(ring: Complexes, azimuths_rad: Floats, sign: int) -> Complexes:
    """[element, azimuth, part]: one value, or one field vector seen from every azimuth, that fits the nearest ring."""
    widths = (np.roll(azimuths_rad, -1) - np.roll(azimuths_rad, 1)) % (2 * np.pi)
    weights = widths / widths.sum()
    if ring.shape[-1] == 1:
        return np.broadcast_to(np.einsum("a,eap->ep", weights, ring)[:, None], ring.shape)
    east = np.cos(azimuths_rad)
    north = np.sin(azimuths_rad)
    bases = np.array([[sign * east, sign * north], [-north, east]])  # [θ or φ, x or y, azimuth]
    return np.asarray(np.einsum("ex,pxa->eap", np.einsum("a,eap,pxa->ex", weights, ring, bases), bases))


def read_pattern(path: Path) -> tuple[Pattern, bool]:
    """The pattern, and whether it has its own polarisation."""
    azimuths, elevations, values = _read(path)
    if np.abs(elevations).max() > 90:
        raise InputError(
            f"{path}: elevation_deg runs from −90 to 90, with 0 at the horizon. For a zenith angle θ give 90 − θ."
        )
    # −180 and 180, or 0 and 360, are one direction.
    azimuths, columns = np.unique(np.round((azimuths + 180) % 360 - 180, 9), return_index=True)
    elevations, rows = np.unique(elevations, return_index=True)
    values = values[:, rows][:, :, columns]
    gaps = [*np.diff([*azimuths, azimuths[0] + 360]), *np.diff([-90, *elevations, 90])]
    if max(gaps) > _MAX_GAP_DEG:
        raise InputError(
            f"{path}: the grid has a gap of {max(gaps):g}°. Cover the whole sphere, with angles in degrees."
        )
    azimuths = np.radians(azimuths)
    if elevations[0] > -90:
        elevations = np.r_[-90, elevations]
        values = np.concatenate([_pole(values[:, 0], azimuths, -1)[:, None], values], axis=1)
    if elevations[-1] < 90:
        elevations = np.r_[elevations, 90]
        values = np.concatenate([values, _pole(values[:, -1], azimuths, 1)[:, None]], axis=1)
    table = np.zeros((len(values), len(elevations), len(azimuths) + 1, 2), complex)
    table[..., : values.shape[-1]] = np.concatenate([values, values[:, :, :1]], axis=2)
    closed = np.r_[azimuths, azimuths[0] + 2 * np.pi]
    return Pattern(MEASURED, azimuths_rad=closed, elevations_rad=np.radians(elevations), table=table), values.shape[
        -1
    ] == 2
