"""Traffic, measurement, handover, scheduling, precoding and link adaptation. docs/network.md is the guide."""

from scenario_sim.network.mac.schedulers import Scheduler, Slot
from scenario_sim.network.mac.traffic import TrafficSource
from scenario_sim.network.phy.precoding import Precoder
from scenario_sim.network.rrc.events import HandoverRule, Report

__all__ = ["HandoverRule", "Precoder", "Report", "Scheduler", "Slot", "TrafficSource"]
