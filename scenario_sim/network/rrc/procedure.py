"""The settings of the handover procedure, what can happen to a connection, and the figures that count it."""

from collections import Counter
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from scenario_sim.network.radio.budget import require_within
from scenario_sim.scenario.handover import Handover

# By cause. The first three are the handover failures of TR 36.839.
FAILURE_KINDS = {
    "command": "failures_at_command",
    "pending": "failures_while_pending",
    "target": "failures_at_target",
    "link": "failures_outside_handover",
}


@dataclass(frozen=True)
class Procedure:
    """The timers and thresholds around a handover rule's decision."""

    filter_coefficient: float = 0.0
    """k of the layer-3 filter; 0 turns it off."""
    interruption_s: float = 0.05
    q_out_db: float = -8.0
    q_in_db: float = -6.0
    t310_s: float = 1.0
    reestablishment_s: float = 0.2
    ping_pong_s: float = 1.0
    preparation_s: float = 0.0
    """From the decision to the command."""
    lose_commands: bool = False
    """Whether a command that is sent while T310 runs is lost. It counts as a failure either way."""
    preparation_offset_db: float | None = None
    """Makes handover conditional: a cell whose RSRP exceeds the serving one's by this is prepared ahead."""

    def __post_init__(self) -> None:
        times = ("interruption_s", "t310_s", "reestablishment_s", "ping_pong_s", "preparation_s")
        require_within(self, **dict.fromkeys(times, (0, 1e6)), preparation_offset_db=(-1e3, 1e3))
        require_within(self, filter_coefficient=(0, 40), q_out_db=(-1e3, 1e3), q_in_db=(self.q_out_db, 1e3))

    @classmethod
    def of(cls, given: Handover) -> "Procedure":
        return cls(**{each.name: getattr(given, each.name) for each in fields(cls)})


class Change(NamedTuple):
    """Something that happened to a connection. A cell of −1 is none."""

    time_s: float
    row: int
    event: str
    source: int
    target: int
    cause: str | None = None
    stay_s: float | None = None
    ping_pong: bool = False


def connection_figures(totals: Counter[str]) -> dict[str, Any]:
    """totals: of events by name, and of seconds. docs/network.md defines each figure."""
    failed = totals["command"] + totals["pending"] + totals["target"]
    minutes = totals["user_s"] / 60
    counts = {
        "handovers": totals["handover"],
        "ping_pongs": totals["ping_pong"],
        "failures": totals["failure"],
        "lost_commands": totals["lost-command"],
    }
    return {
        **{f"{name}_per_user_minute": count / minutes if minutes else None for name, count in counts.items()},
        **counts,
        "mean_time_of_stay_s": totals["stay_s"] / totals["stays"] if totals["stays"] else None,
        "outage_s": round(float(totals["outage_s"]), 9),
        "user_time_s": round(float(totals["user_s"]), 6),
        **{name: totals[cause] for cause, name in FAILURE_KINDS.items()},
        "handover_failures": failed,
        "handover_failure_rate": failed / (failed + totals["successes"]) if failed + totals["successes"] else None,
        "preparations": totals["preparations"],
    }
