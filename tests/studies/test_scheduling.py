import itertools
import json
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest

import scenario_sim as ss
from scenario_sim.network.phy.precoding import linear_beams
from scenario_sim.studies import SCHEDULERS, LinkBudget, Slot, Transmission, schedule
from tests.builders import column, scenario, simulate, small, station, walk

UNIT_NOISE = LinkBudget(power_dbm=-94, noise_figure_db=20, bandwidth_hz=1e6)
RANDOM = np.random.default_rng(0)


def rayleigh(*shape):
    return RANDOM.normal(size=shape) + 1j * RANDOM.normal(size=shape)


def made(channels, count=1, clusters=None):
    """A source with constant channels, given by user and base station as one value per port."""
    users, stations = (list(dict.fromkeys(names)) for names in zip(*channels, strict=True))
    h = {link: np.array(own, complex).reshape(1, -1, 1) for link, own in channels.items()}
    gain_db = np.array([[10 * np.log10(np.mean(np.abs(h[user, name]) ** 2)) for name in stations] for user in users])
    snapshots = [ss.Snapshot(k / 10, users, stations, gain_db, h, clusters or {}) for k in range(count)]
    return SimpleNamespace(scenario=scenario(), snapshots=lambda **_: iter(snapshots))


def only(name):
    return {name: SCHEDULERS[name]}


def test_zero_forcing_leaves_no_interference():
    h = rayleigh(5, 6, 8) * np.logspace(0, 5, 6)[:, None]
    beams = linear_beams(h, "zf")
    np.testing.assert_allclose(h @ beams * (1 - np.eye(6)), 0, atol=1e-9)
    np.testing.assert_allclose((np.abs(beams) ** 2).sum(axis=(1, 2)), 1)


@pytest.mark.parametrize(("precoder", "sinr"), [("zf", 32), ("mrt", 50 / 19)])
def test_rates_meet_the_closed_form(precoder, sinr):
    """Two users of SNR 100 with correlation 0.6: ZF gives 100 / 2 · (1 − 0.36), and MRT 50 / (1 + 50 · 0.36)."""
    result = schedule(
        made({("a", "bs"): [10, 0], ("b", "bs"): [6, 8j]}), only("round-robin"), Transmission(precoder), UNIT_NOISE
    )
    np.testing.assert_allclose(column(result.table, "sinr_db"), 10 * np.log10(sinr))
    summary = result.summaries[0]
    assert (summary["sum_rate_bps"], summary["p5_rate_bps"], summary["jain_index"]) == pytest.approx(
        (2e6 * np.log2(1 + sinr), 1e6 * np.log2(1 + sinr), 1)
    )


@pytest.mark.parametrize(("scale", "like"), [(1e5, "zf"), (1e-5, "mrt")])
def test_regularised_zero_forcing_has_its_limits(scale, like):
    h = scale * rayleigh(2, 3, 6)
    np.testing.assert_allclose(linear_beams(h, "rzf"), linear_beams(h, like), atol=1e-7)


def test_other_cells_interfere():
    source = made({("a", "x"): [10], ("a", "y"): [2], ("b", "x"): [3], ("b", "y"): [5]})
    np.testing.assert_allclose(
        10 ** (column(schedule(source, only("round-robin"), budget=UNIT_NOISE).table, "sinr_db") / 10),
        [100 / 5, 25 / 10],
    )


def zf_rate(h):
    return np.log2(1 + 1 / (len(h) * np.diag(np.linalg.inv(h @ h.conj().T)).real)).sum()


@pytest.mark.parametrize(("name", "share"), [("greedy-zf", 0.97), ("semi-orthogonal", 0.7)])
def test_selection_is_near_exhaustive_search(name, share):
    csi = 3 * rayleigh(60, 7, 4)
    chosen = SCHEDULERS[name].select(Slot(0, "bs", list("abcdefg"), csi, 4, np.zeros(7), np.zeros(7), []))
    subsets = [list(subset) for size in range(1, 5) for subset in itertools.combinations(range(7), size)]
    best = sum(max(zf_rate(h[subset]) for subset in subsets) for h in csi)
    assert share * best < sum(zf_rate(h[own]) for h, own in zip(csi, chosen, strict=True)) <= best


@pytest.mark.parametrize("name", ["round-robin", "proportional-fair"])
def test_fair_schedulers_share_constant_channels_equally_in_time(name):
    source = made({("a", "bs"): [100], ("b", "bs"): [10], ("c", "bs"): [2]}, 300)
    served = column(schedule(source, only(name), budget=UNIT_NOISE).table, "user")
    assert np.unique(served, return_counts=True)[1] == pytest.approx([100] * 3, abs=3)


