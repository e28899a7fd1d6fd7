"""A run's channels in other programs' formats. docs/exports.md has the layouts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scenario_sim.arrays import Complexes, Floats
from scenario_sim.errors import InputError, Names, known
from scenario_sim.exports import deepmimo, dense, sionna, vrtsim
from scenario_sim.exports.csinet import to_csinet
from scenario_sim.exports.ns3 import to_ns3
from scenario_sim.exports.recordings import Recording, open_recording, write_recording
from scenario_sim.exports.signals import MovingChannel
from scenario_sim.exports.sionna import SionnaGenerator
from scenario_sim.exports.taps import checked_sample_rate, to_taps
from scenario_sim.runner.redrawn import PathCount, checked_count
from scenario_sim.store.files import replacing, suffix_of
from scenario_sim.store.queries import Span
from scenario_sim.store.reader import Run, takes_run
from scenario_sim.store.selection import select

__all__ = ["export", "receive", "sionna_generator", "sionna_items"]

_SUFFIXES = {
    "npz": (".npz",),
    "hdf5": (".h5", ".hdf5"),
    "mat": (".mat",),
    "sionna": (".npz",),
    "csinet": (".mat", ".npz"),
    "taps": (".npz",),
    "deepmimo": ("",),
    "ns3-qd": ("",),
    "vrtsim": ("",),
}
# The formats that are drawn again from the manifest, and the options that each takes.
_OPTIONS = {
    "sionna": ("paths", "from_first_path"),
    "taps": ("sample_rate_hz", "taps"),
    "deepmimo": ("paths",),
    "ns3-qd": ("paths",),
    "vrtsim": ("sample_rate_hz", "taps", "direction"),
}
_WRITERS = {"npz": dense.to_npz, "hdf5": dense.to_hdf5, "mat": dense.to_mat}


def _is_uplink(direction: str) -> bool:
    return known("direction", direction, ["downlink", "uplink"], "--direction") == "uplink"


def _format_of(out: str | Path, format: str | None) -> str:
    suffix = suffix_of(out)
    format = format or next((name for name, suffixes in _SUFFIXES.items() if suffix and suffix in suffixes), None)
    if format is None or suffix not in _SUFFIXES[known("format", format, list(_SUFFIXES), out)]:
        endings = " or ".join(_SUFFIXES.get(format or "", (".npz", ".h5", ".mat")))
        mend = f"End the name with {endings}" if endings else f"The {format} format takes a folder, so leave it out"
        raise InputError(f"{out}: the extension does not fit. {mend}.")
    return format


@takes_run
def export(
    run: Run,
    out: str | Path,
    format: str | None = None,
    *,
    user: Names = None,
    base_station: Names = None,
    time_s: Span = None,
    paths: PathCount = None,
    from_first_path: bool = False,
    sample_rate_hz: float | None = None,
    taps: int | None = None,
    direction: str | None = None,
    overwrite: bool = False,
) -> str | None:
    """Write a run's channels for another program. Returns what its user should know, such as the energy kept.

    Args:
        out: A path or a PyArrow filesystem URI.
        format: npz, hdf5, mat, sionna, csinet, taps, deepmimo, ns3-qd or vrtsim. By default the extension chooses
            among the first three.
        paths: For sionna, deepmimo and ns3-qd: keep this many of the strongest paths.
        from_first_path: For sionna: count each link's delays from its first path.
        sample_rate_hz: For taps and vrtsim.
        taps: For taps and vrtsim: keep this many in a row, placed to hold the most energy.
        direction: For vrtsim: "downlink", the default, or "uplink".
    """
    format = _format_of(out, format)
    given = {"paths": paths, "sample_rate_hz": sample_rate_hz, "taps": taps, "direction": direction}
    for name, value in (given | {"from_first_path": from_first_path or None}).items():
        if value is not None and name not in _OPTIONS.get(format, ()):
            takers = " and ".join(each for each, names in _OPTIONS.items() if name in names)
            raise InputError(f"--{name.replace('_', '-')}: that is for {takers}, and not for {format}. Leave it out.")
    if taps is not None and not (isinstance(taps, int | np.integer) and 1 <= taps <= 10**6):
        raise InputError(f"--taps is {taps!r}. Give a number from 1 to 1,000,000.")
    run.require("tracks", *["snapshots"] * (format not in _OPTIONS))
    selection = select(run, user, base_station, time_s, alike=format not in ("deepmimo", "ns3-qd"))
    if format == "deepmimo":
        return deepmimo.to_deepmimo(run, selection, out, checked_count(paths), overwrite)
    if format == "ns3-qd":
        to_ns3(run, selection, out, checked_count(paths), overwrite)
        return None
    if format == "vrtsim":
        rate_hz = checked_sample_rate(sample_rate_hz)
        uplink = _is_uplink(direction or "downlink")
        return vrtsim.to_vrtsim(run, selection, out, rate_hz, taps or vrtsim.APPLIED_TAPS, uplink, overwrite)
    with replacing(out, overwrite) as draft:
        if format == "taps":
            return to_taps(run, selection, draft, checked_sample_rate(sample_rate_hz), taps)
        if format == "csinet":
            to_csinet(selection, draft, suffix_of(out) == ".mat")
        elif format == "sionna":
            sionna.to_sionna(SionnaGenerator.of(run, selection, paths, from_first_path), draft)
        else:
            _WRITERS[format](selection, draft)
    return None


@takes_run
def receive(
    run: Run,
    samples: Complexes | str | Path,
    sample_rate_hz: float | None = None,
    *,
    user: str | None = None,
    base_station: str | None = None,
    direction: str = "downlink",
    start_s: float | None = None,
    noise_dbm: float | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Complexes | None:
    """Pass baseband samples through a link's moving channel. What arrives is on the sender's clock, and as long.

    Args:
        samples: [sample, sending port], or [sample] for one port, or a SigMF or .npy file. |x|² is in mW.
        sample_rate_hz: A SigMF recording has its own.
        direction: "downlink" or "uplink".
        start_s: The run's time at the first sample. By default, the user's first snapshot.
        noise_dbm: The power of white noise at each receiving port, drawn from `seed`.
        out: A SigMF or .npy file to stream the result to.

    Returns:
        complex64 [sample, receiving port], or None with `out`.
    """
    if isinstance(samples, str | Path):
        sent = open_recording(Path(samples))
    else:
        array = np.asarray(samples)
        array = array[:, None] if array.ndim == 1 else array
        if array.dtype.kind not in "iufc":
            raise InputError(f"the samples are of the type {array.dtype}. Give numbers.")
        sent = Recording(array.shape, lambda start, end: array[start:end])
    if sample_rate_hz and sent.sample_rate_hz and sample_rate_hz != sent.sample_rate_hz:
        raise InputError(f"{samples}: it was recorded at {sent.sample_rate_hz:g} Hz. Leave out --sample-rate-hz.")
    rate_hz = checked_sample_rate(sent.sample_rate_hz or sample_rate_hz)
    channel = MovingChannel(run, run.link(user, base_station), rate_hz, _is_uplink(direction))
    start_s = channel.check(sent.shape, start_s)
    pieces = channel.pieces(sent.read, sent.shape[0], start_s, noise_dbm, seed)
    if out is not None:
        write_recording(out, pieces, sent.shape[0], channel, overwrite)
        return None
    return np.concatenate([np.empty((0, channel.receivers), np.complex64), *pieces])


@takes_run
def sionna_items(
    run: Run,
    *,
    user: Names = None,
    base_station: Names = None,
    time_s: Span = None,
    paths: PathCount = None,
    from_first_path: bool = False,
) -> Iterator[tuple[Complexes, Floats]]:
    """Per snapshot, a [rx, rx_ant, tx, tx_ant, path, 1] with the carrier's phase, and tau without that last axis.

    paths: one count for all items, or "most" for the least that loses no path. By default each has its own.
    from_first_path: count each link's delays from its first path, as Sionna's `TimeChannel` needs.
    """
    return sionna_generator(
        run, user=user, base_station=base_station, time_s=time_s, paths=paths, from_first_path=from_first_path
    )()


@takes_run
def sionna_generator(
    run: Run,
    *,
    user: Names = None,
    base_station: Names = None,
    time_s: Span = None,
    paths: PathCount = "most",
    from_first_path: bool = False,
) -> SionnaGenerator:
    """For `CIRDataset(generator, batch_size, *generator.shape)`."""
    return SionnaGenerator.of(run, select(run, user, base_station, time_s), paths, from_first_path)
