"""Taps, signals, and the folders for ns-3 and vrtsim. Those two are read as their formats' descriptions say."""

import numpy as np
import pytest
import sigmf
import yaml

import scenario_sim as ss
from scenario_sim.exports import export, receive, sionna_items
from tests.builders import error_db, simulate, stand, station, walk

RATE_HZ = 7.68e6
RADIO = {"subcarriers": 9, "subcarrier_spacing_hz": 750e3, "carrier_hz": 3.5e9}


def drive(out, elements=1, los="never", **more):
    route = walk((200, 30), (200.6, 30), speed_mps=30)
    stations = [station("a", (0, 0, 25), elements=2 * elements - 1)]
    environment = {"preset": "urban-macro", "los": los} | more
    return simulate(
        environment,
        [route],
        stations,
        user_array={"elements": elements},
        rate_hz=700,
        radio=RADIO,
        duration_s=0.02,
        out=out,
    )


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def mimo(tmp_path_factory):
    return drive(tmp_path_factory.mktemp("mimo"), 2)


@pytest.fixture(scope="module")
def siso(tmp_path_factory):
    return drive(tmp_path_factory.mktemp("siso"))


def baseband_hz(run):
    return run.frequencies_hz - run.scenario.carrier_hz


def test_taps_give_the_channel_back_and_say_what_a_cut_loses(cli, mimo):
    assert "100.00%" in cli("export", mimo, "--format", "taps", "--sample-rate-hz", RATE_HZ, "--out", "all.npz").out
    whole = np.load("all.npz")
    delays_s = whole["delay_s"][0, 0, :, None] + np.arange(whole["taps"].shape[-1]) / RATE_HZ
    turns = np.exp(-2j * np.pi * delays_s[..., None] * baseband_hz(mimo))
    assert error_db(np.einsum("tubk,tkf->tubf", whole["taps"][0, 0], turns), mimo.channel()) < -55
    export(mimo, "few.npz", "taps", sample_rate_hz=RATE_HZ, taps=4)
    few = np.load("few.npz")
    energy = [(np.abs(each["taps"]) ** 2).sum(axis=(3, 4, 5)) for each in (few, whole)]
    assert few["kept_energy"] == pytest.approx(energy[0] / energy[1], rel=1e-4)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("subcarrier", [0, 5])
def test_a_tone_comes_out_as_the_channel_says(mimo, direction, subcarrier):
    h = mimo.channel()[1:-1, ..., subcarrier]
    h = h if direction == "downlink" else h.swapaxes(1, 2)
    weights = np.exp(1j * np.arange(h.shape[2]))
    tone = np.exp(2j * np.pi * baseband_hz(mimo)[subcarrier] * np.arange(150_000) / RATE_HZ)
    received = receive(mimo, tone[:, None] * weights, RATE_HZ, direction=direction)
    at = np.rint(mimo.times_s()[1:-1] * RATE_HZ).astype(int)
    assert error_db(received[at] / tone[at, None], h @ weights) < -40


def test_an_ofdm_symbol_at_speed_leaks_as_theory_says():
    """One ray, shifted by ε subcarriers, leaves sinc²(ε) of a subcarrier's power on it."""
    users = [walk((1000, 0), (1002, 0), speed_mps=100)]
    environment = {"preset": "urban-macro", "los": "always", "multipath": False}
    run = simulate(environment, users, [station("a", (0, 0, 10))], rate_hz=100, radio=RADIO)
    tone = np.exp(2j * np.pi * 7 * np.arange(2048) / 512)
    power = np.abs(np.fft.fft(receive(run, tone, RATE_HZ, start_s=0.003)[1024:1536, 0])) ** 2
    shift = 100 * 3.5e9 / 299_792_458 / 15e3
    assert 1 - power[7] / power.sum() == pytest.approx(1 - np.sinc(shift) ** 2, rel=0.02)
    assert power[6] > power[8]  # It drives away.


