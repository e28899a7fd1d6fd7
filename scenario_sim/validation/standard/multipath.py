"""Calibrations with multipath: IMT-2020's coupling gain and geometry, and the full one of TR 38.901, 7.8.2."""

from typing import Any

import numpy as np

from scenario_sim.arrays import SPEED_OF_LIGHT_MPS, Complexes, Floats, decibels
from scenario_sim.store.snapshots import Snapshot
from scenario_sim.streams import generator
from scenario_sim.validation.findings import Finding, Outcome, Panel, Series, ecdf, quietly
from scenario_sim.validation.reference import Reference
from scenario_sim.validation.standard.geometry import layout

# The medians of the companies' means. RP-180524: coupling gain and SINR.
_IMT = {"dense urban": (-99.15, 15.17), "rural": (-101.07, 8.57), "urban macro for mMTC": (-107.40, 5.02)}
# R1-165975: SIR in configurations 1 and 2, and the two eigenvalues.
_FULL = {
    "UMi-6GHz": (3.5, 2.5, 10.6, -6.4),
    "UMa-6GHz": (4.4, 2.9, 10.5, -5.5),
    "Indoor-6GHz": (1.4, -1.1, 10.4, -19.3),
    "UMi-30GHz": (3.6, 2.6, 10.6, -6.2),
    "UMa-30GHz": (4.3, 2.9, 10.4, -5.2),
    "Indoor-30GHz": (0.9, -1.5, 10.5, -20.3),
}
_USERS = 100
_LIMIT_DB = 2.0
_DUAL = {"polarisation": "dual"}
_WIDE = {"bandwidth_hz": 100e6, "subcarriers": 16}  # The mean over these stands for the sum over rays.


def _beam_gains(snapshot: Snapshot, weights: Complexes) -> Floats:
    """[user, cell, beam] of the +45° ports of a row of elements, with weights [column, beam]."""
    h = np.array(
        [[snapshot.channels[user, cell][:, ::2] for cell in snapshot.base_stations] for user in snapshot.users]
    )
    return np.asarray((np.abs(h.swapaxes(3, 4) @ weights) ** 2).mean(axis=(2, 3)))


def _drop(scenario: dict[str, Any], seed: int, channels: bool) -> Snapshot:
    tables = ["links", "snapshots"] if channels else ["links"]
    return next(quietly(scenario | {"seed": seed, "output": {"tables": tables}}).snapshots(channels=channels))


def _imt_layout(name: str, tilt_deg: float) -> dict[str, Any]:
    dense = name == "dense urban"
    carrier_hz = 4e9 if dense else 700e6
    column = {"rows": 4 if dense else 8, "spacing_m": 0.8 * SPEED_OF_LIGHT_MPS / carrier_hz, "tilt_deg": tilt_deg}
    array = {"elements": 8 if dense else 1, "polarisation": "slant", "subarray": column}
    distance_m, indoors = {"dense urban": (200, 0.8), "rural": (1732, 0.5)}.get(name, (500, 0.8))
    group = {"array": _DUAL, "model": {"kind": "static", "min_distance_m": 10}}
    inside = {"name": "in", "count": round(indoors * _USERS), "indoor_share": 1.0} | (
        {} if dense else {"floors": [1, 1]}
    )
    outside = {"name": "out", "count": round((1 - indoors) * _USERS), "in_car": distance_m != 500}
    return {
        "duration_s": 0,
        "environment": {"preset": "rural-macro"}
        if name == "rural"
        else {"preset": "urban-macro", "wall_model": "20-db", "spreads": "release-16"},
        "radio": {"carrier_hz": carrier_hz} | (_WIDE if dense else {}),
        "hexagonal": {
            "sites": 19,
            "site_distance_m": distance_m,
            "height_m": 35 if name == "rural" else 25,
            "wrap_around": True,
            "array": array,
        },
        "groups": [group | inside, group | outside],
    }


def _imt_drop(name: str, seed: int) -> Floats:
    """[user, 2]: coupling gain and SINR in dB. In dense urban a user takes its best beam, and meets random ones."""
    if name == "dense urban":
        sines = np.sin(np.radians(np.arange(-56.25, 57, 22.5)))
        beams = []
        for tilt_deg in (22.5, 67.5):
            weights = np.exp(1j * np.pi * np.outer(np.arange(8), sines * np.cos(np.radians(tilt_deg)))) / np.sqrt(8)
            beams.append(_beam_gains(_drop(_imt_layout(name, tilt_deg), seed, True), weights))
        gains = np.concatenate(beams, axis=2)
    else:
        gains = 10 ** (_drop(_imt_layout(name, 10 if name == "rural" else 9), seed, False).gain_db[..., None] / 10)
    best = gains.max(axis=2)
    met = np.take_along_axis(gains, generator(seed, "beams").integers(gains.shape[2], size=(*best.shape, 1)), 2)[..., 0]
    others = met.sum(axis=1) - met[np.arange(len(met)), best.argmax(axis=1)]
    noise = 10 ** ((-174 + 70 + 7 - (41 if name == "dense urban" else 46)) / 10)
    return decibels(np.column_stack([best.max(axis=1), best.max(axis=1) / (others + noise)]))


