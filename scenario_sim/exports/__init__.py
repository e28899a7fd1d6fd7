"""A run's channels in other programs' formats. docs/exports.md has the layouts."""

from collections.abc import Iterator
from pathlib import Path

from scenario_sim.arrays import Complexes, Floats
from scenario_sim.errors import InputError, Names, known
from scenario_sim.exports import deepmimo, dense, sionna
from scenario_sim.exports.csinet import to_csinet
from scenario_sim.exports.sionna import SionnaGenerator
from scenario_sim.runner.redrawn import PathCount, checked_count
from scenario_sim.store.files import replacing, suffix_of
from scenario_sim.store.queries import Span
from scenario_sim.store.reader import Run
from scenario_sim.store.selection import select

__all__ = ["export", "sionna_generator", "sionna_items"]

_SUFFIXES = {
    "npz": (".npz",),
    "hdf5": (".h5", ".hdf5"),
    "mat": (".mat",),
    "sionna": (".npz",),
    "csinet": (".mat", ".npz"),
    "deepmimo": ("",),
}
_WRITERS = {"npz": dense.to_npz, "hdf5": dense.to_hdf5, "mat": dense.to_mat}


def export(
    run: Run,
    out: str | Path,
    format: str | None = None,
    *,
    user: Names = None,
    base_station: Names = None,
    time_s: Span = None,
    paths: PathCount = None,
    overwrite: bool = False,
) -> None:
    """Write a run's channels for another program.

    format: npz, hdf5, mat, sionna, csinet or deepmimo. By default the extension chooses among the first three.
    out: a path or a PyArrow filesystem URI. paths: as for `sionna_items`; DeepMIMO takes it too.
    """
    suffix = suffix_of(out)
    format = format or next((name for name, suffixes in _SUFFIXES.items() if suffix and suffix in suffixes), None)
    if format is None or suffix not in _SUFFIXES[known("format", format, list(_SUFFIXES), out)]:
        endings = " or ".join(_SUFFIXES.get(format or "", (".npz", ".h5", ".mat")))
        mend = f"End the name with {endings}" if endings else "DeepMIMO takes a folder, so leave it out"
        raise InputError(f"{out}: the extension does not fit. {mend}.")
    redrawn = format in ("sionna", "deepmimo")
    if paths is not None and not redrawn:
        raise InputError(f"--paths: a {format} file holds no paths. Leave that out.")
    run.require("tracks", *["snapshots"] * (not redrawn))
    selection = select(run, user, base_station, time_s, alike=format != "deepmimo")
    if format == "deepmimo":
        deepmimo.to_deepmimo(run, selection, out, checked_count(paths), overwrite)
        return
    with replacing(out, overwrite) as draft:
        if format == "csinet":
            to_csinet(selection, draft, suffix == ".mat")
        elif format == "sionna":
            sionna.to_sionna(SionnaGenerator.of(run, selection, paths), draft)
        else:
            _WRITERS[format](selection, draft)


def sionna_items(
    run: Run, *, user: Names = None, base_station: Names = None, time_s: Span = None, paths: PathCount = None
) -> Iterator[tuple[Complexes, Floats]]:
    """Per snapshot, a [rx, rx_ant, tx, tx_ant, path, 1] with the carrier's phase, and tau without that last axis.

    paths: one count for all items, or "most" for the least that loses no path. By default each has its own.
    """
    return sionna_generator(run, user=user, base_station=base_station, time_s=time_s, paths=paths)()


def sionna_generator(
    run: Run, *, user: Names = None, base_station: Names = None, time_s: Span = None, paths: PathCount = "most"
) -> SionnaGenerator:
    """For `CIRDataset(generator, batch_size, *generator.shape)`."""
    return SionnaGenerator.of(run, select(run, user, base_station, time_s), paths)
