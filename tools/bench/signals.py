"""A signal through a moving channel, against SciPy with a fixed filter."""

import tempfile

import numpy as np
from scipy.signal import oaconvolve

import scenario_sim as ss
from scenario_sim.exports import export, receive
from tools.bench.measuring import at_most, best_s

RATE_HZ = 30.72e6


def against_a_fixed_filter():
    sent = np.random.default_rng(0).standard_normal((int(RATE_HZ / 4), 2), np.float32).view(np.complex64)[:, 0]
    for speed_mps in (1.4, 14, 30):
        route = {"kind": "waypoints", "points_m": [[200, 30], [200 + speed_mps, 30]], "speed_mps": speed_mps}
        scenario = {
            "duration_s": 0.5,
            "environment": {"preset": "urban-macro", "los": "never"},
            "base_stations": [{"name": "bs0", "position_m": [0, 0, 25]}],
            "users": [{"name": "u0", "route": route}],
        }
        with tempfile.TemporaryDirectory() as folder:
            run = ss.simulate(ss.load_scenario(scenario), f"{folder}/run")
            export(run, f"{folder}/taps.npz", "taps", sample_rate_hz=RATE_HZ, time_s=(0, 0))
            taps = np.load(f"{folder}/taps.npz")["taps"].ravel()
            times_s = best_s(lambda run=run: receive(run, sent, RATE_HZ), lambda taps=taps: oaconvolve(sent, taps))
        work = f"0.25 s at 30.72 Msample/s through {len(taps)} taps, at {speed_mps} m/s"
        yield at_most(work, times_s[0], "`oaconvolve`", times_s[1], 2)
