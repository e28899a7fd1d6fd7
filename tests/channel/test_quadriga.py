"""The same paths through quadriga-lib, with its own patterns, rotations and coupling."""

import numpy as np
import pytest
from quadriga_lib import arrayant
from quadriga_lib.channel import baseband_freq_response

from tests.builders import C, error_db, explicit, simulate, stand, station

CARRIER_HZ, BANDWIDTH_HZ, SUBCARRIERS, PATHS = 2.6e9, 50e6, 9, 24
SITE_M, USER_M = np.array([0.0, 0, 10]), np.array([4.0, 30, 1.5])
RANDOM = np.random.default_rng(0)
BS_SIDE_M, USER_SIDE_M = (centre + RANDOM.normal(0, 20, (PATHS, 3)) for centre in (SITE_M, USER_M))
MATRICES = RANDOM.normal(size=(PATHS, 2, 2)) + 1j * RANDOM.normal(size=(PATHS, 2, 2))
FIELDS = ("e_theta_re", "e_theta_im", "e_phi_re", "e_phi_im")


def ours(folder, array, user_array, **environment):
    mpcs = []
    for bs_m, ms_m, matrix in zip(BS_SIDE_M, USER_SIDE_M, MATRICES, strict=True):
        terms = zip(("vv", "vh", "hv", "hh"), matrix.ravel(), strict=True)
        mpcs.append(
            {"bs_m": bs_m, "ms_m": ms_m}
            | {f"{t}_{part}": v for t, z in terms for part, v in (("re", z.real), ("im", z.imag))}
        )
    # quadriga-lib has one path between the two scatterers, so each twin's link delay is that distance.
    clusters = [{"mpcs": [mpc], "link_delay_s": np.linalg.norm(mpc["bs_m"] - mpc["ms_m"]) / C} for mpc in mpcs]
    world, radio = (
        explicit(folder / "world", clusters, **environment),
        {"bandwidth_hz": BANDWIDTH_HZ, "subcarriers": SUBCARRIERS},
    )
    return (
        simulate(world, [stand(*USER_M)], [station(**array)], user_array=user_array, radio=radio).channel()[0]
        * 4
        * np.pi
        * CARRIER_HZ
        / C
    )


def theirs(antenna, user_antenna, turn_deg=(0, 0, 90), user_turn_deg=(0, 0, 90), matrices=MATRICES, los_power=0.0):
    """A turn is bank, upward tilt and heading."""
    first_m, last_m, gains = BS_SIDE_M, USER_SIDE_M, np.ones(PATHS)
    if los_power:
        first_m, last_m = (np.vstack([(SITE_M + USER_M) / 2, each]) for each in (first_m, last_m))
        matrices, gains = np.concatenate([[np.diag([1, -1]) / 2**0.5], matrices]), np.append(los_power, gains)
    lengths_m = sum(np.linalg.norm(a - b, axis=1) for a, b in ((SITE_M, first_m), (first_m, last_m), (last_m, USER_M)))
    columns = np.ascontiguousarray(matrices.transpose(0, 2, 1)).reshape(-1, 4).view(float).T
    ends = SITE_M, np.radians(turn_deg), USER_M, np.radians(user_turn_deg)
    real, imaginary, delays_s = arrayant.get_channels_spherical(
        antenna, user_antenna, first_m.T, last_m.T, gains, lengths_m, columns, *ends, CARRIER_HZ, True
    )
    grid = np.linspace(-0.5, 0.5, SUBCARRIERS)
    return baseband_freq_response([real + 1j * imaginary], [delays_s], BANDWIDTH_HZ, pilot_grid=grid)[..., 0]


def assemble(elements, places_m):
    """Each of `elements` at each place, which counts toward boresight, left and up."""
    fields = {key: np.concatenate([element[key] for _ in places_m for element in elements], axis=2) for key in FIELDS}
    places_m = np.repeat(np.array(places_m, float), sum(element[FIELDS[0]].shape[2] for element in elements), axis=0)
    return (
        elements[0]
        | fields
        | {"element_pos": places_m.T, "coupling_re": np.eye(len(places_m)), "coupling_im": 0 * np.eye(len(places_m))}
    )


def line(count, spacing_m):
    return [(0, -spacing_m * (k - (count - 1) / 2), 0) for k in range(count)]


def patch():
    omni = arrayant.generate("omni", 0.5)
    ahead = np.maximum(np.outer(np.cos(omni["elevation_grid"]), np.cos(omni["azimuth_grid"])), 0)
    return omni | {"e_theta_re": (np.sqrt(10 * ahead**4))[..., None]}


