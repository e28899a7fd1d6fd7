import numpy as np
import pytest

from scenario_sim import InputError
from scenario_sim.channel.antennas import build_antenna
from scenario_sim.scenario.antennas import Array
from tests.builders import error_db, explicit, simulate, stand, station, walk


def toward(azimuth_deg, elevation_deg):
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], -1
    ).reshape(1, -1, 3)


def field(directions, **array):
    return build_antenna(Array(azimuth_deg=0, **array), 0.1).field(directions, False, 1)[0, :, 0]


@pytest.mark.parametrize(
    "array", [{}, {"pattern": "dipole"}, {"pattern": "patch"}, {"pattern": "patch", "patch_exponent": 7}]
)
def test_lossless_patterns_radiate_all_their_power(array):
    directions = toward(np.arange(0.25, 360, 0.5)[:, None], np.degrees(np.arcsin(np.linspace(-0.999, 0.999, 1000))))
    assert np.mean(np.abs(field(directions, **array)) ** 2) == pytest.approx(1, abs=1e-3)


def test_the_sector_element_has_the_gains_of_tr_38_901():
    gains_db = 20 * np.log10(np.abs(field(toward([0, 32.5, 0, 180], [0, 0, -32.5, 0]), pattern="sector")))
    np.testing.assert_allclose(gains_db, [8, 5, 5, -22])


def test_tilt_is_downward():
    assert np.abs(field(toward(0, -10), pattern="sector", tilt_deg=10)) == pytest.approx(10 ** (8 / 20))


def test_a_line_starts_at_minus_x_with_half_wavelength_spacing():
    np.testing.assert_allclose(
        build_antenna(Array(elements=3), 0.1).offsets_m, [[-0.05, 0, 0], [0, 0, 0], [0.05, 0, 0]], atol=1e-15
    )


def test_an_array_turns_with_the_heading(tmp_path):
    world, array = (
        explicit(tmp_path, [{"mpcs": [{"bs_m": (20, 40, 5)}, {"bs_m": (-20, 5, 2)}]}]),
        {"elements": 3, "pattern": "sector"},
    )
    turning = simulate(
        world, [walk((0, 10), (2, 10), (2, 12))], rate_hz=1, user_array=array | {"follow_heading": True}
    ).channel()
    for snapshot, place_m, azimuth_deg in ((1, (1, 10), 0), (3, (2, 11), 90)):
        fixed = simulate(world, [stand(*place_m)], user_array=array | {"azimuth_deg": azimuth_deg}).channel()
        assert error_db(turning[snapshot], fixed[0]) < -90


def write_pattern(path, azimuths_deg=range(5, 360, 10), elevations_deg=range(-85, 90, 10)):
    rows = [
        f"{a},{e},{smooth(toward(a, e))[0].real},{smooth(toward(a, e))[0].imag}"
        for e in elevations_deg
        for a in azimuths_deg
    ]
    path.write_text("\n".join(["azimuth_deg,elevation_deg,re,im", *rows]))
    return path


def smooth(directions):
    x, y, z = directions[0].T
    return 2 + x + 1j * (y + z)


def test_a_measured_pattern_is_smooth_across_the_seam_and_the_poles(tmp_path):
    directions = toward(np.array([-180, -179.9, -0.1, 0, 3, 179.9, 180])[:, None], [-90, -88, 0, 33, 88, 90])
    # Linear interpolation over 10° is good to (π/18)² / 8 for each of the two axes.
    np.testing.assert_allclose(
        field(directions, pattern_file=write_pattern(tmp_path / "p.csv")), smooth(directions), atol=0.008
    )


def test_a_measured_pattern_runs_on_the_kernel(tmp_path):
    array = {
        "elements": 2,
        "pattern_file": str(write_pattern(tmp_path / "p.csv", [*range(0, 180, 7), *range(180, 360, 30)])),
    }
    quick, exact = (
        simulate("indoor-los", [stand(3, 4)], [station(**array)], user_array=array, radio={"kernel": k}).channel()
        for k in ("fast", "direct")
    )
    assert error_db(quick, exact) < -70


@pytest.mark.parametrize(
    ("grids", "message"),
    [((range(0, 90, 10), range(-90, 91, 10)), "gap of 280"), ((range(0, 360, 10), range(0, 181, 10)), "zenith")],
)
def test_a_pattern_must_cover_the_sphere(tmp_path, grids, message):
    with pytest.raises(InputError, match=message):
        field(toward(0, 0), pattern_file=write_pattern(tmp_path / "p.csv", *grids))


def test_the_ceiling_element_has_the_gain_width_and_floor_of_imt_2020():
    antenna = build_antenna(Array(pattern="ceiling", tilt_deg=90), 0.075)
    down_aside_up = np.array([[0.0, 0.0, -1.0], [1.0, 0.0, -1.0], [0.0, 1.0, -1.0], [0.0, 0.0, 1.0]])
    assert antenna.gain_db(down_aside_up) == pytest.approx([5, 2, 2, -20], abs=1e-3)
