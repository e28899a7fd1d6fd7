# %% [markdown]
# # Births and deaths on a route
# A user walks 15 m through a sports hall. Each MPC is born and dies where the route crosses its visibility region.

# %%
import scenario_sim as ss
from scenario_sim import analysis, report

scenario = ss.load_scenario(
    {
        "environment": {"preset": "sports-hall"},
        "base_stations": [{"name": "array", "position_m": [0, 0, 3]}],
        "users": [{"name": "walker", "route": {"kind": "waypoints", "points_m": [[0, 20], [15, 20]], "speed_mps": 1}}],
        "output": {"tables": ["events", "tracks"]},
    }
)
run = ss.simulate(scenario)
run.to_pandas("events", region="mpc").head()

# %% [markdown]
# The route's ends cut some lifetimes short. The fits allow for that.

# %%
found = analysis.analyze(run)
report.plot_lifetimes(found.intervals["mpc"], found.fits["mpc"])
found.to_pandas()
