"""BS-VRs as intervals along the rows and columns of an array."""

import numpy as np

from scenario_sim.analysis.intervals import Intervals, observe
from scenario_sim.analysis.masks import visibility_masks
from scenario_sim.analysis.pairing import Lifetimes, pair_events
from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Floats, Ints
from scenario_sim.channel.antennas import Antenna, build_antenna
from scenario_sim.errors import InputError, Names, chosen, known, only
from scenario_sim.scenario.antennas import Array
from scenario_sim.store.reader import Run, takes_run


def antenna_of(run: Run, base_station: str) -> Antenna:
    """Without its pattern."""
    station = run.manifest["base_stations"][run.base_stations.index(base_station)]
    geometry = {key: value for key, value in run.manifest["arrays"][station["array"]].items() if "pattern" not in key}
    return build_antenna(Array(**geometry), SPEED_OF_LIGHT_MPS / run.seen_from(base_station).carrier_hz)


def element_edges_m(run: Run, base_station: str, along: str = "rows") -> Floats | None:
    """[port, 2]: the piece of its row or column that each port stands for. None unless the ports form such lines."""
    antenna = antenna_of(run, base_station)
    places_m, place = np.unique((antenna.axis_m if along == "rows" else antenna.up_m).round(9), return_inverse=True)
    if len(places_m) < 2 or (np.diff(antenna.axis_m.round(9)) < 0).any():
        return None
    middles_m = (places_m[:-1] + places_m[1:]) / 2
    edges_m = np.concatenate([[2 * places_m[0] - middles_m[0]], middles_m, [2 * places_m[-1] - middles_m[-1]]])
    return np.column_stack([edges_m[place], edges_m[place + 1]])


def along_array(
    run: Run, base_station: str, clusters: Lifetimes, window: Ints, windows: int, min_length_m: float, along: str
) -> Intervals | None:
    """window: [cluster]. With discs, each is repeated for every row or column."""
    if (edges_m := element_edges_m(run, base_station, along)) is None:
        return None
    seen = clusters.first_element >= 0
    span_m = [edges_m.min(), edges_m.max()]
    clusters = clusters.take(seen)
    window = window[seen]
    if along == "rows" and not run.scenario.environment.has_array_discs:
        start_m = edges_m[clusters.first_element, 0]
        end_m = edges_m[clusters.last_element, 1]
        return observe(start_m, end_m, np.tile(span_m, (windows, 1)), min_length_m, window)
    antenna = antenna_of(run, base_station)
    (ids, masks) = visibility_masks(run, base_station)
    line = np.unique((antenna.up_m if along == "rows" else antenna.axis_m).round(9), return_inverse=True)[1]
    lines = line.max() + 1
    own = np.searchsorted(ids, clusters.cluster_id)
    start_m, end_m = np.empty((2, lines, len(clusters)))
    for number in range(lines):
        inside = masks[:, line == number]
        pieces_m = edges_m[line == number]
        start_m[number] = np.where(inside, pieces_m[:, 0], np.inf).min(axis=1)[own]
        end_m[number] = np.where(inside, pieces_m[:, 1], -np.inf).max(axis=1)[own]
    line, cluster = np.nonzero(start_m < end_m)
    ends_m = (start_m[line, cluster], end_m[line, cluster])
    rows = window[cluster] * lines + line
    return observe(*ends_m, np.tile(span_m, (windows * lines, 1)), min_length_m, rows, clusters.cluster_id[cluster])


@takes_run
def array_intervals(
    run: Run, base_station: str | None = None, min_length_m: float = 0.0, *, user: Names = None, along: str = "rows"
) -> Intervals:
    """BS-VRs along the array, to the nearest element. Each user is one window: the clusters that it sees on arrival.

    along: "rows" or "columns". With discs, each row or column is a window of its own for each user.
    """
    name = only("base station", base_station, run.base_stations, run)
    along = known("line", along, ["rows", "columns"], run)
    rows = {each: row for row, each in enumerate(run.users)}
    lives = pair_events(run, user, name, ["cluster"])
    users = sorted(rows[each] for each in chosen("user", user, run.users, run))
    lives = lives.take(lives.start_s == np.array([each["arrive_s"] for each in run.manifest["users"]])[lives.user])
    intervals = along_array(run, name, lives, np.searchsorted(users, lives.user), len(users), min_length_m, along)
    if intervals is None:
        raise InputError(
            f"{run}: the elements of {name!r} do not run along one axis in {along}. Use a linear or planar array."
        )
    return intervals
