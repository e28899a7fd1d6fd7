"""Tiers, carriers, TDD, mixed traffic and energy."""

import numpy as np
import pytest

import scenario_sim as ss
from scenario_sim import studies
from tests.network.cases import columns, drive, gains, run, standing

SITES_M = [(0, 0, 10), (200, 0, 10)]


def two_cells(places_m, second, duration_s=0.2, **network):
    given = standing(places_m, SITES_M, duration_s, **network)
    given["base_stations"][1] |= second
    return given


@pytest.mark.parametrize("keys", [{}, {"power_dbm": 38}, {"power_dbm": 38, "offset_db": 3}, {"offset_db": 4}])
def test_a_border_moves_as_the_link_budget_says(keys):
    """In LOS before the breakpoint, UMi loses 21 dB a decade."""
    x_m = np.arange(20.0, 181)
    distances_m = [np.hypot(x_m - site_m[0], 8.5) for site_m in SITES_M]
    second = (
        21 * np.log10(distances_m[0] / distances_m[1]) + keys.get("power_dbm", 44) - 44 + keys.get("offset_db", 0) > 0
    )
    given = two_cells([(x, 0) for x in x_m], keys, 0.01, traffic="none")
    cells = columns(run(given), "measurements")["base_station"]
    served = studies.coverage(ss.load_scenario(given), box_m=(20, 0, 180, 0.5), spacing_m=1).server[0]
    assert (cells == "bs1").tolist() == (served == 1).tolist() == second.tolist()


def test_a_cell_has_its_own_preset_and_carrier():
    given = two_cells([(100, 0)], {"preset": "urban-macro", "carrier_hz": 28e9, "bandwidth_hz": 50e6}, traffic="none")
    given["radio"] = {"subcarriers": 3}
    given["output"]["tables"] += ["snapshots", "events", "tracks"]
    result, distance_m = run(given), np.hypot(100, 8.5)
    losses_db = [
        32.4 + 21 * np.log10(distance_m) + 20 * np.log10(3.5),
        28 + 22 * np.log10(distance_m) + 20 * np.log10(28),
    ]
    assert -10 * np.log10(gains(result)[0]) == pytest.approx(losses_db)
    assert result.frequencies_of("bs1").tolist() == [27.975e9, 28e9, 28.025e9]
    h = result.channel("u0", "bs1")[0, 0, 0]
    assert h / abs(h) == pytest.approx(
        np.exp(-2j * np.pi * result.frequencies_of("bs1") * distance_m / 299_792_458), abs=1e-3
    )
    with pytest.raises(ss.InputError, match="Choose the base stations of one band"):
        result.to_xarray()


def test_two_carriers_do_not_interfere():
    result = run(two_cells([(40, 0), (160, 0)], {"carrier_hz": 3.6e9}, power_dbm=10))
    sent = columns(result, "transmissions")
    snr_db = 10 * np.log10(np.diag(gains(result))) + 10 + 174 - 10 * np.log10(18e6) - 9
    for cell, expected_db in zip(("bs0", "bs1"), snr_db, strict=True):
        assert sent["sinr_db"][(sent["base_station"] == cell) & (sent["attempt"] == 1)] == pytest.approx(
            expected_db, abs=1e-3
        )


def test_a_low_carriers_channel_predicts_the_beam_of_a_high_one():
    stations = [
        {"name": name, "site": "post", "position_m": [0, 0, 10], "carrier_hz": carrier_hz, "array": {"elements": 16}}
        for name, carrier_hz in (("low", 3.5e9), ("high", 28e9))
    ]
    given = {
        "environment": {"preset": "urban-micro"},
        "radio": {"subcarriers": 32, "bandwidth_hz": 100e6},
        "base_stations": stations,
        "groups": [{"name": "u", "count": 100, "model": {"kind": "static", "area": {"box_m": [-100, 30, 100, 200]}}}],
    }
    result = run(given)
    low, high = (columns(result, "links", base_station=name) for name in ("low", "high"))
    assert low["los"].tolist() == high["los"].tolist()
    assert set(result.regions("cluster", base_station="low").cluster_id) == set(
        result.regions("cluster", base_station="high").cluster_id
    )
    low, high = (
        np.array(
            [(np.abs(np.fft.fft(result.channel(user, name)[0, 0], axis=0)) ** 2).sum(axis=1) for user in result.users]
        )
        for name in ("low", "high")
    )
    kept = high[np.arange(100), low.argmax(axis=1)] / high.max(axis=1)
    guessed = high.mean(axis=1) / high.max(axis=1)
    assert np.median(kept) > 0.8 > 2 * np.median(guessed)


