"""`Antenna.field` on lanes, for the fast kernel."""

import math

from scenario_sim.arrays import NEPER_PER_DB, Floats
from scenario_sim.channel.antennas import POLE_LEAN
from scenario_sim.channel.patterns import DIPOLE, DIPOLE_DIRECTIVITY, MEASURED, PATCH, SECTOR, Pattern
from scenario_sim.compiler import inline, step
from scenario_sim.vector.lanes import WIDTH, Lanes, absolute, fma, if_less, load, single, sqrt, store
from scenario_sim.vector.series import atan2, delay_phasor, exp, log


@inline
def _along(mount: Floats, axis: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    return fma(x, load(mount, axis), fma(y, load(mount, axis + 1), z * load(mount, axis + 2)))


@inline
def _amplitude(pattern: Pattern, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    kind = pattern.kind
    exponent = pattern.exponent
    if kind == DIPOLE:
        square = x * x + y * y
        return (
            -math.sqrt(DIPOLE_DIRECTIVITY) * delay_phasor(0.25 * square / (1 + absolute(z)))[1] / sqrt(square + 1e-30)
        )
    if kind == SECTOR:
        azimuth, elevation = atan2(y, x), atan2(z, sqrt(x * x + y * y))
        lobe = pattern.lobe
        loss_db = 12 / lobe.width_rad**2 * (azimuth * azimuth + elevation * elevation)
        return exp(NEPER_PER_DB / 2 * (lobe.gain_db - if_less(loss_db, lobe.floor_db, loss_db, lobe.floor_db)))
    if kind == PATCH:
        power = exponent / 2 * log(if_less(x, 1e-30, 1e-30, x))
        # Far below anything measurable, and its square would be a slow subnormal number.
        return if_less(0.0, x, if_less(power, -20.0, 0.0, math.sqrt(2 * (exponent + 1)) * exp(power)), 0.0)
    return single(1.0)


@inline
def _array_factor(pattern: Pattern, up: Lanes) -> Lanes:
    """sin(N·x) / (√N·sin x), as a Chebyshev polynomial in cos x, which has no 0/0."""
    twice = 2 * delay_phasor((up - pattern.steering) * (pattern.spacing / 2))[0]
    before, value = single(0.0), single(1.0)
    for _ in range(pattern.rows - 1):
        before, value = value, fma(twice, value, 0.0 - before)
    return value * (1 / math.sqrt(pattern.rows))


@step
def _look_up(pattern: Pattern, mount: Floats, count: int, fields: Floats) -> None:
    """Replaces azimuth and elevation, in the first two rows of each entry, by the interpolated field."""
    azimuths, elevations, table = pattern.azimuths_rad, pattern.elevations_rad, pattern.table
    columns, rows = len(azimuths) - 1, len(elevations) - 1
    for entry in range(count):
        for lane in range(WIDTH):
            azimuth, elevation = fields[entry, 0, lane] + 0.0, fields[entry, 1, lane] + 0.0
            azimuth += 2 * math.pi if azimuth < azimuths[0] else 0.0
            # The guess is right on an even grid; on any other, walk from it.
            column = min(max(int((azimuth - azimuths[0]) * (columns / (2 * math.pi))), 0), columns - 1)
            while column > 0 and azimuth < azimuths[column]:
                column -= 1
            while column < columns - 1 and azimuth > azimuths[column + 1]:
                column += 1
            row = min(max(int((elevation / math.pi + 0.5) * rows), 0), rows - 1)
            while row > 0 and elevation < elevations[row]:
                row -= 1
            while row < rows - 1 and elevation > elevations[row + 1]:
                row += 1
            right = (azimuth - azimuths[column]) / (azimuths[column + 1] - azimuths[column])
            up = (elevation - elevations[row]) / (elevations[row + 1] - elevations[row])
            element = int(mount[11, lane])
            for part in range(2):
                a, b = table[element, row, column, part], table[element, row, column + 1, part]
                c, d = table[element, row + 1, column, part], table[element, row + 1, column + 1, part]
                u, v, w, z = (1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right
                fields[entry, 2 * part, lane] = u * a.real + v * b.real + w * c.real + z * d.real
                fields[entry, 2 * part + 1, lane] = u * a.imag + v * b.imag + w * c.imag + z * d.imag


@step
def port_fields(
    pattern: Pattern, mount: Floats, polarised: bool, lean: float, rays: Floats, count: int, fields: Floats
) -> None:
    """mount: [12, lanes]. rays: [entry, 3, lanes], of any length; overwritten.

    fields: [entry, 4, lanes], filled with Re and Im of θ, then of φ.
    """
    kind = pattern.kind
    for entry in range(count):
        x, y, z = load(rays, (entry, 0)), load(rays, (entry, 1)), load(rays, (entry, 2))
        scale = 1 / sqrt(x * x + y * y + z * z + 1e-30)
        x, y, z = x * scale, y * scale, z * scale
        x = if_less(x * x + y * y, POLE_LEAN**2, lean * POLE_LEAN, x)
        ahead = _along(mount, 0, x, y, z)
        left = _along(mount, 3, x, y, z)
        up = _along(mount, 6, x, y, z)
        if kind == MEASURED:
            store(fields, (entry, 0), atan2(left, ahead))
            store(fields, (entry, 1), atan2(up, sqrt(ahead * ahead + left * left)))
        else:
            store(fields, (entry, 0), _amplitude(pattern, ahead, left, up))
            for part in range(1, 4):
                store(fields, (entry, part), single(0.0))
        if pattern.rows > 1:
            store(rays, (entry, 2), _array_factor(pattern, up))
        if polarised:
            cosine = load(mount, 8) * (x * x + y * y) - z * (x * load(mount, 6) + y * load(mount, 7))
            sine = y * load(mount, 6) - x * load(mount, 7)
            scale = 1 / sqrt(cosine * cosine + sine * sine + 1e-37)
            store(rays, (entry, 0), scale * (cosine * load(mount, 9) - sine * load(mount, 10)))
            store(rays, (entry, 1), scale * (sine * load(mount, 9) + cosine * load(mount, 10)))
    if kind == MEASURED:
        _look_up(pattern, mount, count, fields)
    for entry in range(count if pattern.rows > 1 else 0):
        for part in range(4):
            store(fields, (entry, part), load(fields, (entry, part)) * load(rays, (entry, 2)))
    for entry in range(count if polarised else 0):
        cosine, sine = load(rays, (entry, 0)), load(rays, (entry, 1))
        for part in range(2):
            theta, phi = load(fields, (entry, part)), load(fields, (entry, 2 + part))
            store(fields, (entry, part), cosine * theta - sine * phi)
            store(fields, (entry, 2 + part), sine * theta + cosine * phi)
