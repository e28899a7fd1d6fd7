"""SUMO's floating car data, as XML, CSV or Parquet. z is the road's elevation, which flat ground has no use for."""

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from scenario_sim.arrays import Bools, Floats, Ints
from scenario_sim.errors import InputError
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.frame import DEGREES, LOCAL
from scenario_sim.inputs.kinds import kind_of
from scenario_sim.inputs.markup import XmlStream
from scenario_sim.inputs.sumo import option_in
from scenario_sim.inputs.tables import read_table
from scenario_sim.inputs.text import head_text
from scenario_sim.inputs.times import clock_s
from scenario_sim.mobility.traces.samples import Samples, from_compass, number_or_missing
from scenario_sim.scenario.movement import Trace

KINDS = ("vehicle", "person", "container")
_NUMBERS = ("x", "y", "angle", "speed")
# A line as SUMO writes it: a vehicle or person with its id and numbers, the start of a time step, or its end.
_PLAIN_LINE = re.compile(
    r'^ *+<(?:(vehicle|person) id="([^"&<\s]++)" x="(N)" y="(N)"(?: z="N")? angle="(N)"(?: type=T)? speed="(N)"'
    r'(?: [a-zA-Z]++=T)*+/|timestep time="(N)"|/timestep)>\n'.replace("N", r"-?[0-9]{1,15}+\.[0-9]++").replace(
        "T", r'"[^"<&\n]*+"'
    ),
    re.MULTILINE,
)
# A parking space may be some way from its lane.
_JUMP_M = 50.0
_METRES_PER_DEGREE = 111e3


def teleported(step_m: Floats, step_s: Floats | float, speed_mps: Floats) -> Bools:
    """Whether a step is longer than the speed at either of its ends explains."""
    return np.asarray(step_m > 2 * np.clip(speed_mps, 0, 1e6) * step_s + _JUMP_M)


def user_name(own: str, kind: str, first_kinds: dict[str, str]) -> str:
    """Vehicles and persons have separate name spaces."""
    return own if first_kinds.setdefault(own, kind) == kind else f"{kind} {own}"


def _resumes(samples: Samples, kind: Ints, speed_mps: Floats, steps_s: Floats) -> Bools:
    """After time steps without the user, unless its kind is written that rarely, and after a teleport."""
    order = np.lexsort((samples.values[:, 0], samples.user))
    values = samples.values[order, :3].clip(-1e15, 1e15)
    speed_mps = speed_mps[order]
    kind = kind[order[1:]]
    (step_s, x, y) = np.diff(values, axis=0).T
    same = np.diff(samples.user[order]) == 0
    period_s = np.array(
        [step_s[same & (kind == each) & (step_s > 0)].min(initial=np.inf) for each in range(len(KINDS))]
    )
    absent = (np.diff(np.searchsorted(np.unique(steps_s), values[:, 0])) > 1) & (step_s > 1.5 * period_s[kind])
    if samples.crs == DEGREES:
        x, y = x * np.cos(np.radians(values[1:, 2])) * _METRES_PER_DEGREE, y * _METRES_PER_DEGREE
    resumes = np.zeros(len(order), bool)
    resumes[order[1:]] = same & (absent | teleported(np.hypot(x, y), step_s, np.maximum(speed_mps[1:], speed_mps[:-1])))
    return resumes


def _walkers(found: Samples, kind: Ints) -> frozenset[str]:
    """SUMO puts a passenger where the vehicle is. A person who is there for most of the time counts as one."""
    persons = kind == KINDS.index("person")
    if not persons.any():
        return frozenset()
    place = np.unique(np.nan_to_num(found.values[:, :3]), axis=0, return_inverse=True)[1].ravel()
    rides = np.isin(place[persons], place[kind == KINDS.index("vehicle")])
    on_foot = np.bincount(found.user[persons].clip(0), np.where(rides, -1, 1))
    return frozenset(found.names[user] for user in np.flatnonzero(on_foot > 0))


def _samples(found: Samples, kind: Ints, steps_s: Floats) -> Samples:
    """found.values: time, x, y, angle and speed."""
    if not len(found.user):
        raise InputError(f"{found.path}: there is no vehicle or person in it. Give the file that --fcd-output wrote.")
    resumes = _resumes(found, kind, found.values[:, 4], steps_s)
    found = replace(found, walkers=_walkers(found, kind))
    found.values[:, 4] = from_compass(found.values[:, 3])
    found.values[:, 3] = np.nan
    return replace(found, resumes=resumes, stay=False, sumo=True, described="SUMO FCD")


