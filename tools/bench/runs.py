"""Whole runs, from the scenario to committed Parquet."""

import compileall
import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import simpy
from quadriga_lib import arrayant
from quadriga_lib.channel import baseband_freq_response

import scenario_sim as ss
from scenario_sim.channel import direct
from tools.bench.kernels import links_of
from tools.bench.measuring import Line, best_s, campus, clocked_s, run_alone, walkers

BATCH = 40  # snapshots a call


def _quadriga(link):
    """Its synthesis of a batch, on all cores. It has no BS-VRs, so it gets the paths of the middle element."""
    geometry, (user, station) = link.geometry, link.ends
    gains, delays_s = (each[0, len(station) // 2] for each in direct.port_paths(geometry, 0, user, station))
    points_m = np.asfortranarray(geometry.scatterers.bs_m[gains != 0].T)
    power, lengths_m, omni = (
        np.abs(gains[gains != 0]) ** 2,
        delays_s[gains != 0] * 299_792_458,
        arrayant.generate("omni", 10),
    )
    array = omni | {key: np.repeat(omni[key], len(station), axis=2) for key in omni if key.startswith("e_")}
    array |= {
        "element_pos": station.offsets_m.T,
        "coupling_re": np.eye(len(station)),
        "coupling_im": 0 * np.eye(len(station)),
    }
    matrices, ends = (
        np.outer(np.eye(8)[0], np.ones(len(power))),
        (geometry.site_m[0], np.zeros(3), geometry.poses.position_m[0], np.zeros(3)),
    )

    def synthesise():
        arguments = array, omni, points_m, points_m, power, lengths_m, matrices, *ends, 2.6e9
        snapshots = [arrayant.get_channels_spherical(*arguments, complex=True) for _ in range(BATCH)]
        baseband_freq_response([each[0] for each in snapshots], [each[1] for each in snapshots], 50e6, 257)

    return synthesise


def to_disk(scenario, folder):
    """The runs pile up in `folder`, so that deleting one is never timed."""
    return lambda: ss.simulate(ss.load_scenario(scenario), tempfile.mkdtemp(dir=folder))


def _bare_write(folder, size_bytes):
    piece = np.random.default_rng(0).bytes(2**22)
    with Path(folder, "bare").open("wb") as file:
        for _ in range(size_bytes // len(piece)):
            file.write(piece)
        os.fsync(file.fileno())


def _median_line(work, ours_ms, theirs_ms, target=None):
    ratios = theirs_ms / ours_ms
    return Line(
        work,
        f"{np.median(ours_ms):.2f} ms",
        f"quadriga-lib {np.median(theirs_ms):.1f} ms",
        f"{np.median(ratios):.0f}× faster ({ratios.min():.0f} to {ratios.max():.0f})",
        f"{target}×" if target else "",
        bool(np.median(ratios) >= target) if target else None,
    )


def whole_run():
    links = [_quadriga(link) for link in links_of(campus(5), 1)][::3]
    snapshots = 9 * 501
    rounds = []
    for _ in range(6):  # The first loads the kernels.
        with tempfile.TemporaryDirectory() as folder:
            stored_s = clocked_s(to_disk(campus(5), folder)) / snapshots
            disk_s = clocked_s(functools.partial(_bare_write, folder, snapshots * 8 * 128 * 257)) / snapshots
        unstored_s = clocked_s(lambda: sum(1 for _ in ss.iter_snapshots(ss.load_scenario(campus(5))))) / snapshots
        rounds.append([stored_s, unstored_s, disk_s, np.mean([clocked_s(link) for link in links], axis=0) / BATCH])
    stored, unstored, disk, theirs = 1e3 * np.array(rounds[1:]).transpose(
        1, 2, 0
    )  # [by the clock or in CPU time, round]
    yield _median_line(
        "whole run: 9 users, 128 × 257, 100 Hz, per link snapshot, by the clock", stored[0], theirs[0], 60
    )
    yield _median_line("the same in CPU time", stored[1], theirs[1])
    yield _median_line("the same without files, through `iter_snapshots`, by the clock", unstored[0], theirs[0])
    yield _median_line("its limit: only writing and syncing as many bytes, by the clock", disk[0], theirs[0])


def events_only():
    scenario = walkers("sports-hall", 9, 1200, [-20, 2, 20, 32], tables=["events"])

    def timeouts():
        env = simpy.Environment()
        env.process(env.timeout(1) for _ in range(500_000))
        env.run()

    with tempfile.TemporaryDirectory() as folder:
        events = to_disk(scenario, folder)().rows("events")
        ours_s, bare_s = best_s(to_disk(scenario, folder), timeouts, repeats=3)
    ours, bare = events / ours_s / 1e6, 0.5 / bare_s
    yield Line(
        f"events only, `sports-hall`, {events / 1e6:.1f} M events",
        f"{ours:.2f} M/s",
        f"SimPy {bare:.2f} M/s",
        f"{ours / bare:.1f}× faster",
        "1×",
        ours > bare,
    )


def city():
    scenario = {
        "duration_s": 60,
        "environment": {"preset": "semiurban-los"},
        "hexagonal": {"sites": 7, "site_distance_m": 250},
        "streets": {"manhattan": {"blocks": [7, 7], "block_m": [90, 80], "corner_m": [-315, -280]}},
        "groups": [
            {"name": mode, "count": 500, "model": {"kind": "street", "mode": mode}} for mode in ("walk", "drive")
        ],
        "output": {"snapshot_rate_hz": 5, "tables": ["links"]},
    }
    seconds, peak_gb, rows = run_alone(scenario)
    work = "500 walkers, 500 cars, 21 sectors, `links` at 5 Hz, 60 s"
    yield Line(
        work,
        f"{rows['links'] / seconds:,.0f} link snapshots/s",
        "",
        f"{seconds:.0f} s, {peak_gb:.2f} GB",
        "4 GB",
        peak_gb < 4,
    )


def start_up():
    def command(*arguments):
        return lambda: subprocess.run(arguments, check=True, capture_output=True)

    # An installed package has its bytecode, as the baseline's do. An editable one may lack it.
    compileall.compile_dir(Path(ss.__file__).parent, quiet=1)
    program, example = (
        Path(sys.executable).with_name("scenario-sim"),
        Path(__file__).parents[2] / "scenarios" / "nine-walkers.toml",
    )
    with tempfile.TemporaryDirectory() as folder:
        one = command(
            program,
            "run",
            example,
            "--out",
            folder,
            "--overwrite",
            "--set",
            "duration_s=0",
            "--set",
            "groups.0.count=1",
        )
        bare = command(sys.executable, "-c", "import numpy, pyarrow.parquet, shapely, simpy")
        bare_s, help_s, run_s = best_s(bare, command(program, "--help"), one, repeats=7, clock=time.perf_counter)
    for work, seconds, limit in (("`scenario-sim --help`", help_s, 1), ("a one-snapshot run", run_s, 5)):
        yield Line(
            work,
            f"{seconds:.2f} s",
            f"imports {bare_s:.2f} s",
            f"{seconds / bare_s:.1f}× the time",
            f"{limit}×",
            seconds <= limit * bare_s,
        )


def first_run():
    """With an empty kernel cache, as after an install."""
    program = Path(sys.executable).with_name("scenario-sim")
    example = Path(__file__).parents[2] / "scenarios" / "nine-walkers.toml"
    with tempfile.TemporaryDirectory() as folder:
        command = [program, "run", example, "--out", f"{folder}/run", "--set", "duration_s=0.1"]
        empty = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        seconds = clocked_s(lambda: subprocess.run(command, check=True, capture_output=True, env=empty))[0]
    yield Line(
        "the start of a first `run` of `nine-walkers`, by the clock", f"{seconds:.0f} s", "", "", "20 s", seconds <= 20
    )
