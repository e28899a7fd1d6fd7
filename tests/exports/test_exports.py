import os
import subprocess

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

import scenario_sim as ss
from scenario_sim.exports import containers, export, sionna_generator, sionna_items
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

    def test_sionna_batches_our_generator(run):
        from sionna.phy.channel import CIRDataset, cir_to_ofdm_channel, subcarrier_frequencies

        generator = sionna_generator(run)
        batch = cir_to_ofdm_channel(subcarrier_frequencies(6, 1e6), *CIRDataset(generator, 4, *generator.shape)())
        for h in batch.numpy()[..., 0, :].swapaxes(2, 3):
            assert min(error_db(h, dense(run)[:, :, item]) for item in range(3)) < -70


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


def test_sionna_items_can_share_one_path_count(run):
    free, generator = list(sionna_items(run)), sionna_generator(run)
    assert len({tau.shape for _, tau in free}) > 1
    for _ in range(2):
        for (a, _), (padded, _) in zip(free, generator(), strict=True):
            assert padded.shape == generator.shape == (2, 2, 2, 8, max(each.shape[4] for each, _ in free), 1)
            assert np.array_equal(padded[..., : a.shape[4], :], a)
            assert not padded[..., a.shape[4] :, :].any()
    with pytest.warns(ss.ScenarioWarning, match="strongest 5"):
        few, _ = next(sionna_items(run, paths=5))
    power, kept = (np.sort((np.abs(each[0, :, 0]) ** 2).sum(axis=(0, 1, 3))) for each in (free[0][0], few))
    np.testing.assert_allclose(kept, power[-5:], rtol=1e-5)


@pytest.mark.parametrize("ports", [32, 48, 64])
def test_csinets_scripts_find_hf_all_in_the_layout_of_ht(tmp_path, ports):
    """They pad the 32 delays to 257, transform them, and hold the first 125 values against HF_all."""
    changes = {"groups.0.count": 4, "base_stations.0.array.elements": ports, "radio.subcarriers": 257}
    run = ss.simulate(ss.load_scenario(ROOT / "scenarios" / "csinet-indoor.toml", changes))
    export(run, tmp_path / "c.mat", "csinet")
    back = loadmat(tmp_path / "c.mat")
    real, imaginary = (back["HT"] - 0.5).reshape(4, 2, ports, 32).swapaxes(0, 1)
    theirs, hf_all = np.fft.fft(real + 1j * imaginary, 257)[..., :125], back["HF_all"].reshape(4, ports, 125)
    rho = np.abs((theirs.conj() * hf_all).sum(axis=1)) / np.linalg.norm(theirs, axis=1) / np.linalg.norm(hf_all, axis=1)
    assert rho.mean() > 0.95
    h = np.concatenate([run.channel(user)[0] for user in run.users])
    assert error_db(hf_all * back["scale"][..., None], np.fft.fft(h[..., :125], axis=1) * (257 / ports) ** 0.5) < -100


LOAD_IN_DEEPMIMO = """
import deepmimo, numpy
found = []
for name in ("one", "all"):
    loaded = deepmimo.load(name, max_paths=10_000)
    scene = loaded if name == "one" else loaded[2]
    settings = deepmimo.ChannelParameters()
    settings.bs_antenna.shape = settings.ue_antenna.shape = numpy.array([1, 1])
    settings.num_paths, settings.ofdm.subcarriers, settings.ofdm.bandwidth = 10_000, 512, 512 * 15e3
    settings.ofdm.selected_subcarriers = numpy.arange(4)
    found.append([scene[tx].compute_channels(settings)[:, 0, 0] * 512**0.5 for tx in range(2)])
moving = deepmimo.load("all", tx_sets=[0], max_paths=10_000)
moving.set_timestamps(0.5)
first_user = dict(doppler_hz=moving[1].doppler[0], azimuth=moving[1].aoa_az[0], from_up=moving[1].aoa_el[0])
numpy.savez("found.npz", h=found, **first_user, los=scene[0].los, zenith=scene[0].aod_el[:, 0])
"""


def test_deepmimo_loads_our_folders_and_gets_our_channel(cli, tmp_path, lacking):
    if not (python := ROOT / ".venv/deepmimo/bin/python").exists():
        lacking("DeepMIMO is not installed; `make .venv/deepmimo/.ready` does that")
    stations, radio = [station("a"), station("b", (90, 0, 10))], {"subcarriers": 8, "subcarrier_spacing_hz": 15e3}
    environment = {"preset": "urban-micro", "los": "always"}
    run = simulate(environment, [walk((0, 30), (1, 30)), stand(50, 9)], stations, rate_hz=2, radio=radio, out="run")
    cli("export", "run", "--format", "deepmimo", "--out", "deepmimo_scenarios/one", "--time-s", 1, 1)
    for _ in range(2):
        cli("export", "run", "--format", "deepmimo", "--out", "deepmimo_scenarios/all", "--overwrite")
    assert "exists already" in cli("export", "run", "--format", "deepmimo", "--out", "run", "--overwrite", status=2).err
    subprocess.run([python, "-c", LOAD_IN_DEEPMIMO], check=True, stdin=subprocess.DEVNULL)
    found = np.load(tmp_path / "found.npz")
    along_x = np.nan_to_num(np.cos(np.radians(found["azimuth"])) * np.sin(np.radians(found["from_up"])))
    # At 1 m/s. DeepMIMO 4.0 turns the sign of what a receiver's movement along x adds.
    assert np.abs(found["doppler_hz"]) == pytest.approx(
        np.abs(along_x) * run.scenario.carrier_hz / 299_792_458, abs=0.01
    )
    ours = [[run.channel(user, name)[2, 0, 0, 4:] for user in run.users] for name in "ab"]
    assert error_db(found["h"], np.array([ours, ours])) < -80
    assert found["los"].tolist() == [1, 1]
    np.testing.assert_allclose(found["zenith"], 90 + np.degrees(np.arctan2(8.5, np.hypot([1, 50], [30, 9]))), atol=1e-3)


def test_xarray_has_named_axes(run):
    data = run.to_xarray()
    assert data["H"].dims == ("user", "base_station", "time_s", "user_port", "bs_port", "frequency_hz")
    np.testing.assert_array_equal(data["H"], dense(run))
    own = run.table("links", user="late", base_station="b")["gain_db"].to_pylist()
    np.testing.assert_array_equal(data["gain_db"].sel(user="late", base_station="b"), [np.nan, *own])
    assert data["user_position_m"].sel(user="Åsa", time_s=0.5, axis="x") == 0.5