def test_recordings_stream_through_with_noise_of_the_given_power(cli, siso):
    sent = np.random.default_rng(0).normal(size=(40_000, 2)).view(complex)[:, 0].astype(np.complex64)
    np.save("sent.npy", sent)
    sent.tofile("sent.sigmf-data")
    facts = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ}
    sigmf.SigMFFile(data_file="sent.sigmf-data", global_info=facts).tofile("sent.sigmf-meta")
    cli("receive", siso, "sent.sigmf-meta", "--out", "clean.sigmf-meta")
    cli("receive", siso, "sent.npy", "--out", "noisy.npy", "--sample-rate-hz", RATE_HZ, "--noise-dbm", -90)
    clean = sigmf.fromfile("clean.sigmf-meta")
    clean.validate()
    assert np.array_equal(clean.read_samples(), receive(siso, sent, RATE_HZ)[:, 0])
    assert np.var(np.load("noisy.npy")[:, 0] - clean.read_samples()) == pytest.approx(1e-9, rel=0.03)
    assert "sample rate" in cli("receive", siso, "sent.npy", "--out", "x.npy", status=2).err
    assert "is there from" in cli("receive", siso, "sent.sigmf-meta", "--out", "x.npy", "--start-s", 1, status=2).err


def test_the_qd_folder_gives_the_channel_and_the_trace_gives_the_route(cli, siso, tmp_path):
    cli("export", siso, "--format", "ns3-qd", "--out", "qd")
    settings = dict(
        line.split("\t") for line in (tmp_path / "qd/Input/paraCfgCurrent.txt").read_text().splitlines()[1:]
    )
    lines = iter((tmp_path / "qd/Output/Ns3/QdFiles/Tx0Rx1.txt").read_text().splitlines())
    h = []
    for count in lines:
        delay_s, gain_db, phase_rad, *_ = (np.array(next(lines).split(","), float) for _ in range(7))
        assert len(delay_s) == int(count)
        turn_rad = phase_rad - 2 * np.pi * float(settings["carrierFrequency"]) * delay_s
        h.append(np.sum(10 ** (gain_db / 20) * np.exp(1j * turn_rad)))
    assert float(settings["totalTimeDuration"]) * 700 == pytest.approx(int(settings["numberOfTimeDivisions"]))
    assert error_db(np.array(h), siso.channel()[:, 0, 0, 4]) < -60
    assert np.loadtxt("qd/Output/Ns3/NodesPosition/NodesPosition.csv", delimiter=",").tolist() == [
        [0, 0, 25],
        [200, 30, 1.5],
    ]
    last = cli("routes", "qd/routes.ns_movements").out.splitlines()[-1].split(",")
    assert np.array(last[1:4], float) == pytest.approx([0.02, 200.6, 30])
    assert "Tx or Rx" in cli("export", siso, "--format", "ns3-qd", "--out", "myTx", status=2).err


def test_vrtsim_gets_the_best_eight_taps_and_a_warning(mimo, tmp_path):
    with pytest.warns(ss.ScenarioWarning, match="only 8 taps, which loses"):
        export(mimo, "oai", "vrtsim", sample_rate_hz=30.72e6)
    (entry,) = yaml.safe_load((tmp_path / "oai/vrtsim.yaml").read_text())["entries"]
    found = np.fromfile("oai/cir_db.bin", "<c8", entry["nbytes"] // 8, offset=entry["offset_bytes"])
    export(mimo, "taps.npz", "taps", sample_rate_hz=30.72e6, taps=8)
    shape = [entry[key] for key in ("S", "n_tx", "n_rx", "L")]
    assert np.array_equal(found.reshape(shape), np.load("taps.npz")["taps"][0, 0].swapaxes(1, 2))
    assert [entry["snapshot_dt_s"], entry["speed_mps"], entry["fs_hz"]] == pytest.approx([1 / 700, 30, 30.72e6])


def test_sionna_delays_can_count_from_the_first_path():
    run = simulate({"preset": "urban-macro", "los": "always"}, [stand(1500, 0)], duration_s=0)
    (a, tau), (same, early) = (next(sionna_items(run, from_first_path=each)) for each in (False, True))
    assert np.array_equal(a, same)
    assert tau - early == pytest.approx(np.full(tau.shape, 1500 / 299_792_458), rel=1e-3)
