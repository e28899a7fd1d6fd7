"""A scenario folder for ns-3's qd-channel, and the routes as an ns-2 trace. Base stations are the first nodes."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scenario_sim.arrays import Floats, decibels
from scenario_sim.channel.centre_paths import CentrePaths
from scenario_sim.errors import InputError
from scenario_sim.exports.containers import require_room
from scenario_sim.runner.redrawn import redraw, strongest_paths
from scenario_sim.runner.replay import deployment_of
from scenario_sim.simulation.blocks import Request
from scenario_sim.store.files import SIGNATURE, Location, replacing_folder
from scenario_sim.store.reader import Run
from scenario_sim.store.selection import Selection

_INDEX = "nodes.json"
_BYTES_PER_PATH = 90


def _step(paths: CentrePaths, carrier_hz: float) -> str:
    """The reader adds the carrier's phase itself, from the delay, so that needs all its digits."""
    gain = (paths.gain_re + 1j * paths.gain_im) * np.exp(2j * np.pi * carrier_hz * paths.delay_s)
    columns = [
        decibels(np.abs(gain) ** 2),
        np.angle(gain),
        90 - paths.bs_elevation_deg,
        paths.bs_azimuth_deg,
        90 - paths.user_elevation_deg,
        paths.user_azimuth_deg,
    ]
    lines = [",".join(map(str, values.tolist())) for values in (paths.delay_s, *np.round(columns, 6))]
    return "\n".join([str(len(gain)), *lines]) + "\n" if len(gain) else "0\n"


def _movements(node: int, times_s: Floats, places_m: Floats) -> Iterator[str]:
    for axis, value in zip("XYZ", places_m[0].tolist(), strict=True):
        yield f"$node_({node}) set {axis}_ {value}\n"
    speeds_mps = np.linalg.norm(np.diff(places_m[:, :2], axis=0), axis=1) / np.diff(times_s)
    for leg in np.flatnonzero(speeds_mps):
        x_m, y_m = places_m[leg + 1, :2]
        yield f'$ns_ at {times_s[leg]} "$node_({node}) setdest {x_m} {y_m} {speeds_mps[leg]}"\n'


def _write_nodes(draft: Path, selection: Selection) -> None:
    tracks = [(np.zeros(1), place_m[None]) for place_m in selection.axes()["base_station_positions_m"]]
    for poses in selection.poses:
        there = np.isfinite(poses[:, 0])
        places_m = poses[there, :3] if there.any() else np.zeros((1, 3))
        tracks.append(((selection.steps * selection.step_s)[there], places_m))
    with (draft / "routes.ns_movements").open("w", encoding="utf-8") as file:
        for node, track in enumerate(tracks):
            file.writelines(_movements(node, *track))
    (positions := draft / "Output/Ns3/NodesPosition").mkdir()
    rows = [",".join(map(str, places_m[0].tolist())) + "\n" for _, places_m in tracks]
    (positions / "NodesPosition.csv").write_text("".join(rows), "utf-8")
    index = {"source": SIGNATURE, "start_s": selection.times_s[0], "nodes": selection.base_stations + selection.users}
    (draft / _INDEX).write_text(json.dumps(index, indent=1), "utf-8")


def to_ns3(run: Run, selection: Selection, out: Location, most: int | None, overwrite: bool) -> None:
    if "Tx" in str(out) or "Rx" in str(out):
        raise InputError(f"{out}: qd-channel fails on a folder whose path has Tx or Rx in it. Give another name.")
    carrier_hz = run.seen_from(selection.base_stations).carrier_hz
    stations = len(selection.base_stations)
    steps = int(selection.steps[-1]) + 1
    written = np.zeros((len(selection.users), stations), int)  # steps so far
    with replacing_folder(out, overwrite, _INDEX) as draft:
        (files := draft / "Output/Ns3/QdFiles").mkdir(parents=True)

        def append(user: int, station: int, step: int, text: str) -> None:
            """Steps that were passed over have no paths."""
            with (files / f"Tx{station}Rx{stations + user}.txt").open("a", encoding="utf-8") as file:
                file.write("0\n" * (step - written[user, station]) + text)
            written[user, station] = step + 1

        for time, links in enumerate(redraw(run, deployment_of(run), selection, Request(None, paths=True))):
            found = [(user, station, strongest_paths(block, row, most)) for user, station, block, row in links]
            if not time:
                require_room(draft, steps * _BYTES_PER_PATH * sum(len(paths.delay_s) for *_, paths in found))
            for user, station, paths in found:
                append(user, station, selection.steps[time], _step(paths, carrier_hz))
        for user, station in np.ndindex(written.shape):
            append(user, station, steps, "")
        _write_nodes(draft, selection)
        settings = {
            "ParameterName": "ParameterValue",
            "numberOfTimeDivisions": steps,
            "totalTimeDuration": steps * selection.step_s,
            "carrierFrequency": carrier_hz,
        }
        (draft / "Input").mkdir()
        (draft / "Input/paraCfgCurrent.txt").write_text("".join(f"{k}\t{v}\n" for k, v in settings.items()), "utf-8")
