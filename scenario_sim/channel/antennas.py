"""An array's ports: where each stands, where it looks and how it is polarised."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from scenario_sim.arrays import Complexes, Floats, Ints, decibels
from scenario_sim.channel.measured import read_pattern
from scenario_sim.channel.patterns import DIPOLE, KINDS, LOBES, Pattern, local_field
from scenario_sim.errors import InputError
from scenario_sim.scenario.antennas import Array
from scenario_sim.world.array_regions import covers
from scenario_sim.world.parts import Clusters

_SLANTS_DEG = {None: [0.0], "vertical": [0.0], "horizontal": [90.0], "dual": [0.0, 90.0], "slant": [45.0, -45.0]}
# θ and φ mean nothing straight up or down. Such a ray leans by this much, the opposite way at its two ends.
POLE_LEAN = 1e-7


def rotation(axis: int, angle_rad: Floats | float) -> Floats:
    """[…, 3, 3]: right-handed, about x, y or z."""
    a, b = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*np.shape(angle_rad), 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., a, a] = matrix[..., b, b] = np.cos(angle_rad)
    matrix[..., b, a] = np.sin(angle_rad)
    matrix[..., a, b] = -matrix[..., b, a]
    return matrix


@dataclass(frozen=True, eq=False)
class Antenna:
    """In the world's axes, at heading 0 if it follows the heading."""

    offsets_m: Floats  # [port, 3]
    axis_m: Floats  # [port]: along the horizontal axis, which BS-VRs divide
    up_m: Floats  # [port]: across that axis, on the array's plane
    plane: Floats  # [2, 3]: the directions of those two
    frames: Floats  # [port, 3, 3]: the columns are the element's boresight, left and up
    slants_rad: Floats
    table_rows: Ints
    pattern: Pattern
    polarised: bool
    follows_heading: bool

    def __len__(self) -> int:
        return len(self.offsets_m)

    @property
    def length_m(self) -> float:
        return 2 * float(np.abs(self.axis_m).max())

    @property
    def height_m(self) -> float:
        return 2 * float(np.abs(self.up_m).max())

    @functools.cached_property
    def radius_m(self) -> float:
        return float(np.linalg.norm(self.offsets_m, axis=1).max())

    @functools.cached_property
    def mounts(self) -> Floats:
        """[port, 12]: the three axes, the slant's cosine and sine, and the table row."""
        axes = self.frames.transpose(0, 2, 1).reshape(-1, 9)
        return np.column_stack([axes, np.cos(self.slants_rad), np.sin(self.slants_rad), self.table_rows])

    @functools.cached_property
    def centred(self) -> "Antenna":
        """One port of each orientation, at the centre: all that the mean gain of a single distant ray depends on."""
        own = np.sort(np.unique(self.mounts, axis=0, return_index=True)[1])
        ports = {name: getattr(self, name)[own] for name in ("frames", "slants_rad", "table_rows")}
        return replace(
            self, offsets_m=np.zeros((len(own), 3)), axis_m=np.zeros(len(own)), up_m=np.zeros(len(own)), **ports
        )

    def covered(self, clusters: Clusters) -> Ints:
        """[3, cluster]: the first and the last port within each BS-VR, or −1, and their number."""
        inside = covers(clusters, self.axis_m, self.up_m)
        ends = np.where(inside.any(axis=1), [inside.argmax(axis=1), len(self) - 1 - inside[:, ::-1].argmax(axis=1)], -1)
        return np.vstack([ends, np.count_nonzero(inside, axis=1)])

    def gain_db(self, toward_m: Floats) -> Floats:
        """[direction]: the mean over ports, toward vectors [direction, 3]."""
        ports = self.centred
        field = ports.field(np.tile(toward_m, (len(ports), 1, 1)), False, 1.0)
        return decibels((np.abs(field) ** 2).sum(axis=2).mean(axis=0))

    def field(self, toward_m: Floats, polarised: bool, lean: float) -> Complexes:
        """[port, path, θ or φ] in the world's basis, toward vectors [port, path, 3] of any length."""
        k = toward_m / np.maximum(np.linalg.norm(toward_m, axis=-1, keepdims=True), 1e-30)
        k[..., 0] = np.where(np.hypot(k[..., 0], k[..., 1]) < POLE_LEAN, lean * POLE_LEAN, k[..., 0])
        field = local_field(self.pattern, k @ self.frames, self.table_rows)
        if not polarised:
            return field
        phi_hat = np.cross([0.0, 0.0, 1.0], k)
        up = self.frames[:, None, :, 2]
        # The element's own θ direction is its up axis, reversed and projected across the ray.
        turn = np.arctan2(-(up * phi_hat).sum(axis=-1), -(up * np.cross(phi_hat, k)).sum(axis=-1))
        return np.asarray(np.einsum("npij,npj->npi", rotation(2, turn + self.slants_rad[:, None])[..., :2, :2], field))