def test_spherical_wavefronts_between_unequal_arrays(tmp_path):
    omni = arrayant.generate("omni")
    expected = theirs(
        assemble([omni], line(48, 0.0577)),
        assemble([omni], line(3, 0.2)),
        matrices=np.tile(np.diag([1.0 + 0j, 0]), (PATHS, 1, 1)),
    )
    assert (
        error_db(ours(tmp_path, {"elements": 48, "spacing_m": 0.0577}, {"elements": 3, "spacing_m": 0.2}), expected)
        < -70
    )


def test_dual_polarisation_with_los(tmp_path):
    dual, array = assemble([arrayant.generate("xpol")], line(1, 0)), {"polarisation": "dual"}
    h = ours(tmp_path, array, array, los_radius_m=100, los_k_mean_db=0, los_k_sigma_db=0)
    assert error_db(h, theirs(dual, dual, los_power=PATHS)) < -70


def test_turned_and_slanted_dipoles(tmp_path):
    dipole = arrayant.generate("half-wave-dipole", 0.5)
    slanted = assemble([arrayant.rotate_pattern(dipole, x_deg=slant) for slant in (45, -45)], line(2, 0.3))
    array = {
        "elements": 2,
        "spacing_m": 0.3,
        "pattern": "dipole",
        "polarisation": "slant",
        "azimuth_deg": 50,
        "tilt_deg": 20,
    }
    user_array = {"pattern": "dipole", "polarisation": "vertical", "azimuth_deg": -100, "tilt_deg": -35, "roll_deg": 25}
    assert error_db(ours(tmp_path, array, user_array), theirs(slanted, dipole, (0, -20, 50), (25, 35, -100))) < -50


def test_a_tilted_panel_of_sector_elements(tmp_path):
    # Its own horizontal element is the vertical one turned over. Ours keeps the pattern: model 2 of TR 38.901.
    vertical = arrayant.generate("3gpp", 0.5)
    horizontal = vertical | {"e_theta_re": vertical["e_phi_re"], "e_phi_re": vertical["e_theta_re"]}
    places_m = [(0, y, z) for y in (0.05, -0.05) for z in (-0.04, 0.04)]
    array = {"kind": "planar", "columns": 2, "rows": 2, "spacing_m": 0.1, "row_spacing_m": 0.08, "pattern": "sector"}
    h = ours(tmp_path, array | {"polarisation": "dual", "azimuth_deg": 70, "tilt_deg": 15}, {"polarisation": "dual"})
    assert (
        error_db(h, theirs(assemble([vertical, horizontal], places_m), arrayant.generate("xpol"), (0, -15, 70))) < -50
    )


def test_a_cylinder_of_patches(tmp_path):
    elements = assemble([arrayant.rotate_pattern(patch(), z_deg=angle) for angle in (0, 90, 180, 270)], line(1, 0))
    cylinder = elements | {"element_pos": 0.2 * np.array([[1.0, 0, -1, 0], [0, 1, 0, -1], [0, 0, 0, 0]])}
    array = {
        "kind": "cylinder",
        "columns": 4,
        "radius_m": 0.2,
        "pattern": "patch",
        "patch_exponent": 4,
        "polarisation": "vertical",
    }
    assert error_db(ours(tmp_path, array, {"polarisation": "dual"}), theirs(cylinder, arrayant.generate("xpol"))) < -50


@pytest.mark.parametrize("kernel_side", ["base station", "user"])
def test_a_measured_complex_pattern(tmp_path, kernel_side):
    element = arrayant.rotate_pattern(arrayant.generate("half-wave-dipole"), x_deg=30, y_deg=20)
    phase = np.exp(1j * np.outer(np.cos(element["elevation_grid"]), np.sin(element["azimuth_grid"])))[..., None]
    theta, phi = element["e_theta_re"] * phase, element["e_phi_re"] * phase
    grids = {f"{name}_deg": np.degrees(element[f"{name}_grid"]).round(6) for name in ("azimuth", "elevation")}
    np.savez(tmp_path / "pattern.npz", theta=theta[..., 0], phi=phi[..., 0], **grids)
    element |= dict(zip(FIELDS, (theta.real, theta.imag, phi.real, phi.imag), strict=True))
    order = slice(None, None, 1 if kernel_side == "user" else -1)
    arrays = [
        {"polarisation": "dual"},
        {"pattern_file": str(tmp_path / "pattern.npz"), "azimuth_deg": 10, "tilt_deg": 30},
    ]
    expected = theirs(*[arrayant.generate("xpol"), element][order], *[(0, 0, 90), (0, -30, 10)][order])
    assert error_db(ours(tmp_path, *arrays[order]), expected) < -50
