"""Clocks, peak memory, and the scenarios that several benchmarks use."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import scenario_sim as ss

# VmHWM starts afresh with each program, where getrusage would inherit the parent's peak.
_MEASURED = """
import json, re, sys, time
given = json.load(sys.stdin)
{setup}
start = time.perf_counter()
{work}
seconds = time.perf_counter() - start
print(seconds, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e9)
"""


class Line(NamedTuple):
    """A row of the table."""

    work: str
    ours: str
    baseline: str
    result: str
    target: str
    met: bool | None


def clocked_s(work):
    """By the clock, and in CPU time."""
    start_s = np.array([time.perf_counter(), time.process_time()])
    work()
    return np.array([time.perf_counter(), time.process_time()]) - start_s


def best_s(*works, repeats=5, clock=time.process_time):
    """The shortest CPU time of each. They take turns, so that a busy spell of the machine hits all alike."""
    times_s = [[] for _ in works]
    for _ in range(repeats):
        for work, own_s in zip(works, times_s, strict=True):
            start = clock()
            work()
            own_s.append(clock() - start)
    return [min(own_s) for own_s in times_s]


def at_most(work, ours_s, baseline, baseline_s, limit):
    return Line(
        work,
        f"{ours_s:.3g} s",
        f"{baseline} {baseline_s:.3g} s",
        f"{ours_s / baseline_s:.2f}× the time",
        f"{limit}×",
        ours_s <= limit * baseline_s,
    )


def at_least(work, ours_s, baseline, baseline_s, factor):
    return Line(
        work,
        f"{ours_s:.3g} s",
        f"{baseline} {baseline_s:.3g} s",
        f"{baseline_s / ours_s:.1f}× faster",
        f"{factor}×",
        baseline_s >= factor * ours_s,
    )


def baseline_s(script):
    """What a script beside this file prints. BENCH_PYTHON names an interpreter that has the `bench` extra."""
    command = [os.environ.get("BENCH_PYTHON", sys.executable), Path(__file__).with_name(f"{script}.py")]
    return float(subprocess.run(command, text=True, stdout=subprocess.PIPE, check=True).stdout.split()[-1])


def in_fresh_process(setup, work, given):
    """Seconds of `work`, and the peak memory in GB. Linux only."""
    code = _MEASURED.format(setup=setup, work=work)
    done = subprocess.run(
        [sys.executable, "-c", code], input=json.dumps(given), text=True, stdout=subprocess.PIPE, check=True
    )
    return tuple(map(float, done.stdout.split()))


def run_alone(scenario):
    """Seconds, peak GB and rows by table of a run to disk, after a short one has loaded the kernels."""
    with tempfile.TemporaryDirectory() as folder:
        warm = {"duration_s": 0, "groups.0.count": 1}
        if "network" in scenario:
            warm |= {"duration_s": 0.02, "network.warm_up_s": 0}
        setup = f"import scenario_sim as ss; ss.simulate(ss.load_scenario(given, {warm}))"
        seconds, peak_gb = in_fresh_process(setup, f"ss.simulate(ss.load_scenario(given), {folder!r})", scenario)
        run = ss.open_run(folder)
        return seconds, peak_gb, {name: run.rows(name) for name in run.tables}


def walkers(preset, count, duration_s, box_m, array=None, radio=None, tables=None, rate_hz=100):
    model = {"kind": "random-waypoint", "speed_mps": [1.2, 1.6], "area": {"box_m": box_m}}
    return {
        "seed": 1,
        "duration_s": duration_s,
        "environment": {"preset": preset},
        "radio": radio or {},
        "base_stations": [{"name": "bs0", "position_m": [0, 0, 10], "array": array or {}}],
        "groups": [{"name": "walker", "count": count, "model": model}],
        "output": {"snapshot_rate_hz": rate_hz} | ({"tables": tables} if tables else {}),
    }


WIDE = {"bandwidth_hz": 50e6, "subcarriers": 257}


def campus(duration_s, count=9, **changes):
    options = {"array": {"elements": 128, "spacing_m": 0.0577}, "radio": WIDE} | changes
    return walkers("outdoor-vla-nlos", count, duration_s, [-25, 40, 25, 75], **options)
