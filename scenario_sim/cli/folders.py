"""info, verify and export."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from scenario_sim.cli.options import Inputs, Json, Overwrite, RunFolder, Stations, Users, toml_value
from scenario_sim.cli.printing import counted, print_json, print_line, print_table, say

if TYPE_CHECKING:
    from scenario_sim.store.reader import Run

_NAMES_SHOWN = 4
_MEND = "Restore these parts, or repeat the run's command with --resume, which writes only them again."


def _facts(run: "Run") -> dict[str, Any]:
    from scenario_sim.store.manifest import faults, parts_of

    scenario = run.manifest["scenario"]
    damaged = faults(run.folder, run.manifest, parts_of(run.manifest), thorough=False) if run.folder else {}
    return {
        "complete": run.complete and not damaged,
        "damaged": damaged,
        "format_version": run.manifest["format_version"],
        "package_version": run.manifest["package_version"],
        "preset": scenario["environment"]["preset"],
        "seed": scenario["seed"],
        "duration_s": run.duration_s,
        "snapshot_rate_hz": scenario["output"]["snapshot_rate_hz"],
        "carrier_hz": scenario["radio"]["carrier_hz"] or scenario["environment"]["carrier_hz"],
        "subcarriers": scenario["radio"]["subcarriers"],
        "users": run.users,
        "base_stations": run.base_stations,
        "tables": {name: {"rows": run.rows(name), "bytes": run.size_bytes(name)} for name in run.tables},
    } | ({"network": run.network} if run.network else {})


def print_summary(run: "Run", facts: dict[str, Any] | None = None) -> None:
    from scenario_sim.runner.estimate import size_text
    from scenario_sim.store.figures import key_figures, shown
    from scenario_sim.store.manifest import carriers_text

    facts = facts or _facts(run)
    print_line(
        "{state}: {preset}, seed {seed}, {duration_s:g} s at {snapshot_rate_hz:g} snapshots a second".format(
            state="DAMAGED run" if facts["damaged"] else "Complete run" if run.complete else "INCOMPLETE run", **facts
        )
    )
    print_line(f"Radio: {carriers_text(run.manifest)}, {counted(facts['subcarriers'], 'subcarrier')}")
    for kind, names in (("Users", run.users), ("Base stations", run.base_stations)):
        print_line(f"{kind} ({len(names):,}): {', '.join(names[:_NAMES_SHOWN])}{', …' * (len(names) > _NAMES_SHOWN)}")
    if run.network:
        print()
        print_table(["network", ""], (shown(key, value) for key, value in key_figures(run.network).items()))
    print()
    print_table(
        ["table", "rows", "size"],
        ([name, each["rows"], size_text(each["bytes"])] for name, each in facts["tables"].items()),
    )


def info(folder: RunFolder, as_json: Json = False) -> None:
    """Say what a run folder holds, and whether it is complete.

    It compares the sizes of the parts, and its status is 1 if one differs. `verify` reads them.

    Example:
      scenario-sim info runs/campus
    """
    from scenario_sim.store.reader import open_run

    facts = _facts(run := open_run(folder))
    if as_json:
        print_json(facts)
    else:
        print_summary(run, facts)
    for path, fault in facts["damaged"].items():
        say(f"{path}: {fault}")
    if facts["damaged"]:
        say(_MEND)
        raise Exit(1)


def verify(folder: RunFolder) -> None:
    """Check every part of a run against its checksum.

    The status is 1 if a part is missing or damaged, or the run is incomplete.

    Example:
      scenario-sim verify runs/campus
    """
    from scenario_sim.store import reader
    from scenario_sim.store.manifest import parts_of

    run = reader.open_run(folder)
    faults = reader.verify(run)
    for path, fault in faults.items():
        print_line(f"{path}: {fault}")
    if faults:
        print_line(_MEND)
    else:
        print_line(
            f"All {len(parts_of(run.manifest))} parts are "
            f"intact{'' if run.complete else ', but the run is incomplete'}."
        )
    if faults or not run.complete:
        raise Exit(1)


def export(
    folder: RunFolder,
    out: Annotated[str, Option(metavar="FILE", help="A .npz, .h5 or .mat file, or a folder: a path or a URI.")],
    format: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="npz, hdf5, mat, sionna, csinet, taps, deepmimo, ns3-qd or vrtsim. Default: by extension.",
        ),
    ] = None,
    user: Users = None,
    base_station: Stations = None,
    time_s: Annotated[tuple[float, float] | None, Option(metavar="START END", help="Only this span of time.")] = None,
    paths: Annotated[
        str | None, Option(metavar="N", help="sionna, deepmimo, ns3-qd: this many paths for every link, or `most`.")
    ] = None,
    from_first_path: Annotated[bool, Option("--from-first-path", help="sionna: count delays from there.")] = False,
    sample_rate_hz: Annotated[float | None, Option(help="For taps and vrtsim.")] = None,
    taps: Annotated[int | None, Option(metavar="N", help="taps, vrtsim: keep this many.")] = None,
    direction: Annotated[str | None, Option(metavar="NAME", help="vrtsim: downlink, the default, or uplink.")] = None,
    inputs: Inputs = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a run's channels for NumPy, MATLAB, Sionna, CsiNet, DeepMIMO, ns-3 or OpenAirInterface.

    Example:
      scenario-sim export runs/campus --out campus.mat --user u0 --time-s 0 2
    """
    from scenario_sim import exports
    from scenario_sim.store.reader import open_run

    note = exports.export(
        open_run(folder, inputs=inputs),
        out,
        format,
        user=user,
        base_station=base_station,
        time_s=time_s,
        paths=toml_value(paths) if paths else None,
        from_first_path=from_first_path,
        sample_rate_hz=sample_rate_hz,
        taps=taps,
        direction=direction,
        overwrite=overwrite,
    )
    print_line(f"Wrote {out}")
    if note:
        print_line(note)


def receive(
    folder: RunFolder,
    samples: Annotated[str, Argument(metavar="SAMPLES", help="A SigMF recording, or a .npy file of [sample, port].")],
    out: Annotated[str, Option(metavar="FILE", help="A .sigmf-meta or .npy file: a path or a URI.")],
    sample_rate_hz: Annotated[float | None, Option(help="Default: the recording's.")] = None,
    user: Annotated[str | None, Option(metavar="NAME", help="Needed where there are several.")] = None,
    base_station: Annotated[str | None, Option(metavar="NAME", help="Needed where there are several.")] = None,
    direction: Annotated[str, Option(metavar="NAME", help="downlink or uplink.")] = "downlink",
    start_s: Annotated[
        float | None, Option(help="The run's time at the first sample. Default: the user's first.")
    ] = None,
    noise_dbm: Annotated[float | None, Option(help="White noise at each port, where |x|² is in mW.")] = None,
    seed: Annotated[int, Option(min=0, help="For the noise.")] = 0,
    inputs: Inputs = None,
    overwrite: Overwrite = False,
) -> None:
    """Pass a recording through a link's moving channel.

    Example:
      scenario-sim receive runs/campus sent.sigmf-meta --out received.sigmf-meta --user u0
    """
    from scenario_sim import exports
    from scenario_sim.store.reader import open_run

    exports.receive(
        open_run(folder, inputs=inputs),
        samples,
        sample_rate_hz,
        user=user,
        base_station=base_station,
        direction=direction,
        start_s=start_s,
        noise_dbm=noise_dbm,
        seed=seed,
        out=out,
        overwrite=overwrite,
    )
    print_line(f"Wrote {out}")
