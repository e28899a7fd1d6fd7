"""python -m tools.bench [NAME …] prints the table of docs/performance.md."""

import os
import platform
import sys
from pathlib import Path

from tools.bench import extensions, files, kernels, learning, live, network, runs, scaling, signals, standard, tuning

BENCHMARKS = {
    "whole-run": runs.whole_run,
    "kernel": kernels.shapes,
    "antennas": kernels.antennas,
    "live": live.against_stored,
    "standard": standard.presets,
    "coverage": standard.coverage,
    "network": network.slot,
    "equal-work": network.equal_work,
    "deployments": network.deployments,
    "network-memory": network.memory,
    "discs": extensions.discs,
    "blockers": extensions.blockers,
    "steps": learning.steps,
    "dataset": learning.dataset,
    "events": runs.events_only,
    "city": runs.city,
    "scaling": scaling.tenfold,
    "workers": scaling.workers,
    "start-up": runs.start_up,
    "first-run": runs.first_run,
    "analysis": files.analysis,
    "checksums": files.checking,
    "signals": signals.against_a_fixed_filter,
    "tuning": tuning.large_drive_tests,
    "fcd": files.fcd,
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from: {', '.join(BENCHMARKS)}.")
cpu = Path("/proc/cpuinfo")
names = (
    [line.partition(":")[2].strip() for line in cpu.read_text().splitlines() if "model name" in line]
    if cpu.exists()
    else []
)
print(f"{(names or [platform.processor()])[0]}, {os.cpu_count()} logical cores, Python {platform.python_version()}\n")
print("| work | ours | baseline | result | target | met |\n|---|---|---|---|---|---|")
for name in sys.argv[1:] or BENCHMARKS:
    for line in BENCHMARKS[name]():
        print(f"| {' | '.join(line[:-1])} | {({True: 'yes', False: '**no**', None: ''})[line.met]} |", flush=True)