def test_events_a4_and_a5_move_a_user_between_layers_and_it_is_not_served_in_gaps():
    up = {"carrier_hz": 28e9, "event": "a4", "threshold_dbm": -80}
    down = {
        "carrier_hz": 3.5e9,
        "event": "a5",
        "serving_threshold_dbm": -84,
        "threshold_dbm": -100,
        "a2_threshold_dbm": -82,
    }
    handover = {"carriers": [up, down], "time_to_trigger_s": 0, "preparation_s": 0, "filter_coefficient": 0}
    given = two_cells([(0, 0)], {"carrier_hz": 28e9}, 3.0, handover=handover)
    given["users"][0]["route"] = {"kind": "waypoints", "points_m": [[120, 0], [200, 0], [290, 0]], "speed_mps": 55}
    result = run(given)
    log, sent = columns(result, "handovers"), columns(result, "transmissions")
    assert log["target"].tolist() == ["bs0", "bs1", "bs0"]
    distances_m = np.hypot(120 + 55 * log["time_s"][1:] - 200, 8.5)
    rsrp_dbm = 44 - 10 * np.log10(1200) - (32.4 + 21 * np.log10(distances_m) + 20 * np.log10(28))
    assert rsrp_dbm == pytest.approx([-80, -84], abs=1.0)  # Reports come every 2.2 m.
    in_gap = np.round(sent["time_s"] * 1000) % 40 < 6
    before = sent["time_s"] < log["time_s"][1]
    assert not in_gap[before & (sent["time_s"] > 0.04)].any()
    assert in_gap[sent["base_station"] == "bs1"].any()


@pytest.mark.parametrize(
    ("pattern", "special", "shares"),
    [("DDDSU", [10, 2, 2], (52 / 70, 1 / 5)), ("DDDDDDDSUU", [6, 4, 4], (104 / 140, 1 / 5))],
)
def test_each_direction_keeps_to_its_slots_and_carries_its_share(pattern, special, shares):
    keys = {"p0_dbm": -50, "warm_up_s": 0.1}
    both = run(
        standing([(30, 0)], direction="tdd", tdd_pattern=pattern, special_slot=special, uplink_traffic={}, **keys)
    )
    sent = columns(both, "transmissions")
    letters = np.array(list(pattern))[np.round(sent["time_s"] * 1000).astype(int) % len(pattern)]
    for direction, allowed, share in zip(("downlink", "uplink"), ("DS", "U"), shares, strict=True):
        assert set(letters[sent["direction"] == direction]) == set(allowed)
        alone = run(standing([(30, 0)], direction=direction, **keys)).network["throughput_bps"]
        assert both.network[direction]["throughput_bps"] / alone == pytest.approx(share, rel=0.02)


@pytest.mark.parametrize(("direction", "slots"), [("downlink", [1, 1, 1, 1, 2]), ("uplink", [5, 4, 3, 7, 6])])
def test_a_lone_packets_delay_is_what_the_pattern_implies(direction, slots):
    """For a packet at the start of each slot of DDDSU. An uplink one needs a grant two slots before the U."""

    class EachPhase:
        def arrivals(self, user, start_s, random):
            return [(0.05 + 0.021 * phase, 100) for phase in range(5)]

    traffic = {"traffic": "none"} | {"traffic" if direction == "downlink" else "uplink_traffic": EachPhase()}
    packets = columns(run(standing([(30, 0)], direction="tdd", p0_dbm=-50, **traffic)), "packets")
    assert (packets["delivered_s"] - packets["time_s"]) * 1000 == pytest.approx(slots)


