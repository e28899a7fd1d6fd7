"""Turn a walker back when it loses the LOS. Run it with `python reroute.py`."""

from pathlib import Path

import scenario_sim as ss

sim = ss.Simulation(ss.load_scenario(Path(__file__).with_suffix(".toml")))


def keep_in_sight(user):
    while True:
        yield sim.wait_for(user=user, region="los", action="exit", cause="boundary")
        x, y, _ = sim.position(user)
        print(f"{user} lost the LOS at {sim.now:.2f} s, at x = {x:.2f} m, and turns back")
        sim.reroute(user, {"kind": "waypoints", "points_m": [[x - 30, y + 10]], "speed_mps": 2.0})


sim.env.process(keep_in_sight("walker"))
los = sim.run().table("links")["los"].to_pylist()
print(f"LOS in {sum(los)} of {len(los)} snapshots")
