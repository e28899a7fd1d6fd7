"""The network against theory, reference curves and 3GPP's trends. Experiments take what those of `standard` take."""

from collections.abc import Callable

from scenario_sim.validation.findings import Outcome
from scenario_sim.validation.network import capacity, combining, links, mobility, throughput, urban_grid
from scenario_sim.validation.reference import Reference

EXPERIMENTS: dict[str, Callable[[int, int, Reference], Outcome]] = {
    "queueing": links.queueing,
    "block-errors": links.block_errors,
    "combining": combining.combining,
    "handover-sets": mobility.handover_sets,
    "ns3-grid": urban_grid.against_ns3,
    "imt-downlink": throughput.imt_downlink,
    "imt-uplink": throughput.imt_uplink,
    "nrsls": throughput.nrsls,
    "free-rank": capacity.free_rank,
    "shortcuts": capacity.shortcuts,
}
