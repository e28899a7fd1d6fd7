"""Each user's packets, from their arrival until they are delivered or dropped. A queue follows its user."""

import bisect
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.network.state import TIME_SLACK_S, UserRows, blank
from scenario_sim.scenario.network import Network
from scenario_sim.scenario.traffic import Traffic

DROP_CAUSES = ("queue_full", "deadline", "user_left")


@dataclass(slots=True, eq=False)
class Packet:
    """A file, a frame or a message. Transport blocks carry it in segments."""

    arrival_s: float
    size: int
    unsent: int
    undelivered: int  # 0 also once it is dropped
    ticket: int = 0  # of the process that sent it and waits for it


Segments = list[tuple[Packet, int]]
Closed = Callable[[int, Packet, float, str], None]  # row, packet, time, and "delivered", "queued" or a drop's cause


@dataclass
class QueueState:
    """Each user's queue, and the terms of its traffic."""

    unsent: Floats = blank(0.0)  # in bytes; inf for a full buffer
    held: Floats = blank(0.0)  # with what is on its way
    head_s: Floats = blank(math.inf)  # when the oldest packet with unsent bytes arrived
    deadline_s: Floats = blank(math.inf)
    drop_after_s: Floats = blank(math.inf)  # the deadline, where late packets are dropped
    priority: Floats = blank(1.0)


@dataclass
class _Packets:
    """The packets with unsent bytes, by row."""

    queue: dict[int, deque[Packet]] = field(default_factory=dict)


class Queues:
    """The FIFO queues of one direction. A segment whose block is given up goes back to its place, as under RLC AM."""

    def __init__(self, settings: Network, users: UserRows, closed: Closed) -> None:
        self._limit = settings.queue_bytes
        self._closed = closed
        self._packets = users.keep(_Packets())
        self.state = users.declare(QueueState())

    def admit(self, row: int, traffic: Traffic) -> None:
        state = self.state
        state.unsent[row] = math.inf if traffic.kind == "full-buffer" else 0.0
        state.deadline_s[row] = traffic.deadline_s or math.inf
        state.drop_after_s[row] = state.deadline_s[row] if traffic.drop_late else math.inf
        state.priority[row] = traffic.priority

    def add(self, row: int, arrival_s: float, size: int, ticket: int = 0) -> None:
        packet = Packet(arrival_s, size, size, size, ticket)
        if self.state.held[row] + size > self._limit:
            self._closed(row, packet, arrival_s, "queue_full")
            return
        self._packets.queue.setdefault(row, deque()).append(packet)
        self.state.unsent[row] += size
        self.state.held[row] += size
        self._note_head(row)

    def take(self, row: int, size: int) -> Segments:
        queue = self._packets.queue[row]
        segments = []
        left = size
        while queue and left:
            part = min(queue[0].unsent, left)
            segments.append((queue[0], part))
            queue[0].unsent -= part
            left -= part
            if not queue[0].unsent:
                queue.popleft()
        self.state.unsent[row] -= size - left
        self._note_head(row)
        return segments

    def deliver(self, row: int, segments: Segments, time_s: float) -> int:
        """Returns the bytes that were still of use."""
        useful = 0
        for packet, size in segments:
            if packet.undelivered:
                packet.undelivered -= size
                useful += size
                if not packet.undelivered:
                    self._closed(row, packet, time_s, "delivered")
        self.state.held[row] -= useful
        return useful

    def put_back(self, row: int, segments: Segments) -> None:
        for packet, size in segments:
            if packet.undelivered:
                if not packet.unsent:
                    bisect.insort_left(self._packets.queue[row], packet, key=lambda each: each.arrival_s)
                packet.unsent += size
                self.state.unsent[row] += size
                self._note_head(row)

    def expire(self, time_s: float) -> None:
        """Drops what cannot be on time if it is delivered at `time_s`."""
        oldest_s = time_s - TIME_SLACK_S - self.state.drop_after_s
        for row in np.flatnonzero(self.state.head_s < oldest_s).tolist():
            while self.state.head_s[row] < oldest_s[row]:
                self._close_head(row, time_s, "deadline")

    def close(self, row: int, time_s: float, fate: str) -> None:
        """Its unfinished blocks must have been put back."""
        while self._packets.queue.get(row):
            self._close_head(row, time_s, fate)

    def _close_head(self, row: int, time_s: float, fate: str) -> None:
        packet = self._packets.queue[row].popleft()
        self.state.unsent[row] -= packet.unsent
        self.state.held[row] -= packet.undelivered
        packet.undelivered = 0
        self._closed(row, packet, time_s, fate)
        self._note_head(row)

    def _note_head(self, row: int) -> None:
        queue = self._packets.queue[row]
        self.state.head_s[row] = queue[0].arrival_s if queue else math.inf
