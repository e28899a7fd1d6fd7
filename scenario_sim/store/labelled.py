"""A run as an xarray Dataset."""

from typing import Any

import numpy as np

from scenario_sim.errors import extra
from scenario_sim.store.selection import Selection
from scenario_sim.store.snapshots import codes

_LINK = ("user", "base_station", "time_s")


def _link_columns(selection: Selection) -> dict[str, Any]:
    """NaN where there is no link."""
    span_s = selection.times_s[0], selection.times_s[-1]
    links = selection.run.table("links", user=selection.users, base_station=selection.base_stations, time_s=span_s)
    at = codes(links["user"], selection.users), codes(links["base_station"], selection.base_stations)
    when = np.searchsorted(selection.times_s, links["time_s"])
    columns = {}
    for name in (name for name in links.column_names if name not in _LINK):
        values = np.full((len(selection.users), len(selection.base_stations), len(selection.times_s)), np.nan)
        values[(*at, when)] = links[name]
        columns[name] = _LINK, values
    return columns


def as_dataset(selection: Selection) -> Any:
    xarray = extra("xarray", "xarray", "to_xarray")
    run = selection.run
    axes = selection.axes()
    coordinates = dict(zip(_LINK, (selection.users, selection.base_stations, selection.times_s), strict=True))
    variables = {
        "user_position_m": (("user", "time_s", "axis"), axes["user_positions_m"]),
        "base_station_position_m": (("base_station", "axis"), axes["base_station_positions_m"]),
    } | (_link_columns(selection) if "links" in run.tables else {})
    if "snapshots" in run.tables:
        h = np.zeros(
            (len(selection.users), len(selection.base_stations), len(selection.times_s), *selection.link_shape),
            np.complex64,
        )
        for user, station, first, own in selection.blocks():
            h[user, station, first : first + len(own)] = own
        variables["H"] = (*_LINK, "user_port", "bs_port", "frequency_hz"), h
        coordinates |= {
            "frequency_hz": axes["frequencies_hz"],
            "user_port": np.arange(h.shape[3]),
            "bs_port": np.arange(h.shape[4]),
        }
    facts = {
        "carrier_hz": float(axes["carrier_hz"]),
        "preset": run.scenario.environment.preset,
        "seed": run.scenario.seed,
    }
    return xarray.Dataset(variables, coordinates | {"axis": ["x", "y", "z"]}, facts)
