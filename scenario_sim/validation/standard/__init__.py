"""The standard presets against 3GPP TR 38.901 and its calibration, run through the simulator.

Each experiment takes a seed, an effort that multiplies its sample sizes, and the reference data.
"""

from collections.abc import Callable

from scenario_sim.validation.findings import Outcome
from scenario_sim.validation.reference import Reference
from scenario_sim.validation.standard import continuity, drives, geometry, level, multipath, spreads

EXPERIMENTS: dict[str, Callable[[int, int, Reference], Outcome]] = {
    "path-loss": level.path_loss,
    "los": level.los_probability,
    "shadowing": level.shadowing,
    "geometry": geometry.calibration,
    "spreads": spreads.spreads,
    "causality": continuity.causality,
    "smoothness": continuity.smoothness,
    "steps": drives.steps,
    "blended": geometry.blended,
    "imt-geometry": multipath.imt_geometry,
    "full": multipath.full_calibration,
}