def test_every_byte_of_each_group_and_direction_is_accounted_for():
    given = drive(
        1.0, direction="tdd", traffic={"kind": "ftp", "file_bytes": 50_000, "rate_per_s": 20}, scheduler="deadline"
    )
    for user in given["users"][:3]:
        user |= {
            "traffic": {"kind": "xr", "rate_bps": 4e6},
            "uplink_traffic": {"kind": "periodic", "deadline_s": 0.005},
        }
    result = run(given)
    for name, figures in result.network["groups"].items():
        packets = columns(result, "packets", user=name)
        for direction in set(packets["direction"]):
            own, sizes = figures[direction], packets["bytes"] * (packets["direction"] == direction)
            assert (own["offered_bytes"], own["dropped_bytes"]) == (sizes.sum(), sizes[packets["dropped"]].sum())
            assert own["delivered_bytes"] == sizes[~np.isnan(packets["delivered_s"])].sum() > 0
        assert ("on_time_share" in figures) == ("uplink" in figures) == (name < "u3")
    rates = np.array(list(result.network["user_throughput_bps"].values()))
    assert result.network["jain_index"] == pytest.approx(rates.sum() ** 2 / (6 * (rates**2).sum()))


def test_proportional_fairness_shares_by_priority():
    given = standing([(30, 0), (0, 30)], duration_s=1.0, warm_up_s=0.3)
    given["users"][0]["traffic"] = {"priority": 3}
    rates = run(given).network["user_throughput_bps"]
    assert rates["u0"] / rates["u1"] == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize(
    ("direction", "powers"), [("downlink", (200, 50)), ("uplink", (90, 50)), ("tdd", (55 + 225 * 52 / 70, 55))]
)
def test_a_full_and_an_idle_cell_use_the_energy_of_tr_38_864(direction, powers):
    summary = run(standing([(30, 0)], SITES_M, direction=direction, warm_up_s=0.1)).network
    cells = summary["energy"]["cells"]
    assert (cells["bs0"]["mean_power"], cells["bs1"]["mean_power"]) == pytest.approx(powers, rel=1e-4)
    assert cells["bs0"]["bits"] == pytest.approx(0.1 * summary["throughput_bps"])


def test_a_cell_hands_its_users_over_before_it_sleeps_and_pays_for_the_transition():
    given = standing([(110, 0)], SITES_M, 1.0, traffic="periodic", handover={"offset_db": 10})
    sim = ss.Simulation(ss.load_scenario(given))

    def operator():
        yield sim.env.timeout(0.2)
        sim.network.sleep("bs1", "deep")
        yield sim.env.timeout(0.5)
        sim.network.wake("bs1")

    sim.env.process(operator())
    result = sim.run()
    log, cell = columns(result, "handovers"), result.network["energy"]["cells"]["bs1"]
    assert (log["event"].tolist(), log["time_s"][1], result.network["dropped_packets"]) == (
        ["attach", "handover"],
        0.25,
        0,
    )
    assert cell["asleep_share"] == pytest.approx(0.7 + 0.025 - 0.25)
    sent = columns(result, "transmissions", base_station="bs1")
    sending = 0.001 * 150 * (0.4 + 0.6 * sent["prbs"] / 100).sum()
    assert cell["energy"] == pytest.approx(50 * 0.525 + 1 * 0.475 + 1.0 + sending, rel=1e-4)


def test_an_empty_cell_sleeps_and_wakes_for_a_user_of_a_full_one():
    given = standing([(30, 0), (170, 0)], SITES_M, 1.5, energy={"sleep": "load"})
    given["users"][1]["arrive_s"] = 0.5
    result = run(given)
    assert columns(result, "handovers", user="u1")["target"][-1] == "bs1"
    assert result.network["energy"]["cells"]["bs1"]["asleep_share"] == pytest.approx((0.625 - 0.1) / 1.5, abs=0.07)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"network": {"direction": "tdd", "tdd_pattern": "DDDS", "uplink_traffic": "ftp"}},
            "network.tdd_pattern has no U",
        ),
        ({"network.uplink_traffic": "ftp"}, 'needs network.direction = "tdd"'),
        ({"network.tdd_pattern": "DDSU"}, 'need direction = "tdd"'),
        ({"base_stations.1.carrier_hz": 140e9}, r"base_stations\[1\].carrier_hz: 140 GHz is outside"),
        ({"base_stations.1.carrier_hz": 3.51e9}, r"base_stations\[1\].carrier_hz: .* partly overlaps"),
        ({"network.handover.carriers": [{"carrier_hz": 28e9, "threshold_dbm": -90}]}, "no user can move to 28000 MHz"),
    ],
)
def test_a_bad_deployment_is_refused_on_loading(keys, message):
    with pytest.raises(ss.InputError, match=message):
        ss.load_scenario(standing([(40, 0)], SITES_M), keys)
