"""A slot of the network against one of Sionna SYS, and its memory."""

import os
from unittest import mock

import numpy as np

import scenario_sim as ss
from scenario_sim.cores import usable_cores
from scenario_sim.validation.network.capacity import dense_city
from tools.bench.measuring import Line, at_least, at_most, baseline_s, best_s, clocked_s, run_alone
from tools.bench.scaling import FLAT

LARGE = {"hexagonal.sites": 19, "groups.0.count": 570}


def _further_slots_s(*cases, slots=400, repeats=3):
    """Clock time and CPU time of a slot in each case, without the set-up and the first hundred slots.

    A case is a number of threads and overrides. The cases take turns, and the best time of each run counts.
    """

    def timed(threads, overrides, count):
        scenario = ss.load_scenario(dense_city(1, count * 0.0005), overrides)
        with mock.patch.dict(os.environ, OMP_NUM_THREADS=str(threads)):
            return clocked_s(lambda: ss.simulate(scenario))

    for case in cases:
        timed(*case, 10)
    times_s = [[[timed(*case, count) for count in (100, 100 + slots)] for case in cases] for _ in range(repeats)]
    best = np.min(times_s, axis=0)  # [cases, short and long, clocks]
    return ((best[:, 1] - best[:, 0]) / slots).T


def slot():
    clock_s, cpu_s = _further_slots_s((1, {}), (usable_cores(), {}), (1, LARGE))
    ours_s, _, large_s = cpu_s
    one_core_s, all_cores_s, _ = clock_s
    work = "a further slot: 21 sectors of 32 ports, 210 users who move, 12 sub-bands, 8 links each"
    yield at_least(work, ours_s, "Sionna SYS on a held channel", baseline_s("sionna_slot"), 20)
    yield at_least("that slot on all cores, by the clock", all_cores_s, "one", one_core_s, 1.6)
    large = dense_city(1, 0.5)
    large["hexagonal"]["sites"] = 19
    large["groups"][0]["count"] = 570
    peak_gb = run_alone(large)[1]
    line = at_most("a further slot of 57 sectors and 570 users", large_s, "21 sectors", ours_s, 3.3)
    yield line._replace(result=f"{line.result}, {peak_gb:.2f} GB", target="3.3×, 2 GB", met=line.met and peak_gb < 2)


def equal_work():
    _, (ours_s,) = _further_slots_s((1, {"radio.subcarriers": 48, "network.strong_links": 0}), slots=100)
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