def _numbers(cells: list[Any], name: str, path: Path, lines: Ints) -> Floats:
    try:
        if not np.isinf(values := np.array(cells, float)).any():
            return values
    except ValueError:
        pass
    return np.array(
        [number_or_missing(cell, path, line, name) for cell, line in zip(cells, lines.tolist(), strict=True)]
    )


class _Reader:
    """Pieces of the file are converted at once: from a pattern where all their lines are plain, and else from Expat."""

    def __init__(self, trace: Trace) -> None:
        self._path = trace.file
        self._stream = XmlStream(trace.file, trace.encoding)
        self._numbers: dict[tuple[str, str], int] = {}
        self._first_kinds: dict[str, str] = {}
        self._plain: list[Any] = []  # the lines of the present piece
        self._lines = 0
        self._between_tags = False
        self._ends_plainly = False
        self.names = list[str]()
        self.kinds = list[int]()
        self.steps_s = [math.nan]

    def read(self) -> tuple[Ints, Floats, Ints]:
        parser = self._stream.parser
        met = list[Any]()
        closed = list[str]()
        depth = 0
        parser.StartElementHandler = lambda name, attributes: met.append((name, attributes, parser.CurrentLineNumber))
        parser.EndElementHandler = closed.append
        pieces = []
        for _ in self._stream.chunks(self._without_plain_lines):
            self._stream.check_depth(depth := depth + len(met) - len(closed))
            self._between_tags = bool(self._plain) or (self._ends_plainly and bool(met) and met[-1][2] == self._lines)
            pieces.append(self._convert_plain(met) if self._plain else self._convert(met))
            met.clear()
            closed.clear()
        user, values, lines = map(np.concatenate, zip(*pieces, strict=True))
        return user, values, lines

    def _without_plain_lines(self, text: str) -> str:
        """Where all lines are plain, Expat gets only the time steps, each on its own line."""
        count = text.count("\n")
        self._lines += count
        self._ends_plainly = bool(_PLAIN_LINE.match(text, text.rfind("\n", 0, -1) + 1))
        self._plain = _PLAIN_LINE.findall(text) if self._between_tags and self._ends_plainly else []
        if len(self._plain) < count or not count:
            self._plain = []
            return text
        return "".join(
            ["\n" if row[0] else f'<timestep time="{row[6]}">\n' if row[6] else "</timestep>\n" for row in self._plain]
        )

    def _convert_plain(self, steps: list[Any]) -> tuple[Ints, Floats, Ints]:
        (kinds, ids, *cells, _) = zip(*self._plain, strict=True)
        first_line = self._lines - len(self._plain) + 1
        users = np.fromiter(map(self._numbers.get, zip(kinds, ids, strict=True), itertools.repeat(-1)), np.int64)
        for row in np.flatnonzero(users < 0).tolist():
            if kinds[row]:
                users[row] = cast(int, self._first_meeting(kinds[row], {"id": ids[row]}, first_line + row))
        for step in steps:
            self._first_meeting(*step)
        lines = first_line + np.flatnonzero(users >= 0)
        times_s = np.array(self.steps_s[-1 - len(steps) :])[np.searchsorted([line for *_, line in steps], lines)]
        columns = (np.fromiter(map(float, filter(None, each)), float, len(lines)) for each in cells)
        return users[users >= 0], np.column_stack([times_s, *columns]), lines + self._stream.blank_lines

    def _convert(self, met: list[Any]) -> tuple[Ints, Floats, Ints]:
        users = []
        times_s = []
        rows = []
        lines = []
        numbers = self._numbers
        for name, attributes, line in met:
            if (number := numbers.get((name, attributes.get("id", "")))) is None:
                number = self._first_meeting(name, attributes, line)
            if number is not None:
                users.append(number)
                times_s.append(self.steps_s[-1])
                rows.append(attributes)
                lines.append(line)
        places = np.array(lines, np.int64) + self._stream.blank_lines
        columns = (_numbers([row.get(key) for row in rows], key, self._path, places) for key in _NUMBERS)
        return np.array(users, np.int64), np.column_stack([times_s, *columns]), places

    def _first_meeting(self, tag: str, attributes: dict[str, str], line: int) -> int | None:
        kind = tag.rpartition(":")[2].lower()
        own = attributes.get("id", "")
        if kind == "timestep":
            clock = clock_s(text := attributes.get("time", ""))
            self.steps_s.append(number_or_missing(text, self._path, line, "time") if clock is None else clock)
        if kind not in KINDS or not own:
            return -1 if kind in KINDS else None
        if (kind, own) not in self._numbers:
            self._numbers[kind, own] = len(self.names)
            self.names.append(user_name(own, kind, self._first_kinds))
            self.kinds.append(KINDS.index(kind))
        return self._numbers[kind, own]


