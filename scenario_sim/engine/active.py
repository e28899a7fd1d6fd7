"""A link's active set, which its enter and exit events keep up to date."""

from dataclasses import dataclass, field

from scenario_sim.engine.intervals import CLUSTER, MPC


@dataclass
class ActiveSet:
    """The clusters and MPCs that one link sees."""

    clusters: set[int] = field(default_factory=set)
    """Their ids."""
    mpcs: set[tuple[int, int]] = field(default_factory=set)
    """Pairs of cluster_id and mpc_id."""

    def update(self, region: int, exits: bool, cluster_id: int, mpc_id: int) -> None:
        """Takes in one event."""
        if region == CLUSTER:
            (self.clusters.discard if exits else self.clusters.add)(cluster_id)
        elif region == MPC:
            (self.mpcs.discard if exits else self.mpcs.add)((cluster_id, mpc_id))

    def copy(self) -> "ActiveSet":
        return ActiveSet(set(self.clusters), set(self.mpcs))
