"""A3 handovers of cars on an urban grid, against ns-3 with 5G-LENA."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from scenario_sim.arrays import Floats
from scenario_sim.streams import generator
from scenario_sim.validation.findings import Finding, Outcome, Panel, Series, at_least, noted, quietly
from scenario_sim.validation.reference import Reference

_SPACINGS_M = (200, 400)
_SPEEDS_MPS = (16.0, 30.0)
_BLOCK_M = np.array([433.0, 250.0])
_HALF_STREET_M = 10.0
_CARS = 20
_SETTLING_S = 60.0
_NS3_SIGMA_DB = 7.0  # ns-3 uses it on every link under 6 GHz, where TR 38.901 has 4 dB in LOS and 7.82 in NLOS.


def _drive_m(random: np.random.Generator, length_m: float) -> list[list[float]]:
    """From a uniform place on the streets. At a crossing, straight on is twice as likely as a left or a right turn."""
    axis = int(random.random() > _BLOCK_M[0] / _BLOCK_M.sum())
    heading = np.eye(2)[axis] * random.choice([-1, 1])
    place = np.where(heading, random.uniform(-1, 1), random.integers(-1, 2))
    points = [place]
    place = np.where(heading > 0, np.ceil(place), np.floor(place))
    while len(points) < length_m / _BLOCK_M.min() + 3:
        points.append(place)
        ways = np.array([heading, heading[::-1], -heading[::-1]])
        odds = np.array([2, 1, 1]) * (np.abs(place + ways) <= 1).all(axis=1)
        heading = ways[random.choice(3, p=odds / odds.sum())]
        place = place + heading
    return (np.array(points) * _BLOCK_M).tolist()  # type: ignore[no-any-return]


def urban_grid(seed: int, spacing_m: float, speed_mps: float, duration_s: float) -> dict[str, Any]:
    random = generator(seed, "grid", int(spacing_m), int(speed_mps))
    routes = [
        {"kind": "waypoints", "points_m": _drive_m(random, speed_mps * duration_s), "speed_mps": speed_mps}
        for _ in range(_CARS)
    ]
    sites_m = [
        (0, 0),
        (spacing_m, 0),
        (-spacing_m, 0),
        *itertools.product((-spacing_m / 2, spacing_m / 2), (-250, 250)),
    ]
    near_m = np.full(2, _HALF_STREET_M)
    far_m = _BLOCK_M - _HALF_STREET_M
    blocks = [shapely.box(*near_m * signs, *far_m * signs) for signs in itertools.product((-1, 1), repeat=2)]
    handover = {"offset_db": 0, "report_period_s": 0.2, "filter_coefficient": 4, "preparation_s": 0.05}
    return {
        "seed": seed,
        "duration_s": duration_s,
        "environment": {"preset": "urban-micro", "multipath": False, "state_transition_m": 0.01},
        "radio": {"carrier_hz": 3.5e9, "bandwidth_hz": 10e6},
        "base_stations": [{"name": f"bs{number}", "position_m": [*xy, 10]} for number, xy in enumerate(sites_m)],
        "buildings": {"footprints_m": blocks, "height_m": 20},
        "users": [{"name": f"car{number}", "route": route, "in_car": True} for number, route in enumerate(routes)],
        "network": {
            "slot_s": 0.001,
            "power_dbm": 40,
            "noise_figure_db": 5,
            "traffic": "none",
            "warm_up_s": _SETTLING_S,
            "measurement": {"period_s": 0.2, "error_db": 0, "load": 0.01},  # Its cells are nearly idle.
            "handover": handover | {"interruption_s": 0.004, "reestablishment_s": 0.09},
        },
        "output": {"tables": ["handovers"]},
    }


def _rates(seed: int, settings: Sequence[tuple[float, float]], duration_s: float, sigma_db: float | None) -> Floats:
    """[setting, 2]: commands and lost links for each user-minute, as the mean over the four conditions."""
    rates = []
    for spacing_m, speed_mps in itertools.product(_SPACINGS_M, _SPEEDS_MPS):
        case = urban_grid(seed, spacing_m, speed_mps, duration_s)
        for hysteresis_db, trigger_ms in settings:
            keys = {
                "network.handover.hysteresis_db": hysteresis_db,
                "network.handover.time_to_trigger_s": trigger_ms / 1e3,
            }
            figures = quietly(case, keys | {"environment.shadow_fading_sigma_db": sigma_db}).network or {}
            commands = figures["handovers_per_user_minute"] + figures["lost_commands_per_user_minute"]
            rates.append((commands, figures["failures_per_user_minute"]))
    return np.asarray(np.reshape(rates, (-1, len(settings), 2)).mean(axis=0))


def against_ns3(seed: int, effort: int, reference: Reference) -> Outcome:
    from scipy import stats

    rows = defaultdict(list)
    for row in reference.rows("handover_ns3_urban_grid"):
        rows[row["hysteresis_db"], row["ttt_ms"]].append((row["handovers_per_user_min"], row["failures_per_user_min"]))
    theirs = np.array([np.mean(each, axis=0) for each in rows.values()])
    duration_s = _SETTLING_S + 18 * effort
    ours = _rates(seed, list(rows), duration_s, _NS3_SIGMA_DB)
    standard = _rates(seed, list(rows), duration_s, None)
    ratio, usual = (float(np.median(each[:, 0] / theirs[:, 0])) for each in (ours, standard))
    remark = f"with ns-3's 7 dB of shadowing; {usual:.2f} with the standard's"
    failures = f"ns-3 has {theirs[:, 1].mean():.2f}; not fitted"
    findings = [
        Finding(
            "handovers over ns-3's, median of 24 settings", "0.8 to 1.25", ratio, None, 0.8 <= ratio <= 1.25, remark
        ),
        at_least("rank correlation with ns-3's handovers", 0.9, [float(stats.spearmanr(ours[:, 0], theirs[:, 0])[0])]),
        noted("lost connections a user-minute", float(ours[:, 1].mean()), failures),
    ]
    panels = [
        Panel(
            f"ns-3: {name} a user-minute",
            "ours",
            [
                Series("equal", np.sort(theirs[:, column]), np.sort(theirs[:, column]), "-", 2),
                Series("ns-3's shadowing", theirs[:, column], ours[:, column], "o"),
                Series("the standard's", theirs[:, column], standard[:, column], "x", 1),
            ],
        )
        for column, name in enumerate(("handovers", "lost connections"))
    ]
    return Outcome(findings, panels)
