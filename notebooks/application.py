# %% [markdown]
# # A SimPy application on the network
# A client asks for a page, waits for it, and thinks. Its process runs on the network's own clock.

# %%
import pandas as pd

import scenario_sim as ss

scenario = ss.load_scenario(
    {
        "duration_s": 1,
        "environment": {"preset": "urban-micro"},
        "radio": {"subcarriers": 4},
        "base_stations": [{"name": "mast", "position_m": [0, 0, 10], "array": {"elements": 4}}],
        "users": [{"name": "phone", "route": {"kind": "static", "position_m": [30, 80]}}],
        "network": {"direction": "tdd", "traffic": "none"},
    }
)
sim = ss.Simulation(scenario)
pages = []


def browse(user):
    for size in (10_000, 100_000, 1_000_000):
        asked_s = sim.now
        yield sim.network.send(user, 300, direction="uplink")
        page = yield sim.network.send(user, size)
        pages.append({"bytes": size, "waited_s": page.delivered_s - asked_s})
        yield sim.env.timeout(0.1)


sim.env.process(browse("phone"))
sim.run()

# %% [markdown]
# The smallest page waits mostly for the TDD pattern, and the largest for the link's capacity.

# %%
pd.DataFrame(pages)