def _centred(count: int, spacing_m: float) -> Floats:
    return (np.arange(count) - (count - 1) / 2) * spacing_m


def _elements(array: Array, wavelength_m: float) -> tuple[Floats, Floats]:
    """Offsets [element, 3] toward boresight, left and up, and each element's azimuth from boresight."""
    if array.positions_m:
        along, ahead, up = np.array(array.positions_m).T
        return np.column_stack([ahead, -along, up]), np.zeros(len(up))
    spacing_m = array.spacing_m or wavelength_m / 2
    columns = array.columns or array.elements or 1
    rows = array.rows or 1
    column_m = array.subarray and array.subarray.rows * (array.subarray.spacing_m or wavelength_m / 2)
    up = np.tile(_centred(rows, array.row_spacing_m or column_m or spacing_m), columns)
    if array.kind != "cylinder":
        return np.column_stack([0 * up, -np.repeat(_centred(columns, spacing_m), rows), up]), np.zeros(len(up))
    radius_m = array.radius_m or (spacing_m / (2 * np.sin(np.pi / columns)) if columns > 1 else 0.0)
    facing = np.repeat(2 * np.pi * np.arange(columns) / columns, rows)
    return np.column_stack([radius_m * np.cos(facing), radius_m * np.sin(facing), up]), facing


def build_antenna(array: Array, wavelength_m: float) -> Antenna:
    offsets_m, facing = _elements(array, wavelength_m)
    pattern = Pattern(KINDS[array.pattern], float(array.patch_exponent), lobe=LOBES.get(array.pattern, LOBES["sector"]))
    own_polarisation = False
    if array.pattern_file:
        pattern, own_polarisation = read_pattern(array.pattern_file)
        if len(pattern.table) not in (1, len(facing)):
            raise InputError(
                f"{array.pattern_file}: it has {len(pattern.table)} patterns, and the array {len(facing)} elements. "
                "Give one for all, or one for each."
            )
    if column := array.subarray:
        spacing = (column.spacing_m or wavelength_m / 2) / wavelength_m
        steering = -np.sin(np.radians(column.tilt_deg))
        pattern = pattern._replace(rows=column.rows, spacing=spacing, steering=float(steering))
    default_deg = 0.0 if array.follow_heading else 90.0
    azimuth, tilt, roll = np.radians(
        [default_deg if array.azimuth_deg is None else array.azimuth_deg, array.tilt_deg, array.roll_deg]
    )
    # Rounded, so that a right angle leaves no stray 6e-17 to move a port across the end of a segment.
    panned = np.round(rotation(2, azimuth), 15)
    whole = panned @ rotation(1, tilt) @ rotation(0, roll)
    slants = np.radians(_SLANTS_DEG[array.polarisation])
    element = np.repeat(np.arange(len(facing)), len(slants))
    slants = np.tile(slants, len(facing))
    frames = whole @ rotation(2, facing[element])
    if own_polarisation or pattern.kind == DIPOLE:
        if array.subarray and slants.any():
            raise InputError(
                "array.subarray: dipoles and polarised measured patterns turn as a whole with their slant, and a "
                'column cannot. Use polarisation = "vertical", or another pattern.'
            )
        frames = frames @ rotation(0, slants)
        slants = np.zeros_like(slants)
    offsets_m = offsets_m[element] @ whole.T
    return Antenna(
        offsets_m=offsets_m,
        axis_m=-offsets_m @ panned[:, 1],
        up_m=offsets_m @ (panned @ rotation(1, tilt))[:, 2],
        plane=np.array([-panned[:, 1], (panned @ rotation(1, tilt))[:, 2]]),
        frames=frames,
        slants_rad=slants,
        table_rows=element % len(pattern.table),
        pattern=pattern,
        polarised=own_polarisation or array.polarisation is not None,
        follows_heading=array.follow_heading,
    )
