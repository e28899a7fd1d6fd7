"""The figures that a page opens with, and the line that it ends with."""

from typing import Any

import numpy as np

from scenario_sim.analysis import Analysis, Comparison
from scenario_sim.report.service import Service
from scenario_sim.store.figures import (
    KEY_FIGURES,
    PART_FIGURES,
    cell,
    key_figures,
    labelled,
    parts_of_summary,
    shown,
    title_of,
)
from scenario_sim.store.reader import Run

_SAMPLED_ROWS = 200_000
_PART_EVENTS = ("handovers_per_user_minute", "failures_per_user_minute")
_CHANNEL_ADDS = {
    "tracks": "routes, paths, angles and Doppler shifts",
    "events": "visibility regions, lifetimes and blockages",
    "links": "gains",
    "snapshots": "delay profiles and the power along the array",
}
_NETWORK_ADDS = {
    "tracks": "routes",
    "handovers": "handovers on the map",
    "measurements": "beams, and the levels and queues as the network saw them",
    "packets": "delays",
}


def _rounded(value: float | None) -> float | None:
    return value if value is None or isinstance(value, int) else float(f"{value:.3g}")


def _of_links(run: Run) -> dict[str, float | None]:
    step = run.rows("links") // _SAMPLED_ROWS + 1
    columns = ["gain_db", "delay_spread_s", "los"]
    parts = [np.column_stack(rows.columns)[::step] for rows in run.batches("links", columns=columns)]
    if not parts:
        return {}
    gain_db, spread_s, los = np.concatenate(parts).T
    figures = {
        "median gain (dB)": np.median(gain_db),
        "median delay spread (ns)": 1e9 * np.median(spread_s),
        "in LOS (%)": 100 * los.mean(),
    }
    return {name: float(value) for name, value in figures.items() if np.isfinite(value)}


def _of_events(summary: dict[str, Any]) -> dict[str, float | None]:
    figures = {"active clusters": summary["cluster"]["mean_active"], "active MPCs": summary["mpc"]["mean_active"]}
    figures["MPC births per m"] = summary["mpc"]["birth_rate_per_m"]
    figures = figures if figures["active MPCs"] else {}
    if blockage := summary.get("blockage"):
        figures["blockages per s"] = blockage["birth_rate_per_s"]
        figures["mean blockage (s)"] = blockage["lifetime_s"]["mean"]
    return figures


def headline_figures(run: Run, service: Service | None, analysis: Analysis | None) -> list[tuple[str, str]]:
    figures: dict[str, float | None] = {}
    for key, value in (key_figures(service.figures) if service else {}).items():
        moot = len(run.base_stations) == 1 and key.startswith(("handover", "ping"))
        if not moot and value is not None and key in KEY_FIGURES:
            label, factor = labelled(key)
            figures[label] = value * factor
    figures |= _of_links(run) if "links" in run.tables and not service else {}
    figures |= _of_events(analysis.summary) if analysis else {}
    figures = figures or {"distance travelled (m)": sum(user["distance_m"] for user in run.manifest["users"])}
    return [(name, cell(_rounded(value))) for name, value in figures.items() if value is not None]


def network_tables(run: Run) -> list[list[list[str]]]:
    """The figures of each group and direction, and of each carrier, where there are several."""
    summary = run.network or {}
    parts = parts_of_summary(summary)
    keys = [key for key in (*PART_FIGURES, *_PART_EVENTS) if any(key in own for own in parts.values())]
    by_part = [["", *(labelled(key)[0] for key in keys)]]
    for prefix, own in parts.items():
        values = (shown(key, own.get(key))[1] for key in keys)
        by_part.append([title_of(prefix).removesuffix(": "), *(cell(_rounded(value)) for value in values)])
    return [table for table in (by_part, _by_carrier(run, summary)) if len(table) > 2]


def _by_carrier(run: Run, summary: dict[str, Any]) -> list[list[str]]:
    if "energy" not in summary or "cell_load" not in summary:
        return []
    energy = summary["energy"]
    members: dict[float, list[str]] = {}
    for station in run.manifest["base_stations"]:
        members.setdefault(station.get("carrier_hz") or run.scenario.carrier_hz, []).append(station["name"])
    rows = [["carrier", "cells", "load (%)", "share of the bits (%)", "share of the energy (%)"]]
    for carrier_hz, names in sorted(members.items()):
        load = np.mean([summary["cell_load"][name] for name in names])
        shares = (sum(energy["cells"][name][key] for name in names) / (energy[key] or 1) for key in ("bits", "energy"))
        rows.append([f"{carrier_hz / 1e9:g} GHz", cell(len(names)), *(f"{100 * each:.0f}" for each in (load, *shares))])
    return rows


def sweep_table(comparison: Comparison) -> list[list[str]]:
    rows = [["", *(case.label for case in comparison.cases)]]
    for key in comparison.key_figures:
        label, factor = labelled(key)
        found = [case.figures.get(key) for case in comparison.cases]
        rows.append([label, *(each.text(factor) if each else "–" for each in found)])
    return rows


def further_tables(run: Run) -> str:
    network = run.scenario.network
    adds = dict(_NETWORK_ADDS if network else _CHANNEL_ADDS)
    if network and network.traffic.kind in ("none", "full-buffer"):
        del adds["packets"]
    parts = [f'"{name}" for {what}' for name, what in adds.items() if name not in run.tables]
    return f"Add to output.tables: {'; '.join(parts)}." if parts else ""
