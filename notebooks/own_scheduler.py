# %% [markdown]
# # Your own scheduler against the baselines
# A scheduler is an object with `select(slot)`. This one serves the shortest queues first.

# %%
import numpy as np
import pandas as pd

import scenario_sim as ss


class ShortestFirst:
    def select(self, slot):
        return np.argsort(np.argsort(slot.queued_bytes)) < slot.useful_users


cell = {
    "duration_s": 0.5,
    "environment": {"preset": "urban-micro"},
    "radio": {"subcarriers": 4},
    "base_stations": [{"name": "mast", "position_m": [0, 0, 10], "array": {"elements": 4, "pattern": "sector"}}],
    "groups": [
        {"name": "walker", "count": 8, "model": {"kind": "random-waypoint", "area": {"box_m": [-80, 30, 80, 150]}}}
    ],
    "network": {"slot_s": 0.001, "traffic": {"kind": "ftp", "file_bytes": 100_000, "rate_per_s": 10}},
}

# %% [markdown]
# Within a seed, every policy meets the same channels and arrivals. For a paper, use `ss.sweep` over many seeds, and
# `analysis.compare` for the intervals.

# %%
policies = {"round robin": "round-robin", "proportional fair": "proportional-fair", "shortest first": ShortestFirst()}
runs = {name: ss.simulate(ss.load_scenario(cell, {"network.scheduler": own})) for name, own in policies.items()}
pd.DataFrame({name: run.network for name, run in runs.items()}).loc[["mean_delay_s", "p95_delay_s", "mean_load"]]
