"""The database of impulse responses that OpenAirInterface's vrtsim plays."""

import json
import math

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, warn
from scenario_sim.exports.containers import require_room
from scenario_sim.exports.taps import energy_held, link_taps
from scenario_sim.store.files import SIGNATURE, Location, replacing_folder
from scenario_sim.store.reader import Run
from scenario_sim.store.selection import Selection

APPLIED_TAPS = 8  # Its reader passes over any more.
_MODELS = 6
_INDEX = "vrtsim.yaml"
_NOTABLE_LOSS = 0.001


def _delay_spread_ns(energy: Floats, sample_rate_hz: float) -> float:
    """energy: [tap]"""
    if not energy.any():
        return 0.0
    return float(np.sqrt(np.cov(np.arange(len(energy)), aweights=energy, ddof=0)) / sample_rate_hz * 1e9)


def _speed_mps(places_m: Floats, step_s: float) -> float:
    steps_m = np.linalg.norm(np.diff(places_m, axis=0), axis=1)
    return float(np.nanmean(steps_m) / step_s) if np.isfinite(steps_m).any() else 0.0


def to_vrtsim(
    run: Run, selection: Selection, out: Location, sample_rate_hz: float, count: int, uplink: bool, overwrite: bool
) -> str:
    """Each link is one of its six models."""
    links = list(np.ndindex(len(selection.users), len(selection.base_stations)))
    if len(links) > _MODELS:
        raise InputError(
            f"{run}: vrtsim has room for {_MODELS} links, and these are {len(links)}. Choose with --user and "
            "--base-station."
        )
    if count > APPLIED_TAPS:
        raise InputError(f"--taps: vrtsim applies only {APPLIED_TAPS} taps. Give at most that many.")
    user_ports, bs_ports, _ = selection.link_shape
    ports = (user_ports, bs_ports) if uplink else (bs_ports, user_ports)
    steps = selection.steps
    snapshot_bytes = 8 * math.prod(ports) * count
    link_bytes = snapshot_bytes * (int(steps[-1]) + 1)
    energy = np.zeros((len(links), count))
    shares = []
    with replacing_folder(out, overwrite, _INDEX) as draft:
        require_room(draft, len(links) * link_bytes)
        with (draft / "cir_db.bin").open("wb") as file:
            file.truncate(len(links) * link_bytes)
            for (user, station, time), whole in link_taps(run, selection, sample_rate_hz):
                taps = whole.cut(count)
                model = links.index((user, station))
                file.seek(model * link_bytes + steps[time] * snapshot_bytes)
                file.write((taps.values if uplink else taps.values.swapaxes(0, 1)).astype("<c8").tobytes())
                energy[model] += (np.abs(taps.values).astype(float) ** 2).sum(axis=(0, 1))
                shares.append(taps.kept_energy)
        lines = [f"# {SIGNATURE}", "entries:"]
        for model, (user, station) in enumerate(links):
            entry = {
                "n_tx": ports[0],
                "n_rx": ports[1],
                "L": count,
                "S": steps[-1] + 1,
                "fs_hz": sample_rate_hz,
                "snapshot_dt_s": selection.step_s,
                "ds_ns": round(_delay_spread_ns(energy[model], sample_rate_hz), 3),
                "speed_mps": round(_speed_mps(selection.poses[user, :, :3], selection.step_s), 3),
                "pair_order": 0,
                "offset_bytes": model * link_bytes,
                "nbytes": link_bytes,
            }
            names = json.dumps([selection.users[user], selection.base_stations[station]])
            lines.append(f"  - model_id: {model}  # {names}")
            # YAML 1.1 reads a number such as 1e-05 as text.
            lines += [f"    {key}: {np.format_float_positional(value, trim='-')}" for key, value in entry.items()]
        (draft / _INDEX).write_text("\n".join(lines) + "\n", "utf-8")
    held = f"{count} taps hold {energy_held(np.array(shares or [1.0]))}."
    if (lost := 1 - np.mean(shares or [1.0])) > _NOTABLE_LOSS:
        warn(f"{out}: vrtsim applies only {count} taps, which loses {lost:.1%} of the energy. Lower the sample rate.")
    return held
