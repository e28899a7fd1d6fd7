"""The handover environment against mobile-env, and a shuffled epoch against a sequential one."""

import functools
import tempfile

import numpy as np

import scenario_sim as ss
from scenario_sim.learning import ChannelWindows, HandoverEnv
from tools.bench.measuring import at_least, at_most, baseline_s, best_s, walkers

_STEPS = 100  # in an episode, as in mobile-env


def _episodes(env):
    env.action_space.seed(0)
    for seed in range(2):
        env.reset(seed=seed)
        while not env.step(env.action_space.sample())[3]:
            pass


def steps():
    theirs_s = baseline_s("mobile_env_steps")
    for multipath, factor in ((False, 20), (True, 12)):
        scenario = {
            "duration_s": _STEPS / 10,
            "environment": {"preset": "urban-micro", "multipath": multipath},
            "hexagonal": {
                "sites": 13,
                "sectors": 1,
                "site_distance_m": 200,
                "height_m": 10,
                "array": {"pattern": "isotropic"},
            },
            "groups": [{"name": "user", "count": 30, "model": {"kind": "random-waypoint", "speed_mps": 1.5}}],
        }
        (ours_s,) = best_s(functools.partial(_episodes, HandoverEnv(scenario)), repeats=3)
        work = f"a step of `Handover-v0` with{'' if multipath else 'out'} multipath: 13 cells, 30 users"
        yield at_least(work, ours_s / (2 * _STEPS), "mobile-env", theirs_s, factor)


def dataset():
    with tempfile.TemporaryDirectory() as folder:
        run = ss.simulate(
            ss.load_scenario(walkers("urban-micro", 16, 10, [-50, 30, 50, 90], {"elements": 32}, {"subcarriers": 64})),
            folder,
        )
        windows = ChannelWindows(run, 8, 2)
        orders = np.random.default_rng(0).permutation(len(windows)), np.arange(len(windows))
        shuffled_s, ordered_s = best_s(
            *(lambda order=order: sum(len(windows[at]) for at in order) for order in orders), repeats=3
        )
    yield at_most(f"a shuffled epoch of {len(windows):,} windows, 10 × 32 × 64", shuffled_s, "in order", ordered_s, 3)
