"""A DeepMIMO v4 scenario folder: the paths between the arrays' centres, to which DeepMIMO adds its own antennas."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from scenario_sim.arrays import Floats, decibels
from scenario_sim.errors import InputError
from scenario_sim.exports.containers import require_room, write_npz
from scenario_sim.runner.redrawn import SnapshotLinks, redraw, strongest_paths
from scenario_sim.runner.replay import deployment_of
from scenario_sim.simulation.blocks import Block, Request
from scenario_sim.store.files import SIGNATURE, Location, replacing_folder, within
from scenario_sim.store.reader import Run
from scenario_sim.store.selection import Selection
from scenario_sim.version import __version__

_INDEX = "params.json"
_LAYOUT_VERSION = "4.0.0"
_KEYS = ("power", "phase", "delay", "aoa_az", "aoa_el", "aod_az", "aod_el", "inter")
# A 3 is a scattering.
_DIRECT = 0
_ONE_BOUNCE = 3
_TWO_BOUNCES = 33


def _link_paths(block: Block, row: int, most: int | None) -> Floats:
    """[path, 14], strongest first: the values of _KEYS, and the places of two bounces."""
    paths = strongest_paths(block, row, most)
    gain = paths.gain_re + 1j * paths.gain_im
    scattered = paths.mpc >= 0
    first_m, last_m = np.full((2, len(gain), 3), np.nan)
    first_m[scattered] = block.scatterers.bs_m[paths.mpc[scattered]]
    last_m[scattered] = block.scatterers.ms_m[paths.mpc[scattered]]
    once = np.asarray((first_m == last_m).all(axis=1))
    last_m[once] = np.nan
    kind = np.where(scattered, np.where(once, _ONE_BOUNCE, _TWO_BOUNCES), _DIRECT)
    angles = paths.user_azimuth_deg, 90 - paths.user_elevation_deg, paths.bs_azimuth_deg, 90 - paths.bs_elevation_deg
    return np.column_stack(
        [decibels(np.abs(gain) ** 2), np.angle(gain, deg=True), paths.delay_s, *angles, kind, first_m, last_m]
    )


def _write_objects(folder: Path) -> None:
    """DeepMIMO's Doppler needs a ground, and an object to which it can give each bounce. Neither moves."""
    square_m = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], np.float32)
    write_npz(folder / "vertices.npz", [("vertices", square_m)])
    face = {"face_vertex_idxs": [[0, 1, 2, 3]], "face_material_idxs": [0]}
    objects = [{"name": label, "id": at, "label": label} | face for at, label in enumerate(("terrain", "objects"))]
    (folder / "objects.json").write_text(json.dumps(objects), "utf-8")


def _write_scene(folder: Path, links: SnapshotLinks, users_m: Floats, stations_m: Floats, most: int | None) -> int:
    """Each base station is a set of its own, and the users are the last. Returns the most paths of a link."""
    folder.mkdir(exist_ok=True)
    _write_objects(folder)
    by_sender = [dict[int, Floats]() for _ in stations_m]
    widest = 1
    for rx, tx, block, row in links:
        by_sender[tx][rx] = _link_paths(block, row, most)
    for tx, found in enumerate(by_sender):
        table = np.full((len(users_m), max([1, *map(len, found.values())]), len(_KEYS) + 6), np.nan, np.float32)
        for rx, own in found.items():
            table[rx, : len(own)] = own
        arrays = {key: table[..., at] for at, key in enumerate(_KEYS)} | {
            "rx_pos": users_m,
            "tx_pos": stations_m[tx, None],
        }
        arrays["inter_pos"] = table[..., len(_KEYS) :].reshape(*table.shape[:2], 2, 3)
        widest = max(widest, table.shape[1])
        for key, values in arrays.items():
            write_npz(folder / f"{key}_t{tx:03}_tx000_r{len(stations_m):03}.npz", [(key, values.astype(np.float32))])
    return widest


def _set(number: int, name: str, points: int, sends: bool) -> dict[str, Any]:
    roles = {"name": name, "id": number, "id_orig": number, "is_tx": sends, "is_rx": not sends}
    return roles | {"num_points": points, "num_active_points": points, "num_ant": 1, "dual_pol": False}


def to_deepmimo(run: Run, selection: Selection, out: Location, most: int | None, overwrite: bool) -> str:
    if (name := within(out, "").partition("?")[0].rstrip("/").rpartition("/")[2]) != name.lower():
        raise InputError(f"{out}: DeepMIMO finds only names in lower case. Call it {name.lower()!r}.")
    axes = selection.axes()
    scenes = len(selection.times_s)
    widest = 1
    with replacing_folder(out, overwrite, _INDEX) as draft:
        for number, links in enumerate(redraw(run, deployment_of(run), selection, Request(None, paths=True))):
            folder = draft / f"scene_{number:07}" if scenes > 1 else draft
            count = _write_scene(folder, links, selection.poses[:, number, :3], axes["base_station_positions_m"], most)
            widest = max(widest, count)
            if not number:
                require_room(draft, (scenes - 1) * sum(path.stat().st_size for path in folder.iterdir()))
        sets = [_set(tx, name, 1, True) for tx, name in enumerate(selection.base_stations)]
        sets.append(_set(len(sets), "users", len(selection.users), False))
        tracer = {"raytracer_name": "scenario-sim", "raytracer_version": __version__, "max_path_depth": 2}
        parameters = {
            "source": SIGNATURE,
            "version": _LAYOUT_VERSION,
            "rt_params": tracer | {"frequency": run.seen_from(selection.base_stations).carrier_hz, "max_paths": widest},
            "scene": {"num_scenes": scenes},
            "materials": {},
            "txrx_sets": {f"txrx_set_{each['id']}": each for each in sets},
            "users": selection.users,
            "times_s": selection.times_s.tolist(),
        }
        (draft / _INDEX).write_text(json.dumps(parameters, indent=1), "utf-8")
    return f"DeepMIMO keeps 25 paths unless told otherwise. Load all with deepmimo.load({name!r}, max_paths={widest})."
