"""The figures of a network's summary that readers look for first, and how numbers are shown to them."""

from collections.abc import Mapping
from typing import Any

from scenario_sim.errors import printable

KEY_FIGURES = {
    "mean_user_throughput_bps": "mean user throughput",
    "p5_user_throughput_bps": "5th percentile of user throughput",
    "spectral_efficiency_bps_per_hz": "spectral efficiency of a cell",
    "mean_load": "load",
    "first_attempt_error_rate": "first attempts that fail",
    "mean_delay_s": "mean delay",
    "p95_delay_s": "95th percentile of delay",
    "dropped_packets": "dropped packets",
    "on_time_share": "packets on time",
    "jain_index": "Jain's index",
    "handovers_per_user_minute": "handovers a user-minute",
    "ping_pongs_per_user_minute": "ping-pongs a user-minute",
    "failures_per_user_minute": "lost connections a user-minute",
    "handovers": "handovers",
    "ping_pongs": "ping-pongs",
    "failures": "lost connections",
    "outage_s": "outage, summed over users",
    "handover_failures": "TR 36.839's evaluation count of handover failures",
    "beam_failures": "beam failures",
    "mean_beam_outage_s": "mean time without a beam",
    "energy.mean_power": "mean power of all cells",
    "energy.bits_per_energy": "bits for each unit of energy",
}
# Those that are shown for each group and direction.
PART_FIGURES = ("mean_user_throughput_bps", "p5_user_throughput_bps", "p95_delay_s", "on_time_share", "jain_index")
_MOST_GROUPS = 8
_UNITS = (
    ("_bps_per_hz", "bit/s/Hz", 1.0),
    ("_bps", "Mbit/s", 1e-6),
    ("delay_s", "ms", 1e3),
    ("beam_outage_s", "ms", 1e3),
    ("_s", "s", 1.0),
    *((end, "%", 100.0) for end in ("_share", "_rate", "_load")),
)


def title_of(key: str) -> str:
    part, _, name = ("", "", key) if key in KEY_FIGURES else key.rpartition(".")
    return f"{part.removeprefix('groups.').replace('.', ', ')}: " * bool(part) + KEY_FIGURES.get(name, name)


def labelled(key: str) -> tuple[str, float]:
    """A figure's name with its unit, and the factor that leads to that unit."""
    unit, factor = next(((unit, factor) for end, unit, factor in _UNITS if key.endswith(end)), ("", 1))
    return title_of(key) + f" ({unit})" * bool(unit), factor


def flat_figures(summary: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """With dotted keys for those of groups, directions and energy, such as groups.car.handovers."""
    figures = {prefix + key: value for key, value in summary.items() if not isinstance(value, dict | str)}
    parts = {key: summary[key] for key in ("downlink", "uplink", "energy") if isinstance(summary.get(key), dict)}
    parts |= {f"groups.{name}": own for name, own in summary.get("groups", {}).items()}
    for key, own in parts.items():
        figures |= flat_figures(own, f"{prefix}{key}.")
    return figures


def parts_of_summary(summary: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """The directions and groups that are worth a row of their own, by the start of their dotted keys."""
    groups = summary.get("groups", {})
    wholes = {f"groups.{name}.": own for name, own in groups.items()} if 1 < len(groups) <= _MOST_GROUPS else {}
    parts: dict[str, Mapping[str, Any]] = {}
    for prefix, own in ({"": summary} | wholes).items():
        ways = {f"{prefix}{way}.": own[way] for way in ("downlink", "uplink") if way in own}
        parts |= ways if len(ways) > 1 else {prefix: own} if prefix else {}
    return parts


def key_figures(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Those that readers look for first, by their dotted keys."""
    figures = flat_figures(summary)
    keys = [*KEY_FIGURES, *(prefix + key for prefix in parts_of_summary(summary) for key in PART_FIGURES)]
    idle = "throughput_bps" not in figures and not figures.get("energy.asleep_share")
    return {key: figures[key] for key in keys if key in figures and not (idle and key.startswith("energy."))}


def shown(key: str, value: float | None) -> tuple[str, float | None]:
    label, factor = labelled(key)
    return label, None if value is None else value * factor


def cell(value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, list):
        return " / ".join(map(cell, value))
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return f"{value:,}" if type(value) is int else printable(str(value))


def with_error(value: float | None, error: float | None) -> str:
    return cell(value) + ("" if error is None or value is None else f" ± {cell(float(f'{error:.2g}'))}")
