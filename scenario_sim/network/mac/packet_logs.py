"""Traffic from a file: a list of packets, a capture, or a trace of video frames."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.errors import InputError, known, suggestion, warn
from scenario_sim.inputs.columns import Table
from scenario_sim.inputs.headers import SECONDS, listed, unit_in, with_units
from scenario_sim.inputs.tables import read_table
from scenario_sim.inputs.times import written_times
from scenario_sim.inputs.unread import warn_of_unread
from scenario_sim.scenario.network import UPLINK
from scenario_sim.scenario.traffic import Traffic

_TIMES = ["time", "t", "timestamp", "arrival", "arrival_time", "frame.time_relative", "frame.time_epoch", "frame.time"]
_GAPS = ["time_to_next_frame", "time_to_next", "gap", "inter_arrival_time", "inter_arrival", "iat", "delta", "interval"]
_SIZES = ["size", "length", "len", "frame.len", "packet_size", "packet_length", "frame_size", "burst_size"]
_BYTES = {"bytes": 1.0, "byte": 1.0, "bits": 1 / 8, "kb": 1e3, "kib": 1024.0}
_COLUMNS = {
    "time": ["time_s", *with_units(_TIMES, SECONDS)],
    "gap": with_units(_GAPS, SECONDS),
    "bytes": ["bytes", *with_units(_SIZES, _BYTES)],
    "user": ["user", "user_id", "ue", "ue_id"],
    "source": ["source", "src", "ip.src", "src_ip", "source_ip"],
    "destination": ["destination", "dst", "ip.dst", "dst_ip", "destination_ip"],
}
_EPOCH_S = 1e8


def _times_s(table: Table) -> Floats:
    """Dates count from the first packet. A gap follows its packet if its header says "next", and else precedes it."""
    name = "gap" if "gap" in table and ("time" not in table or "gap" in table.settled) else "time"
    table.require(name)
    header = table.headers[name]
    if len(table) and ":" in str(table.columns[name][0]):
        times_s = written_times(table.text(name), table.place)[0]
        table.refuse(np.isnan(times_s), "the time is missing. Fill it in or remove the row.")
        return np.asarray(times_s - times_s.min())
    values_s = table.numbers(name) * (unit_in(header, SECONDS, _TIMES + _GAPS) or 1.0)
    table.refuse(values_s < 0, f"{header} is negative. Count it from the start of the run.")
    if name == "gap":
        return np.asarray(np.cumsum(values_s) - values_s * ("next" in header.lower())).round(9)
    return (values_s - values_s.min()).round(6) if len(table) and values_s.min() > _EPOCH_S else values_s


def _owners(table: Table, traffic: Traffic, direction: str) -> list[str] | None:
    """For each row, whose it is in the file's own words. None: the file does not say."""
    own_end = "source" if direction == UPLINK else "destination"
    if "user" in table or (traffic.flows and own_end in table):
        return table.text("user" if "user" in table else own_end)
    if own_end in table and "user" not in table.settled:
        addresses = [address for address, _ in Counter(table.text(own_end)).most_common(5)]
        raise InputError(
            f"{table.path}: nothing says whose packets these are. {table.headers[own_end]!r} has {listed(addresses)}. "
            f'Give each user its own with flows = {{ USER = "{"".join(addresses[:1])}" }}.'
        )
    if traffic.flows:
        table.require("user")
    warn_of_unread(table, "user", "every user gets all packets", r"user|^ue|client|device|flow|imsi|rnti|addr|host")
    return None


class PacketLog:
    """A traffic source that plays a table. A table without users is played to each of them, from its arrival."""

    def __init__(self, traffic: Traffic, direction: str, stays_s: Mapping[str, tuple[float, float]]) -> None:
        """stays_s: when each user comes and goes."""
        assert traffic.file
        labels = ["user", "source", "destination"]
        table = read_table(traffic.file, _COLUMNS, columns=traffic.columns, essential=["time", "bytes"], labels=labels)
        times_s = _times_s(table)
        scale = unit_in(table.headers.get("bytes", ""), _BYTES, _SIZES) or 1.0
        sizes = table.integers("bytes") if scale == 1 else np.ceil(table.numbers("bytes") * scale).astype(np.int64)
        table.refuse(sizes < 1, "bytes is under 1. Give the packet's size.")
        if traffic.deadline_s is None:
            instead = "packets have no deadline"
            warn_of_unread(table, "deadline", instead, "deadline|budget|pdb|expir", mend="give all one `deadline_s`")
        order = np.argsort(times_s, kind="stable")
        packets = list(zip(times_s[order].tolist(), sizes[order].tolist(), strict=True))
        self._for_all: list[tuple[float, int]] | None = None
        self._by_user: dict[str, list[tuple[float, int]]] = {}
        if (names := _owners(table, traffic, direction)) is None:
            self._for_all = packets
            return
        by_name: dict[str, list[tuple[float, int]]] = {}
        for row, packet in zip(order.tolist(), packets, strict=True):
            if not traffic.flows and names[row] not in stays_s:
                raise InputError(
                    f"{table.place(row)}: there is no user {names[row]!r}. {suggestion(names[row], stays_s)}"
                )
            by_name.setdefault(names[row], []).append(packet)
        absent = 0
        for user, name in (traffic.flows or {name: name for name in by_name}).items():
            arrive_s, leave_s = stays_s[known("user", user, list(stays_s), f"{table.path}: `flows`")]
            own = by_name[known("flow", name, list(by_name), f"{table.path}: `flows`")]
            self._by_user[user] = [packet for packet in own if arrive_s <= packet[0] < leave_s]
            absent += len(own) - len(self._by_user[user])
        if absent:
            warn(
                f"{table.path}: {absent:,} of {len(table):,} packets come while their user is not there, and are "
                "left out."
            )

    def arrivals(self, user: str, start_s: float, random: np.random.Generator) -> Iterable[tuple[float, int]]:
        if self._for_all is not None:
            return ((start_s + time_s, size) for time_s, size in self._for_all)
        return self._by_user.get(user, ())
