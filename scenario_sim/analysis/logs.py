"""Lifetimes, counts and intervals from a run's event log."""

import numpy as np
import pyarrow as pa

from scenario_sim.analysis.intervals import Intervals, observe
from scenario_sim.analysis.pairing import CENSORING, Lifetimes, one_per_site, pair_events
from scenario_sim.arrays import Floats, Ints
from scenario_sim.engine.intervals import CLUSTER, LINK, REGIONS
from scenario_sim.errors import Names, chosen, known
from scenario_sim.store.reader import Run, takes_run
from scenario_sim.store.schemas import labels, words


def _rows(run: Run, kind: str, names: Names, choices: list[str]) -> Ints:
    number = {name: row for row, name in enumerate(choices)}
    return np.sort([number[name] for name in chosen(kind, names, choices, run)])


@takes_run
def lifetimes(run: Run, region: str = "mpc", *, user: Names = None, base_station: Names = None) -> pa.Table:
    """One row per enter and its exit. `censoring` says which ends the link's start or end cut off.

    Without `base_station`, the first of each site stands for its sectors.
    """
    lives = pair_events(run, user, base_station, [region])
    columns = {
        "user": labels(words(run.users), lives.user),
        "base_station": labels(words(run.base_stations), lives.station),
    }
    columns["cluster_id"] = pa.array(lives.cluster_id, mask=lives.region < CLUSTER)
    columns |= {
        name: pa.array(v := vars(lives)[name], mask=v < 0) for name in ("mpc_id", "first_element", "last_element")
    }
    columns |= {name: vars(lives)[name] for name in ("start_s", "end_s", "start_m", "end_m")}
    columns |= {"lifetime_s": lives.end_s - lives.start_s, "lifetime_m": lives.end_m - lives.start_m}
    return pa.table(columns | {"censoring": labels(words(CENSORING), lives.censoring)})


def link_windows(run: Run, lives: Lifetimes, user: Names, base_station: Names) -> tuple[Ints, Floats, Floats]:
    """For each time that a link is up: its number, and its [start, end] in seconds and in metres. Sorted."""
    stations = len(run.base_stations)
    if run.scenario.links_come_and_go:
        up = lives.take(lives.region == LINK)
        up = up.take(np.lexsort((up.station, up.user)))
        return (
            up.user.astype(int) * stations + up.station,
            np.column_stack([up.start_s, up.end_s]),
            np.column_stack([up.start_m, up.end_m]),
        )
    names = one_per_site(run) if base_station is None else base_station
    users, own = _rows(run, "user", user, run.users), _rows(run, "base station", names, run.base_stations)
    stays = np.array([(each["arrive_s"], each["leave_s"], 0.0, each["distance_m"]) for each in run.manifest["users"]])
    stays = np.repeat(stays[users], len(own), axis=0)
    return (users[:, None] * stations + own).ravel(), stays[:, :2], stays[:, 2:]


def along_routes(run: Run, lives: Lifetimes, windows: tuple[Ints, Floats, Floats], min_length_m: float) -> Intervals:
    links, spans_s, spans_m = windows
    own = lives.user.astype(int) * len(run.base_stations) + lives.station
    if len(np.unique(links)) == len(links):
        rows = np.searchsorted(links, own)
    else:
        # Complex numbers sort by real part and then by imaginary part.
        rows = np.searchsorted(links + 1j * spans_s[:, 0], own + 1j * lives.start_s, side="right") - 1
    # Local clusters, whose ids are negative, tile the ground: it is their MPCs that come at random.
    group = np.where(lives.cluster_id < 0, lives.cluster_id - lives.mpc_id.astype(np.int64) * 2**32, lives.cluster_id)
    return observe(
        lives.start_m, lives.end_m, spans_m, min_length_m, rows, group if (lives.region >= CLUSTER).all() else None
    )


@takes_run
def route_intervals(
    run: Run, region: str = "mpc", min_length_m: float = 0.0, *, user: Names = None, base_station: Names = None
) -> Intervals:
    """Lifetimes along the routes, for the estimators. Each time that a link is up is one window."""
    lives = pair_events(run, user, base_station, [region, "link"])
    own = lives.take(lives.region == REGIONS.index(region))
    return along_routes(run, own, link_windows(run, lives, user, base_station), min_length_m)


@takes_run
def active_counts(run: Run, region: str = "mpc", user: str | None = None, base_station: str | None = None) -> pa.Table:
    """time_s, distance_m and the count from then on. The last row holds the count with which the route ends."""
    link = run.link(user, base_station)
    events = run.table("events", user=link[0], base_station=link[1], region=known("region", region, REGIONS, run))
    times_s, action, cause = (np.asarray(events[name]) for name in ("time_s", "action", "cause"))
    leaving = (cause == "end") & (times_s == run.manifest["users"][run.users.index(link[0])]["leave_s"])
    counts, last = np.cumsum(np.where(action == "enter", 1, -1) * ~leaving), np.diff(times_s, append=np.inf) > 0
    return pa.table(
        {"time_s": times_s[last], "distance_m": np.asarray(events["distance_m"])[last], "count": counts[last]}
    )
