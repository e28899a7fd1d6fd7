"""init, routes, presets and schema: what goes into a scenario."""

import csv
import io
import json
import re
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from scenario_sim.cli.options import Overwrite, Settings, Users, folder_name, overrides
from scenario_sim.cli.printing import print_line, print_table
from scenario_sim.errors import InputError, suggestion

_PACKAGE = Path(__file__).parents[1]
_FORMULA = re.compile(r"[=@]|[+-](?![\d.]+$)")


def init(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="An example. Without one, list them.")] = None,
    out: Annotated[str, Option(metavar="DIR", callback=folder_name, help="Where to write it.")] = ".",
    overwrite: Overwrite = False,
) -> None:
    """Write an example scenario, with the files that it needs.

    Example:
      scenario-sim init street-grid
    """
    from scenario_sim.scenario.shipped import examples_folder
    from scenario_sim.store.files import replacing

    home = examples_folder()
    examples = {path.stem: path for path in sorted(home.glob("*.toml"))}
    if name is None:
        print_table(
            ["example", "what it is"],
            ([key, path.read_text("utf-8").split("\n")[0][2:]] for key, path in examples.items()),
        )
        return
    if (name := name.removesuffix(".toml")) not in examples:
        raise InputError(f"there is no example {name!r}. {suggestion(name, examples)}")
    if "://" in out:
        raise InputError(f"--out {out}: a scenario and its files are read from a local disk. Give a folder there.")
    paths = sorted([*home.glob(f"{name}.*"), *home.glob(f"{name}.*/*")])
    files = {Path(out, path.relative_to(home)): path.read_bytes() for path in paths if path.is_file()}
    try:
        for target, content in files.items():
            if target.exists() and not overwrite and target.read_bytes() != content:
                raise InputError(f"{target}: it exists already. Add --overwrite, or give another --out.")
        for target, content in files.items():
            with replacing(target, True) as draft:
                draft.write_bytes(content)
            print_line(f"Wrote {target}")
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}. Give another --out.") from None
    print_line(f"Next: scenario-sim run {Path(out, name)}.toml --out runs/{name}")


def routes(
    file: Annotated[Path, Argument(metavar="FILE", help="A trace file of any supported format.")],
    speed_mps: Annotated[float | None, Option(help="For lines without times.")] = None,
    frame_rate_hz: Annotated[float | None, Option(help="For tables that count frames.")] = None,
    user: Users = None,
    settings: Settings = None,
) -> None:
    """Print the routes in a trace file as CSV.

    --set takes any key of a [[traces]] table.

    Example:
      scenario-sim routes walk.gpx --set duplicates=first
    """
    from scenario_sim.inputs.frame import Frame
    from scenario_sim.mobility.traces import read_file, trace_users
    from scenario_sim.scenario.loading import nested, validate
    from scenario_sim.scenario.movement import Trace

    given = {"file": file, "speed_mps": speed_mps, "frame_rate_hz": frame_rate_hz, "users": user}
    trace = validate(Trace, nested(given, overrides(settings), "--set"), "routes")
    try:
        found = trace_users([read_file(trace)], Frame())
    except InputError as error:
        key = re.search(r"`(\w+)", str(error))
        hint = (
            f" Here that is --set {key[1]}{'.KEY' * (key[1] == 'columns')}=…"
            if key and key[1] in Trace.model_fields
            else ""
        )
        raise InputError(f"{error}{hint}") from None
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["user", "time_s", "x_m", "y_m", "z_m"])
    for _, name, route in found:
        # A spreadsheet would run such a name. Our reader takes the apostrophe off again.
        name = f"'{name}" if _FORMULA.match(name) else name
        knots = zip(route.times_s.round(9).tolist(), (route.points_m.round(9) + 0.0).tolist(), strict=True)
        writer.writerows([name, time_s, *point_m] for time_s, point_m in knots)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {item}" for key, item in value.items()) + " }"
    return json.dumps(value)


def presets(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Print this one's parameters.")] = None,
) -> None:
    """List the environments, or print one as TOML.

    Example:
      scenario-sim presets indoor-los
    """
    from scenario_sim.scenario.environment import Environment
    from scenario_sim.scenario.loading import validate
    from scenario_sim.scenario.presets import catalogue, preset_values

    if name is None:
        rows = ([key, preset_values(key)["carrier_hz"] / 1e9, entry["summary"]] for key, entry in catalogue().items())
        print_table(["preset", "GHz", "what it is"], rows)
        return
    values = validate(Environment, {"preset": name}, "presets").model_dump(mode="json", exclude_none=True)
    print(f"# {catalogue()[values['preset']]['source']}\n[environment]")
    print("\n".join(f"{key} = {_toml(value)}" for key, value in values.items()))


def schema() -> None:
    """Print the JSON Schema of a scenario file, for editors.

    Example:
      scenario-sim schema > scenario.schema.json
    """
    print((_PACKAGE / "scenario.schema.json").read_text("utf-8"), end="")
