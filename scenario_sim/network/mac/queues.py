"""Each user's packets, from their arrival until they are delivered or dropped. A queue follows its user."""

import bisect
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scenario_sim.arrays import Floats
from scenario_sim.network.rrc.events import TIME_SLACK_S
from scenario_sim.network.state import UserRows
from scenario_sim.scenario.network import Network

DROP_CAUSES = ("queue_full", "deadline", "user_left")


@dataclass(slots=True, eq=False)
class Packet:
    """A file, a frame or a message. Transport blocks carry it in segments."""

    arrival_s: float
    size: int
    unsent: int
    undelivered: int  # 0 also once it is dropped


Segments = list[tuple[Packet, int]]
Closed = Callable[[int, Packet, float, str], None]  # row, packet, time, and "delivered", "queued" or a drop's cause


class Queues:
    """First in, first out. A segment whose block is given up goes back to its place, as under RLC AM."""

    unsent: Floats  # [user], in bytes; inf for a full buffer
    held: Floats  # with what is on its way
    head_s: Floats  # when the oldest packet with unsent bytes arrived

    def __init__(self, settings: Network, roster: UserRows, closed: Closed) -> None:
        self._limit, self._closed, traffic = settings.queue_bytes, closed, settings.traffic
        self.deadline_s, self._drops_late = traffic.deadline_s or math.inf, traffic.drop_late and traffic.deadline_s
        self._packets: dict[int, deque[Packet]] = {}
        roster.keep(self, unsent=math.inf if traffic.kind == "full-buffer" else 0.0, held=0.0, head_s=math.inf)

    def add(self, row: int, arrival_s: float, size: int) -> None:
        packet = Packet(arrival_s, size, size, size)
        if self.held[row] + size > self._limit:
            self._closed(row, packet, arrival_s, "queue_full")
            return
        self._packets.setdefault(row, deque()).append(packet)
        self.unsent[row] += size
        self.held[row] += size
        self._note_head(row)

    def take(self, row: int, size: int) -> Segments:
        queue, segments, left = self._packets[row], [], size
        while queue and left:
            part = min(queue[0].unsent, left)
            segments.append((queue[0], part))
            queue[0].unsent -= part
            left -= part
            if not queue[0].unsent:
                queue.popleft()
        self.unsent[row] -= size - left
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
        self.held[row] -= useful
        return useful

    def put_back(self, row: int, segments: Segments) -> None:
        for packet, size in segments:
            if packet.undelivered:
                if not packet.unsent:
                    bisect.insort_left(self._packets[row], packet, key=lambda each: each.arrival_s)
                packet.unsent += size
                self.unsent[row] += size
                self._note_head(row)

    def expire(self, time_s: float) -> None:
        """Drops what cannot be on time if it is delivered at `time_s`."""
        oldest_s = time_s - self.deadline_s - TIME_SLACK_S
        for row in np.flatnonzero(self.head_s < oldest_s).tolist() if self._drops_late else ():
            while self.head_s[row] < oldest_s:
                self._close_head(row, time_s, "deadline")

    def close(self, row: int, time_s: float, fate: str) -> None:
        """Its unfinished blocks must have been put back."""
        while self._packets.get(row):
            self._close_head(row, time_s, fate)

    def _close_head(self, row: int, time_s: float, fate: str) -> None:
        packet = self._packets[row].popleft()
        self.unsent[row] -= packet.unsent
        self.held[row] -= packet.undelivered
        packet.undelivered = 0
        self._closed(row, packet, time_s, fate)
        self._note_head(row)

    def _note_head(self, row: int) -> None:
        queue = self._packets[row]
        self.head_s[row] = queue[0].arrival_s if queue else math.inf
