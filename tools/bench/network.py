"""A slot of the network against one of Sionna SYS, and its memory."""

import os
import time
from unittest import mock

import scenario_sim as ss
from scenario_sim.validation.network.capacity import dense_city
from tools.bench.measuring import Line, at_least, at_most, baseline_s, best_s, run_alone
from tools.bench.scaling import FLAT


def _further_slot_s(clock=time.process_time, slots=400, **overrides):
    """Without the set-up and the first hundred slots."""
    scenarios = [ss.load_scenario(dense_city(1, count * 0.0005), overrides) for count in (100, 100 + slots)]
    ss.simulate(ss.load_scenario(dense_city(1, 0.005), overrides))
    short_s, long_s = best_s(*(lambda each=each: ss.simulate(each) for each in scenarios), repeats=1, clock=clock)
    return (long_s - short_s) / slots


def slot():
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"):
        ours_s = _further_slot_s()
        one_core_s = _further_slot_s(time.perf_counter)
        large_s = _further_slot_s(**{"hexagonal.sites": 19, "groups.0.count": 570})
    work = "a further slot: 21 sectors of 32 ports, 210 users who move, 12 sub-bands, 8 links each"
    yield at_least(work, ours_s, "Sionna SYS on a held channel", baseline_s("sionna_slot"), 20)
    yield at_least("that slot on all cores, by the clock", _further_slot_s(time.perf_counter), "one", one_core_s, 1.6)
    large = dense_city(1, 0.5)
    large["hexagonal"]["sites"] = 19
    large["groups"][0]["count"] = 570
    peak_gb = run_alone(large)[1]
    line = at_most("a further slot of 57 sectors and 570 users", large_s, "21 sectors", ours_s, 3.3)
    yield line._replace(result=f"{line.result}, {peak_gb:.2f} GB", target="3.3×, 2 GB", met=line.met and peak_gb < 2)


def equal_work():
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"):
        ours_s = _further_slot_s(slots=60, **{"radio.subcarriers": 48, "network.strong_links": 0})
    line = at_least(
        "a further slot at Sionna's 48 frequencies and 21 links", ours_s, "Sionna SYS", baseline_s("sionna_slot"), 1
    )
    yield line._replace(target="", met=None)


def deployments():
    def small(**overrides):
        return lambda: ss.simulate(ss.load_scenario(dense_city(1, 0.25), overrides))

    both = {"network.direction": "tdd", "network.uplink_traffic": "full-buffer"}
    far = [{"name": f"other{k}", "position_m": [50 * k, 90, 25], "array": {"elements": 32}} for k in range(3)]
    elsewhere = [each | {"carrier_hz": 2e9, "power_dbm": -50} for each in far]
    alike = [each | {"power_dbm": -50} for each in far]
    works = small(), small(**both), small(base_stations=elsewhere), small(base_stations=alike)
    downlink_s, tdd_s, elsewhere_s, alike_s = best_s(*works, repeats=3)
    yield at_most("TDD with full buffers both ways: 21 sectors, 210 users", tdd_s, "downlink", downlink_s, 1.2)
    yield at_most("the same downlink beside 3 cells on another carrier", elsewhere_s, "on its own carrier", alike_s, 1)


def memory():
    tables = {"output": {"tables": ["transmissions"]}}
    short_gb, long_gb = (run_alone(dense_city(1, duration_s) | tables)[1] for duration_s in (1, 5))
    met = long_gb < min(2, FLAT * short_gb)
    yield Line(
        "its memory over 5 s",
        f"{long_gb:.2f} GB",
        f"over 1 s {short_gb:.2f} GB",
        f"{long_gb / short_gb:.2f}×",
        "2 GB, flat",
        met,
    )