def _read_xml(trace: Trace) -> Samples:
    # SUMO copies its options into a comment at the top, and nothing else tells degrees from metres.
    head = head_text(trace.file, trace.encoding).partition("<timestep")[0]
    reader = _Reader(trace)
    geographic, projected = (
        str(option_in(head, f"fcd-output.{name}")).lower() in ("true", "1", "on", "yes") for name in ("geo", "utm")
    )
    crs = DEGREES if geographic else LOCAL if "<fcd-output" in head else None
    named = re.split(r"[/\\]", option_in(head, "net-file") or "")[-1]
    user, values, lines = reader.read()
    found = Samples(
        trace.file,
        reader.names,
        user,
        values,
        lines,
        crs,
        projected=projected and not geographic,
        network=trace.file.parent / named if named else None,
    )
    return _samples(found, np.array([*reader.kinds, 0])[user], np.array(reader.steps_s[1:]))


def _kinds(table: Table, first: str) -> list[str]:
    """SUMO names the columns after whoever came first. A person is on an edge, and a vehicle on a lane."""
    if "lane" not in table or "edge" not in table:
        return [first] * len(table)
    pairs = zip(table.text("lane"), table.text("edge"), strict=True)
    return ["vehicle" if lane else "person" if edge else first for lane, edge in pairs]


def _read_table(trace: Trace) -> Samples:
    wanted = {f"{kind}_{key}": [f"{kind}_{key}"] for kind in KINDS for key in ("id", *_NUMBERS)}
    wanted |= {"time": ["timestep_time"]} | {key: [f"{kind}_{key}" for kind in KINDS] for key in ("lane", "edge")}
    labels = ["lane", "edge", *(f"{kind}_id" for kind in KINDS)]
    table = read_table(trace.file, wanted, labels=labels, encoding=trace.encoding, decimal=trace.decimal)
    table.require("time")
    clocks = (
        [clock_s(cell) for cell in table.text("time")]
        if len(table) and ":" in str(table.columns["time"][0])
        else [None]
    )
    times_s = table.numbers("time") if None in clocks else np.array(clocks)
    numbers = dict[str, int]()
    first_kinds = dict[str, str]()
    rows = list[tuple[int, int, int]]()
    present = [kind for kind in KINDS if f"{kind}_id" in table]
    for prefix in present:  # xml2csv gives each kind its own columns.
        kinds = _kinds(table, prefix) if len(present) == 1 else [prefix] * len(table)
        for row, (own, kind) in enumerate(zip(table.text(f"{prefix}_id"), kinds, strict=True)):
            if own:
                rows.append(
                    (row, numbers.setdefault(user_name(own, kind, first_kinds), len(numbers)), KINDS.index(kind))
                )
    at, user, kind_numbers = np.array(rows, np.int64).reshape(-1, 3).T
    source = np.searchsorted([KINDS.index(each) for each in present], kind_numbers) if len(present) > 1 else 0 * at
    columns = np.array([[table.numbers(f"{prefix}_{key}", np.nan) for key in _NUMBERS] for prefix in present or KINDS])
    values = np.column_stack([times_s[at], columns[source, :, at]])
    return _samples(
        Samples(trace.file, list(numbers), user, values, table.lines[at], None, unit=table.unit), kind_numbers, times_s
    )


def read_fcd(trace: Trace) -> Samples:
    return _read_xml(trace) if kind_of(trace.file, trace.encoding).startswith("<") else _read_table(trace)
