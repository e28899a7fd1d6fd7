"""A video client that asks for one second of video at a time, at the rate that its last download allows."""

from pathlib import Path

import simpy

import scenario_sim as ss

RATES_BPS = (0.5e6, 1e6, 2.5e6, 5e6, 8e6, 16e6)

env = simpy.Environment()
sim = ss.Simulation(ss.load_scenario(Path(__file__).with_suffix(".toml")), env=env)


def watch(user):
    rate_bps = RATES_BPS[0]
    while True:
        asked_s = env.now
        yield sim.network.send(user, 200, direction="uplink")
        segment = yield sim.network.send(user, int(rate_bps / 8))
        if segment.delivered_s is None:
            return
        taken_s = env.now - asked_s
        print(
            f"{asked_s:5.1f} s: {rate_bps / 1e6:4.1f} Mbit/s from {sim.network.serving_cell(user)}, in {taken_s:.2f} s"
        )
        rate_bps = max([rate for rate in RATES_BPS if rate < 0.7 * rate_bps / taken_s], default=RATES_BPS[0])
        yield env.timeout(max(1 - taken_s, 0))
        if env.now >= sim.duration_s:
            return


def note_handovers():
    while True:
        for row in (yield sim.network.wait_for(event="handover")):
            print(f"{row.time_s:5.1f} s: handover from {row.source} to {row.target}")


env.process(watch("car"))
env.process(note_handovers())
env.run()
print(f"Mean rate: {sim.close().network['downlink']['throughput_bps'] / 1e6:.1f} Mbit/s")