def _with_array(name: str, array: dict[str, Any]) -> dict[str, Any]:
    """The layout of the large-scale calibration. An array with a `subarray` is tilted as there."""
    scenario = layout(name, "release-16")[0]
    scenario["environment"] |= {"multipath": True, "spreads": "release-16"}
    scenario["radio"] |= {"subcarriers": 16}
    scenario["groups"][0] |= {"count": _USERS, "array": _DUAL}
    for holder in scenario.get("base_stations") or [scenario["hexagonal"]]:
        column = holder["array"]["subarray"] | {"rows": 4}
        holder["array"] = holder["array"] | array | {"subarray": column if "subarray" in array else None}
    return scenario


def _sir_db(gain: Floats) -> Floats:
    return decibels(gain.max(axis=1) / (gain.sum(axis=1) - gain.max(axis=1)))


def _full_drop(name: str, seed: int) -> list[Floats]:
    """SIR in both configurations by user, and the two eigenvalues by user and subcarrier, in dB."""
    panel = _with_array(name, {"elements": 4, "polarisation": "slant", "subarray": {}})
    first = _sir_db(_beam_gains(_drop(panel, seed, True), np.full((4, 1), 0.5))[..., 0])
    square = _with_array(name, {"kind": "planar", "columns": 2, "rows": 2, "polarisation": "vertical"})
    run = quietly(square | {"seed": seed, "output": {"tables": ["links", "snapshots"]}})
    snapshot = next(run.snapshots())
    level_db = {
        (row["user"], row["base_station"]): row["shadow_fading_db"] - row["path_loss_db"]
        for row in run.table("links").to_pylist()
    }
    links = [
        (user, snapshot.base_stations[cell])
        for user, cell in zip(snapshot.users, snapshot.gain_db.argmax(axis=1), strict=True)
    ]
    h = np.array([snapshot.channels[link] * 10 ** (-level_db[link] / 20) for link in links]).transpose(0, 3, 1, 2)
    eigenvalues_db = decibels(np.linalg.svd(h.astype(complex), compute_uv=False) ** 2).reshape(-1, 2)
    return [first, _sir_db(10 ** (snapshot.gain_db / 10)), *eigenvalues_db.T]


def _median(quantity: str, theirs_db: float, values_db: Floats) -> Finding:
    ours_db = float(np.median(values_db))
    return Finding(
        f"{quantity}: median (dB)",
        f"{theirs_db:g} ± {_LIMIT_DB:g}",
        ours_db,
        None,
        abs(ours_db - theirs_db) <= _LIMIT_DB,
    )


def imt_geometry(seed: int, effort: int, _: Reference) -> Outcome:
    findings = []
    panels = [Panel(f"{quantity} (dB)", "share of users") for quantity in ("coupling gain", "SINR")]
    for colour, (name, theirs_db) in enumerate(_IMT.items()):
        ours_db = np.vstack([_imt_drop(name, seed * 1000 + world) for world in range(3 * effort)]).T
        for panel, median_db, values_db in zip(panels, theirs_db, ours_db, strict=True):
            findings.append(_median(f"IMT-2020 {name}, {panel.x_label[:-5]}", median_db, values_db))
            panel.series.extend([ecdf(name, values_db, "-", colour), Series("", [median_db], [0.5], "o", colour)])
    return Outcome(findings, panels)


def full_calibration(seed: int, effort: int, _: Reference) -> Outcome:
    findings = []
    quantities = ("SIR, configuration 1", "SIR, configuration 2", "first eigenvalue", "second eigenvalue")
    panels = [Panel(f"{quantity} (dB)", "share of users") for quantity in quantities]
    for colour, (name, theirs_db) in enumerate(list(_FULL.items())[: 3 + 3 * (effort > 1)]):
        drops = [_full_drop(name, seed * 1000 + world) for world in range(1 + effort)]
        for panel, median_db, parts in zip(panels, theirs_db, zip(*drops, strict=True), strict=True):
            findings.append(_median(f"{name}, {panel.x_label[:-5]}", median_db, np.concatenate(parts)))
            panel.series.extend(
                [ecdf(name, np.concatenate(parts), "-", colour), Series("", [median_db], [0.5], "o", colour)]
            )
    return Outcome(findings, panels)
