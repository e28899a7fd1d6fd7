# %% [markdown]
# # A handover study on a tuned drive test
# We make up a drive test from one world, so that this runs anywhere. Put your own file in its place.

# %%
import tempfile
from pathlib import Path

import scenario_sim as ss
from scenario_sim import studies

folder = Path(tempfile.mkdtemp())
loop = {"kind": "waypoints", "points_m": [[80, 60], [720, 60], [720, -90], [80, -90], [80, 60]], "speed_mps": 14}
road = {
    "environment": {"preset": "urban-macro", "los": "blended", "multipath": False},
    "base_stations": [{"name": "west", "position_m": [0, 0, 25]}, {"name": "east", "position_m": [800, 0, 25]}],
    "users": [{"name": "car", "route": loop}],
    "output": {"snapshot_rate_hz": 10, "tables": ["tracks", "links"]},
}
truth = ss.simulate(ss.load_scenario(road, {"seed": 99}))
drive = truth.to_pandas("links").merge(truth.to_pandas("tracks"), on="time_s").sort_values("time_s")
drive["rsrp_dbm"] = drive["gain_db"] + 8.75  # 40 dBm over 1,333 subcarriers
drive[["x_m", "y_m", "base_station", "rsrp_dbm"]].to_csv(folder / "drive.csv", index=False)

# %%
tuning = ss.tune(ss.load_scenario(road), folder / "drive.csv")
tuned = tuning.save(folder / "tuned.toml")
tuning.to_pandas()

# %% [markdown]
# Every seed of the tuned scenario agrees with the drive test along its road. Hysteresis trades handovers for outage.

# %%
rules = [studies.A3(hysteresis_db=each) for each in (0, 3, 6)]
studies.handover(ss.simulate(tuned), rules).to_pandas()[["case", "handovers", "ping_pongs", "outage_s"]]
