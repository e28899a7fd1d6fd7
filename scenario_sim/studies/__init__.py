"""Scheduling, handover and coverage studies. docs/studies.md is the guide."""

from scenario_sim.network.mac.schedulers import SCHEDULERS
from scenario_sim.network.policies import HandoverRule, Report, Scheduler, Slot
from scenario_sim.network.radio.budget import LinkBudget
from scenario_sim.network.rrc.events import A3
from scenario_sim.network.rrc.procedure import Procedure
from scenario_sim.studies.handovers import handover
from scenario_sim.studies.maps import Coverage, coverage
from scenario_sim.studies.results import Result
from scenario_sim.studies.scheduling import Transmission, schedule

__all__ = [
    "A3",
    "SCHEDULERS",
    "Coverage",
    "HandoverRule",
    "LinkBudget",
    "Procedure",
    "Report",
    "Result",
    "Scheduler",
    "Slot",
    "Transmission",
    "coverage",
    "handover",
    "schedule",
]
