import os

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

import scenario_sim as ss
from scenario_sim.exports import containers, export, sionna_items
from tests.builders import ROOT, error_db, explicit, simulate, stand, station, walk


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    users = [{"name": "Åsa", "route": walk((0, 30), (1, 30))}, {"name": "late", "route": stand(9, 20), "arrive_s": 0.5}]
    stations = [station("a", elements=4, polarisation="slant"), station("b", (40, 0, 9), elements=8, pattern="sector")]
    users = [user | {"array": {"elements": 2}} for user in users]
    return simulate(
        "semiurban-los",
        users=users,
        stations=stations,
        rate_hz=2,
        radio={"subcarriers": 6, "subcarrier_spacing_hz": 1e6},
        out=tmp_path_factory.mktemp("run"),
    )


def dense(run):
    h = np.zeros((2, 2, 3, 2, 8, 6), np.complex64)
    for row, column in np.ndindex(2, 2):
        h[row, column, row:] = run.channel(run.users[row], run.base_stations[column])
    return h


def read(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return {name: value.asstr()[()] if value.dtype == object else value[()] for name, value in file.items()}
    return loadmat(path, squeeze_me=True) if path.suffix == ".mat" else dict(np.load(path))


@pytest.mark.parametrize("name", ["h.npz", "h.h5", "h.mat"])
def test_an_export_reads_back_equal(cli, run, tmp_path, name):
    cli("export", run, "--out", name)
    back = read(tmp_path / name)
    np.testing.assert_array_equal(back["H"], dense(run))
    np.testing.assert_array_equal(back["frequencies_hz"], 2.6e9 + 1e6 * np.arange(-3, 3))
    np.testing.assert_array_equal(back["user_positions_m"][..., 0], [[0, 0.5, 1], [np.nan, 9, 9]])
    assert (list(back["users"]), list(back["times_s"]), back["present"].sum()) == (["Åsa", "late"], [0, 0.5, 1], 10)
    assert "--overwrite" in cli("export", run, "--out", name, status=2).err


def test_a_selection_is_exported_alone(run, tmp_path):
    export(run, tmp_path / "h.npz", user="late", base_station="b", time_s=(0.9, 2))
    np.testing.assert_array_equal(read(tmp_path / "h.npz")["H"], dense(run)[1:, 1:, 2:])


def test_too_much_for_a_mat_file_leaves_no_file(cli, run, tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "MAT_LIMIT_BYTES", 1000)
    assert "Export to HDF5" in cli("export", run, "--out", "h.mat", status=2).err
    assert not list(tmp_path.iterdir())


def test_sionna_items_sum_to_the_channel(run, tmp_path):
    export(run, tmp_path / "cir.npz", "sionna")
    back = read(tmp_path / "cir.npz")
    for item in range(3):
        a, tau = back[f"a_{item}"], back[f"tau_{item}"]
        assert a.shape == (2, 2, 2, 8, tau.shape[-1], 1)
        h = (a * np.exp(-2j * np.pi * tau[..., None] * back["baseband_frequencies_hz"])).sum(axis=4)
        assert error_db(h.swapaxes(1, 2), dense(run)[:, :, item]) < -70


if os.environ.get("SCENARIO_SIM_SIONNA"):

    def test_sionna_itself_returns_our_channel(run):
        import torch
        from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies

        for item, (a, tau) in enumerate(sionna_items(run)):
            h = cir_to_ofdm_channel(
                subcarrier_frequencies(6, 1e6), torch.from_numpy(a[None]), torch.from_numpy(tau[None])
            )
            assert error_db(h.numpy()[0, ..., 0, :].swapaxes(1, 2), dense(run)[:, :, item]) < -70


def test_csinet_puts_a_path_at_its_angle_and_delay(tmp_path):
    """The scatterer is 30° off broadside, and the path 7 samples long, plus whole turns of the delay grid."""
    length_m = 299_792_458 / 1e6 * (7 / 64 + 40)
    point_m = np.array([0.5, 0.75**0.5, 0]) * (length_m + 100) / 2 + [0, 0, 10]
    world = explicit(tmp_path / "world", [{"mpcs": [{"bs_m": point_m}]}])
    run = simulate(
        world,
        [stand(50, 75**0.5 * 10, 10)],
        [station(elements=32)],
        radio={"subcarriers": 64, "subcarrier_spacing_hz": 1e6},
    )
    export(run, tmp_path / "c.mat", "csinet")
    ht = loadmat(tmp_path / "c.mat")["HT"].reshape(2, 32, 32) - 0.5
    assert np.unravel_index((ht**2).sum(axis=0).argmax(), (32, 32)) == (8, 7)


@pytest.mark.parametrize("name", ["csinet-indoor", "csinet-outdoor"])
def test_the_csinet_scenarios_export_and_the_scale_restores_them(tmp_path, name):
    run = ss.simulate(ss.load_scenario(ROOT / "scenarios" / f"{name}.toml", {"groups.0.count": 10}))
    export(run, tmp_path / "c.mat", "csinet")
    back = loadmat(tmp_path / "c.mat")
    assert back["HT"].shape == (10, 2048)
    assert (np.abs(back["HT"] - 0.5).max(axis=1) == 0.5).all()
    real, imaginary = ((back["HT"] - 0.5) * back["scale"]).reshape(10, 2, 32, 32).swapaxes(0, 1)
    h = np.concatenate([run.channel(user)[0] for user in run.users])
    assert (
        error_db(real + 1j * imaginary, np.fft.fft(np.fft.ifft(h, axis=2)[..., :32], axis=1) * (1024 / 32) ** 0.5)
        < -100
    )
    assert back["kept_energy"].mean() > 0.8
