"""What a study returns, and how its log is streamed."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from scenario_sim.display import Tabular
from scenario_sim.errors import InputError
from scenario_sim.network.radio.budget import CellBudgets, LinkBudget
from scenario_sim.runner.closed_loop import Simulation
from scenario_sim.scenario.cells import CellKeys
from scenario_sim.store.manifest import cell_keys
from scenario_sim.store.reader import Run
from scenario_sim.store.snapshots import Snapshot
from scenario_sim.store.tables import table_file

Source = Run | Simulation
Log = Callable[[list[Any]], None]  # takes columns
_ROW_GROUP_BYTES = 2**22


@dataclass(repr=False)
class Result(Tabular):
    """A study's summaries and its log."""

    summaries: list[dict[str, Any]] = field(default_factory=list)
    """One for each policy, in plain values."""
    table: pa.Table | None = None
    """The log, unless it went to a file."""

    def __repr__(self) -> str:
        return f"<Result of {len(self.summaries)} cases>"

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.summaries)

    def records(self) -> list[dict[str, Any]]:
        """The summaries' single figures, a row for each case."""
        return [
            {key: value for key, value in own.items() if not isinstance(value, dict | list)} for own in self.summaries
        ]


def check_source(source: Source) -> None:
    if isinstance(source, Run):
        source.require_complete()
    elif not hasattr(source, "snapshots"):
        raise InputError(f"{source!r:.60} is no run. Give what simulate() or open_run() returns, or a Simulation.")


@contextlib.contextmanager
def logging_to(out: str | Path | None, schema: pa.Schema, result: Result) -> Iterator[Callable[[list[Any]], None]]:
    """Yields a function that takes columns."""
    batches: list[pa.RecordBatch] = []
    with contextlib.ExitStack() as stack:
        write = stack.enter_context(table_file(out, schema, True)) if out else None
        size = 0

        def add(columns: list[Any]) -> None:
            nonlocal size
            batches.append(pa.record_batch(columns, schema=schema))
            size += batches[-1].get_total_buffer_size() + 2000
            if write and size > _ROW_GROUP_BYTES:
                write(pa.Table.from_batches(batches))
                batches.clear()
                size = 0

        yield add
        rest = pa.Table.from_batches(batches, schema)
        if write:
            write(rest)
        else:
            result.table = rest.combine_chunks()


def cell_budgets(source: Source, names: list[str], budget: LinkBudget | None) -> CellBudgets:
    """Of the source's base stations, each with its own power and band."""
    keys = [CellKeys()] * len(names)
    if isinstance(source, Run):
        keys = list(map(cell_keys, source.manifest["base_stations"]))
    elif isinstance(source, Simulation):
        keys = [station.keys for station in source._deployment.stations]
    return CellBudgets.of(source.scenario, keys, budget)


def with_first(snapshots: Iterator[Snapshot]) -> tuple[Snapshot, Iterator[Snapshot]]:
    """The first snapshot, and all of them."""
    first = next(snapshots)
    return first, itertools.chain([first], snapshots)
