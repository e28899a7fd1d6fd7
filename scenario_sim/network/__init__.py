"""Traffic, measurement, handover, scheduling, precoding and link adaptation. docs/network.md is the guide."""

from scenario_sim.network.policies import (
    CellReport,
    HandoverRule,
    Precoder,
    Report,
    Scheduler,
    SleepPolicy,
    Slot,
    TrafficSource,
)

__all__ = ["CellReport", "HandoverRule", "Precoder", "Report", "Scheduler", "SleepPolicy", "Slot", "TrafficSource"]