def test_visibility_keeps_apart_users_who_see_the_same_clusters():
    clusters = {
        ("a", "bs"): np.array([[1, 0, 3]]),
        ("b", "bs"): np.array([[1, 0, 3], [2, 0, 0]]),
        ("c", "bs"): np.array([[3, 0, 3]]),
    }
    table = schedule(made({link: rayleigh(4) for link in clusters}, 2, clusters), only("visibility")).table
    assert [sorted(column(table, "user")[column(table, "time_s") == time_s]) for time_s in (0, 0.1)] == [
        ["a", "c"],
        ["b", "c"],
    ]


def test_rate_falls_with_csi_delay_times_speed_and_with_csi_noise():
    def rates(speed_mps, *transmissions):
        routes = [walk((9 * k, 40), (9 * k + 20 * speed_mps, 40), speed_mps=speed_mps) for k in range(4)]
        run = simulate(
            routes=routes, stations=[station(elements=16)], rate_hz=1000, duration_s=0.03, radio={"subcarriers": 8}
        )
        return [schedule(run, only("round-robin"), each).summaries[0]["sum_rate_bps"] for each in transmissions]

    slow = rates(
        1, *(Transmission(csi_delay_s=delay_s) for delay_s in (0, 0.001, 0.004, 0.016)), Transmission(csi_snr_db=10)
    )
    quick = rates(4, *(Transmission(csi_delay_s=delay_s) for delay_s in (0.001, 0.004)))
    assert slow[0] > slow[1] > slow[2] > slow[3]
    assert quick == pytest.approx(slow[2:4], rel=0.1)
    assert slow[4] < 0.6 * slow[0]


def test_stored_and_live_give_the_same_result(tmp_path):
    given, transmission = (
        small(tmp_path, users__0__array={"elements": 2}),
        Transmission("rzf", csi_delay_s=0.1, csi_snr_db=15),
    )
    stored, live = (
        schedule(source, transmission=transmission)
        for source in (ss.simulate(given, tmp_path / "run"), ss.Simulation(given))
    )
    assert stored.summaries == live.summaries
    assert stored.table.equals(live.table)


def test_the_command_takes_an_own_policy_and_blames_its_line(cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    ss.simulate(small(tmp_path), "run")
    code = "class Last:\n    def select(self, slot):\n        return [user == 'u1' for user in slot.users]\n"
    code += "class Bad:\n    def select(self, slot):\n        return 1 / 0\n"
    (tmp_path / "own_scheduler.py").write_text(code)
    (own, _) = json.loads(
        cli("schedule", "run", "--policy", "own_scheduler:Last", "--policy", "greedy-zf", "--json").out
    )
    assert (own["jain_index"], own["user_rates_bps"]["u0"]) == (pytest.approx(0.5), 0)
    assert "own_scheduler.py, line 6" in cli("schedule", "run", "--policy", "own_scheduler:Bad", status=2).err
    assert "No module named 'absent'" in cli("schedule", "run", "--policy", "absent:Last", status=2).err
    assert set(pq.read_table("run/studies/schedule.parquet")["scheduler"].to_pylist()) == {
        "own_scheduler:Last",
        "greedy-zf",
    }


def test_proportional_fair_gains_on_round_robin_under_interference():
    """Ten users a cell in Rayleigh fading. Half are far above the noise and yet drowned by the other cell."""
    users, strong = [f"u{k}" for k in range(20)], np.arange(20) % 2
    gains = np.where(np.arange(20)[:, None] // 10 == [0, 1], 1.0, np.where(strong, 0.5, 0.01)[:, None]) * 1e3 ** (
        1 + strong[:, None]
    )
    snapshots = [
        ss.Snapshot(
            k / 10,
            users,
            ["x", "y"],
            10 * np.log10(gains),
            {
                (user, cell): rayleigh(1, 1, 1) * gain**0.5
                for user, own in zip(users, gains, strict=True)
                for cell, gain in zip("xy", own, strict=True)
            },
            {},
        )
        for k in range(1000)
    ]
    source = SimpleNamespace(scenario=scenario(), snapshots=lambda **_: iter(snapshots))
    turns, fair = schedule(source, only("round-robin") | only("proportional-fair"), budget=UNIT_NOISE).summaries
    assert fair["sum_rate_bps"] > 1.2 * turns["sum_rate_bps"]
